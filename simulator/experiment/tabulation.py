"""QuTiP's forms of operators that change in time, written as expressions so that a scenario can be saved and compiled.

A Python function, and an array of samples, becomes a table of Chebyshev series.
"""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from simulator.errors import ScenarioError, at, quote, unwarned
from simulator.experiment.apparatus import key_of
from simulator.experiment.description import Description
from simulator.language.constant.arrays import is_array, to_array
from simulator.language.constant.packed import packed
from simulator.language.constant.scope import Scope
from simulator.language.constant.tables import Table
from simulator.quantum.dynamics.polynomials import fitted
from simulator.quantum.matrices import norm_bound

# A function is checked at so many even times. A feature that lies wholly between two of them is missed.
CHECKS = 4096
_LISTS = ("jumps", "losses", "homodyne", "heterodyne")


def with_tables(description: Description) -> Description:
    changes: dict[str, dict[str, object]] = {}
    for device in (it for it in description.devices if it.kind in ("gate", "monitor")):
        for key in ("hamiltonian", *_LISTS) if device.kind == "monitor" else ("hamiltonian",):
            given = getattr(device, key)
            is_several = key in _LISTS and isinstance(given, Mapping | list | tuple)
            items = (
                (dict(given) if isinstance(given, Mapping) else dict(enumerate(given))) if is_several else {0: given}
            )
            if not any(map(_is_timed, items.values())):
                continue
            with unwarned():
                scope = Scope(description.parameters)
            with at(*key_of(device), key):
                seconds = scope.ticks(getattr(device, "duration", None) or 0) / 1e12
                items = {name: _expression(it, scope, seconds) if _is_timed(it) else it for name, it in items.items()}
            own = items[0] if not is_several else items if isinstance(given, Mapping) else list(items.values())
            changes.setdefault(device.name, {})[key] = own
    return description.with_keys(changes) if changes else description


def _is_operator(given: Any) -> bool:
    return not isinstance(given, str | list | tuple) and is_array(given) and len(getattr(given, "shape", ())) == 2


def _is_term(given: object) -> bool:
    if not (isinstance(given, list | tuple) and len(given) == 2 and _is_operator(given[0])):
        return False
    return not _is_operator(given[1]) and (callable(given[1]) or isinstance(given[1], str | np.ndarray))


def _is_timed(given: object) -> bool:
    if isinstance(given, list | tuple):
        return _is_term(given) or any(map(_is_term, given))
    return hasattr(given, "to_list") and hasattr(given, "isconstant")


def _expression(given: Any, scope: Scope, seconds: float) -> str:
    if not seconds:
        raise ScenarioError("an operator that changes in time needs a `duration`.")
    terms = []
    for item in [given] if _is_term(given) else given if isinstance(given, list | tuple) else given.to_list():
        if not (_is_term(item) or _is_operator(item)):
            raise ScenarioError(f"expected an operator, or [operator, function of time], found {quote(item)}.")
        matrix = to_array(item[0] if _is_term(item) else item)[0]
        factor = f"({_coefficient(item[1], scope, seconds, norm_bound(matrix))}) * " if _is_term(item) else ""
        terms.append(factor + packed(matrix))
    return " + ".join(terms)


def _coefficient(given: Any, scope: Scope, seconds: float, weight: float) -> str:
    if isinstance(given, str):
        text = re.sub(r"\barc(?=sin|cos|tan)", "a", re.sub(r"\b(np|numpy)\.", "", given))
        has_times = any(scope.parameters[it].time > 0 for it in re.findall(r"\w+", text) if it in scope.parameters)
        # QuTiP's t is a plain number, which may be added to any other.
        return text if has_times or re.search(r"\d\s*[pnuµm]?s\b", text) else re.sub(r"\bt\b", "(t / 1 s)", text)
    if isinstance(given, np.ndarray):
        from scipy.interpolate import make_interp_spline

        if given.ndim != 1 or len(given) < 2 or not np.isfinite(given).all():
            raise ScenarioError("samples are an array of two or more finite numbers, spread evenly over the duration.")
        knots = np.linspace(0, seconds, len(given))
        return _table(make_interp_spline(knots, given, min(3, len(given) - 1)), weight, knots, seconds)
    function = _on_arrays(given, {name: it.content for name, it in scope.parameters.items()})
    checks, edges = (np.arange(CHECKS) + 0.5) * (seconds / CHECKS), np.linspace(0, seconds, 9)
    values, pieces = function(checks), fitted([function], [weight or 1.0], edges, seconds)
    misses = np.abs(Table(pieces.edges, pieces.series[:, 0], True).at(checks) - values) * weight * seconds > 1e-10
    near = np.add.outer(checks[misses], np.array([-1, 1]) * seconds / CHECKS).ravel()
    return _table(function, weight, np.union1d(edges, near), seconds)


def _on_arrays(function: Callable[..., Any], parameters: Mapping[str, object]) -> Callable[[np.ndarray], np.ndarray]:
    """f(t), f(t, args) or f(t, name, …), where `args` and the names are the scenario's parameters."""
    try:
        names = list(inspect.signature(function).parameters)[1:] if inspect.isfunction(function) else []
    except ValueError:
        names = []
    known = {
        name: parameters if name == "args" else parameters[name] for name in names if name in (*parameters, "args")
    }

    def values(times: np.ndarray) -> np.ndarray:
        found = np.array([function(time, **known) for time in times.tolist()], complex)
        if not (is_finite := np.isfinite(found)).all():
            raise ScenarioError(f"this function is no finite number at t = {times[is_finite.argmin()]:.4g} s.")
        return found

    return values


def _table(function: Callable[[np.ndarray], np.ndarray], weight: float, edges: np.ndarray, seconds: float) -> str:
    pieces = fitted([function], [weight or 1.0], edges, seconds)
    series = pieces.series[:, 0] if pieces.series.imag.any() else pieces.series[:, 0].real
    numbers = str(series.tolist()).replace("(", "").replace(")", "").replace(" ", "")
    return f"chebyshev(t / 1 s, {pieces.edges.tolist()}, {numbers})"

"""The power spectrum of a monitor's current, with its exact values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from simulator.clocks.ticks import PER_SECOND
from simulator.errors import ScenarioError, at, quote, suggest
from simulator.experiment.kinds.monitors.current_meter import CurrentMeter
from simulator.experiment.plan import Plan
from simulator.language.constant.scope import Scope
from simulator.quantum.dynamics.lindblad import on_both_sides
from simulator.quantum.dynamics.varying import Varying, total
from simulator.results.records import Records
from simulator.runs.curves import WithExact

LONGEST_SEGMENT = 256
# A current, or the two of a heterodyne pair, as the factor of each field.
Mixture = dict[int, complex]


@dataclass(frozen=True)
class Spectrum(WithExact):
    """The power at each `frequency` in hertz, in units of the white noise."""

    frequency: np.ndarray


def currents_of(plan: Plan) -> dict[str, tuple[str, Mixture]]:
    """Each by the name that asks for it, such as `amp.i`. A heterodyne pair comes first, as its complex field."""
    found: dict[str, tuple[str, Mixture]] = {}
    for name, monitor in plan.current_monitors.items():
        for pair in (it[:-2] for it in monitor.fields if it.endswith("_i") and f"{it[:-2]}_q" in monitor.fields):
            i, q = (monitor.fields.index(f"{pair}_{part}") for part in "iq")
            found[f"{name}.{pair}"] = name, {i: 0.5**0.5, q: 1j * 0.5**0.5}
        found |= {f"{name}.{field}": (name, {place: 1}) for place, field in enumerate(monitor.fields)}
    return {} if plan.bits else found


def current_named(plan: Plan, current: str | None) -> tuple[str, str, Mixture]:
    known = currents_of(plan)
    own = [it for it in known if current in (None, it, known[it][0])]
    if not own:
        raise ScenarioError(
            f"there is no current {quote(current or 'in this scenario')}. {suggest(str(current), known)}"
        )
    return own[0], *known[own[0]]


def traces(plan: Plan, records: Records, name: str, mixture: Mixture) -> np.ndarray:
    """As [trial, visit]."""
    rows, fields = records.codes[name], len(plan.current_monitors[name].fields)
    return np.sum([factor * rows[field::fields].T for field, factor in mixture.items()], axis=0)


def readouts(plan: Plan, records: Records, name: str, mixture: Mixture) -> np.ndarray:
    """The mean current of each trial that has all its visits. For a heterodyne pair it is I + iQ."""
    means = traces(plan, records, name, mixture).mean(axis=1) * len(mixture) ** 0.5
    return means[np.isfinite(means)]


def has_spectrum(plan: Plan, name: str) -> bool:
    """Whether a monitor has enough visits, evenly spaced, and acts at every one."""
    steps = plan.visits[name]
    is_even = len(steps) >= 8 and len({b.start - a.start for a, b in pairwise(steps)}) == 1
    return is_even and not (any(it.is_conditional for it in steps) or any(it.stops for it in plan.meters.values()))


def spectrum(plan: Plan, records: Records, current: str | None, segment: object = None, skip: object = 0) -> Spectrum:
    """S(f) = (T/n)·|Σ z·exp(2πi·f·t)|² over n visits of duration T, as a mean over trials and segments of a trace."""
    _, name, mixture = current_named(plan, current)
    with at("skip"):
        steps = plan.visits[name][Scope().whole(skip, 0) :]
    with at("segment"):
        length = min(len(steps), LONGEST_SEGMENT) if segment is None else Scope().whole(segment, 2)
    if not 2 <= length <= len(steps):
        raise ScenarioError(
            f"a spectrum needs at least {max(2, length)} visits, but {quote(name)} has {len(steps)} to use. Repeat it."
        )
    steps = steps[: len(steps) // length * length]
    if np.ptp(spacings := np.diff([step.start for step in steps])):
        raise ScenarioError(f"the visits of {quote(name)} are not evenly spaced. Leave out the first ones with `skip`.")
    values = traces(plan, records, name, mixture)[:, steps[0].visit : steps[-1].visit + 1]
    if np.isnan(values).any():
        raise ScenarioError(f"{quote(name)} does not act at every visit of every trial, so its traces have gaps.")
    seconds, is_complex = (steps[0].end - steps[0].start) / PER_SECOND, len(mixture) > 1
    kept = np.fft.fftshift(np.arange(length)) if is_complex else np.arange(length // 2 + 1)
    powers = seconds * length * np.abs(np.fft.ifft(values.reshape(len(values), -1, length))[:, :, kept]) ** 2
    # Trials are independent. Of a few, the segments stand in for them.
    powers = powers.mean(axis=1) if len(powers) >= 16 else powers.reshape(-1, len(kept))
    error = powers.std(axis=0, ddof=1) / math.sqrt(len(powers)) if len(powers) > 1 else np.full(len(kept), np.nan)
    frequency = np.fft.fftfreq(length, spacings[0] / PER_SECOND)[kept]
    edges = np.array([*(step.start for step in steps), steps[-1].end], float)
    solve = partial(_exact, plan, name, mixture, edges, length, kept)
    return Spectrum(powers.mean(axis=0), error, solve, frequency if is_complex else np.abs(frequency))


def _kick(mixture: Mixture, monitor: CurrentMeter, operators: Sequence[Varying]) -> Varying:
    return total(
        on_both_sides(operators[it]) * (factor * math.sqrt(monitor.efficiencies[it])) for it, factor in mixture.items()
    )


def _exact(plan: Plan, name: str, mixture: Mixture, edges: np.ndarray, length: int, kept: np.ndarray) -> np.ndarray:
    from simulator.engines.exact.monitors.correlations import Correlator

    conjugate = {field: np.conj(factor) for field, factor in mixture.items()}
    correlator = Correlator(plan, {name: partial(_kick, conjugate)}, {name: partial(_kick, mixture)})
    apart = correlator.pairs(edges, length, length).apart
    return 1 + 2 * length * np.fft.ifft(apart).real[kept] / (
        plan.current_monitors[name].rule.seconds * (len(edges) - 1)
    )

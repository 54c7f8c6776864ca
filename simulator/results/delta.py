"""Values of statistics from their sums, and standard errors by the delta method."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from simulator.language.formulas import OPERATIONS, Apply
from simulator.language.statistics import Statistic, Term
from simulator.results.tally import Sums

_SLOPES: dict[str, Callable[[Any], Any]] = {
    "negative": lambda x: -1.0,
    "sin": np.cos,
    "cos": lambda x: -np.sin(x),
    "tan": lambda x: 1 / np.cos(x) ** 2,
    "asin": lambda x: 1 / np.sqrt(1 - x * x),
    "acos": lambda x: -1 / np.sqrt(1 - x * x),
    "atan": lambda x: 1 / (1 + x * x),
    "sqrt": lambda x: 0.5 / np.sqrt(x),
    "exp": np.exp,
    "log": lambda x: 1 / x,
    "abs": lambda x: np.copysign(1.0, x),
}


class Undefined(Exception):
    """A statistic has no value. The argument says why."""


class Linear(NamedTuple):
    """A value, and its derivatives with respect to the sums of each term."""

    value: Any
    slopes: dict[Term, np.ndarray]


class Measured(NamedTuple):
    value: float | None
    error: float | None
    note: str | None


class Linearisation:
    """Evaluates statistics at given sums. Ask in the order of the file, so that earlier ones are already known."""

    def __init__(self, nobody_counts: str) -> None:
        self._nobody_counts = nobody_counts
        self._known: dict[Statistic, Linear | Undefined] = {}

    def of(self, statistic: Statistic, sums: Mapping[Term, np.ndarray]) -> Linear:
        try:
            with np.errstate(all="ignore"):
                self._known[statistic] = self._linear(statistic.formula, sums)
        except Undefined as reason:
            self._known[statistic] = reason
        return self._linear(statistic, sums)

    def _linear(self, formula: Any, sums: Mapping[Term, np.ndarray]) -> Linear:
        if isinstance(formula, Statistic):
            result = self._known[formula]
            if isinstance(result, Undefined):
                raise Undefined(*result.args)
        elif isinstance(formula, Term):
            result = self._term(formula, sums[formula])
        elif isinstance(formula, Apply):
            result, *others = (self._linear(operand, sums) for operand in formula.operands)
            for other in others:
                result = _binary(formula.operation, result, other)
            if not others:
                result = _chain(
                    OPERATIONS[formula.operation](result.value), (_SLOPES[formula.operation](result.value), result)
                )
        else:
            result = Linear(np.float64(formula), {})
        if not np.isfinite(result.value):
            raise Undefined("its arithmetic fails: it divides by zero, overflows or leaves a function's domain")
        return result

    def _term(self, term: Term, sums: np.ndarray) -> Linear:
        if sums[0] <= 0:
            raise Undefined(self._nobody_counts)
        if term.width == 2:
            mean = sums[1] / sums[0]
            return Linear(mean, {term: np.array([-mean, 1]) / sums[0]})
        _, xy, xx, yy = sums
        if xx == 0 or yy == 0:
            raise Undefined("one side of a correlation is always 0")
        scale = np.sqrt(xx * yy) if 1e-290 < xx * yy < np.inf else np.sqrt(xx) * np.sqrt(yy)
        c = xy / scale
        return Linear(c, {term: np.array([0, 1 / scale, -c / (2 * xx), -c / (2 * yy)])})


def _binary(operation: str, a: Linear, b: Linear) -> Linear:
    value = OPERATIONS[operation](a.value, b.value)
    if operation == "+":
        return _chain(value, (1.0, a), (1.0, b))
    if operation == "*":
        return _chain(value, (b.value, a), (a.value, b))
    if operation == "/":
        return _chain(value, (1 / b.value, a), (-value / b.value, b))
    return _chain(value, (b.value * a.value ** (b.value - 1), a), (value * np.log(a.value), b))


def _chain(value: Any, *inner: tuple[Any, Linear]) -> Linear:
    slopes: dict[Term, np.ndarray] = {}
    for outer, linear in inner:
        for term, slope in linear.slopes.items():
            slopes[term] = slopes.get(term, 0) + outer * slope
    return Linear(value, slopes)


def measure(statistics: Mapping[str, Statistic], sums: Mapping[str, Sums]) -> dict[str, Measured]:
    linearisation = Linearisation("no trial counts, since none has the results that it reads and passes its selection")
    measured = {}
    for name, statistic in statistics.items():
        total = sums[name].finished()
        ends = np.cumsum([term.width for term in statistic.terms], dtype=int)
        try:
            linear = linearisation.of(
                statistic, dict(zip(statistic.terms, np.split(total.moments, ends), strict=False))
            )
            measured[name] = Measured(float(linear.value) + 0.0, *_error(statistic, linear, total))
        except Undefined as reason:
            measured[name] = Measured(None, None, f"undefined: {reason}")
    return measured


def _error(statistic: Statistic, linear: Linear, sums: Sums) -> tuple[float | None, str | None]:
    if not statistic.terms:
        return 0.0, None
    if sums.units < 2:
        return None, "no error: that takes at least two independent trials, or blocks of trials"
    slope = np.concatenate([linear.slopes[term] for term in statistic.terms])
    # Scaling all sums alike changes no statistic, so slope·sums is 0 and the products need no centring.
    with np.errstate(all="ignore"):
        variance, size = slope @ sums.products @ slope, np.abs(slope) @ np.abs(sums.products) @ np.abs(slope)
    if not math.isfinite(variance):
        return None, "no error: the statistic has no finite slope at this value"
    return math.sqrt(variance * sums.units / (sums.units - 1)) if variance > 1e-14 * size else 0.0, None

"""The sums that one term needs, and its value from them.

Squares of values far from zero would lose their spread, and those of tiny values would vanish. So each quantity x is
summed as u = (x − centre)/unit, in a frame that follows from the range of its values alone. The sums then do not
depend on how a run was cut into chunks.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import numpy as np

from simulator.language.extents import TRUTH
from simulator.language.operations import UNDEFINED, Numbers
from simulator.language.statistics import Term
from simulator.language.undefined import cure, described

# The powers of each quantity in each sum. The first sum counts the trials.
POWERS: dict[str, tuple[tuple[int, ...], ...]] = {
    "mean": ((0,), (1,)),
    "variance": ((0,), (1,), (2,)),
    "correlation": ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)),
}
FAILED_ARITHMETIC = "its arithmetic fails: it divides by zero, overflows or leaves a function's domain"


class Undefined(Exception):
    """A statistic has no value. The argument says why."""


class Span(NamedTuple):
    """The least and the greatest value of a quantity in the trials that counted."""

    low: float = math.inf
    high: float = -math.inf

    def joined(self, other: "Span") -> "Span":
        return Span(min(self.low, other.low), max(self.high, other.high))

    @property
    def varies(self) -> bool:
        return self.low < self.high

    def frame(self) -> tuple[float, float]:
        """The centre is the point of the span nearest to zero, and the unit is a power of two."""
        if not math.isfinite(self.high / 2 - self.low / 2):
            return 0.0, 1.0
        centre = min(max(0.0, self.low), self.high)
        reach = max(self.high - centre, centre - self.low) or abs(centre)
        return centre, math.ldexp(1.0, math.frexp(reach)[1] - 1)


Spans = tuple[Span, ...]


class Moments(NamedTuple):
    """The sums of a term over trials, with the range of each of its quantities."""

    spans: Spans
    sums: np.ndarray


class Slope(NamedTuple):
    """A term's value. It changes by `scale` times `slopes` for a change in its sums."""

    value: float
    slopes: np.ndarray
    scale: float


def trial_moments(term: Term, values: Sequence[Numbers], length: int) -> Moments:
    """What each trial adds, as [sum, trial], from the values of the term's formulas. One that does not count adds 0."""
    selection, *quantities = values
    if term.suspects:
        # A trial whose selection is undefined makes the term so, if it has the results to count.
        quantities = [quantity + np.where(np.isinf(selection), UNDEFINED, 0.0) for quantity in quantities]
    counts = np.empty(length, bool)
    counts[:] = (selection > 0) & ~np.isnan(quantities[0]) & ~np.isnan(quantities[-1])
    spans, scaled, is_all = [], [], counts.all()
    for quantity in quantities:
        x = quantity if np.ndim(quantity) else np.full(length, quantity)
        counted = np.asarray(x) if is_all else np.compress(counts, x)
        spans.append(Span(float(counted.min()), float(counted.max())) if len(counted) else Span())
        centre, unit = spans[-1].frame()
        scaled.append((x - centre) / unit if is_all else np.where(counts, (x - centre) / unit, 0.0))
    rows = np.empty((len(POWERS[term.kind]), length))
    for row, powers in zip(rows, POWERS[term.kind], strict=True):
        first, *others = [u for u, power in zip(scaled, powers, strict=True) for _ in range(power)] or [counts]
        row[:] = first * others[0] if others else first
    return Moments(tuple(spans), rows)


def reframing(term: Term, old: Spans, new: Spans) -> np.ndarray:
    """The matrix that turns sums in the frames of `old` into sums in those of `new`."""
    lines = []
    for before, after in zip(old, new, strict=True):
        (centre, unit), (new_centre, new_unit) = before.frame(), after.frame()
        shift = (centre - new_centre) / new_unit if before.low <= before.high else 0.0
        lines.append((unit / new_unit if before.varies else 0.0, shift))
    powers = POWERS[term.kind]
    matrix = np.zeros((len(powers), len(powers)))
    for (row, wanted), (column, known) in product(enumerate(powers), repeat=2):
        if all(k <= n for k, n in zip(known, wanted, strict=True)):
            matrix[row, column] = math.prod(
                math.comb(n, k) * np.float64(a) ** k * np.float64(b) ** (n - k)
                for k, n, (a, b) in zip(known, wanted, lines, strict=True)
            )
    return matrix


def term_slope(term: Term, moments: Moments) -> Slope:
    """For sums in which some trial counts."""
    if not np.isfinite(moments.sums).all():
        raise Undefined(_undefined_in(term))
    if term.kind == "correlation":
        return _correlation(moments)
    if term.kind == "variance":
        unit, (count, total, squares) = moments.spans[0].frame()[1], moments.sums.tolist()
        mean, square = total / count, squares / count
        slopes = np.array([2 * mean * mean - square, -2 * mean, 1]) / count
        return Slope(max(0.0, square - mean * mean) * unit * unit, slopes, unit * unit)
    (centre, unit), (count, total) = moments.spans[0].frame(), moments.sums.tolist()
    mean = (centre / unit * count + total) / count * unit if total else centre
    return Slope(term.offset + mean, np.array([-total / count, 1]) / count, unit)


def _undefined_in(term: Term) -> str:
    if not term.suspects:
        return FAILED_ARITHMETIC
    function = "probability" if term.extent == TRUTH else term.kind
    return (
        f"in some trials that count, {described(term.suspects)}. "
        f"Select the others with a last argument, as in {function}(…, {cure(term.suspects)})"
    )


def _correlation(moments: Moments) -> Slope:
    """Σxy/√(Σx²·Σy²). In fractions, since far from zero its slopes are small differences of large numbers."""
    a, b = (Fraction(centre / unit) for centre, unit in map(Span.frame, moments.spans))
    sums = [Fraction(each) for each in moments.sums.tolist()]
    weights: list[list[Fraction | int]] = [
        [a * a, 2 * a, 0, 1, 0, 0],
        [a * b, b, a, 0, 1, 0],
        [b * b, 0, 2 * b, 0, 0, 1],
    ]
    xx, xy, yy = (sum(weight * each for weight, each in zip(row, sums, strict=True) if weight) for row in weights)
    if xx <= 0 or yy <= 0:
        raise Undefined("one side of a correlation is always 0")
    along_x, along_y = Fraction(xy, 2 * xx), Fraction(xy, 2 * yy)
    slopes = [float(dxy - along_x * dxx - along_y * dyy) for dxx, dxy, dyy in zip(*weights, strict=True)]
    scale = math.sqrt(xx * yy) or math.sqrt(xx) * math.sqrt(yy)
    return Slope(xy / scale, np.array(slopes) / scale, 1.0)

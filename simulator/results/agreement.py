"""How far a measured statistic lies from its exact value, in a number of σ that means the same for few events.

The sample's own error is too small just when too few events came, so dividing by it raises false alarms. Here the
exact distribution judges the sample: z = √(2·N·I), where I is Cramér's rate function, by which N trials stray this
far with chance at most exp(−N·I). With many events that is the usual z.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simulator.language.operations import Numbers
from simulator.language.statistics import Statistic
from simulator.results.delta import Linearisation, Measured
from simulator.results.moments import reframing, trial_moments


class Branches(NamedTuple):
    """The exact joint distribution of some formulas: each one's value in each branch, and the branches' chances."""

    values: Sequence[Numbers]
    chances: np.ndarray


def exact_distance(
    statistic: Statistic, sample: Linearisation, trials: int, expected: Linearisation, branches: Branches
) -> float | None:
    """`branches` has the formulas of the statistic's terms in turn. None if the statistic has no spread to judge by."""
    influence, size, seen, values = np.zeros(len(branches.chances)), 0.0, 0.0, iter(branches.values)
    slopes = expected.of(statistic).slopes
    for term in statistic.terms:
        slope, spans = expected.slope(term), expected.moments[term].spans
        weights = slopes[term] * slope.scale * slope.slopes
        each = trial_moments(term, [next(values) for _ in term.formulas], len(influence))
        influence += weights @ reframing(term, each.spans, spans) @ each.sums
        seen += weights @ reframing(term, sample.moments[term].spans, spans) @ sample.moments[term].sums / trials
        size += np.abs(weights).sum()
    if not (reach := np.abs(influence).max()) > 1e-12 * size or not math.isfinite(seen):
        return None
    rate = _rate(
        math.copysign(1, seen) * influence / reach, branches.chances / branches.chances.sum(), abs(seen) / reach
    )
    return math.copysign(math.sqrt(2 * trials * rate), seen)


def _rate(values: np.ndarray, chances: np.ndarray, mean: float) -> float:
    """I = max over t ≥ 0 of t·mean − log E exp(t·value)."""
    top, low, high = values.max(), -40.0, 40.0
    for _ in range(50):
        t = math.exp(middle := (low + high) / 2)
        tilted = chances * np.exp(t * (values - top))
        low, high = (
            (middle, high) if tilted @ (values - top) < min(mean - top, -1e-12) * tilted.sum() else (low, middle)
        )
    if t < 1:
        return max(0.0, t * mean - math.log1p(chances @ np.expm1(t * values)))
    return max(0.0, t * (min(mean, top) - top) - math.log(tilted.sum()))


def cautious_distance(statistic: Statistic, sample: Linearisation, measured: Measured, exact: float) -> float | None:
    """Without the exact distribution. The variance grows by what the missing or surplus events would have added."""
    if measured.value is None or measured.error is None:
        return None
    step = 0.0
    for term, slope in sample.of(statistic).slopes.items():
        spans, sums = sample.moments[term]
        reach = term.extent[1] - term.extent[0]
        if all(span.varies for span in spans):
            first, last = (span[1] - span[0] for span in (spans[0], spans[-1]))
            reach = min(reach, first if term.kind == "mean" else first * last) if term.kind != "correlation" else reach
        step = max(step, abs(slope) * reach / sums[0])
    gap = measured.value - exact
    spread = math.hypot(measured.error, math.sqrt(abs(gap)) * math.sqrt(step))
    return gap / spread if spread and (measured.error or abs(gap) > 1e-9 * abs(exact)) else None

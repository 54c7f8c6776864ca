"""Values of statistics from their sums, and standard errors by the delta method."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simulator.language.functions import NUMBER_FUNCTIONS
from simulator.language.operations import OPERATIONS
from simulator.language.statistics import Combination, Expression, Group, Statistic, Statistics, Term
from simulator.results.moments import FAILED_ARITHMETIC, Moments, Slope, Undefined, term_slope
from simulator.results.sums import Sums, rows_of
from simulator.results.tally import Tally

CONFIDENCE = 0.95
_SLOPES = {"negative": lambda x: -1.0} | {name: function.slope for name, function in NUMBER_FUNCTIONS.items()}


class Linear(NamedTuple):
    """A value, and its derivative with respect to the value of each term."""

    value: np.float64
    slopes: dict[Term, float]


class Measured(NamedTuple):
    """A statistic's value in a run.

    `bounds` stand in for an error of 0 that only means that no trial has differed yet.
    """

    value: float | None
    error: float | None
    note: str | None
    counted: int
    bounds: tuple[float, float] | None = None


class Linearisation:
    """The values of statistics at given sums, with their derivatives."""

    def __init__(self, moments: Mapping[Term, Moments], nobody_counts: str) -> None:
        self.moments = moments
        self._nobody_counts = nobody_counts
        self._known: dict[Statistic, Linear | Undefined] = {}
        self._slopes: dict[Term, Slope] = {}

    def of(self, statistic: Statistic) -> Linear:
        # Earlier statistics first, and without recursion, since each may use the one before.
        waiting = [statistic]
        while waiting:
            if needed := [it for it in waiting[-1].uses if it not in self._known]:
                waiting += needed
            elif (current := waiting.pop()) not in self._known:
                try:
                    with np.errstate(all="ignore"):
                        self._known[current] = self._linear(current.expression)
                except Undefined as reason:
                    self._known[current] = Undefined(*reason.args)
        if isinstance(known := self._known[statistic], Undefined):
            raise Undefined(*known.args)
        return known

    def slope(self, term: Term) -> Slope:
        if term not in self._slopes:
            if self.moments[term].sums[0] <= 0:
                raise Undefined(self._nobody_counts)
            self._slopes[term] = term_slope(term, self.moments[term])
        return self._slopes[term]

    def _linear(self, expression: Expression) -> Linear:
        if isinstance(expression, Statistic):
            result = self.of(expression)
        elif isinstance(expression, Term):
            result = Linear(np.float64(self.slope(expression).value), {expression: 1.0})
        elif isinstance(expression, Combination):
            result = _combined(expression.operation, [self._linear(operand) for operand in expression.operands])
        else:
            result = Linear(np.float64(expression), {})
        if not np.isfinite(result.value):
            raise Undefined(FAILED_ARITHMETIC)
        return result


def _combined(operation: str, operands: list[Linear]) -> Linear:
    a, *others = operands
    if operation == "+":
        return _chain(sum((it.value for it in others), a.value), *((1.0, it) for it in operands))
    if not others:
        return _chain(np.float64(OPERATIONS[operation](a.value)), (_SLOPES[operation](a.value), a))
    for b in others:
        value = np.float64(OPERATIONS[operation](a.value, b.value))
        if operation == "*":
            a = _chain(value, (b.value, a), (a.value, b))
        elif operation in ("min", "max"):
            a = a if value == a.value else b
        elif operation == "%":
            a = _chain(value, (1.0, a), (-np.floor(a.value / b.value), b))
        elif operation == "/":
            a = _chain(value, (1 / b.value, a), (-value / b.value, b))
        else:
            a = _chain(value, (b.value * a.value ** (b.value - 1), a), (value * np.log(a.value), b))
    return a


def _chain(value: np.float64, *inner: tuple[float, Linear]) -> Linear:
    slopes: dict[Term, float] = {}
    for outer, linear in inner:
        factor = float(outer)
        for term, slope in linear.slopes.items():
            slopes[term] = slopes.get(term, 0.0) + factor * slope
    return Linear(value, slopes)


class _Sample:
    """The terms of one group in one run."""

    def __init__(self, group: Group, sums: Sums, block: int, trials: int) -> None:
        self.group, self.block, self.trials = group, block, trials
        self.places = {term: place for place, term in enumerate(group)}
        with np.errstate(all="ignore"):
            self.sums = sums.finished()
        nobody = "no trial counts, since none has the results that it reads and passes its selection"
        self.linearisation = Linearisation(dict(zip(group, self.sums.moments(group), strict=True)), nobody)
        self.counts = {term: int(moments.sums[0]) for term, moments in self.linearisation.moments.items()}

    @cached_property
    def _covariances(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the terms' values, each in units of its scale, and how large a standard error rounding could hide."""
        rows, slopes = rows_of(self.group), np.zeros(len(self.sums.totals))
        for term, own in zip(self.group, rows, strict=True):
            with suppress(Undefined):
                slopes[own] = self.linearisation.slope(term).slopes
        starts = [own.start for own in rows]
        # Scaling all sums alike changes no value, so slopes·sums is 0 and the products need no centring.
        products = np.nan_to_num(self.sums.products, posinf=0, neginf=0)
        sizes = np.add.reduceat(np.abs(slopes) * np.sqrt(np.abs(products.diagonal())), starts)
        products *= slopes
        return np.add.reduceat(np.add.reduceat(products, starts, axis=1) * slopes[:, None], starts), sizes

    def measured(self, statistic: Statistic) -> Measured:
        counted = min(map(self.counts.__getitem__, statistic.terms), default=self.trials)
        try:
            linear = self.linearisation.of(statistic)
        except Undefined as reason:
            return Measured(None, None, f"undefined: {reason}", counted)
        value = float(linear.value) + 0.0
        if not statistic.terms:
            return Measured(value, 0.0, None, counted)
        if self.sums.units < 2 or counted < 2:
            note = "no error: that takes at least two independent trials that count, or blocks of trials"
            return Measured(value, None, note, counted)
        if (error := self._error(linear)) is None:
            return Measured(value, None, "no error: the statistic has no finite slope at this value", counted)
        return Measured(value, error, None, counted, None if error else self._bounds(linear))

    def _error(self, linear: Linear) -> float | None:
        slopes = np.zeros(len(self.group))
        for term, slope in linear.slopes.items():
            slopes[self.places[term]] = slope * self.linearisation.slope(term).scale
        if not math.isfinite(scale := float(np.abs(slopes).max())):
            return None
        slopes /= scale or 1
        covariances, sizes = self._covariances
        variance, units = slopes @ covariances @ slopes, self.sums.units
        return (
            scale * math.sqrt(variance * units / (units - 1))
            if variance > 1e-14 * (np.abs(slopes) @ sizes) ** 2
            else 0.0
        )

    def _bounds(self, linear: Linear) -> tuple[float, float] | None:
        low = high = float(linear.value) + 0.0
        covariances, sizes = self._covariances
        for term, slope in linear.slopes.items():
            place = self.places[term]
            if slope and covariances[place, place] <= 1e-14 * sizes[place] ** 2:
                share = share_unseen(self.counts[term] / self.block)
                moves = [slope * share * (end - self.linearisation.slope(term).value) for end in term.extent[:2]]
                low, high = low + min(0.0, *moves), high + max(0.0, *moves)
        return (low, high) if low < high and math.isfinite(high - low) else None


def share_unseen(trials: float) -> float:
    """A bound on a share q of trials of which none came. That has the chance (1 − q)ⁿ in n trials."""
    return -math.expm1(math.log(1 - CONFIDENCE) / trials)


class Measurement:
    """The statistics of a tally, each worked out when it is first asked for."""

    def __init__(self, statistics: Statistics, tally: Tally, block: int) -> None:
        self.trials = tally.trials
        self._statistics, self._sums, self._block = statistics, tally.sums, block
        self._samples: dict[int, _Sample] = {}
        self._known: dict[Statistic, Measured] = {}

    def of(self, statistic: Statistic) -> Measured:
        if statistic not in self._known:
            self._known[statistic] = self._sample(statistic).measured(statistic)
        return self._known[statistic]

    def linearisation(self, statistic: Statistic) -> Linearisation:
        return self._sample(statistic).linearisation

    def _sample(self, statistic: Statistic) -> _Sample:
        if (place := self._statistics.group_of[statistic]) not in self._samples:
            self._samples[place] = _Sample(self._statistics.groups[place], self._sums[place], self._block, self.trials)
        return self._samples[place]

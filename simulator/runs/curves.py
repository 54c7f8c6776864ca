"""Curves from a run's clicks, each with its exact values: the count rate, waiting times and g²(τ)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from simulator.clocks.ticks import PER_SECOND
from simulator.engines.blas import one_thread
from simulator.engines.exact.budget import OutOfReach
from simulator.experiment.kinds.monitors.jump_meter import JumpMeter
from simulator.experiment.plan import Plan
from simulator.quantum.dynamics.varying import Varying, total
from simulator.results.timing import Curve, Trains

if TYPE_CHECKING:
    from simulator.engines.exact.monitors.correlations import Correlator

# Exact pairs are counted in cells that the fastest rate turns by about so many radians, and in cells half as long.
TURN_IN_A_CELL = 0.5


@dataclass(frozen=True)
class WithExact:
    """Measured values with a way to their exact ones. Where those are NaN, `note` says why."""

    value: np.ndarray
    error: np.ndarray
    solve: Callable[[], np.ndarray]

    @cached_property
    def _solved(self) -> tuple[np.ndarray, str | None]:
        try:
            with one_thread(), np.errstate(all="ignore"):
                found = self.solve()
        except OutOfReach as obstacle:
            return np.full(len(self.value), np.nan), f"no exact values: {obstacle}"
        return np.where(np.isfinite(found), found, np.nan), None

    @property
    def exact(self) -> np.ndarray:
        return self._solved[0]

    @property
    def note(self) -> str | None:
        return self._solved[1]


@dataclass(frozen=True)
class ClickCurve(WithExact, Curve):
    """A curve of clicks, with the exact mean over each of its bins."""


def _with_exact(curve: Curve, solve: Callable[..., np.ndarray], *arguments: object) -> ClickCurve:
    ticks = np.rint(curve.edges * PER_SECOND)
    return ClickCurve(curve.edges, curve.value, curve.error, partial(solve, *arguments, ticks))


def count_rate(plan: Plan, trains: Trains, bins: object = 50) -> ClickCurve:
    return _with_exact(trains.rate(bins), _exact_rate, plan, trains.source)


def waiting_times(plan: Plan, trains: Trains, bins: object = 40, longest: object = None) -> ClickCurve:
    return _with_exact(trains.waiting_times(bins, longest), _exact_waits, plan, trains.source)


def g2(
    plan: Plan,
    trains: Trains,
    other: Trains | None = None,
    bins: object = 40,
    longest: object = None,
    period: object = None,
) -> ClickCurve:
    curve = trains.g2(bins, longest, other, period)
    return _with_exact(curve, _exact_g2, plan, trains.source, (other or trains).source)


def _clicking(jump: str | None, monitor: JumpMeter, operators: Sequence[Varying]) -> Varying:
    own = monitor.counted_as >= 0 if jump is None else monitor.counted_as == monitor.counted.index(jump)
    return total(
        operators[it].kron(operators[it].conjugate()) * monitor.efficiencies[it] for it in np.flatnonzero(own).tolist()
    )


def _correlator(plan: Plan, *sources: tuple[str, str | None], are_neighbours: bool = False) -> "Correlator":
    from simulator.engines.exact.monitors.correlations import Correlator

    first, second = ({name: partial(_clicking, jump)} for name, jump in sources)
    return Correlator(plan, first, second, are_neighbours)


def _exact_rate(plan: Plan, source: tuple[str, str | None], edges: np.ndarray) -> np.ndarray:
    return _correlator(plan, source, source).pairs(edges, 1).firsts.real / np.diff(edges) * PER_SECOND


def _refined(
    correlator: "Correlator", edges: np.ndarray, work_out: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> np.ndarray:
    """`work_out` gets the edges of cells, and those of the bins in cells. Its error falls as the cell squared."""
    steps, width = correlator.monitors, edges[1] - edges[0]
    start, end = min(it.start for it in steps), max(it.end for it in steps)
    rules = dict.fromkeys(it.apparatus.rule for it in steps)
    fastest = max(
        it.fastest_rate
        if it.is_constant
        else max(it.fastest_rate, 3 / np.diff(it.generator.edges, prepend=0, append=it.seconds).min() / 8)
        for it in rules
    )
    parts = 2 * max(2, math.ceil(min(fastest * width / PER_SECOND / TURN_IN_A_CELL, 4096) / 2))
    if (end - start) / width * parts > 2**17:
        raise OutOfReach("an exact curve would take too long")
    coarse, fine = (
        work_out(start + np.arange(math.ceil((end - start) / cell) + 1) * cell, np.rint(edges / cell).astype(int))
        for cell in (width / parts, width / parts / 2)
    )
    return (4 * fine - coarse) / 3


def _up_to(apart: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The pairs that are less than so many cells apart. Half of those that are just so many apart are."""
    cells = cells.clip(0, len(apart) - 1)
    return np.where(cells > 0, np.cumsum(apart.real)[cells] - apart.real[cells] / 2, 0.0)


def _exact_waits(plan: Plan, source: tuple[str, str | None], edges: np.ndarray) -> np.ndarray:
    correlator = _correlator(plan, source, source, are_neighbours=True)

    def shares(cells: np.ndarray, ends: np.ndarray) -> np.ndarray:
        found = correlator.pairs(cells, min(ends[-1], len(cells)) + 1)
        return np.diff(_up_to(found.apart, ends)) / found.every.real

    return _refined(correlator, edges, shares) / np.diff(edges) * PER_SECOND


def _exact_g2(plan: Plan, one: tuple[str, str | None], other: tuple[str, str | None], edges: np.ndarray) -> np.ndarray:
    forwards = _correlator(plan, one, other)
    sides = [(1, forwards), *[(-1, forwards if one == other else _correlator(plan, other, one))] * bool(edges[0] < 0)]

    def counts(cells: np.ndarray, ends: np.ndarray) -> np.ndarray:
        sums, depth = np.zeros((2, len(ends))), min(np.abs(ends).max(), len(cells)) + 1
        for sign, correlator in sides:
            found = correlator.pairs(cells, depth)
            later = np.append(found.seconds.real, np.zeros(depth - 1))
            unrelated = np.correlate(later, found.firsts.real) * np.append(0.5, np.ones(depth - 1))
            sums += sign * np.array([_up_to(it, sign * ends) for it in (found.apart, unrelated)])
        return np.diff(sums)

    same, different = _refined(forwards, edges, counts)
    return np.where(different > 1e-9 * different.max(), same / different, np.nan)

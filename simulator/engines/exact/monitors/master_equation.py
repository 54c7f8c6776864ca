"""Solves a monitor's master equation on a state that is extended by counters."""

import math
from collections.abc import Hashable, Iterator
from functools import cache
from itertools import accumulate, islice
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from simulator.engines.exact.budget import Budget
from simulator.engines.exact.monitors.counters import Counters, listing_counters
from simulator.experiment.kinds.monitors.current_meter import CurrentMeter
from simulator.experiment.kinds.monitors.jump_meter import JumpMeter
from simulator.quantum.dynamics.lindblad import on_both_sides
from simulator.quantum.dynamics.series import Series
from simulator.quantum.dynamics.varying import Varying, total
from simulator.quantum.matrices import as_dense, as_sparse, kron

TAYLOR_STEP, TAYLOR_TERMS = 4.0, 32
# A block with less than this share of the weight may be rounding error. To find out, every number is disturbed by
# DISTURBANCE, some 10⁴ times its rounding. A true weight hardly changes; one made of rounding grows many times over.
DOUBTFUL, DISTURBANCE, GROWTH = 1e-10, 1e-12, 20.0
# Rounding reaches a count only through the counts below it, so the first few blocks tell whether to look.
FIRST_BLOCKS = 8
AnyMonitor = JumpMeter | CurrentMeter


class MasterEquation:
    """Takes density matrices through monitors. The maps of small monitors are kept for their later visits."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._maps: dict[Hashable, np.ndarray] = {}
        self._series: Series | None = None
        self._last: tuple[Hashable, Varying] | None = None

    def blocks(self, monitor: AnyMonitor, counters: Counters, densities: np.ndarray, key: Hashable) -> np.ndarray:
        """From `densities[group, row, rest, column, rest]` to each block of each. `key` names the counters."""
        return self._solved(monitor, counters, densities, key, 0.0)

    def maps(self, monitor: AnyMonitor, counters: Counters) -> np.ndarray:
        """For each block, its map on density matrices that are written as vectors of their rows."""
        size = len(monitor.edge) ** 2
        return self._evolved(monitor, counters, np.eye(size), 0.0).reshape(-1, size, size)

    def sampled(self, monitor: Any, densities: np.ndarray, shares: np.ndarray) -> Iterator[np.ndarray]:
        """The mean density matrices after some ascending shares of the duration."""
        groups, size, rest = densities.shape[:3]
        counters = Counters((), sparse.csr_array((1, 1)))
        if not monitor.records_currents and monitor.stop_after:
            self._budget.spend(monitor.stop_after, densities.size, 0)
            counters = listing_counters(monitor, {0: monitor.stop_after})[0]
        generator, seconds = _generator(monitor, counters, 0.0), monitor.rule.seconds
        columns = _started(counters, densities.transpose(1, 3, 0, 2, 4).reshape(size**2, -1))
        series = Series(generator, 1.0)
        if generator.terms or series.steps * series.work_of_a_step < 10 * generator.size**3:
            self._afford(series, columns.shape[1])
            each = series.sampled(columns, shares if seconds else 0 * shares)
        else:
            self._budget.spend(len(shares), generator.size**2, 1)
            step = cache(lambda share: expm(generator.fixed.toarray() * share))
            each = islice(
                accumulate(np.diff(shares, prepend=0).round(15), lambda it, share: step(share) @ it, initial=columns),
                1,
                None,
            )
        return (it.reshape(-1, size, size, groups, rest, rest).sum(axis=0).transpose(2, 0, 3, 1, 4) for it in each)

    def _afford(self, series: Series, columns: int) -> None:
        work = series.steps * (series.work_of_a_step * columns / 16 + 6000 * len(series.matrices))
        self._budget.spend(series.generator.size, columns, work / (series.generator.size * (columns + 8)))

    def sure_blocks(self, monitor: AnyMonitor, counters: Counters, densities: np.ndarray, key: Hashable) -> np.ndarray:
        """The same for blocks that are positive, with 0 for any that cannot be told from 0, as in a dark state."""
        blocks = self.blocks(monitor, counters, densities, key)
        weights = traces(blocks)
        shares = weights / traces(densities[None])
        is_doubtful = (shares < DOUBTFUL) & blocks.any(axis=(2, 3, 4, 5))
        if is_doubtful[:FIRST_BLOCKS].any():
            change = traces(self._solved(monitor, counters, densities, key, DISTURBANCE)) - weights
            blocks[is_doubtful & (GROWTH * weights <= np.abs(change))] = 0.0
        return blocks

    def _solved(
        self, monitor: AnyMonitor, counters: Counters, densities: np.ndarray, key: Hashable, disturbance: float
    ) -> np.ndarray:
        groups, size, rest = densities.shape[:3]
        columns = _disturbed(densities.transpose(1, 3, 0, 2, 4).reshape(size**2, -1), disturbance)
        key = monitor, key, disturbance
        if key in self._maps or size**2 <= max(9, columns.shape[1]):
            if key not in self._maps:
                self._maps[key] = self._evolved(monitor, counters, np.eye(size**2), disturbance)
            self._budget.spend(len(self._maps[key]), columns.shape[1], 1 + size**2 / 64)
            blocks = self._maps[key] @ columns
        else:
            blocks = self._evolved(monitor, counters, columns, disturbance)
        return blocks.reshape(-1, size, size, groups, rest, rest).transpose(0, 3, 1, 4, 2, 5)

    def _evolved(self, monitor: AnyMonitor, counters: Counters, start: np.ndarray, disturbance: float) -> np.ndarray:
        """exp(generator) on columns that begin in the first block, in whichever way is least work."""
        if self._last is None or self._last[0] != (monitor, id(counters), disturbance):
            self._last, self._counters = (
                ((monitor, id(counters), disturbance), _generator(monitor, counters, disturbance)),
                counters,
            )
        if self._last[1].terms:
            small = self._last[1].mapped(as_dense) if self._last[1].size <= 36 else self._last[1]
            self._afford(series := Series(small, 1.0), start.shape[1])
            return series.evolved(_started(counters, start))
        generator = self._last[1].fixed
        if counters.flow.shape[0] == 1 and generator.shape[0] > 64 * start.shape[1]:
            # Without counters no small block needs its own digits, so the usual series will do.
            self._series = (
                self._series if self._series and self._series.generator is self._last[1] else Series(self._last[1], 1.0)
            )
            if self._series.steps * self._series.work_of_a_step < generator.shape[0] ** 3:
                self._afford(self._series, start.shape[1])
                return self._series.evolved(start)
        size, norm = generator.shape[0], float(abs(generator).sum(axis=0).max())
        steps, width = math.ceil(norm / TAYLOR_STEP) or 1, len(start)
        by_series = steps * TAYLOR_TERMS * (generator.nnz * start.shape[1] / 8 + 600)
        by_squaring = size**3 * (8 + math.log2(1 + norm)) / 100
        by_convolving = 2 * _convolution_work(size // width, width) + 50 * TAYLOR_TERMS * width**3
        if counters.is_ladder and by_convolving < min(by_series, by_squaring):
            return self._by_convolving(generator, width, math.ceil(math.log2(steps))) @ start
        self._budget.spend(size, start.shape[1], min(by_series, by_squaring) / (size * (start.shape[1] + 8)))
        if by_squaring < by_series:
            return expm(generator.toarray()) @ _started(counters, start)
        return _by_series(generator, _started(counters, start), steps)

    def _by_convolving(self, generator: sparse.csr_array, width: int, doublings: int) -> np.ndarray:
        """The map of each count. Counts in two halves of a time add up, so a doubling is a convolution of the maps."""
        cap = generator.shape[0] // width - 1
        self._budget.spend(generator.shape[0], width, 2)
        reached = min(cap + 1, 2 * TAYLOR_TERMS) * width
        maps = _by_series(generator[:reached, :reached] / 2**doublings, np.eye(width), 1).reshape(-1, width, width)
        first = 0
        for _ in range(doublings):
            held = np.flatnonzero(np.abs(maps).max(axis=(1, 2)) > 1e-32)
            first, maps = first + held[0], maps[held[0] : held[-1] + 1]
            self._budget.spend(len(maps), width**2, _convolution_work(len(maps), width) / (len(maps) * (width**2 + 8)))
            doubled, stacked = np.zeros((2 * len(maps) - 1, width, width), complex), maps.reshape(-1, width)
            for count, earlier in enumerate(maps):
                doubled[count : count + len(maps)] += (stacked @ earlier).reshape(maps.shape)
            last = max(0, cap - 2 * first)
            beyond = [doubled[last:].sum(axis=0)] if last < len(doubled) else np.zeros((0, width, width))
            first, maps = min(cap, 2 * first), np.concatenate([doubled[:last], beyond])
        return np.pad(maps, ((first, cap + 1 - first - len(maps)), (0, 0), (0, 0))).reshape(-1, width)


def traces(blocks: np.ndarray) -> np.ndarray:
    """As [block, group]."""
    return np.einsum("bgirir->bg", blocks).real


def _started(counters: Counters, start: np.ndarray) -> np.ndarray:
    shares = np.eye(1, counters.flow.shape[0])[0] if counters.start is None else counters.start
    return np.multiply.outer(shares, start + 0j).reshape(-1, start.shape[1])


def _convolution_work(count: int, width: int) -> float:
    return count * (count * width**2 * (width + 8) / 150 + 300)


def _disturbed(numbers: np.ndarray, share: float) -> np.ndarray:
    """Each changed by up to that share, in a fixed pattern that no physics is likely to follow."""
    if not share:
        return numbers
    return numbers * (1 + share * np.sin(np.arange(1, numbers.size + 1) ** 1.5).reshape(numbers.shape))


def _by_series(generator: sparse.csr_array, start: np.ndarray, steps: int) -> np.ndarray:
    # SciPy's own series estimates its norms with the global random generator.
    columns, generator = np.zeros((generator.shape[0], start.shape[1]), complex), generator / steps
    columns[: len(start)] = start
    for _ in range(steps):
        term = columns
        for order in range(1, TAYLOR_TERMS + 1):
            term = generator @ term / order
            columns += term
            if order % 4 == 0 and np.abs(term).max() < 1e-18 * np.abs(columns).max():
                break
    return columns


def _generator(monitor: Any, counters: Counters, disturbance: float) -> Varying:
    """Of the extended master equation, with time as a share of the duration."""

    def disturbed(part: sparse.csr_array) -> sparse.csr_array:
        return sparse.csr_array((_disturbed(part.data, disturbance), part.indices, part.indptr), part.shape)

    def on_blocks(blocks: sparse.csr_array, part: Varying) -> Varying:
        return part.mapped(lambda matrix: kron(blocks, matrix))

    rule, count = monitor.rule, counters.flow.shape[0]
    running = sparse.diags_array(np.ones(count) if counters.running is None else counters.running)
    between, *jumps = (
        it.mapped(as_sparse).mapped(disturbed) for it in (rule.between_jumps(as_sparse), *rule.jumps(as_sparse))
    )
    parts = [on_blocks(running, total([between, *jumps]))]
    for place, click in enumerate(counters.clicks):
        if not monitor.records_currents:
            own = total(jumps[it] * monitor.efficiencies[it] for it in np.flatnonzero(monitor.counted_as == place))
        else:
            own = on_both_sides(rule.operators[place].mapped(as_sparse)) * math.sqrt(
                monitor.efficiencies[place] / rule.seconds
            )
        parts.append(on_blocks((click - sparse.eye_array(count)) @ running, own))
    flow = Varying(kron(counters.flow, sparse.eye_array(rule.size**2)))
    return total(parts).in_shares_of(rule.seconds) + flow

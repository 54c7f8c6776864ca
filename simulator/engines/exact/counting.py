"""A monitor's master equation, with the state extended by counters for the clicks that are read.

The extended state is a list of density matrices, the *blocks*. A click moves weight from one block to another.
"""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from simulator.engines.exact.budget import Budget
from simulator.engines.exact.ensemble import Ensemble
from simulator.experiment.kinds.monitor import JumpMeter

# A counter is long enough once no more than this share of the weight has reached its end.
OVERFLOW = 1e-13
TAYLOR_STEP, TAYLOR_TERMS = 4.0, 32


class Extension(NamedTuple):
    """On the blocks: what a click of each counted jump does, and what time does. Branches are `mixing` of blocks."""

    clicks: tuple[sparse.csr_array, ...]
    flow: sparse.csr_array
    mixing: sparse.csr_array
    # The value of each field in each branch.
    values: np.ndarray


class Counting:
    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._maps: dict[object, np.ndarray] = {}

    def monitored(
        self, monitor: JumpMeter, ensemble: Ensemble, fields: Collection[int], is_listed: bool
    ) -> tuple[Ensemble, np.ndarray]:
        """The branches after it, and the value of each of its fields in each. Only the `fields` asked for are right."""
        leaders, densities = ensemble.densities(monitor.particles, self._budget)
        time = len(monitor.fields) - 1
        counts = sorted(set(fields) - {time})
        extension = _for_means(monitor, counts)
        blocks = self._solved(monitor, extension, densities, ("means", *counts))
        if is_listed:
            weights = np.einsum("bgirir->bg", blocks).real
            means = (weights[1:] / weights[0]).max(axis=1)
            caps = {
                field: 4 * math.ceil((mean + 7 * math.sqrt(mean) + 3) / 4)
                for field, mean in zip(counts, means, strict=True)
            }
            extension, blocks = self._listed(monitor, densities, caps, time in fields)
        branches = (extension.mixing @ blocks.reshape(len(blocks), -1)).reshape(-1, *blocks.shape[1:])
        after, which = leaders.from_densities(monitor.particles, branches, self._budget)
        return after, extension.values[:, which]

    def _listed(
        self, monitor: JumpMeter, densities: np.ndarray, caps: dict[int, int], is_timed: bool
    ) -> tuple[Extension, np.ndarray]:
        while True:
            self._budget.spend(math.prod(cap + 1 for cap in caps.values()), densities.size, 0)
            extension, counters = _for_counts(monitor, caps, is_timed)
            blocks = self._solved(monitor, extension, densities, ("counts", is_timed, *caps.items()))
            weights = np.einsum("bgirir->bg", blocks[: counters.shape[1]]).real
            full = [
                it
                for it, cap in caps.items()
                if (weights[counters[it] == cap].sum(0) > OVERFLOW * weights.sum(0)).any()
            ]
            if not full:
                return extension, blocks
            caps = caps | {field: 4 * math.ceil(caps[field] * 1.6 / 4) for field in full}

    def _solved(self, monitor: JumpMeter, extension: Extension, densities: np.ndarray, key: tuple) -> np.ndarray:
        """From `densities[group, row, rest, column, rest]` to each block of each."""
        groups, size, rest = densities.shape[:3]
        columns = densities.transpose(1, 3, 0, 2, 4).reshape(size**2, -1)
        if (monitor, key) in self._maps or size**2 <= max(9, columns.shape[1]):
            if (monitor, key) not in self._maps:
                self._maps[monitor, key] = self._evolved(_generator(monitor, extension), np.eye(size**2))
            self._budget.spend(len(self._maps[monitor, key]), columns.shape[1], 1 + size**2 / 64)
            blocks = self._maps[monitor, key] @ columns
        else:
            blocks = self._evolved(_generator(monitor, extension), columns)
        return blocks.reshape(-1, size, size, groups, rest, rest).transpose(0, 3, 1, 4, 2, 5)

    def _evolved(self, generator: sparse.csr_array, start: np.ndarray) -> np.ndarray:
        """exp(generator) on columns that begin in the first block, in whichever way is less work."""
        size, norm = generator.shape[0], float(abs(generator).sum(axis=0).max())
        steps = math.ceil(norm / TAYLOR_STEP) or 1
        by_series = steps * TAYLOR_TERMS * (generator.nnz * start.shape[1] / 8 + 600)
        by_squaring = size**3 * (8 + math.log2(1 + norm)) / 100
        self._budget.spend(size, start.shape[1], min(by_series, by_squaring) / (size * (start.shape[1] + 8)))
        if by_squaring < by_series:
            return expm(generator.toarray())[:, : len(start)] @ start
        # SciPy's own series estimates its norms with the global random generator.
        columns, generator = np.zeros((size, start.shape[1]), complex), generator / steps
        columns[: len(start)] = start
        for _ in range(steps):
            term = columns
            for order in range(1, TAYLOR_TERMS + 1):
                term = generator @ term / order
                columns += term
                if order % 4 == 0 and np.abs(term).max() < 1e-18 * np.abs(columns).max():
                    break
        return columns


def _generator(monitor: JumpMeter, extension: Extension) -> sparse.csr_array:
    """Of the extended master equation, times the duration."""
    rule, blocks = monitor.unravelling, sparse.eye_array(extension.flow.shape[0])
    effective, one = sparse.csr_array(rule.generator), sparse.eye_array(len(rule.generator))
    jumps = [sparse.kron(it, it.conj()) for it in map(sparse.csr_array, rule.operators)]
    generator = sparse.kron(blocks, sum(jumps, sparse.kron(effective, one) + sparse.kron(one, effective.conj())))
    for jump, click in zip(jumps, extension.clicks, strict=False):
        generator = generator + monitor.efficiency * sparse.kron(click - blocks, jump)
    return sparse.csr_array(rule.seconds * generator + sparse.kron(extension.flow, sparse.eye_array(one.shape[0] ** 2)))


def _adds_to(field: int, jump: int) -> bool:
    return field in (0, jump + 1)


def _for_means(monitor: JumpMeter, fields: Sequence[int]) -> Extension:
    """Block f is Σ n·ρₙ for field f. Over a number M that no count reaches, it is a branch whose value is M."""
    size, bound = 1 + len(fields), np.linalg.norm(monitor.unravelling.decay, np.inf) * monitor.unravelling.seconds
    many = 2.0 ** math.ceil(math.log2(size * (2 * bound + 64)))
    clicks = [np.eye(size) for _ in monitor.counted]
    for jump, click in enumerate(clicks):
        click[1:, 0] = [_adds_to(field, jump) for field in fields]
    mixing, values = np.eye(size) / many, np.zeros((len(monitor.fields), size))
    mixing[0] = [1, *[-1 / many] * len(fields)]
    values[fields, range(1, size)] = many
    return Extension(
        tuple(map(sparse.csr_array, clicks)), sparse.csr_array((size, size)), sparse.csr_array(mixing), values
    )


def _for_counts(monitor: JumpMeter, caps: dict[int, int], is_timed: bool) -> tuple[Extension, np.ndarray]:
    """A block for each reachable combination of counts, which are also returned as [field, block].

    With `is_timed`, a second set of blocks gathers the share of the duration since the first click. That share of
    each branch has the time 0, and the rest has the whole duration, which gives the right mean.
    """
    limit = np.array([caps.get(field, int(is_timed and not field)) for field in range(len(monitor.fields) - 1)])
    moves = np.array([[_adds_to(field, jump) for field in range(len(limit))] for jump in range(len(monitor.counted))])
    places, known = {(0,) * len(limit): 0}, [(0,) * len(limit)]
    targets: list[list[int]] = []
    for counts in known:
        following = list(map(tuple, np.minimum(moves.reshape(-1, len(limit)) + counts, limit).tolist()))
        known += [it for it in dict.fromkeys(following) if it not in places]
        places.update({it: len(places) + n for n, it in enumerate(known[len(places) :])})
        targets.append([places[it] for it in following])
    size, counters = len(known), np.array(known).T
    clicks = [sparse.csr_array((np.ones(size), (own, range(size))), (size, size)) for own in np.array(targets).T]
    values, one = np.vstack([counters, np.full(size, np.nan)]), sparse.eye_array(size, format="csr")
    if not is_timed:
        return Extension(tuple(clicks), sparse.csr_array((size, size)), one, values), counters
    flow = sparse.kron([[0, 0], [1, 0]], sparse.diags_array((counters[0] > 0) * 1.0), "csr")
    values = np.tile(values, 2)
    values[-1] = np.where(values[0] > 0, np.repeat([monitor.unravelling.seconds, 0.0], size), np.nan)
    doubled = tuple(sparse.kron(np.eye(2), click, "csr") for click in clicks)
    return Extension(doubled, flow, sparse.kron([[1, -1], [0, 1]], one, "csr"), values), counters

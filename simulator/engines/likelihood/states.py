"""The quantum side of following records: an unnormalised state for each branch.

A pure state stays a vector. A small mixed one is a density matrix. A large mixed one is a list of vectors, its
*members*, until they would take more room than the matrix.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simulator.engines.kernels.filter_kernels import Places, Weighted, on_densities, on_lone_densities, on_vectors
from simulator.engines.likelihood.branches import spread
from simulator.engines.likelihood.kraus import KrausMaps
from simulator.quantum.reduced import density
from simulator.quantum.systems import Particles

SMALL_DIMENSION, LARGEST_DENSITY = 16, 1024
MOST_NUMBERS = 2**25
# Up to this dimension, a map acts on a lone density matrix as one matrix.
LONE_DIMENSION, MOST_WAITING_OPERATORS = 4, 16
_NONE = np.zeros(0, np.uint32)


class TooLarge(Exception):
    """The states of these rows do not fit in the room that one pass may use."""


@lru_cache(maxsize=64)
def _places(shape: tuple[int, ...], axes: tuple[int, ...]) -> Places:
    strides = np.cumprod([1, *shape[::-1]])[-2::-1]

    def offsets(own: Sequence[int]) -> np.ndarray:
        found = np.zeros(1, np.uint64)
        for axis in own:
            found = np.add.outer(found, np.arange(shape[axis], dtype=np.uint64) * np.uint64(strides[axis])).ravel()
        return found

    return Places(offsets([axis for axis in range(len(shape)) if axis not in axes]), offsets(axes))


def _indices(given: np.ndarray | None) -> np.ndarray:
    return _NONE if given is None else given.astype(np.uint32, copy=False)


def _blank(count: int, size: int) -> Weighted:
    if count * size > MOST_NUMBERS:
        raise TooLarge
    return Weighted(np.empty((count, size), complex), np.empty(count), np.empty(count))


class States(NamedTuple):
    """The states of `branches` branches. `owners` gives each vector's branch in ascending order, if not its own.

    `peak` is the largest dimension that they will have. A `waiting` map has not been applied yet.
    """

    dimensions: Mapping[str, int]
    peak: int
    particles: Particles
    held: Weighted
    branches: int
    is_mixed: bool = False
    owners: np.ndarray | None = None
    waiting: tuple[Particles, KrausMaps] | None = None

    @classmethod
    def nothing(cls, dimensions: Mapping[str, int], peak: int) -> "States":
        return cls(dimensions, peak, (), Weighted(np.ones((1, 1), complex), np.ones(1), np.zeros(1)), 1)

    def size(self, particles: Particles | None = None) -> int:
        return math.prod(map(self.dimensions.__getitem__, self.particles if particles is None else particles))

    def places(self, particles: Particles, targets: Particles) -> Places:
        return _places(tuple(map(self.dimensions.__getitem__, particles)), tuple(map(particles.index, targets)))

    def is_lone(self, targets: Particles) -> bool:
        return self.is_mixed and targets == self.particles and self.held.numbers.shape[1] <= LONE_DIMENSION**2

    def all_through(self, targets: Particles, maps: KrausMaps) -> "States":
        """After a map that keeps every weight. It waits, if the next map can take it along at no cost."""
        if not (maps.keeps_pure or self.is_lone(targets)):
            return self.acted(targets, targets, maps, None, None, self.branches)
        if self.waiting and self.waiting[0] == targets and len(self.waiting[1].operators) <= MOST_WAITING_OPERATORS:
            return self._replace(waiting=(targets, maps.after(self.waiting[1])))
        return self.settled()._replace(waiting=(targets, maps))

    def settled(self) -> "States":
        if not self.waiting:
            return self
        targets, maps = self.waiting
        return self._replace(waiting=None).acted(targets, targets, maps, None, None, self.branches)

    def acted(
        self, targets: Particles, staying: Particles, maps: KrausMaps, sources: np.ndarray | None,
        cases: np.ndarray | None, count: int,
    ) -> "States":  # fmt: skip
        """New branch n is the map of `cases[n]` on `sources[n]`. The maps take `targets` to `staying`."""
        has_few_cases, old, owners = len(maps.floors) <= max(32, count // 8), self, None
        if self.waiting and self.waiting[0] == targets and has_few_cases:
            maps = maps.after(self.waiting[1])
        else:
            old = self.settled()
        if old.is_lone(targets) and targets == staying and has_few_cases:
            new = _blank(count, old.held.numbers.shape[1])
            on_lone_densities(old.held, _indices(sources), _indices(cases), maps.superoperators, new)
            return States(old.dimensions, old.peak, targets, new, count, True)
        is_simple = old.owners is None and maps.keeps_pure
        old = old.mixed() if not is_simple and old.is_better_mixed else old
        own = maps.for_densities if old.is_mixed else maps.for_vectors
        if not (is_simple or old.is_mixed):
            branch, sources = old.members(sources)
            cases = np.zeros(len(branch), int) if cases is None else cases[branch]
            which, cases = spread(maps.starts[cases], np.diff(maps.starts)[cases])
            own, owners, sources = maps.one_by_one, branch[which], sources[which]
        particles = old.particles
        if staying != targets:
            particles = (*(name for name in particles if name not in targets), *staying)
        new = _blank(count if owners is None else len(owners), old.size(particles) ** (1 + old.is_mixed))
        read, write = old.places(old.particles, targets), old.places(particles, staying)
        kernel = on_densities if old.is_mixed else on_vectors
        kernel(old.held, _indices(sources), _indices(cases), own, read, write, new)
        return States(old.dimensions, old.peak, particles, new, count, old.is_mixed, owners).without_zeros()

    def without_zeros(self) -> "States":
        if self.owners is None or (kept := self.held.weights > 0).all():
            return self
        return self._replace(held=Weighted(*(it[kept] for it in self.held)), owners=self.owners[kept])

    @property
    def is_better_mixed(self) -> bool:
        is_crowded = len(self.held.logs) > self.branches * self.size() and self.peak <= LARGEST_DENSITY
        return self.peak <= SMALL_DIMENSION or is_crowded

    def members(self, sources: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """For new branches that come from these old ones: each member's new branch, and its old place."""
        sources = np.arange(self.branches) if sources is None else sources
        if self.owners is None:
            return np.arange(len(sources)), sources
        starts = self.owners.searchsorted(np.arange(self.branches + 1))
        return spread(starts[sources], np.diff(starts)[sources])

    def mixed(self) -> "States":
        if self.is_mixed:
            return self
        numbers, weights, logs = self.held
        if len(logs) * self.size() ** 2 > 2 * MOST_NUMBERS or self.size() > LARGEST_DENSITY:
            raise TooLarge
        squares = (numbers[:, :, None] * numbers[:, None].conj()).reshape(len(logs), self.size() ** 2)
        held = Weighted(squares, weights, logs)
        return self._replace(held=_summed(held, self.owners, self.branches), is_mixed=True, owners=None)

    def with_chances(self, logs: np.ndarray) -> "States":
        own = logs if self.owners is None else logs[self.owners]
        return self._replace(held=self.held._replace(logs=self.held.logs + own))

    def regrouped(self, sources: np.ndarray, starts: np.ndarray | None) -> "States":
        """New branch n is the sum of those from `sources[starts[n]]` up to the next one's start."""
        count = len(sources if starts is None else starts)
        old = self.mixed() if starts is not None and self.is_better_mixed else self
        branch, members = old.members(sources)
        if len(members) * old.held.numbers.shape[1] > MOST_NUMBERS:
            raise TooLarge
        held = Weighted(*(it[members] for it in old.held))
        owners = branch if starts is None else starts.searchsorted(branch, "right") - 1
        if starts is None and old.owners is None:
            return old._replace(held=held, branches=count)
        if old.is_mixed:
            return old._replace(held=_summed(held, owners, count), branches=count)
        return old._replace(held=held, branches=count, owners=owners).without_zeros()

    def blocks(self, targets: Particles) -> np.ndarray:
        """Each state as a matrix whose rows run over the targets. Those of a density matrix run over them twice."""
        shape = [self.dimensions[name] for name in self.particles] * (1 + self.is_mixed)
        moved = self.held.numbers.reshape(-1, *shape).transpose(0, *(1 + axis for axis in self._axes(targets)))
        rows = self.size(targets) ** (1 + self.is_mixed)
        return moved.reshape(len(moved), rows, math.prod(shape) // rows)

    def with_blocks(self, targets: Particles, held: Weighted, count: int, owners: np.ndarray | None) -> "States":
        axes, shape = self._axes(targets), [self.dimensions[name] for name in self.particles] * (1 + self.is_mixed)
        moved = held.numbers.reshape(-1, *(shape[axis] for axis in axes)).transpose(0, *(1 + np.argsort(axes)))
        numbers = np.ascontiguousarray(moved).reshape(len(moved), math.prod(shape))
        return self._replace(held=held._replace(numbers=numbers), branches=count, owners=owners).without_zeros()

    def _axes(self, targets: Particles) -> list[int]:
        first = list(map(self.particles.index, targets))
        rest = [axis for axis in range(len(self.particles)) if axis not in first]
        sides = (0, len(self.particles))[: 1 + self.is_mixed]
        return [side + axis for axes in (first, rest) for side in sides for axis in axes]

    def reduced(self, targets: Particles, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The targets' density matrix in each group that has any weight, and those groups. Group −1 is left out."""
        size, groups = self.size(targets), groups if self.owners is None else groups[self.owners]
        kept = np.flatnonzero((groups >= 0) & (self.held.weights > 0) & (self.held.logs > -np.inf))
        if len(kept) * size**2 > MOST_NUMBERS:
            raise TooLarge
        kept = kept[np.argsort(groups[kept], kind="stable")]
        blocks, (present, owners) = self.blocks(targets)[kept], np.unique(groups[kept], return_inverse=True)
        own = blocks @ np.eye(self.size() // size).ravel() if self.is_mixed else density(blocks).reshape(-1, size**2)
        sums = _summed(Weighted(own, self.held.weights[kept], self.held.logs[kept]), owners, len(present))
        return (sums.numbers / sums.weights[:, None]).reshape(-1, size, size), present

    def gathered(self, sources: np.ndarray | None, count: int) -> "States":
        """For density matrices: each of so many branches as the sum of those that have it as their source."""
        if sources is None:
            return self
        order = np.argsort(sources, kind="stable")
        held = _summed(Weighted(*(it[order] for it in self.held)), sources[order], count)
        return self._replace(held=held, branches=count)

    def log_chances(self, group: np.ndarray | None, groups: int) -> np.ndarray:
        """The logarithm of each group's probability. `group` is that of each branch, or None if it is its own."""
        with np.errstate(divide="ignore"):
            logs = np.log(self.held.weights) + self.held.logs
        if self.owners is not None:
            group = self.owners if group is None else group[self.owners]
        if group is None:
            return logs
        found = np.full(groups, -np.inf)
        np.logaddexp.at(found, group, logs)
        return found


def _summed(held: Weighted, owners: np.ndarray | None, count: int) -> Weighted:
    """Density matrices, added up by their owners."""
    if owners is None:
        return held
    found = Weighted(np.zeros((count, held.numbers.shape[1]), complex), np.zeros(count), np.full(count, -np.inf))
    if len(owners):
        starts = np.flatnonzero(np.diff(owners, prepend=-1))
        present = owners[starts]
        found.logs[present] = np.maximum.reduceat(held.logs, starts)
        shares = np.exp(held.logs - np.nan_to_num(found.logs, neginf=0.0)[owners])
        found.numbers[present] = np.add.reduceat(held.numbers * shares[:, None], starts)
        found.weights[present] = np.add.reduceat(held.weights * shares, starts)
    return found

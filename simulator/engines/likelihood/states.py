"""The quantum side of following records: an unnormalised state for each branch.

A pure state stays a vector. A small mixed one is a density matrix. A large mixed one is a list of vectors, its
*members*, until they would take more room than the matrix.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from simulator.engines.kernels.filter_kernels import Maps, Places, Weighted, on_densities, on_vectors
from simulator.engines.likelihood.branches import spread
from simulator.quantum.selection import NEGLIGIBLE
from simulator.quantum.systems import Particles

SMALL_DIMENSION, LARGEST_DENSITY = 16, 1024
MOST_NUMBERS = 2**25
# What rounding leaves of a density matrix that a map should have made 0, as a share of the map's squared norm.
ROUNDING = 4e-15
_NONE = np.zeros(0, np.uint32)


class TooLarge(Exception):
    """The states of these rows do not fit in the room that one pass may use."""


def maps_of(cases: Sequence[Sequence[np.ndarray]], shape: tuple[int, int]) -> Maps:
    """From each case's Kraus operators. A case without any gets the operator 0."""
    operators = np.array([it for own in cases for it in (own if len(own) else [np.zeros(shape)])], complex)
    starts = np.cumsum([0, *(max(1, len(own)) for own in cases)])
    return Maps(operators.reshape(-1, *shape), starts, np.full(len(cases), NEGLIGIBLE))


@lru_cache(maxsize=64)
def _places(shape: tuple[int, ...], axes: tuple[int, ...]) -> Places:
    strides = np.cumprod([1, *shape[::-1]])[-2::-1]

    def offsets(own: Sequence[int]) -> np.ndarray:
        found = np.zeros(1, np.uint64)
        for axis in own:
            found = np.add.outer(found, np.arange(shape[axis], dtype=np.uint64) * np.uint64(strides[axis])).ravel()
        return found

    return Places(offsets([axis for axis in range(len(shape)) if axis not in axes]), offsets(axes))


def _blank(count: int, size: int) -> Weighted:
    if count * size > MOST_NUMBERS:
        raise TooLarge
    return Weighted(np.empty((count, size), complex), np.empty(count), np.empty(count))


@dataclass(frozen=True, eq=False)
class States:
    """The states of `count` branches. `owners` gives each vector's branch in ascending order, if that is not its own.

    `peak` is the largest dimension that they will have. A `waiting` unitary has not been applied yet.
    """

    dimensions: Mapping[str, int]
    peak: int
    particles: Particles
    held: Weighted
    count: int
    is_mixed: bool = False
    owners: np.ndarray | None = None
    waiting: tuple[Particles, Maps] | None = None

    @classmethod
    def nothing(cls, dimensions: Mapping[str, int], peak: int) -> "States":
        return cls(dimensions, peak, (), Weighted(np.ones((1, 1), complex), np.ones(1), np.zeros(1)), 1)

    def size(self, particles: Particles | None = None) -> int:
        return math.prod(self.dimensions[name] for name in (self.particles if particles is None else particles))

    def _places(self, particles: Particles, targets: Particles) -> Places:
        return _places(tuple(self.dimensions[name] for name in particles), tuple(map(particles.index, targets)))

    def turned(self, targets: Particles, unitary: Maps) -> "States":
        """The unitary waits, since the next map can often take it along at no cost."""
        if self.waiting and self.waiting[0] == targets:
            return replace(self, waiting=(targets, unitary._replace(operators=unitary.operators @ self.waiting[1][0])))
        return replace(self.settled(), waiting=(targets, unitary))

    def settled(self) -> "States":
        if not self.waiting:
            return self
        targets, unitary = self.waiting
        return replace(self, waiting=None).acted(targets, targets, unitary, None, None, self.count)

    def acted(
        self, targets: Particles, staying: Particles, maps: Maps, sources: np.ndarray | None, cases: np.ndarray | None,
        count: int,
    ) -> "States":  # fmt: skip
        """New branch n is the map of `cases[n]` on `sources[n]`. The maps take `targets` to `staying`."""
        if self.waiting and self.waiting[0] == targets and len(maps.operators) < count + 8:
            maps = maps._replace(operators=maps.operators @ self.waiting[1].operators)
        elif self.waiting:
            return self.settled().acted(targets, staying, maps, sources, cases, count)
        is_simple = self.owners is None and len(maps.operators) == len(maps.floors)
        old = replace(self, waiting=None)
        old = old.mixed() if not is_simple and old._is_better_mixed else old
        owners = None
        if not (is_simple or old.is_mixed):
            branch, sources = old.members(sources)
            cases = np.zeros(len(branch), int) if cases is None else cases[branch]
            which, operator = spread(maps.starts[cases], np.diff(maps.starts)[cases])
            floors = np.repeat(maps.floors, np.diff(maps.starts))
            maps, owners = Maps(maps.operators, np.arange(len(floors) + 1), floors), branch[which]
            sources, cases = sources[which], operator
        particles = tuple(name for name in old.particles if name in staying or name not in targets)
        particles += tuple(name for name in staying if name not in particles)
        new = _blank(count if owners is None else len(owners), old.size(particles) ** (1 + old.is_mixed))
        if old.is_mixed and len(maps.floors):
            norms = np.add.reduceat((np.abs(maps.operators) ** 2).sum(axis=(1, 2)), maps.starts[:-1])
            maps = maps._replace(floors=np.maximum(maps.floors, ROUNDING * norms * (maps.floors > 0)))
        indices = (_NONE if it is None else it.astype(np.uint32, copy=False) for it in (sources, cases))
        read, write = self._places(old.particles, targets), self._places(particles, staying)
        (on_densities if old.is_mixed else on_vectors)(old.held, *indices, maps, read, write, new)
        return replace(old, particles=particles, held=new, count=count, owners=owners).without_zeros()

    def without_zeros(self) -> "States":
        if self.owners is None or (kept := self.held.weights > 0).all():
            return self
        return replace(self, held=Weighted(*(it[kept] for it in self.held)), owners=self.owners[kept])

    @property
    def _is_better_mixed(self) -> bool:
        is_crowded = len(self.held.logs) > self.count * self.size() and self.peak <= LARGEST_DENSITY
        return self.peak <= SMALL_DIMENSION or is_crowded

    def members(self, sources: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """For new branches that come from these old ones: each member's new branch, and its old place."""
        sources = np.arange(self.count) if sources is None else sources
        if self.owners is None:
            return np.arange(len(sources)), sources
        starts = self.owners.searchsorted(np.arange(self.count + 1))
        return spread(starts[sources], np.diff(starts)[sources])

    def mixed(self) -> "States":
        if self.is_mixed:
            return self
        numbers, weights, logs = self.held
        if len(logs) * self.size() ** 2 > 2 * MOST_NUMBERS or self.size() > LARGEST_DENSITY:
            raise TooLarge
        squares = (numbers[:, :, None] * numbers[:, None].conj()).reshape(len(logs), self.size() ** 2)
        held = Weighted(squares, weights, logs)
        return replace(self, held=_summed(held, self.owners, self.count), is_mixed=True, owners=None)

    def with_chances(self, logs: np.ndarray) -> "States":
        own = logs if self.owners is None else logs[self.owners]
        return replace(self, held=self.held._replace(logs=self.held.logs + own))

    def regrouped(self, sources: np.ndarray, starts: np.ndarray | None) -> "States":
        """New branch n is the sum of those from `sources[starts[n]]` up to the next one's start."""
        count = len(sources if starts is None else starts)
        old = self.mixed() if starts is not None and self._is_better_mixed else self
        branch, members = old.members(sources)
        if len(members) * old.held.numbers.shape[1] > MOST_NUMBERS:
            raise TooLarge
        held = Weighted(*(it[members] for it in old.held))
        owners = branch if starts is None else starts.searchsorted(branch, "right") - 1
        if starts is None and old.owners is None:
            return replace(old, held=held, count=count)
        if old.is_mixed:
            return replace(old, held=_summed(held, owners, count), count=count)
        return replace(old, held=held, count=count, owners=owners).without_zeros()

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
        return replace(self, held=held._replace(numbers=numbers), count=count, owners=owners).without_zeros()

    def _axes(self, targets: Particles) -> list[int]:
        first = list(map(self.particles.index, targets))
        rest = [axis for axis in range(len(self.particles)) if axis not in first]
        sides = (0, len(self.particles))[: 1 + self.is_mixed]
        return [side + axis for axes in (first, rest) for side in sides for axis in axes]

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

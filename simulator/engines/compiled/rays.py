"""Rays: the few states that many trials share, each trial with its own phase.

Rays are *listed* while all that the scenario can reach fit in a bounded table, which is built once. After that
they are *live*: those that the trials of one block hold, with one for each distinct history.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from simulator.engines.compiled import packing
from simulator.engines.compiled.buffers import floats
from simulator.engines.compiled.kernels import state_kernels
from simulator.engines.compiled.kernels.state_kernels import AMPLITUDE
from simulator.engines.compiled.packing import Dimensions, from_pool, new_pool, padded, to_pool
from simulator.experiment.kinds.gate import Evolver
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.source import Emitter
from simulator.experiment.kinds.watch import Watcher
from simulator.quantum.phase import stamp
from simulator.quantum.systems import Particles, System

T = TypeVar("T")
INDEX = np.uint32
NO_INDICES = np.zeros(0, INDEX)
NO_SUCCESSORS = np.zeros((0, 0))

MOST_LISTED_RAYS = 4096
MOST_LISTED_AMPLITUDES = 2**17
MOST_TABLE_BYTES = 2**26
MOST_PACKED_BYTES = 2**26
# States that agree to this in every amplitude are one ray. It is well below the nudge of ξ.
SAME_RAY = 2.0**-44


@dataclass(frozen=True, eq=False)
class Rays:
    """States not yet worked out: `parents` in `pool`, after the `chosen` operators of `meter`, then after `gates`."""

    particles: Particles
    pool: np.ndarray
    parents: np.ndarray
    listed: bool
    gates: tuple[Evolver, ...] = ()
    meter: Meter | None = None
    chosen: np.ndarray | None = None
    is_worked_out: bool = False

    def __len__(self) -> int:
        return len(self.parents)

    @classmethod
    def of(cls, particles: Particles, pool: np.ndarray, count: int, listed: bool) -> "Rays":
        return cls(particles, pool, np.arange(count, dtype=INDEX), listed, is_worked_out=True)

    def only(self, kept: np.ndarray) -> "Rays":
        chosen = None if self.chosen is None else self.chosen[kept]
        return replace(self, parents=self.parents[kept], chosen=chosen, listed=False, is_worked_out=False)

    def collapsed(self, meter: Meter, parents: np.ndarray, chosen: np.ndarray) -> "Rays":
        """The rays that follow, for rays that are worked out."""
        staying = tuple(name for name in self.particles if not (meter.absorb and name in meter.particles))
        return Rays(staying, self.pool, parents, False, (), meter, chosen)


class Survey(NamedTuple):
    """Rays before a measurement. With a table, `successors[outcome, ray]` indexes `following`.

    It holds floats, like the rest of the table, so that the kernels can treat all rows alike.
    """

    rays: Rays
    offsets: np.ndarray
    ends: np.ndarray
    first_outcomes: np.ndarray
    successors: np.ndarray = NO_SUCCESSORS
    following: Rays | None = None


class Atlas:
    """Works rays out, and remembers what it found for listed ones."""

    def __init__(self, dimensions: Dimensions) -> None:
        self.dimensions = dimensions
        self._tables: dict[Hashable, Any] = {}
        self._table_bytes = 0
        self._packed: dict[Hashable, Any] = {}
        self._packed_bytes = 0

    def dimension(self, particles: Particles) -> int:
        return math.prod(self.dimensions[name] for name in particles)

    def _remembered(self, key: Hashable, work_out: Callable[[], T], size: int = 0) -> T:
        if key not in self._tables:
            self._tables[key] = work_out()
            self._table_bytes += size + 1000
        return self._tables[key]

    def _can_list(self, key: Hashable, count: int, particles: Particles) -> bool:
        if key in self._tables:
            return True
        is_small = count <= MOST_LISTED_RAYS and count * self.dimension(particles) <= MOST_LISTED_AMPLITUDES
        return is_small and self._table_bytes < MOST_TABLE_BYTES

    def _bytes(self, count: int, particles: Particles) -> int:
        return 48 * (count + 8) * (self.dimension(particles) + 1)

    def pack(self, packer: Callable[..., T], *arguments: Hashable) -> T:
        packed: Any = self._packed.get((packer, arguments))
        if packed is None:
            packed = packer(*arguments, self.dimensions)
            if self._packed_bytes > MOST_PACKED_BYTES:
                self._packed, self._packed_bytes = {}, 0
            self._packed[packer, arguments] = packed
            self._packed_bytes += 1000 + sum(
                array.nbytes for array in (packed if isinstance(packed, tuple) else [packed])
            )
        return packed

    def born(self, source: Emitter) -> Rays:
        def work_out() -> Rays:
            systems = [System.of(source.particles, self.dimensions, state) for state in source.states]
            pool = to_pool(np.array([stamp(system.state, 0.0) for system in systems]))
            return Rays.of(systems[0].particles, pool, len(systems), listed=True)

        return self._remembered(source, work_out)

    def after_gate(self, rays: Rays, gate: Evolver) -> Rays:
        """The gate waits, to be fused with its neighbours and done when the states are next needed."""

        def work_out() -> Rays:
            too_many = len(rays.gates) >= min(256, 2**22 // rays.pool.shape[1])
            start = self.worked_out(rays) if too_many else rays
            return Rays(
                start.particles, start.pool, start.parents, can_list, (*start.gates, gate), start.meter, start.chosen
            )

        can_list = rays.listed and self._can_list((rays, gate), 1, ())
        return (
            self._remembered((rays, gate), work_out, self._bytes(len(rays), rays.particles) // 64)
            if can_list
            else work_out()
        )

    def worked_out(self, rays: Rays) -> Rays:
        return rays if rays.is_worked_out else self._advance(rays, None).rays

    def _advance(self, rays: Rays, meter: Meter | None) -> Survey:
        kraus, chosen = packing.NO_COLLAPSE, NO_INDICES
        if rays.meter and rays.chosen is not None:
            before = tuple(sorted({*rays.particles, *rays.meter.particles}))
            kraus, chosen = self.pack(packing.pack_collapse, before, rays.meter), padded(rays.chosen)
        gates = self.pack(packing.pack_gates, rays.particles, rays.gates)
        factors = self.pack(packing.pack_factors, rays.particles, meter) if meter else packing.NO_FACTORS
        parents = padded(rays.parents)
        pool = new_pool(len(parents), self.dimension(rays.particles))
        offsets, ends = floats(len(parents)), floats(meter.outcome_count if meter else 0, len(parents))
        scratch = np.empty((max(pool.shape[1], len(kraus.within) * (len(kraus.new_within) + 1))) * AMPLITUDE)
        # Plain tuples, which Numba recognises much faster than named ones.
        state_kernels.advance(
            rays.pool, parents, chosen, tuple(kraus), tuple(gates), tuple(factors), pool, offsets, ends, scratch
        )
        return Survey(Rays.of(rays.particles, pool, len(rays), rays.listed), offsets, ends, factors.first_outcomes)

    def states(self, rays: Rays) -> np.ndarray:
        return np.ascontiguousarray(from_pool(self.worked_out(rays).pool, len(rays)))

    def as_blocks(self, states: np.ndarray, particles: Particles, targets: Particles) -> np.ndarray:
        """As matrices whose rows run over `targets`: [state, row, column]."""
        if particles[: len(targets)] == targets:
            return states.reshape(len(states), self.dimension(targets), -1)
        return states.take(self.pack(packing.amplitudes_by_target, particles, targets), axis=1)

    def as_states(self, blocks: np.ndarray, particles: Particles, targets: Particles) -> np.ndarray:
        states = blocks.reshape(len(blocks), -1)
        if particles[: len(targets)] == targets:
            return states
        return states.take(np.argsort(self.pack(packing.amplitudes_by_target, particles, targets).ravel()), axis=1)

    def expectations(self, rays: Rays, watcher: Watcher) -> np.ndarray:
        pool = self.worked_out(rays).pool
        values = np.empty(len(pool) * pool.shape[-1])
        state_kernels.expect(pool, *self.pack(packing.pack_spectrum, rays.particles, watcher), values)
        return values

    def once_if_listed(self, rays: Rays, key: Hashable, work_out: Callable[[], T]) -> T:
        is_kept = rays.listed and self._can_list((rays, key), len(rays), rays.particles)
        return (
            self._remembered((rays, key), work_out, self._bytes(len(rays), rays.particles)) if is_kept else work_out()
        )

    def of_states(
        self, particles: Particles, states: np.ndarray, may_list: bool = False
    ) -> tuple[Rays, np.ndarray | None]:
        """If they are few enough to be listed, also where each went."""
        rays = Rays.of(particles, to_pool(states), len(states), listed=False)
        return self._listed(rays) if may_list and self._can_list(None, len(states), particles) else (rays, None)

    def has_table(self, rays: Rays, meter: Meter) -> bool:
        return rays.listed and self._can_list((rays, meter), len(rays) * meter.outcome_count, rays.particles)

    def survey(self, rays: Rays, meter: Meter) -> Survey:
        if not self.has_table(rays, meter):
            return self._advance(rays, meter)
        if (rays, meter) in self._tables:
            return self._tables[rays, meter]
        size = self._bytes(len(rays) * meter.first_codes[-1], rays.particles)
        return self._remembered((rays, meter), lambda: self._tabulate(rays, meter), size)

    def _tabulate(self, rays: Rays, meter: Meter) -> Survey:
        survey = self._advance(rays, meter)
        ends = survey.ends[:, : len(rays)]
        starts = np.roll(ends, 1, axis=0)
        starts[survey.first_outcomes[:-1]] = 0
        chosen, parents = (indices.astype(INDEX) for indices in np.nonzero(ends > starts))
        following, places = self._listed(self.worked_out(survey.rays.collapsed(meter, parents, chosen)))
        successors = np.zeros(survey.ends.shape)
        successors[chosen, parents] = places
        return survey._replace(successors=successors, following=following)

    def _listed(self, *worked_out: Rays) -> tuple[Rays, np.ndarray]:
        """The distinct states, and where each went. The same set is the same object, so that tables are reused."""
        particles = worked_out[0].particles
        states = np.concatenate([from_pool(rays.pool, len(rays)) for rays in worked_out])
        rounded = np.rint(np.ascontiguousarray(states).view(float) / SAME_RAY).astype(np.int64)
        keys, firsts, places = np.unique(rounded.view(f"V{rounded[0].nbytes}").ravel(), True, True)
        rays = self._remembered(
            (particles, keys.tobytes()),
            lambda: Rays.of(particles, to_pool(states[firsts]), len(firsts), listed=True),
            3 * keys.nbytes,
        )
        return rays, places.astype(INDEX)

    def listed_products(self, left: Rays, right: Rays) -> Rays | None:
        """Every product of a left and a right ray, the right counting fastest, if they can be listed."""
        key, count, particles = ("product", left, right), len(left) * len(right), left.particles + right.particles
        if not (left.listed and right.listed and self._can_list(key, count, particles)):
            return None

        def work_out() -> Rays:
            lefts, rights = np.divmod(np.arange(count, dtype=INDEX), len(right))
            return replace(self.products(left, lefts, right, rights), listed=True)

        return self._remembered(key, work_out, self._bytes(count, particles))

    def products(self, left: Rays, lefts: np.ndarray, right: Rays, rights: np.ndarray) -> Rays:
        particles = tuple(sorted(left.particles + right.particles))
        pool = new_pool(len(lefts), self.dimension(particles))
        pairing = self.pack(packing.pairing, left.particles, right.particles)
        left_pool, right_pool = self.worked_out(left).pool, self.worked_out(right).pool
        state_kernels.multiply(left_pool, padded(lefts), right_pool, padded(rights), pairing, pool)
        return Rays.of(particles, pool, len(lefts), listed=False)

    def listed_union(self, one: Rays, other: Rays) -> tuple[Rays, np.ndarray] | None:
        """Both sets as one, and where each ray went, if they can be listed."""
        key, count = ("union", one, other), len(one) + len(other)
        if not (one.listed and other.listed and self._can_list(key, count, one.particles)):
            return None
        size = self._bytes(count, one.particles)
        return self._remembered(key, lambda: self._listed(self.worked_out(one), self.worked_out(other)), size)

    def union(self, one: Rays, other: Rays) -> tuple[Rays, np.ndarray]:
        first, second = self.worked_out(one).pool, self.worked_out(other).pool
        parents = np.concatenate([np.arange(len(one)), len(first) * first.shape[-1] + np.arange(len(other))])
        rays = Rays(one.particles, np.concatenate([first, second]), parents.astype(INDEX), listed=False)
        return rays, np.arange(len(rays), dtype=INDEX)

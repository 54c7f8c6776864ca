"""Works out the states of rays, and keeps tables of what measurements and gates do to listed ones."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from simulator.engines.compiled.cost import WIDE, WIDER_THAN_DEVICES
from simulator.engines.compiled.layout import packing
from simulator.engines.compiled.layout.packing_cache import PackingCache, dimension_of
from simulator.engines.compiled.states.rays import INDEX, OutcomeTable, Pool, Rays
from simulator.engines.compiled.states.rows import Rows
from simulator.engines.compiled.states.tiles import Tiles
from simulator.engines.kernels.lanes import WIDTH
from simulator.engines.kernels.word_kernels import WORD
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.source import Emitter
from simulator.experiment.kinds.unitaries import FixedGate
from simulator.experiment.kinds.watch import Watcher
from simulator.experiment.plan import Plan
from simulator.quantum.phase import stamp
from simulator.quantum.systems import Particles, System

T = TypeVar("T")

MOST_WAITING_GATES = 256
MOST_LISTED_RAYS = 4096
MOST_LISTED_AMPLITUDES = 2**17
MOST_TABLE_BYTES = 2**26
MOST_LISTED_DIMENSION = 2**13
# States that agree to this in every amplitude are one ray. It is well below the nudge of ξ.
SAME_RAY = 2.0**-44


class RayTables:
    """The maker of rays for one plan, with the tables that it has built."""

    def __init__(self, plan: Plan) -> None:
        self.dimensions = plan.dimensions
        self.packings = PackingCache(plan.dimensions)
        acting = (it.particles for it in plan.apparatus.values() if it.is_fixed_unitary or it.name in plan.meters)
        self.wide = max(WIDE, WIDER_THAN_DEVICES * max(map(self.dimension, acting), default=1))
        self._remembered_values: dict[Hashable, Any] = {}
        self._table_bytes = 0

    def dimension(self, particles: Particles) -> int:
        return dimension_of(particles, self.dimensions)

    def _pool(self, particles: Particles, states: np.ndarray) -> Pool:
        is_wide = states.shape[1] >= self.wide
        return Rows.of(particles, states, self.dimensions) if is_wide else Tiles(packing.to_pool(states))

    def _rows(self, rays: Rays) -> Rows:
        pool = self.worked_out(rays).pool
        return pool if isinstance(pool, Rows) else Rows.of(rays.particles, pool.states(len(rays)), self.dimensions)

    def width(self, rays: Rays, touched: Particles) -> int:
        """At most how many amplitudes each state needs, once it is worked out and these particles are acted on."""
        pinned = rays.pool.pinned_after(rays.meter, self.packings)
        pinned = pinned and pinned.difference(touched, *(gate.particles for gate in rays.gates))
        return self.dimension(rays.particles) // self.dimension(tuple(pinned))

    def _remembered(self, key: Hashable, work_out: Callable[[], T], size: int = 0) -> T:
        if key not in self._remembered_values:
            self._remembered_values[key] = work_out()
            self._table_bytes += size + 1000
        return self._remembered_values[key]

    def _can_list(self, key: Hashable, count: int, particles: Particles) -> bool:
        if key in self._remembered_values:
            return True
        size = self.dimension(particles)
        is_small = (
            count <= MOST_LISTED_RAYS and size <= MOST_LISTED_DIMENSION and count * size <= MOST_LISTED_AMPLITUDES
        )
        return is_small and self._table_bytes < MOST_TABLE_BYTES

    def _bytes(self, count: int, particles: Particles) -> int:
        return 48 * (count + 8) * (self.dimension(particles) + 1)

    def born(self, source: Emitter) -> Rays:
        def work_out() -> Rays:
            systems = [System.of(source.particles, self.dimensions, state) for state in source.states]
            pool = self._pool(systems[0].particles, np.array([stamp(system.state, 0.0) for system in systems]))
            return Rays.of(systems[0].particles, pool, len(systems), listed=True)

        return self._remembered(source, work_out)

    def after_gate(self, rays: Rays, gate: FixedGate) -> Rays:
        """The gate waits, to be fused with its neighbours and done when the states are next needed."""

        def work_out() -> Rays:
            start = self.worked_out(rays) if len(rays.gates) >= MOST_WAITING_GATES else rays
            return Rays(
                start.particles, start.pool, start.parents, can_list, (*start.gates, gate), start.meter, start.chosen
            )

        can_list = rays.listed and self._can_list((rays, gate), 0, rays.particles)
        return (
            self._remembered((rays, gate), work_out, self._bytes(len(rays), rays.particles) // 64)
            if can_list
            else work_out()
        )

    def worked_out(self, rays: Rays) -> Rays:
        return rays if rays.is_worked_out else self._advance(rays, None).rays

    def _advance(self, rays: Rays, meter: Meter | None) -> OutcomeTable:
        return rays.pool.advanced(rays, meter, self.packings)

    def states(self, rays: Rays) -> np.ndarray:
        return self.worked_out(rays).pool.states(len(rays))

    def as_blocks(self, states: np.ndarray, particles: Particles, targets: Particles) -> np.ndarray:
        """As matrices whose rows run over `targets`: [state, row, column]."""
        if particles[: len(targets)] == targets:
            return states.reshape(len(states), self.dimension(targets), -1)
        return states.take(self.packings.pack(packing.amplitudes_by_target, particles, targets), axis=1)

    def as_states(self, blocks: np.ndarray, particles: Particles, targets: Particles) -> np.ndarray:
        states = blocks.reshape(len(blocks), -1)
        if particles[: len(targets)] == targets:
            return states
        return states.take(
            np.argsort(self.packings.pack(packing.amplitudes_by_target, particles, targets).ravel()), axis=1
        )

    def expectations(self, rays: Rays, watcher: Watcher) -> np.ndarray:
        return self.worked_out(rays).pool.expectations(rays.particles, watcher, self.packings)

    def once_if_listed(self, rays: Rays, key: Hashable, work_out: Callable[[], T]) -> T:
        is_kept = rays.listed and self._can_list((rays, key), len(rays), rays.particles)
        return (
            self._remembered((rays, key), work_out, self._bytes(len(rays), rays.particles)) if is_kept else work_out()
        )

    def of_states(
        self, particles: Particles, states: np.ndarray, may_list: bool = False
    ) -> tuple[Rays, np.ndarray | None]:
        """If they are few enough to be listed, also where each went."""
        if may_list and self._can_list(None, len(states), particles):
            return self._listed(particles, states)
        return Rays.of(particles, self._pool(particles, states), len(states), listed=False), None

    def has_table(self, rays: Rays, meter: Meter) -> bool:
        return rays.listed and self._can_list((rays, meter), len(rays) * meter.outcome_count, rays.particles)

    def outcome_table(self, rays: Rays, meter: Meter) -> OutcomeTable:
        if not self.has_table(rays, meter):
            return self._advance(rays, meter)
        if (rays, meter) in self._remembered_values:
            return self._remembered_values[rays, meter]
        size = self._bytes(len(rays) * meter.first_codes[-1], rays.particles)
        return self._remembered((rays, meter), lambda: self._tabulate(rays, meter), size)

    def _tabulate(self, rays: Rays, meter: Meter) -> OutcomeTable:
        table = self._advance(rays, meter)
        ends = table.ends[:, : len(rays)]
        starts = np.roll(ends, 1, axis=0)
        starts[np.array(meter.first_codes[:-1]) - 1] = 0
        chosen, parents = (indices.astype(INDEX) for indices in np.nonzero(ends > starts))
        collapsed, successors = table.rays.collapsed(meter, parents, chosen), np.zeros(table.ends.shape, INDEX)
        following, successors[chosen, parents] = self._listed(collapsed.particles, self.states(collapsed))
        table = table._replace(successors=successors, following=following)
        return table._replace(in_words=in_words(table, meter))

    def _listed(self, particles: Particles, states: np.ndarray) -> tuple[Rays, np.ndarray]:
        """The distinct states, and where each went. The same set is the same object, so that tables are reused."""
        rounded = np.rint(np.ascontiguousarray(states).view(float) / SAME_RAY).astype(np.int64)
        keys, firsts, places = np.unique(rounded.view(f"V{rounded[0].nbytes}").ravel(), True, True)
        rays = self._remembered(
            (particles, keys.tobytes()),
            lambda: Rays.of(particles, self._pool(particles, states[firsts]), len(firsts), listed=True),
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
        left, right = self.worked_out(left), self.worked_out(right)
        pool: Pool
        if isinstance(left.pool, Tiles) and isinstance(right.pool, Tiles) and self.dimension(particles) < self.wide:
            pairing = self.packings.pack(packing.pairing, left.particles, right.particles)
            pool = left.pool.times(lefts, right.pool, rights, pairing)
        else:
            pool = self._rows(left).times(lefts, self._rows(right), rights)
        return Rays.of(particles, pool, len(lefts), listed=False)

    def listed_union(self, one: Rays, other: Rays) -> tuple[Rays, np.ndarray] | None:
        """Both sets as one, and where each ray went, if they can be listed."""
        key, count = ("union", one, other), len(one) + len(other)
        if not (one.listed and other.listed and self._can_list(key, count, one.particles)):
            return None
        size = self._bytes(count, one.particles)
        return self._remembered(
            key, lambda: self._listed(one.particles, np.concatenate([self.states(one), self.states(other)])), size
        )

    def union(self, one: Rays, other: Rays) -> tuple[Rays, np.ndarray]:
        one, other = self.worked_out(one), self.worked_out(other)
        if isinstance(one.pool, Tiles) and isinstance(other.pool, Tiles):
            parents = np.concatenate([np.arange(len(one)), one.pool.capacity + np.arange(len(other))]).astype(INDEX)
            rays = Rays(one.particles, Tiles(np.concatenate([one.pool.numbers, other.pool.numbers])), parents, False)
        else:
            rays = Rays.of(one.particles, self._rows(one).joined(self._rows(other)), len(one) + len(other), False)
        return rays, np.arange(len(rays), dtype=INDEX)


def in_words(table: OutcomeTable, meter: Meter) -> np.ndarray | None:
    """The table in 32-bit words, if each setting has two outcomes and a row fits one vector."""
    count, settings = len(table.rays), len(meter.instruments)
    if count * settings > WIDTH or any(len(each.outcomes) != 2 for each in meter.instruments):
        return None
    offsets, ends = table.offsets[:count] * WORD % WORD, np.minimum(table.ends[::2, :count] * WORD, WORD - 1)
    codes, successors = np.array(meter.first_codes[:-1])[:, None], table.successors[:, :count]
    words = np.zeros((5, WIDTH), INDEX)
    for row, values in zip(words, (offsets, ends, codes, successors[::2], successors[1::2]), strict=True):
        row[: count * settings].reshape(settings, count)[:] = values
    return words

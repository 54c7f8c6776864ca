"""A pool of narrow states: eight side by side in each tile, as the kernels for states take them."""

from dataclasses import dataclass

import numpy as np

from simulator.engines.compiled.layout import packing
from simulator.engines.compiled.layout.buffers import floats
from simulator.engines.compiled.layout.packing import from_pool, new_pool, padded
from simulator.engines.compiled.layout.packing_cache import PackingCache, dimension_of
from simulator.engines.compiled.states.rays import NO_INDICES, OutcomeTable, Rays
from simulator.engines.kernels import state_kernels
from simulator.engines.kernels.lanes import WIDTH
from simulator.engines.kernels.state_kernels import AMPLITUDE
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.watch import Watcher
from simulator.quantum.systems import Particles


@dataclass(frozen=True, eq=False)
class Tiles:
    """Narrow states, as [tile, amplitude, real or imaginary, lane]."""

    numbers: np.ndarray

    @property
    def width(self) -> int:
        return self.numbers.shape[1]

    def pinned_after(self, meter: Meter | None, packings: PackingCache) -> frozenset[str]:
        return frozenset()

    @property
    def capacity(self) -> int:
        return len(self.numbers) * WIDTH

    def states(self, count: int) -> np.ndarray:
        return np.ascontiguousarray(from_pool(self.numbers, count))

    def advanced(self, rays: Rays, meter: Meter | None, packings: PackingCache) -> OutcomeTable:
        kraus, chosen = packing.NO_COLLAPSE, NO_INDICES
        if rays.meter and rays.chosen is not None:
            before = tuple(sorted({*rays.particles, *rays.meter.particles}))
            kraus, chosen = packings.pack(packing.pack_collapse, before, rays.meter), padded(rays.chosen)
        gates = packings.pack(packing.pack_gates, rays.particles, rays.gates)
        factors = packings.pack(packing.pack_factors, rays.particles, meter) if meter else packing.NO_FACTORS
        parents = padded(rays.parents)
        pool = new_pool(len(parents), dimension_of(rays.particles, packings.dimensions))
        offsets, ends = floats(len(parents)), floats(meter.outcome_count if meter else 0, len(parents))
        if len(chosen) or rays.gates:
            scratch = np.empty((max(pool.shape[1], len(kraus.within) * (len(kraus.new_within) + 1))) * AMPLITUDE)
            state_kernels.advance(
                self.numbers, parents, chosen, tuple(kraus), tuple(gates), tuple(factors), pool, offsets, ends, scratch
            )
        else:
            state_kernels.weigh(self.numbers, parents, tuple(factors), pool, offsets, ends)
        return OutcomeTable(Rays.of(rays.particles, Tiles(pool), len(rays), rays.listed), offsets, ends)

    def expectations(self, particles: Particles, watcher: Watcher, packings: PackingCache) -> np.ndarray:
        values = np.empty(self.capacity)
        state_kernels.expect(self.numbers, *packings.pack(packing.pack_spectrum, particles, watcher), values)
        return values

    def times(self, lefts: np.ndarray, other: "Tiles", rights: np.ndarray, pairing: np.ndarray) -> "Tiles":
        """Tensor products of pairs of states."""
        pool = new_pool(len(lefts), self.width * other.width)
        state_kernels.multiply(self.numbers, padded(lefts), other.numbers, padded(rights), pairing, pool)
        return Tiles(pool)

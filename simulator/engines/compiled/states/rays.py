"""Rays: the few states that many trials share, each trial with its own phase.

Rays are *listed* while all that the scenario can reach fit in a bounded table, which is built once. After that
they are *live*: those that the trials of one block hold, with one for each distinct history.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from simulator.engines.compiled.layout.packing_cache import PackingCache
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.unitaries import FixedGate
from simulator.experiment.kinds.watch import Watcher
from simulator.quantum.systems import Particles

INDEX = np.uint32
NO_INDICES = np.zeros(0, INDEX)
NO_SUCCESSORS = np.zeros((0, 0), INDEX)


class Pool(Protocol):
    """An array of states. It holds `width` amplitudes of each, which leaves out the particles that are pinned."""

    @property
    def width(self) -> int: ...

    def pinned_after(self, meter: Meter | None, packings: PackingCache) -> frozenset[str]: ...

    def states(self, count: int) -> np.ndarray: ...

    def advanced(self, rays: "Rays", meter: Meter | None, packings: PackingCache) -> "OutcomeTable":
        """Works out rays of this pool, and with a meter also their intervals."""

    def expectations(self, particles: Particles, watcher: Watcher, packings: PackingCache) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Rays:
    """States up to a phase: `parents` in `pool`, after the `chosen` operators of `meter`, then after `gates`."""

    particles: Particles
    pool: Pool
    parents: np.ndarray
    listed: bool
    gates: tuple[FixedGate, ...] = ()
    meter: Meter | None = None
    chosen: np.ndarray | None = None
    is_worked_out: bool = False

    def __len__(self) -> int:
        return len(self.parents)

    @classmethod
    def of(cls, particles: Particles, pool: Pool, count: int, listed: bool) -> "Rays":
        return cls(particles, pool, np.arange(count, dtype=INDEX), listed, is_worked_out=True)

    def only(self, kept: np.ndarray) -> "Rays":
        chosen = None if self.chosen is None else self.chosen[kept]
        return replace(self, parents=self.parents[kept], chosen=chosen, listed=False, is_worked_out=False)

    def collapsed(self, meter: Meter, parents: np.ndarray, chosen: np.ndarray) -> "Rays":
        """The rays that follow, for rays that are worked out."""
        staying = tuple(name for name in self.particles if not (meter.absorb and name in meter.particles))
        return Rays(staying, self.pool, parents, False, (), meter, chosen)


class OutcomeTable(NamedTuple):
    """What a measurement can do to some rays: `offsets` turn stamps into ξ, and `ends[outcome, ray]` end the intervals.

    For listed rays, `successors[outcome, ray]` indexes `following`, and `in_words` has it all again in 32 bits.
    """

    rays: Rays
    offsets: np.ndarray
    ends: np.ndarray
    successors: np.ndarray = NO_SUCCESSORS
    following: Rays | None = None
    in_words: np.ndarray | None = None

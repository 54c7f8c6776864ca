"""Pinned particles: those that are in a basis state, as after a measurement, and so need no room in the vector.

Leaving out amplitudes that are zero keeps the order of the others, so Θ is that of the whole vector.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from simulator.quantum.systems import Particles


class Layout(NamedTuple):
    """The particles of a wide state, and which of them are pinned."""

    particles: Particles
    pinned: frozenset[str]

    @property
    def free(self) -> Particles:
        return tuple(name for name in self.particles if name not in self.pinned)

    def places(self, names: Iterable[str]) -> list[int]:
        return list(map(self.particles.index, names))


def pinned_levels(occupied: np.ndarray, shape: Sequence[int]) -> dict[int, np.ndarray]:
    """The axes on which no row of `occupied[row, index over shape]` has several levels, with each row's level."""
    found = {}
    for axis, size in enumerate(shape):
        split = occupied.reshape(len(occupied), size, -1)
        levels, occupied = split.max(axis=2), split.max(axis=1)
        if levels.sum(axis=1).max() <= 1:
            found[axis] = levels.argmax(axis=1)
    return found


def at_levels(count: int, axes: int, levels: dict[int, np.ndarray]) -> tuple[np.ndarray | slice, ...]:
    """An index into [row, axis 0, axis 1, …] that takes each row at its own levels."""
    return (np.arange(count), *(levels.get(axis, slice(None)) for axis in range(axes)))

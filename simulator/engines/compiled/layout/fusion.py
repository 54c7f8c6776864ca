"""Neighbouring gates, multiplied into fewer."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simulator.engines.compiled.layout.packing_cache import Dimensions, dimension_of
from simulator.experiment.kinds.unitaries import FixedGate
from simulator.quantum.systems import Particles

LARGEST_FUSED_GATE = 4


class Fused(NamedTuple):
    """A product of gates."""

    targets: Particles
    matrix: np.ndarray


def fused(gates: Sequence[FixedGate], dimensions: Dimensions) -> list[Fused]:
    """Multiplies each gate with those just before it on its particles, while the product stays as cheap as they."""
    found: dict[int, Fused] = {}
    latest: dict[str, int] = {}
    for number, gate in enumerate(gates):
        own = Fused(gate.particles, gate.unitary)
        for earlier in dict.fromkeys(latest[name] for name in gate.particles if name in latest):
            other = found[earlier]
            union = own.targets + tuple(name for name in other.targets if name not in own.targets)
            is_small = dimension_of(union, dimensions) <= max(LARGEST_FUSED_GATE, len(own.matrix), len(other.matrix))
            if is_small and all(latest[name] == earlier for name in other.targets):
                own = Fused(union, _extended(own, union, dimensions) @ _extended(other, union, dimensions))
                del found[earlier]
        found[number] = own
        latest.update(dict.fromkeys(own.targets, number))
    return list(found.values())


def _extended(gate: Fused, particles: Particles, dimensions: Dimensions) -> np.ndarray:
    if gate.targets == particles:
        return gate.matrix
    amplitudes = by_target(tuple(dimensions[name] for name in particles), tuple(map(particles.index, gate.targets)))
    whole = np.zeros((amplitudes.size, amplitudes.size), complex)
    whole[amplitudes[:, None], amplitudes[None, :]] = gate.matrix[..., None]
    return whole


def by_target(shape: tuple[int, ...], axes: tuple[int, ...]) -> np.ndarray:
    """The index of each amplitude, as [index over these axes, index over the others]. It must not be changed."""
    return (_by_target_kept if math.prod(shape) <= 256 else _by_target)(shape, axes)


def _by_target(shape: tuple[int, ...], axes: tuple[int, ...]) -> np.ndarray:
    moved = np.moveaxis(np.arange(math.prod(shape)).reshape(shape), axes, range(len(axes)))
    return moved.reshape(math.prod(shape[axis] for axis in axes), -1)


_by_target_kept = lru_cache(maxsize=1024)(_by_target)

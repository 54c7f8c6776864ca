"""A system: particles that share one state vector, and so one phase."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce

import numpy as np

Particles = tuple[str, ...]


class System:
    """Particles with their state vector. Its factors are ordered by particle name, the first the most significant."""

    __slots__ = ("particles", "shape", "state")

    def __init__(self, particles: Particles, shape: tuple[int, ...], state: np.ndarray) -> None:
        self.particles = particles
        self.shape = shape
        self.state = state

    @classmethod
    def of(cls, particles: Particles, dimensions: Mapping[str, int], state: np.ndarray) -> "System":
        """The system of a state whose factors are in the order of `particles`."""
        ordered = tuple(sorted(particles))
        if ordered != particles:
            axes = [particles.index(name) for name in ordered]
            state = state.reshape([dimensions[name] for name in particles]).transpose(axes).ravel()
        return cls(ordered, tuple(dimensions[name] for name in ordered), state)

    @classmethod
    def merged(cls, systems: Sequence["System"], dimensions: Mapping[str, int]) -> "System":
        """The tensor product."""
        state = reduce(np.multiply.outer, (system.state for system in systems)).ravel()
        return cls.of(tuple(name for system in systems for name in system.particles), dimensions, state)

    def block(self, targets: Particles) -> np.ndarray:
        """The state as a matrix whose rows run over `targets`, in their order."""
        forward, _, _, rows = _arrangement(self.particles, self.shape, targets)
        return self.state.reshape(self.shape).transpose(forward).reshape(rows, -1)

    def with_block(self, targets: Particles, block: np.ndarray) -> "System":
        _, backward, shape, _ = _arrangement(self.particles, self.shape, targets)
        return System(self.particles, self.shape, block.reshape(shape).transpose(backward).ravel())

    def without(self, targets: Particles, block: np.ndarray) -> "System":
        """What is left when `targets` leave. The block must be a product, so that any row of it is the rest."""
        norms = np.linalg.norm(block, axis=1)
        row = norms.argmax()
        staying = [axis for axis, name in enumerate(self.particles) if name not in targets]
        names, shape = tuple(self.particles[axis] for axis in staying), tuple(self.shape[axis] for axis in staying)
        return System(names, shape, block[row] / norms[row])


@lru_cache(maxsize=4096)
def _arrangement(
    particles: Particles, shape: tuple[int, ...], targets: Particles
) -> tuple[list[int], list[int], list[int], int]:
    front = [particles.index(name) for name in targets]
    forward = front + [axis for axis in range(len(particles)) if axis not in front]
    backward = [forward.index(axis) for axis in range(len(particles))]
    return forward, backward, [shape[axis] for axis in forward], math.prod(shape[axis] for axis in front)

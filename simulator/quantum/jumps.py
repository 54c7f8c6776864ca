"""Quantum jumps: the phase decides when the next one comes.

Time is counted in halves of a cell. G is constant, so a ladder of exp(G·2ʲ·cell) finds a cell by bisection, with no
differential equation to solve, and also where G cannot be diagonalised.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simulator.quantum.validity import adjoint, without_offset


class Wait(NamedTuple):
    """The wait for a jump: the half cells that passed, the state then, not normalised, and whether a jump came."""

    halves: int
    block: np.ndarray
    jumps: bool


@dataclass(frozen=True, eq=False)
class Unravelling:
    """The quantum trajectories of a Hamiltonian and jump `operators`, over so many seconds."""

    hamiltonian: np.ndarray
    operators: np.ndarray
    seconds: float

    @cached_property
    def decay(self) -> np.ndarray:
        """Σ L†L."""
        return (adjoint(self.operators) @ self.operators).sum(axis=0)

    @cached_property
    def generator(self) -> np.ndarray:
        """G = −iH − ½·Σ L†L. An offset in H only turns the phase, which is stamped anew, so it is left out."""
        return -1j * without_offset(self.hamiltonian)[0] - self.decay / 2

    @cached_property
    def levels(self) -> int:
        """k = 16 + max(0, ⌈log₂(g·duration) − 10⁻⁹⌉), with g the greatest sum of |Gᵢⱼ| over a row."""
        reach = np.abs(-1j * self.hamiltonian - self.decay / 2).sum(axis=1).max() * self.seconds
        return 16 + (max(0, math.ceil(math.log2(reach) - 1e-9)) if reach else 0)

    @property
    def halves(self) -> int:
        """In the whole duration."""
        return 2 ** (self.levels + 1)

    @cached_property
    def ladder(self) -> np.ndarray:
        """Rung j evolves a state by 2ʲ half cells."""
        from scipy.linalg import expm

        return np.array(
            [expm(self.generator * (self.seconds * 2**rung / self.halves)) for rung in range(self.levels + 2)]
        )

    def evolved(self, block: np.ndarray, halves: int) -> np.ndarray:
        for rung in range(halves.bit_length()):
            block = self.ladder[rung] @ block if halves >> rung & 1 else block
        return block

    def wait(self, block: np.ndarray, xi: float, left: int) -> Wait:
        """To the middle of the cell in which ‖exp(Gs)·ψ‖² falls to 1 − ξ, or to the end of the half cells `left`."""
        ladder, waited = self.ladder, 0
        for rung in range(self.levels + 1, 0, -1):
            if waited + 2**rung <= left and norm(further := ladder[rung].dot(block)) > 1 - xi:
                block, waited = further, waited + 2**rung
        if waited == left:
            return Wait(left, block, False)
        block = ladder[0].dot(block)
        return Wait(waited + 1, block, waited + 1 < left or norm(block) <= 1 - xi)

    def rates(self, block: np.ndarray) -> np.ndarray:
        """‖Lψ‖² for each operator."""
        return (np.abs(self.operators @ block) ** 2).sum(axis=(1, 2))

    def liouvillian(self) -> np.ndarray:
        """The master equation, dρ/dt = Gρ + ρG† + Σ LρL†, on ρ as a vector of its rows."""
        one = np.eye(len(self.generator))
        jumps = sum(np.kron(operator, operator.conj()) for operator in self.operators)
        return np.kron(self.generator, one) + np.kron(one, self.generator.conj()) + jumps

    def expected_jumps(self) -> tuple[float, float]:
        """The least and the most that any state gives on average: the extremes of ∫ exp(𝓛†t)·Σ L†L dt."""
        from scipy.linalg import expm

        size = self.decay.size
        extended = np.zeros((size + 1, size + 1), complex)
        extended[:size, :size], extended[size, :size] = self.liouvillian(), self.decay.T.ravel()
        values = np.linalg.eigvalsh(expm(extended * self.seconds)[size, :size].reshape(self.decay.shape))
        return float(values[0]), float(values[-1])


def norm(block: np.ndarray) -> float:
    """‖ψ‖²."""
    return float(np.vdot(block, block).real)

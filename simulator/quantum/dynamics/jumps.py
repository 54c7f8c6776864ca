"""Quantum jumps: the phase decides when the next one comes. Time is counted in halves of a cell.

Where G is small and constant, a ladder of the matrices exp(G·2ʲ·cell) finds a cell by bisection, however stiff the
rates are. Otherwise a Taylor series steps the state along.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simulator.quantum.dynamics.lindblad import Lindblad
from simulator.quantum.dynamics.series import MOST_TURN, Series, norm
from simulator.quantum.matrices import as_dense, eigenvalue_range

LARGEST_LADDER = 1536
# In Python, where each product has its overhead, the ladder is the quicker up to so many levels.
SMALL_LADDER = 128
# The choice must not depend on the run, so a ladder's making is taken to be shared by this many trials.
USUAL_TRIALS = 500


class Wait(NamedTuple):
    """The wait for a jump: the half cells that passed, the state then, not normalised, and whether a jump came."""

    halves: int
    block: np.ndarray
    jumps: bool


def levels_of(rates: np.ndarray, seconds: float) -> np.ndarray:
    """k = 16 + max(0, ⌈log₂(g·duration) − 10⁻⁹⌉), for each fastest rate g. A duration has 2ᵏ cells."""
    return 16 + np.ceil(np.log2(np.clip(rates * seconds, 1, 1e300)) - 1e-9).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Unravelling(Lindblad):
    """The quantum trajectories of a Lindblad equation."""

    @cached_property
    def levels(self) -> int:
        return int(levels_of(np.array(self.fastest_rate), self.seconds))

    @property
    def halves(self) -> int:
        """In the whole duration."""
        return 2 ** (self.levels + 1)

    def time(self, halves: float) -> float:
        return halves * (self.seconds / self.halves)

    @cached_property
    def series(self) -> Series:
        return Series(self.generator, self.seconds)

    @cached_property
    def jump_range(self) -> tuple[float, float]:
        """Bounds on the mean number of jumps, from any state."""
        if not self.decay.terms:
            least, most = eigenvalue_range(self.decay.fixed)
            return max(0.0, least) * self.seconds, most * self.seconds
        return 0.0, 2 * self.series.turn

    @cached_property
    def work(self) -> tuple[float, float]:
        """For one trial by the ladder and by the series, in complex multiplications."""
        # States seldom stay in the levels that decay fastest.
        jumps = min(self.jump_range[1], 2 * self.series.turn) / 4
        by_series = (self.series.steps + jumps) * self.series.work_of_a_step
        if not self.is_constant or self.size > LARGEST_LADDER:
            return math.inf, by_series
        by_ladder = self.levels * self.size**2 * (jumps + 1 + 8 * self.size / USUAL_TRIALS)
        return by_ladder, by_series if self.series.turn <= MOST_TURN else math.inf

    @cached_property
    def has_ladder(self) -> bool:
        return self.is_constant and (self.size <= SMALL_LADDER or self.work[0] < self.work[1])

    @cached_property
    def ladder(self) -> np.ndarray:
        """Rung j evolves a state by 2ʲ half cells."""
        from scipy.linalg import expm

        generator = as_dense(self.generator.fixed)
        return np.array([expm(generator * (self.seconds * 2**rung / self.halves)) for rung in range(self.levels + 2)])

    def evolved(self, block: np.ndarray, start: int, stop: float) -> np.ndarray:
        """Without a jump, from one half cell to a later time."""
        if not self.has_ladder:
            return self.series.evolved(block, self.time(start), self.time(stop))
        halves = int(stop - start)
        for rung in range(halves.bit_length()):
            block = self.ladder[rung] @ block if halves >> rung & 1 else block
        term = block
        # G moves a state by less than 2⁻¹⁷ in a half cell, so three terms are enough for a part of one.
        for order in (1, 2, 3) if stop - start > halves else ():
            term = self.generator.fixed @ term * (self.time(stop - start - halves) / order)
            block = block + term
        return block

    def sampled(self, block: np.ndarray, start: int, stops: np.ndarray) -> Iterator[np.ndarray]:
        if self.has_ladder:
            return (self.evolved(block, start, stop) for stop in stops.tolist())
        return self.series.sampled(block, stops * self.time(1), self.time(start))

    def wait(self, block: np.ndarray, xi: float, start: int) -> Wait:
        """To the middle of the cell in which ‖ψ‖² falls to 1 − ξ, or to the end."""
        if self.has_ladder:
            return self._bisected(block, xi, self.halves - start)
        time, before, earlier = self.series.fall(block, self.time(start), 1 - xi)
        if time is None:
            return Wait(self.halves - start, earlier, False)
        cell = min(math.floor((time - self.time(start)) / self.time(2)), (self.halves - start - 1) // 2)
        if (middle := self.time(start + 2 * cell + 1)) < before:
            before, earlier = self.time(start), block
        return Wait(2 * cell + 1, self.series.evolved(earlier, before, middle), True)

    def _bisected(self, block: np.ndarray, xi: float, left: int) -> Wait:
        ladder, waited = self.ladder, 0
        for rung in range(self.levels + 1, 0, -1):
            if waited + 2**rung <= left and norm(further := ladder[rung].dot(block)) > 1 - xi:
                block, waited = further, waited + 2**rung
        if waited == left:
            return Wait(left, block, False)
        block = ladder[0].dot(block)
        return Wait(waited + 1, block, waited + 1 < left or norm(block) <= 1 - xi)

    def jumped(self, block: np.ndarray, at: int) -> list[np.ndarray]:
        """Lψ for each operator. They are those at the middle of the cell, or else at its start, or else at its end."""
        for halves in (at,) if self.is_constant else (at, at - 1, min(at + 1, self.halves)):
            found = [operator.at(self.time(halves)) @ block for operator in self.operators]
            if any(it.any() for it in found):
                break
        return found

    def expected_jumps(self) -> tuple[float, float]:
        """The least and the most that any state gives on average: the extremes of ∫ exp(𝓛†t)·Σ L†L dt."""
        from scipy.linalg import expm

        size = self.size**2
        extended = np.zeros((size + 1, size + 1), complex)
        extended[:size, :size], extended[size, :size] = self.liouvillian(as_dense).fixed, self.decay.fixed.T.ravel()
        values = np.linalg.eigvalsh(expm(extended * self.seconds)[size, :size].reshape(self.size, self.size))
        return float(values[0]), float(values[-1])

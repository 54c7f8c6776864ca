"""Homodyne currents: the duration is cut into slices, and in each the phase decides a reading x of every channel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simulator.quantum.dynamics.lindblad import Lindblad
from simulator.quantum.dynamics.series import Series
from simulator.quantum.dynamics.varying import Varying
from simulator.quantum.pointer import CELLS_IN_SIGMA, LEAST_XI
from simulator.quantum.validity import adjoint, without_offset

SLICES_IN_A_RADIAN = 32
# No reading lies further from 0, since the weight beyond is below 2⁻⁵³ for any state.
REACH = 10


def usual_slices(rates: np.ndarray | float, seconds: float) -> np.ndarray:
    """n = 2^max(1, ⌈log₂(32·(g + r)·duration) − 10⁻⁹⌉), for the rates g + r."""
    return 2.0 ** np.ceil(np.log2(np.maximum(SLICES_IN_A_RADIAN * seconds * rates, 2)) - 1e-9)


def sample_slices(shares: np.ndarray, slices: np.ndarray | int) -> np.ndarray:
    """After how many slices each of these shares of the duration is sampled."""
    return np.ceil(shares * slices * (1 - 1e-15)).astype(np.int64)


def _exponential(hermitian: np.ndarray, factor: complex | np.ndarray) -> np.ndarray:
    values, kets = np.linalg.eigh(hermitian)
    return (kets * np.exp(factor * values)[..., None, :]) @ adjoint(kets)


def kraus_parts(channel: np.ndarray, h: float) -> np.ndarray:
    """Aₖ·S^(−1/2), as [..., k, row, column]. The Kraus operator M(x) is their sum with 1, x and (x² − 1)/√2."""
    root = math.sqrt(h) * channel
    b = _exponential(adjoint(root) @ root, -0.25)
    parts = np.stack([b @ b, b @ root @ b, b @ root @ root @ b / math.sqrt(2)], axis=-3)
    weights, kets = np.linalg.eigh((adjoint(parts) @ parts).sum(axis=-3))
    return parts @ ((kets / np.sqrt(weights)[..., None, :]) @ adjoint(kets))[..., None, :, :]


def half_turns(hamiltonians: np.ndarray, h: np.ndarray) -> np.ndarray:
    """exp(−iH·h/2) for each. The offset of H is kept, since the phase that it turns decides the next reading."""
    offsets = hamiltonians[:, 0, 0].real
    rests = hamiltonians - offsets[:, None, None] * np.eye(hamiltonians.shape[1])
    return _exponential(rests, -0.5j * h[:, None]) * np.exp(-0.5j * h * offsets)[:, None, None]


def density_terms(overlaps: np.ndarray) -> tuple[float, float, float, float]:
    """c₁ to c₄ with ‖M(x)ψ‖² = 1 + Σ cₙ·Heₙ(x), from the real parts of the overlaps of the three parts on ψ."""
    (_, g01, g02), (_, g11, g12), (*_, g22) = (overlaps / overlaps.trace()).tolist()
    root = math.sqrt(2)
    return 2 * g01 + 2 * root * g12, root * g02 + g11 + 2 * g22, root * g12, g22 / 2


def current_reading(terms: Sequence[float], xi: float) -> float:
    """The middle of the cell that holds the x below which φ(x)·‖M(x)ψ‖² has the weight ξ."""
    xi = min(max(xi, LEAST_XI), 1 - LEAST_XI)
    # Each tail is summed from its own side, where it keeps its digits.
    side, tail = (-1, xi) if xi <= 0.5 else (1, 1 - xi)
    c1, c2, c3, c4 = terms
    low, high = -REACH * CELLS_IN_SIGMA, REACH * CELLS_IN_SIGMA
    while high - low > 1:
        x = (middle := (low + high) // 2) / CELLS_IN_SIGMA
        rest = (c1 + c2 * x + c3 * (x * x - 1) + c4 * x * (x * x - 3)) * math.exp(-x * x / 2) / math.sqrt(2 * math.pi)
        found = math.erfc(side * x / math.sqrt(2)) / 2 + side * rest
        low, high = (middle, high) if (found <= tail if side < 0 else found >= tail) else (low, middle)
    return (low + 0.5) / CELLS_IN_SIGMA


def mean_current(
    sums: np.ndarray, noise: np.ndarray, efficiency: float, slices: np.ndarray, seconds: float
) -> np.ndarray:
    """(√η·√h·Σx + √(1 − η)·√duration·noise)/duration."""
    return (np.sqrt(efficiency * seconds / slices) * sums + math.sqrt((1 - efficiency) * seconds) * noise) / seconds


@dataclass(frozen=True, eq=False)
class Diffusion(Lindblad):
    """A Lindblad equation whose operators are all read as currents. `given_slices` replaces the usual number."""

    given_slices: int | None = None

    @cached_property
    def decay_rate(self) -> float:
        """r, the greatest sum of moduli over a row of Σ L†L."""
        return self.greatest(self.decay)

    @cached_property
    def slices(self) -> int:
        return self.given_slices or int(usual_slices(self.fastest_rate + self.decay_rate, self.seconds))

    @property
    def h(self) -> float:
        return self.seconds / self.slices

    @cached_property
    def turns(self) -> np.ndarray:
        """The evolution under H in each half of each slice, or one matrix for all."""
        own = self.hamiltonian
        if not own.terms:
            return half_turns(own.fixed[None], np.array([self.h]))
        rest, offset = without_offset(own.fixed)
        series = Series(Varying(rest, own.terms, own.edges) * -1j, self.seconds)
        return series.matrices_between(np.arange(2 * self.slices + 1) * (self.h / 2)) * np.exp(-0.5j * offset * self.h)

    @cached_property
    def parts(self) -> np.ndarray:
        """As [slice, channel, part, row, column], with one entry for all slices if no channel changes."""
        middles = (np.arange(self.slices) + 0.5) * self.h
        channels = np.broadcast_arrays(*(it.at_each(middles) for it in self.operators))
        return kraus_parts(np.stack(channels, axis=1), self.h)

    def order(self, number: int) -> range:
        """Of the channels in a slice."""
        return range(len(self.operators))[:: -1 if number % 2 else 1]

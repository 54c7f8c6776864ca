"""A pointer as a detector with finitely many outcomes, on which polynomials have their exact means."""

import math
from collections.abc import Collection
from itertools import pairwise

import numpy as np

from simulator.engines.exact.budget import Budget
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.pointer import Pointer
from simulator.quantum.instruments import Instrument, Kraus
from simulator.quantum.pointer import REACH, pointer_amplitudes

# In σ. At this spacing the error of the trapezoid rule on a Gaussian is below 10⁻¹⁶.
SPACING, PANEL = 0.65, 3
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def on_a_grid(pointer: Pointer, cuts: Collection[float], budget: Budget) -> Meter:
    each = zip(pointer.instruments, pointer.eigenvalues, grid_of(pointer, cuts), strict=True)
    instruments = [_instrument(sharp, values, pointer.sigma, grid, budget) for sharp, values, grid in each]
    common = pointer.device, pointer.particles, pointer.duration, instruments
    return Meter(*common, has_settings=pointer.has_settings, electronics=pointer.electronics)


def grid_of(pointer: Pointer, cuts: Collection[float]) -> list[np.ndarray]:
    """For each setting, the readings and the weights of a rule that integrates over all readings."""
    sigma, grids = pointer.sigma, []
    for values in pointer.eigenvalues:
        groups = np.split(values, np.flatnonzero(np.diff(values) > 2 * (REACH + 1) * sigma) + 1)
        spans = [(group[0] - REACH * sigma, group[-1] + REACH * sigma) for group in groups]
        grids.append(np.hstack([panels(*span, sigma, cuts) if cuts else _even(*span, sigma) for span in spans]))
    return grids


def _instrument(sharp: Instrument, values: np.ndarray, sigma: float, grid: np.ndarray, budget: Budget) -> Instrument:
    x, weights = grid
    budget.spend(len(x), sharp.dimension**2, len(values))
    amplitudes = pointer_amplitudes(values, sigma, x) * np.sqrt(weights)[:, None]
    amplitudes /= np.linalg.norm(amplitudes, axis=0)
    projectors = np.array([sharp.operator(outcome) for outcome in range(len(values))])
    return Kraus([(each,) for each in x.tolist()], np.tensordot(amplitudes, projectors, 1))


def _even(low: float, high: float, sigma: float) -> np.ndarray:
    """Multiples of a power of two, whose sums are exact, so that branches with equal sums merge."""
    step = 2.0 ** math.floor(math.log2(SPACING * sigma))
    x = np.arange(math.floor(low / step), math.ceil(high / step) + 1) * step
    return np.array([x, np.full(len(x), step)])


def panels(low: float, high: float, sigma: float, cuts: Collection[float]) -> np.ndarray:
    ends = sorted(
        {
            *np.linspace(low, high, math.ceil((high - low) / (PANEL * sigma)) + 1),
            *(it for it in cuts if low < it < high),
        }
    )
    return np.hstack([[(a + b + (b - a) * _NODES) / 2, (b - a) * _WEIGHTS / 2] for a, b in pairwise(ends)])

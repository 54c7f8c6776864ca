"""An oscillator cut off at some dimension: its operators and states."""

import math

import numpy as np

from simulator.errors import warn

# A state that has lost more than this share to the cut gets a warning.
NOTICEABLE_LOSS = 0.1


def destroy(dimension: int) -> np.ndarray:
    """a, with a|n⟩ = √n·|n − 1⟩."""
    return np.diag(np.sqrt(np.arange(1, dimension)) + 0j, 1)


def displace(dimension: int, alpha: complex) -> np.ndarray:
    """exp(α·a† − α*·a)."""
    lowering = destroy(dimension)
    energies, kets = np.linalg.eigh(1j * (alpha * lowering.T - np.conj(alpha) * lowering))
    return (kets * np.exp(-1j * energies)) @ kets.conj().T


def coherent(dimension: int, alpha: complex) -> np.ndarray:
    """αⁿ/√n!, normalised. In logarithms, since both overflow long before their ratio does."""
    if not alpha:
        return np.eye(1, dimension, dtype=complex)[0]
    steps = math.log(abs(alpha)) - np.log(np.arange(1, dimension)) / 2
    logarithms = np.concatenate([[0.0], np.cumsum(steps)])
    _warn_of_cut(1 - np.exp(2 * logarithms - abs(alpha) * abs(alpha)).sum(), dimension)
    state = np.exp(logarithms - logarithms.max()) * (alpha / abs(alpha) + 0j) ** np.arange(dimension)
    return state / np.linalg.norm(state)


def thermal(dimension: int, mean: float) -> np.ndarray:
    """Weights (n̄/(1 + n̄))ⁿ, normalised."""
    ratio = mean / (1 + mean)
    _warn_of_cut(ratio**dimension, dimension)
    weights = ratio ** np.arange(dimension)
    return np.diag(weights / weights.sum() + 0j)


def _warn_of_cut(lost: float, dimension: int) -> None:
    if lost > NOTICEABLE_LOSS:
        warn(f"{dimension} levels leave out {lost:.0%} of this state, and the rest is normalised. Take more levels.")

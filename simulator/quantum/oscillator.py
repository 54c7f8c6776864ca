"""An oscillator cut off at some dimension: its operators and states."""

import math
from collections.abc import Sequence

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


def edge_of_cut(hamiltonian: np.ndarray, operators: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """1 for each basis state from which these would raise an oscillator past its top level, if it went on.

    An oscillator is a particle that they raise by amplitudes that grow as √n.
    """
    edge = np.zeros(shape)
    for axis, levels in enumerate(shape):
        for operator in (hamiltonian, *operators) if levels > 2 else ():
            blocks = np.moveaxis(operator.reshape(*shape, *shape), (axis, len(shape) + axis), (0, 1))
            raising = blocks[np.arange(1, levels), np.arange(levels - 1)].reshape(levels - 1, edge.size // levels, -1)
            sizes = np.linalg.norm(raising, axis=(1, 2)) / np.sqrt(np.arange(1, levels))
            if sizes[0] and np.allclose(sizes, sizes[0], rtol=1e-5, atol=0):
                top = np.moveaxis(edge, axis, 0)[-1, ...]
                np.maximum(top, raising[-1].any(axis=0).reshape(top.shape), out=top)
    return edge.ravel()

"""The model of the paper's section 3: two spins, and the correlation of their results."""

import numpy as np
from numpy.typing import ArrayLike

from simulator.quantum import standard
from simulator.quantum.phase import stamp
from simulator.quantum.spectra import eigenspaces
from simulator.quantum.validity import adjoint


def singlet() -> np.ndarray:
    """The state that spans the null space of S² = Sx² + Sy² + Sz², with Θ = 1."""
    spins = (pauli / 2 for pauli in (standard.X, standard.Y, standard.Z))
    totals = [np.kron(s, standard.IDENTITY) + np.kron(standard.IDENTITY, s) for s in spins]
    null_space = dict(eigenspaces(np.sum([total @ total for total in totals], axis=0)))[0.0]
    return stamp(null_space[:, 0], 0.0)


def spin_pair(theta1: float, theta2: float) -> tuple[np.ndarray, np.ndarray]:
    """A = U·sx¹·U† and B = U·sx²·U†, with U = exp(iθ₁sz) ⊗ exp(iθ₂sz) and angles in radians."""
    u = np.kron(standard.rotation(standard.Z, -theta1), standard.rotation(standard.Z, -theta2))
    sx = standard.X / 2
    return u @ np.kron(sx, standard.IDENTITY) @ adjoint(u), u @ np.kron(standard.IDENTITY, sx) @ adjoint(u)


def running_correlation(a: ArrayLike, b: ArrayLike) -> np.ndarray:
    """cᵢ = Σaⱼbⱼ / (√Σaⱼ² · √Σbⱼ²) over j ≤ i, leaving out pairs with a missing result. NaN until it is defined."""
    pairs = np.array([a, b], dtype=float)
    x, y = np.where(np.isnan(pairs).any(axis=0), 0.0, pairs)
    with np.errstate(invalid="ignore"):
        return np.cumsum(x * y) / (np.sqrt(np.cumsum(x * x)) * np.sqrt(np.cumsum(y * y)))

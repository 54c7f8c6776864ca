"""The hidden variable: τ, Θ, the stamp and ξ."""

import cmath
import math

import numpy as np

# Without this slack, rounding picks another component for ωψ than for ψ when moduli are tied.
TIE = 1e-9
# Keeps a reading that lies exactly on a boundary on the side where the half-open intervals put it.
NUDGE = 2.0**-40
BELOW_ONE = 1 - 2.0**-53


def tau(xi: float) -> complex:
    """τ(ξ) = exp(2πiξ), from [0, 1) onto the unit circle."""
    return cmath.exp(2j * math.pi * xi)


def theta(state: np.ndarray) -> complex:
    """Θ(ψ) = z/|z|, where z is the largest of the first components that hold more than half the norm."""
    weights = np.abs(state) ** 2
    head = weights[: np.add.accumulate(weights).searchsorted(0.5 + TIE, "right") + 1]
    z = state.item((head >= (1 - TIE) * head.item(head.argmax())).argmax())
    return z / abs(z)


def stamp(state: np.ndarray, reading: float) -> np.ndarray:
    """The multiple of ψ with Θ = τ(reading)."""
    return state * (tau(reading) / theta(state))


def xi_of(state: np.ndarray) -> float:
    """ξ = τ⁻¹(Θ(ψ)), in [0, 1)."""
    return min((cmath.phase(theta(state)) / (2 * math.pi) + NUDGE) % 1.0, BELOW_ONE)

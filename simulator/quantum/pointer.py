"""A pointer: a measurement whose result is a real number, spread by σ about each eigenvalue."""

import math
from collections.abc import Sequence

import numpy as np

CELLS_IN_SIGMA = 2**16
LEAST_XI = 2.0**-53
# In σ. A pointer lands further from every eigenvalue with a chance below 2⁻⁵³.
REACH = 9


def pointer_reading(values: Sequence[float], probabilities: Sequence[float], sigma: float, xi: float) -> float:
    """The middle of the cell that holds the x with Σ pₐ·Φ((x − a)/σ) = ξ."""
    width, xi = sigma / CELLS_IN_SIGMA, min(max(xi, LEAST_XI), 1 - LEAST_XI)
    # Each tail is summed from its own side, where it keeps its digits.
    side, tail = (-1, xi) if xi <= 0.5 else (1, 1 - xi)

    def is_before(cell: int) -> bool:
        distances = (side * (cell * width - value) / (sigma * math.sqrt(2)) for value in values)
        found = sum(p * math.erfc(distance) / 2 for p, distance in zip(probabilities, distances, strict=True))
        return found <= tail if side < 0 else found >= tail

    low, high = (
        math.floor(values[0] / width) - REACH * CELLS_IN_SIGMA,
        math.ceil(values[-1] / width) + REACH * CELLS_IN_SIGMA,
    )
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if is_before(middle) else (low, middle)
    return (low + 0.5) * width


def pointer_amplitudes(values: np.ndarray, sigma: float, x: np.ndarray | float) -> np.ndarray:
    """exp(−(x − a)²/4σ²), by which the Kraus operator scales each eigenspace."""
    return np.exp(-((np.subtract.outer(x, values) / (2 * sigma)) ** 2))


def normal_quantiles(readings: np.ndarray) -> np.ndarray:
    """Φ⁻¹(χ), with χ held between 2⁻⁵³ and 1 − 2⁻⁵³."""
    from scipy.special import ndtri

    return ndtri(np.clip(readings, LEAST_XI, 1 - LEAST_XI))

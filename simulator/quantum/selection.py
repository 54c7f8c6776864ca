"""From a number ξ to an outcome: ρ."""

from collections.abc import Sequence

import numpy as np

NEGLIGIBLE = 1e-20

Interval = tuple[int, float, float]


def intervals(probabilities: Sequence[float]) -> list[Interval]:
    """The partition of [0, 1): (outcome, yᵢ₋₁, yᵢ) with yᵢ = yᵢ₋₁ + p(xᵢ), for the outcomes that can occur."""
    partition = []
    start = 0.0
    for outcome, probability in enumerate(probabilities):
        if probability >= NEGLIGIBLE:
            partition.append((outcome, start, start + probability))
            start += probability
    outcome, start, _ = partition[-1]
    partition[-1] = (outcome, start, 1.0)
    return partition


def rho(probabilities: Sequence[float], xi: float) -> int:
    """ρ(ξ): the index of the outcome whose interval holds ξ."""
    for outcome, _, end in intervals(probabilities):
        if xi < end:
            return outcome
    raise ValueError(f"xi must lie in [0, 1), but is {xi}.")


def interval_ends(probabilities: np.ndarray) -> np.ndarray:
    """The yᵢ of `intervals` for many cases at once, as [outcome, case]. The last possible one becomes 2."""
    are_possible = probabilities >= NEGLIGIBLE
    has_later = np.cumsum(are_possible[::-1], axis=0)[::-1] > are_possible
    return np.ascontiguousarray(np.where(has_later, np.cumsum(probabilities * are_possible, axis=0), 2.0))

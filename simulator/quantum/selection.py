"""From a number ξ to an outcome: ρ."""

from collections.abc import Sequence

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

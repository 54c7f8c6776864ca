"""Checks that states and operators are physical, and repairs for those typed to a few digits."""

import numpy as np

from simulator.errors import ScenarioError, warn

ROUNDING = 1e-9
# Entries typed to four digits, such as 0.7071, stay within this.
TYPED = 5e-4


def adjoint(operator: np.ndarray) -> np.ndarray:
    return operator.conj().swapaxes(-1, -2)


def largest(array: np.ndarray) -> float:
    return float(np.abs(array).max())


def normalised(state: np.ndarray) -> np.ndarray:
    scale = largest(state)
    if scale < np.finfo(float).tiny:
        raise ScenarioError("the state is zero. At least one amplitude must differ from 0.")
    # Scaling first keeps the squares of very large or very small amplitudes in range.
    scaled = state / scale
    return scaled / np.linalg.norm(scaled)


def hermitian(operator: np.ndarray, advice: str) -> np.ndarray:
    half = operator / 2
    defect = 2 * largest(half - adjoint(half))
    _judge(defect / (largest(operator) or 1), f"not Hermitian: it differs from its adjoint by {defect:.3g}", advice)
    return half + adjoint(half)


def unitary(operator: np.ndarray) -> np.ndarray:
    advice = "A gate must keep the norm. For noise, use a channel; for a generator, use `hamiltonian`."
    return _isometry(operator, "not unitary: U†U", advice)


def complete(operators: np.ndarray) -> np.ndarray:
    advice = "The probabilities of all outcomes must add up to 1."
    column = operators.reshape(-1, operators.shape[-1])
    return _isometry(column, "not complete: the sum of K†K", advice).reshape(operators.shape)


def _isometry(matrix: np.ndarray, complaint: str, advice: str) -> np.ndarray:
    with np.errstate(all="ignore"):
        defect = largest(adjoint(matrix) @ matrix - np.eye(matrix.shape[1]))
    _judge(defect, f"{complaint} differs from the identity by {defect:.3g}", advice)
    if defect < 1e-14:
        return matrix
    # The polar factor is the nearest isometry. Even a tiny defect would grow along a deep chain.
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def _judge(defect: float, complaint: str, advice: str) -> None:
    if not defect <= TYPED:
        raise ScenarioError(f"{complaint}. {advice}")
    if defect > ROUNDING:
        warn(f"{complaint}. The nearest valid operator is used instead.")


def rank_one(operator: np.ndarray) -> np.ndarray:
    """The nearest operator of rank one, if this is one but for its typing, and else the operator itself."""
    left, strengths, right = np.linalg.svd(operator)
    if not ROUNDING * strengths[0] < strengths[1] <= TYPED * strengths[0]:
        return operator
    warn(
        f"not of rank one: its second singular value is {strengths[1]:.3g}. The nearest valid operator is used instead."
    )
    return strengths[0] * np.outer(left[:, 0], right[0])

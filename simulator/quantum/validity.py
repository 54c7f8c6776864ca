"""Checks that states and operators are physical, and repairs for those typed to a few digits."""

import math
from functools import lru_cache

import numpy as np

from simulator.errors import ScenarioError, warn
from simulator.quantum.matrices import identity_like, nonzeros

ROUNDING = 1e-9
# Entries typed to four digits, such as 0.7071, stay within this.
TYPED = 5e-4
DOUBLE = float(np.finfo(float).eps)
# An offset of this many times the rest of an operator is taken off before any arithmetic.
FAR = 1e3


def adjoint(operator: np.ndarray) -> np.ndarray:
    return operator.conj().T if operator.ndim == 2 else operator.conj().swapaxes(-1, -2)


def largest(array: np.ndarray) -> float:
    return float(abs(array).max())


def normalised(state: np.ndarray) -> np.ndarray:
    scale = largest(state)
    if scale < np.finfo(float).tiny:
        raise ScenarioError("the state is zero. At least one amplitude must differ from 0.")
    # Scaling first keeps the squares of very large or very small amplitudes in range.
    scaled = state / scale
    return scaled / np.linalg.norm(scaled)


def is_diagonal(operator: np.ndarray) -> bool:
    return nonzeros(operator) == np.count_nonzero(operator.diagonal())


def uncertainty(operator: np.ndarray, precision: float = 0.0) -> float:
    """How far rounding may have moved an eigenvalue, as a share of the largest. A diagonal needs no arithmetic."""
    if is_diagonal(operator):
        return max(4 * DOUBLE, 2 * precision)
    return max(32 * DOUBLE, 4 * precision) * math.sqrt(operator.shape[0])


def without_offset(operator: np.ndarray) -> tuple[np.ndarray, float]:
    """A − c·1 and c, where c so outweighs the rest that it would hide faults in it and cost it digits. Else A and 0."""
    offset = float(operator[0, 0].real)
    if np.abs(operator.diagonal() / 2 - offset / 2).max() > abs(offset) / FAR:
        return operator, 0.0
    rest = operator - offset * identity_like(operator)
    return (rest, offset) if FAR * largest(rest) < abs(offset) else (operator, 0.0)


def hermitian(operator: np.ndarray, advice: str, precision: float = 0.0) -> np.ndarray:
    half = operator / 2
    defect, size = 2 * largest(half - adjoint(half)), largest(operator) or 1
    share = defect / size
    if share > uncertainty(operator, precision):
        # Beside a large offset a fault may look like rounding. That much was never refused, but it is said.
        share = max(share, min(TYPED, defect / (largest(without_offset(operator)[0]) or 1)))
        _judge(share, f"not Hermitian: it differs from its adjoint by {defect:.3g}", advice)
    return half + adjoint(half)


@lru_cache(maxsize=256)
def _is_exactly_unitary(entries: bytes, size: int) -> bool:
    """Circuits repeat a few small gates very often."""
    matrix = np.frombuffer(entries, complex).reshape(size, size)
    if size == 2:
        (a, b), (c, d) = matrix.tolist()
        gram = (
            a * a.conjugate() + c * c.conjugate() - 1,
            b * b.conjugate() + d * d.conjugate() - 1,
            a * b.conjugate() + c * d.conjugate(),
        )
        return all(abs(it.real) + abs(it.imag) < 1e-14 for it in gram)
    with np.errstate(all="ignore"):
        return largest(adjoint(matrix) @ matrix - np.eye(size)) < 1e-14


def unitary(operator: np.ndarray, precision: float = 0.0) -> np.ndarray:
    if len(operator) <= 8 and _is_exactly_unitary(np.asarray(operator, complex).tobytes(), len(operator)):
        return operator
    advice = "A gate must keep the norm. For noise, use a channel; for a generator, use `hamiltonian`."
    return _isometry(operator, "not unitary: U†U", advice, precision)


def complete(operators: np.ndarray, precision: float = 0.0, summed: str = "K†K") -> np.ndarray:
    advice = "The probabilities of all outcomes must add up to 1."
    column = operators.reshape(-1, operators.shape[-1])
    return _isometry(column, f"not complete: the sum of {summed}", advice, precision).reshape(operators.shape)


def _isometry(matrix: np.ndarray, complaint: str, advice: str, precision: float) -> np.ndarray:
    with np.errstate(all="ignore"):
        defect = largest(adjoint(matrix) @ matrix - np.eye(matrix.shape[1]))
    if defect < 1e-14:
        return matrix
    if not defect <= 4 * precision * math.sqrt(len(matrix)):
        _judge(defect, f"{complaint} differs from the identity by {defect:.3g}", advice)
    # The polar factor is the nearest isometry. Even a tiny defect would grow along a deep chain.
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def _judge(defect: float, complaint: str, advice: str) -> None:
    if not defect <= TYPED:
        raise ScenarioError(f"{complaint}. {advice}")
    if defect > ROUNDING:
        warn(f"{complaint}. The nearest valid operator is used instead.")


def rank_one(operator: np.ndarray, precision: float = 0.0) -> np.ndarray:
    """The nearest operator of rank one, if this is one but for its typing, and else the operator itself."""
    left, strengths, right = np.linalg.svd(operator)
    if not ROUNDING * strengths[0] < strengths[1] <= TYPED * strengths[0]:
        return operator
    if strengths[1] > uncertainty(operator, precision) * strengths[0]:
        second = f"its second singular value is {strengths[1]:.3g}"
        warn(f"not of rank one: {second}. The nearest valid operator is used instead.")
    return strengths[0] * np.outer(left[:, 0], right[0])


def square_root(operator: np.ndarray, precision: float = 0.0) -> np.ndarray | None:
    """√E of a positive operator, or None if it is not one. What rounding left of a zero eigenvalue is not magnified."""
    doubt = uncertainty(operator, precision) * largest(operator)
    if largest(operator - adjoint(operator)) > doubt:
        return None
    values, kets = np.linalg.eigh(operator)
    if values[0] < -doubt * len(operator):
        return None
    return (kets * np.sqrt(np.where(values > (0 if is_diagonal(operator) else doubt), values, 0.0))) @ adjoint(kets)


def root_of_effect(effect: np.ndarray, precision: float = 0.0) -> np.ndarray:
    effect = hermitian(effect, "An effect must equal its adjoint. For a Kraus operator, use `kraus`.", precision)
    if (root := square_root(effect, precision)) is not None:
        return root
    values, kets = np.linalg.eigh(effect)
    _judge(
        -values[0],
        f"not positive: it has the eigenvalue {values[0]:.3g}",
        "An effect gives probabilities, from 0 to 1.",
    )
    return (kets * np.sqrt(np.where(values > -values[0], values, 0.0))) @ adjoint(kets)


def is_repair(warning: str) -> bool:
    """Whether a warning says that something slightly unphysical was replaced."""
    return warning.endswith(("is used instead.", "It is taken as 0.", "It is scaled to add up to 1."))

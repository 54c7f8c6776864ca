"""The operations of formulas, alike on one trial and on arrays of trials.

NaN means that a result is missing, and infinity that arithmetic is undefined, as 0/0 is. Each spreads to everything
that needs it, and where they meet, the result is missing.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np

from simulator.language.functions import NUMBER_FUNCTIONS

Numbers = float | np.ndarray

EQUALITY = 1e-9
# A detector's values are rounded to 12 digits, and so may be off by this share.
RECORDED = 1e-11
UNDEFINED = np.inf
# Double precision holds every whole number below this.
LARGEST_WHOLE = 2.0**53


def equal(a: Numbers, b: Numbers, size: Numbers = 0.0) -> np.ndarray:
    """|a − b| ≤ 10⁻⁹·max(|a|, |b|, size), where `size` is the largest term that was added to make either side."""
    tolerance = EQUALITY * np.fmax(size, np.maximum(np.abs(a), np.abs(b)))
    return (a == b) | ((np.abs(a - b) <= tolerance) & (tolerance < np.inf))


def rounding_size(result: complex, operands: Sequence[complex]) -> float:
    """A size just above the result, if that may be whole only because its fraction was rounded away. Else 0."""
    is_suspect = 1 / RECORDED <= abs(result) < np.inf and any(abs(it) % 1 for it in operands)
    return abs(result) * (1 + 1e-12) if is_suspect else 0.0


# Each takes the two sides and their `size`.
COMPARISONS: dict[str, Callable[..., np.ndarray]] = {
    "==": equal,
    "!=": lambda a, b, size: ~equal(a, b, size),
    "<": lambda a, b, size: (a < b) & ~equal(a, b, size),
    ">": lambda a, b, size: (a > b) & ~equal(a, b, size),
    "<=": lambda a, b, size: (a < b) | equal(a, b, size),
    ">=": lambda a, b, size: (a > b) | equal(a, b, size),
}
# Without a size, the sides are known to be whole numbers, which need no tolerance.
_PLAIN_COMPARISONS: dict[str, Callable[..., np.ndarray]] = {
    "==": np.equal, "!=": np.not_equal, "<": np.less, ">": np.greater, "<=": np.less_equal, ">=": np.greater_equal,
}  # fmt: skip


def _near_whole(x: Numbers, tolerance: Numbers) -> np.ndarray:
    """The nearest whole number if it is that near, and else x."""
    nearest = np.rint(x)
    return np.where(np.abs(x - nearest) <= np.fmin(tolerance, 1e-3), nearest, x)


def _near_unit(x: Numbers, tolerance: Numbers) -> np.ndarray:
    """±1 if x is that little beyond, or a few last bits short of it. Any more would hide small angles from acos."""
    excess = np.abs(x) - 1
    return np.where((excess >= -4e-15) & (excess <= tolerance), np.sign(x), x)


# These take a value and a tolerance, and remove rounding that the next operation would magnify.
SNAPS: dict[str, Callable[..., np.ndarray]] = {"near whole": _near_whole, "near unit": _near_unit}
OPERATIONS: dict[str, Callable[..., np.ndarray]] = {
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "negative": np.negative,
    "%": np.mod,
    "min": np.minimum,
    "max": np.maximum,
    "not": np.logical_not,
    **{name: function.of_arrays for name, function in NUMBER_FUNCTIONS.items()},
}
# These take any number of operands, in any order.
ASSOCIATIVE = ("+", "*", "and", "or", "min", "max", "largest")


def _logical(deciding: bool, a: Numbers, b: Numbers) -> np.ndarray:
    """`or` is decided by a true side and `and` by a false one, and the other side may then be undefined."""
    both = np.add(a, b)
    is_decided = (a == deciding) | (b == deciding)
    return np.where(is_decided & ~np.isnan(both), deciding, np.where(np.isfinite(both), not deciding, both))


def _only(condition: Numbers, value: Numbers) -> np.ndarray:
    """The value where the condition holds, and else missing."""
    return np.where(condition > 0, np.where(np.isinf(condition), UNDEFINED, value), np.nan)


def _either(found: Numbers, other: Numbers) -> np.ndarray:
    return np.where(np.isnan(found), other, found)


# These say for themselves what becomes of missing and undefined operands.
_SELECTING: dict[str, Callable[..., Numbers]] = {
    "+": np.add,
    "largest": np.fmax,
    "and": partial(_logical, False),
    "or": partial(_logical, True),
    "clicked": lambda result: 1.0 - np.isnan(result),
    "defined": lambda value: np.where(np.isinf(value), np.nan, value),
    "only": _only,
    # Whether a loop goes on: it did so far, and its condition does not hold, or is missing.
    "unless": lambda going, condition: np.where(condition > 0, 0.0, going),
    "either": _either,
    **SNAPS,
}


def operate(operation: str, operands: Sequence[Numbers]) -> Numbers:
    """Call this with NumPy's floating-point warnings off."""
    if operation in COMPARISONS:
        return _where_known(_compared(operation, *operands), operands[:2])
    if len(operands) > 2:
        return reduce(lambda a, b: operate(operation, (a, b)), operands)
    if len(operands) == 1 and operation in (*ASSOCIATIVE, "either"):
        return operands[0]
    if operation in _SELECTING:
        return _SELECTING[operation](*operands)
    result = OPERATIONS[operation](*operands)
    return _where_known(np.where(np.isfinite(result), result, UNDEFINED), operands)


def _compared(sign: str, a: Numbers, b: Numbers, size: Numbers | None = None, of_wholes: Numbers = 0.0) -> np.ndarray:
    """Sides that were made `of_wholes` alone are compared exactly wherever they come out whole."""
    if size is None:
        return _PLAIN_COMPARISONS[sign](a, b)
    holds = COMPARISONS[sign](a, b, size)
    if not np.any(of_wholes):
        return holds
    fits = np.fmax(size, np.maximum(np.abs(a), np.abs(b))) < LARGEST_WHOLE
    return np.where(fits & (np.rint(a) == a) & (np.rint(b) == b), _PLAIN_COMPARISONS[sign](a, b), holds)


def _where_known(result: np.ndarray, operands: Sequence[Numbers]) -> np.ndarray:
    # The greater modulus is missing if either operand is, and else undefined if either is.
    unknown = np.maximum(np.abs(operands[0]), np.abs(operands[1])) if len(operands) > 1 else np.abs(operands[0])
    return np.where(unknown < UNDEFINED, result, unknown)

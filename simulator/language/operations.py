"""The operations of formulas, alike on one trial and on arrays of trials.

NaN means that a result is missing, and spreads to everything that reads it. Arithmetic that fails, such as 0/0,
gives infinity instead, so that the two are never confused.
"""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

Numbers = float | np.ndarray

EQUALITY = 1e-9


def equal(a: Numbers, b: Numbers, size: Numbers = 0.0) -> np.ndarray:
    """|a − b| ≤ 10⁻⁹·max(|a|, |b|, size), where `size` is the largest term that was added to make either side."""
    tolerance = EQUALITY * np.fmax(size, np.maximum(np.abs(a), np.abs(b)))
    return (a == b) | ((np.abs(a - b) <= tolerance) & (tolerance < np.inf))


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
OPERATIONS: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "negative": np.negative,
    "%": np.mod,
    "whole": np.rint,
    "min": np.minimum,
    "max": np.maximum,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sqrt", "exp", "log", "abs", "floor")},
    **{name: getattr(np, name) for name in ("sinh", "cosh", "tanh")},
}
# These take any number of operands, in any order.
ASSOCIATIVE = ("+", "*", "and", "or", "min", "max", "largest")


def operate(operation: str, operands: Sequence[Numbers]) -> Numbers:
    """Call this with NumPy's floating-point warnings off."""
    first = operands[0]
    if operation == "+":
        return reduce(np.add, operands)
    if operation == "largest":
        return reduce(np.fmax, operands)
    if operation == "clicked":
        return 1.0 - np.isnan(first)
    if operation == "only":
        # The second operand where the first holds, and else missing.
        return np.where(first > 0, operands[1], np.nan)
    if operation == "unless":
        # Whether a loop goes on: it did so far, and its condition does not hold, or is missing.
        return np.where(operands[1] > 0, 0.0, first)
    if operation == "either":
        return reduce(lambda found, other: np.where(np.isnan(found), other, found), operands)
    if operation in COMPARISONS:
        holds = (COMPARISONS if len(operands) == 3 else _PLAIN_COMPARISONS)[operation](*operands)
        return np.where(np.isnan(first) | np.isnan(operands[1]), np.nan, holds)
    if len(operands) > 2:
        return reduce(lambda a, b: operate(operation, (a, b)), operands)
    result = np.asarray(OPERATIONS[operation](*operands), dtype=float)
    missing = np.isnan(first) | np.isnan(operands[-1])
    return np.where(missing, np.nan, np.where(np.isfinite(result), result, np.inf))

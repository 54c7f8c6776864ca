"""Formulas over results, evaluated alike on one trial or on arrays of trials.

NaN means that a result is missing, and spreads to everything that reads it. Arithmetic that fails, such as 0/0,
gives infinity instead, so that the two are never confused.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

EQUALITY = 1e-9


class Read(NamedTuple):
    """One result: a column of the records."""

    device: str
    visit: int
    field: int


@dataclass(frozen=True, slots=True)
class Apply:
    operation: str
    operands: tuple[Any, ...]


Formula = float | Read | Apply


def equal(a: Any, b: Any) -> Any:
    return (a == b) | (np.abs(a - b) < EQUALITY * np.maximum(np.abs(a), np.abs(b)))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "negative": np.negative,
    "==": equal,
    "!=": lambda a, b: ~equal(a, b),
    "<": lambda a, b: (a < b) & ~equal(a, b),
    ">": lambda a, b: (a > b) & ~equal(a, b),
    "<=": lambda a, b: (a < b) | equal(a, b),
    ">=": lambda a, b: (a > b) | equal(a, b),
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sqrt", "exp", "log", "abs")},
}
# These take any number of operands, in any order.
ASSOCIATIVE = ("+", "*", "and", "or")


def operate(operation: str, operands: Sequence[Any]) -> Any:
    if operation == "clicked":
        return 1.0 - np.isnan(operands[0])
    if operation == "either":
        return reduce(lambda first, other: np.where(np.isnan(first), other, first), operands)
    if operation == "+":
        return reduce(np.add, operands)
    if len(operands) > 2:
        return reduce(lambda a, b: operate(operation, (a, b)), operands)
    result = np.asarray(OPERATIONS[operation](*operands), dtype=float)
    missing = np.isnan(operands[0]) | np.isnan(operands[-1])
    return np.where(missing, np.nan, np.where(np.isfinite(result), result, np.inf))


def evaluate(formula: Formula, read: Callable[[Read], Any]) -> Any:
    with np.errstate(all="ignore"):
        return _evaluate(formula, read)


def _evaluate(formula: Formula, read: Callable[[Read], Any]) -> Any:
    if isinstance(formula, Read):
        return read(formula)
    if not isinstance(formula, Apply):
        return formula
    if formula.operation in ASSOCIATIVE:
        # One operand at a time, since a sum over a long chain would otherwise hold every column at once.
        operands = (_evaluate(operand, read) for operand in formula.operands)
        return reduce(lambda a, b: operate(formula.operation, (a, b)), operands)
    return operate(formula.operation, [_evaluate(operand, read) for operand in formula.operands])


def reads(*formulas: Formula | None) -> Iterator[Read]:
    for formula in formulas:
        if isinstance(formula, Read):
            yield formula
        elif isinstance(formula, Apply):
            yield from reads(*formula.operands)


def substitute(formula: Formula, replace: Callable[[Read], Formula]) -> Formula:
    if isinstance(formula, Apply):
        return Apply(formula.operation, tuple(substitute(operand, replace) for operand in formula.operands))
    return replace(formula) if isinstance(formula, Read) else formula


def apply(operation: str, *operands: Any) -> Formula:
    """The formula for an operation, worked out at once if it reads nothing."""
    formula = Apply(operation, operands)
    if not all(isinstance(operand, float) for operand in operands):
        return formula
    return float(evaluate(formula, lambda _: np.nan))

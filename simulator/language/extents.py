"""What values a formula can take, found without any trial."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from simulator.language.operations import COMPARISONS, OPERATIONS

# Below this, the tolerance of comparisons cannot make two whole numbers equal.
SMALL_WHOLE = 1e8
_RISING = ("exp", "atan", "sqrt", "log", "asin", "sinh", "tanh", "floor", "whole")


class Extent(NamedTuple):
    """Bounds, which need not be reached. `whole` says that the value and all that made it are small whole numbers."""

    low: float
    high: float
    whole: bool = False

    @classmethod
    def of(cls, values: Sequence[float]) -> "Extent":
        if not len(values) or not all(map(math.isfinite, values)):
            return ANYTHING
        return cls(min(values), max(values), all(abs(value) < SMALL_WHOLE and value % 1 == 0 for value in values))

    @property
    def reach(self) -> float:
        return max(-self.low, self.high)


ANYTHING = Extent(-math.inf, math.inf)
TRUTH = Extent(0.0, 1.0, True)


def extent_after(operation: str, operands: Sequence[Extent]) -> Extent:
    if operation in COMPARISONS or operation in ("and", "or", "not", "clicked", "unless"):
        return TRUTH
    if operation in ("only", "defined"):
        return operands[-1]
    if operation in ("sin", "cos"):
        return Extent(-1.0, 1.0)
    low, high = _bounds(operation, operands)
    if not low <= high:
        return ANYTHING
    if operation == "whole":
        return Extent(low, high, max(-low, high) < SMALL_WHOLE)
    keeps_whole = operation in ("+", "*", "negative", "abs", "either", "min", "max", "largest", "%", "floor")
    return Extent(low, high, keeps_whole and all(it.whole for it in operands) and max(-low, high) < SMALL_WHOLE)


def _bounds(operation: str, operands: Sequence[Extent]) -> tuple[float, float]:
    first, last = operands[0], operands[-1]
    if operation == "+":
        return sum(it.low for it in operands), sum(it.high for it in operands)
    if operation in ("either", "min", "max", "largest"):
        return min(it.low for it in operands), max(it.high for it in operands)
    if operation == "negative":
        return -first.high, -first.low
    if operation == "%":
        return min(0.0, last.low), max(0.0, last.high)
    if operation == "abs":
        return max(0.0, first.low, -first.high), first.reach
    if operation == "*":
        return reduce(_product, operands)[:2]
    if operation == "/" and (last.low > 0 or last.high < 0):
        return _product(first, Extent(1 / last.high, 1 / last.low))[:2]
    with np.errstate(all="ignore"):
        if operation in _RISING:
            return float(OPERATIONS[operation](first.low)), float(OPERATIONS[operation](first.high))
        if operation == "**" and (first.low > 0 or last.low == last.high > 0):
            bases = [first.low, first.high, *([0.0] if first.low < 0 < first.high else [])]
            powers = np.power.outer(bases, [last.low, last.high])
            return float(powers.min()), float(powers.max())
    return ANYTHING[:2]


def _product(a: Extent, b: Extent) -> Extent:
    corners = [x * y if x and y else 0.0 for x in (a.low, a.high) for y in (b.low, b.high)]
    return Extent(min(corners), max(corners))

"""What values a formula can take, found without any trial."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from simulator.language.operations import COMPARISONS, LARGEST_WHOLE, OPERATIONS, SNAPS

_RISING = ("exp", "atan", "sqrt", "log", "asin", "sinh", "tanh", "floor", "whole")
_KEEPING_WHOLE = ("+", "*", "negative", "abs", "either", "min", "max", "largest", "%")


class Extent(NamedTuple):
    """Bounds on a formula's value, which need not be reached.

    `whole` says that the value is a whole number below 2⁵³, and was worked out without rounding. `grain` is positive
    if it was made from whole numbers alone, perhaps by division or beyond 2⁵³, and is about its smallest step.
    """

    low: float
    high: float
    whole: bool = False
    grain: float = 0.0

    @classmethod
    def of(cls, values: Sequence[float]) -> "Extent":
        if not len(values) or not all(map(math.isfinite, values)):
            return ANYTHING
        is_whole = all(value % 1 == 0 for value in values)
        # A division by 2, 4, 8, … arrives as a factor.
        has_grain = is_whole or (len(values) == 1 and is_power_of_two(values[0]))
        grain = min((abs(value) for value in values if value), default=math.inf) if has_grain else 0.0
        return cls(min(values), max(values), is_whole and max(map(abs, values)) < LARGEST_WHOLE, grain)

    @classmethod
    def counting(cls, most: float) -> "Extent":
        """Of the whole numbers from 0 to `most`."""
        return cls(0.0, most, True, 1.0)

    @property
    def reach(self) -> float:
        return max(-self.low, self.high)

    @property
    def rounded(self) -> "Extent":
        """The same bounds, for a value that is whole at most by accident."""
        return Extent(self.low, self.high)


ANYTHING = Extent(-math.inf, math.inf)
TRUTH = Extent.counting(1.0)


def is_power_of_two(number: float) -> bool:
    return abs(math.frexp(number)[0]) == 0.5


def extent_after(operation: str, operands: Sequence[Extent]) -> Extent:
    if operation in COMPARISONS or operation in ("and", "or", "not", "clicked", "unless"):
        return TRUTH
    if operation in ("only", "defined"):
        return operands[-1]
    if operation in ("sin", "cos"):
        return Extent(-1.0, 1.0)
    low, high = _bounds(operation, operands)
    low, high = (low, high) if low <= high else ANYTHING[:2]
    if operation in ("whole", "floor"):
        return Extent(low, high, max(-low, high) < LARGEST_WHOLE, 1.0)
    keeps_whole = operation in _KEEPING_WHOLE or (operation == "**" and operands[1].low >= 0)
    is_whole = keeps_whole and all(it.whole for it in operands) and max(-low, high) < LARGEST_WHOLE
    grain = _grain(operation, operands)
    return Extent(low, high, is_whole, 1.0 if is_whole and (low, high) == (0, 1) else grain)


def _grain(operation: str, operands: Sequence[Extent]) -> float:
    grains = [it.grain for it in operands]
    if not all(grains):
        return 0.0
    if operation == "*":
        return math.prod(grains)
    if operation == "/":
        return grains[0] / (operands[1].reach if 0 < operands[1].reach < math.inf else 1.0)
    if operation == "**":
        with np.errstate(all="ignore"):
            return float(np.power(grains[0], operands[1].low)) if operands[1].whole else 0.0
    return min(grains) if operation in _KEEPING_WHOLE else 0.0


def _bounds(operation: str, operands: Sequence[Extent]) -> tuple[float, float]:
    first, last = operands[0], operands[-1]
    if operation == "+":
        return sum(it.low for it in operands), sum(it.high for it in operands)
    if operation in ("either", "min", "max", "largest"):
        return min(it.low for it in operands), max(it.high for it in operands)
    if operation == "negative":
        return -first.high, -first.low
    if operation in SNAPS:
        low, high = (float(SNAPS[operation](end, last.high)) if math.isfinite(end) else end for end in first[:2])
        return (min(low, first.low), max(high, first.high)) if operation == "near whole" else (low, high)
    if operation == "acos" and first.reach <= 1:
        return math.acos(first.high), math.acos(first.low)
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

"""What values a formula can take, found without any trial."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from simulator.language.functions import NUMBER_FUNCTIONS
from simulator.language.operations import COMPARISONS, LARGEST_WHOLE, SNAPS

Bounds = tuple[float, float]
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
    low, high = bounds_after(operation, operands)
    if operation in NUMBER_FUNCTIONS and NUMBER_FUNCTIONS[operation].rounding:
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


def bounds_after(operation: str, operands: Sequence[Extent]) -> Bounds:
    """The least and the greatest value of an operation. Sums and products of Python's whole numbers stay exact."""
    with np.errstate(all="ignore"):
        low, high = _BOUNDS[operation](*operands) if operation in _BOUNDS else _of_function(operation, *operands)
    return (low, high) if low <= high else ANYTHING[:2]


def _of_function(name: str, x: Extent) -> Bounds:
    function = NUMBER_FUNCTIONS[name]
    low, high = x[:2] if function.direction > 0 else (x.high, x.low)
    return (float(function.of_arrays(low)), float(function.of_arrays(high))) if function.direction else function.limits


def _product(a: Extent, b: Extent) -> Extent:
    corners = [x * y if x and y else 0 for x in a[:2] for y in b[:2]]
    return Extent(min(corners), max(corners))


def _quotient(a: Extent, b: Extent) -> Bounds:
    if b.low <= 0 <= b.high:
        return ANYTHING[:2]
    corners = [x / y if math.isfinite(y) else 0.0 for x in a[:2] for y in b[:2]]
    return min(corners), max(corners)


def _power(base: Extent, exponent: Extent) -> Bounds:
    if not (base.low > 0 or base.low == 0 <= exponent.low or exponent.low == exponent.high >= 0):
        return ANYTHING[:2]
    powers = np.power.outer(
        np.array([*base[:2], min(max(base.low, 0), base.high)], float), np.array(exponent[:2], float)
    )
    return float(powers.min()), float(powers.max())


def _snapped(operation: str, x: Extent, tolerance: Extent) -> Bounds:
    low, high = (float(SNAPS[operation](end, tolerance.high)) if math.isfinite(end) else end for end in x[:2])
    return (min(low, x.low), max(high, x.high)) if operation == "near whole" else (low, high)


_BOUNDS: dict[str, Callable[..., Bounds]] = {
    "+": lambda *terms: (sum(it.low for it in terms), sum(it.high for it in terms)),
    "-": lambda a, b: (a.low - b.high, a.high - b.low),
    "negative": lambda x: (-x.high, -x.low),
    "*": lambda *factors: reduce(_product, factors)[:2],
    "/": _quotient,
    "**": _power,
    "%": lambda _, divisor: (min(0.0, divisor.low), max(0.0, divisor.high)),
    "abs": lambda x: (max(0.0, x.low, -x.high), x.reach),
    **dict.fromkeys(
        ("either", "min", "max", "largest"), lambda *each: (min(it.low for it in each), max(it.high for it in each))
    ),
    **{operation: partial(_snapped, operation) for operation in SNAPS},
}

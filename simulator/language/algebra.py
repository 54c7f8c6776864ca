"""Builds formulas: constants are worked out, equal parts are one object, and comparisons get their tolerance.

Two sides are equal within 10⁻⁹ of their *size*: the largest term that was added or subtracted to make them. A size
is itself a formula, so that every engine has the rule without knowing it.
"""

import math
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from simulator import limits
from simulator.language.extents import TRUTH, Extent, extent_after, is_power_of_two
from simulator.language.formulas import Apply, Formula, Read, parts
from simulator.language.operations import COMPARISONS, EQUALITY, LARGEST_WHOLE, RECORDED, operate, rounding_size
from simulator.language.registers import CodedRegister, Register

# These pass the size of an operand on. Any other function has its operand settled first.
_SIZED = ("+", "*", "/", "**", "negative", "abs", "either", "only", "min", "max")
# These jump or grow steeply at some numbers, where they would magnify rounding.
_MAGNIFYING = ("floor", "whole", "%", "asin", "acos")
# From this many times the rest of a formula, adding a constant would cost the rest its digits.
FAR = 1e3


class Remainder(float):
    """A constant in which larger terms have cancelled, or which is whole only through rounding."""

    size: float
    is_exactly_whole: bool

    @staticmethod
    def of(value: float, size: float, is_exactly_whole: bool) -> float:
        if not size > abs(value):
            return float(value)
        remainder = Remainder(value)
        remainder.size, remainder.is_exactly_whole = size, is_exactly_whole
        return remainder


class Algebra:
    """The maker of formulas for one set of results."""

    def __init__(self, registers: Mapping[str, Register]) -> None:
        self.registers = registers
        self._is_blurred = any(register.blur for register in registers.values())
        self._made: dict[Hashable, Apply] = {}
        self._operands = 0
        self._extents: dict[Apply, Extent] = {}
        # None stands for a size that is just the modulus.
        self._sizes: dict[Apply, Formula | None] = {}

    def apply(self, operation: str, *operands: Formula) -> Formula:
        if operation in COMPARISONS:
            return self._comparison(operation, *operands)
        given = operands
        if operation in ("and", "or", "not"):
            operands = tuple(map(self.truth, operands))
        elif operation not in (*_SIZED, "clicked", "unless", "whole") or (
            operation == "**" and not _is_rising_power(operands)
        ):
            operands = tuple(map(self.settled, operands))
        elif operation == "/" and self._can_be_zero(operands[1]):
            operands = operands[0], self.settled(operands[1])
        if operation in _MAGNIFYING and not all(isinstance(it, float) for it in given):
            return self._without_magnifying(operation, operands, given[0])
        formula = self.plain(operation, *operands)
        if not isinstance(formula, float):
            return formula
        size = self._size_after(operation, operands)
        constants = [it for it in operands if isinstance(it, float)]
        size = max(size if isinstance(size, float) else 0.0, rounding_size(formula, constants))
        return Remainder.of(formula, size, all(self.extent(it).whole for it in operands) and size < LARGEST_WHOLE)

    def _can_be_zero(self, formula: Formula) -> bool:
        extent = self.extent(formula)
        return isinstance(formula, float) or min(extent.high, -extent.low) >= -EQUALITY * extent.reach

    def _without_magnifying(self, operation: str, operands: Sequence[Formula], unsettled: Formula) -> Formula:
        """Moves the first operand to the nearest jump of the operation, if only rounding parts them."""
        x, plain = operands[0], self.plain
        of_wholes = all(self.extent(it).grain for it in operands)
        if self._is_exact_quotient(unsettled) if operation == "floor" else of_wholes and operation in ("whole", "%"):
            return plain(operation, *operands)
        size = self._size(unsettled)
        share = 1e-15 if of_wholes else EQUALITY if size is not None and self._is_blurred else RECORDED
        tolerance = plain("*", share, self._largest([self._modulus(x), *([] if size is None else [size])]))
        if operation == "floor":
            return plain("floor", plain("near whole", x, tolerance))
        if operation == "whole":
            return plain("whole", plain("*", 0.5, plain("near whole", plain("*", 2.0, x), plain("*", 2.0, tolerance))))
        if operation == "%":
            times = plain("near whole", plain("/", *operands), plain("/", tolerance, self._modulus(operands[1])))
            return plain("*", plain("%", *operands), plain("!=", plain("%", times, 1.0), 0.0))
        return plain(operation, plain("near unit", x, tolerance))

    def _is_exact_quotient(self, formula: Formula) -> bool:
        """Whether it is a whole number, or one over another, so that rounding cannot take it past a whole number."""
        if self.extent(formula).whole or not isinstance(formula, Apply):
            return self.extent(formula).whole
        if formula.operation in ("+", "negative"):
            terms = [it for it in formula.operands if it != 0.0]
            return len(terms) == 1 and self._is_exact_quotient(terms[0])
        return formula.operation in ("*", "/") and all(
            self.extent(it).whole or (isinstance(it, float) and is_power_of_two(it)) for it in formula.operands
        )

    def truth(self, formula: Formula) -> Formula:
        """1 where it is not equal to 0."""
        return formula if self.extent(formula) == TRUTH else self._comparison("!=", formula, 0.0)

    def extent(self, formula: Formula) -> Extent:
        if isinstance(formula, Read):
            return self.registers[formula.device].extent(formula.field)
        if not isinstance(formula, Apply):
            known = Extent.of([0.0 if math.isnan(formula) else formula])
            return known.rounded if isinstance(formula, Remainder) and not formula.is_exactly_whole else known
        for part in parts([formula], self._extents) if formula not in self._extents else ():
            self._extents[part] = extent_after(part.operation, [self.extent(it) for it in part.operands])
        return self._extents[formula]

    def apart_from_offset(self, formula: Formula) -> tuple[Formula, float]:
        """A formula as a varying part and a constant, if the constant is so large that it would drown that part."""
        varying, offset = self._affine(formula, limits.NESTING)
        return (varying, offset) if FAR * self.extent(varying).reach < abs(offset) < math.inf else (formula, 0.0)

    def _affine(self, formula: Formula, depth: int) -> tuple[Formula, float]:
        if not (isinstance(formula, Apply) and depth):
            return formula, 0.0
        operation, operands = formula.operation, formula.operands
        constants = [it for it in operands if isinstance(it, float)]
        varying = [it for it in operands if not isinstance(it, float)]
        is_scaling = operation in ("*", "negative") or (operation == "/" and constants == [operands[1]])
        if operation == "+" and constants:
            rest, offset = self._affine(varying[0], depth - 1) if len(varying) == 1 else (self.plain("+", *varying), 0)
            return rest, offset + sum(constants)
        if is_scaling and len(varying) == 1:
            rest, offset = self._affine(varying[0], depth - 1)
            if offset and isinstance(scaled := self.plain(operation, offset, *constants), float):
                return self.plain(operation, rest, *constants), scaled
        return formula, 0.0

    def plain(self, operation: str, *operands: Formula) -> Formula:
        """With the operands as they are."""
        constants = [it for it in operands if isinstance(it, float)]
        if len(constants) == len(operands):
            with np.errstate(all="ignore"):
                return float(operate(operation, constants))
        key = operation, operands, *((it.size, it.is_exactly_whole) for it in constants if isinstance(it, Remainder))
        if key not in self._made:
            self._operands += len(operands)
            limits.check_formulas(self._operands)
            self._made[key] = Apply(operation, operands)
        return self._made[key]

    def _comparison(self, sign: str, *sides: Formula) -> Formula:
        if all(self.extent(side).whole for side in sides):
            return self.plain(sign, *sides)
        size = self._largest([size for it in sides if (size := self._size(it)) is not None])
        return self.plain(sign, *sides, size, *([1.0] if all(self.extent(side).grain for side in sides) else []))

    def settled(self, formula: Formula) -> Formula:
        """Exactly 0 where it equals 0, since a root or a floor would magnify what rounding left."""
        if self.extent(formula).whole or self._size(formula) is None:
            return formula
        return self.plain("*", formula, self._comparison("!=", formula, 0.0))

    def _size(self, formula: Formula) -> Formula | None:
        if isinstance(formula, Read):
            return self.registers[formula.device].blur / EQUALITY or None
        if not isinstance(formula, Apply):
            return formula.size if isinstance(formula, Remainder) else None
        for part in list(parts([formula], self._sizes)) if formula not in self._sizes else ():
            self._sizes[part] = self._size_after(part.operation, part.operands)
        return self._sizes[formula]

    def _size_after(self, operation: str, operands: Sequence[Formula]) -> Formula | None:
        if operation not in _SIZED:
            return None
        sizes = [self._size(operand) for operand in operands]
        if operation == "+":
            if self._is_blurred and len(known := [size for size in sizes if size is not None]) > 1:
                # The errors of single precision leave no room to spare, so they must add up.
                return self._largest([self.plain("+", *known), *map(self._modulus, operands)])
            return self._largest([self._modulus(it) if s is None else s for it, s in zip(operands, sizes, strict=True)])
        if operation == "*" and any(size is not None for size in sizes):
            product, size = operands[0], sizes[0]
            for factor, own in zip(operands[1:], sizes[1:], strict=True):
                pairs = (size, factor), (own, product)
                scaled = [self.plain("*", s, self._modulus(other)) for s, other in pairs if s is not None]
                product, size = self.plain("*", product, factor), self._largest(scaled) if scaled else None
            return size
        if operation == "only":
            return sizes[1]
        if operation in ("either", "min", "max"):
            return self._largest(known) if (known := [size for size in sizes if size is not None]) else None
        if sizes[0] is None or operation in ("negative", "abs"):
            return sizes[0]
        if operation == "/":
            return self.plain("/", sizes[0], self._modulus(operands[1]))
        if not _is_rising_power(operands):
            return None
        lower = self.plain("**", self._modulus(operands[0]), self.plain("+", operands[1], -1.0))
        return self.plain("*", sizes[0], lower)

    def _modulus(self, formula: Formula) -> Formula:
        if isinstance(formula, Apply) and formula.operation == "negative":
            formula = formula.operands[0]
        if isinstance(formula, Read) and isinstance(register := self.registers[formula.device], CodedRegister):
            modulus = register.moduli[formula.field]
            if modulus is not None:
                return modulus
        return formula if self.extent(formula).low >= 0 else self.plain("abs", formula)

    def _largest(self, sizes: Sequence[Formula]) -> Formula:
        least = float(max((size for size in sizes if isinstance(size, float)), default=0.0))
        varying = [it for it in dict.fromkeys(sizes) if not isinstance(it, float) and self.extent(it).high > least]
        candidates = [*varying, least] if least or not varying else varying
        return self.plain("largest", *candidates) if len(candidates) > 1 else candidates[0]


def _is_rising_power(operands: Sequence[Formula]) -> bool:
    return isinstance(operands[1], float) and operands[1] >= 1

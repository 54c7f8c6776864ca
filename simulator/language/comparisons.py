"""Warnings about conditions that cannot mean what they say."""

import math
from collections.abc import Hashable

import numpy as np

from simulator.errors import Key, current_key, listing, quote, warn
from simulator.language.algebra import Algebra, Remainder
from simulator.language.formulas import Formula, Read, reads
from simulator.language.operations import EQUALITY, LARGEST_WHOLE, equal
from simulator.language.registers import CodedRegister


class ComparisonChecks:
    """The checks of conditions. They give each warning once."""

    def __init__(self, algebra: Algebra) -> None:
        self._algebra, self._registers = algebra, algebra.registers
        self._checked: set[Hashable] = set()
        self._warned: set[tuple[str, int, float | None]] = set()
        self._too_long: set[Key] = set()

    def check_truth(self, formula: Formula) -> None:
        if isinstance(formula, Read) and (values := self._values(formula)) is not None and 0 not in values:
            self._warn_once(formula, None, "is never 0, so as a condition it always holds. Compare it to a value")

    def check_against_number(self, read: Read, sign: str, number: float) -> None:
        values, blur = self._values(read), self._registers[read.device].blur
        if values is None or (check := (read.device, read.field, sign, number)) in self._checked:
            return
        self._checked.add(check)
        size = max(blur / EQUALITY, number.size if isinstance(number, Remainder) else 0.0)
        is_exact = self._algebra.extent(read).whole and self._algebra.extent(number).whole
        matches = values[values == number if is_exact else equal(values, number, size)]
        if not len(matches) and sign in ("==", "!="):
            self._warn_once(read, number, f"is never {number:.{16 if is_exact else 12}g}")
        # Values are rounded to 12 digits, which explains any smaller difference.
        elif len(matches) > 1 or (np.abs(matches - number) > blur + 1e-11 * max(size, np.abs(values).max())).any():
            problem = f"counts as equal to {number:.15g} within 10⁻⁹ of that number. Take the offset out of the values"
            self._warn_once(read, number, problem)

    def check_digits(self, formula: Formula) -> None:
        """For a formula whose last digits matter, because it is compared, divided with remainder or counted."""
        extent = self._algebra.extent(formula)
        is_too_long = extent.grain and max(LARGEST_WHOLE, extent.grain / EQUALITY) <= extent.reach < math.inf
        # The bounds of a count of clicks are far above what it reaches.
        if is_too_long and current_key() not in self._too_long:
            self._too_long.add(current_key())
            if all(isinstance(self._registers[read.device], CodedRegister) for read in reads(formula)):
                warn(
                    f"this whole number can reach {extent.reach:.3g}. Beyond 2⁵³ ≈ 9e15 its last digits are lost, and "
                    "it counts as equal to its neighbours. Take its parts one by one, as in count(m == 1) == 60."
                )

    def _values(self, read: Read) -> np.ndarray | None:
        register = self._registers[read.device]
        return register.values[read.field] if isinstance(register, CodedRegister) else None

    def _warn_once(self, read: Read, number: float | None, problem: str) -> None:
        if (read.device, read.field, number) not in self._warned and (values := self._values(read)) is not None:
            self._warned.add((read.device, read.field, number))
            known = listing(f"{value:.15g}" for value in values)
            warn(f"{quote(self._registers[read.device].column(read))} {problem}: its values are {known}.")

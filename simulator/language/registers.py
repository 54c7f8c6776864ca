"""Registers: the results that one name holds in a trial, stored as one small code for each visit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simulator.language.extents import Extent
from simulator.language.formulas import Read

NO_RESULT = 0
SETTING = "setting"


def code_type_of(table: np.ndarray) -> np.dtype:
    return np.min_scalar_type(table.shape[1] - 1)


@dataclass(frozen=True, eq=False)
class Register:
    """`table[field, code]` is the value of a field, NaN where there is none. A plain result's field is named "".

    `blur` is how far the values may be from what was meant, if the observable came in single precision.
    """

    name: str
    visits: int
    fields: tuple[str, ...]
    table: np.ndarray
    indexed: bool
    blur: float = 0.0

    @cached_property
    def code_type(self) -> np.dtype:
        return code_type_of(self.table)

    @cached_property
    def values(self) -> list[np.ndarray]:
        """For each field, the values that it can take, ascending."""
        return [np.unique(row[~np.isnan(row)]) for row in self.table]

    @cached_property
    def extents(self) -> list[Extent]:
        extents = [Extent.of(values.tolist()) for values in self.values]
        return [extent._replace(whole=False) for extent in extents] if self.blur else extents

    @cached_property
    def moduli(self) -> list[float | None]:
        """For each field whose values differ only in sign, their modulus."""
        return [float(abs(values[0])) if np.ptp(np.abs(values)) == 0 else None for values in self.values]

    def reads(self, visit: int) -> list[Read]:
        return [Read(self.name, visit, field) for field in range(len(self.fields))]

    def label(self, visit: int) -> str:
        return f"{self.name}[{visit}]" if self.indexed else self.name

    def column(self, read: Read) -> str:
        field = self.fields[read.field]
        return f"{self.label(read.visit)}.{field}" if field else self.label(read.visit)

"""Registers: the results that one name holds in a trial, and how they are stored for many trials."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from simulator.language.extents import Extent
from simulator.language.formulas import Read
from simulator.language.operations import EQUALITY, RECORDED

NO_RESULT = 0
SETTING = "setting"


def code_type_of(table: np.ndarray) -> np.dtype:
    return np.min_scalar_type(table.shape[1] - 1)


def _may_be_rounded(values: np.ndarray) -> bool:
    """Whether these values of a detector may be whole only because they are large, and were rounded to 12 digits."""
    if (reach := np.abs(values).max(initial=0.0)) < 1 / RECORDED:
        return False
    are_close = np.diff(values).min(initial=np.inf) < 10 * EQUALITY * reach
    return reach >= 2**48 or not (are_close or any(float(f"{value:.12g}") != value for value in values))


@dataclass(frozen=True, eq=False)
class Register(ABC):
    """The results of one device.

    Each visit has a value for each field, or NaN. A plain result's field is named "". `blur` is how far the values may
    be from what was meant, as where an observable came in single precision. `aliases` are other names of fields, which
    have no columns.
    """

    name: str
    visits: int
    fields: Sequence[str]
    indexed: bool
    blur: float = field(default=0.0, kw_only=True)
    aliases: Mapping[str, str] = field(default_factory=dict, kw_only=True)

    @property
    @abstractmethod
    def layout(self) -> tuple[int, np.dtype]:
        """The rows and the type of its array, which has a column for each trial."""

    @abstractmethod
    def decode(self, stored: np.ndarray, read: Read) -> np.ndarray: ...

    @abstractmethod
    def row(self, read: Read) -> int:
        """The row of the array that holds this result."""

    @abstractmethod
    def extent(self, field: int) -> Extent: ...

    @property
    def has_means(self) -> bool:
        """Whether a run sums it up by its means, for want of a list of values to count."""
        return False

    def reads(self, visit: int) -> list[Read]:
        return [Read(self.name, visit, field) for field in range(len(self.fields))]

    def label(self, visit: int) -> str:
        return f"{self.name}[{visit}]" if self.indexed else self.name

    def column(self, read: Read) -> str:
        field = self.fields[read.field]
        return f"{self.label(read.visit)}.{field}" if field else self.label(read.visit)


@dataclass(frozen=True, eq=False)
class CodedRegister(Register):
    """A register that stores a small code for each visit. `table[field, code]` is the value of a field."""

    table: np.ndarray

    @cached_property
    def layout(self) -> tuple[int, np.dtype]:
        return self.visits, code_type_of(self.table)

    def row(self, read: Read) -> int:
        return read.visit

    def decode(self, stored: np.ndarray, read: Read) -> np.ndarray:
        return self.table[read.field].take(stored)

    @cached_property
    def values(self) -> list[np.ndarray]:
        """For each field, the values that it can take, ascending."""
        return [np.unique(row[~np.isnan(row)]) for row in self.table]

    @cached_property
    def _extents(self) -> list[Extent]:
        extents = [(Extent.of(values.tolist()), self.blur or _may_be_rounded(values)) for values in self.values]
        return [extent.rounded if is_rounded else extent for extent, is_rounded in extents]

    def extent(self, field: int) -> Extent:
        return self._extents[field]

    @cached_property
    def moduli(self) -> list[float | None]:
        """For each field whose values differ only in sign, their modulus."""
        return [float(abs(values[0])) if np.ptp(np.abs(values)) == 0 else None for values in self.values]


@dataclass(frozen=True, eq=False)
class RealRegister(Register):
    """A register that stores a float for each field. The last of `extents` also stands for any further fields."""

    extents: tuple[Extent, ...]

    @property
    def has_means(self) -> bool:
        # The entries of a matrix have no names.
        return self.visits > 0 and self.fields[1:2] != ("",)

    @property
    def layout(self) -> tuple[int, np.dtype]:
        return self.visits * len(self.fields), np.dtype(float)

    def row(self, read: Read) -> int:
        return read.visit * len(self.fields) + read.field

    def decode(self, stored: np.ndarray, read: Read) -> np.ndarray:
        return stored

    def extent(self, field: int) -> Extent:
        return self.extents[min(field, len(self.extents) - 1)]

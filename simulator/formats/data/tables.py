"""A table of data as it was saved, before its columns have a meaning."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Union

import numpy as np

from simulator.errors import ScenarioError

if TYPE_CHECKING:
    import pyarrow as pa

# Numbers with NaN for an empty cell, or else text.
Column = Union[np.ndarray, "pa.Array"]
# Long files are read in tables of about so many cells.
CELLS_IN_A_TABLE = 2**24


class Table(NamedTuple):
    """Some rows of one source. `lines` has their numbers there, from 1. `notes` say what was passed over."""

    file: str
    headers: Sequence[str]
    columns: Sequence[Column]
    lines: np.ndarray
    notes: Sequence[str] = ()

    def fault(self, row: int, header: str | None, problem: str) -> ScenarioError:
        return fault(self.file, int(self.lines[row]), header, problem)


class Expected(NamedTuple):
    """What a scenario could take, which is needed to find a header or an array's axes."""

    is_known: Callable[[str], bool]
    # The lists of results that an array without a header may hold, the fullest first.
    layouts: Sequence[Sequence[str]]
    # The columns of each register of bits, in the order declared.
    bits: Sequence[Sequence[str]]


def fault(file: str, line: int, header: str | None, problem: str) -> ScenarioError:
    return ScenarioError(problem, (), f"{file}: row {line}" + ("" if header is None else f", column `{header[:60]}`"))


def rows_in_a_table(columns: int) -> int:
    return max(1, min(2**20, CELLS_IN_A_TABLE // max(1, columns)))


def column_of(array: "pa.Array | pa.ChunkedArray") -> Column:
    import pyarrow as pa

    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    array = array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
    if pa.types.is_integer(array.type) and not array.null_count:
        return array.to_numpy()
    is_number = any(test(array.type) for test in (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean))
    if is_number or pa.types.is_null(array.type):
        return array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    is_text = pa.types.is_string(array.type) or pa.types.is_large_string(array.type)
    return array.fill_null("") if is_text else pa.array(["" if it is None else str(it) for it in array.to_pylist()])

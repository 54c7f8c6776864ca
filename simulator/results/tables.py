"""Records as Arrow tables, and tables as the bytes of CSV and Parquet."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from simulator.errors import ScenarioError, quote
from simulator.experiment.plan import Plan
from simulator.language.registers import Register
from simulator.results.records import Records

# A spreadsheet takes text that starts with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")


class _Decoder(NamedTuple):
    """From codes to one field's values, in the narrowest type that holds them exactly. Codes 1 to `last` have one."""

    values: np.ndarray
    last: int
    line: np.ndarray | None

    @classmethod
    def of(cls, row: np.ndarray) -> "_Decoder":
        last = int(np.count_nonzero(~np.isnan(row)))
        exact = np.nan_to_num(row)
        with np.errstate(all="ignore"):
            values = next((narrow for kind in (np.int8, np.float32) if _is_exact(narrow := exact.astype(kind), exact)), exact)
            slope = np.diff(values[1:3]) if last > 1 else values[:1]
            line = np.concatenate([slope, values[1:2] - slope])
            on_line = np.arange(len(values)).astype(values.dtype) * line[0] + line[1] == values
        return cls(values, last, line if on_line[1 : last + 1].all() else None)

    def columns(self, codes: np.ndarray) -> list[pa.Array]:
        """One column for each visit."""
        if self.line is None:
            values = self.values.take(codes)
        else:
            # Evenly spaced values, which are the usual ones, come several times faster by arithmetic.
            values = np.multiply(codes, self.line[0], dtype=self.values.dtype, casting="unsafe")
            values += self.line[1]
        kind = pa.from_numpy_dtype(values.dtype)
        has_gaps = codes.size > 0 and (codes.min() == 0 or codes.max() > self.last)
        present = np.packbits((codes > 0) & (codes <= self.last), axis=1, bitorder="little") if has_gaps else None
        return [
            pa.Array.from_buffers(kind, len(row), [None if present is None else pa.py_buffer(present[visit]), pa.py_buffer(row)])
            for visit, row in enumerate(values)
        ]


def _is_exact(narrow: np.ndarray, exact: np.ndarray) -> bool:
    # The printed digits must be exact as well, for the sake of CSV.
    return bool((narrow == exact).all() and (narrow.astype(str).astype(float) == exact).all())


def to_table(plan: Plan, records: Records) -> pa.Table:
    fields = {
        name: [_Decoder.of(row).columns(records.codes[name]) for row in register.table]
        for name, register in plan.outputs.items()
    }
    trials = np.arange(records.first, records.first + records.count)
    columns = [pa.Array.from_buffers(pa.int64(), records.count, [None, pa.py_buffer(trials)])]
    columns += [fields[read.device][read.field][read.visit] for read in plan.columns.values()]
    return pa.Table.from_arrays(columns, ["trial", *plan.columns])


def from_table(plan: Plan, table: pa.Table) -> Records:
    if table.column_names != ["trial", *plan.columns]:
        raise ScenarioError("its columns are not those of its scenario.")
    records = Records.blank(plan.outputs, table["trial"][0].as_py(), len(table))
    columns = dict(zip(plan.columns.values(), table.columns[1:], strict=True))
    for name, register in plan.outputs.items():
        for visit in range(register.visits):
            fields = [columns[read].to_numpy().astype(float) for read in register.reads(visit)]
            records.codes[name][visit] = _codes(register, fields)
    return records


def _codes(register: Register, fields: list[np.ndarray]) -> np.ndarray:
    # Field by field, each row is given the number of the first code that agrees with it so far.
    known, found = np.zeros(register.table.shape[1], int), np.zeros(len(fields[0]), int)
    for values, row, column in zip(register.values, register.table, fields, strict=True):
        radix = len(values) + 1
        keys, firsts, groups = np.unique(known * radix + values.searchsorted(row), True, True)
        found = firsts[keys.searchsorted(found * radix + values.searchsorted(column)).clip(max=len(keys) - 1)]
        known = firsts[groups]
        if not np.array_equal(row[found], column, equal_nan=True):
            raise ScenarioError(f"it holds a value that {quote(register.name)} cannot give.")
    return found


def as_spreadsheet_text(text: str) -> str:
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def csv_bytes(table: pa.Table) -> bytes:
    """The rows, without a header."""
    from pyarrow import csv

    sink = pa.BufferOutputStream()
    csv.write_csv(table, sink, csv.WriteOptions(include_header=False, batch_size=2**14))
    return sink.getvalue().to_pybytes()


def parquet_bytes(table: pa.Table, metadata: dict[str, str]) -> bytes:
    from pyarrow import parquet

    # Only trial numbers and ticks are 64-bit integers, and their differences are small.
    rising = [field.name for field in table.schema if field.type == pa.int64()]
    sink = pa.BufferOutputStream()
    parquet.write_table(
        table.replace_schema_metadata(metadata),
        sink,
        compression="zstd",
        use_dictionary=[name for name in table.column_names if name not in rising],
        column_encoding=dict.fromkeys(rising, "DELTA_BINARY_PACKED"),
        write_statistics=rising,
    )
    return sink.getvalue().to_pybytes()

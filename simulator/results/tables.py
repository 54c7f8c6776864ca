"""Records as Arrow tables, and tables as the bytes of CSV and Parquet."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from simulator.errors import ScenarioError, quote
from simulator.experiment.plan import Plan
from simulator.language.registers import Register
from simulator.results.records import Records, split

# Several passes over this many values stay in the cache.
SLAB = 2**17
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
            values = next(
                (narrow for kind in (np.int8, np.float32) if _is_exact(narrow := exact.astype(kind), exact)), exact
            )
            slope = np.diff(values[1:3]) if last > 1 else values[:1]
            line = np.concatenate([slope, values[1:2] - slope])
            on_line = np.arange(len(values)).astype(values.dtype) * line[0] + line[1] == values
        return cls(values, last, line if on_line[1 : last + 1].all() else None)

    def columns(self, codes: np.ndarray) -> list[pa.Array]:
        """One column for each visit."""
        kind = pa.from_numpy_dtype(self.values.dtype)
        values = _arrow_memory(codes.size, self.values.dtype)
        flat, has_gaps = codes.ravel(), False
        for start in range(0, len(flat), SLAB):
            slab, decoded = flat[start : start + SLAB], values[start : start + SLAB]
            has_gaps = has_gaps or slab.min() == 0 or slab.max() > self.last
            if self.line is None:
                self.values.take(slab, out=decoded, mode="clip")
            else:
                # Evenly spaced values, which are the usual ones, come several times faster by arithmetic.
                decoded[:] = slab
                decoded *= self.line[0]
                decoded += self.line[1]
        columns = []
        for row, decoded in zip(codes, values.reshape(codes.shape), strict=True):
            present = pa.py_buffer(np.packbits((row > 0) & (row <= self.last), bitorder="little")) if has_gaps else None
            columns.append(pa.Array.from_buffers(kind, len(row), [present, pa.py_buffer(decoded)]))
        return columns


def _arrow_memory(count: int, kind: np.dtype) -> np.ndarray:
    return np.frombuffer(pa.allocate_buffer(count * kind.itemsize), kind)


def _is_exact(narrow: np.ndarray, exact: np.ndarray) -> bool:
    # The printed digits must be exact as well, for the sake of CSV.
    return bool((narrow == exact).all() and (narrow.astype(str).astype(float) == exact).all())


def to_table(plan: Plan, records: Records) -> pa.Table:
    fields = {
        name: [_Decoder.of(row).columns(records.codes[name]) for row in register.table]
        for name, register in plan.outputs.items()
    }
    trials, counting = _arrow_memory(records.count, np.dtype(np.int64)), np.arange(min(records.count, SLAB // 8))
    for start, count in split(0, records.count, len(counting)):
        np.add(counting[:count], records.first + start, out=trials[start : start + count])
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

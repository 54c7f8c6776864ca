"""Records as Arrow tables, and tables as the bytes of CSV and Parquet."""

from collections.abc import Callable
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from simulator.errors import ScenarioError, quote
from simulator.experiment.plan import Plan
from simulator.language.registers import CodedRegister, Register
from simulator.results.files.seals import BLANK_SEAL, SEAL_KEY, sealed
from simulator.results.records import Records, split
from simulator.results.threads import mapped

if TYPE_CHECKING:
    import pyarrow as pa

# Several passes over this many values stay in the cache.
SLAB = 2**17
SLABS_IN_A_TASK = 16

T = TypeVar("T")


class _Decoder(NamedTuple):
    """A map from codes to one field's values. Codes 1 to `last` have a value."""

    values: np.ndarray
    last: int
    line: np.ndarray | None

    @classmethod
    def of(cls, row: np.ndarray) -> "_Decoder":
        last = int(np.count_nonzero(~np.isnan(row)))
        exact = np.nan_to_num(row)
        with np.errstate(all="ignore"):
            values = exact.astype(_type_of(exact))
            slope = np.diff(values[1:3]) if last > 1 else values[:1]
            line = np.concatenate([slope, values[1:2] - slope])
            on_line = np.arange(len(values)).astype(values.dtype) * line[0] + line[1] == values
        return cls(values, last, line if on_line[1 : last + 1].all() else None)

    def columns(self, codes: np.ndarray, threads: int) -> list["pa.Array"]:
        """One column for each visit."""
        import pyarrow as pa

        kind = pa.from_numpy_dtype(self.values.dtype)
        values = _arrow_memory(codes.size, self.values.dtype)
        has_gaps = any(_in_slabs(self._decode, threads, codes.ravel(), values))
        columns = []
        for row, decoded in zip(codes, values.reshape(codes.shape), strict=True):
            present = pa.py_buffer(np.packbits((row > 0) & (row <= self.last), bitorder="little")) if has_gaps else None
            columns.append(pa.Array.from_buffers(kind, len(row), [present, pa.py_buffer(decoded)]))
        return columns

    def _decode(self, _: int, codes: np.ndarray, decoded: np.ndarray) -> bool:
        """Says whether any has no value."""
        if self.line is None:
            self.values.take(codes, out=decoded, mode="clip")
        else:
            # Evenly spaced values, which are the usual ones, come several times faster by arithmetic.
            decoded[:] = codes
            decoded *= self.line[0]
            decoded += self.line[1]
        return codes.min() == 0 or codes.max() > self.last


def _in_slabs(work: Callable[..., T], threads: int, *arrays: np.ndarray) -> list[T]:
    """`work` gets each slab's start, and its share of each array."""

    def in_turn(stretch: tuple[int, int]) -> list[T]:
        return [work(at, *(it[at : at + count] for it in arrays)) for at, count in split(*stretch, SLAB)]

    return list(chain.from_iterable(mapped(in_turn, split(0, len(arrays[0]), SLABS_IN_A_TASK * SLAB), threads)))


def _arrow_memory(count: int, kind: np.dtype) -> np.ndarray:
    import pyarrow as pa

    return np.frombuffer(pa.allocate_buffer(count * kind.itemsize), kind)


def _type_of(values: np.ndarray) -> type[np.number]:
    """Narrow types are several times quicker to fill. They are used only where no product can outgrow them."""
    reach, are_whole = np.abs(values).max(), (values % 1 == 0).all()
    if reach <= 1 and (values % 0.5 == 0).all():
        return np.int8 if are_whole else np.float32
    return np.int64 if are_whole and reach < 128 else np.float64


def _columns(register: Register, stored: np.ndarray, threads: int) -> list[list["pa.Array"]]:
    """For each field, a column for each visit."""
    import pyarrow as pa

    if isinstance(register, CodedRegister):
        return [_Decoder.of(row).columns(stored, threads) for row in register.table]
    kinds = [pa.int64() if register.extent(field).whole else pa.float64() for field in range(len(register.fields))]
    return [
        [pa.array(row, from_pandas=True).cast(kind) for row in stored[field :: len(kinds)]]
        for field, kind in enumerate(kinds)
    ]


def to_table(plan: Plan, records: Records, threads: int = 1) -> "pa.Table":
    import pyarrow as pa

    fields = {name: _columns(register, records.codes[name], threads) for name, register in plan.outputs.items()}
    trials, counting = _arrow_memory(records.count, np.dtype(np.int64)), np.arange(min(records.count, SLAB))
    _in_slabs(lambda start, slab: np.add(counting[: len(slab)], records.first + start, out=slab), threads, trials)
    columns = [pa.Array.from_buffers(pa.int64(), records.count, [None, pa.py_buffer(trials)])]
    columns += [fields[read.device][read.field][read.visit] for read in plan.columns.values()]
    return pa.Table.from_arrays(columns, ["trial", *plan.columns])


def from_table(plan: Plan, table: "pa.Table", first: int) -> Records:
    if table.column_names != ["trial", *plan.columns]:
        raise ScenarioError("its columns are not those of its scenario.")
    if not np.array_equal(table["trial"].to_numpy(), np.arange(first, first + len(table))):
        raise ScenarioError(f"its trials are not those from {first:,} on, one after another.")
    records = Records.blank(plan.outputs, first, len(table))
    columns = dict(zip(plan.columns.values(), table.columns[1:], strict=True))
    for name, register in plan.outputs.items():
        for visit in range(register.visits):
            fields = [columns[read].to_numpy().astype(float) for read in register.reads(visit)]
            if isinstance(register, CodedRegister):
                records.codes[name][visit] = _codes(register, fields)
            else:
                records.codes[name][visit * len(fields) : (visit + 1) * len(fields)] = fields
    return records


def _codes(register: CodedRegister, fields: list[np.ndarray]) -> np.ndarray:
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


class Encoding(NamedTuple):
    """The format of a table's bytes: Parquet with this metadata, or CSV if there is none."""

    metadata: dict[str, str] | None

    def of(self, table: "pa.Table", more: dict[str, str] | None = None) -> bytes:
        return csv_bytes(table) if self.metadata is None else parquet_bytes(table, self.metadata | (more or {}))


def csv_bytes(table: "pa.Table") -> bytes:
    """The rows, without a header."""
    import pyarrow as pa
    from pyarrow import csv

    sink = pa.BufferOutputStream()
    csv.write_csv(table, sink, csv.WriteOptions(include_header=False, batch_size=2**14))
    return sink.getvalue().to_pybytes()


def parquet_bytes(table: "pa.Table", metadata: dict[str, str]) -> bytes:
    """With 64 bits in every number, so that no reader's arithmetic overflows. Dictionaries keep the file small."""
    import pyarrow as pa
    from pyarrow import parquet

    wide = {pa.int8(): pa.int64(), pa.int32(): pa.int64(), pa.float32(): pa.float64()}
    schema = pa.schema([field.with_type(wide.get(field.type, field.type)) for field in table.schema], metadata)
    rising = [
        field.name for field in table.schema if field.name in ("trial", "time", "tag") and field.type == pa.int64()
    ]
    options = {
        "compression": "zstd",
        "use_dictionary": [name for name in table.column_names if name not in rising],
        "column_encoding": dict.fromkeys(rising, "DELTA_BINARY_PACKED"),
        "write_statistics": rising,
        "write_page_checksum": True,
    }
    sink = pa.BufferOutputStream()
    with parquet.ParquetWriter(sink, schema, **options) as writer:
        writer.write_table(table.cast(schema))
        writer.add_key_value_metadata({SEAL_KEY: BLANK_SEAL})
    return sealed(sink.getvalue().to_pybytes())

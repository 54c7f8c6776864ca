"""From any source of data to its tables: files by their ending, and Python objects by what they are."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from simulator.errors import ScenarioError, quote, refusal
from simulator.formats.data.arrays import array_table, bit_string_table, json_counts, stored_arrays
from simulator.formats.data.delimited import text_tables
from simulator.formats.data.tables import Column, Expected, Table, column_of, rows_in_a_table
from simulator.formats.text import read_text
from simulator.results.files.destinations import PART, is_parquet
from simulator.results.files.stored import Stored

if TYPE_CHECKING:
    import pyarrow as pa

IN_MEMORY = "the data"
ARRAY_SUFFIXES = (".npy", ".npz", ".mat")
LONGEST_TEXT = 2 * 10**9


def file_of(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """The file, and the name of an array if one follows a colon."""
    path = Path(source).expanduser()
    file, _, name = str(path).rpartition(":")
    return (Path(file), name) if Path(file).suffix.lower() in ARRAY_SUFFIXES and not path.exists() else (path, None)


def tables_in(source: object, expected: Expected) -> Iterator[Table]:
    if isinstance(source, str | os.PathLike):
        yield from _in_file(*file_of(source), expected)
    elif isinstance(source, Mapping):
        yield _of_mapping(source, expected)
    elif hasattr(source, "column_names") and hasattr(source, "columns"):
        yield _of_arrow(IN_MEMORY, source, 0)
    elif hasattr(source, "columns") and hasattr(source, "items"):
        yield _of_columns([(str(name), _of_series(column)) for name, column in source.items()])
    elif hasattr(source, "__array__") or isinstance(source, list | tuple):
        yield array_table(IN_MEMORY, {"": _numbers("the array", source)}, expected, None)
    else:
        kinds = "a file, a data frame, an Arrow table, a Result, an array, or a mapping from names to arrays"
        raise ScenarioError(f"expected {kinds}, found {quote(source)}.", ("data",), "")


def _in_file(path: Path, name: str | None, expected: Expected) -> Iterator[Table]:
    suffix = path.suffix.lower()
    if suffix in (".xlsx", ".xls", ".ods", ".h5", ".hdf5", ".pkl", ".pickle"):
        raise refusal(path, "this kind of file is not read. Save the table as CSV, or the array as .npy or .mat.")
    if is_parquet(path) and path.exists():
        yield from _in_parquet(path)
    elif suffix in ARRAY_SUFFIXES and path.is_file():
        yield array_table(str(path), stored_arrays(path, name), expected, None)
    elif (text := read_text(path, LONGEST_TEXT)).lstrip().startswith("{") or suffix == ".json":
        yield bit_string_table(str(path), json_counts(str(path), text), expected)
    else:
        yield from text_tables(str(path), text, expected)


def _in_parquet(path: Path) -> Iterator[Table]:
    import pyarrow as pa
    from pyarrow import parquet

    parts = sorted(it for it in path.glob("*.parquet") if it.name[0] not in "._") if path.is_dir() else [path]
    if not parts:
        raise refusal(path, "this folder has no Parquet files.")
    if path.is_dir() and PART.fullmatch(parts[0].name):
        # Opening a run of ours checks that it is whole.
        parts = Stored(path).parts
    done, waiting = 0, list[pa.RecordBatch]()
    try:
        for part in parts:
            with parquet.ParquetFile(part, page_checksum_verification=True) as file:
                size, schema = rows_in_a_table(len(file.schema_arrow)), file.schema_arrow
                for batch in file.iter_batches(size):
                    waiting.append(batch)
                    if (rows := sum(map(len, waiting))) >= size // 2:
                        yield _of_arrow(str(path), pa.Table.from_batches(waiting), done)
                        done, waiting = done + rows, []
        if waiting or not done:
            yield _of_arrow(str(path), pa.Table.from_batches(waiting, schema), done)
    except (OSError, UnicodeError, pa.ArrowException) as error:
        raise refusal(path, f"cannot read this as Parquet: {error}") from None


def _of_arrow(file: str, table: "pa.Table", done: int) -> Table:
    return Table(file, table.column_names, list(map(column_of, table.columns)), done + np.arange(1, len(table) + 1))


def _of_series(series: object) -> Column:
    import pyarrow as pa

    try:
        return column_of(pa.array(series, from_pandas=True))
    except (pa.ArrowException, TypeError):
        return pa.array(["" if it is None else str(it) for it in np.asarray(series, object).ravel()])


def _numbers(name: str, given: object) -> np.ndarray:
    if isinstance(given, np.ma.MaskedArray):
        return np.ma.filled(given.astype(float), np.nan)
    try:
        array = np.asarray(given)
        return array if array.dtype.kind in "biufUc" else array.astype(float)
    except (TypeError, ValueError):
        raise ScenarioError(f"{name} must be numbers, in rows of equal length.", ("data",), "") from None


def _of_mapping(given: Mapping[object, object], expected: Expected) -> Table:
    if given and all(np.isscalar(it) and re.fullmatch("[01 ]+|0x.+", str(key)) for key, it in given.items()):
        return bit_string_table(IN_MEMORY, [(str(key), it) for key, it in given.items()], expected)
    columns: list[tuple[str, Column]] = []
    for name, content in ((str(key), it) for key, it in given.items()):
        array = _numbers(quote(name), content)
        if array.ndim > 2:
            raise ScenarioError(f"{quote(name)} has {array.ndim} axes. Give trials, or trials × visits.", ("data",), "")
        device, dot, field = name.partition(".")
        headers = [f"{device}[{visit}]{dot}{field}" for visit in range(array.shape[1])] if array.ndim == 2 else [name]
        for header, column in zip(headers, np.ascontiguousarray(np.atleast_2d(array.T)), strict=True):
            columns.append((header, column if column.dtype.kind in "biuf" else _of_series(column.astype(str))))
    return _of_columns(columns)


def _of_columns(columns: list[tuple[str, Column]]) -> Table:
    lengths = {len(column): header for header, column in columns}
    if len(lengths) > 1:
        found = " and ".join(f"{quote(header)} has {length:,}" for length, header in list(lengths.items())[:2])
        raise ScenarioError(f"each column needs an entry for each trial, but {found}.", ("data",), "")
    return Table(
        IN_MEMORY, [it[0] for it in columns], [it[1] for it in columns], np.arange(max(lengths, default=0)) + 1
    )

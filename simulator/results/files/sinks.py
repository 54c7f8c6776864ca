"""Tables that are written as they grow: a CSV file, or a folder of Parquet parts."""

import csv
import ctypes
import io
import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from simulator.results.files.destinations import DRAFT, PART, is_parquet, whole_file
from simulator.results.files.locks import beside
from simulator.results.files.tables import csv_bytes, parquet_bytes

if TYPE_CHECKING:
    import pyarrow as pa

# A spreadsheet takes text that starts with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def as_spreadsheet_text(text: str) -> str:
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def csv_header(names: Sequence[str]) -> bytes:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(as_spreadsheet_text, names))
    return line.getvalue().encode()


def parts(path: Path) -> list[Path]:
    """The Parquet files at a path, in order."""
    if not path.is_dir():
        return [path] if path.exists() else []
    return sorted(entry for entry in path.iterdir() if PART.fullmatch(entry.name))


def replacement(path: Path) -> Path:
    """Where a run gathers its parts while an older result holds their place."""
    return beside(path.resolve(), "next")


class PartFolder:
    """A folder of Parquet parts. They are added in order, so whatever stops a run, it holds the first trials."""

    def __init__(self, path: Path, resumed: Path | None) -> None:
        self._target = path.resolve()
        _remove(beside(self._target, "old"))
        if resumed is None:
            _remove(replacement(path))
        self._folder = resumed.resolve() if resumed else replacement(path) if parts(path) else self._target
        for entry in self._folder.iterdir() if self._folder.is_dir() else ():
            if DRAFT.fullmatch(entry.name):
                entry.unlink()

    def write(self, number: int, content: bytes) -> None:
        self._folder.mkdir(exist_ok=True)
        with whole_file(self._folder / f"part-{number:019d}.parquet") as file:
            file.write(content)

    def finish(self) -> None:
        if self._folder == self._target:
            return
        self._folder.mkdir(exist_ok=True)
        _keep_hidden_files(self._target, self._folder)
        # Under this name, what is left of the old result is never taken for a run that can be resumed.
        spare, aside = self._folder.rename(beside(self._target, "old")), beside(self._target, "aside")
        if not _exchange(spare, self._target):
            _remove(aside)
            with suppress(FileNotFoundError):
                self._target.rename(aside)
            spare.rename(self._target)
            with suppress(FileNotFoundError):
                aside.rename(spare)
        _remove(spare)


def _keep_hidden_files(old: Path, new: Path) -> None:
    def ours(folder: str, names: list[str]) -> list[str]:
        return [name for name in names if Path(folder) == old and (PART.fullmatch(name) or DRAFT.fullmatch(name))]

    if old.is_dir():
        shutil.copytree(old, new, symlinks=True, ignore=ours, dirs_exist_ok=True)


def _exchange(one: Path, other: Path) -> bool:
    """Swaps two paths in one step, where the system can."""
    swap = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return bool(swap and swap(_AT_FDCWD, os.fsencode(one), _AT_FDCWD, os.fsencode(other), _RENAME_EXCHANGE) == 0)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


class CsvFile:
    """A CSV file that is being written."""

    def __init__(self, file: BinaryIO, names: Sequence[str]) -> None:
        self.file = file
        file.write(csv_header(names))

    def write(self, number: int, content: bytes) -> None:
        self.file.write(content)


Sink = PartFolder | CsvFile


@contextmanager
def open_sink(path: Path, names: Sequence[str], resumed: Path | None = None) -> Iterator[Sink]:
    """`resumed` is the folder whose parts go on: the path itself, or its replacement. The path must be claimed."""
    if is_parquet(path):
        folder = PartFolder(path, resumed)
        yield folder
        folder.finish()
    else:
        with whole_file(path) as file:
            yield CsvFile(file, names)


def write_table(path: Path, table: "pa.Table") -> None:
    """All at once, as one file. The path must be claimed."""
    with whole_file(path) as file:
        file.write(parquet_bytes(table, {}) if is_parquet(path) else csv_header(table.column_names) + csv_bytes(table))

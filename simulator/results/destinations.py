"""Where output goes. It is checked before a run starts, and appears whole or not at all."""

import csv
import io
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from simulator.errors import ScenarioError, listing

PathLike = str | os.PathLike[str]
TABLE_SUFFIXES = (".csv", ".parquet")
REPORT_SUFFIXES = (".html", ".htm")
_PART = re.compile(r"part-\d{19}\.parquet")
_DRAFT = re.compile(r"\..*\.\d+\.draft")


def refusal(path: PathLike, problem: str) -> ScenarioError:
    return ScenarioError(problem, (), os.fspath(path))


def check_destination(given: PathLike, suffixes: Sequence[str], replace: bool, single_file: bool = False) -> Path:
    """The path, once it is known that it can be written and that nothing there would be lost unasked."""
    path = Path(given).expanduser()
    if path.suffix.lower() not in suffixes:
        raise refusal(path, f"the name must end in one of {listing(suffixes)}.")
    try:
        is_folder = path.is_dir()
        if is_folder and (single_file or not is_parquet(path)):
            raise refusal(path, "this is a folder. Name a file.")
        contents = [entry.name for entry in path.iterdir() if not _DRAFT.fullmatch(entry.name)] if is_folder else []
        if strangers := [name for name in contents if not _PART.fullmatch(name) and not name.startswith(".")]:
            raise refusal(path, f"this folder holds other files ({listing(strangers, 3)}), so it is never replaced.")
        if not replace and (contents if is_folder else path.exists()):
            advice = ", or --resume to go on with it" if is_folder else ""
            raise refusal(path, f"this exists already. Use --force to replace it{advice}, or choose another name.")
        probe = _draft(path / "probe" if is_folder else path.resolve())
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise refusal(path, f"cannot write here: {error.strerror}.") from None
    return path


def check_distinct(*paths: PathLike | None) -> None:
    given = [Path(path).expanduser().resolve() for path in paths if path is not None]
    for position, path in enumerate(given):
        if any(path.is_relative_to(other) or other.is_relative_to(path) for other in given[:position]):
            raise refusal(path, "this place is taken by the input or by another output. Give each its own.")


def is_parquet(path: Path) -> bool:
    return path.suffix.lower() == ".parquet"


def _draft(path: Path) -> Path:
    # Readers of Parquet folders pass over names that start with a dot.
    return path.with_name(f".{path.name[:100]}.{os.getpid()}.draft")


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A file that takes its place only once it is complete."""
    path = path.resolve()
    draft = _draft(path)
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        error.filename = error.filename or str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def csv_header(names: Sequence[str]) -> bytes:
    from simulator.results.tables import as_spreadsheet_text

    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(as_spreadsheet_text, names))
    return line.getvalue().encode()


def parts(path: Path) -> list[Path]:
    """The Parquet files at a path, in order."""
    if not path.is_dir():
        return [path] if path.exists() else []
    return sorted(entry for entry in path.iterdir() if _PART.fullmatch(entry.name))


class PartFolder:
    """Parts are added in order, so that whatever stops a run, the folder holds its first trials."""

    def __init__(self, path: Path, keep: bool) -> None:
        self.path = path
        self._outdated = [] if keep else parts(path)
        for entry in path.iterdir() if path.is_dir() else ():
            if _DRAFT.fullmatch(entry.name):
                entry.unlink()

    def write(self, number: int, content: bytes) -> None:
        # The old output goes only now that there is something to put in its place, and last part first.
        if self._outdated == [self.path]:
            self._outdated.pop().unlink()
        self.path.mkdir(exist_ok=True)
        with whole_file(self.path / f"part-{number:019d}.parquet") as file:
            file.write(content)
            file.flush()
            while self._outdated:
                self._outdated.pop().unlink()


class CsvFile:
    def __init__(self, file: BinaryIO, names: Sequence[str]) -> None:
        self.file = file
        file.write(csv_header(names))

    def write(self, number: int, content: bytes) -> None:
        self.file.write(content)


Sink = PartFolder | CsvFile


@contextmanager
def open_sink(path: Path, names: Sequence[str], keep: bool = False) -> Iterator[Sink]:
    if is_parquet(path):
        yield PartFolder(path, keep)
    else:
        with whole_file(path) as file:
            yield CsvFile(file, names)

"""Where output goes. It is claimed and checked before a run starts, and appears whole or not at all."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from simulator.errors import PathLike, listing, refusal
from simulator.results.files.locks import beside, locked

TABLE_SUFFIXES = (".csv", ".parquet")
REPORT_SUFFIXES = (".html", ".htm")
PART = re.compile(r"part-(\d{19})\.parquet")
DRAFT = re.compile(r"\..*\.draft")


@contextmanager
def claimed(given: PathLike, suffixes: Sequence[str], replace: bool, single_file: bool = False) -> Iterator[Path]:
    """The path, held against other runs, once it is known that nothing there would be lost unasked."""
    path = Path(given).expanduser()
    if path.suffix.lower() not in suffixes:
        raise refusal(path, f"the name must end in one of {listing(suffixes)}.")
    with locked(path):
        try:
            if (home := whereabouts(path)) != path:
                home.rename(path.resolve())
            _check(path, replace, single_file)
        except OSError as error:
            raise refusal(path, f"cannot write here: {error.strerror}.") from None
        yield path


def _check(path: Path, replace: bool, single_file: bool) -> None:
    is_folder = path.is_dir()
    if is_folder and (single_file or not is_parquet(path)):
        raise refusal(path, "this is a folder. Name a file.")
    contents = [entry.name for entry in path.iterdir() if not DRAFT.fullmatch(entry.name)] if is_folder else []
    if strangers := [name for name in contents if not PART.fullmatch(name) and not name.startswith(".")]:
        raise refusal(path, f"this folder holds other files ({listing(strangers, 3)}), so it is never replaced.")
    if not replace and (contents if is_folder else path.exists()):
        advice = ", or --resume to go on with it" if is_folder else ""
        raise refusal(path, f"this exists already. Use --force to replace it{advice}, or choose another name.")
    if is_folder and not os.access(path, os.W_OK):
        raise refusal(path, "cannot write here: Permission denied.")


def whereabouts(path: Path) -> Path:
    """Where a result lies. That is `path`, unless a replacement was stopped just after it had moved the old aside."""
    aside = beside(path.resolve(), "aside")
    return aside if not path.exists() and aside.exists() else path


def check_distinct(*paths: PathLike | None) -> None:
    given = [Path(path).expanduser().resolve() for path in paths if path is not None]
    for position, path in enumerate(given):
        if any(path.is_relative_to(other) or other.is_relative_to(path) for other in given[:position]):
            raise refusal(path, "this place is taken by the input or by another output. Give each its own.")


def is_parquet(path: Path) -> bool:
    return path.suffix.lower() == ".parquet"


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A file that takes its place only once it is complete. The path must be claimed."""
    path = path.resolve()
    draft = beside(path, "draft")
    try:
        draft.unlink(missing_ok=True)
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        error.filename = error.filename or str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)

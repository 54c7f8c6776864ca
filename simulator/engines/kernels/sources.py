"""What the compiled kernels are made from, known without importing Numba."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path

PACKAGE = Path(__file__).parents[2]
# Kernels take their constants from the last two.
FOLDERS = ("engines/kernels", "quantum", "clocks")
# Each is called, and then forgotten, before a kernel that the cache lacks is compiled.
before_compiling: list[Callable[[], object]] = []


@cache
def source_digest(module: str = "") -> str:
    """Of a module in those folders with all that it imports from them. For any other name, of all their files."""
    files = {path for folder in FOLDERS for path in (PACKAGE / folder).rglob("*.py")}
    if (own := _path_of(module)) in files:
        found = [own]
        for path in found:
            imported = map(_path_of, re.findall(r"^from (simulator\S+) import", path.read_text("utf-8"), re.MULTILINE))
            found += [it for it in imported if it in files and it not in found]
        files = set(found)
    digest = hashlib.sha256(_versions().encode())
    for path in sorted(files):
        digest.update(path.read_bytes())
    return digest.hexdigest()


@cache
def _versions() -> str:
    return repr((sys.version, *map(version, ("numba", "llvmlite", "numpy"))))


def _path_of(module: str) -> Path:
    return PACKAGE / f"{module.partition('.')[2].replace('.', '/')}.py"

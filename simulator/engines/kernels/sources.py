"""What the compiled kernels are made from, known without importing Numba."""

import hashlib
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

PACKAGE = Path(__file__).parents[2]
# Kernels take their constants from the last two.
FOLDERS = ("engines/kernels", "quantum", "clocks")


@cache
def source_digest() -> str:
    digest = hashlib.sha256(repr((sys.version, *map(version, ("numba", "llvmlite", "numpy")))).encode())
    for path in sorted(path for folder in FOLDERS for path in (PACKAGE / folder).rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()

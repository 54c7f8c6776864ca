"""The kernels' cache on disk.

Numba's own files trust their content, and notice a change only in the file that defines a kernel. These hold a
checksum of themselves and of all the source that goes into the kernel, and whatever does not match is compiled again.
"""

import hashlib
import os
import pickle
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from simulator.engines.kernels.sources import before_compiling, source_digest


class _Files:
    """Stands in for Numba's index and data files, with one file for each compiled signature."""

    def __init__(self, folder: Path, module: str, name: str) -> None:
        self._folder, self._module, self._name = folder, module, f"{module}.{name}"

    def _path(self, key: tuple[object, ...]) -> Path:
        signature, processor, _ = key
        return (
            self._folder / f"{self._name}.{hashlib.sha256(repr((signature, processor)).encode()).hexdigest()[:16]}.nbc"
        )

    def load(self, key: tuple[object, ...]) -> object:
        with suppress(OSError):
            content = self._path(key).read_bytes()
            if content[:32] == self._checksum(content[32:]):
                return pickle.loads(content[32:])
        while before_compiling:
            before_compiling.pop()()
        return None

    def save(self, key: tuple[object, ...], data: object) -> None:
        content = dumps(data)
        with suppress(OSError), tempfile.TemporaryDirectory(dir=self._folder) as scratch:
            (draft := Path(scratch, "draft")).write_bytes(self._checksum(content) + content)
            os.replace(draft, self._path(key))

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            path.unlink(missing_ok=True)

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(source_digest(self._module).encode() + content).digest()


class CheckedCache(FunctionCache):
    """Numba's cache for one kernel, with our files."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(Path(self.cache_path), function.__module__, function.__name__)

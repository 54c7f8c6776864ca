"""How kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from simulator.engines.kernels.cache import CheckedCache

_OPTIONS = {"nogil": True, "error_model": "numpy"}
FLOATS, INDICES, OFFSETS, FLAGS = numba.float64[::1], numba.uint32[::1], numba.int64[::1], numba.boolean[::1]
TABLE, POOL, OFFSET_TABLE = numba.float64[:, ::1], numba.float64[:, :, :, ::1], numba.int64[:, ::1]


def kernel(*usual: Any) -> Callable[[Callable[..., Any]], Any]:
    """Called from Python. It is compiled for its usual types on import, or else loaded from the cache on disk.

    One that few scenarios need names no types, and waits for its first call.
    It must not return a tuple of arrays, where Numba would turn Ctrl-C into a SystemError.
    """

    def compiled(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**_OPTIONS)(function)
        # If neither the install folder nor the user's cache can be written, each process compiles for itself.
        with suppress(RuntimeError):
            dispatcher._cache = CheckedCache(function)
        if usual:
            dispatcher.compile(tuple(numba.types.Tuple(it) if isinstance(it, tuple) else it for it in usual))
        return dispatcher

    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """Called from kernels only. It allocates nothing, so it can do without reference counts."""
    return numba.njit(forceinline=True, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(
        function
    )

"""How kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from simulator.engines.kernels.cache import CheckedCache

_OPTIONS = {"nogil": True, "error_model": "numpy"}


def kernel(function: Callable[..., object]) -> Any:
    """Called from Python. At its first call it is loaded from the cache on disk, or else compiled.

    It must not return a tuple of arrays, where Numba would turn Ctrl-C into a SystemError.
    """
    dispatcher = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    # If neither the install folder nor the user's cache can be written, each process compiles for itself.
    with suppress(RuntimeError):
        dispatcher._cache = CheckedCache(function)
    return dispatcher


def routine(function: Callable[..., object]) -> Any:
    """A helper that is too long to be written into each of its callers."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def helper(function: Callable[..., object]) -> Any:
    """Called from kernels only. It allocates nothing, so it can do without reference counts."""
    return numba.njit(forceinline=True, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(
        function
    )

"""Large arrays whose memory is used again.

The system's allocator gives large blocks back when they are freed, and clearing their pages anew for each step
costs more than the step.
"""

import math
import threading
import weakref

import numpy as np

CACHE_LINE = 64
SMALL = 2**16
MOST_SPARE_BYTES = 2**27


class _Spares(threading.local):
    """One thread's freed arrays."""

    def __init__(self) -> None:
        self.rooms: list[np.ndarray] = []


_spares = _Spares()


def floats(*shape: int) -> np.ndarray:
    """Like `np.empty`, aligned with the cache lines. No view of the array may outlive it."""
    size, rooms = 8 * math.prod(shape) + CACHE_LINE, _spares.rooms
    if size <= SMALL:
        room = np.empty(size, np.uint8)
    else:
        # The room that was freed last is the likeliest to be in the cache.
        fitting = next((at for at in reversed(range(len(rooms))) if size <= len(rooms[at]) <= 4 * size), None)
        room = np.empty(size + size // 4, np.uint8) if fitting is None else rooms.pop(fitting)
    array = np.ndarray(shape, float, room.data, -room.ctypes.data % CACHE_LINE)
    if size > SMALL:
        weakref.finalize(array, _release, room)
    return array


def _release(room: np.ndarray) -> None:
    rooms = _spares.rooms
    rooms.append(room)
    while sum(map(len, rooms)) > MOST_SPARE_BYTES:
        rooms.pop(0)


def keep_freed_memory() -> None:
    """Once it has freed a block, glibc keeps twice as much for reuse. That covers what NumPy allocates for a chunk."""
    np.empty(2**24, np.uint8)

"""ρ for two outcomes, from the first 32 bits of Philox's readings.

`stamps` are the seed, the trials' origins, and the offset and the dial of each reading. A kernel returns whether
every trial lay so far from the boundaries that the bits which it left out cannot matter.
"""

import numpy as np

from simulator.engines.kernels.jit import helper, kernel
from simulator.engines.kernels.lanes import (
    WIDTH,
    Vector,
    any_lane,
    load_words,
    look_up,
    splat_word,
    store,
    where,
)
from simulator.engines.kernels.philox import BATCH, add_leading_words

Array = np.ndarray
WORD = 2**32
# In units of 1/WORD turns. Each reading may be off by one more.
MARGIN = 4
# The words of so many trials stay in the first-level cache.
GROUP = 1024
Stamps = tuple[np.uint64, Array, Array, Array]


@helper
def _read(stamps: Stamps, start: int, words: Array) -> tuple[int, int]:
    """Sums the words of a group from `start`, and gives its range. The last begins early, to end on a whole batch."""
    seed, origins, offsets, dials = stamps
    count = min(GROUP, len(origins) - len(origins) % BATCH, -((start - len(origins)) // BATCH) * BATCH)
    first = min(start, len(origins) - count)
    for at in range(0, count, WIDTH):
        store(words, at, splat_word(0))
    for stamp in range(len(offsets)):
        own, offset, dial = origins[first:], offsets[stamp], dials[stamp]
        for at in range(0, count, BATCH):
            add_leading_words(seed, own, offset, dial, words, at)
    return first, first + count


@helper
def _least(a: Vector, b: Vector) -> Vector:
    return where(a <= b, a, b)


@kernel
def rho_in_words(
    stamps: Stamps, rays: Array, settings: Array, table: Array, stride: int, codes: Array, new_rays: Array
) -> bool:
    """For a table whose rows are one vector each, indexed by ray + setting·stride.

    The rows have the offset, the boundary, the lower outcome's code, and the successors of both outcomes.
    """
    offset, end, code = load_words(table, 0), load_words(table, WIDTH), load_words(table, 2 * WIDTH)
    lower, upper = load_words(table, 3 * WIDTH), load_words(table, 4 * WIDTH)
    words, nearest, margin, stop = np.empty(GROUP, np.uint32), splat_word(WORD - 1), MARGIN + len(stamps[2]), 0
    while stop < len(rays):
        first, stop = _read(stamps, stop, words)
        for at in range(first, stop, WIDTH):
            case = load_words(rays, at)
            if len(settings):
                case = case + load_words(settings, at) * stride
            turns, boundary = load_words(words, at - first) + look_up(offset, case), look_up(end, case)
            is_upper = boundary <= turns
            store(codes, at, look_up(code, case) + where(is_upper, splat_word(1), 0))
            store(new_rays, at, where(is_upper, look_up(upper, case), look_up(lower, case)))
            nearest = _least(nearest, _least(turns + margin, turns + margin - boundary))
    return not any_lane(nearest <= 2 * margin)

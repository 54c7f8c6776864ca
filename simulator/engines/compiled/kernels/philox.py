"""The Philox clock inside kernels."""

import numpy as np

from simulator.clocks.clock import LOW_WORD, PHILOX_KEY_STEPS, PHILOX_MULTIPLIERS, PHILOX_ROUNDS
from simulator.engines.compiled.kernels.jit import helper

U64 = np.uint64
_LOW, _HALF = U64(LOW_WORD), U64(32)
_TIMES0, _TIMES1 = map(U64, PHILOX_MULTIPLIERS)
_STEP0, _STEP1 = map(U64, PHILOX_KEY_STEPS)


@helper
def philox(seed: np.uint64, tick: int, dial: np.uint64) -> float:
    # Words sit in 64-bit lanes, whose upper halves may hold leftovers until a word is multiplied.
    x0, x1, x2, x3 = U64(tick), U64(tick) >> _HALF, dial, dial >> _HALF
    key0, key1 = seed, seed >> _HALF
    for _ in range(PHILOX_ROUNDS):
        first, second = _TIMES0 * (x0 & _LOW), _TIMES1 * (x2 & _LOW)
        x0, x1, x2, x3 = (second >> _HALF) ^ x1 ^ key0, second, (first >> _HALF) ^ x3 ^ key1, first
        key0, key1 = key0 + _STEP0, key1 + _STEP1
    return float(np.int64(((x1 << _HALF) | (x0 & _LOW)) >> U64(11))) * 2.0**-53

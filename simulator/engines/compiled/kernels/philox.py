"""The Philox clock inside kernels: one reading, or a batch of them side by side."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from simulator.clocks.clock import LOW_WORD, PHILOX_KEY_STEPS, PHILOX_MULTIPLIERS, PHILOX_ROUNDS
from simulator.engines.compiled.kernels.jit import helper
from simulator.engines.compiled.kernels.lanes import broadcast

# Each round waits for the one before, so it takes this many readings at once to keep the multipliers busy.
BATCH = 24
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


def _batch_of(element: ir.Type) -> ir.VectorType:
    return ir.VectorType(element, BATCH)


_WORDS, _LONGS, _DOUBLES = map(_batch_of, (ir.IntType(32), ir.IntType(64), ir.DoubleType()))


def _all(number: int) -> ir.Constant:
    return ir.Constant(_LONGS, [number] * BATCH)


def _rounds(builder: Any, seed: Any, ticks: Any, dial: Any) -> tuple[Any, Any]:
    """`philox` in vectors, up to its leading and its trailing word."""
    half, low = _all(32), _all(LOW_WORD)
    dials = broadcast(builder, dial, BATCH)
    x0, x1, x2, x3 = ticks, builder.lshr(ticks, half), dials, builder.lshr(dials, half)
    keys = seed, builder.lshr(seed, seed.type(32))
    for _ in range(PHILOX_ROUNDS):
        first, second = (
            builder.mul(builder.and_(word, low), _all(times))
            for word, times in zip((x0, x2), PHILOX_MULTIPLIERS, strict=True)
        )
        x0 = builder.xor(builder.lshr(second, half), builder.xor(x1, broadcast(builder, keys[0], BATCH)))
        x2 = builder.xor(builder.lshr(first, half), builder.xor(x3, broadcast(builder, keys[1], BATCH)))
        x1, x3 = second, first
        keys = (
            builder.add(keys[0], seed.type(PHILOX_KEY_STEPS[0])),
            builder.add(keys[1], seed.type(PHILOX_KEY_STEPS[1])),
        )
    return builder.and_(x1, low), builder.and_(x0, low)


def _batch_intrinsic(layout: ir.VectorType, finish: Callable[..., Any]) -> Any:
    """Sets found[at : at + BATCH] from the words at the ticks origin + offset."""

    @intrinsic
    def batch(_: Any, seed: Any, origins: Any, offset: Any, dial: Any, found: Any, at: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            def address(argument: int, kind: ir.Type) -> Any:
                data = context.make_array(signature.args[argument])(context, builder, values[argument]).data
                return builder.bitcast(builder.gep(data, [values[5]]), kind.as_pointer())

            ticks = builder.add(
                builder.load(address(1, _LONGS), align=8, typ=_LONGS), broadcast(builder, values[2], BATCH)
            )
            words, target = _rounds(builder, values[0], ticks, values[3]), address(4, layout)
            builder.store(finish(builder, *words), target, align=4)
            return context.get_dummy_value()

        return types.none(types.uint64, origins, types.int64, types.uint64, found, types.int64), generate

    return batch


def _reading(builder: Any, leading: Any, trailing: Any) -> Any:
    """AVX2 cannot convert long integers. But one that is put into the last bits of a power of two is a float."""

    def scaled(bits: Any, unit: float) -> Any:
        power = np.float64(2**52 * unit)
        shifted = builder.bitcast(builder.or_(bits, _all(int(power.view(np.int64)))), _DOUBLES)
        return builder.fsub(shifted, ir.Constant(_DOUBLES, [float(power)] * BATCH))

    return builder.fadd(scaled(leading, 2.0**-32), scaled(builder.lshr(trailing, _all(11)), 2.0**-53))


store_readings = _batch_intrinsic(_DOUBLES, _reading)
store_leading_words = _batch_intrinsic(_WORDS, lambda builder, leading, _: builder.trunc(leading, _WORDS))

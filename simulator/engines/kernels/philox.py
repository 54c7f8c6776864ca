"""The Philox clock inside kernels: one reading, or a batch of them side by side."""

from collections.abc import Callable

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder as Builder
from llvmlite.ir import Value
from numba import types
from numba.core.base import BaseContext as Context
from numba.core.typing import Signature
from numba.extending import intrinsic
from numba.types import Type

from simulator.clocks.clock import LOW_WORD, PHILOX_KEY_STEPS, PHILOX_MULTIPLIERS, PHILOX_ROUNDS
from simulator.engines.kernels.jit import helper
from simulator.engines.kernels.lanes import Emit, Intrinsic, Values, broadcast, shuffled

# Each round waits for the one before, so it takes this many readings at once to keep the multipliers busy.
BATCH = 32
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


_WORD = ir.IntType(32)
_WORDS, _LONGS, _DOUBLES = (ir.VectorType(it, BATCH) for it in (_WORD, ir.IntType(64), ir.DoubleType()))


def _all(layout: ir.VectorType, number: float) -> ir.Constant:
    return ir.Constant(layout, [number] * layout.count)


def _halves(builder: Builder, longs: Value) -> tuple[Value, Value]:
    return builder.trunc(longs, _WORDS), builder.trunc(builder.lshr(longs, _all(_LONGS, 32)), _WORDS)


def _product(builder: Builder, words: Value, times: int) -> tuple[Value, Value]:
    """The low and the high words. Even and odd lanes go apart, as the processor's long multiplication takes them."""
    pairs = builder.bitcast(words, layout := ir.VectorType(ir.IntType(64), BATCH // 2))
    even, odd = (
        builder.bitcast(builder.mul(own, _all(layout, times)), _WORDS)
        for own in (builder.and_(pairs, _all(layout, LOW_WORD)), builder.lshr(pairs, _all(layout, 32)))
    )
    high = shuffled(builder, even, odd, (BATCH + lane if lane % 2 else lane + 1 for lane in range(BATCH)))
    return builder.mul(words, _all(_WORDS, times)), high


def _rounds(builder: Builder, seed: Value, ticks: Value, dials: Value) -> tuple[Value, Value]:
    """`philox` in vectors, up to its leading and its trailing word."""
    (x0, x1), (x2, x3) = _halves(builder, ticks), _halves(builder, dials)
    keys = [builder.trunc(it, _WORD) for it in (seed, builder.lshr(seed, seed.type(32)))]
    for _ in range(PHILOX_ROUNDS):
        first, second = _product(builder, x0, PHILOX_MULTIPLIERS[0]), _product(builder, x2, PHILOX_MULTIPLIERS[1])
        x0 = builder.xor(second[1], builder.xor(x1, broadcast(builder, keys[0], BATCH)))
        x2 = builder.xor(first[1], builder.xor(x3, broadcast(builder, keys[1], BATCH)))
        x1, x3 = second[0], first[0]
        keys = [builder.add(key, _WORD(step)) for key, step in zip(keys, PHILOX_KEY_STEPS, strict=True)]
    return x1, x0


def _batch_intrinsic(layout: ir.VectorType, finish: Emit, has_many_dials: bool = False) -> Callable[..., None]:
    """Sets found[at : at + BATCH] from what is there, and from the words at the ticks origins[…] + offset."""

    @intrinsic
    def batch(_: object, seed: Type, origins: Type, offset: Type, dial: Type, found: Type, at: Type) -> Intrinsic:
        def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
            def address(argument: int, kind: ir.Type) -> Value:
                data = context.make_array(signature.args[argument])(context, builder, values[argument]).data
                return builder.bitcast(builder.gep(data, [values[5]]), kind.as_pointer())

            starts, target = builder.load(address(1, _LONGS), align=8, typ=_LONGS), address(4, layout)
            dials = (
                builder.load(address(3, _LONGS), align=8, typ=_LONGS)
                if has_many_dials
                else broadcast(builder, values[3], BATCH)
            )
            words = _rounds(builder, values[0], builder.add(starts, broadcast(builder, values[2], BATCH)), dials)
            builder.store(finish(builder, builder.load(target, align=4, typ=layout), *words), target, align=4)
            return context.get_dummy_value()

        return types.none(
            types.uint64, origins, types.int64, dial if has_many_dials else types.uint64, found, types.int64
        ), generate

    return batch


def _reading(builder: Builder, _: Value, leading: Value, trailing: Value) -> Value:
    """AVX2 converts only signed 32-bit integers, so the 53 bits go in two parts, whose sum is exact."""
    high = builder.sitofp(builder.xor(leading, _all(_WORDS, 2**31)), _DOUBLES)
    low = builder.sitofp(builder.lshr(trailing, _all(_WORDS, 11)), _DOUBLES)
    upper = builder.fadd(builder.fmul(high, _all(_DOUBLES, 2.0**-32)), _all(_DOUBLES, 0.5))
    return builder.fadd(upper, builder.fmul(low, _all(_DOUBLES, 2.0**-53)))


store_readings = _batch_intrinsic(_DOUBLES, _reading)
store_readings_on_dials = _batch_intrinsic(_DOUBLES, _reading, has_many_dials=True)
add_leading_words = _batch_intrinsic(_WORDS, lambda builder, earlier, leading, _: builder.add(earlier, leading))

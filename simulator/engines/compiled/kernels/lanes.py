"""Numba types for eight floats, or eight 32-bit words, that are computed on together.

LLVM's loop vectoriser gives up on the short nested loops of linear algebra. With explicit vectors, a kernel is
written as if for one state and runs on eight, on whatever vector units the processor has.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from simulator.engines.compiled.kernels.jit import helper

WIDTH = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_WORDS = ir.VectorType(ir.IntType(32), WIDTH)
_LONGS = ir.VectorType(ir.IntType(64), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_FUSED = ("contract",)


class Vector(types.Type):
    def __init__(self, name: str, layout: ir.Type) -> None:
        self.layout = layout
        super().__init__(name)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, kind.layout)


LANES, MASK, WORDS = Vector("lanes", _DOUBLES), Vector("mask", _BITS), Vector("words", _WORDS)


def _lane(index: int) -> ir.Constant:
    return ir.Constant(ir.IntType(32), index)


def shuffled(builder: Any, one: Any, other: Any, order: Iterable[int]) -> Any:
    order = list(order)
    return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


def broadcast(builder: Any, value: Any, count: int = WIDTH) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, count), ir.Undefined)
    return shuffled(builder, builder.insert_element(blank, value, _lane(0)), blank, [0] * count)


def _lanewise(result: Any, emit: Callable[..., Any], *kinds: Any) -> tuple[Any, Callable[..., Any]]:
    """The signature and code of an operation whose plain numbers stand for the same number in every lane."""
    number = types.uint32 if WORDS in (result, *kinds) else types.float64

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        widened = (
            value if isinstance(kind, Vector) else broadcast(builder, context.cast(builder, value, kind, number))
            for kind, value in zip(signature.args, values, strict=True)
        )
        return emit(builder, *widened)

    return result(*kinds), generate


def _address(context: Any, builder: Any, signature: Any, values: Any, array: int, offset: int) -> Any:
    data = context.make_array(signature.args[array])(context, builder, values[array]).data
    return builder.gep(data, [context.cast(builder, values[offset], signature.args[offset], types.intp)])


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), [value])

    return emit


def _define(python_operator: Any, operands: Vector, result: Vector, emit: Callable[..., Any]) -> None:
    @intrinsic
    def operation(_: Any, a: Any, b: Any) -> Any:
        return _lanewise(result, emit, a, b)

    @overload(python_operator)
    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba wants the lambda's signature to the letter.
        return (lambda a, b: operation(a, b)) if operands in (a, b) else None


_define(operator.add, LANES, LANES, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_define(operator.sub, LANES, LANES, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_define(operator.mul, LANES, LANES, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))
_define(operator.truediv, LANES, LANES, lambda builder, a, b: builder.fdiv(a, b))
_define(operator.lt, LANES, MASK, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_define(operator.le, LANES, MASK, lambda builder, a, b: builder.fcmp_ordered("<=", a, b))
_define(operator.and_, MASK, MASK, lambda builder, a, b: builder.and_(a, b))
# Words have no sign, and wrap around.
_define(operator.add, WORDS, WORDS, lambda builder, a, b: builder.add(a, b))
_define(operator.sub, WORDS, WORDS, lambda builder, a, b: builder.sub(a, b))
_define(operator.mul, WORDS, WORDS, lambda builder, a, b: builder.mul(a, b))
_define(operator.le, WORDS, MASK, lambda builder, a, b: builder.icmp_unsigned("<=", a, b))


@intrinsic
def splat(_: Any, number: Any) -> Any:
    return _lanewise(LANES, lambda builder, value: value, number)


@intrinsic
def splat_word(_: Any, number: Any) -> Any:
    return _lanewise(WORDS, lambda builder, value: value, number)


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    result = WORDS if WORDS in (chosen, otherwise) else LANES
    return _lanewise(result, lambda builder, *values: builder.select(*values), mask, chosen, otherwise)


@intrinsic
def sqrt(_: Any, lanes: Any) -> Any:
    return _lanewise(LANES, _llvm("sqrt"), lanes)


@intrinsic
def magnitude(_: Any, lanes: Any) -> Any:
    return _lanewise(LANES, _llvm("fabs"), lanes)


@intrinsic
def floor(_: Any, lanes: Any) -> Any:
    return _lanewise(LANES, _llvm("floor"), lanes)


def _folded(combine: Callable[..., Any], lanes: Any) -> Any:
    def emit(builder: Any, values: Any) -> Any:
        for half in (4, 2, 1):
            values = combine(builder, values, shuffled(builder, values, values, (n ^ half for n in range(WIDTH))))
        return builder.extract_element(values, _lane(0))

    return _lanewise(types.float64, emit, lanes)


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    return _folded(lambda builder, a, b: builder.fadd(a, b), lanes)


@intrinsic
def greatest(_: Any, lanes: Any) -> Any:
    return _folded(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a), lanes)


@intrinsic
def swapped(_: Any, lanes: Any) -> Any:
    """Each lane changes places with its neighbour, as do the two parts of a complex number."""
    return _lanewise(LANES, lambda builder, it: shuffled(builder, it, it, (n ^ 1 for n in range(WIDTH))), lanes)


@intrinsic
def plus_i_times(_: Any, a: Any, b: Any) -> Any:
    """a + i·b, for lanes that hold complex numbers."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        b = shuffled(builder, b, b, (n ^ 1 for n in range(WIDTH)))
        return shuffled(builder, builder.fsub(a, b), builder.fadd(a, b), (n + n % 2 * WIDTH for n in range(WIDTH)))

    return _lanewise(LANES, emit, a, b)


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    def emit(builder: Any, bits: Any) -> Any:
        return builder.icmp_unsigned("!=", builder.bitcast(bits, ir.IntType(WIDTH)), ir.Constant(ir.IntType(WIDTH), 0))

    return _lanewise(types.boolean, emit, mask)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """array[offset : offset + WIDTH], of a contiguous array taken as flat."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, values, 0, 1), _DOUBLES.as_pointer())
        return builder.load(address, align=8, typ=_DOUBLES)

    return LANES(array, offset), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, values, 0, 1), _DOUBLES.as_pointer())
        builder.store(values[2], address, align=8)
        return context.get_dummy_value()

    return types.none(array, offset, lanes), generate


def _parts(context: Any, builder: Any, signature: Any, values: Any, count: int) -> list[tuple[Any, range]]:
    """The addresses of so many equal parts of a vector, each with its lanes."""
    start, steps = _address(context, builder, signature, values, 0, 1), cgutils.unpack_tuple(builder, values[2])
    size = WIDTH // count
    pointer = ir.VectorType(ir.DoubleType(), size).as_pointer()
    return [
        (builder.bitcast(builder.gep(start, [steps[lane // 2]]), pointer), range(lane, lane + size))
        for lane in range(0, WIDTH, size)
    ]


@intrinsic
def gather(_: Any, array: Any, offset: Any, steps: Any, are_paired: Any) -> Any:
    """The complex numbers at offset + step for four steps. If `are_paired`, the odd ones follow the even ones."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = cgutils.alloca_once(builder, _DOUBLES)
        with builder.if_else(values[3]) as branches:
            for branch, count in zip(branches, (2, 4), strict=True):
                with branch:
                    parts = [
                        builder.load(address, align=8, typ=ir.VectorType(ir.DoubleType(), len(own)))
                        for address, own in _parts(context, builder, signature, values, count)
                    ]
                    if count == 4:
                        parts = [shuffled(builder, parts[at], parts[at + 1], range(4)) for at in (0, 2)]
                    builder.store(shuffled(builder, parts[0], parts[1], range(WIDTH)), lanes)
        return builder.load(lanes, typ=_DOUBLES)

    return LANES(array, offset, steps, types.boolean), generate


@intrinsic
def scatter(_: Any, array: Any, offset: Any, steps: Any, are_paired: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.if_else(values[3]) as branches:
            for branch, count in zip(branches, (2, 4), strict=True):
                with branch:
                    for address, own in _parts(context, builder, signature, values, count):
                        builder.store(shuffled(builder, values[4], values[4], own), address, align=8)
        return context.get_dummy_value()

    return types.none(array, offset, steps, types.boolean, lanes), generate


@intrinsic
def load_words(_: Any, array: Any, offset: Any) -> Any:
    """array[offset : offset + WIDTH], of an array of 32-bit integers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, values, 0, 1), _WORDS.as_pointer())
        return builder.load(address, align=4, typ=_WORDS)

    return WORDS(array, offset), generate


@intrinsic
def as_lanes(_: Any, words: Any) -> Any:
    """Words from 2³¹ on come out less by 2³², since most processors convert only signed ones at once."""
    return _lanewise(LANES, lambda builder, it: builder.sitofp(it, _DOUBLES), words)


@intrinsic
def as_words(_: Any, lanes: Any) -> Any:
    return _lanewise(WORDS, lambda builder, it: builder.fptosi(it, _WORDS), lanes)


def _by_lane(builder: Any, layout: Any, indices: Any, fetch: Callable[[Any], Any]) -> Any:
    lanes = ir.Constant(layout, ir.Undefined)
    for lane in map(_lane, range(WIDTH)):
        lanes = builder.insert_element(lanes, fetch(builder.extract_element(indices, lane)), lane)
    return lanes


@intrinsic
def look_up(_: Any, table: Any, indices: Any) -> Any:
    """table[index % WIDTH] for each index. That is a few instructions, where `pick` takes some for each lane."""

    def emit(builder: Any, lanes: Any, words: Any) -> Any:
        places = builder.and_(words, ir.Constant(_WORDS, [WIDTH - 1] * WIDTH))
        places = places if table is WORDS else builder.zext(places, _LONGS)
        return _by_lane(builder, table.layout, places, lambda place: builder.extract_element(lanes, place))

    return _lanewise(table, emit, table, indices)


@intrinsic
def pick(_: Any, array: Any, offset: Any, indices: Any, tile_size: Any) -> Any:
    """array[offset + index // WIDTH * tile_size + index % WIDTH] for each index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, width = _address(context, builder, signature, values, 0, 1), ir.Constant(ir.IntType(64), WIDTH)

        def fetch(index: Any) -> Any:
            place = builder.add(builder.mul(builder.udiv(index, width), values[3]), builder.urem(index, width))
            return builder.load(builder.gep(start, [place]))

        return _by_lane(builder, _DOUBLES, builder.zext(values[2], _LONGS), fetch)

    return LANES(array, offset, indices, types.int64), generate


@intrinsic
def store_words(_: Any, array: Any, offset: Any, words: Any) -> Any:
    """Into an array of integers of at most 32 bits."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.VectorType(ir.IntType(array.dtype.bitwidth), WIDTH)
        address = builder.bitcast(_address(context, builder, signature, values, 0, 1), kind.as_pointer())
        builder.store(builder.trunc(values[2], kind), address, align=1)
        return context.get_dummy_value()

    return types.none(array, offset, words), generate


@helper
def counts_up(indices: Any, first: int, stop: int) -> bool:
    """Whether each index in a range is its own position, as when no trials share a ray."""
    strays = np.uint32(0)
    for position in range(np.uint64(first), np.uint64(stop)):
        strays = np.uint32(strays | (indices[position] ^ np.uint32(position)))
    return bool(strays == 0)

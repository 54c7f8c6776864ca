"""Numba types for eight floats, or eight 32-bit words, that are computed on together.

LLVM's loop vectoriser gives up on the short nested loops of linear algebra. With explicit vectors, a kernel is
written as if for one state and runs on eight, on whatever vector units the processor has.
"""

import operator
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder as Builder
from llvmlite.ir import Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext as Context
from numba.core.typing import Signature
from numba.extending import intrinsic, models, overload, register_model
from numba.types import Type

from simulator.engines.kernels.jit import helper

WIDTH = 8
Values = Sequence[Value]
# Writes the instructions of an operation. An intrinsic gives that together with the operation's signature.
Emit = Callable[..., Value]
Intrinsic = tuple[Signature, Emit]
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_WORDS = ir.VectorType(ir.IntType(32), WIDTH)
_LONGS = ir.VectorType(ir.IntType(64), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_FUSED = ("contract",)


class Vector(Type):
    """The Numba type of eight numbers. In a kernel's annotations it stands for such a value."""

    def __init__(self, name: str, layout: ir.Type) -> None:
        self.layout = layout
        super().__init__(name)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    """The form of a vector in machine code."""

    def __init__(self, manager: object, kind: Vector) -> None:
        super().__init__(manager, kind, kind.layout)


LANES, MASK, WORDS = Vector("lanes", _DOUBLES), Vector("mask", _BITS), Vector("words", _WORDS)


def _lane(index: int) -> ir.Constant:
    return ir.Constant(ir.IntType(32), index)


def shuffled(builder: Builder, one: Value, other: Value, order: Iterable[int]) -> Value:
    order = list(order)
    return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


def broadcast(builder: Builder, value: Value, count: int = WIDTH) -> Value:
    blank = ir.Constant(ir.VectorType(value.type, count), ir.Undefined)
    return shuffled(builder, builder.insert_element(blank, value, _lane(0)), blank, [0] * count)


def _lanewise(result: Type, emit: Emit, *kinds: Type) -> Intrinsic:
    """The signature and code of an operation whose plain numbers stand for the same number in every lane."""
    number = types.uint32 if WORDS in (result, *kinds) else types.float64

    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        widened = (
            value if isinstance(kind, Vector) else broadcast(builder, context.cast(builder, value, kind, number))
            for kind, value in zip(signature.args, values, strict=True)
        )
        return emit(builder, *widened)

    return result(*kinds), generate


def _address(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(data, [context.cast(builder, values[1], signature.args[1], types.intp)])


def _llvm(name: str) -> Callable[[Vector], Vector]:
    def emit(builder: Builder, value: Value) -> Value:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), [value])

    return intrinsic(lambda _, lanes: _lanewise(LANES, emit, lanes))


sqrt, magnitude, floor = map(_llvm, ("sqrt", "fabs", "floor"))


def _define(python_operator: object, operands: Vector, result: Vector, emit: Emit) -> None:
    @intrinsic
    def operation(_: object, a: Type, b: Type) -> Intrinsic:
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
def splat(_: object, number: Type) -> Intrinsic:
    return _lanewise(LANES, lambda builder, value: value, number)


@intrinsic
def splat_word(_: object, number: Type) -> Intrinsic:
    return _lanewise(WORDS, lambda builder, value: value, number)


@intrinsic
def where(_: object, mask: Type, chosen: Type, otherwise: Type) -> Intrinsic:
    result = WORDS if WORDS in (chosen, otherwise) else LANES
    return _lanewise(result, lambda builder, *values: builder.select(*values), mask, chosen, otherwise)


def _folded(combine: Emit, lanes: Type) -> Intrinsic:
    def emit(builder: Builder, values: Value) -> Value:
        for half in (4, 2, 1):
            values = combine(builder, values, shuffled(builder, values, values, (n ^ half for n in range(WIDTH))))
        return builder.extract_element(values, _lane(0))

    return _lanewise(types.float64, emit, lanes)


@intrinsic
def total(_: object, lanes: Type) -> Intrinsic:
    return _folded(lambda builder, a, b: builder.fadd(a, b), lanes)


@intrinsic
def greatest(_: object, lanes: Type) -> Intrinsic:
    return _folded(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a), lanes)


@intrinsic
def swapped(_: object, lanes: Type) -> Intrinsic:
    """Each lane changes places with its neighbour, as do the two parts of a complex number."""
    return _lanewise(LANES, lambda builder, it: shuffled(builder, it, it, (n ^ 1 for n in range(WIDTH))), lanes)


@intrinsic
def plus_i_times(_: object, a: Type, b: Type) -> Intrinsic:
    """a + i·b, for lanes that hold complex numbers."""

    def emit(builder: Builder, a: Value, b: Value) -> Value:
        b = shuffled(builder, b, b, (n ^ 1 for n in range(WIDTH)))
        return shuffled(builder, builder.fsub(a, b), builder.fadd(a, b), (n + n % 2 * WIDTH for n in range(WIDTH)))

    return _lanewise(LANES, emit, a, b)


@intrinsic
def any_lane(_: object, mask: Type) -> Intrinsic:
    def emit(builder: Builder, bits: Value) -> Value:
        return builder.icmp_unsigned("!=", builder.bitcast(bits, ir.IntType(WIDTH)), ir.Constant(ir.IntType(WIDTH), 0))

    return _lanewise(types.boolean, emit, mask)


def _loading(kind: Vector) -> Emit:
    """The intrinsic for array[offset : offset + WIDTH], of a contiguous array taken as flat."""

    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        address = builder.bitcast(_address(context, builder, signature, values), kind.layout.as_pointer())
        return builder.load(address, align=4, typ=kind.layout)

    return intrinsic(lambda _, array, offset: (kind(array, offset), generate))


load, load_words = _loading(LANES), _loading(WORDS)


@intrinsic
def store(_: object, array: Type, offset: Type, lanes: Type) -> Intrinsic:
    """Words may go into an array of shorter integers."""

    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        vector = (
            builder.trunc(values[2], ir.VectorType(ir.IntType(array.dtype.bitwidth), WIDTH)) if is_words else values[2]
        )
        address = builder.bitcast(_address(context, builder, signature, values), vector.type.as_pointer())
        builder.store(vector, address, align=1)
        return context.get_dummy_value()

    is_words = lanes is WORDS
    return types.none(array, offset, lanes), generate


def _parts(
    context: Context, builder: Builder, signature: Signature, values: Values, count: int
) -> list[tuple[Value, range]]:
    """The addresses of so many equal parts of a vector, each with its lanes."""
    start, steps = _address(context, builder, signature, values), cgutils.unpack_tuple(builder, values[2])
    size = WIDTH // count
    pointer = ir.VectorType(ir.DoubleType(), size).as_pointer()
    return [
        (builder.bitcast(builder.gep(start, [steps[lane // 2]]), pointer), range(lane, lane + size))
        for lane in range(0, WIDTH, size)
    ]


@intrinsic
def gather(_: object, array: Type, offset: Type, steps: Type, are_paired: Type) -> Intrinsic:
    """The complex numbers at offset + step for four steps. If `are_paired`, the odd ones follow the even ones."""

    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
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
def scatter(_: object, array: Type, offset: Type, steps: Type, are_paired: Type, lanes: Type) -> Intrinsic:
    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        with builder.if_else(values[3]) as branches:
            for branch, count in zip(branches, (2, 4), strict=True):
                with branch:
                    for address, own in _parts(context, builder, signature, values, count):
                        builder.store(shuffled(builder, values[4], values[4], own), address, align=8)
        return context.get_dummy_value()

    return types.none(array, offset, steps, types.boolean, lanes), generate


@intrinsic
def as_lanes(_: object, words: Type) -> Intrinsic:
    """Words from 2³¹ on come out less by 2³², since most processors convert only signed ones at once."""
    return _lanewise(LANES, lambda builder, it: builder.sitofp(it, _DOUBLES), words)


def _by_lane(builder: Builder, layout: ir.Type, indices: Value, fetch: Emit) -> Value:
    lanes = ir.Constant(layout, ir.Undefined)
    for lane in map(_lane, range(WIDTH)):
        lanes = builder.insert_element(lanes, fetch(builder.extract_element(indices, lane)), lane)
    return lanes


@intrinsic
def look_up(_: object, table: Type, indices: Type) -> Intrinsic:
    """table[index % WIDTH] for each index. That is a few instructions, where `pick` takes some for each lane."""

    def emit(builder: Builder, lanes: Value, words: Value) -> Value:
        places = builder.and_(words, ir.Constant(_WORDS, [WIDTH - 1] * WIDTH))
        places = places if table is WORDS else builder.zext(places, _LONGS)
        return _by_lane(builder, table.layout, places, lambda place: builder.extract_element(lanes, place))

    return _lanewise(table, emit, table, indices)


@intrinsic
def pick(_: object, array: Type, offset: Type, indices: Type, tile_size: Type) -> Intrinsic:
    """array[offset + index // WIDTH * tile_size + index % WIDTH] for each index."""

    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        start, width = _address(context, builder, signature, values), ir.Constant(ir.IntType(64), WIDTH)

        def fetch(index: Value) -> Value:
            place = builder.add(builder.mul(builder.udiv(index, width), values[3]), builder.urem(index, width))
            return builder.load(builder.gep(start, [place]))

        return _by_lane(builder, _DOUBLES, builder.zext(values[2], _LONGS), fetch)

    return LANES(array, offset, indices, types.int64), generate


@helper
def counts_up(indices: np.ndarray, first: int, stop: int) -> bool:
    """Whether each index in a range is its own position, as when no trials share a ray."""
    strays = np.uint32(0)
    for position in range(np.uint64(first), np.uint64(stop)):
        strays = np.uint32(strays | (indices[position] ^ np.uint32(position)))
    return bool(strays == 0)

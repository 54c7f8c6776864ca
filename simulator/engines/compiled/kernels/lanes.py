"""A Numba type for eight floats that are computed on together.

LLVM's loop vectoriser gives up on the short nested loops of linear algebra. With explicit vectors, a kernel is
written as if for one state and runs on eight, on whatever vector units the processor has.
"""

import operator
from collections.abc import Callable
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


LANES, MASK, INDICES = Vector("lanes", _DOUBLES), Vector("mask", _BITS), Vector("indices", _LONGS)


def _lane(index: int) -> ir.Constant:
    return ir.Constant(ir.IntType(32), index)


def _widened(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, Vector):
        return value
    blank = ir.Constant(_DOUBLES, ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, kind, types.float64), _lane(0))
    return builder.shuffle_vector(first, blank, ir.Constant(_WORDS, [0] * WIDTH))


def _lanewise(result: Any, emit: Callable[..., Any], *kinds: Any) -> tuple[Any, Callable[..., Any]]:
    """The signature and code of an operation whose plain numbers stand for the same number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_widened(context, builder, *pair) for pair in zip(signature.args, values, strict=True)))

    return result(*kinds), generate


def _address(context: Any, builder: Any, signature: Any, values: Any, array: int, offset: int) -> Any:
    data = context.make_array(signature.args[array])(context, builder, values[array]).data
    return builder.gep(data, [context.cast(builder, values[offset], signature.args[offset], types.intp)])


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), [value])

    return emit


def _define(python_operator: Any, result: Vector, emit: Callable[..., Any]) -> None:
    @intrinsic
    def operation(_: Any, a: Any, b: Any) -> Any:
        return _lanewise(result, emit, a, b)

    @overload(python_operator)
    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba wants the lambda's signature to the letter.
        return (lambda a, b: operation(a, b)) if isinstance(a, Vector) or isinstance(b, Vector) else None


_define(operator.add, LANES, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_define(operator.sub, LANES, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_define(operator.mul, LANES, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))
_define(operator.truediv, LANES, lambda builder, a, b: builder.fdiv(a, b))
_define(operator.lt, MASK, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_define(operator.le, MASK, lambda builder, a, b: builder.fcmp_ordered("<=", a, b))
_define(operator.and_, MASK, lambda builder, a, b: builder.and_(a, b))


@intrinsic
def splat(_: Any, number: Any) -> Any:
    return _lanewise(LANES, lambda builder, value: value, number)


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return _lanewise(LANES, lambda builder, *values: builder.select(*values), mask, chosen, otherwise)


@intrinsic
def sqrt(_: Any, lanes: Any) -> Any:
    return _lanewise(LANES, _llvm("sqrt"), lanes)


@intrinsic
def magnitude(_: Any, lanes: Any) -> Any:
    return _lanewise(LANES, _llvm("fabs"), lanes)


@intrinsic
def floor(_: Any, lanes: Any) -> Any:
    return _lanewise(LANES, _llvm("floor"), lanes)


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    def emit(builder: Any, values: Any) -> Any:
        for half in (4, 2, 1):
            values = builder.fadd(
                values, builder.shuffle_vector(values, values, ir.Constant(_WORDS, [n ^ half for n in range(WIDTH)]))
            )
        return builder.extract_element(values, _lane(0))

    return _lanewise(types.float64, emit, lanes)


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


@intrinsic
def load_indices(_: Any, array: Any, offset: Any) -> Any:
    """array[offset : offset + WIDTH], of an array of 32-bit indices."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, values, 0, 1), _WORDS.as_pointer())
        return builder.zext(builder.load(address, align=4, typ=_WORDS), _LONGS)

    return INDICES(array, offset), generate


@intrinsic
def as_lanes(_: Any, indices: Any) -> Any:
    return _lanewise(LANES, lambda builder, longs: builder.sitofp(builder.trunc(longs, _WORDS), _DOUBLES), indices)


def _by_lane(builder: Any, indices: Any, fetch: Callable[[Any], Any]) -> Any:
    lanes = ir.Constant(_DOUBLES, ir.Undefined)
    for lane in map(_lane, range(WIDTH)):
        lanes = builder.insert_element(lanes, fetch(builder.extract_element(indices, lane)), lane)
    return lanes


@intrinsic
def look_up(_: Any, table: Any, indices: Any) -> Any:
    """table[index % WIDTH] for each index. That is one instruction, where `pick` takes one for each lane."""

    def emit(builder: Any, lanes: Any, longs: Any) -> Any:
        places = builder.and_(longs, ir.Constant(_LONGS, [WIDTH - 1] * WIDTH))
        return _by_lane(builder, places, lambda place: builder.extract_element(lanes, place))

    return _lanewise(LANES, emit, table, indices)


@intrinsic
def pick(_: Any, array: Any, offset: Any, indices: Any, tile_size: Any) -> Any:
    """array[offset + index // WIDTH * tile_size + index % WIDTH] for each index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, width = _address(context, builder, signature, values, 0, 1), ir.Constant(ir.IntType(64), WIDTH)

        def fetch(index: Any) -> Any:
            place = builder.add(builder.mul(builder.udiv(index, width), values[3]), builder.urem(index, width))
            return builder.load(builder.gep(start, [place]))

        return _by_lane(builder, values[2], fetch)

    return LANES(array, offset, indices, types.int64), generate


@intrinsic
def store_whole(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """Stores small whole numbers into an array of integers of at most 32 bits."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.VectorType(ir.IntType(array.dtype.bitwidth), WIDTH)
        address = builder.bitcast(_address(context, builder, signature, values, 0, 1), kind.as_pointer())
        builder.store(builder.trunc(builder.fptosi(values[2], _WORDS), kind), address, align=1)
        return context.get_dummy_value()

    return types.none(array, offset, lanes), generate


@helper
def counts_up(indices: Any, first: int, stop: int) -> bool:
    """Whether each index in a range is its own position, as when no trials share a ray."""
    strays = np.uint32(0)
    for position in range(np.uint64(first), np.uint64(stop)):
        strays = np.uint32(strays | (indices[position] ^ np.uint32(position)))
    return bool(strays == 0)

"""The kernel for wide states, which lie one in a row as complex numbers. Offsets count floats.

An operation is a matrix on some particles. The amplitudes that it mixes begin at an outer plus an inner offset,
and four inner ones are done side by side. The matrix comes in dense pieces, which leave out its zeros.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from simulator.engines.kernels.jit import helper, kernel
from simulator.engines.kernels.lanes import (
    WIDTH,
    Vector,
    gather,
    greatest,
    load,
    plus_i_times,
    scatter,
    splat,
    store,
    swapped,
    total,
    where,
)
from simulator.quantum.phase import NUDGE, TIE

Array = np.ndarray
SIDE_BY_SIDE = WIDTH // 2
# An operation's fields. The first seven say where its lists begin and end among the places, in this order: the
# height and width of each piece, their rows, their columns for each variant, pairs of outer offsets, and the inner
# offsets to read and to write.
PIECES, ROWS, COLUMNS, OUTER, INNER, NEW_INNER, END = range(7)
INNER_COUNT, IS_PAIRED, COLUMN_COUNT, MATRIX, MATRIX_SIZE, VARIANTS, READS, WRITES, FIELDS = range(7, 16)
# What READS and WRITES hold, if not an offset into the scratch array.
PARENT, OWN_ROW = -2, -1
# Θ is searched for in stretches of so many floats.
STRETCH = 64
# Amplitudes are not scaled after each collapse, only before their squares could underflow.
FAINT = 2.0**-100
_PAIR_NUMBERS = np.arange(WIDTH) // 2 * 1.0


# Sums over z times the real parts of entries, and over z times their imaginary parts.
Sums = tuple[Vector, Vector]


class Code(NamedTuple):
    """A program: a row of fields for each operation, and the offsets and matrix entries that those point into."""

    operations: Array
    places: Array
    matrices: Array


class Work(NamedTuple):
    """States to work out: from `parents` in `pool`, into `rows` and `factors`. Sizes count the floats of one state."""

    pool: Array
    parents: Array
    parent_size: int
    variants: Array
    # If it is not 0, the first operation is a collapse that leaves this size.
    collapsed_size: int
    size: int
    rows: Array
    factors: Array


class Piece(NamedTuple):
    """One dense piece of a matrix at work. `m` has the entries, and the last five are offsets into it and `places`."""

    source: Array
    read: int
    target: Array
    write: int
    places: Array
    m: Array
    rows: int
    columns: int
    matrix: int
    inner: int
    new_inner: int


@helper
def _at(array: Array, index: int) -> Any:
    """Without the test for a negative index."""
    return array[np.uint64(index)]


@helper
def _four(places: Array, at: int) -> tuple[int, int, int, int]:
    return _at(places, at), _at(places, at + 1), _at(places, at + 2), _at(places, at + 3)


@helper
def _times(matrices: Array, entry: int, z: Vector) -> Sums:
    """z times the entry's real part, and times its imaginary part."""
    return z * _at(matrices, entry), z * _at(matrices, entry + 1)


@helper
def _plus_times(sums: Sums, matrices: Array, entry: int, z: Vector) -> Sums:
    return sums[0] + z * _at(matrices, entry), sums[1] + z * _at(matrices, entry + 1)


@helper
def _small_piece(height: int, width: int, are_paired: bool, piece: Piece) -> None:
    """It is compiled anew for each shape. It may read a few more places than it needs, so they end on spare ones."""
    source, read, target, write, places, m, rows, columns, matrix, inner, new_inner = piece
    (one, two, three, four), starts = _four(places, columns), _four(places, rows)
    # Offsets are fetched ahead, since some processors let no load pass a store whose address is still unknown.
    ahead = _four(places, inner), _four(places, new_inner)
    for group in range(SIDE_BY_SIDE, new_inner - inner + 1, SIDE_BY_SIDE):
        (steps, new_steps), ahead = ahead, (_four(places, inner + group), _four(places, new_inner + group))
        a = b = c = d = gather(source, read + one, steps, are_paired)
        if width > 1:
            b = gather(source, read + two, steps, are_paired)
        if width > 2:
            c, d = gather(source, read + three, steps, are_paired), gather(source, read + four, steps, are_paired)
        for row in range(height):
            entry = matrix + 2 * width * row
            sums = _times(m, entry, a)
            if width > 1:
                sums = _plus_times(sums, m, entry + 2, b)
            if width > 2:
                sums = _plus_times(_plus_times(sums, m, entry + 4, c), m, entry + 6, d)
            scatter(target, write + starts[row], new_steps, are_paired, plus_i_times(sums[0], sums[1]))


@helper
def _any_piece(height: int, width: int, piece: Piece, room: Array) -> None:
    source, read, target, write, places, m, rows, columns, matrix, inner, new_inner = piece
    for group in range(0, new_inner - inner, SIDE_BY_SIDE):
        steps, new_steps = _four(places, inner + group), _four(places, new_inner + group)
        for column in range(width):
            store(room, column * WIDTH, gather(source, read + _at(places, columns + column), steps, False))
        for row in range(height):
            sums = splat(0.0), splat(0.0)
            for column in range(width):
                sums = _plus_times(sums, m, matrix + 2 * (row * width + column), load(room, column * WIDTH))
            scatter(target, write + _at(places, rows + row), new_steps, False, plus_i_times(sums[0], sums[1]))


@helper
def _usual_piece(height: int, width: int, are_paired: bool, piece: Piece) -> bool:
    if height == width == 1:
        _small_piece(1, 1, are_paired, piece)
    elif height == 2 and width == 1:
        _small_piece(2, 1, are_paired, piece)
    elif height == width == 2:
        _small_piece(2, 2, are_paired, piece)
    elif height == 4 and width == 2:
        _small_piece(4, 2, are_paired, piece)
    elif height == width == 4:
        _small_piece(4, 4, are_paired, piece)
    else:
        return False
    return True


@helper
def _apply(
    source: Array, start: int, target: Array, to: int, op: Array, variant: int, program: Code, room: Array
) -> None:
    _, places, m = program
    for outer in range(op[OUTER], op[INNER], 2):
        read, write = start + _at(places, outer), to + _at(places, outer + 1)
        rows, columns = op[ROWS], op[COLUMNS] + variant * op[COLUMN_COUNT]
        matrix = op[MATRIX] + variant * op[MATRIX_SIZE]
        for shape in range(op[PIECES], op[ROWS], 2):
            height, width = _at(places, shape), _at(places, shape + 1)
            piece = Piece(source, read, target, write, places, m, rows, columns, matrix, op[INNER], op[NEW_INNER])
            if not (
                _usual_piece(height, width, True, piece) if op[IS_PAIRED] else _usual_piece(height, width, False, piece)
            ):
                _any_piece(height, width, piece, room)
            rows, columns, matrix = rows + height, columns + width, matrix + 2 * height * width


@helper
def _weigh(source: Array, start: int, op: Array, variant: int, program: Code, scale: float, weights: Array) -> None:
    """Each piece is one row, and the squared norm of what it gives is added to the weight that it names."""
    _, places, m = program
    inner, end, is_paired = op[INNER], op[NEW_INNER], op[IS_PAIRED] > 0
    # The last group of inner offsets is filled up with copies, which must not count.
    are_counted = load(_PAIR_NUMBERS, 0) < op[INNER_COUNT] - (end - inner - SIDE_BY_SIDE)
    for outer in range(op[OUTER], inner, 2):
        read, row = start + _at(places, outer), op[ROWS]
        columns, matrix = op[COLUMNS] + variant * op[COLUMN_COUNT], op[MATRIX] + variant * op[MATRIX_SIZE]
        for piece in range(op[PIECES], op[ROWS], 2):
            width, squares, last, factor = _at(places, piece + 1), splat(0.0), splat(0.0), scale
            if width == 1:
                first = read + _at(places, columns)
                factor *= _at(m, matrix) ** 2 + _at(m, matrix + 1) ** 2
                for group in range(inner, end, SIDE_BY_SIDE):
                    z = gather(source, first, _four(places, group), is_paired)
                    squares, last = squares + last, z * z
            else:
                for group in range(inner, end, SIDE_BY_SIDE):
                    steps, sums = _four(places, group), (splat(0.0), splat(0.0))
                    for column in range(width):
                        z = gather(source, read + _at(places, columns + column), steps, False)
                        sums = _plus_times(sums, m, matrix + 2 * column, z)
                    z = plus_i_times(sums[0], sums[1])
                    squares, last = squares + last, z * z
            weights[_at(places, row)] += factor * total(squares + where(are_counted, last, 0.0))
            row, columns, matrix = row + 1, columns + width, matrix + 2 * width


@helper
def _weight(state: Array, at: int) -> float:
    return _at(state, at) ** 2 + _at(state, at + 1) ** 2


@helper
def theta(state: Array, start: int, size: int, notes: Array) -> tuple[complex, float]:
    """The component z of Θ = z/|z|, and the squared norm. `notes` gets the sum and the top weight of each stretch."""
    stretches, norm = size // STRETCH, 0.0
    for stretch in range(stretches):
        sums, tops = splat(0.0), splat(0.0)
        for step in range(0, STRETCH, WIDTH):
            z = load(state, start + stretch * STRETCH + step)
            weights = z * z + swapped(z * z)
            sums, tops = sums + weights, where(tops < weights, weights, tops)
        own = total(sums) / 2
        notes[np.uint64(2 * stretch)], notes[np.uint64(2 * stretch + 1)], norm = own, greatest(tops), norm + own
    for at in range(start + stretches * STRETCH, start + size, 2):
        norm += _weight(state, at)

    half, running, top, passed = norm * (0.5 + TIE), 0.0, 0.0, 0
    while passed < stretches and running + _at(notes, 2 * passed) <= half:
        running, top, passed = running + _at(notes, 2 * passed), max(top, _at(notes, 2 * passed + 1)), passed + 1
    at = start + passed * STRETCH
    while at < start + size and running <= half:
        running, top, at = running + _weight(state, at), max(top, _weight(state, at)), at + 2

    enough, stretch = top * (1 - TIE), 0
    while stretch < passed and _at(notes, 2 * stretch + 1) < enough:
        stretch += 1
    at = start + stretch * STRETCH
    while at < start + size - 2 and _weight(state, at) < enough:
        at += 2
    return complex(_at(state, at), _at(state, at + 1)), norm


@helper
def _place(code: int, parent: tuple[Array, int], own: tuple[Array, int], scratch: Array) -> tuple[Array, int]:
    return parent if code == PARENT else own if code == OWN_ROW else (scratch, code)


@helper
def _standardising(state: Array, start: int, size: int, notes: Array) -> complex:
    """The factor that gives norm 1 and Θ = 1, so that the stamp's reading is the whole phase."""
    z, norm = theta(state, start, size, notes)
    if norm < FAINT**2:
        for at in range(start, start + size):
            state[at] /= FAINT
        z, norm = z * (1 / FAINT), norm / FAINT**2
    return z.conjugate() * (1 / math.sqrt((z.real**2 + z.imag**2) * norm))


@helper
def _advance(work: Work, program: Code, weighing: Code, found: tuple[Array, ...], rooms: tuple[Array, ...]) -> None:
    pool, parents, parent_size, variants, collapsed_size, size, rows, factors = work
    (weighed_variants, offsets, weights), (scratch, room, notes), ops = found, rooms, program.operations
    for state in range(len(parents)):
        parent, own = (pool, parents[state] * parent_size), (rows, state * size)
        for number in range(len(ops)):
            op = ops[number]
            read, start = _place(op[READS], parent, own, scratch)
            write, to = _place(op[WRITES], parent, own, scratch)
            _apply(read, start, write, to, op, variants[op[VARIANTS], state], program, room)
            if number == 0 and collapsed_size:
                factors[state] = _standardising(write, to, collapsed_size, notes)
        factor = factors[state]
        if len(offsets):
            # A state that was just standardised, and that no gate has turned, has Θ = 1.
            offsets[state] = 1 + NUDGE
            if len(ops) != 1 or not collapsed_size:
                z = theta(rows, own[1], size, notes)[0] * factor
                offsets[state] += math.atan2(z.imag, z.real) / (2 * math.pi)
        if len(weighing.operations):
            scale = factor.real**2 + factor.imag**2
            _weigh(rows, own[1], weighing.operations[0], weighed_variants[state], weighing, scale, weights[state])


@kernel
def advance(work: Work, program: Code, weighing: Code, found: tuple[Array, ...], rooms: tuple[Array, ...]) -> None:
    """Takes each state through a program and, while it is in the cache, finds its phase and its outcomes' weights.

    With no operations, the rows must hold the states already. `rooms` are scratch arrays.
    """
    _advance(work, program, weighing, found, rooms)


@kernel
def phases(states: Array, size: int, notes: Array, turns: Array) -> None:
    """arg Θ(ψ)/2π of each state."""
    for state in range(len(turns)):
        z = theta(states, state * size, size, notes)[0]
        turns[state] = math.atan2(z.imag, z.real) / (2 * math.pi)

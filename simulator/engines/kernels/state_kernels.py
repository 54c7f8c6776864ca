"""Kernels on pools of states.

A pool is a float array [tile, amplitude, real or imaginary, lane], and a tile holds WIDTH states. Offsets count
floats. An operator's `bases` are the offsets of the amplitudes it mixes first, and `within` leads to the others.
"""

from typing import Any, NamedTuple

import numpy as np

from simulator.engines.kernels.amplitudes import (
    AMPLITUDE,
    Amplitude,
    get,
    plus_times,
    put,
    theta_in_tiles,
    times,
    turns_of,
    weight_of,
)
from simulator.engines.kernels.jit import helper, kernel
from simulator.engines.kernels.lanes import (
    WIDTH,
    Vector,
    any_lane,
    as_lanes,
    counts_up,
    floor,
    load,
    load_words,
    look_up,
    magnitude,
    pick,
    splat,
    sqrt,
    store,
    where,
)
from simulator.quantum.phase import NUDGE
from simulator.quantum.selection import NEGLIGIBLE

Array = np.ndarray
# Stages take turns on a group of tiles that fits the first-level cache, so that independent tiles overlap.
GROUP_AMPLITUDES = 128
# What `_sources` gives.
Sources = tuple[Vector, int, bool, int, int, Vector]


class Gates(NamedTuple):
    """Gates in order. A row of `extents` says where one's matrix begins, and where its bases and `within` lie."""

    matrices: Array
    places: Array
    extents: Array


class Collapse(NamedTuple):
    """The Kraus operators of a measurement. They are laid out as a pool, since each lane fetches its own."""

    matrices: Array
    bases: Array
    within: Array
    new_bases: Array
    new_within: Array
    operators: int


class Factors(NamedTuple):
    """The rows whose weights add up to each outcome's probability, for each setting of a measurement."""

    rows: Array
    bases: Array
    within: Array
    first_rows: Array
    first_outcomes: Array


@helper
def _entry(matrices: Array, index: int) -> Amplitude:
    return splat(matrices[2 * index]), splat(matrices[2 * index + 1])


@helper
def _sources(indices: Array, tile: int, size: int) -> Sources:
    """How to fetch the states that a tile's lanes name, from a pool whose tiles hold `size` floats."""
    wanted = load_words(indices, tile * WIDTH)
    low, high = indices[tile * WIDTH] // WIDTH, indices[tile * WIDTH + WIDTH - 1] // WIDTH
    tiles = floor(as_lanes(wanted) * (1 / WIDTH))
    in_low: Any = magnitude(tiles - low) < 0.5
    are_near = not any_lane(splat(0.5) < where(in_low, 0.0, magnitude(tiles - high)))
    return wanted, size, are_near, low * size, high * size, in_low


@helper
def _fetch_part(pool: Array, offset: int, sources: Sources) -> Vector:
    wanted, size, are_near, low, high, in_low = sources
    if are_near:
        # Rays come in the order of their parents, so most tiles draw on two tiles at most.
        return where(in_low, look_up(load(pool, low + offset), wanted), look_up(load(pool, high + offset), wanted))
    return pick(pool, offset, wanted, size)


@helper
def _fetch(pool: Array, offset: int, sources: Sources) -> Amplitude:
    return _fetch_part(pool, offset, sources), _fetch_part(pool, offset + WIDTH, sources)


@helper
def _copy(source: Array, parents: Array, pool: Array, tile: int) -> None:
    size = pool.shape[1] * AMPLITUDE
    places = _sources(parents, tile, size)
    for offset in range(0, size, AMPLITUDE):
        put(pool, tile * size + offset, _fetch(source, offset, places))


@helper
def _collapse(
    source: Array, parents: Array, chosen: Array, kraus: Collapse, pool: Array, tile: int, scratch: Array
) -> Vector:
    """Each lane gets its own operator on its own parent. Returns the squared norms."""
    matrices, bases, within, new_bases, new_within, _ = kraus
    rows, columns = len(new_within), len(within)
    start = tile * pool.shape[1] * AMPLITUDE
    places = _sources(parents, tile, source.shape[1] * AMPLITUDE)
    operators = _sources(chosen, tile, rows * columns * AMPLITUDE)
    norm = splat(0.0)
    if rows == 2 and columns == 2:
        m0, m1 = _fetch(matrices, 0, operators), _fetch(matrices, AMPLITUDE, operators)
        m2, m3 = _fetch(matrices, 2 * AMPLITUDE, operators), _fetch(matrices, 3 * AMPLITUDE, operators)
        step = within[1]
        for base in bases:
            a, b = _fetch(source, base, places), _fetch(source, base + step, places)
            a, b = plus_times(times(m0, a), m1, b), plus_times(times(m2, a), m3, b)
            put(pool, start + base, a)
            put(pool, start + base + step, b)
            norm = norm + (weight_of(a) + weight_of(b))
        return norm
    for entry in range(rows * columns):
        put(scratch, (columns + entry) * AMPLITUDE, _fetch(matrices, entry * AMPLITUDE, operators))
    for group in range(len(bases)):
        for column in range(columns):
            put(scratch, column * AMPLITUDE, _fetch(source, bases[group] + within[column], places))
        for row in range(rows):
            z = splat(0.0), splat(0.0)
            for column in range(columns):
                element = get(scratch, (columns + row * columns + column) * AMPLITUDE)
                z = plus_times(z, element, get(scratch, column * AMPLITUDE))
            put(pool, start + new_bases[group] + new_within[row], z)
            norm = norm + weight_of(z)
    return norm


@helper
def _either(matrices: Array, entry: int, is_first: Vector) -> Amplitude:
    real, imaginary = matrices[0, entry, 0], matrices[0, entry, 1]
    return where(is_first, real[0], real[1]), where(is_first, imaginary[0], imaginary[1])


@helper
def _collapse_qubit(source: Array, chosen: Array, matrices: Array, pool: Array, tile: int) -> Vector:
    """`_collapse` for lone qubits in place, and two operators."""
    at, operator = tile * 2 * AMPLITUDE, load_words(chosen, tile * WIDTH)
    a, b = get(source, at), get(source, at + AMPLITUDE)
    is_first, norm = as_lanes(operator) < 0.5, splat(0.0)
    for row in range(2):
        left, right = _either(matrices, 2 * row, is_first), _either(matrices, 2 * row + 1, is_first)
        z = plus_times(times(left, a), right, b)
        put(pool, at + row * AMPLITUDE, z)
        norm = norm + weight_of(z)
    return norm


@helper
def _standardise(pool: Array, tile: int, norm: Vector) -> None:
    """Scales to norm 1 and Θ = 1, so that the stamp's reading is the whole phase."""
    size = pool.shape[1] * AMPLITUDE
    z = theta_in_tiles(pool, tile * size, size, norm)
    scale = 1.0 / sqrt(weight_of(z) * norm)
    factor = z[0] * scale, (0.0 - z[1]) * scale
    for offset in range(tile * size, (tile + 1) * size, AMPLITUDE):
        put(pool, offset, times(factor, get(pool, offset)))


@helper
def _row_of_four(m: Array, at: int, a: Amplitude, b: Amplitude, c: Amplitude, d: Amplitude) -> Amplitude:
    z = plus_times(times(_entry(m, at), a), _entry(m, at + 1), b)
    return plus_times(plus_times(z, _entry(m, at + 2), c), _entry(m, at + 3), d)


@helper
def _gate(pool: Array, tiles: tuple[int, int], m: Array, bases: Array, within: Array, scratch: Array) -> None:
    size, k = pool.shape[1] * AMPLITUDE, len(within)
    for start in range(tiles[0] * size, tiles[1] * size, size):
        if k == 2:
            m0, m1, m2, m3, step = _entry(m, 0), _entry(m, 1), _entry(m, 2), _entry(m, 3), within[1]
            for base in bases:
                at = start + base
                a, b = get(pool, at), get(pool, at + step)
                put(pool, at, plus_times(times(m0, a), m1, b))
                put(pool, at + step, plus_times(times(m2, a), m3, b))
        elif k == 4:
            one, two, three = within[1], within[2], within[3]
            for base in bases:
                at = start + base
                a, b, c, d = get(pool, at), get(pool, at + one), get(pool, at + two), get(pool, at + three)
                put(pool, at, _row_of_four(m, 0, a, b, c, d))
                put(pool, at + one, _row_of_four(m, 4, a, b, c, d))
                put(pool, at + two, _row_of_four(m, 8, a, b, c, d))
                put(pool, at + three, _row_of_four(m, 12, a, b, c, d))
        else:
            for base in bases:
                for column in range(k):
                    put(scratch, column * AMPLITUDE, get(pool, start + base + within[column]))
                for row in range(k):
                    z = splat(0.0), splat(0.0)
                    for column in range(k):
                        z = plus_times(z, _entry(m, row * k + column), get(scratch, column * AMPLITUDE))
                    put(pool, start + base + within[row], z)


@helper
def _row_weight(pool: Array, start: int, m: Array, row: int, bases: Array, within: Array) -> Vector:
    total, k = splat(0.0), len(within)
    if k == 2:
        m0, m1, step = _entry(m, 2 * row), _entry(m, 2 * row + 1), within[1]
        for base in bases:
            total = total + weight_of(
                plus_times(times(m0, get(pool, start + base)), m1, get(pool, start + base + step))
            )
        return total
    for base in bases:
        z = splat(0.0), splat(0.0)
        for column in range(k):
            z = plus_times(z, _entry(m, row * k + column), get(pool, start + base + within[column]))
        total = total + weight_of(z)
    return total


@helper
def _partition(pool: Array, tile: int, factors: Factors, ends: Array) -> None:
    """Where the interval of each outcome of each setting ends. From the last possible outcome on, that is past 1."""
    rows, bases, within, first_rows, first_outcomes = factors
    start, stride = tile * pool.shape[1] * AMPLITUDE, ends.shape[1]
    for setting in range(len(first_outcomes) - 1):
        first, stop = first_outcomes[setting], first_outcomes[setting + 1]
        total, last = splat(0.0), splat(0.0)
        for outcome in range(first, stop):
            probability = splat(0.0)
            for row in range(first_rows[outcome], first_rows[outcome + 1]):
                probability = probability + _row_weight(pool, start, rows, row, bases, within)
            possible = splat(NEGLIGIBLE) <= probability
            total, last = total + where(possible, probability, 0.0), where(possible, outcome, last)
            store(ends, outcome * stride + tile * WIDTH, total)
        for outcome in range(first, stop):
            at = outcome * stride + tile * WIDTH
            store(ends, at, where(last <= outcome, 2.0, load(ends, at)))


@helper
def _qubit_probability(a: Amplitude, b: Amplitude, rows: Array, first: int, stop: int) -> Vector:
    total = splat(0.0)
    for row in range(first, stop):
        total = total + weight_of(plus_times(times(_entry(rows, 2 * row), a), _entry(rows, 2 * row + 1), b))
    return total


@helper
def _partition_qubits(pool: Array, tiles: tuple[int, int], rows: Array, first_rows: Array, ends: Array) -> None:
    """`_partition` for lone qubits and two outcomes."""
    middle, stop, stride = first_rows[1], first_rows[2], ends.shape[1]
    for tile in range(tiles[0], tiles[1]):
        a, b = get(pool, tile * 2 * AMPLITUDE), get(pool, (tile * 2 + 1) * AMPLITUDE)
        lower, upper = _qubit_probability(a, b, rows, 0, middle), _qubit_probability(a, b, rows, middle, stop)
        store(ends, tile * WIDTH, where(upper < NEGLIGIBLE, 2.0, where(lower < NEGLIGIBLE, 0.0, lower)))
        store(ends, stride + tile * WIDTH, splat(2.0))


@helper
def _weigh(pool: Array, tiles: tuple[int, int], is_turned: bool, factors: Factors, offsets: Array, ends: Array) -> None:
    size = pool.shape[1] * AMPLITUDE
    for tile in range(tiles[0], tiles[1]):
        turns = turns_of(theta_in_tiles(pool, tile * size, size, splat(1.0))) if is_turned else splat(1.0)
        store(offsets, tile * WIDTH, turns + NUDGE)
    if pool.shape[1] == len(ends) == len(factors.first_outcomes) == 2:
        _partition_qubits(pool, tiles, factors.rows, factors.first_rows, ends)
    else:
        for tile in range(tiles[0], tiles[1]):
            _partition(pool, tile, factors, ends)


@kernel
def advance(
    source: Array, parents: Array, chosen: Array, collapse: tuple, gates: tuple, weighing: tuple,
    pool: Array, offsets: Array, ends: Array, scratch: Array,
) -> None:  # fmt: skip
    """Fills `pool` with states of `source`, collapsed and turned by gates, and finds the intervals of a measurement.

    A stage with empty arrays is left out. All are done in one visit to each tile, while it is in the cache.
    `offsets` gets what each state adds to its stamps to make ξ.
    """
    # They arrive as plain tuples, which Numba recognises much faster than named ones.
    kraus, (matrices, places, extents), factors = Collapse(*collapse), gates, Factors(*weighing)
    tiles = pool.shape[0]
    group = max(1, GROUP_AMPLITUDES // pool.shape[1])
    are_qubits = source.shape[1] == pool.shape[1] == 2 and kraus.operators == 2
    norms = np.empty(group * WIDTH)
    for first in range(0, tiles, group):
        stop = min(first + group, tiles)
        if len(chosen):
            if are_qubits and counts_up(parents, first * WIDTH, stop * WIDTH):
                for tile in range(first, stop):
                    store(norms, (tile - first) * WIDTH, _collapse_qubit(source, chosen, kraus.matrices, pool, tile))
            else:
                for tile in range(first, stop):
                    norm = _collapse(source, parents, chosen, kraus, pool, tile, scratch)
                    store(norms, (tile - first) * WIDTH, norm)
            for tile in range(first, stop):
                _standardise(pool, tile, load(norms, (tile - first) * WIDTH))
        else:
            for tile in range(first, stop):
                _copy(source, parents, pool, tile)
        for gate in range(len(extents)):
            matrix, bases, within, end = extents[gate, 0], extents[gate, 1], extents[gate, 2], extents[gate, 3]
            _gate(pool, (first, stop), matrices[matrix:], places[bases:within], places[within:end], scratch)
        if len(ends):
            # A state that was just standardised, and that no gate has turned, has Θ = 1.
            _weigh(pool, (first, stop), len(extents) > 0 or not len(chosen), factors, offsets, ends)


@kernel
def weigh(source: Array, parents: Array, weighing: tuple, pool: Array, offsets: Array, ends: Array) -> None:
    """`advance` without a collapse or gates. It compiles in a fraction of the time, and many monitors need no more."""
    factors = Factors(*weighing)
    for tile in range(pool.shape[0]):
        _copy(source, parents, pool, tile)
        if len(ends):
            _weigh(pool, (tile, tile + 1), len(ends) > 0, factors, offsets, ends)


@kernel
def multiply(left: Array, lefts: Array, right: Array, rights: Array, pairing: Array, pool: Array) -> None:
    """Tensor products of pairs of states. `pairing[amplitude]` are the offsets of its two factors."""
    for tile in range(pool.shape[0]):
        left_places = _sources(lefts, tile, left.shape[1] * AMPLITUDE)
        right_places = _sources(rights, tile, right.shape[1] * AMPLITUDE)
        for amplitude in range(pool.shape[1]):
            a = _fetch(left, pairing[amplitude, 0], left_places)
            b = _fetch(right, pairing[amplitude, 1], right_places)
            put(pool, (tile * pool.shape[1] + amplitude) * AMPLITUDE, times(a, b))


@kernel
def expect(pool: Array, values: Array, bras: Array, bases: Array, within: Array, found: Array) -> None:
    """Σ a·‖⟨a|ψ⟩‖² for each state."""
    for tile in range(pool.shape[0]):
        total = splat(0.0)
        for row in range(len(values)):
            if values[row]:
                total = (
                    total + _row_weight(pool, tile * pool.shape[1] * AMPLITUDE, bras, row, bases, within) * values[row]
                )
        store(found, tile * WIDTH, total)

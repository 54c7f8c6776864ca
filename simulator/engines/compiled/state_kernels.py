"""Kernels on pools of states.

A pool is a float array [tile, amplitude, real or imaginary, lane], and a tile holds WIDTH states. Offsets count
floats. An operator's `bases` are the offsets of the amplitudes it mixes first, and `within` leads to the others.
"""

import math
from typing import Any

import numpy as np

from simulator.engines.compiled.jit import helper, kernel
from simulator.engines.compiled.lanes import WIDTH, any_lane, load, magnitude, pick, splat, sqrt, store, where
from simulator.quantum.phase import NUDGE, TIE
from simulator.quantum.selection import NEGLIGIBLE

Array = np.ndarray
AMPLITUDE = 2 * WIDTH
# Stages take turns on a group of tiles that fits the first-level cache, so that independent tiles overlap.
GROUP_AMPLITUDES = 128
TAN_PI_8 = math.tan(math.pi / 8)
# atan(t)/(2πt) as a polynomial in t², good to the last bit for |t| ≤ tan(π/8).
_ARCTANGENT = tuple(
    np.polynomial.Chebyshev.interpolate(lambda s: np.arctan(np.sqrt(s)) / np.sqrt(s) / (2 * np.pi), 10, (0, TAN_PI_8**2))
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
)


@helper
def _get(pool: Array, offset: int) -> Any:
    return load(pool, offset), load(pool, offset + WIDTH)


@helper
def _put(pool: Array, offset: int, z: Any) -> None:
    store(pool, offset, z[0])
    store(pool, offset + WIDTH, z[1])


@helper
def _picked(array: Array, offset: int, gap: int, places: Any) -> Any:
    return pick(array, offset, places), pick(array, offset + gap, places)


@helper
def _entry(matrices: Array, index: int) -> Any:
    return splat(matrices[2 * index]), splat(matrices[2 * index + 1])


@helper
def _times(a: Any, b: Any) -> Any:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@helper
def _plus_times(total: Any, a: Any, b: Any) -> Any:
    return total[0] + a[0] * b[0] - a[1] * b[1], total[1] + a[0] * b[1] + a[1] * b[0]


@helper
def _weight(z: Any) -> Any:
    return z[0] * z[0] + z[1] * z[1]


@helper
def _place(index: int, size: int, lanes: int) -> int:
    return (index // WIDTH) * size + index % WIDTH if lanes else index * size


@helper
def _places(indices: Array, tile: int, size: int, lanes: int) -> Any:
    """Where the items of a tile's lanes start: in a pool with tiles of `size`, or among matrices of `size`."""
    at = tile * WIDTH
    return (
        _place(indices[at], size, lanes), _place(indices[at + 1], size, lanes),
        _place(indices[at + 2], size, lanes), _place(indices[at + 3], size, lanes),
        _place(indices[at + 4], size, lanes), _place(indices[at + 5], size, lanes),
        _place(indices[at + 6], size, lanes), _place(indices[at + 7], size, lanes),
    )  # fmt: skip


@helper
def _pointer(pool: Array, start: int, size: int, norm: Any) -> Any:
    """The component z of Θ = z/|z|, for a tile of states whose squared norm is `norm`."""
    half = norm * (0.5 + TIE)
    if size == 2 * AMPLITUDE:
        # The second component counts only if the first holds no more than half, and wins only if clearly greater.
        first, second = _get(pool, start), _get(pool, start + AMPLITUDE)
        wins = (_weight(first) <= half) & (_weight(first) < _weight(second) * (1 - TIE))
        return where(wins, second[0], first[0]), where(wins, second[1], first[1])
    total, greatest = splat(0.0), splat(0.0)
    end = start
    while end < start + size and any_lane(total <= half):
        weight = _weight(_get(pool, end))
        greatest = where((total <= half) & (greatest < weight), weight, greatest)
        total = total + weight
        end += AMPLITUDE
    enough = greatest * (1 - TIE)
    real, imaginary = splat(0.0), splat(0.0)
    for offset in range(end - AMPLITUDE, start - 1, -AMPLITUDE):
        z = _get(pool, offset)
        fits = enough <= _weight(z)
        real, imaginary = where(fits, z[0], real), where(fits, z[1], imaginary)
    return real, imaginary


@helper
def _turns(z: Any) -> Any:
    """arg(z)/2π, in (0, 3/2]."""
    x, y = magnitude(z[0]), magnitude(z[1])
    steep = x < y
    low, high = where(steep, x, y), where(steep, y, x)
    wide = high * TAN_PI_8 < low
    t = where(wide, low - high, low) / where(wide, low + high, high)
    series = splat(0.0)
    for coefficient in _ARCTANGENT:
        series = series * (t * t) + coefficient
    angle = series * t + where(wide, 0.125, 0.0)
    angle = where(steep, 0.25 - angle, angle)
    angle = where(z[0] < 0.0, 0.5 - angle, angle)
    return where(z[1] < 0.0, 1.0 - angle, 1.0 + angle)


@helper
def _copy(source: Array, parents: Array, pool: Array, tile: int) -> None:
    size = pool.shape[1] * AMPLITUDE
    places = _places(parents, tile, size, 1)
    for offset in range(0, size, WIDTH):
        store(pool, tile * size + offset, pick(source, offset, places))


@helper
def _collapse(source: Array, parents: Array, chosen: Array, kraus: Any, pool: Array, tile: int, scratch: Array) -> Any:
    """Each lane gets its own operator on its own parent. Returns the squared norms."""
    matrices, bases, within, new_bases, new_within = kraus
    rows, columns = len(new_within), len(within)
    start = tile * pool.shape[1] * AMPLITUDE
    places = _places(parents, tile, source.shape[1] * AMPLITUDE, 1)
    operators = _places(chosen, tile, 2 * rows * columns, 0)
    norm = splat(0.0)
    if rows == 2 and columns == 2:
        m0, m1 = _picked(matrices, 0, 1, operators), _picked(matrices, 2, 1, operators)
        m2, m3 = _picked(matrices, 4, 1, operators), _picked(matrices, 6, 1, operators)
        step = within[1]
        for base in bases:
            a, b = _picked(source, base, WIDTH, places), _picked(source, base + step, WIDTH, places)
            a, b = _plus_times(_times(m0, a), m1, b), _plus_times(_times(m2, a), m3, b)
            _put(pool, start + base, a)
            _put(pool, start + base + step, b)
            norm = norm + (_weight(a) + _weight(b))
        return norm
    for entry in range(rows * columns):
        _put(scratch, (columns + entry) * AMPLITUDE, _picked(matrices, 2 * entry, 1, operators))
    for group in range(len(bases)):
        for column in range(columns):
            _put(scratch, column * AMPLITUDE, _picked(source, bases[group] + within[column], WIDTH, places))
        for row in range(rows):
            z = splat(0.0), splat(0.0)
            for column in range(columns):
                element = _get(scratch, (columns + row * columns + column) * AMPLITUDE)
                z = _plus_times(z, element, _get(scratch, column * AMPLITUDE))
            _put(pool, start + new_bases[group] + new_within[row], z)
            norm = norm + _weight(z)
    return norm


@helper
def _standardise(pool: Array, tile: int, norm: Any) -> None:
    """Scales to norm 1 and Θ = 1, so that the stamp's reading is the whole phase."""
    size = pool.shape[1] * AMPLITUDE
    z = _pointer(pool, tile * size, size, norm)
    scale = 1.0 / sqrt(_weight(z) * norm)
    factor = z[0] * scale, (0.0 - z[1]) * scale
    for offset in range(tile * size, (tile + 1) * size, AMPLITUDE):
        _put(pool, offset, _times(factor, _get(pool, offset)))


@helper
def _row_of_four(m: Array, at: int, a: Any, b: Any, c: Any, d: Any) -> Any:
    z = _plus_times(_times(_entry(m, at), a), _entry(m, at + 1), b)
    return _plus_times(_plus_times(z, _entry(m, at + 2), c), _entry(m, at + 3), d)


@helper
def _gate(pool: Array, tiles: Any, m: Array, bases: Array, within: Array, scratch: Array) -> None:
    size, k = pool.shape[1] * AMPLITUDE, len(within)
    for start in range(tiles[0] * size, tiles[1] * size, size):
        if k == 2:
            m0, m1, m2, m3, step = _entry(m, 0), _entry(m, 1), _entry(m, 2), _entry(m, 3), within[1]
            for base in bases:
                at = start + base
                a, b = _get(pool, at), _get(pool, at + step)
                _put(pool, at, _plus_times(_times(m0, a), m1, b))
                _put(pool, at + step, _plus_times(_times(m2, a), m3, b))
        elif k == 4:
            one, two, three = within[1], within[2], within[3]
            for base in bases:
                at = start + base
                a, b, c, d = _get(pool, at), _get(pool, at + one), _get(pool, at + two), _get(pool, at + three)
                _put(pool, at, _row_of_four(m, 0, a, b, c, d))
                _put(pool, at + one, _row_of_four(m, 4, a, b, c, d))
                _put(pool, at + two, _row_of_four(m, 8, a, b, c, d))
                _put(pool, at + three, _row_of_four(m, 12, a, b, c, d))
        else:
            for base in bases:
                for column in range(k):
                    _put(scratch, column * AMPLITUDE, _get(pool, start + base + within[column]))
                for row in range(k):
                    z = splat(0.0), splat(0.0)
                    for column in range(k):
                        z = _plus_times(z, _entry(m, row * k + column), _get(scratch, column * AMPLITUDE))
                    _put(pool, start + base + within[row], z)


@helper
def _row_weight(pool: Array, start: int, m: Array, row: int, bases: Array, within: Array) -> Any:
    total, k = splat(0.0), len(within)
    if k == 2:
        m0, m1, step = _entry(m, 2 * row), _entry(m, 2 * row + 1), within[1]
        for base in bases:
            total = total + _weight(_plus_times(_times(m0, _get(pool, start + base)), m1, _get(pool, start + base + step)))
        return total
    for base in bases:
        z = splat(0.0), splat(0.0)
        for column in range(k):
            z = _plus_times(z, _entry(m, row * k + column), _get(pool, start + base + within[column]))
        total = total + _weight(z)
    return total


@helper
def _partition(pool: Array, tile: int, factors: Any, ends: Array) -> None:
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


@kernel
def advance(
    source: Array, parents: Array, chosen: Array, kraus: Any, gates: Any, factors: Any,
    pool: Array, offsets: Array, ends: Array, scratch: Array,
) -> None:  # fmt: skip
    """Fills `pool` with states of `source`, collapsed and turned by gates, and surveys them for a measurement.

    A stage with empty arrays is left out. All are done in one visit to each tile, while it is in the cache.
    `offsets` gets what each state adds to its stamps to make ξ.
    """
    matrices, places, extents = gates
    tiles, size = pool.shape[0], pool.shape[1] * AMPLITUDE
    group = max(1, GROUP_AMPLITUDES // pool.shape[1])
    norms = np.empty(group * WIDTH)
    for first in range(0, tiles, group):
        stop = min(first + group, tiles)
        if len(chosen):
            for tile in range(first, stop):
                store(norms, (tile - first) * WIDTH, _collapse(source, parents, chosen, kraus, pool, tile, scratch))
            for tile in range(first, stop):
                _standardise(pool, tile, load(norms, (tile - first) * WIDTH))
        else:
            for tile in range(first, stop):
                _copy(source, parents, pool, tile)
        for gate in range(len(extents)):
            matrix, bases, within, end = extents[gate, 0], extents[gate, 1], extents[gate, 2], extents[gate, 3]
            _gate(pool, (first, stop), matrices[matrix:], places[bases:within], places[within:end], scratch)
        if len(ends):
            for tile in range(first, stop):
                store(offsets, tile * WIDTH, _turns(_pointer(pool, tile * size, size, splat(1.0))) + NUDGE)
            for tile in range(first, stop):
                _partition(pool, tile, factors, ends)


@kernel
def multiply(left: Array, lefts: Array, right: Array, rights: Array, pairing: Array, pool: Array) -> None:
    """Tensor products of pairs of states. `pairing[amplitude]` are the offsets of its two factors."""
    for tile in range(pool.shape[0]):
        left_places = _places(lefts, tile, left.shape[1] * AMPLITUDE, 1)
        right_places = _places(rights, tile, right.shape[1] * AMPLITUDE, 1)
        for amplitude in range(pool.shape[1]):
            a = _picked(left, pairing[amplitude, 0], WIDTH, left_places)
            b = _picked(right, pairing[amplitude, 1], WIDTH, right_places)
            _put(pool, (tile * pool.shape[1] + amplitude) * AMPLITUDE, _times(a, b))

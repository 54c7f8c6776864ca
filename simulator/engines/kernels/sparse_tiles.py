"""Sparse matrices on a tile of eight states, which lies in `room` as [amplitude, real or imaginary, lane]."""

from typing import NamedTuple

import numpy as np

from simulator.engines.kernels.amplitudes import AMPLITUDE, Amplitude, get, plus_times, put, weight_of
from simulator.engines.kernels.jit import helper, routine
from simulator.engines.kernels.lanes import WIDTH, Vector, any_lane, splat, sqrt, store
from simulator.quantum.oscillator import NOTICEABLE_EDGE

Array = np.ndarray
U64 = np.uint64


class Sparse(NamedTuple):
    """Matrices of one `size`, row after row. An entry has the offset of its column in a tile, and that of its value."""

    size: int
    starts: Array
    columns: Array
    places: Array
    values: Array


class Samples(NamedTuple):
    """What is read inside a step: `values[operator, sample, trial]`, or else `states[sample, trial, amplitude]`."""

    operators: Sparse
    values: Array
    states: Array


@helper
def row_times(matrices: Sparse, row: int, shift: int, room: Array, source: int) -> Amplitude:
    """Rows count on through all the matrices. `shift` leads to other values for the same entries."""
    # Four sums, so that no multiplication waits for the one before.
    rr, ii, ri, ir = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for entry in range(U64(matrices.starts[U64(row)]), U64(matrices.starts[U64(row + 1)])):
        x, y = get(room, source + matrices.columns[entry])
        at = U64(matrices.places[entry] + shift)
        a, b = matrices.values[at], matrices.values[at + U64(1)]
        rr, ii, ri, ir = rr + x * a, ii + y * b, ri + y * a, ir + x * b
    return rr - ii, ri + ir


@routine
def multiply(matrices: Sparse, which: int, shift: int, room: Array, source: int, target: int, factor: Vector) -> Vector:
    """The target becomes factor·A·source. Gives its squared norm."""
    weight = splat(0.0)
    for row in range(matrices.size):
        x, y = row_times(matrices, which * matrices.size + row, shift, room, source)
        z = x * factor, y * factor
        put(room, target + row * AMPLITUDE, z)
        weight = weight + weight_of(z)
    return weight


@routine
def add_product(matrices: Sparse, which: int, room: Array, source: int, target: int, factor: Amplitude) -> Vector:
    """The target gains factor·A·source. Gives its squared norm."""
    weight = splat(0.0)
    for row in range(matrices.size):
        product = row_times(matrices, which * matrices.size + row, 0, room, source)
        z = plus_times(get(room, target + row * AMPLITUDE), product, factor)
        put(room, target + row * AMPLITUDE, z)
        weight = weight + weight_of(z)
    return weight


@helper
def is_at_edge(edge: Array, room: Array, at: int, weight: Vector) -> bool:
    held = splat(0.0)
    for row in edge:
        held = held + weight_of(get(room, at + row * AMPLITUDE))
    return any_lane(weight * NOTICEABLE_EDGE < held)


@routine
def write_lane(room: Array, at: int, lane: int, state: Array) -> None:
    for row in range(len(state)):
        room[at + row * AMPLITUDE + lane], room[at + row * AMPLITUDE + WIDTH + lane] = state[row].real, state[row].imag


@routine
def read_lane(room: Array, at: int, lane: int, scale: float, state: Array) -> None:
    for row in range(len(state)):
        place = at + row * AMPLITUDE + lane
        state[row] = complex(room[place] * scale, room[place + WIDTH] * scale)


@routine
def take_samples(
    samples: Samples, room: Array, at: int, weight: Vector, numbers: Array, trials: Array, scratch: Array
) -> None:
    """Of the lanes whose sample's number is not −1."""
    operators = samples.operators
    for which in range(len(samples.values)):
        total = splat(0.0)
        for row in range(operators.size):
            (x, y), (a, b) = (
                row_times(operators, which * operators.size + row, 0, room, at),
                get(room, at + row * AMPLITUDE),
            )
            total = total + a * x + b * y
        store(scratch, 0, total / weight)
        for lane in range(WIDTH):
            if numbers[lane] >= 0:
                samples.values[which, numbers[lane], trials[lane]] = scratch[lane]
    store(scratch, 0, 1.0 / sqrt(weight))
    for lane in range(WIDTH if len(samples.states) else 0):
        if numbers[lane] >= 0:
            read_lane(room, at, lane, scratch[lane], samples.states[numbers[lane], trials[lane]])

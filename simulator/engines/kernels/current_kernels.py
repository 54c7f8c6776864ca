"""Homodyne currents. Eight trials go through the slices side by side."""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from simulator.engines.kernels.amplitudes import (
    AMPLITUDE,
    Amplitude,
    put,
    theta_in_tiles,
    times,
    turns_of,
    weight_of,
)
from simulator.engines.kernels.continuous_kernels import DONE, IS_AT_EDGE, Dials
from simulator.engines.kernels.jit import helper, kernel, routine
from simulator.engines.kernels.lanes import WIDTH, Vector, any_lane, floor, load, magnitude, splat, sqrt, store, where
from simulator.engines.kernels.philox import BATCH, store_readings_on_dials
from simulator.engines.kernels.sparse_tiles import (
    Samples,
    Sparse,
    is_at_edge,
    multiply,
    read_lane,
    row_times,
    take_samples,
    write_lane,
)
from simulator.quantum.dynamics.currents import REACH
from simulator.quantum.phase import BELOW_ONE, NUDGE
from simulator.quantum.pointer import CELLS_IN_SIGMA, LEAST_XI

Array = np.ndarray
ENTRIES_IN_A_CALL = 2**26
ROOT = math.sqrt(2)
# The tiles in `room`: the state, the same after a turn, and the three parts of a measurement.
STATE, TURNED, PARTS, TILES = 0, 1, 2, 5
# The rows of `reals`. The first four are the terms of the density.
XI, GUESS, BELOW, DENSITY, SURE, REALS = range(4, 10)
# A table of quantiles gives a first guess. About the nearest anchor, the normal distribution is a short series.
QUANTILES, ANCHORS_IN_SIGMA, ANCHOR_REACH = 2048, 32, 5
_QUANTILES = np.array(
    [NormalDist().inv_cdf(min(max(n, 0.5), QUANTILES - 0.5) / QUANTILES) for n in range(QUANTILES + 1)]
)
_ANCHORS = np.arange(-ANCHOR_REACH * ANCHORS_IN_SIGMA, ANCHOR_REACH * ANCHORS_IN_SIGMA + 1) / ANCHORS_IN_SIGMA
_BELOW, _DENSITY = np.array([[math.erfc(-x / ROOT) / 2, NormalDist().pdf(x)] for x in _ANCHORS]).T.copy()
# An estimate nearer than this to the end of its cell, in cells, is decided by bisection.
DOUBT = 1e-3


class Sliced(NamedTuple):
    """A monitor. Its `turns` lead from one measurement into the next slice, and its `rests` to the end of a slice.

    Each of the three has values for each case, and within it for so many slices, of which the last stands for all later
    ones. `parts` has three matrices for each channel.
    """

    turns: Sparse
    rests: Sparse
    parts: Sparse
    edge: Array
    # For the turns, the rests and the parts: how many slices have values, and how many floats those of one take.
    counts: Array
    strides: Array


class Tiles(NamedTuple):
    """Up to eight `trials[tile]` of one case, then −1. Each trial starts from `states[ray]`."""

    trials: Array
    cases: Array
    slices: Array
    # For each tile, after how many slices each sample is taken.
    sampled: Array
    states: Array
    ray: Array
    xi: Array
    ticks: Array


class Currents(NamedTuple):
    """Each trial's last state, and its sum of x in each channel as [channel, trial]."""

    after: Array
    sums: Array


class Workspace(NamedTuple):
    """What the kernel writes to while it works."""

    room: Array
    reals: Array
    sums: Array
    ticks: Array
    dials: Array
    readings: Array
    numbers: Array


@routine
def _bisected(reals: Array, lane: int) -> float:
    """`current_reading` for one lane."""
    xi = min(max(reals[XI, lane], LEAST_XI), 1 - LEAST_XI)
    side, tail = (-1.0, xi) if xi <= 0.5 else (1.0, 1 - xi)
    low, high = -REACH * CELLS_IN_SIGMA, REACH * CELLS_IN_SIGMA
    while high - low > 1:
        middle = (low + high) // 2
        x = middle / CELLS_IN_SIGMA
        rest = reals[0, lane] + reals[1, lane] * x + reals[2, lane] * (x * x - 1) + reals[3, lane] * x * (x * x - 3)
        found = math.erfc(side * x / ROOT) / 2 + side * rest * math.exp(-x * x / 2) / math.sqrt(2 * math.pi)
        low, high = (middle, high) if (found <= tail if side < 0 else found >= tail) else (low, middle)
    return (low + 0.5) / CELLS_IN_SIGMA


@helper
def _anchor(reals: Array, c1: Vector, c2: Vector) -> Vector:
    """A point near the root, with Φ and φ there in BELOW and DENSITY."""
    for lane in range(WIDTH):
        place = reals[XI, lane] * QUANTILES
        cell = np.uint64(min(max(int(place), 0), QUANTILES - 1))
        reals[GUESS, lane] = _QUANTILES[cell] + (place - cell) * (_QUANTILES[cell + np.uint64(1)] - _QUANTILES[cell])
    guess = c1 + sqrt(magnitude(1.0 + 2.0 * c2 - c1 * c1)) * load(reals, GUESS * WIDTH)
    steps: Any = floor(where(magnitude(guess) < ANCHOR_REACH, guess, 0.0) * ANCHORS_IN_SIGMA + 0.5)
    store(reals, GUESS * WIDTH, steps + ANCHOR_REACH * ANCHORS_IN_SIGMA)
    for lane in range(WIDTH):
        cell = np.uint64(int(reals[GUESS, lane]))
        reals[BELOW, lane], reals[DENSITY, lane] = _BELOW[cell], _DENSITY[cell]
    return steps * (1 / ANCHORS_IN_SIGMA)


@helper
def _readings(reals: Array) -> Vector:
    """Each lane's x. Newton's steps on a Taylor series of the cumulative distribution decide nearly all."""
    c1, c2, c3, c4 = load(reals, 0), load(reals, WIDTH), load(reals, 2 * WIDTH), load(reals, 3 * WIDTH)
    a = _anchor(reals, c1, c2)
    h2 = a * a - 1.0
    h3 = a * h2 - 2.0 * a
    h4 = a * h3 - 3.0 * h2
    h5 = a * h4 - 4.0 * h3
    h6 = a * h5 - 5.0 * h4
    h7 = a * h6 - 6.0 * h5
    h8 = a * h7 - 7.0 * h6
    h9 = a * h8 - 8.0 * h7
    # The distribution less ξ, over φ(a), is Σ dₙ·δⁿ.
    excess = load(reals, BELOW * WIDTH) - load(reals, XI * WIDTH)
    d0 = excess / load(reals, DENSITY * WIDTH) - (c1 + c2 * a + c3 * h2 + c4 * h3)
    d1 = 1.0 + c1 * a + c2 * h2 + c3 * h3 + c4 * h4
    d2 = (a + c1 * h2 + c2 * h3 + c3 * h4 + c4 * h5) * (-1 / 2)
    d3 = (h2 + c1 * h3 + c2 * h4 + c3 * h5 + c4 * h6) * (1 / 6)
    d4 = (h3 + c1 * h4 + c2 * h5 + c3 * h6 + c4 * h7) * (-1 / 24)
    d5 = (h4 + c1 * h5 + c2 * h6 + c3 * h7 + c4 * h8) * (1 / 120)
    d6 = (h5 + c1 * h6 + c2 * h7 + c3 * h8 + c4 * h9) * (-1 / 720)
    inverse = 1.0 / d1
    first = 0.0 - d0 * inverse
    delta, change = first - d2 * inverse * first * first, first
    for _ in range(2):
        value = d0 + delta * (d1 + delta * (d2 + delta * (d3 + delta * (d4 + delta * (d5 + delta * d6)))))
        change = value / (d1 + delta * (2.0 * d2 + delta * (3.0 * d3 + delta * (4.0 * d4 + delta * (5.0 * d5)))))
        delta = delta - change
    cells, cube = (a + delta) * CELLS_IN_SIGMA, delta * delta * delta
    cell = floor(cells)
    # The last two terms, times δ, stand for those that are left out.
    error = (magnitude(d6) + magnitude(d5)) * magnitude(cube * cube * delta * inverse) + change * change * 100.0
    is_sure = (magnitude(cells - cell - 0.5) + error * (4.0 * CELLS_IN_SIGMA) < 0.5 - DOUBT) & (splat(0.01) < d1)
    store(reals, GUESS * WIDTH, (cell + 0.5) * (1 / CELLS_IN_SIGMA))
    store(reals, SURE * WIDTH, where(is_sure & (magnitude(delta) < 0.2), 1.0, 0.0))
    if any_lane(load(reals, SURE * WIDTH) < 0.5):
        for lane in range(WIDTH):
            if not reals[SURE, lane]:
                reals[GUESS, lane] = _bisected(reals, lane)
    return load(reals, GUESS * WIDTH)


@helper
def _overlap(a: Amplitude, b: Amplitude) -> Vector:
    return a[0] * b[0] + a[1] * b[1]


@helper
def _measure(parts: Sparse, channel: int, shift: int, space: Workspace, source: int) -> Vector:
    """With ξ in its row of `reals`. Leaves the normalised state in STATE, and gives x."""
    room, size, span = space.room, parts.size, parts.size * AMPLITUDE
    g00, g01, g02, g11, g12, g22 = splat(0.0), splat(0.0), splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for row in range(size):
        u = row_times(parts, 3 * channel * size + row, shift, room, source)
        v = row_times(parts, (3 * channel + 1) * size + row, shift, room, source)
        w = row_times(parts, (3 * channel + 2) * size + row, shift, room, source)
        put(room, PARTS * span + row * AMPLITUDE, u)
        put(room, (PARTS + 1) * span + row * AMPLITUDE, v)
        put(room, (PARTS + 2) * span + row * AMPLITUDE, w)
        g00, g11, g22 = g00 + weight_of(u), g11 + weight_of(v), g22 + weight_of(w)
        g01, g02, g12 = g01 + _overlap(u, v), g02 + _overlap(u, w), g12 + _overlap(v, w)
    inverse = 1.0 / (g00 + g11 + g22)
    store(space.reals, 0, (2.0 * g01 + (2 * ROOT) * g12) * inverse)
    store(space.reals, WIDTH, (ROOT * g02 + g11 + 2.0 * g22) * inverse)
    store(space.reals, 2 * WIDTH, ROOT * g12 * inverse)
    store(space.reals, 3 * WIDTH, 0.5 * g22 * inverse)
    x = _readings(space.reals)
    y = (x * x - 1.0) * (1 / ROOT)
    scale = 1.0 / sqrt(g00 + x * x * g11 + y * y * g22 + 2.0 * (x * g01 + y * g02 + x * y * g12))
    for at in range(0, span, WIDTH):
        u0, v0 = load(room, PARTS * span + at), load(room, (PARTS + 1) * span + at)
        store(room, at, (u0 + x * v0 + y * load(room, (PARTS + 2) * span + at)) * scale)
    return x


@helper
def _reading(space: Workspace, dials: Dials, number: int) -> Vector:
    """What decides measurement `number`: the stamp of the one before, or else its own reading.

    Four are read at once.
    """
    ahead = BATCH // WIDTH
    if number % ahead == 0:
        for place in range(BATCH):
            first = dials.stamp - np.uint64(1) if dials.is_by_phase else dials.wait
            space.dials[place] = first + np.uint64(number + place // WIDTH)
        store_readings_on_dials(dials.seed, space.ticks, 0, space.dials, space.readings, 0)
    return load(space.readings, number % ahead * WIDTH)


@helper
def _shift(monitor: Sliced, kind: int, case: int, number: int) -> int:
    return (case * monitor.counts[kind] + min(number, monitor.counts[kind] - 1)) * monitor.strides[kind]


@routine
def _end_slice(monitor: Sliced, space: Workspace, case: int, number: int) -> Vector:
    """Puts the state at the end of a slice into TURNED."""
    target = TURNED * monitor.parts.size * AMPLITUDE
    return multiply(
        monitor.rests, np.int64(0), _shift(monitor, 1, case, number), space.room, np.int64(STATE), target, splat(1.0)
    )


@routine
def _slices(monitor: Sliced, dials: Dials, space: Workspace, case: int, start: int, stop: int, progress: Array) -> None:
    """The first ξ is in its row of `reals`."""
    room, span, channels = space.room, monitor.parts.size * AMPLITUDE, len(space.sums)
    for number in range(start, stop):
        before = theta_in_tiles(room, STATE, span, splat(1.0))
        weight = multiply(
            monitor.turns, np.int64(0), _shift(monitor, 0, case, number), room, np.int64(STATE), span, splat(1.0)
        )
        after = theta_in_tiles(room, TURNED * span, span, weight)
        turn = turns_of(times(after, (before[0], 0.0 - before[1])))
        progress[IS_AT_EDGE] |= is_at_edge(monitor.edge, room, TURNED * span, weight)
        for place in range(channels):
            xi = _reading(space, dials, number * channels + place)
            if dials.is_by_phase:
                xi = (xi + NUDGE if number or place else load(space.reals, XI * WIDTH)) + (
                    splat(0.0) if place else turn
                )
                xi = xi - floor(xi)
            store(space.reals, XI * WIDTH, where(xi < BELOW_ONE, xi, BELOW_ONE))
            channel = channels - 1 - place if number % 2 else place
            x = _measure(
                monitor.parts, channel, _shift(monitor, 2, case, number), space, STATE if place else TURNED * span
            )
            store(space.sums, channel * WIDTH, load(space.sums, channel * WIDTH) + x)


@routine
def _begin(tiles: Tiles, tile: int, space: Workspace) -> None:
    """A lane without a trial repeats the first."""
    for lane in range(WIDTH):
        trial = tiles.trials[tile, lane if tiles.trials[tile, lane] >= 0 else 0]
        write_lane(space.room, np.int64(STATE), lane, tiles.states[tiles.ray[trial]])
        space.reals[XI, lane] = tiles.xi[trial]
        for place in range(lane, BATCH, WIDTH):
            space.ticks[place] = tiles.ticks[trial]
        for channel in range(len(space.sums)):
            space.sums[channel, lane] = 0.0


@kernel
def diffuse(
    monitor: Sliced, tiles: Tiles, dials: Dials, found: Currents, samples: Samples, space: Workspace, progress: Array
) -> None:
    """Takes tiles through a monitor, from the first that is not DONE, until the work for one call is used up."""
    work, turned = ENTRIES_IN_A_CALL, TURNED * monitor.parts.size * AMPLITUDE
    while progress[DONE] < len(tiles.trials) and work > 0:
        tile, done = progress[DONE], np.int64(0)
        trials, case, slices = tiles.trials[tile], tiles.cases[tile], tiles.slices[tile]
        _begin(tiles, tile, space)
        for sample in range(tiles.sampled.shape[1] + 1):
            stop = tiles.sampled[tile, sample] if sample < tiles.sampled.shape[1] else slices
            _slices(monitor, dials, space, case, done, stop, progress)
            weight, done = _end_slice(monitor, space, case, stop - 1), stop
            if sample < tiles.sampled.shape[1]:
                for lane in range(WIDTH):
                    space.numbers[lane] = sample if trials[lane] >= 0 else -1
                take_samples(samples, space.room, turned, weight, space.numbers, trials, space.reals[GUESS])
        for lane in range(WIDTH):
            if trials[lane] >= 0:
                read_lane(space.room, turned, lane, 1.0, found.after[trials[lane]])
                for channel in range(len(space.sums)):
                    found.sums[channel, trials[lane]] = space.sums[channel, lane]
        progress[DONE] = tile + 1
        work -= slices * (len(monitor.parts.columns) + len(monitor.turns.columns) + 128)

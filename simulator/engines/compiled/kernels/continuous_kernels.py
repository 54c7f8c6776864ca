"""Kernels for pointers and monitors, whose trials share no states. Each state is a complex block [row, column]."""

import math
from typing import Any

import numpy as np

from simulator.engines.compiled.kernels.jit import helper, kernel
from simulator.engines.compiled.kernels.lanes import WIDTH, load, splat, store, total
from simulator.engines.compiled.kernels.philox import philox
from simulator.quantum.phase import BELOW_ONE, NUDGE, TIE
from simulator.quantum.pointer import CELLS_IN_SIGMA, LEAST_XI, REACH
from simulator.quantum.selection import NEGLIGIBLE

Array = np.ndarray
# What `follow` counts, by place in its `progress`.
DONE, CLICKS, HAS_TOO_MANY, IS_AT_EDGE = range(4)
PRODUCTS_IN_A_CALL = 2**28
_WAIT, _JUMP, _STAMP, _EFFICIENCY, _OWN = range(5)


@kernel()
def turns_of(states: Array, turns: Array) -> None:
    """arg Θ(ψ)/2π."""
    for case in range(len(states)):
        running, greatest, end = 0.0, 0.0, 0
        while end < states.shape[1] and running <= 0.5 + TIE:
            weight = states[case, end].real ** 2 + states[case, end].imag ** 2
            running, greatest, end = running + weight, max(greatest, weight), end + 1
        for place in range(end):
            z = states[case, place]
            if z.real**2 + z.imag**2 >= (1 - TIE) * greatest:
                turns[case] = math.atan2(z.imag, z.real) / (2 * math.pi)
                break


@helper
def _cell(values: Array, chances: Array, sigma: float, xi: float) -> int:
    """The cell of a pointer. Newton's steps on the logarithm of the tail propose cells, and a bracket decides."""
    width, xi = sigma / CELLS_IN_SIGMA, min(max(xi, LEAST_XI), 1 - LEAST_XI)
    side, tail = (-1.0, xi) if xi <= 0.5 else (1.0, 1 - xi)
    low = math.floor(values[0] / width) - REACH * CELLS_IN_SIGMA
    high = math.ceil(values[-1] / width) + REACH * CELLS_IN_SIGMA
    guess, steps = 0.0, 0
    for place in range(len(values)):
        guess += chances[place] * values[place] / width
    # A rough quantile of the normal distribution.
    guess += side * CELLS_IN_SIGMA * (math.sqrt(1.05 - 1.75 * math.log(2 * tail)) - 1.025) * 1.15
    while high - low > 1:
        cell = (
            min(max(math.floor(guess), low + 1), high - 1)
            if low <= guess <= high + 1 and steps < 12
            else (low + high) // 2
        )
        found, slope = 0.0, 0.0
        for place in range(len(values)):
            distance = side * (cell * width - values[place]) / (sigma * math.sqrt(2))
            found += chances[place] * math.erfc(distance) / 2
            slope += chances[place] * math.exp(-distance * distance)
        if found <= tail if side < 0 else found >= tail:
            low = cell
        else:
            high = cell
        guess = cell + side * math.log(found / tail) * found / slope * math.sqrt(2 * math.pi) * CELLS_IN_SIGMA
        steps += 1
    return low


@kernel()
def point(
    blocks: Array, ray: Array, xis: Array, bras: Array, spaces: Array, values: Array, sigma: float, readings: Array,
    after: Array,
) -> None:  # fmt: skip
    """`bras` are the eigenvectors as rows, and `spaces` says which of `values` each has."""
    rows, columns = blocks.shape[1], blocks.shape[2]
    turned, chances = np.empty((rows, columns), np.complex128), np.empty(len(values))
    for trial in range(len(ray)):
        for place in range(len(values)):
            chances[place] = 0.0
        for row in range(rows):
            for column in range(columns):
                z = 0j
                for inner in range(rows):
                    z += bras[row, inner] * blocks[ray[trial], inner, column]
                turned[row, column] = z
                chances[spaces[row]] += z.real**2 + z.imag**2
        readings[trial] = x = (_cell(values, chances, sigma, xis[trial]) + 0.5) * (sigma / CELLS_IN_SIGMA)
        weight = 0.0
        for place in range(len(values)):
            amplitude = math.exp(-(((x - values[place]) / (2 * sigma)) ** 2))
            weight, chances[place] = weight + chances[place] * amplitude**2, amplitude
        for row in range(rows):
            for column in range(columns):
                z = 0j
                for inner in range(rows):
                    z += bras[inner, row].conjugate() * turned[inner, column] * chances[spaces[inner]]
                after[trial, row, column] = z * (1 / math.sqrt(weight))


@helper
def _apply(matrices: Array, which: int, room: Array, source: int, target: int, columns: int) -> float:
    """One state in `room` becomes a matrix times another. Returns its squared norm.

    A matrix is [column, real or imaginary, row], and a state [column of the block, real or imaginary, row].
    """
    size, padded = matrices.shape[1], matrices.shape[3]
    weight = splat(0.0)
    for own in range(0, 2 * padded * columns, 2 * padded):
        for row in range(0, padded, WIDTH):
            # Four sums, so that no multiplication waits for the one before.
            rr, ii, ri, ir = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
            at = which * size * 2 * padded + row
            for inner in range(size):
                real, imaginary = room[np.uint64(source + own + inner)], room[np.uint64(source + own + padded + inner)]
                a, b = load(matrices, at), load(matrices, at + padded)
                rr, ii, ri, ir = rr + a * real, ii + b * imaginary, ri + a * imaginary, ir + b * real
                at += 2 * padded
            x, y = rr - ii, ri + ir
            store(room, target + own + row, x)
            store(room, target + own + padded + row, y)
            weight = weight + x * x + y * y
    return total(weight)


@helper
def _edge_weight(edge: Array, room: Array, at: int, padded: int, columns: int) -> float:
    weight = 0.0
    for own in range(at, at + 2 * padded * columns, 2 * padded):
        for row in edge:
            weight += room[own + row] ** 2 + room[own + padded + row] ** 2
    return weight


@helper
def _pick(rates: Array, summed: float, reading: float) -> int:
    end, chosen = 0.0, 0
    for place in range(len(rates)):
        if rates[place] / summed >= NEGLIGIBLE:
            end, chosen = end + rates[place] / summed, place
            if reading < end:
                break
    return chosen


@kernel()
def follow(trials: Any, monitor: Any, clock: Any, found: Any, progress: Array) -> None:
    """Takes trials through a monitor, from the first that is not DONE, until the work or the room for clicks ends.

    Between jumps the phase is a reading that was just stamped, so the state's own is never needed.
    """
    blocks, ray, xis, ticks = trials
    ladder, operators, edge, edge_share, efficiency, most_jumps = monitor
    seed, dials, is_by_phase = clock
    after, stamps, counts, firsts, clicks = found
    size, padded, columns = ladder.shape[1], ladder.shape[3], blocks.shape[2]
    length, rates = 2 * padded * columns, np.empty(len(operators))
    room, whole = np.zeros(2 * length), 1 << (len(ladder) - 1)
    work = PRODUCTS_IN_A_CALL // (len(ladder) * (size * padded * columns + 64)) + 1
    while progress[DONE] < len(ray) and work > 0:
        trial, clicked = progress[DONE], progress[CLICKS]
        tick, here, there = ticks[trial], 0, length
        for column in range(columns):
            for row in range(size):
                z = blocks[ray[trial], row, column]
                room[2 * padded * column + row], room[2 * padded * column + padded + row] = z.real, z.imag
        for place in range(len(counts)):
            counts[place, trial] = 0
        firsts[trial], xi, elapsed, weight, jumps = -1, xis[trial], 0, 1.0, np.uint64(0)
        while True:
            enough = (1 - (xi if is_by_phase or xi > 1 else philox(seed, tick, dials[_WAIT] + jumps))) * weight
            for rung in range(len(ladder) - 1, 0, -1):
                if elapsed + (1 << rung) <= whole:
                    further = _apply(ladder, rung, room, here, there, columns)
                    if further > enough:
                        here, there, weight, elapsed = there, here, further, elapsed + (1 << rung)
            is_jump = elapsed < whole
            if is_jump:
                weight = _apply(ladder, 0, room, here, there, columns)
                here, there, elapsed = there, here, elapsed + 1
                is_jump = elapsed < whole or weight <= enough
            if len(edge) and _edge_weight(edge, room, here, padded, columns) > edge_share * weight:
                progress[IS_AT_EDGE] = 1
            if not is_jump:
                break
            summed = 0.0
            for place in range(len(operators)):
                rates[place] = _apply(operators, place, room, here, there, columns)
                summed += rates[place]
            if not summed > 0:
                # Only rounding has made the norm of a dark state fall, so it goes on to the end.
                xi = 2.0
                continue
            if jumps == most_jumps:
                progress[HAS_TOO_MANY] = 1
                return
            chosen = _pick(rates, summed, philox(seed, tick, dials[_JUMP] + jumps)) if len(rates) > 1 else 0
            if chosen < len(rates) - 1:
                _apply(operators, chosen, room, here, there, columns)
            here, there, weight, scale = there, here, 1.0, 1 / math.sqrt(rates[chosen])
            for place in range(here, here + length, WIDTH):
                store(room, place, load(room, place) * scale)
            if chosen < len(counts) and (
                efficiency == 1 or philox(seed, tick, dials[_EFFICIENCY] + jumps) < efficiency
            ):
                counts[chosen, trial] += 1
                firsts[trial] = elapsed if firsts[trial] < 0 else firsts[trial]
                if clicks.shape[1]:
                    if clicked == clicks.shape[1]:
                        return
                    clicks[0, clicked], clicks[1, clicked], clicks[2, clicked] = trial, chosen, elapsed
                    clicked += 1
            xi = philox(seed, tick, dials[_STAMP] + jumps) + NUDGE
            xi, jumps, work = min(xi - math.floor(xi), BELOW_ONE), jumps + np.uint64(1), work - 1
        for column in range(columns):
            for row in range(size):
                at = here + 2 * padded * column + row
                after[trial, row, column] = complex(room[at], room[at + padded]) * (1 / math.sqrt(weight))
        stamps[trial] = philox(seed, tick, dials[_OWN])
        progress[DONE], progress[CLICKS], work = trial + 1, clicked, work - 1

"""Kernels for pointers and monitors, whose trials share no states. Each state is a complex block [row, column]."""

import math
from typing import NamedTuple

import numpy as np

from simulator.engines.kernels.jit import helper, kernel, routine
from simulator.engines.kernels.lanes import WIDTH, load, splat, store, total
from simulator.engines.kernels.philox import philox
from simulator.quantum.oscillator import NOTICEABLE_EDGE
from simulator.quantum.phase import BELOW_ONE, NUDGE
from simulator.quantum.pointer import CELLS_IN_SIGMA, LEAST_XI, REACH
from simulator.quantum.selection import NEGLIGIBLE

Array = np.ndarray
# What `follow` counts, by place in its `progress`.
DONE, CLICKS, HAS_TOO_MANY, IS_AT_EDGE, NEEDS_ROOM = range(5)
PRODUCTS_IN_A_CALL = 2**28
# Where the state is, the half cells that have passed, the state's weight, and whether a jump is due.
Waited = tuple[int, int, float, bool]


class Entering(NamedTuple):
    """Trials that enter a step: the `ray` of each among `blocks`, its ξ, and the tick of its completion."""

    blocks: Array
    ray: Array
    xi: Array
    ticks: Array


class PackedMonitor(NamedTuple):
    """A monitor's matrices as `_apply` takes them, and the basis states at the top of its oscillators."""

    ladder: Array
    operators: Array
    edge: Array


class Counters(NamedTuple):
    """For each operator, the name under which it clicks and the chance that it does. `stop_after` is −1 for never."""

    counted_as: Array
    efficiencies: Array
    stop_after: int
    most_jumps: int


class Dials(NamedTuple):
    """Where a monitor reads the clock. If the phase decides, it does not read `wait`."""

    seed: np.uint64
    wait: np.uint64
    jump: np.uint64
    stamp: np.uint64
    efficiency: np.uint64
    own: np.uint64
    is_by_phase: bool


class Trajectories(NamedTuple):
    """Each trial's last state, stamp, `counts[jump]`, first click and end. `clicks` are [trial, jump, half cell]."""

    after: Array
    stamps: Array
    counts: Array
    firsts: Array
    lasts: Array
    clicks: Array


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


@kernel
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


@routine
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
def rho_of_rates(rates: Array, summed: float, reading: float) -> int:
    end, chosen = 0.0, 0
    for place in range(len(rates)):
        if rates[place] / summed >= NEGLIGIBLE:
            end, chosen = end + rates[place] / summed, place
            if reading < end:
                break
    return chosen


@helper
def _wait(ladder: Array, room: Array, here: int, columns: int, elapsed: int, weight: float, enough: float) -> Waited:
    """Evolves the state at `here` until its weight has fallen to `enough`. The two halves of `room` take turns."""
    whole, half = 1 << (len(ladder) - 1), len(room) // 2
    for rung in range(len(ladder) - 1, 0, -1):
        if elapsed + (1 << rung) <= whole:
            further = _apply(ladder, rung, room, here, half - here, columns)
            if further > enough:
                here, weight, elapsed = half - here, further, elapsed + (1 << rung)
    if elapsed == whole:
        return here, elapsed, weight, False
    weight = _apply(ladder, 0, room, here, half - here, columns)
    return half - here, elapsed + 1, weight, elapsed + 1 < whole or weight <= enough


@helper
def _jump(operators: Array, room: Array, here: int, columns: int, rates: Array, reading: float) -> int:
    """Puts the state after a jump in the other half of `room`, and gives its operator, or −1 for a dark state."""
    half, summed = len(room) // 2, 0.0
    for place in range(len(operators)):
        rates[place] = _apply(operators, place, room, here, half - here, columns)
        summed += rates[place]
    if not summed > 0:
        return -1
    chosen = rho_of_rates(rates, summed, reading)
    if chosen < len(rates) - 1:
        _apply(operators, chosen, room, here, half - here, columns)
    for place in range(half - here, 2 * half - here, WIDTH):
        store(room, place, load(room, place) * (1 / math.sqrt(rates[chosen])))
    return chosen


@helper
def is_click(counters: Counters, dials: Dials, tick: int, jumps: np.uint64, operator: int) -> bool:
    chance = counters.efficiencies[operator]
    return chance >= 1 or (chance > 0 and philox(dials.seed, tick, dials.efficiency + jumps) < chance)


@helper
def count_click(found: Trajectories, trial: int, name: int, at: int, listed: int) -> int:
    """Gives how many are then listed."""
    found.counts[name, trial] += 1
    found.firsts[trial] = at if found.firsts[trial] < 0 else found.firsts[trial]
    if found.clicks.shape[1]:
        found.clicks[0, listed], found.clicks[1, listed], found.clicks[2, listed] = trial, name, at
    return listed + (found.clicks.shape[1] > 0)


@helper
def next_xi(dials: Dials, tick: int, jumps: np.uint64) -> float:
    """Between jumps the phase is the reading that was just stamped, so the state's own is never needed."""
    xi = philox(dials.seed, tick, dials.stamp + jumps) + NUDGE
    return min(xi - math.floor(xi), BELOW_ONE)


@routine
def _trajectory(
    monitor: PackedMonitor, counters: Counters, dials: Dials, tick: int, xi: float, found: Trajectories, room: Array,
    rates: Array, progress: Array,
) -> tuple[int, float, int]:  # fmt: skip
    """One trial. It gives where its last state is, that state's weight, and its jumps: −1 if it could not finish."""
    trial, listed, padded, columns = progress[DONE], progress[CLICKS], monitor.ladder.shape[3], found.after.shape[2]
    here, elapsed, weight, jumps, clicks, is_dark = np.int64(0), np.int64(0), 1.0, np.uint64(0), 0, False
    while True:
        xi = xi if dials.is_by_phase else philox(dials.seed, tick, dials.wait + jumps)
        enough = -1.0 if is_dark else (1 - xi) * weight
        here, elapsed, weight, is_jump = _wait(monitor.ladder, room, here, columns, elapsed, weight, enough)
        if len(monitor.edge) and _edge_weight(monitor.edge, room, here, padded, columns) > NOTICEABLE_EDGE * weight:
            progress[IS_AT_EDGE] = 1
        if not is_jump:
            break
        reading = philox(dials.seed, tick, dials.jump + jumps) if len(rates) > 1 else 0.0
        chosen = _jump(monitor.operators, room, here, columns, rates, reading)
        # Only rounding can make the norm of a dark state fall, so it goes on to the end.
        if chosen < 0:
            is_dark = True
            continue
        clicks_now = is_click(counters, dials, tick, jumps, chosen)
        if jumps == counters.most_jumps or (clicks_now and listed and listed == found.clicks.shape[1]):
            progress[HAS_TOO_MANY], progress[NEEDS_ROOM] = jumps == counters.most_jumps, progress[CLICKS] == 0
            return here, weight, -1
        if clicks_now:
            listed, clicks = count_click(found, trial, counters.counted_as[chosen], elapsed, listed), clicks + 1
        xi, jumps, here, weight = next_xi(dials, tick, jumps), jumps + np.uint64(1), len(room) // 2 - here, 1.0
        if clicks == counters.stop_after:
            found.lasts[trial] = elapsed
            break
    progress[CLICKS] = listed
    return here, weight, int(np.int64(jumps))


@kernel
def follow(
    entered: Entering, monitor: PackedMonitor, counters: Counters, dials: Dials, found: Trajectories, progress: Array
) -> None:
    """Takes trials through a monitor, from the first that is not DONE, until the work or the room for clicks ends."""
    (rungs, size, _, padded), columns = monitor.ladder.shape, entered.blocks.shape[2]
    room, rates = np.zeros(4 * padded * columns), np.empty(len(monitor.operators))
    work = PRODUCTS_IN_A_CALL // (rungs * (size * padded * columns + 64)) + 1
    while progress[DONE] < len(entered.ray) and work > 0:
        trial = progress[DONE]
        for column in range(columns):
            for row in range(size):
                z = entered.blocks[entered.ray[trial], row, column]
                room[2 * padded * column + row], room[2 * padded * column + padded + row] = z.real, z.imag
        for place in range(len(found.counts)):
            found.counts[place, trial] = 0
        found.firsts[trial], tick, xi = -1, entered.ticks[trial], entered.xi[trial]
        here, weight, jumps = _trajectory(monitor, counters, dials, tick, xi, found, room, rates, progress)
        if jumps < 0:
            return
        for column in range(columns):
            for row in range(size):
                at = here + 2 * padded * column + row
                found.after[trial, row, column] = complex(room[at], room[at + padded]) * (1 / math.sqrt(weight))
        found.stamps[trial] = philox(dials.seed, tick, dials.own)
        progress[DONE], work = trial + 1, work - 1 - jumps

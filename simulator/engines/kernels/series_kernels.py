"""Quantum jumps by Taylor series, for sparse operators that may change in time.

Eight trials go through each sparse product side by side, each at its own time. A lane whose trial has ended takes the
next. What a lane computes never depends on its neighbours.
"""

import math
from typing import NamedTuple

import numpy as np

from simulator.engines.kernels.amplitudes import AMPLITUDE, get, plus_times, put, weight_of
from simulator.engines.kernels.continuous_kernels import (
    CLICKS,
    DONE,
    HAS_TOO_MANY,
    IS_AT_EDGE,
    Counters,
    Dials,
    Trajectories,
    count_click,
    is_click,
    next_xi,
    rho_of_rates,
)
from simulator.engines.kernels.jit import helper, kernel, routine
from simulator.engines.kernels.lanes import WIDTH, Vector, any_lane, load, magnitude, splat, sqrt, store, where
from simulator.engines.kernels.philox import philox
from simulator.engines.kernels.sparse_tiles import (
    Samples,
    Sparse,
    add_product,
    is_at_edge,
    multiply,
    read_lane,
    take_samples,
    write_lane,
)
from simulator.quantum.dynamics.series import MOST_TERMS, REMAINDER

Array = np.ndarray
STARTED, DIVERGES = 5, 6
ENTRIES_IN_A_CALL = 2**22
# The tiles in `room`: each state after its latest jump, two for work, and the terms, of which the first is the state.
SAVED, WORK, MIXED, STATE = range(4)
TILES = STATE + MOST_TERMS + 1
# The rows of `reals`. Times are in seconds: a time step goes from NOW to STOP, and the next jump is DUE.
NOW, STOP, DUE, HALF_CELL, ENOUGH, WEIGHT, SHARE, FOUND, SPARE, OLD_SHARE, OLD_LOG, NEW_SHARE, NEW_LOG, REALS = range(
    14
)
# The rows of `wholes`. LAST and NEXT are the half cells of two jumps, and the next jump's cell lies from LOW to HIGH.
TRIAL, JUMPS, CLICKED, LAST, NEXT, SAMPLE, SAVED_SAMPLE, PIECE, LOW, HIGH, PICKED, STATUS, WHOLES = range(13)
IDLE, GOING, JUMPING, ENDING = range(4)


class Polynomials(NamedTuple):
    """Functions as `powers[piece, function, order]` of the share of the way across a piece."""

    edges: Array
    powers: Array


class Stepped(NamedTuple):
    """A monitor. G is its first matrix plus each further one times a function, and so is each operator of `jumps`.

    `steps` has the length of a time step for each piece. The matrices of operator n start at `first_matrix[n]`.
    """

    seconds: float
    generator: Sparse
    norms: Array
    functions: Polynomials
    steps: Array
    jumps: Sparse
    first_matrix: Array
    jump_functions: Polynomials
    edge: Array
    sample_times: Array


class Trials(NamedTuple):
    """Each starts from `states[ray]`. It has so many `halves` of cells, and may have `factors` for the terms of G."""

    states: Array
    ray: Array
    xi: Array
    ticks: Array
    halves: Array
    factors: Array


class Workspace(NamedTuple):
    """All that the kernel needs to go on in another call. A tile takes `span` floats of `room`."""

    span: int
    room: Array
    reals: Array
    wholes: Array
    local: Array
    reach: Array
    sizes: Array
    rates: Array
    own_rates: Array


@helper
def _lanes(space: Workspace, row: int) -> Vector:
    return load(space.reals, row * WIDTH)


@routine
def _copy_lane(space: Workspace, size: int, source: int, target: int, lane: int) -> None:
    for place in range(lane, size * AMPLITUDE, WIDTH):
        space.room[target * space.span + place] = space.room[source * space.span + place]


@routine
def _begin_wait(space: Workspace, size: int, lane: int, xi: float, trials: Trials, dials: Dials) -> None:
    reals, wholes = space.reals, space.wholes
    if not dials.is_by_phase:
        xi = philox(dials.seed, trials.ticks[wholes[TRIAL, lane]], dials.wait + np.uint64(wholes[JUMPS, lane]))
    reals[ENOUGH, lane], reals[DUE, lane], reals[WEIGHT, lane] = 1 - xi, math.inf, 1.0
    wholes[SAVED_SAMPLE, lane], wholes[STATUS, lane] = wholes[SAMPLE, lane], GOING
    _copy_lane(space, size, np.int64(STATE), np.int64(SAVED), lane)


@routine
def _fill(monitor: Stepped, trials: Trials, dials: Dials, space: Workspace, progress: Array) -> None:
    for lane in range(WIDTH):
        if space.wholes[STATUS, lane] == IDLE and progress[STARTED] < len(trials.ray):
            trial, progress[STARTED] = progress[STARTED], progress[STARTED] + 1
            for row in range(WHOLES):
                space.wholes[row, lane] = 0
            space.wholes[TRIAL, lane] = trial
            space.reals[NOW, lane], space.reals[HALF_CELL, lane] = 0.0, monitor.seconds / trials.halves[trial]
            write_lane(space.room, STATE * space.span, lane, trials.states[trials.ray[trial]])
            _begin_wait(space, monitor.generator.size, lane, trials.xi[trial], trials, dials)


@routine
def _choose_steps(monitor: Stepped, trials: Trials, space: Workspace) -> None:
    """Sets STOP, and puts each lane's polynomials into `local`, with its start and its width in SHARE and SPARE."""
    reals, (edges, powers) = space.reals, monitor.functions
    for lane in range(WIDTH):
        now, piece = reals[NOW, lane], space.wholes[PIECE, lane]
        while piece + 1 < len(powers) and edges[piece + 1] <= now:
            piece += 1
        while edges[piece] > now:
            piece -= 1
        end = min(edges[piece + 1], reals[DUE, lane]) if space.wholes[STATUS, lane] == GOING else now
        stop = end if end - now < 1.01 * monitor.steps[piece] else now + monitor.steps[piece]
        reals[STOP, lane], space.wholes[PIECE, lane], width = max(stop, now), piece, edges[piece + 1] - edges[piece]
        reals[SHARE, lane], reals[SPARE, lane] = (now - edges[piece]) / width, (reals[STOP, lane] - now) / width
        for function in range(powers.shape[1]):
            factor = trials.factors[space.wholes[TRIAL, lane], function] if len(trials.factors) else 1 + 0j
            for order in range(powers.shape[2]):
                z, at = powers[piece, function, order] * factor, (function * powers.shape[2] + order) * AMPLITUDE + lane
                space.local[at], space.local[at + WIDTH] = z.real, z.imag


@routine
def _shift_polynomials(monitor: Stepped, space: Workspace) -> None:
    """To the share of the way across the time step. `reach` bounds what each order does to a state."""
    start, width, h = _lanes(space, SHARE), _lanes(space, SPARE), _lanes(space, STOP) - _lanes(space, NOW)
    _, functions, orders = monitor.functions.powers.shape
    for order in range(orders):
        store(space.reach, order * WIDTH, h * (0.0 if order else monitor.norms[0]))
    for function in range(functions):
        first, scale = function * orders * AMPLITUDE, splat(1.0)
        for order in range(orders):
            x, y = get(space.local, first + (orders - 1) * AMPLITUDE)
            for lower in range(orders - 2, order - 1, -1):
                a, b = get(space.local, first + lower * AMPLITUDE)
                x, y = a + x * start, b + y * start
                put(space.local, first + lower * AMPLITUDE, (x, y))
            x, y, scale = x * scale, y * scale, scale * width
            put(space.local, first + order * AMPLITUDE, (x, y))
            size = (magnitude(x) + magnitude(y)) * h * monitor.norms[function + 1]
            store(space.reach, order * WIDTH, load(space.reach, order * WIDTH) + size)


@helper
def _mix(space: Workspace, size: int, first: int, lags: int, newest: int) -> None:
    for offset in range(0, size * AMPLITUDE, AMPLITUDE):
        z = splat(0.0), splat(0.0)
        for lag in range(lags):
            z = plus_times(
                z, get(space.local, first + lag * AMPLITUDE), get(space.room, newest - lag * space.span + offset)
            )
        put(space.room, MIXED * space.span + offset, z)


@routine
def _expand(monitor: Stepped, space: Workspace) -> int:
    """Works out the terms, and says how many: 0 if they do not converge. A lane that has enough gets zeros."""
    _, functions, orders = monitor.functions.powers.shape
    h, room, start = _lanes(space, STOP) - _lanes(space, NOW), space.room, sqrt(_lanes(space, WEIGHT))
    # The orders that are 0 in all lanes need no work.
    used = orders
    while used > 1 and not any_lane(splat(0.0) < load(space.reach, (used - 1) * WIDTH)):
        used -= 1
    store(space.sizes, 0, start)
    for n in range(MOST_TERMS):
        bound, recent = splat(0.0), splat(0.0)
        for lag in range(used):
            size = load(space.sizes, max(n - lag, 0) * WIDTH)
            recent = where(recent < size, size, recent)
            bound = bound + load(space.reach, lag * WIDTH) * recent
        h = where(start * (REMAINDER * (n + 1)) < bound, h, 0.0)
        if not any_lane(splat(0.0) < h):
            return n + 1
        newest, factor = (STATE + n) * space.span, h * (1 / (n + 1))
        weight = multiply(monitor.generator, np.int64(0), np.int64(0), room, newest, newest + space.span, factor)
        for function in range(functions):
            _mix(space, monitor.generator.size, function * orders * AMPLITUDE, min(n + 1, used), newest)
            scale = factor, splat(0.0)
            weight = add_product(monitor.generator, function + 1, room, MIXED * space.span, newest + space.span, scale)
        store(space.sizes, (n + 1) * WIDTH, sqrt(weight))
    return 0


@routine
def _sum_terms(space: Workspace, size: int, count: int, target: int) -> Vector:
    """The state at each lane's SHARE of its time step. Gives the squared norm."""
    share, weight, first = _lanes(space, SHARE), splat(0.0), STATE * space.span
    # Two amplitudes at a time, so that sums do not wait for each other. A tile has room for one more than it holds.
    for offset in range(0, size * AMPLITUDE, 2 * AMPLITUDE):
        x, y, u, v = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        for at in range(first + (count - 1) * space.span + offset, first - 1, -space.span):
            (a, b), (c, d) = get(space.room, at), get(space.room, at + AMPLITUDE)
            x, y, u, v = x * share + a, y * share + b, u * share + c, v * share + d
        put(space.room, target * space.span + offset, (x, y))
        weight = weight + weight_of((x, y))
        if offset + AMPLITUDE < size * AMPLITUDE:
            put(space.room, target * space.span + offset + AMPLITUDE, (u, v))
            weight = weight + weight_of((u, v))
    return weight


@helper
def _share_at(reals: Array, lane: int, time: float) -> float:
    width = reals[STOP, lane] - reals[NOW, lane]
    return min(max((time - reals[NOW, lane]) / width, 0.0), 1.0) if width > 0 else 0.0


@routine
def _bracket(trials: Trials, space: Workspace) -> bool:
    """Brackets the cell in the lanes whose weight has fallen far enough, and says whether there are any."""
    reals, wholes, is_any = space.reals, space.wholes, False
    for lane in range(WIDTH):
        wholes[HIGH, lane] = -1
        if wholes[STATUS, lane] == GOING and reals[DUE, lane] == math.inf and reals[FOUND, lane] <= reals[ENOUGH, lane]:
            last, half, is_any = wholes[LAST, lane], reals[HALF_CELL, lane], True
            cells = (trials.halves[wholes[TRIAL, lane]] - last + 1) // 2
            wholes[LOW, lane] = min(max(0, math.floor((reals[NOW, lane] - last * half) / (2 * half))), cells - 1)
            wholes[HIGH, lane] = min(math.floor((reals[STOP, lane] - last * half) / (2 * half)) + 1, cells)
            reals[OLD_SHARE, lane], reals[OLD_LOG, lane] = 0.0, math.log(reals[WEIGHT, lane] / reals[ENOUGH, lane])
            reals[NEW_SHARE, lane], reals[NEW_LOG, lane] = 1.0, math.log(reals[FOUND, lane] / reals[ENOUGH, lane])
    return is_any


@routine
def _propose(space: Workspace, trusts_secant: bool) -> bool:
    """A boundary between cells for each lane that still has a choice. Says whether any has."""
    reals, wholes, is_any = space.reals, space.wholes, False
    for lane in range(WIDTH):
        low, high = wholes[LOW, lane], wholes[HIGH, lane]
        if high - low > 1:
            slope = (reals[NEW_SHARE, lane] - reals[OLD_SHARE, lane]) / (reals[NEW_LOG, lane] - reals[OLD_LOG, lane])
            time = reals[NOW, lane] + (reals[NEW_SHARE, lane] - reals[NEW_LOG, lane] * slope) * (
                reals[STOP, lane] - reals[NOW, lane]
            )
            guess, is_any = (time / reals[HALF_CELL, lane] - wholes[LAST, lane]) / 2, True
            is_usable = trusts_secant and low - 1 <= guess <= high + 1
            wholes[PICKED, lane] = min(max(math.floor(guess), low + 1), high - 1) if is_usable else (low + high) // 2
            reals[SHARE, lane] = _share_at(
                reals, lane, (wholes[LAST, lane] + 2 * wholes[PICKED, lane]) * reals[HALF_CELL, lane]
            )
    return is_any


@routine
def _find_cells(space: Workspace, size: int, count: int) -> None:
    """Secants on the logarithm of the weight propose boundaries, and the bracket decides. This needs no products."""
    reals, wholes, rounds = space.reals, space.wholes, 0
    while _propose(space, rounds < 12):
        store(reals, FOUND * WIDTH, _sum_terms(space, size, count, np.int64(WORK)))
        rounds += 1
        for lane in range(WIDTH):
            if wholes[HIGH, lane] - wholes[LOW, lane] > 1:
                wholes[LOW if reals[FOUND, lane] > reals[ENOUGH, lane] else HIGH, lane] = wholes[PICKED, lane]
                reals[OLD_SHARE, lane], reals[OLD_LOG, lane] = reals[NEW_SHARE, lane], reals[NEW_LOG, lane]
                reals[NEW_SHARE, lane] = reals[SHARE, lane]
                reals[NEW_LOG, lane] = math.log(reals[FOUND, lane] / reals[ENOUGH, lane])
    for lane in range(WIDTH):
        if wholes[HIGH, lane] >= 0:
            wholes[NEXT, lane] = wholes[LAST, lane] + 2 * wholes[LOW, lane] + 1
            reals[DUE, lane] = wholes[NEXT, lane] * reals[HALF_CELL, lane]


@routine
def _sample(monitor: Stepped, samples: Samples, space: Workspace, count: int, status: int) -> None:
    """The samples inside the time step of lanes that are GOING, or all that are left in those that are ENDING."""
    reals, wholes, times, is_any = space.reals, space.wholes, monitor.sample_times, len(monitor.sample_times) > 0
    while is_any:
        is_any = False
        for lane in range(WIDTH):
            number, wholes[PICKED, lane] = wholes[SAMPLE, lane], -1
            limit = min(reals[STOP, lane], reals[DUE, lane]) if status == GOING else math.inf
            if wholes[STATUS, lane] == status and number < len(times) and times[number] < limit:
                wholes[PICKED, lane], wholes[SAMPLE, lane], is_any = number, number + 1, True
                reals[SHARE, lane] = _share_at(reals, lane, times[number])
        if is_any:
            weight = _sum_terms(space, monitor.generator.size, count, np.int64(WORK))
            take_samples(samples, space.room, WORK * space.span, weight, wholes[PICKED], wholes[TRIAL], reals[SPARE])


@routine
def _advance(monitor: Stepped, space: Workspace, count: int, progress: Array) -> bool:
    """To the end of each time step, or to the jump within it. Says whether any lane is JUMPING."""
    reals, wholes, size, is_any = space.reals, space.wholes, monitor.generator.size, False
    for lane in range(WIDTH):
        reals[SHARE, lane] = _share_at(reals, lane, min(reals[STOP, lane], reals[DUE, lane]))
    weight = _sum_terms(space, size, count, np.int64(STATE))
    store(reals, WEIGHT * WIDTH, weight)
    progress[IS_AT_EDGE] |= is_at_edge(monitor.edge, space.room, STATE * space.span, weight)
    for lane in range(WIDTH):
        if wholes[STATUS, lane] != GOING:
            continue
        if reals[DUE, lane] < reals[NOW, lane]:
            # The middle of the cell lies before this time step, so the lane goes there from its latest jump.
            reals[NOW, lane], reals[WEIGHT, lane] = wholes[LAST, lane] * reals[HALF_CELL, lane], 1.0
            wholes[SAMPLE, lane] = wholes[SAVED_SAMPLE, lane]
            _copy_lane(space, size, np.int64(SAVED), np.int64(STATE), lane)
            continue
        reals[NOW, lane] = min(reals[STOP, lane], reals[DUE, lane])
        if reals[NOW, lane] >= reals[DUE, lane] or reals[NOW, lane] >= monitor.seconds:
            wholes[STATUS, lane] = JUMPING if reals[DUE, lane] < math.inf else ENDING
            is_any |= wholes[STATUS, lane] == JUMPING
    return is_any


@routine
def _jump_factors(monitor: Stepped, space: Workspace, lane: int, time: float) -> None:
    edges, powers = monitor.jump_functions
    low, high = 0, len(powers)
    while high - low > 1:
        low, high = ((low + high) // 2, high) if edges[(low + high) // 2] <= time else (low, (low + high) // 2)
    share = min((time - edges[low]) / (edges[low + 1] - edges[low]), 1.0)
    for function in range(powers.shape[1]):
        z = 0j
        for order in range(powers.shape[2] - 1, -1, -1):
            z = z * share + powers[low, function, order]
        space.local[function * AMPLITUDE + lane], space.local[function * AMPLITUDE + WIDTH + lane] = z.real, z.imag


@routine
def _jumped(monitor: Stepped, space: Workspace, operator: int) -> Vector:
    """Puts Lψ into WORK, and gives its squared norm."""
    first, state, work = monitor.first_matrix[operator], STATE * space.span, WORK * space.span
    weight = multiply(monitor.jumps, first, np.int64(0), space.room, state, work, splat(1.0))
    for matrix in range(first + 1, monitor.first_matrix[operator + 1]):
        weight = add_product(
            monitor.jumps, matrix, space.room, state, work, get(space.local, (matrix - operator - 1) * AMPLITUDE)
        )
    return weight


@routine
def _find_rates(monitor: Stepped, space: Workspace) -> None:
    """With the operators at the middle of the cell, or if those all give 0 at its start, or else at its end."""
    reals, has_functions = space.reals, monitor.jump_functions.powers.shape[1] > 0
    store(reals, FOUND * WIDTH, splat(0.0))
    for shift in (0, -1, 1):
        is_any = False
        for lane in range(WIDTH):
            if space.wholes[STATUS, lane] == JUMPING and not reals[FOUND, lane] > 0:
                is_any = True
                _jump_factors(monitor, space, lane, (space.wholes[NEXT, lane] + shift) * reals[HALF_CELL, lane])
        if not is_any or (shift and not has_functions):
            return
        total = splat(0.0)
        for operator in range(len(space.own_rates)):
            rate = _jumped(monitor, space, operator)
            store(space.rates, operator * WIDTH, rate)
            total = total + rate
        store(reals, FOUND * WIDTH, total)


@routine
def _pick_operators(monitor: Stepped, trials: Trials, dials: Dials, space: Workspace) -> None:
    """Applies to each lane that is JUMPING the operator that the clock picks for it."""
    reals, wholes, count = space.reals, space.wholes, len(space.own_rates)
    for lane in range(WIDTH):
        wholes[PICKED, lane] = -1
        if wholes[STATUS, lane] == JUMPING and reals[FOUND, lane] > 0:
            for operator in range(count):
                space.own_rates[operator] = space.rates[operator, lane]
            dial = dials.jump + np.uint64(wholes[JUMPS, lane])
            reading = philox(dials.seed, trials.ticks[wholes[TRIAL, lane]], dial) if count > 1 else 0.0
            wholes[PICKED, lane] = rho_of_rates(space.own_rates, reals[FOUND, lane], reading)
    # The last operator's product is still there.
    for operator in range(count - 1, -1, -1):
        for lane in range(WIDTH):
            reals[SPARE, lane] = 1 / math.sqrt(space.rates[operator, lane]) if wholes[PICKED, lane] == operator else 0.0
        scale = _lanes(space, SPARE)
        chosen = splat(0.0) < scale
        if not any_lane(chosen):
            continue
        if operator < count - 1:
            _jumped(monitor, space, operator)
        for at in range(0, monitor.generator.size * AMPLITUDE, WIDTH):
            new, old = load(space.room, WORK * space.span + at), load(space.room, STATE * space.span + at)
            store(space.room, STATE * space.span + at, where(chosen, new * scale, old))


@routine
def _count_jumps(
    monitor: Stepped,
    trials: Trials,
    counters: Counters,
    dials: Dials,
    found: Trajectories,
    space: Workspace,
    progress: Array,
) -> None:
    wholes = space.wholes
    for lane in range(WIDTH):
        trial, operator, jumps = wholes[TRIAL, lane], wholes[PICKED, lane], np.uint64(wholes[JUMPS, lane])
        if wholes[STATUS, lane] != JUMPING:
            continue
        # Only rounding can make the norm of a dark state fall, so it goes on to the end.
        if operator < 0:
            space.reals[ENOUGH, lane], space.reals[DUE, lane], wholes[STATUS, lane] = -1.0, math.inf, GOING
            continue
        progress[HAS_TOO_MANY] |= wholes[JUMPS, lane] == counters.most_jumps
        wholes[LAST, lane], wholes[JUMPS, lane], tick = wholes[NEXT, lane], wholes[JUMPS, lane] + 1, trials.ticks[trial]
        if is_click(counters, dials, tick, jumps, operator):
            progress[CLICKS] = count_click(
                found, trial, counters.counted_as[operator], wholes[LAST, lane], progress[CLICKS]
            )
            wholes[CLICKED, lane] += 1
        _begin_wait(space, monitor.generator.size, lane, next_xi(dials, tick, jumps), trials, dials)
        if wholes[CLICKED, lane] == counters.stop_after or wholes[LAST, lane] == trials.halves[trial]:
            wholes[STATUS, lane], found.lasts[trial] = ENDING, wholes[LAST, lane]


@routine
def _finish(trials: Trials, dials: Dials, found: Trajectories, space: Workspace, progress: Array) -> None:
    for lane in range(WIDTH):
        if space.wholes[STATUS, lane] == ENDING:
            trial, scale = space.wholes[TRIAL, lane], 1 / math.sqrt(space.reals[WEIGHT, lane])
            read_lane(space.room, STATE * space.span, lane, scale, found.after[trial, 0])
            found.stamps[trial] = philox(dials.seed, trials.ticks[trial], dials.own)
            space.wholes[STATUS, lane], progress[DONE] = IDLE, progress[DONE] + 1


@kernel
def follow_by_series(
    monitor: Stepped, trials: Trials, counters: Counters, dials: Dials, found: Trajectories, samples: Samples,
    space: Workspace, progress: Array,
) -> None:  # fmt: skip
    """Takes trials through a monitor, until all are DONE or the work or the room for clicks ends."""
    size = monitor.generator.size
    for _ in range(1 + ENTRIES_IN_A_CALL // (len(monitor.generator.columns) + 8 * size + 64)):
        is_full = 0 < found.clicks.shape[1] < progress[CLICKS] + WIDTH
        if is_full or progress[DONE] == len(trials.ray) or progress[HAS_TOO_MANY]:
            return
        _fill(monitor, trials, dials, space, progress)
        _choose_steps(monitor, trials, space)
        _shift_polynomials(monitor, space)
        count = _expand(monitor, space)
        if not count:
            progress[DIVERGES] = 1
            return
        store(space.reals, SHARE * WIDTH, splat(1.0))
        store(space.reals, FOUND * WIDTH, _sum_terms(space, size, count, np.int64(WORK)))
        if _bracket(trials, space):
            _find_cells(space, size, count)
        _sample(monitor, samples, space, count, np.int64(GOING))
        if _advance(monitor, space, count, progress):
            _find_rates(monitor, space)
            _pick_operators(monitor, trials, dials, space)
            _count_jumps(monitor, trials, counters, dials, found, space, progress)
        _sample(monitor, samples, space, np.int64(1), np.int64(ENDING))
        _finish(trials, dials, found, space, progress)

"""Kernels with one entry for each trial: the clocks, exact ρ, and the detectors' electronics."""

import math

import numpy as np

from simulator.engines.kernels.jit import helper, kernel
from simulator.engines.kernels.philox import BATCH, philox, store_readings

Array = np.ndarray
# Whether the clock is the sine, the seed, the dial, the rate of dark clicks, and the length of their bins.
Darks = tuple[bool, np.uint64, np.uint64, float, int]
U64 = np.uint64
DRAWS_IN_A_CALL, NOT_SEARCHING = 2**21, 2**63 - 1


@helper
def _sine(seed: np.uint64, tick: int) -> float:
    value = 1e6 * math.sin(float(U64(tick) + seed) if tick >= 0 else float(tick + np.int64(seed)))
    return value - np.floor(value)


@kernel
def read_clock(is_sine: bool, seed: np.uint64, origins: Array, offset: int, dial: np.uint64, readings: Array) -> None:
    if is_sine:
        for trial in range(len(readings)):
            readings[trial] = _sine(seed, origins[trial] + offset)
        return
    batched = len(readings) - len(readings) % BATCH
    for at in range(0, batched, BATCH):
        store_readings(seed, origins, offset, dial, readings, at)
    for trial in range(batched, len(readings)):
        readings[trial] = philox(seed, origins[trial] + offset, dial)


@kernel
def spread_over_trials(by_ray: Array, rays: Array, by_trial: Array) -> None:
    """NumPy's `take` would first widen the indices."""
    for trial in range(len(rays)):
        by_trial[trial] = by_ray[rays[trial]]


@kernel
def rho(
    phases: Array,
    rays: Array,
    settings: Array,
    table: tuple[Array, ...],
    first_outcomes: Array,
    codes: Array,
    new_rays: Array,
) -> None:
    """ρ for each trial, as the code of its outcome. `new_rays` gets its successor, or else its outcome."""
    offsets, ends, successors = table
    if len(ends) == 2 and not len(settings):
        for trial in range(len(phases)):
            turns = phases[trial] + offsets[rays[trial]]
            codes[trial] = 1 + (turns - np.floor(turns) >= ends[0, rays[trial]])
    else:
        for trial in range(len(phases)):
            ray = rays[trial]
            turns = phases[trial] + offsets[ray]
            setting = settings[trial] if len(settings) else np.uint32(0)
            outcome = first_outcomes[setting]
            for passed in range(outcome, first_outcomes[setting + 1] - 1):
                outcome += turns - np.floor(turns) >= ends[U64(passed), ray]
            codes[trial] = 1 + outcome
    if len(successors):
        for trial in range(len(phases)):
            new_rays[trial] = successors[U64(codes[trial] - 1), rays[trial]]
    else:
        for trial in range(len(phases)):
            new_rays[trial] = codes[trial] - 1


@kernel
def distinct(
    lefts: Array,
    left_count: int,
    rights: Array,
    right_count: int,
    counted: Array,
    rays: Array,
    places: Array,
    pairs: Array,
) -> int:
    """Lists in `pairs` the (left, right) that occur among the counted trials, and says how many they are.

    `rays` gets each trial's place among them. `places` is room for all possible pairs, filled with zeros.
    """
    for trial in range(len(lefts)):
        places[U64(lefts[trial] * right_count + rights[trial])] |= counted[trial]
    found = 0
    for left in range(left_count):
        for right in range(right_count):
            occurs = places[U64(left * right_count + right)]
            pairs[0, found], pairs[1, found] = left, right
            places[U64(left * right_count + right)] = found * occurs
            found += occurs
    for trial in range(len(lefts)):
        rays[trial] = places[U64(lefts[trial] * right_count + rights[trial])]
    return found


@helper
def _dark_draw(darks: Darks, start: int, draw: int) -> float:
    is_sine, seed, dial, _, _ = darks
    return _sine(seed, start + draw) if is_sine else philox(seed, start + draw, dial + U64(draw))


@helper
def _first_dark(darks: Darks, first: int, last: int) -> tuple[int, float]:
    """The tick and the reading of the first dark click in a range. The reading is −1 if there is none."""
    rate, length = darks[3], darks[4]
    start = first - first % length
    while rate and first <= last and start <= last:
        elapsed, draw = -math.log1p(-_dark_draw(darks, start, 0)) / rate, 0
        while elapsed < length:
            tick = start + int(elapsed)
            if tick >= first:
                return tick, _dark_draw(darks, start, draw + 1) if tick <= last else -1.0
            draw += 2
            elapsed -= math.log1p(-_dark_draw(darks, start, draw)) / rate
        if start > last - length:
            break
        start += length
    return last, -1.0


@kernel
def count_clicks(
    darks: Darks, window: int, dead_time: int, ticks: Array, real: Array, readings: Array, state: Array, recent: Array
) -> Array:
    """`clicks.ClickCounter` for steps in order of time. Clears the `real` clicks in dead time, and reads each dark one.

    It returns after a bounded amount of work, so that Ctrl-C is heard, with the new `recent`: the
    ticks of the recorded dark clicks within the last window. `state` is when the detector is ready, the last tick
    seen, how far back the search for a quiet dead time has come, and how many steps this call did.
    """
    ready, seen, quiet = state[0], state[1], state[2]
    recorded, oldest = [tick for tick in recent], 0  # noqa: C416  (Numba needs the comprehension)
    step, work = 0, DRAWS_IN_A_CALL
    while step < len(ticks) and work > 0:
        now = ticks[step]
        if darks[3] and not dead_time:
            readings[step] = _first_dark(darks, now - window + 1, now)[1]
        elif darks[3]:
            quiet = min(quiet, now - window + 1)
            while quiet - dead_time > seen and work > 0:
                tick, reading = _first_dark(darks, quiet - dead_time + 1, quiet - 1)
                seen, quiet = (quiet - 1, quiet) if reading < 0 else (seen, tick)
                work -= 1
            while seen < now and work > 0:
                seen, reading = _first_dark(darks, max(seen + 1, ready), now)
                if reading < 0:
                    seen = now
                else:
                    ready = seen + dead_time
                    if seen > now - window:
                        recorded.append(seen)
                work -= 1
            if seen < now:
                break
            while oldest < len(recorded) and recorded[oldest] <= now - window:
                oldest += 1
            if oldest < len(recorded):
                readings[step] = _first_dark(darks, recorded[oldest], recorded[oldest])[1]
        if real[step]:
            real[step] = now >= ready
            ready = now + dead_time if real[step] else ready
        step, quiet = step + 1, NOT_SEARCHING
    state[0], state[1], state[2], state[3] = ready, seen, quiet, step
    return np.array(recorded, np.int64)[oldest:]

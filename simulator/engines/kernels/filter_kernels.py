"""Kernels that carry states along given records.

A state is a row of complex numbers: a vector, or a density matrix row by row. Its probability is its `weight`, the
squared norm or the trace, times exp(`log`). So a record of any length cannot underflow.
"""

import math
from typing import NamedTuple

import numpy as np

from simulator.engines.kernels.jit import helper, kernel

Array = np.ndarray
U64 = np.uint64
# A state is scaled up when its weight has fallen to this.
FAINT = 1e-60
# The rows of the details of clicks: the weights at the start and the end of a wait, and then the rates of the jumps
# before the one that clicked, of that one, and of all.
START, END, RATES_BEFORE, OWN_RATE, ALL_RATES, DETAILS = range(6)


class Weighted(NamedTuple):
    """States with their weights."""

    numbers: Array
    weights: Array
    logs: Array


class Maps(NamedTuple):
    """A completely positive map for each case c, with the Kraus operators from `starts[c]` up to `starts[c + 1]`.

    If a map leaves less than the share `floors[c]` of a weight, that is rounding error.
    """

    operators: Array
    starts: Array
    floors: Array


class Places(NamedTuple):
    """Where amplitudes lie in a vector: at one of `bases`, for the other particles, plus one of `within`."""

    bases: Array
    within: Array


class Propagators(NamedTuple):
    """A monitor's matrices. `ladder[j]` times exp(`logs[j]`) waits for 2ʲ ticks, and `parts` for parts of one tick.

    They act on blocks [row, column]. `trace` marks the entries that add up to a weight, and is empty for vectors.
    """

    ladder: Array
    logs: Array
    parts: Array
    jumps: Array
    floors: Array
    trace: Array


class Trains(NamedTuple):
    """For each state, its clicks are those from `first` up to `stop`, between the ticks `begins` and `ends`.

    Its details begin at `point`. `ticks` and `jumps` are those of all clicks.
    """

    first: Array
    stop: Array
    acts: Array
    point: Array
    begins: Array
    ends: Array
    ticks: Array
    jumps: Array

    def of_some(self, rows: Array) -> "Trains":
        return Trains(*(it if place >= 6 else it[rows] for place, it in enumerate(self)))


@helper
def _finish(new: Weighted, n: np.uint64, weight: float, least: float, log: float, is_mixed: bool) -> None:
    if not weight > max(least, FAINT):
        scale = 0.0 if not weight > least else 1 / weight if is_mixed else 1 / math.sqrt(weight)
        for place in range(new.numbers.shape[1]):
            new.numbers[n, place] *= scale
        weight, log = (1.0, log + math.log(weight)) if scale else (0.0, -math.inf)
    new.weights[n], new.logs[n] = weight, log


@helper
def _on_vectors(
    rows: int, columns: int, rest: int, old: Weighted, sources: Array, cases: Array, maps: Maps, read: Places,
    write: Places, new: Weighted,
) -> None:  # fmt: skip
    for n in range(U64(len(new.weights))):
        source, case = U64(sources[n]) if len(sources) else n, U64(cases[n]) if len(cases) else U64(0)
        which, weight = U64(maps.starts[case]), 0.0
        for group in range(U64(rest)):
            for row in range(U64(rows)):
                z = 0j
                for column in range(U64(columns)):
                    z += (
                        maps.operators[which, row, column]
                        * old.numbers[source, read.bases[group] + read.within[column]]
                    )
                new.numbers[n, write.bases[group] + write.within[row]] = z
                weight += z.real**2 + z.imag**2
        _finish(new, n, weight, maps.floors[case] * old.weights[source], old.logs[source], False)


@helper
def _on_qubits(old: Weighted, sources: Array, cases: Array, entries: Array, floors: Array, new: Weighted) -> None:
    """`_on_vectors` for lone qubits, without its tables of offsets. That saves a third of the time."""
    (before, weights, logs), (after, new_weights, new_logs), are_own = old, new, len(sources) == 0
    for n in range(U64(len(cases))):
        source, at = n if are_own else U64(sources[n]), U64(4) * U64(cases[n])
        up, down = before[source, 0], before[source, 1]
        a = entries[at] * up + entries[at + U64(1)] * down
        b = entries[at + U64(2)] * up + entries[at + U64(3)] * down
        weight = a.real * a.real + a.imag * a.imag + b.real * b.real + b.imag * b.imag
        after[n, 0], after[n, 1], new_weights[n], new_logs[n] = a, b, weight, logs[source]
        if not weight > FAINT + floors[U64(cases[n])] * weights[source]:
            _finish(new, n, weight, floors[U64(cases[n])] * weights[source], logs[source], False)


@kernel
def on_vectors(
    old: Weighted, sources: Array, cases: Array, maps: Maps, read: Places, write: Places, new: Weighted
) -> None:
    """New state n is the one operator of `cases[n]` on `sources[n]`. Empty arrays stand for case 0 and for n itself."""
    rows, columns, rest = len(write.within), len(read.within), len(read.bases)
    if rows == 2 and columns == 2 and rest == 1 and len(cases):
        _on_qubits(old, sources, cases, maps.operators.reshape(-1), maps.floors, new)
    else:
        _on_vectors(rows, columns, rest, old, sources, cases, maps, read, write, new)


@helper
def _on_densities(
    rows: int, columns: int, rest: int, old: Weighted, sources: Array, cases: Array, maps: Maps, read: Places,
    write: Places, new: Weighted, half: Array,
) -> None:  # fmt: skip
    size, new_size = U64(columns * rest), U64(rows * rest)
    for n in range(U64(len(new.weights))):
        source, case = U64(sources[n]) if len(sources) else n, U64(cases[n]) if len(cases) else U64(0)
        for place in range(new_size * new_size):
            new.numbers[n, place] = 0
        for which in range(U64(maps.starts[case]), U64(maps.starts[case + U64(1)])):
            for group in range(U64(rest)):
                for row in range(U64(rows)):
                    # One row of Kρ, and then that row of KρK†.
                    for place in range(size):
                        z = 0j
                        for column in range(U64(columns)):
                            at = (read.bases[group] + read.within[column]) * size + place
                            z += maps.operators[which, row, column] * old.numbers[source, at]
                        half[place] = z
                    start = (write.bases[group] + write.within[row]) * new_size
                    for other in range(U64(rest)):
                        for place in range(U64(rows)):
                            z = 0j
                            for column in range(U64(columns)):
                                entry = maps.operators[which, place, column].conjugate()
                                z += half[read.bases[other] + read.within[column]] * entry
                            new.numbers[n, start + write.bases[other] + write.within[place]] += z
        weight = 0.0
        for place in range(new_size):
            weight += new.numbers[n, place * new_size + place].real
        _finish(new, n, weight, maps.floors[case] * old.weights[source], old.logs[source], True)


@kernel
def on_densities(
    old: Weighted, sources: Array, cases: Array, maps: Maps, read: Places, write: Places, new: Weighted
) -> None:
    """The same with ρ → Σ KρK† over the operators of each case."""
    rows, columns, rest = len(write.within), len(read.within), len(read.bases)
    half = np.empty(columns * rest, np.complex128)
    _on_densities(rows, columns, rest, old, sources, cases, maps, read, write, new, half)


@helper
def _on_lone_densities(levels: int, old: Weighted, sources: Array, cases: Array, maps: Maps, new: Weighted) -> None:
    for n in range(U64(len(new.weights))):
        source, case = U64(sources[n]) if len(sources) else n, U64(cases[n]) if len(cases) else U64(0)
        weight = 0.0
        for row in range(U64(levels * levels)):
            z = 0j
            for column in range(U64(levels * levels)):
                z += maps.operators[case, row, column] * old.numbers[source, column]
            new.numbers[n, row] = z
            weight += 0.0 if row % U64(levels + 1) else z.real
        _finish(new, n, weight, maps.floors[case] * old.weights[source], old.logs[source], True)


@kernel
def on_lone_densities(old: Weighted, sources: Array, cases: Array, maps: Maps, new: Weighted) -> None:
    """The same where each case has one matrix, which acts on the whole density matrix as a vector."""
    if new.numbers.shape[1] == 4:
        _on_lone_densities(2, old, sources, cases, maps, new)
    else:
        _on_lone_densities(round(math.sqrt(new.numbers.shape[1])), old, sources, cases, maps, new)


@helper
def _times(matrices: Array, which: int, room: Array, here: int, trace: Array) -> float:
    """Puts a matrix times `room[here]` into the other half of `room`, and gives its weight."""
    weight = 0.0
    for row in range(room.shape[1]):
        for column in range(room.shape[2]):
            z = 0j
            for inner in range(room.shape[1]):
                z += matrices[which, row, inner] * room[here, inner, column]
            room[1 - here, row, column] = z
            weight += z.real * trace[row, column] if len(trace) else z.real**2 + z.imag**2
    return weight


@helper
def _normalise(room: Array, here: int, weight: float, trace: Array) -> float:
    """Gives the logarithm of the weight."""
    scale = 0.0 if not weight > 0 else 1 / weight if len(trace) else 1 / math.sqrt(weight)
    for row in range(room.shape[1]):
        for column in range(room.shape[2]):
            room[here, row, column] *= scale
    return math.log(weight) if scale else -math.inf


@helper
def _wait(monitor: Propagators, room: Array, here: int, ticks: int) -> tuple[int, float]:
    log, weight = 0.0, 1.0
    for rung in range(len(monitor.ladder)):
        if ticks >> rung & 1:
            weight = _times(monitor.ladder, rung, room, here, monitor.trace)
            here, log = 1 - here, log + monitor.logs[rung]
            if weight < FAINT or weight > 1 / FAINT:
                weight, log = 1.0, log + _normalise(room, here, weight, monitor.trace)
    return here, log + _normalise(room, here, weight, monitor.trace)


@helper
def _note(details: Array, row: int, point: int, log: float) -> None:
    if details.shape[1]:
        details[row, point] = np.logaddexp(details[row, point], log)


@kernel
def along_clicks(blocks: Array, logs: Array, trains: Trains, monitor: Propagators, details: Array) -> None:
    """Takes normalised states through their clicks, in place. If it has room, `details` adds up their logarithms."""
    room = np.empty((2, blocks.shape[1], blocks.shape[2]), np.complex128)
    for n in range(len(logs)):
        here, now, log, point = np.int64(0), trains.begins[n], logs[n], trains.point[n]
        if not trains.acts[n]:
            _note(details, START, point, log)
            _note(details, END, point, log)
            logs[n] = log if trains.first[n] == trains.stop[n] else -math.inf
            continue
        for row in range(blocks.shape[1]):
            for column in range(blocks.shape[2]):
                room[0, row, column] = blocks[n, row, column]
        for click in range(trains.first[n], trains.stop[n] + 1):
            tick = trains.ticks[click] if click < trains.stop[n] else trains.ends[n]
            _note(details, START, point, log)
            here, change = _wait(monitor, room, here, tick - now)
            log += change
            _note(details, END, point, log)
            if click == trains.stop[n]:
                break
            jump = trains.jumps[click]
            if tick == now and _times(monitor.jumps, jump, room, here, monitor.trace) <= monitor.floors[jump]:
                _times(monitor.parts, int(click > trains.first[n]), room, here, monitor.trace)
                here = 1 - here
            for other in range(len(monitor.jumps) if details.shape[1] else 0):
                rate = log + math.log(max(1e-300, _times(monitor.jumps, other, room, here, monitor.trace)))
                _note(details, ALL_RATES, point, rate)
                _note(details, RATES_BEFORE if other < jump else OWN_RATE, point, rate if other <= jump else -math.inf)
            weight = _times(monitor.jumps, jump, room, here, monitor.trace)
            here, now, point = 1 - here, tick, point + 1
            log += _normalise(room, here, weight, monitor.trace)
        for row in range(blocks.shape[1]):
            for column in range(blocks.shape[2]):
                blocks[n, row, column] = room[here, row, column]
        logs[n] = log

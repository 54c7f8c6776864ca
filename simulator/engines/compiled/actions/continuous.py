"""Pointers and monitors on a block of trials. After either, each trial has a state of its own."""

from typing import NamedTuple

import numpy as np

from simulator import limits
from simulator.engines.compiled.layout.buffers import floats
from simulator.engines.compiled.states.bundles import Bundle, Systems
from simulator.engines.compiled.states.rays import INDEX
from simulator.engines.kernels import continuous_kernels as kernels
from simulator.engines.kernels import row_kernels
from simulator.engines.kernels.continuous_kernels import Dials, Entering, PackedMonitor, Trajectories
from simulator.engines.kernels.lanes import WIDTH
from simulator.experiment.kinds.monitor import JumpMeter
from simulator.experiment.kinds.pointer import Pointer
from simulator.experiment.steps import Step
from simulator.quantum.phase import BELOW_ONE, NUDGE
from simulator.quantum.systems import Particles

CLICKS_IN_A_CALL = 2**18


class Followed(NamedTuple):
    """Trials after a monitor. `clicks` come in pieces of [place among the trials, jump, half cell]."""

    after: np.ndarray
    stamps: np.ndarray
    results: list[np.ndarray]
    clicks: list[np.ndarray]


def entering(systems: Systems, bundle: Bundle, targets: Particles) -> Entering:
    bundle = systems.narrowed(bundle)
    trials = np.arange(len(bundle.ray)) if bundle.mask is None else np.flatnonzero(bundle.mask)
    states, ray = systems.tables.states(bundle.rays), bundle.ray[trials]
    xi = np.minimum((systems.phases(bundle.stamps)[trials] + _turns(states)[ray] + NUDGE) % 1, BELOW_ONE)
    return Entering(trials, systems.tables.as_blocks(states, bundle.rays.particles, targets), ray, xi)


def leaving(
    systems: Systems, bundle: Bundle, targets: Particles, trials: np.ndarray, after: np.ndarray, stamps: np.ndarray
) -> None:
    """Each trial's stamp is its reading less the phase that its state happens to have."""
    states = systems.tables.as_states(after, bundle.rays.particles, targets)
    ray, phases = np.zeros(len(bundle.ray), INDEX), np.zeros(len(bundle.ray))
    ray[trials], phases[trials] = np.arange(len(trials)), stamps - _turns(states)
    systems.put(Bundle(systems.tables.of_states(bundle.rays.particles, states)[0], ray, (phases,), bundle.mask))


def _turns(states: np.ndarray) -> np.ndarray:
    turns, size = np.empty(len(states)), 2 * states.shape[1]
    flat = np.ascontiguousarray(states).reshape(-1).view(float)
    row_kernels.phases(flat, size, np.empty(2 * size // row_kernels.STRETCH), turns)
    return turns


def pointed(pointer: Pointer, entered: Entering, settings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The readings, and the states that they leave."""
    readings, after = np.empty(len(entered.ray)), np.empty((len(entered.ray), *entered.blocks.shape[1:]), complex)
    for setting, (instrument, values) in enumerate(zip(pointer.instruments, pointer.eigenvalues, strict=True)):
        factors = [instrument.factor(outcome) for outcome in range(len(values))]
        spaces = np.repeat(np.arange(len(values)), list(map(len, factors)))
        spectrum = np.vstack(factors), spaces, values.copy(), pointer.sigma
        if len(pointer.instruments) == 1:
            kernels.point(entered.blocks, entered.ray, entered.xi, *spectrum, readings, after)
        else:
            own = np.flatnonzero(settings == setting)
            own_readings, own_after = readings[own], after[own]
            kernels.point(entered.blocks, entered.ray[own], entered.xi[own], *spectrum, own_readings, own_after)
            readings[own], after[own] = own_readings, own_after
    return readings, after


def packed_monitor(monitor: JumpMeter, _: object) -> PackedMonitor:
    rule = monitor.unravelling
    edge = np.flatnonzero(monitor.edge)
    return PackedMonitor(_by_column(rule.ladder), _by_column(rule.operators), edge, float(monitor.efficiency))


def _by_column(matrices: np.ndarray) -> np.ndarray:
    count, size, _ = matrices.shape
    packed = floats(count, size, 2, -(-size // WIDTH) * WIDTH)
    packed[:] = 0
    packed[:, :, 0, :size], packed[:, :, 1, :size] = matrices.real.swapaxes(1, 2), matrices.imag.swapaxes(1, 2)
    return packed


def followed(
    step: Step[JumpMeter], packed: PackedMonitor, entered: Entering, ticks: np.ndarray, dials: Dials, keeps_clicks: bool
) -> Followed:
    monitor, count, clicks = step.apparatus, len(entered.ray), []
    after, stamps = np.empty((count, *entered.blocks.shape[1:]), complex), np.empty(count)
    counts, firsts, progress = np.empty((len(monitor.counted), count)), np.empty(count, np.int64), np.zeros(4, np.int64)
    room = np.empty((3, CLICKS_IN_A_CALL if keeps_clicks else 0), np.int64)
    while (done := progress[kernels.DONE]) < count:
        progress[kernels.CLICKS], found = 0, Trajectories(after, stamps, counts, firsts, room)
        kernels.follow(entered, ticks, packed, dials, found, progress, limits.JUMPS)
        if progress[kernels.HAS_TOO_MANY]:
            raise monitor.too_many_jumps()
        clicks.append(room[:, : progress[kernels.CLICKS]].copy())
        room = np.empty((3, limits.JUMPS), np.int64) if progress[kernels.DONE] == done else room
    if progress[kernels.IS_AT_EDGE]:
        monitor.warn_of_cut()
    return Followed(after, stamps, monitor.results(counts, firsts), clicks)


def dials_of(step: Step[JumpMeter], seed: int, is_by_phase: bool) -> Dials:
    wait, jump, stamp, click, own = (np.uint64(step.dial(it)) for it in ("wait", "jump", "stamp", "efficiency", ""))
    return Dials(np.uint64(seed), wait, jump, stamp, click, own, is_by_phase)

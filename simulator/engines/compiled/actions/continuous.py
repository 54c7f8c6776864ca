"""Pointers and monitors on a block of trials. After either, each trial has a state of its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simulator.engines.compiled.layout import sparse
from simulator.engines.compiled.layout.packing import amplitudes_by_target
from simulator.engines.compiled.states.bundles import Bundle, Systems
from simulator.engines.compiled.states.rays import INDEX
from simulator.engines.kernels import continuous_kernels as kernels
from simulator.engines.kernels import row_kernels
from simulator.engines.kernels.continuous_kernels import Dials
from simulator.engines.kernels.lanes import WIDTH
from simulator.engines.kernels.sparse_tiles import Samples
from simulator.experiment.kinds.pointer import Pointer
from simulator.experiment.steps import Step
from simulator.quantum.matrices import Matrix
from simulator.quantum.phase import BELOW_ONE, NUDGE
from simulator.quantum.systems import Particles


class Entering(NamedTuple):
    """The `trials` of a block that enter a step, with the `ray` of each among `states`, and its ξ.

    `places[row, column]` says where in a state the amplitudes lie, with the rows running over the step's particles.
    """

    trials: np.ndarray
    states: np.ndarray
    places: np.ndarray
    ray: np.ndarray
    xi: np.ndarray

    def blocks(self) -> np.ndarray:
        return _as_blocks(self.states, self.places)

    def as_states(self, blocks: np.ndarray) -> np.ndarray:
        return _as_states(blocks, self.places)


@dataclass(frozen=True)
class Visit:
    """Trials at a monitor's step: as in `Entering`, with the `ticks` of completion and a way to `read` the clock.

    The state is sampled after some `shares` of the duration. If there are `observed` operators on the step's
    particles, only their expectation values are wanted. `is_alone` says that no other visit is likely to share work.
    """

    states: np.ndarray
    places: np.ndarray
    ray: np.ndarray
    xi: np.ndarray
    ticks: np.ndarray
    dials: Dials
    read: Callable[[str, int], np.ndarray]
    keeps_clicks: bool
    shares: np.ndarray
    observed: Sequence[Matrix]
    is_alone: bool = False

    def blocks(self) -> np.ndarray:
        return _as_blocks(self.states, self.places)

    def as_states(self, blocks: np.ndarray) -> np.ndarray:
        return _as_states(blocks, self.places)

    def of_some(self, trials: np.ndarray) -> "Visit":
        used, ray = np.unique(self.ray[trials], return_inverse=True)
        return replace(
            self, states=self.states[used], ray=ray.astype(INDEX), xi=self.xi[trials], ticks=self.ticks[trials],
            read=lambda label, number: self.read(label, number)[trials], is_alone=len(trials) < WIDTH,
        )  # fmt: skip


class Followed(NamedTuple):
    """Trials after a monitor. `clicks` come in pieces of [place among the trials, jump, tick in the step]."""

    after: np.ndarray
    stamps: np.ndarray
    results: list[np.ndarray]
    clicks: list[np.ndarray]
    # As [operator, sample, trial], and [sample, trial, amplitude].
    sampled_values: np.ndarray | None
    sampled_states: np.ndarray | None


def _is_in_order(places: np.ndarray) -> bool:
    return bool((np.diff(places.ravel()) == 1).all())


def _as_blocks(states: np.ndarray, places: np.ndarray) -> np.ndarray:
    return states.reshape(-1, *places.shape) if _is_in_order(places) else states.take(places, axis=1)


def _as_states(blocks: np.ndarray, places: np.ndarray) -> np.ndarray:
    states = blocks.reshape(len(blocks), -1)
    return states if _is_in_order(places) else states.take(np.argsort(places.ravel()), axis=1)


def samples_for(visit: Visit, places: np.ndarray) -> Samples:
    shape = len(visit.shares), len(visit.ticks)
    states = np.empty((shape[0] * (not visit.observed), shape[1], places.size), complex)
    return Samples(sparse.packed(visit.observed, places), np.empty((len(visit.observed), *shape)), states)


def entering(systems: Systems, bundle: Bundle, targets: Particles) -> Entering:
    bundle = systems.narrowed(bundle)
    trials = np.arange(len(bundle.ray)) if bundle.mask is None else np.flatnonzero(bundle.mask)
    states, ray = systems.tables.states(bundle.rays), bundle.ray[trials]
    xi = np.minimum((systems.phases(bundle.stamps)[trials] + _turns(states)[ray] + NUDGE) % 1, BELOW_ONE)
    places = systems.tables.packings.pack(amplitudes_by_target, bundle.rays.particles, targets)
    return Entering(trials, states, places, ray, xi)


def bundle_of(
    systems: Systems,
    old: Bundle,
    particles: Particles,
    trials: np.ndarray,
    states: np.ndarray,
    stamps: np.ndarray | None,
) -> Bundle:
    """With a state for each trial. Its stamp is its reading less the phase that its state happens to have."""
    ray, phases = np.zeros(len(old.ray), INDEX), np.zeros(len(old.ray))
    ray[trials], phases[trials] = np.arange(len(trials)), 0 if stamps is None else stamps - _turns(states)
    return Bundle(systems.tables.of_states(particles, states)[0], ray, (phases,), old.mask)


def _turns(states: np.ndarray) -> np.ndarray:
    turns, size = np.empty(len(states)), 2 * states.shape[1]
    flat = np.ascontiguousarray(states).reshape(-1).view(float)
    row_kernels.phases(flat, size, np.empty(2 * size // row_kernels.STRETCH), turns)
    return turns


def pointed(pointer: Pointer, entered: Entering, settings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The readings, and the states that they leave."""
    blocks = entered.blocks()
    readings, after = np.empty(len(entered.ray)), np.empty((len(entered.ray), *blocks.shape[1:]), complex)
    for setting, (instrument, values) in enumerate(zip(pointer.instruments, pointer.eigenvalues, strict=True)):
        factors = [instrument.factor(outcome) for outcome in range(len(values))]
        spaces = np.repeat(np.arange(len(values)), list(map(len, factors)))
        spectrum = np.vstack(factors), spaces, values.copy(), pointer.sigma
        if len(pointer.instruments) == 1:
            kernels.point(blocks, entered.ray, entered.xi, *spectrum, readings, after)
        else:
            own = np.flatnonzero(settings == setting)
            own_readings, own_after = readings[own], after[own]
            kernels.point(blocks, entered.ray[own], entered.xi[own], *spectrum, own_readings, own_after)
            readings[own], after[own] = own_readings, own_after
    return readings, entered.as_states(after)


def dials_of(step: Step, seed: int, is_by_phase: bool) -> Dials:
    wait, jump, stamp, click, own = (np.uint64(step.dial(it)) for it in ("wait", "jump", "stamp", "efficiency", ""))
    return Dials(np.uint64(seed), wait, jump, stamp, click, own, is_by_phase)

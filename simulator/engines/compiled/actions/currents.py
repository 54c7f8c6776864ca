"""Monitors that record currents, on a block of trials."""

from typing import NamedTuple

import numpy as np

from simulator import limits
from simulator.engines.compiled.actions.continuous import Followed, Visit, samples_for
from simulator.engines.compiled.layout.buffers import floats
from simulator.engines.compiled.layout.packing_cache import PackingCache
from simulator.engines.compiled.layout.sparse import packed_versions
from simulator.engines.kernels import current_kernels as kernels
from simulator.engines.kernels.amplitudes import AMPLITUDE
from simulator.engines.kernels.continuous_kernels import DONE, IS_AT_EDGE
from simulator.engines.kernels.current_kernels import Currents, Sliced, Tiles, Workspace
from simulator.engines.kernels.lanes import WIDTH
from simulator.engines.kernels.philox import BATCH
from simulator.experiment.kinds.monitors.current_meter import CurrentMeter
from simulator.quantum.dynamics.currents import half_turns, kraus_parts, sample_slices, usual_slices


class Cases(NamedTuple):
    """Constant Hamiltonians that differ: each with its fastest rate, and the case of each trial."""

    hamiltonians: np.ndarray
    rates: np.ndarray
    of_trial: np.ndarray

    def slices(self, monitor: CurrentMeter) -> np.ndarray:
        rule = monitor.rule
        usual = usual_slices(self.rates + rule.decay_rate, rule.seconds).clip(0, 2 * limits.SLICES).astype(np.int64)
        return np.full(len(usual), rule.given_slices) if rule.given_slices else usual


def followed(monitor: CurrentMeter, visit: Visit, packings: PackingCache, cases: Cases | None = None) -> Followed:
    rule, count = monitor.rule, len(visit.ticks)
    if cases:
        slices, of_trial = cases.slices(monitor), cases.of_trial
        channels, lengths = np.array([it.fixed for it in rule.operators]), rule.seconds / slices
        distinct, which = np.unique(lengths, return_inverse=True)
        parts = np.array([kraus_parts(channels, h) for h in distinct])[which, None]
        sliced = _sliced(monitor, half_turns(cases.hamiltonians, lengths)[:, None], parts, visit.places)
    else:
        slices, of_trial = np.array([rule.slices]), np.zeros(count, np.int64)
        sliced = packings.pack(_packed, monitor, visit.places.shape, visit.places.astype(np.int64).tobytes())
    trials = _in_tiles(of_trial)
    own = of_trial[trials[:, 0]].astype(np.int64)
    sampled = sample_slices(visit.shares, slices[own, None])
    tiles = Tiles(
        trials, own, slices[own], sampled, np.ascontiguousarray(visit.states), visit.ray, visit.xi, visit.ticks
    )
    found = Currents(np.empty((count, visit.places.size), complex), np.empty((len(rule.operators), count)))
    samples, progress = samples_for(visit, visit.places), np.zeros(4, np.int64)
    space = Workspace(
        floats(kernels.TILES * visit.places.size * AMPLITUDE), np.zeros((kernels.REALS, WIDTH)),
        np.zeros((len(rule.operators), WIDTH)), np.zeros(BATCH, np.int64), np.zeros(BATCH, np.uint64), np.zeros(BATCH),
        np.zeros(WIDTH, np.int64),
    )  # fmt: skip
    while progress[DONE] < len(trials):
        kernels.diffuse(sliced, tiles, visit.dials, found, samples, space, progress)
    if progress[IS_AT_EDGE]:
        monitor.warn_of_cut()
    noise = [visit.read("noise", n) if eta < 1 else 0 * visit.xi for n, eta in enumerate(monitor.efficiencies)]
    results = monitor.results(found.sums, np.array(noise), slices[of_trial])
    return Followed(
        found.after, visit.read("", 0), results, [], samples.values, samples.states if len(samples.states) else None
    )


def _in_tiles(of_trial: np.ndarray) -> np.ndarray:
    """The trials of each case in rows of eight, filled up with −1."""
    order, counts = np.argsort(of_trial, kind="stable"), np.bincount(of_trial)
    rooms = -(-counts // WIDTH) * WIDTH
    trials = np.full(rooms.sum(), -1)
    trials[np.arange(len(order)) + np.repeat(np.cumsum(rooms - counts) - (rooms - counts), counts)] = order
    return trials.reshape(-1, WIDTH)


def _packed(monitor: CurrentMeter, shape: tuple[int, int], places: bytes, _: object) -> Sliced:
    rule = monitor.rule
    return _sliced(monitor, rule.turns[None], rule.parts[None], np.frombuffer(places, np.int64).reshape(shape))


def _sliced(monitor: CurrentMeter, halves: np.ndarray, parts: np.ndarray, places: np.ndarray) -> Sliced:
    """From `halves[case, half of a slice]` and `parts[case, slice]`. The two halves between measurements become one."""
    halves = halves if halves.shape[1] > 1 else halves.repeat(3, axis=1)
    turns, rests = np.concatenate([halves[:, :1], halves[:, 2::2] @ halves[:, 1:-1:2]], axis=1), halves[:, 1::2]
    each = [it.reshape(it.shape[0] * it.shape[1], -1, *it.shape[-2:]) for it in (turns, rests, parts)]
    (first, a), (second, b), (third, c) = (packed_versions(it, places) for it in each)
    counts = np.array([it.shape[1] for it in (turns, rests, parts)])
    return Sliced(first, second, third, places[monitor.edge > 0].ravel().astype(np.int64), counts, np.array([a, b, c]))

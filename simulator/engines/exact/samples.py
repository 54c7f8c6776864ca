"""Watches inside a step. Their values are remembered before the step acts, for the watches' own turns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simulator.engines.exact.actions import Actions, stopped_key
from simulator.engines.exact.budget import OutOfReach
from simulator.engines.exact.ensemble import Ensemble
from simulator.experiment.kinds.monitors.current_meter import CurrentMeter
from simulator.experiment.kinds.monitors.jump_meter import JumpMeter
from simulator.experiment.kinds.watch import Watcher
from simulator.experiment.steps import Step


def sample_key(watch: Step) -> tuple[str, Step]:
    return "sample", watch


def remember_samples(
    actions: Actions, watches: Sequence[Step[Watcher]], apparatus: Any, ensemble: Ensemble, controls: np.ndarray | None,
    is_listed: bool,
) -> None:  # fmt: skip
    """`controls` are None where the step does not act. With `is_listed`, an observer's value is that for its record."""
    shares = apparatus.sample_shares(np.array([watch.share for watch in watches]))

    def value(watcher: Watcher, own: Ensemble) -> np.ndarray:
        return (actions.observe if is_listed and watcher.is_observer else actions.watch)(watcher, own)

    if controls is None:
        found = [value(watch.apparatus, ensemble) for watch in watches]
    elif not apparatus.is_continuous:
        distinct, cases = np.unique(controls, axis=1, return_inverse=True) if len(controls) else (np.zeros((0, 1)), 0)
        each = apparatus.sampled(
            distinct, np.broadcast_to(np.ravel(cases), len(ensemble)), ensemble.blocks(apparatus.particles), shares
        )
        found = [
            value(watch.apparatus, ensemble.with_blocks(apparatus.particles, it))
            for watch, it in zip(watches, each, strict=True)
        ]
    elif is_listed and any(watch.apparatus.is_observer for watch in watches):
        raise OutOfReach("an observer's state inside a monitor's step is known only in its mean")
    else:
        found = _means(actions, watches, apparatus, ensemble, shares)
    for watch, values in zip(watches, found, strict=True):
        ensemble.remember(sample_key(watch), values)


def _means(
    actions: Actions,
    watches: Sequence[Step[Watcher]],
    monitor: JumpMeter | CurrentMeter,
    ensemble: Ensemble,
    shares: np.ndarray,
) -> list[np.ndarray]:
    """Each row gets the mean over all rows with its memory, which is right for whatever is linear in the watch."""
    leaders, densities = ensemble.densities(monitor.particles, actions.budget)
    # With one amplitude for each entry of a density matrix, the ensemble itself can say where the watched particles
    # lie.
    size, groups, found = ensemble.dimension, ensemble.group_of_rows(), []
    numbered = replace(leaders.take(np.zeros(1, int))).with_blocks(
        monitor.particles, np.arange(size).reshape(1, densities.shape[1], -1)
    )
    for watch, later in zip(watches, actions.counting.equation.sampled(monitor, densities, shares), strict=True):
        watcher, values = watch.apparatus, np.full(len(ensemble), np.nan)
        if set(watcher.particles) <= set(ensemble.particles):
            places = numbered.blocks(watcher.particles)[0]
            reduced = later.reshape(-1, size, size)[:, places[:, None], places[None]].sum(axis=3)
            values = watcher.of_densities(reduced / np.einsum("nii->n", reduced).real[:, None, None])[0][groups]
        for key in map(stopped_key, watcher.particles):
            values = np.where(ensemble.memory.get(key, False), np.nan, values)
        found.append(values)
    return found

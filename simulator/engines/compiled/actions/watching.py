"""Watches on a block of trials. Each value is worked out once for a ray, however many trials hold it."""

from collections.abc import Mapping

import numpy as np

from simulator.engines.compiled.layout.packing import amplitudes_by_target
from simulator.engines.compiled.states.bundles import Bundle, Mask, Systems
from simulator.engines.kernels.trial_kernels import spread_over_trials
from simulator.experiment.kinds.watch import Watcher
from simulator.experiment.steps import Step
from simulator.quantum.matrices import LARGEST_DENSE, Matrix, identity, kron
from simulator.quantum.reduced import share_of

FEW_OBSERVED = 8


def watched_values(systems: Systems, watcher: Watcher, mask: Mask, rows: list[np.ndarray]) -> None:
    """Fills a row for each number of the result, in the trials of `mask` that have all its particles."""
    for trials, bundles in systems.layouts(watcher.particles, mask):
        shares = [share_of(watcher.particles, bundle.rays.particles) for bundle in bundles]
        found = [_by_ray(systems, watcher, bundle, len(bundles) == 1) for bundle in bundles]
        if trials is None and len(found) == 1 and found[0][0].ndim == 1:
            spread_over_trials(np.ascontiguousarray(found[0][0], float), found[0][1], rows[0])
            continue
        which = slice(None) if trials is None else np.flatnonzero(trials)
        for row, values in zip(rows, watcher.combined([it[ray[which]] for it, ray in found], shares), strict=True):
            row[which] = values


def _by_ray(systems: Systems, watcher: Watcher, bundle: Bundle, is_whole: bool) -> tuple[np.ndarray, np.ndarray]:
    """What each ray gives, and the ray of each trial."""
    tables, rays, share = systems.tables, bundle.rays, share_of(watcher.particles, bundle.rays.particles)
    if not rays.listed:
        bundle = systems.worked_out(bundle.rays.particles)
        rays = bundle.rays

    def work_out() -> np.ndarray:
        if is_whole and watcher.spectrum:
            return tables.expectations(rays, watcher)
        return watcher.of_share(tables.as_blocks(tables.states(rays), rays.particles, share), is_whole)

    return tables.once_if_listed(rays, (watcher, is_whole), work_out), bundle.ray


def observed_operators(step: Step, dimensions: Mapping[str, int]) -> dict[Watcher, Matrix]:
    """The operators of the watches inside a step, if all are a few expectation values of its particles."""
    watchers, own = (
        dict.fromkeys(it.apparatus for it in step.samples if not it.apparatus.is_observer),
        step.apparatus.particles,
    )
    if len(watchers) > FEW_OBSERVED or not all(
        it.operator is not None and set(it.particles) <= set(own) for it in watchers
    ):
        return {}
    found = {}
    for watcher in watchers:
        places = amplitudes_by_target(own, watcher.particles, dimensions)
        order = np.argsort(places.ravel())
        whole = kron(watcher.operator, identity(places.shape[1], places.size > LARGEST_DENSE))
        found[watcher] = whole[order][:, order]
    return found

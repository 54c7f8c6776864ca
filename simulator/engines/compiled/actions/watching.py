"""Watches on a block of trials. Each value is worked out once for a ray, however many trials hold it."""

import numpy as np

from simulator.engines.compiled.states.bundles import Bundle, Mask, Systems
from simulator.engines.kernels.trial_kernels import spread_over_trials
from simulator.experiment.kinds.watch import Watcher
from simulator.quantum.reduced import share_of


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

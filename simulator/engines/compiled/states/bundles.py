"""Bundles: one system in many trials, and how bundles merge, part and rejoin."""

from collections.abc import Iterable
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from simulator.engines.compiled.states.ray_tables import RayTables
from simulator.engines.compiled.states.rays import INDEX, Rays
from simulator.engines.compiled.states.readings import Readings, Stamps
from simulator.engines.kernels.trial_kernels import distinct
from simulator.experiment.kinds.unitaries import FixedGate
from simulator.experiment.steps import Step
from simulator.quantum.systems import Particles

# Which trials of a block are meant. None is all of them.
Mask = np.ndarray | None


def both(one: Mask, other: Mask) -> Mask:
    return other if one is None else one if other is None else one & other


class Bundle(NamedTuple):
    """One system in many trials. In those of `mask`, the state is `rays[ray]` times τ of the sum of `stamps`."""

    rays: Rays
    ray: np.ndarray
    stamps: Stamps
    mask: Mask


@lru_cache(maxsize=4)
def _constants(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return np.zeros(count, INDEX), np.arange(count, dtype=INDEX), np.ones(count, bool)


class Systems:
    """The systems of a block of trials. Where conditions make them differ, a particle is in several bundles."""

    def __init__(self, tables: RayTables, readings: Readings) -> None:
        self.tables = tables
        self.phases = readings.phases
        self.zeros, self.each, self._everyone = _constants(len(readings.origins))
        self._homes: dict[str, dict[Particles, Bundle]] = {}

    def put(self, bundle: Bundle) -> None:
        particles = bundle.rays.particles
        if particles and (other := self._homes.get(particles[0], {}).get(particles)):
            bundle = self._rejoined(bundle, other)
        self._set(particles, bundle)

    def _set(self, particles: Particles, bundle: Bundle | None) -> None:
        for particle in particles:
            if bundle:
                self._homes.setdefault(particle, {})[particles] = bundle
            else:
                del self._homes[particle][particles]

    def bundles(self, particles: Iterable[str]) -> list[Bundle]:
        return list({members: it for name in particles for members, it in self._homes.get(name, {}).items()}.values())

    def copy_from(self, other: "Systems", trials: np.ndarray) -> None:
        """Takes over some of the trials of a larger block."""
        for rays, ray, stamps, mask in other.bundles(other._homes):
            stamps = tuple(stamp if isinstance(stamp, Step) else stamp[trials] for stamp in stamps)
            bundle = Bundle(rays, ray[trials], stamps, None if mask is None or mask[trials].all() else mask[trials])
            if bundle.mask is None or bundle.mask.any():
                self._set(rays.particles, bundle if rays.listed else self._without_unheld(bundle))

    def discard(self, particles: Iterable[str], finished: set[str]) -> None:
        """Frees the systems of these particles that no later step touches."""
        for particle in particles:
            for members in [members for members in self._homes.get(particle, ()) if finished.issuperset(members)]:
                self._set(members, None)

    def sole(self, particles: Particles) -> Bundle | None:
        """The bundle that holds all these particles in every trial, if there is one. That is the usual case."""
        for bundle in self._homes.get(particles[0], {}).values():
            if bundle.mask is None and all(map(bundle.rays.particles.__contains__, particles)):
                return bundle
        return None

    def turn(self, gate: FixedGate, mask: Mask) -> None:
        if mask is None and (bundle := self.sole(gate.particles)):
            self._set(bundle.rays.particles, Bundle(self.tables.after_gate(bundle.rays, gate), *bundle[1:]))
            return
        for bundle in self.take(gate.particles, mask):
            self.put(bundle._replace(rays=self.tables.after_gate(bundle.rays, gate)))

    def take(self, particles: Particles, mask: Mask) -> list[Bundle]:
        """Takes out and merges the systems that hold these particles in these trials, for each way that they lie."""
        if mask is None and (bundle := self.sole(particles)):
            self._set(bundle.rays.particles, None)
            return [bundle]
        groups = self.layouts(particles, mask)
        for trials, found in groups:
            for members in (bundle.rays.particles for bundle in found):
                bundle = self._homes[members[0]][members]
                staying = None if trials is None else both(bundle.mask, ~trials)
                self._set(members, bundle._replace(mask=staying) if staying is not None and staying.any() else None)
        return [reduce(self._merged, [bundle._replace(mask=trials) for bundle in found]) for trials, found in groups]

    def layouts(self, particles: Particles, mask: Mask) -> list[tuple[Mask, list[Bundle]]]:
        """Each way that these particles lie in these trials: the trials, and the bundles that hold the particles."""
        groups: list[tuple[Mask, list[Bundle]]] = [(mask, [])]
        for particle in particles:
            groups = [group for trials, found in groups for group in self._with(particle, trials, found)]
        return groups

    def worked_out(self, members: Particles) -> Bundle:
        """The bundle of these particles, from now on with nothing left to do to its states."""
        bundle = self.narrowed(self._homes[members[0]][members])
        self._set(members, bundle := bundle._replace(rays=self.tables.worked_out(bundle.rays)))
        return bundle

    def _with(self, particle: str, trials: Mask, found: list[Bundle]) -> list[tuple[Mask, list[Bundle]]]:
        if any(particle in bundle.rays.particles for bundle in found):
            return [(trials, found)]
        options = [(both(trials, bundle.mask), [*found, bundle]) for bundle in self._homes.get(particle, {}).values()]
        return [(mask, bundles) for mask, bundles in options if mask is None or mask.any()]

    def pairs(self, bundle: Bundle, rights: np.ndarray, right_count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pairs of a ray and a right that the bundle's trials hold, and which pair each trial has."""
        rays, count = bundle.rays, len(bundle.ray)
        hardly_shared = bundle.mask is None and 2 * len(rays) > count and rays.pool.width <= 8
        if hardly_shared or len(rays) * right_count > 64 * count:
            return bundle.ray, rights, self.each
        ray, counted = np.empty_like(bundle.ray), self._everyone if bundle.mask is None else bundle.mask
        places = np.zeros(len(rays) * right_count, INDEX)
        pairs = np.empty((2, min(len(places), count) + 1), INDEX)
        found = distinct(bundle.ray, len(rays), rights, right_count, counted, ray, places, pairs)
        return pairs[0, :found].copy(), pairs[1, :found].copy(), ray

    def held_pairs(
        self, bundle: Bundle, rights: np.ndarray, right_count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Like `pairs`, but with none that only trials outside the bundle hold."""
        lefts, rights, ray = self.pairs(bundle, rights, right_count)
        if bundle.mask is None or ray is not self.each:
            return lefts, rights, ray
        return (
            lefts[bundle.mask],
            rights[bundle.mask],
            (np.cumsum(bundle.mask) - bundle.mask).clip(max=bundle.mask.sum() - 1).astype(INDEX),
        )

    def narrowed(self, bundle: Bundle) -> Bundle:
        """With only the rays that its trials hold."""
        return bundle if bundle.mask is None and not bundle.rays.listed else self._without_unheld(bundle)

    def _without_unheld(self, bundle: Bundle) -> Bundle:
        kept, _, ray = self.pairs(bundle, self.zeros, 1)
        return bundle._replace(rays=bundle.rays.only(kept), ray=ray)

    def _merged(self, left: Bundle, right: Bundle) -> Bundle:
        rays = self.tables.listed_products(left.rays, right.rays)
        if rays:
            ray = left.ray * INDEX(len(right.rays)) + right.ray
        else:
            lefts, rights, ray = self.pairs(left, right.ray, len(right.rays))
            rays = self.tables.products(left.rays, lefts, right.rays, rights)
        return Bundle(rays, ray, left.stamps + right.stamps, left.mask)

    def _rejoined(self, one: Bundle, other: Bundle) -> Bundle:
        union = self.tables.listed_union(one.rays, other.rays)
        if union is None:
            one, other = self.narrowed(one), self.narrowed(other)
            union = self.tables.union(one.rays, other.rays)
        rays, places = union
        assert one.mask is not None and other.mask is not None
        theirs = other.ray + INDEX(len(one.rays))
        # Arithmetic, since `where` is slow on a mask that the processor cannot predict.
        ray = places.take(theirs + (one.ray - theirs) * one.mask)
        same = one.stamps is other.stamps
        stamps = one.stamps if same else (self.phases(one.stamps) * one.mask + self.phases(other.stamps) * other.mask,)
        mask = one.mask | other.mask
        return Bundle(rays, ray, stamps, None if mask.all() else mask)

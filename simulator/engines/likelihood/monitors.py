"""The layers of a monitor: along given clicks, or with only their numbers known."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simulator.clocks.ticks import PER_SECOND
from simulator.engines.exact.budget import Budget
from simulator.engines.exact.monitors.counters import listing_counters
from simulator.engines.exact.monitors.master_equation import MasterEquation
from simulator.engines.kernels.filter_kernels import DETAILS, Propagators, Trains, Weighted, along_clicks
from simulator.engines.likelihood.kraus import ROUNDING
from simulator.engines.likelihood.layers import Changed, Origins, Recipe
from simulator.engines.likelihood.states import MOST_NUMBERS, States, TooLarge
from simulator.errors import ScenarioError
from simulator.experiment.kinds.monitor import JumpMeter
from simulator.experiment.steps import Step
from simulator.quantum.validity import adjoint

# A monitor's map on density matrices has the fourth power of its levels as entries.
MOST_MIXED_LEVELS = 32
# A rate that starts from 0 grows as s². Its mean over the tick at a step's start, and over a tick that has another
# click, is its value after these parts of a tick.
PARTS_OF_A_TICK = math.sqrt(1 / 24), math.sqrt(1 / 12)
_NO_DETAILS = np.zeros((DETAILS, 0))


def _check_levels(monitor: JumpMeter) -> None:
    if len(monitor.edge) > MOST_MIXED_LEVELS:
        raise ScenarioError(
            f"the likelihood of a monitor with over {MOST_MIXED_LEVELS} levels needs a pure state: a table of clicks, "
            f"an efficiency of 1 and no losses. This one has {len(monitor.edge)} levels.",
            monitor.key,
        )


class NoClickEvolution:
    """A monitor's propagators between clicks, for vectors and for density matrices."""

    def __init__(self, monitor: JumpMeter) -> None:
        self.monitor = monitor
        self._counted = monitor.unravelling.operators[: len(monitor.counted)]
        self.keeps_pure = monitor.efficiency == 1 and len(self._counted) == len(monitor.unravelling.operators)

    @cached_property
    def of_vectors(self) -> Propagators:
        return self._propagators(self.monitor.unravelling.generator, self._counted + 0j, 2)

    @cached_property
    def of_densities(self) -> Propagators:
        _check_levels(self.monitor)
        jumps = self.monitor.efficiency * np.array([np.kron(it, it.conj()) for it in self._counted])
        return self._propagators(self.monitor.unravelling.liouvillian() - jumps.sum(axis=0), jumps, 1)

    @cached_property
    def backwards(self) -> "NoClickEvolution":
        other, own = NoClickEvolution(self.monitor), self.of_densities
        ladder, parts, jumps = (np.ascontiguousarray(adjoint(it)) for it in (own.ladder, own.parts, own.jumps))
        other.of_densities = own._replace(ladder=ladder, parts=parts, jumps=jumps)
        return other

    def _propagators(self, generator: np.ndarray, jumps: np.ndarray, power: int) -> Propagators:
        rungs, tick = max(1, self.monitor.duration.bit_length()), generator / PER_SECOND
        if rungs * generator.size > 2 * MOST_NUMBERS:
            raise TooLarge
        ladder, logs = _doublings(tick, rungs)
        parts = np.array([_doublings(tick * part, 1)[0][0] for part in PARTS_OF_A_TICK])
        floors = (ROUNDING * np.abs(jumps).max(axis=(1, 2))) ** power
        return Propagators(ladder, power * logs, parts, jumps, floors, np.zeros((0, 0)))


def _doublings(generator: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """exp(2ʲ·generator) for j below `count`, each as a matrix and the logarithm of a factor."""
    size = float(np.abs(generator).sum(axis=1).max())
    halvings = max(0, math.ceil(math.log2(size * 1024))) if size else 0
    one, small, found, logs, log = np.eye(len(generator)), generator / 2**halvings, [], [], 0.0
    # While the matrix is near 1, its difference from 1 is squared instead, which keeps the digits of that difference.
    change, matrix = small @ (one + small @ (one + small @ (one + small @ (one + small / 5) / 4) / 3) / 2), None
    for _ in range(halvings + count):
        found.append(one + change if matrix is None else matrix)
        logs.append(log)
        if matrix is None and np.abs(change).max() < 0.25:
            change = 2 * change + change @ change
        else:
            matrix = found[-1] @ found[-1]
            top = float(np.abs(matrix).max()) or 1.0
            matrix, log = matrix / top, 2 * log + math.log(top)
    return np.array(found[halvings:], complex), np.array(logs[halvings:])


def _trace_marks(states: States, step: Step) -> np.ndarray:
    levels = states.size(step.apparatus.particles)
    return np.outer(np.eye(levels), np.eye(states.size() // levels))


@dataclass(frozen=True, eq=False)
class ClickLayer:
    """Each branch goes through the clicks of its group. The likelihood is a density per second for each."""

    step: Step
    recipe: Recipe[NoClickEvolution]
    origins: Origins
    trains: Trains

    def apply(self, states: States, changed: Changed, details: np.ndarray = _NO_DETAILS) -> States:
        evolution, targets = self.recipe.at(self.step, changed), self.step.apparatus.particles
        old = states.settled() if evolution.keeps_pure else states.settled().mixed()
        branch, members = old.members(self.origins.sources)
        if len(members) * old.held.numbers.shape[1] > MOST_NUMBERS:
            raise TooLarge
        weights = np.maximum(old.held.weights[members], 1e-300)
        blocks = old.blocks(targets)[members] / (weights if old.is_mixed else np.sqrt(weights))[:, None, None]
        logs = (
            old.held.logs[members] + np.log(weights) + (0 if self.origins.logs is None else self.origins.logs[branch])
        )
        first, stop, acts, point, ticks, jumps, duration = self.trains
        own = Trains(first[branch], stop[branch], acts[branch], point[branch], ticks, jumps, duration)
        monitor = evolution.of_densities._replace(trace=_trace_marks(old, self.step)) if old.is_mixed else None
        along_clicks(blocks := np.ascontiguousarray(blocks), logs, own, monitor or evolution.of_vectors, details)
        held = Weighted(blocks, np.isfinite(logs) * 1.0, logs)
        return old.with_blocks(targets, held, self.origins.count, None if old.owners is None else branch)

    def back(self, effects: States, count: int) -> States:
        """The same clicks from the last to the first, with the adjoint matrices."""
        own, total = self.trains, len(self.trains.ticks)
        ticks, jumps = own.duration - own.ticks[::-1], own.jumps[::-1].copy()
        trains = Trains(total - own.stop, total - own.first, own.acts, own.point, ticks, jumps, own.duration)
        recipe = Recipe(lambda _: self.recipe.at(self.step, {}).backwards)
        layer = ClickLayer(self.step, recipe, self.origins._replace(sources=None), trains)
        return layer.apply(effects, {}).gathered(self.origins.sources, count)


def count_maps(caps: Mapping[int, int], cases: Sequence[tuple[int, ...] | None], monitor: JumpMeter) -> np.ndarray:
    """For each case, the map on density matrices of some of the counts that are listed up to `caps`. None is no map."""
    _check_levels(monitor)
    counters, size = listing_counters(monitor, caps, False)[0], len(monitor.edge) ** 2
    if max(counters.flow.shape[0], len(cases)) * size**2 > MOST_NUMBERS:
        raise ScenarioError("there are too many different counts for so many levels. Give the clicks.", monitor.key)
    maps = MasterEquation(Budget(math.inf, math.inf)).maps(monitor, counters)
    return np.array([np.eye(size) if case is None else maps[list(case)].sum(axis=0) for case in cases], complex)


@dataclass(frozen=True, eq=False)
class CountLayer:
    """Each branch gets the solution of the master equation for the counts of its case."""

    step: Step
    recipe: Recipe[np.ndarray]
    origins: Origins
    cases: np.ndarray

    def apply(self, states: States, changed: Changed) -> States:
        maps, old, targets = self.recipe.at(self.step, changed), states.settled().mixed(), self.step.apparatus.particles
        _, members = old.members(self.origins.sources)
        if len(members) * old.held.numbers.shape[1] > MOST_NUMBERS:
            raise TooLarge
        blocks, slab = old.blocks(targets)[members], max(1, 2**20 // maps.shape[1] ** 2)
        for start in range(0, len(members), slab):
            blocks[start : start + slab] = maps[self.cases[start : start + slab]] @ blocks[start : start + slab]
        weights = np.einsum("nij,ij->n", blocks.real, _trace_marks(old, self.step))
        is_possible = weights > ROUNDING * old.held.weights[members]
        weights = np.where(is_possible, weights, 1.0)
        logs = old.held.logs[members] + np.log(weights) + (0 if self.origins.logs is None else self.origins.logs)
        blocks *= (is_possible / weights)[:, None, None]
        held = Weighted(blocks, is_possible * 1.0, np.where(is_possible, logs, -np.inf))
        return old.with_blocks(targets, held, self.origins.count, None)

    def back(self, effects: States, count: int) -> States:
        recipe = Recipe(lambda _: adjoint(self.recipe.at(self.step, {})))
        layer = CountLayer(self.step, recipe, self.origins._replace(sources=None), self.cases)
        return layer.apply(effects, {}).gathered(self.origins.sources, count)

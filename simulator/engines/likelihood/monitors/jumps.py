"""The layers of a monitor: along given clicks, or with only their numbers known."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from simulator.clocks.ticks import PER_SECOND
from simulator.engines.exact.budget import Budget
from simulator.engines.exact.monitors.counters import listing_counters
from simulator.engines.exact.monitors.master_equation import AnyMonitor, MasterEquation
from simulator.engines.kernels.filter_kernels import DETAILS, Propagators, Trains, Weighted, along_clicks
from simulator.engines.likelihood.kraus import ROUNDING
from simulator.engines.likelihood.layers import Changed, Origins, Recipe
from simulator.engines.likelihood.monitors.driven import Driven, along_driven_clicks
from simulator.engines.likelihood.monitors.exponentials import doublings
from simulator.engines.likelihood.states import MOST_NUMBERS, States, TooLarge
from simulator.errors import ScenarioError
from simulator.experiment.kinds.monitors.jump_meter import JumpMeter
from simulator.experiment.steps import Step
from simulator.quantum.dynamics.series import Series
from simulator.quantum.dynamics.varying import Varying, total
from simulator.quantum.matrices import as_dense
from simulator.quantum.validity import adjoint

# A monitor's map on density matrices has the fourth power of its levels as entries.
MOST_MIXED_LEVELS = 32
# A rate that starts from 0 grows as s². Its mean over the tick at a step's start, and over a tick that has another
# click, is its value after these parts of a tick.
PARTS_OF_A_TICK = math.sqrt(1 / 24), math.sqrt(1 / 12)
_NO_DETAILS = np.zeros((DETAILS, 0))


def check_levels(monitor: AnyMonitor) -> None:
    if len(monitor.edge) > MOST_MIXED_LEVELS:
        raise ScenarioError(
            f"the likelihood of a monitor with over {MOST_MIXED_LEVELS} levels needs a pure state: a table of clicks, "
            f"an efficiency of 1 and no losses. This one has {len(monitor.edge)} levels.",
            monitor.key,
        )


class NoClickEvolution:
    """A monitor's evolution between clicks, for vectors and for density matrices. It may run backwards in time."""

    def __init__(self, monitor: JumpMeter, is_backwards: bool = False) -> None:
        self.monitor, self._is_backwards = monitor, is_backwards
        self.keeps_pure = bool((monitor.efficiencies == 1).all()) and len(monitor.counted) == len(monitor.counted_as)

    @cached_property
    def of_vectors(self) -> Propagators | Driven:
        rule = self.monitor.rule
        return self._evolution(rule.generator.mapped(as_dense), [it.mapped(as_dense) for it in rule.operators], 2)

    @cached_property
    def of_densities(self) -> Propagators | Driven:
        monitor = self.monitor
        check_levels(monitor)
        every, names = monitor.rule.jumps(as_dense), range(len(monitor.counted))
        jumps = [
            total(every[it] * monitor.efficiencies[it] for it in np.flatnonzero(monitor.counted_as == name))
            for name in names
        ]
        unseen = [it * (1 - chance) for it, chance in zip(every, monitor.efficiencies, strict=True)]
        return self._evolution(total([monitor.rule.between_jumps(as_dense), *unseen]), jumps, 1)

    def _evolution(self, generator: Varying, jumps: list[Varying], power: int) -> Propagators | Driven:
        seconds = self.monitor.rule.seconds
        if self._is_backwards:
            generator, *jumps = (it.adjoint().backwards(seconds) for it in (generator, *jumps))
        if not self.monitor.rule.is_constant:
            return Driven(Series(generator, seconds), jumps, np.zeros((0, 0)))
        rungs, tick = max(1, self.monitor.duration.bit_length()), generator.fixed / PER_SECOND
        if rungs * tick.size > 2 * MOST_NUMBERS:
            raise TooLarge
        ladder, logs = doublings(tick, rungs)
        parts = np.array([doublings(tick * part, 1)[0][0] for part in PARTS_OF_A_TICK])
        operators = np.array([it.fixed for it in jumps], complex).reshape(-1, *tick.shape)
        floors = (ROUNDING * np.abs(operators).max(axis=(1, 2))) ** power
        return Propagators(
            np.ascontiguousarray(ladder),
            power * logs,
            np.ascontiguousarray(parts),
            np.ascontiguousarray(operators),
            floors,
            np.zeros((0, 0)),
        )


def trace_marks(states: States, step: Step) -> np.ndarray:
    levels = states.size(step.apparatus.particles)
    return np.outer(np.eye(levels), np.eye(states.size() // levels))


@dataclass(frozen=True, eq=False)
class ClickLayer:
    """Each branch goes through the clicks of its group. The likelihood is a density per second for each."""

    step: Step
    recipe: Recipe[NoClickEvolution]
    origins: Origins
    trains: Trains

    def of_some(self, rows: np.ndarray, step: Step) -> "ClickLayer":
        return ClickLayer(step, self.recipe.afresh(), self.origins.of_some(rows), self.trains.of_some(rows))

    def until(self, tick: int) -> "ClickLayer":
        """With only the clicks up to a tick in the step."""
        own, earlier = self.trains, np.append(0, np.cumsum(self.trains.ticks <= tick))
        stop = own.first + earlier[own.stop] - earlier[own.first]
        return replace(self, trains=own._replace(stop=stop, ends=np.minimum(own.ends, tick)))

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
        monitor = (
            evolution.of_densities._replace(trace=trace_marks(old, self.step)) if old.is_mixed else evolution.of_vectors
        )
        follow: Callable[..., None] = along_driven_clicks if isinstance(monitor, Driven) else along_clicks
        follow(blocks := np.ascontiguousarray(blocks), logs, self.trains.of_some(branch), monitor, details)
        held = Weighted(blocks, np.isfinite(logs) * 1.0, logs)
        return old.with_blocks(targets, held, self.origins.count, None if old.owners is None else branch)

    def back(self, effects: States, count: int) -> States:
        """The same clicks from the last to the first, with the adjoint matrices."""
        own, clicks, whole = self.trains, len(self.trains.ticks), self.step.apparatus.duration
        times = whole - own.ends, whole - own.begins, whole - own.ticks[::-1]
        trains = Trains(clicks - own.stop, clicks - own.first, own.acts, own.point, *times, own.jumps[::-1].copy())
        recipe = Recipe(partial(NoClickEvolution, is_backwards=True))
        layer = ClickLayer(self.step, recipe, self.origins._replace(sources=None), trains)
        return layer.apply(effects, {}).gathered(self.origins.sources, count)


def count_maps(caps: Mapping[int, int], cases: Sequence[tuple[int, ...] | None], monitor: JumpMeter) -> np.ndarray:
    """For each case, the map on density matrices of some of the counts that are listed up to `caps`. None is no map."""
    check_levels(monitor)
    counters, size = listing_counters(monitor, caps)[0], len(monitor.edge) ** 2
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

    def of_some(self, rows: np.ndarray, step: Step) -> "CountLayer":
        return CountLayer(step, self.recipe.afresh(), self.origins.of_some(rows), self.cases[rows])

    def apply(self, states: States, changed: Changed) -> States:
        maps, old, targets = self.recipe.at(self.step, changed), states.settled().mixed(), self.step.apparatus.particles
        _, members = old.members(self.origins.sources)
        if len(members) * old.held.numbers.shape[1] > MOST_NUMBERS:
            raise TooLarge
        blocks, slab = old.blocks(targets)[members], max(1, 2**20 // maps.shape[1] ** 2)
        for start in range(0, len(members), slab):
            blocks[start : start + slab] = maps[self.cases[start : start + slab]] @ blocks[start : start + slab]
        weights = np.einsum("nij,ij->n", blocks.real, trace_marks(old, self.step))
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

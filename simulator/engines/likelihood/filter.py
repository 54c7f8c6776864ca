"""The quantum filter: it follows rows of data through the stages, and keeps the layers to use them again."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from simulator.engines.exact.actions import stopped_key
from simulator.engines.exact.memory import recall
from simulator.engines.likelihood.actions.context import Mode, StepContext
from simulator.engines.likelihood.actions.table import ACTIONS
from simulator.engines.likelihood.branches import Branches
from simulator.engines.likelihood.layers import Changed, Discard, Layer, Regrouping
from simulator.engines.likelihood.sample import Sample
from simulator.engines.likelihood.stages import Requirement, Stage, Stages
from simulator.engines.likelihood.states import States
from simulator.experiment.kinds.watch import Watcher
from simulator.experiment.steps import Step
from simulator.language.operations import equal

# So many rows show whether the grid for real-valued draws is fine enough, and a change below this says that it is.
ROWS_FOR_A_CHECK, FINE_ENOUGH = 32, 1e-6


class Trace(NamedTuple):
    """The layers that a sample went through. With them, its likelihood at other parameters is only linear algebra."""

    start: States
    layers: Sequence[Layer]
    branches: Branches
    # The trials in each group.
    counts: np.ndarray

    def log_chances(self, changed: Changed) -> np.ndarray:
        """Of each group."""
        states = self.start
        for layer in self.layers:
            states = layer.apply(states, changed)
        return _by_group(states, self.branches)


def _by_group(states: States, branches: Branches) -> np.ndarray:
    return states.log_chances(None if branches.is_plain else branches.group, len(branches.leaders))


class Filter:
    """The branches and the states of a sample's rows, after the first `done` stages."""

    def __init__(self, stages: Stages, sample: Sample, changed: Changed, keeps_layers: bool = False) -> None:
        self.stages, self.sample, self.changed = stages, sample, changed
        self.context = StepContext(stages, sample)
        self.branches = Branches.of(len(sample))
        self.states = self._start = States.nothing(stages.plan.dimensions, stages.peak)
        self.done = 0
        self._keeps_layers = keeps_layers
        # Each with the number of branches before it.
        self.layers: list[tuple[Layer, int]] = []
        # What the latest watch gave, as [number, row].
        self.watched = np.zeros((0, len(sample)))
        self._samples: dict[Step, np.ndarray] = {}

    def fork(self, sample: Sample | None = None) -> "Filter":
        """A copy that goes on alone, perhaps with later columns of the same rows."""
        other = copy.copy(self)
        other.branches, other.layers, other._keeps_layers = self.branches.copy(), [], False
        if sample is not None:
            other.sample, other.context = sample, copy.copy(self.context)
            other.context.sample = sample
        return other

    def unshare(self) -> None:
        """At the start, gives each row a group of its own."""
        rows = np.arange(len(self.sample))
        self.branches = Branches(rows, rows, rows, is_unshared=True)
        self.apply(Regrouping(0 * rows, None))

    def advance(self, stop: int, mode: Mode = Mode.SEEN) -> "Filter":
        while self.done < stop:
            if layer := self.begin(mode):
                self.apply(layer)
            self.finish()
        return self

    def begin(self, mode: Mode) -> Layer | None:
        """The classical part of the next stage. Its layer must be applied before `finish`."""
        stage = self.stages.list[self.done]
        if isinstance(stage.what, Requirement):
            self._require(stage.what, mode)
            return None
        layer = None
        if stage.what.apparatus.is_observer:
            self._watch(stage.position, stage.what)
        else:
            self.branches, layer = ACTIONS[type(stage.what.apparatus)](
                self.context, stage, stage.what, self.branches, mode
            )
            if stage.what.watches:
                self._sample(stage.what, layer)
        self.stages.memory.compute(stage.position, self.branches)
        return layer

    def _sample(self, step: Step, layer: Any) -> None:
        """The watches inside a step, which wait in `_samples` for their own stages."""
        self._samples = {
            watch: self._observed(watch.apparatus, layer.until(watch.end - step.start).apply(self.states, self.changed))
            for watch in step.samples
            if watch in self.stages.positions
        }

    def apply(self, layer: Layer) -> None:
        self.layers += [(layer, self.states.branches)] * self._keeps_layers
        self.states = layer.apply(self.states, self.changed)

    def _watch(self, position: int, watch: Step[Watcher]) -> None:
        self.states, branches = self.states.settled(), self.branches
        self.watched = self._samples[watch] if watch.share else self._observed(watch.apparatus, self.states)
        for cell, _ in self.stages.memory.reads.get(position, ()):
            branches.remember(cell, branches.seen(self.watched[0]))

    def _observed(self, watcher: Watcher, states: States) -> np.ndarray:
        """The observer does not know the branch, so a group's states are added up, if its particles are there."""
        branches, values = self.branches, np.full((watcher.width, len(self.branches.leaders)), np.nan)
        if set(watcher.particles) <= set(states.particles):
            stopped = [branches.memory[key] for key in map(stopped_key, watcher.particles) if key in branches.memory]
            groups = np.where(np.any(stopped, axis=0), -1, branches.group)
            densities, present = states.settled().reduced(watcher.particles, groups)
            values[:, present] = watcher.of_densities(densities) if len(present) else np.nan
        return values[:, branches.group_of_row]

    def finish(self) -> None:
        stage, self.done = self.stages.list[self.done], self.done + 1
        leaving = self._leaving(stage) if stage.is_last else ()
        if stage.is_last:
            self.branches.forget([*self.stages.expiring.get(stage.position, ()), *map(stopped_key, leaving)])
        self.branches, sources, starts = self.branches.merged()
        if sources is not None:
            self.apply(Regrouping(sources, starts))
        for particle in leaving if self.done < len(self.stages.list) else ():
            self.apply(Discard((particle,)))

    def _leaving(self, stage: Stage) -> list[str]:
        step = self.stages.order[stage.position]
        return [
            name
            for name in step.apparatus.particles
            if self.stages.last_step[name] is step and name in self.states.particles
        ]

    def _require(self, requirement: Requirement, mode: Mode) -> None:
        operand, read = requirement
        if read is None:
            self.branches = self.branches.only(np.broadcast_to(recall(self.branches, operand) > 0, len(self.branches)))
        elif mode is not Mode.ALL:
            branches = self.branches.split_by_values(self.sample.columns[read])
            seen = branches.seen(self.sample.values(self.stages.plan.outputs[read.device], read))
            own, seen = (np.nan_to_num(it, nan=-np.inf) for it in (recall(branches, operand), seen))
            with np.errstate(all="ignore"):
                is_same = equal(own, seen)
            self.branches = branches.only(is_same if mode is Mode.SEEN else (own < seen) & ~is_same)

    def log_chances(self) -> np.ndarray:
        """For each row, the logarithm of the probability of all that has been followed."""
        return self.log_chances_of_groups()[self.branches.group_of_row]

    def log_chances_of_groups(self) -> np.ndarray:
        return _by_group(self.states, self.branches)

    def trace(self) -> Trace:
        counts = np.bincount(self.branches.group_of_row, self.sample.counts, len(self.branches.leaders))
        return Trace(self._start, [layer for layer, _ in self.layers], self.branches, counts)


def change_with_finer_draws(stages: Stages, sample: Sample, stop: int) -> float:
    """How much a finer grid for the draws that the data lack changes the likelihood or the last watch of some rows."""
    finer, own = copy.copy(stages), sample.between(0, min(len(sample), ROWS_FOR_A_CHECK))
    finer.panels = 2 * stages.panels + 1
    a, b = (Filter(it, own, {}).advance(stop) for it in (stages, finer))
    with np.errstate(invalid="ignore"):
        changes = (
            a.log_chances() - b.log_chances(),
            (a.watched - b.watched) / np.abs(np.nan_to_num(b.watched)).max(initial=1e-300),
        )
    return float(max(np.abs(np.nan_to_num(it)).max(initial=0.0) for it in changes))

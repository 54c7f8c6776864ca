"""The quantum filter: it follows rows of data through the stages, and keeps the layers to use them again."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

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
from simulator.language.operations import equal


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
        self._layers: list[Layer] | None = [] if keeps_layers else None

    def fork(self) -> "Filter":
        other = copy.copy(self)
        other.branches, other._layers = self.branches.copy(), None
        return other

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
        self.branches, layer = ACTIONS[type(stage.what.apparatus)](self.context, stage, stage.what, self.branches, mode)
        self.stages.memory.compute(stage.position, self.branches)
        return layer

    def apply(self, layer: Layer) -> None:
        self.states = layer.apply(self.states, self.changed)
        if self._layers is not None:
            self._layers.append(layer)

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
        return [name for name in step.apparatus.particles if self.stages.last_step[name] is step]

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
        return Trace(self._start, self._layers or [], self.branches, counts)

"""Layers: what one step does to the states of all branches. They hold no operators, and so serve for any parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from simulator.engines.likelihood.kraus import KrausMaps
from simulator.engines.likelihood.states import States
from simulator.experiment.apparatus import Apparatus
from simulator.experiment.steps import Step
from simulator.quantum.systems import Particles

T = TypeVar("T")
# The apparatus of each visit of those devices that differ from the plan's, because a parameter was changed.
Changed = Mapping[str, Sequence[Apparatus]]


class Layer(Protocol):
    """One operation on the states of all branches."""

    def apply(self, states: States, changed: Changed) -> States: ...

    def back(self, effects: States, count: int) -> States:
        """The adjoint, from effects on the new branches to effects on the `count` old ones."""


class Recipe(Generic[T]):
    """A way to work out matrices from an apparatus. It keeps those of the last, which most visits share."""

    def __init__(self, make: Callable[..., T]) -> None:
        self._make = make
        self._last: tuple[Apparatus, T] | None = None

    def afresh(self) -> "Recipe[T]":
        return Recipe(self._make)

    def at(self, step: Step, changed: Changed) -> T:
        name, last = step.apparatus.name, self._last
        apparatus = changed[name][step.visit] if name in changed else step.apparatus
        if last is None or last[0] is not apparatus:
            self._last = last = apparatus, self._make(apparatus)
        return last[1]


class Origins(NamedTuple):
    """Where `count` new branches come from: the old branch of each, and the logarithm of its classical chance."""

    count: int  # type: ignore[assignment]
    sources: np.ndarray | None
    logs: np.ndarray | None

    def of_some(self, rows: np.ndarray) -> "Origins":
        return Origins(
            len(rows),
            rows if self.sources is None else self.sources[rows],
            None if self.logs is None else self.logs[rows],
        )


@dataclass(frozen=True, eq=False)
class KrausLayer:
    """Each new branch gets the completely positive map of its case. Without cases, the map records nothing."""

    step: Step
    recipe: Recipe[KrausMaps]
    origins: Origins
    cases: np.ndarray | None

    def apply(self, states: States, changed: Changed) -> States:
        maps, apparatus, (count, sources, chances) = (
            self.recipe.at(self.step, changed),
            self.step.apparatus,
            self.origins,
        )
        if self.cases is None and sources is None and not apparatus.creates:
            return states.all_through(apparatus.particles, maps.first_case)
        targets = () if apparatus.creates else apparatus.particles
        states = states.acted(targets, apparatus.particles, maps, sources, self.cases, count)
        states = states if chances is None else states.with_chances(chances)
        return states if maps.logs is None else states.with_chances(maps.logs[self.cases])

    def back(self, effects: States, count: int) -> States:
        maps, apparatus = self.recipe.at(self.step, {}).adjoint, self.step.apparatus
        staying = () if apparatus.creates else apparatus.particles
        effects = effects.acted(apparatus.particles, staying, maps, None, self.cases, effects.branches)
        for logs in (self.origins.logs, None if maps.logs is None else maps.logs[self.cases]):
            effects = effects if logs is None else effects.with_chances(logs)
        return effects.gathered(self.origins.sources, count)


class Regrouping(NamedTuple):
    """Branches are copied, dropped or added up."""

    sources: np.ndarray
    starts: np.ndarray | None

    def apply(self, states: States, changed: Changed) -> States:
        return states.regrouped(self.sources, self.starts)

    def back(self, effects: States, count: int) -> States:
        if self.starts is not None:
            effects = effects.regrouped(self.starts.searchsorted(np.arange(len(self.sources)), "right") - 1, None)
        return effects.gathered(self.sources, count)


class Redrawing(NamedTuple):
    """Branches are copied, each with a classical chance."""

    origins: Origins

    def apply(self, states: States, changed: Changed) -> States:
        _, sources, logs = self.origins
        states = states if sources is None else states.regrouped(sources, None)
        return states if logs is None else states.with_chances(logs)

    def back(self, effects: States, count: int) -> States:
        _, sources, logs = self.origins
        return (effects if logs is None else effects.with_chances(logs)).gathered(sources, count)


class Discard(NamedTuple):
    """The partial trace over a particle that no later step touches."""

    particles: Particles

    def apply(self, states: States, changed: Changed) -> States:
        return states.acted(self.particles, (), _bras(states.size(self.particles)), None, None, states.branches)

    def back(self, effects: States, count: int) -> States:
        return effects.acted((), self.particles, _bras(effects.size(self.particles)).adjoint, None, None, count)


@lru_cache(maxsize=16)
def _bras(size: int) -> KrausMaps:
    return KrausMaps.of([list(np.eye(size)[:, None])], (1, size))

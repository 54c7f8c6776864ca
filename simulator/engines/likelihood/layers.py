"""Layers: what one step does to the states of all branches. They hold no operators, and so serve for any parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from simulator.engines.kernels.filter_kernels import Maps
from simulator.engines.likelihood.states import States, maps_of
from simulator.experiment.apparatus import Apparatus
from simulator.experiment.steps import Step
from simulator.quantum.systems import Particles

T = TypeVar("T")
# The apparatus of each visit of those devices that differ from the plan's, because a parameter was changed.
Changed = Mapping[str, Sequence[Apparatus]]


class Layer(Protocol):
    """One operation on the states of all branches."""

    def apply(self, states: States, changed: Changed) -> States: ...


class Recipe(Generic[T]):
    """A way to work out matrices from an apparatus. It keeps those of the last, which most visits share."""

    def __init__(self, make: Callable[..., T]) -> None:
        self._make = make
        self._last: tuple[Apparatus, T] | None = None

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


@dataclass(frozen=True, eq=False)
class KrausLayer:
    """Each new branch gets the completely positive map of its case. The recipe may add a logarithm for each case."""

    step: Step
    recipe: Recipe[tuple[Maps, np.ndarray | None]]
    origins: Origins
    cases: np.ndarray | None

    def apply(self, states: States, changed: Changed) -> States:
        (maps, logs), apparatus = self.recipe.at(self.step, changed), self.step.apparatus
        count, sources, chances = self.origins
        if apparatus.is_fixed_unitary and self.cases is None and sources is None:
            return states.turned(apparatus.particles, Maps(maps.operators[:1], maps.starts[:2], maps.floors[:1]))
        targets = () if apparatus.creates else apparatus.particles
        states = states.acted(targets, apparatus.particles, maps, sources, self.cases, count)
        for own in (chances, logs if logs is None else logs[self.cases]):
            states = states if own is None else states.with_chances(own)
        return states


class Regrouping(NamedTuple):
    """Branches are copied, dropped or added up."""

    sources: np.ndarray
    starts: np.ndarray | None

    def apply(self, states: States, changed: Changed) -> States:
        return states.regrouped(self.sources, self.starts)


class Discard(NamedTuple):
    """The partial trace over a particle that no later step touches."""

    particles: Particles

    def apply(self, states: States, changed: Changed) -> States:
        size = states.size(self.particles)
        return states.acted(
            self.particles, (), maps_of([list(np.eye(size)[:, None])], (1, size)), None, None, states.count
        )

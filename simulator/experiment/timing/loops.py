"""Loops that can end early: which rounds each `until` guards, and how far an engine may skip once it has held."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from simulator.errors import Key, at
from simulator.experiment.steps import Guard, Loop, Step
from simulator.experiment.timing.paths import Route
from simulator.experiment.timing.precedence import Before, Places
from simulator.language.arithmetic import tree_of
from simulator.language.binding import Binder
from simulator.language.formulas import Apply, Formula


class Stop(NamedTuple):
    """A device on a path, and the flight to it. The first of a round also has the conditions that it must wait for."""

    flight: int
    device: str
    guards: tuple[Guard, ...]
    conditions: tuple[tuple[Formula, Key], ...]


@dataclass
class PathWalk:
    """A walk along one path, which writes out its loops."""

    binder: Binder
    places: Callable[[], Places]
    _passed: int = 0
    _rounds: Counter[Key] = field(default_factory=Counter)
    _flight: int = 0
    _conditions: tuple[tuple[Formula, Key], ...] = ()

    def stops(self, route: Route, outer: tuple[Guard, ...] = ()) -> Iterator[Stop]:
        loop, guards = Loop(str(route.until)), outer
        going: Formula = 1.0
        for number in range(route.count):
            for item in route.items:
                if isinstance(item, Route):
                    yield from self.stops(item, guards)
                elif isinstance(item, int):
                    self._flight += item
                else:
                    yield Stop(self._flight, item, guards, self._conditions)
                    self._flight, self._conditions, self._passed = 0, (), self._passed + 1
            if route.until is not None:
                # The condition of the last round decides nothing.
                needed = [*(guard.going for guard in outer), going] if number + 1 < route.count else [0.0]
                done, condition = self._rounds[route.key], self._until(route, needed)
                self._rounds[route.key] += 1
                if number + 1 < route.count:
                    going = self.binder.apply("unless", going, condition)
                    guards = (*outer, Guard(going, loop, done))
                    self._conditions = ((condition, route.key),)

    def _until(self, route: Route, needed: Sequence[Formula]) -> Formula:
        with at(*route.key):
            tree, number = tree_of(route.until), self._rounds[route.key]
            condition = self.binder.condition(tree, number, before=Before(((self.places(), self._passed),)))
            return self.binder.in_device(condition, tree, needed)


def idle_stretches(steps: Sequence[Step]) -> dict[Step, tuple[int, ...]]:
    """For each guard of each step: the index of the first step that may still act if that guard is false."""
    stops: dict[Step, tuple[int, ...]] = {}
    implied: dict[Formula, int] = {}
    for step in reversed(steps):
        # A watch reads the state whether or not its step acts.
        own = tuple(step.index if step.watches else implied.get(guard.going, step.index + 1) for guard in step.guards)
        implied = {}
        for guard, stop in zip(step.guards, own, strict=True):
            # A loop that had ended a round earlier has ended now.
            earlier = guard.going.operands[:1] if isinstance(guard.going, Apply) else ()
            for going in (guard.going, *earlier):
                implied[going] = max(stop, implied.get(going, 0))
        if own:
            stops[step] = own
    return stops

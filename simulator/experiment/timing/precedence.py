"""Which visits come before a step on its particles' paths. `last(m)` looks at those."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from simulator.experiment.steps import Step
from simulator.experiment.timing.paths import Route

# For each device on a path, where its visits stand.
Places = Mapping[str, list[int]]


@dataclass(frozen=True)
class Before:
    """A point on some paths, each given by its places and how far along it is."""

    points: tuple[tuple[Places, int], ...]

    def __call__(self, name: str) -> int | None:
        """How many visits of a device are behind it, or None if the device is on none of these paths."""
        return max((bisect_left(places[name], at) for places, at in self.points if name in places), default=None)


class Precedence:
    """The order of visits on each path."""

    def __init__(self, routes: Mapping[str, Route], hosts: Mapping[str, str], samples: Mapping[str, int]) -> None:
        self._routes, self._hosts, self._samples = routes, hosts, samples
        self._places: dict[str, Places] = {}

    def places(self, particle: str) -> Places:
        if particle not in self._places:
            places = defaultdict(list)
            for place, (_, name) in enumerate(self._routes[particle].stops()):
                places[name].append(place)
            self._places[particle] = {
                **places,
                **{
                    watch: sorted(places[it] * self._samples[watch])
                    for watch, it in self._hosts.items()
                    if it in places
                },
            }
        return self._places[particle]

    def before(self, step: Step) -> Before:
        paths = map(self.places, step.apparatus.particles)
        return Before(tuple((places, places[step.apparatus.name][step.visit]) for places in paths))


def ending_early(routes: Mapping[str, Route]) -> set[str]:
    """The devices whose last visit lies in a round that `until` may leave out."""
    return {name for route in routes.values() for name, is_doubtful in _last_visits(route).items() if is_doubtful}


def _last_visits(route: Route) -> dict[str, bool]:
    found: dict[str, bool] = {}
    for item in route.items if route.count else ():
        found |= _last_visits(item) if isinstance(item, Route) else {item: False} if isinstance(item, str) else {}
    return dict.fromkeys(found, True) if route.until is not None and route.count > 1 else found

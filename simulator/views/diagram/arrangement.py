"""The particles' paths, merged into one sequence of flights, devices and loops."""

from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import networkx as nx

from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step
from simulator.experiment.timing.paths import Route

MOST_WIRES, MOST_DEVICES = 24, 120
# For each particle, what is left of its path.
Paths = Mapping[str, deque[str | int | Route]]


class Flight(NamedTuple):
    """A particle's flight time."""

    particle: str
    ticks: int


class Loop(NamedTuple):
    """A `repeat` that some particles go through together, with one round of it."""

    particles: list[str]
    rounds: int
    until: object
    body: "list[Flight | Step | Loop]"


class Arrangement:
    """The `items` of a diagram in order, on the wires of `particles`. If it `is_cut`, later devices are left out."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._visits, self._placed = plan, Counter[str](), 0
        self.particles = _wire_order(plan)[:MOST_WIRES]
        self.is_cut = False
        self.items = self._merged({particle: deque(plan.routes[particle].items) for particle in self.particles})

    def _merged(self, paths: Paths) -> list[Flight | Step | Loop]:
        items: list[Flight | Step | Loop] = []
        while any(paths.values()) and not self.is_cut:
            heads = {particle: path[0] for particle, path in paths.items() if path}
            flights = [Flight(particle, it) for particle, it in heads.items() if isinstance(it, int)]
            loops = {particle: it for particle, it in heads.items() if isinstance(it, Route)}
            ready = [it for it in heads.values() if isinstance(it, str) and self._has_arrived(it, heads)]
            groups = [group for particle in loops if (group := self._group(particle, loops))]
            if flights:
                items += flights
                _advance(paths, [it.particle for it in flights])
            elif self._placed >= MOST_DEVICES:
                self.is_cut = True
            elif ready and all(self._first(ready) <= self._first(_devices(loops[it[0]])) for it in groups):
                items.append(self._step(min(ready, key=lambda name: self._first([name])), paths))
            elif groups:
                group = min(groups, key=lambda it: self._first(_devices(loops[it[0]])))
                items.append(self._loop({particle: loops[particle] for particle in group}))
                _advance(paths, group)
            else:
                # The paths repeat their shared devices in different ways, so one round is written out.
                particle = min(loops, key=lambda it: self._first(_devices(loops[it])))
                _write_out_a_round(paths[particle])
        return items

    def _wires(self, name: str) -> list[str]:
        return [particle for particle in self._plan.apparatus[name].particles if particle in self.particles]

    def _has_arrived(self, name: str, heads: Mapping[str, object]) -> bool:
        return all(heads.get(particle) == name for particle in self._wires(name))

    def _first(self, names: list[str]) -> int:
        """The place, in the order of steps, of the earliest next visit to any of these devices."""
        return min(self._plan.visits[name][self._visits[name]].index for name in names)

    def _step(self, name: str, paths: Paths) -> Step:
        _advance(paths, self._wires(name))
        self._visits[name] += 1
        self._placed += 1
        return self._plan.visits[name][self._visits[name] - 1]

    def _group(self, particle: str, loops: Mapping[str, Route]) -> list[str]:
        """The particles that share this one's loop, or none if one of them is not at the start of a matching loop."""
        group, route = [particle], loops[particle]
        for member in group:
            for name in _devices(loops[member]):
                for other in self._wires(name):
                    own = loops.get(other)
                    if not own or (own.count, own.visits.get(name)) != (route.count, loops[member].visits[name]):
                        return []
                    group += [other] * (other not in group)
        return group

    def _loop(self, routes: Mapping[str, Route]) -> Loop:
        before = self._visits.copy()
        body = self._merged({particle: deque(route.items) for particle, route in routes.items()})
        self._visits = before + Counter({name: n for it in routes.values() for name, n in it.visits.items()})
        until = next((it.until for it in routes.values() if it.until is not None), None)
        return Loop(list(routes), next(iter(routes.values())).count, until, body)


def _devices(route: Route) -> list[str]:
    return [name for name, visits in route.visits.items() if visits]


def _advance(paths: Paths, particles: list[str]) -> None:
    for particle in particles:
        paths[particle].popleft()


def _write_out_a_round(path: deque[str | int | Route]) -> None:
    route = path.popleft()
    assert isinstance(route, Route)
    if left := route.count - 1:
        visits = {name: count // route.count * left for name, count in route.visits.items()}
        path.appendleft(replace(route, count=left, visits=visits))
    path.extendleft(reversed(route.items))


def _wire_order(plan: Plan) -> list[str]:
    """That of the paths, unless another brings the particles of each device closer together."""
    shared = [it.particles for name, it in plan.apparatus.items() if name not in plan.watches and len(it.particles) > 1]
    partners = nx.Graph()
    partners.add_nodes_from(plan.routes)
    for particles in shared:
        nx.add_path(partners, particles)
    starts = sorted(partners, key=lambda particle: partners.degree(particle) > 1)
    walked: dict[str, None] = {}
    for start in starts:
        walked |= {} if start in walked else dict.fromkeys(nx.dfs_preorder_nodes(partners, start))

    def spread(order: list[str]) -> int:
        place = {particle: number for number, particle in enumerate(order)}
        return sum(max(map(place.__getitem__, it)) - min(map(place.__getitem__, it)) for it in shared)

    # A circuit's qubits keep their numbers' order.
    return list(plan.routes) if plan.description.translate else min(list(plan.routes), list(walked), key=spread)

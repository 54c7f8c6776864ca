"""Paths: from nested lists of devices, flights and repeats to the stops of each particle."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from simulator import limits
from simulator.errors import Key, ScenarioError, at, current_key, listing, quote, suggest
from simulator.experiment.apparatus import key_of
from simulator.experiment.devices import Device
from simulator.language.constant.scope import Scope
from simulator.quantum.systems import Particles


@dataclass(frozen=True)
class Route:
    """A run of items, `count` times over. An item is a device's name, a flight in ticks, or another route.

    `until` is the condition that ends it, as it was written, under `key`.
    """

    count: int
    items: tuple["str | int | Route", ...]
    visits: dict[str, int]
    until: object = None
    key: Key = ()

    def stops(self) -> Iterator[tuple[int, str]]:
        """Each device in turn, with the flight time that leads to it."""
        flight = 0
        for item in self._unrolled():
            if isinstance(item, int):
                flight += item
            else:
                yield flight, item
                flight = 0

    def _unrolled(self) -> Iterator[str | int]:
        for _ in range(self.count):
            for item in self.items:
                if isinstance(item, Route):
                    yield from item._unrolled()
                else:
                    yield item


def read_paths(paths: Mapping[str, object], devices: Mapping[str, Device], scope: Scope) -> dict[str, Route]:
    if not paths:
        raise ScenarioError("a scenario needs at least one path, such as `a: [source, 10 ns, detector]`.", ("paths",))
    routes = {}
    for particle, path in paths.items():
        with at("paths", particle):
            routes[particle] = route = _route(path, 1, devices, scope, 0)
            first = route.items[0] if route.items else None
            if not isinstance(first, str) or not devices[first].starts_path:
                sources = [name for name, device in devices.items() if device.starts_path]
                raise ScenarioError(f"a path starts with its source: one of {listing(sources)}.")
            for name, visits in route.visits.items():
                if devices[name].starts_path and visits > (name == first):
                    raise ScenarioError(
                        f"the source {quote(name)} stands in mid-path. A particle is born only once. To prepare it "
                        "again, use a channel with `kraus: reset()`, and then a gate."
                    )
    return routes


def _route(path: object, count: int, devices: Mapping[str, Device], scope: Scope, depth: int) -> Route:
    limits.check_nesting(depth)
    if not isinstance(path, Sequence) or isinstance(path, str):
        raise ScenarioError(f"expected a list such as [source, 10 ns, detector], found {quote(path)}.")
    items: list[str | int | Route] = []
    visits: Counter[str] = Counter()
    for position, given in enumerate(path):
        with at(position):
            item = _item(given, devices, scope, depth)
        for name, times in item.visits.items() if isinstance(item, Route) else [(item, 1)]:
            if isinstance(name, str):
                visits[name] += times * count
        if isinstance(item, Route) and not any(item.visits.values()):
            # Only flights repeat, perhaps very often, so they are added up and not unrolled.
            item = item.count * sum(flight for flight in item.items if isinstance(flight, int))
        items.append(item)
    limits.check_steps(visits.total())
    return Route(count, tuple(items), dict(visits))


def _item(given: object, devices: Mapping[str, Device], scope: Scope, depth: int) -> str | int | Route:
    if isinstance(given, Mapping):
        for key in given:
            if key not in ("repeat", "path", "until"):
                raise ScenarioError(
                    f"unknown key {quote(key)}. A repeat is written {{repeat: N, path: [...]}}, and may have `until`."
                )
        if not {"repeat", "path"} <= set(given):
            raise ScenarioError("a repeat needs both keys: {repeat: N, path: [...]}.")
        with at("repeat"):
            count = scope.whole(given["repeat"], 0)
        with at("path"):
            route = _route(given["path"], count, devices, scope, depth + 1)
        return replace(route, until=given.get("until"), key=(*current_key(), "until"))
    if isinstance(given, str | int) and str(given) in devices:
        if not devices[str(given)].lies_on_path:
            raise ScenarioError(
                f"{quote(given)} is a {devices[str(given)].kind}, which lies on no path. Name a watch's device in its "
                "`after`, and read a draw in an expression."
            )
        return str(given)
    if isinstance(given, str) and given.replace("-", "_").isidentifier() and not scope.knows(given.split("-")[0]):
        raise ScenarioError(f"unknown device {quote(given)}. {suggest(given, [*devices, *scope.parameters])}")
    return scope.ticks(given)


def seat_particles(routes: Mapping[str, Route], devices: Mapping[str, Device]) -> dict[str, Particles]:
    """The particles of each device, in the order of its factors, checked against the paths."""
    visitors: dict[str, dict[str, int]] = {name: {} for name in devices}
    for particle, route in routes.items():
        for name, visits in route.visits.items():
            visitors[name][particle] = visits
    seats = {}
    for name, device in devices.items():
        with at(*key_of(device)):
            seats[name] = _particles(device, visitors[name], routes)
    with at("paths"):
        limits.check_steps(sum(max(counts.values()) for counts in visitors.values()))
    return seats


def _particles(device: Device, visitors: dict[str, int], routes: Mapping[str, Route]) -> Particles:
    if not visitors:
        raise ScenarioError(f"this {device.kind} is on no path. Put it on one, or remove it.")
    if device.particles is None:
        if len(visitors) > 1:
            raise ScenarioError(
                f"this {device.kind} is on several paths, so it must give the order of its factors. "
                f"Add `particles: [{listing(visitors)}]`."
            )
        return tuple(visitors)
    particles = (device.particles,) if isinstance(device.particles, str) else tuple(device.particles)
    if len(particles) == len(visitors) and visitors.keys() == set(particles) and len(set(visitors.values())) == 1:
        return particles
    with at("particles"):
        for particle, times in Counter(particles).items():
            if times > 1:
                raise ScenarioError(f"the particle {quote(particle)} is listed twice.")
            if particle not in routes:
                raise ScenarioError(
                    f"the particle {quote(particle)} has no path. The paths are those of {listing(routes)}."
                )
        if set(particles) != set(visitors):
            raise ScenarioError(
                f"this lists {listing(particles)}, but the device is on the paths of {listing(visitors)}."
            )
        counts = listing(f"{visits} on {particle}" for particle, visits in visitors.items())
        raise ScenarioError(f"the device must appear equally often on each path, but has {counts}.")

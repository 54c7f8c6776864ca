"""From the declared devices to the apparatus of each of their visits."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial

from simulator import limits
from simulator.errors import ScenarioError, at, held_doubts, held_warnings, repeat_warning, warn_of_lasting_doubts
from simulator.experiment.apparatus import Apparatus, key_of
from simulator.experiment.devices import Device
from simulator.experiment.kinds.catalogue import kind_of
from simulator.experiment.kinds.source import Source, source_dimensions
from simulator.experiment.kinds.watch import Watch, watched
from simulator.experiment.reader import DeviceReader
from simulator.experiment.steps import Step
from simulator.experiment.timing.paths import Route, seat_particles
from simulator.language.constant.scope import Scope


@dataclass(frozen=True)
class Assembled:
    """All apparatus. `apparatus` has each device's first visit, and `watches` the device that each watch follows."""

    dimensions: dict[str, int]
    apparatus: dict[str, Apparatus]
    visits: dict[str, list[Step]]
    watches: dict[str, str]


def assemble(
    declared: Mapping[str, Device], routes: Mapping[str, Route], scope: Scope, formulas: Iterable[str]
) -> Assembled:
    on_paths = {name: device for name, device in declared.items() if device.lies_on_path}
    seats, made = seat_particles(routes, on_paths), Assembled({}, {}, {}, {})
    readable = {*declared, *formulas}
    # Sources come first, since they give the particles their dimensions, and watches last.
    for name in sorted(declared, key=lambda name: (not declared[name].starts_path, name not in seats, name)):
        with at(*key_of(device := declared[name])):
            host, particles = (
                watched(device, seats, made.dimensions) if isinstance(device, Watch) else (name, seats[name])
            )
            count = routes[seats[host][0]].visits[host]
            if isinstance(device, Source):
                made.dimensions.update(zip(particles, source_dimensions(device, particles, scope), strict=True))
            each = by_visit(partial(DeviceReader, device, particles, made.dimensions, scope, count, readable), count)
        made.apparatus[name] = each[0]
        made.visits[name] = [Step(each[n], n, f"{name}[{n}]" if count > 1 else name) for n in range(count)]
        if host != name:
            made.watches[name] = host
            for step, watch in zip(made.visits[host], made.visits[name], strict=True):
                step.watches += (watch,)
    with at("watches"):
        limits.check_steps(sum(len(made.visits[name]) for name in made.watches))
    return made


def by_visit(reader_at: Callable[[int], DeviceReader], count: int) -> list[Apparatus]:
    """Visits with the same operators share one apparatus, and so the tables that engines make for it."""
    reader = reader_at(0)
    build = kind_of(reader.device).build
    if count == 1:
        return [build(reader)]
    with held_warnings() as said, held_doubts() as doubts:
        first = build(reader)
    for sentence in said:
        repeat_warning(sentence)
    if not reader.varies:
        warn_of_lasting_doubts([doubts])
        return [first] * max(1, count)
    limits.check_varying_visits(count)
    known: dict[Hashable, Apparatus] = {reader.fingerprint: first}
    each, has_warned, doubted = [first], bool(said), [doubts]
    for visit in range(1, count):
        try:
            with held_warnings() as said, held_doubts() as doubts:
                variant = build(reader := reader_at(visit)).conformed_to(first)
        except ScenarioError as error:
            raise ScenarioError(f"at visit {visit}: {error.problem}", error.key, error.place) from None
        for sentence in said if not has_warned else ():
            repeat_warning(f"{sentence} (At visit {visit}.)")
            has_warned = True
        each.append(known.setdefault(reader.fingerprint, variant))
        doubted.append(doubts)
    warn_of_lasting_doubts(doubted)
    return each

"""From the declared devices to the apparatus of each of their visits."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from simulator import limits
from simulator.errors import ScenarioError, at, held_doubts, held_warnings, repeat_warning, warn_of_lasting_doubts
from simulator.experiment.apparatus import Apparatus, key_of
from simulator.experiment.devices import Device
from simulator.experiment.kinds.catalogue import kind_of
from simulator.experiment.kinds.draw import Drawn, read_draw
from simulator.experiment.kinds.source import Source, source_dimensions
from simulator.experiment.kinds.watch import Watch, samples_of, watched
from simulator.experiment.reader import DeviceReader
from simulator.experiment.steps import Step
from simulator.experiment.timing.paths import Route, seat_particles
from simulator.language.constant.scope import Scope
from simulator.language.controls import Controls
from simulator.quantum.systems import Particles


@dataclass(frozen=True)
class Assembled:
    """All apparatus. `apparatus` has each device's first visit, and `watches` the device that each watch follows."""

    dimensions: dict[str, int]
    apparatus: dict[str, Apparatus]
    visits: dict[str, list[Step]]
    watches: dict[str, str]
    # Every name that an operator may read, with its apparatus if it has one.
    readable: dict[str, Apparatus | None]


def assemble(
    declared: Mapping[str, Device], routes: Mapping[str, Route], scope: Scope, formulas: Iterable[str]
) -> Assembled:
    on_paths = {name: device for name, device in declared.items() if device.lies_on_path}
    seats, made = seat_particles(routes, on_paths), Assembled({}, {}, {}, {}, dict.fromkeys([*declared, *formulas]))
    # Sources come first, since they give the particles their dimensions, and watches last.
    names = sorted(declared, key=lambda name: (not declared[name].starts_path, name not in seats, name))
    for name in sorted(names, key=lambda name: _turn_to_be_built(declared[name], Controls(scope, made.readable))):
        with at(*key_of(device := declared[name])):
            if isinstance(device, Drawn):
                apparatus, count = read_draw(device, scope)
                _add(made, [apparatus] * count)
            elif isinstance(device, Watch):
                _add_watch(made, device, seats, scope)
            else:
                if isinstance(device, Source):
                    made.dimensions.update(zip(seats[name], source_dimensions(device, seats[name], scope), strict=True))
                count = routes[seats[name][0]].visits[name]
                reader_at = partial(DeviceReader, device, seats[name], made.dimensions, scope, count, made.readable)
                _add(made, by_visit(reader_at, count), count)
    for step in (it for host in dict.fromkeys(made.watches.values()) for it in made.visits[host]):
        step.watches = tuple(sorted(step.watches, key=lambda watch: watch.share or 2))
    return replace(
        made, apparatus={it: made.apparatus[it] for it in names}, visits={it: made.visits[it] for it in names}
    )


def _turn_to_be_built(device: Device, controls: Controls) -> int:
    """One whose operators read results is tried out on values that those can have, and so comes after the others."""
    if not device.lies_on_path or device.starts_path:
        return 3 * (device.kind == "watch")
    with suppress(ScenarioError):
        keys = device.declared() if device.kind != "gate" or getattr(device, "hamiltonian", None) is not None else {}
        return 1 + controls.reads_results(
            [it for key, it in keys.items() if key not in ("when", "choose", "particles")]
        )
    return 1


def _add(made: Assembled, each: Sequence[Apparatus], count: int | None = None) -> None:
    name, count = each[0].name, len(each) if count is None else count
    made.apparatus[name] = made.readable[name] = each[0]
    made.visits[name] = [Step(each[n], n, f"{name}[{n}]" if count > 1 else name) for n in range(count)]


def _add_watch(made: Assembled, watch: Watch, seats: Mapping[str, Particles], scope: Scope) -> None:
    host, particles = watched(watch, seats, made.dimensions)
    samples, steps = samples_of(watch, made.apparatus[host], scope), made.visits[host]
    count = len(steps) * (samples or 1)
    limits.check_steps(count + sum(len(made.visits[name]) for name in made.watches))
    _add(made, by_visit(partial(DeviceReader, watch, particles, made.dimensions, scope, count, None), count), count)
    made.watches[watch.name], own = host, made.visits[watch.name]
    for number, step in enumerate(steps):
        taken = own[number * (samples or 1) : (number + 1) * (samples or 1)]
        for place, sample in enumerate(taken if samples else (), start=1):
            sample.share = place / samples
        step.watches += tuple(taken)


def with_start_times(made: Assembled, scope: Scope) -> None:
    """Builds the devices that use `now` again, once the schedule is known."""
    for name, first in list(made.apparatus.items()):
        if first.uses_now and (steps := made.visits[name]):
            reader_at = partial(
                DeviceReader, first.device, first.particles, made.dimensions, scope, len(steps), made.readable
            )
            with at(*first.key):
                for step, apparatus in zip(steps, by_visit(reader_at, len(steps), steps), strict=True):
                    step.apparatus = apparatus
            made.apparatus[name] = steps[0].apparatus


def by_visit(read: Callable[..., DeviceReader], count: int, scheduled: Sequence[Step] = ()) -> list[Apparatus]:
    """Visits with the same operators share one apparatus, and so the tables that engines make for it."""

    def reader_at(visit: int) -> DeviceReader:
        return read(visit, scheduled[visit].start if scheduled else None)

    def build(reader: DeviceReader) -> Apparatus:
        apparatus = kind_of(reader.device).build(reader)
        apparatus.uses_now = reader.uses_now
        return apparatus

    reader = reader_at(0)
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

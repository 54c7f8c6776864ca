"""The plan: an experiment with everything worked out and checked, ready for any engine."""

import re
import unicodedata
from collections.abc import Container, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from simulator import limits
from simulator.clocks.clock import NAMED_CLOCKS, CheckedClock, Clock
from simulator.clocks.ticks import format_ticks
from simulator.errors import ScenarioError, at, quote, suggest, unwarned
from simulator.experiment.apparatus import Apparatus, Meter
from simulator.experiment.dependence import Dependence
from simulator.experiment.devices import SECTIONS, Device, Source
from simulator.experiment.paths import read_paths, seat_particles
from simulator.experiment.schedule import Step, schedule, step_graph
from simulator.experiment.sizes import largest_system
from simulator.experiment.workbench import Assembly, source_dimensions
from simulator.language.binding import Binder, tree_of
from simulator.language.constants import Scope
from simulator.language.formulas import Formula, Read
from simulator.language.registers import Register
from simulator.language.statistics import bind_statistics

SELECTIONS = ("phase", "clock")
_BIT_TABLE = np.array([[np.nan, 0.0, 1.0]])


class Plan:
    """`registers` are the detectors' results. `outputs` are what the records show: the same, or else the bits."""

    def __init__(
        self,
        devices: Iterable[Device],
        paths: Mapping[str, Any],
        scope: Scope,
        *,
        statistics: Mapping[str, Any],
        bits: Mapping[str, Any],
        period: Any,
        clock: str | Clock,
        selection: str,
    ) -> None:
        self.scope = scope
        devices = list(devices)
        keys = {"statistics": statistics, "bits": bits, "period": period, "clock": clock, "selection": selection}
        self._recipe = devices, paths, scope.afresh(), keys
        with at("period"):
            self.period = scope.ticks(period)
            if self.period < 1:
                raise ScenarioError(f"trials start at least 1 ps apart, not {quote(period)}.")
        with at("clock"):
            self.clock = _clock(clock)
        with at("selection"):
            self.selection = _one_of(selection, SELECTIONS)

        declared = _by_name(devices)
        with at("paths"):
            if not paths:
                raise ScenarioError("a scenario needs at least one path, such as `a: [source, 10 ns, detector]`.")
        self.routes = read_paths(paths, declared, scope)
        self.dimensions: dict[str, int] = {}
        self.apparatus = self._assemble(declared)
        self.visits = {name: self._steps_of(apparatus) for name, apparatus in self.apparatus.items()}
        self.detectors = {name: it for name, it in self.apparatus.items() if isinstance(it, Meter) and it.recorded}
        self.registers = {
            name: Register(
                name, len(self.visits[name]), meter.fields, meter.table, len(self.visits[name]) > 1, meter.blur
            )
            for name, meter in self.detectors.items()
        }

        kinds = {name: device.kind for name, device in declared.items()}
        results = Binder(scope, self.registers, kinds)
        self.graph = step_graph(self.visits, self.routes, results)
        self.steps = schedule(self.graph)
        self.span = self.steps[-1].end
        self.largest_system = largest_system(self.steps, self.dimensions)
        self.dependence = Dependence(self.detectors, self.visits, self.steps, self.period)
        with at("paths"):
            self.check_trials(0, 1)

        self.bits: dict[Read, Formula] = {}
        self.outputs = self._bind_bits(bits, results) if bits else self.registers
        self.statistics = bind_statistics(statistics, Binder(scope, self.outputs, kinds) if bits else results)

    def __reduce__(self) -> tuple[Any, ...]:
        # Formulas and steps are linked too deeply for pickle, and are as quickly made again.
        return _made_again, self._recipe

    def _assemble(self, declared: dict[str, Device]) -> dict[str, Apparatus]:
        seats = seat_particles(self.routes, declared)
        assembled = {}
        # Sources come first, since they give the particles their dimensions.
        for name, device in sorted(declared.items(), key=lambda item: (not isinstance(item[1], Source), item[0])):
            with at(f"{device.kind}s", name):
                visits = self.routes[seats[name][0]].visits[name]
                if isinstance(device, Source):
                    self.dimensions.update(
                        zip(seats[name], source_dimensions(device, seats[name], self.scope), strict=True)
                    )
                assembled[name] = Assembly(device, seats[name], self.dimensions, self.scope, visits).build()
        return assembled

    def _steps_of(self, apparatus: Apparatus) -> list[Step]:
        name = apparatus.name
        count = self.routes[apparatus.particles[0]].visits[name]
        return [Step(apparatus, visit, f"{name}[{visit}]" if count > 1 else name) for visit in range(count)]

    def _bind_bits(self, bits: Mapping[str, Any], results: Binder) -> dict[str, Register]:
        registers = {}
        for name, given in bits.items():
            indexed = isinstance(given, list | tuple)
            conditions = given if indexed else [given]
            with at("bits", name):
                _check_name(name, True, bits)
                for position, condition in enumerate(conditions):
                    self.bits[Read(name, position, 0)] = results.condition(tree_of(condition))
            registers[name] = Register(name, len(conditions), ("",), _BIT_TABLE, indexed)
        return registers

    @cached_property
    def columns(self) -> dict[str, Read]:
        """The columns of the records after `trial`: the bits as declared, or else the results in order of steps."""
        steps = (step for step in self.steps if step.apparatus.name in self.registers)
        reads = self.bits or (read for step in steps for read in self.registers[step.apparatus.name].reads(step.visit))
        return {self.outputs[read.device].column(read): read for read in reads}

    @cached_property
    def adapts(self) -> bool:
        """Whether a device decides in Python at each visit."""
        return any(apparatus.device.adapts for apparatus in self.apparatus.values())

    def check_trials(self, first: int, count: int) -> None:
        last = first + count - 1
        if last * self.period + self.span >= limits.TICKS:
            latest = (limits.TICKS - 1 - self.span) // self.period
            advice = f"At a period of {format_ticks(self.period)}, the last trial is {latest:,}." if latest >= 0 else ""
            raise ScenarioError(
                f"trial {last:,} would end past the last tick: the limit is 2^63 ticks. {advice}".strip()
            )


def _made_again(devices: list[Device], paths: Mapping[str, Any], scope: Scope, keys: dict[str, Any]) -> Plan:
    with unwarned():
        return Plan(devices, paths, scope, **keys)


def _one_of(given: Any, choices: Sequence[str]) -> str:
    given = given.strip() if isinstance(given, str) else given
    if not isinstance(given, str) or given not in choices:
        raise ScenarioError(f"{quote(given)} is not known here. {suggest(str(given), choices)}")
    return given


def _clock(given: str | Clock) -> Clock:
    if isinstance(given, Clock):
        return given if type(given) in NAMED_CLOCKS.values() else CheckedClock(given)
    return NAMED_CLOCKS[_one_of(given, list(NAMED_CLOCKS))]()


def _by_name(devices: Iterable[Device]) -> dict[str, Device]:
    named: dict[str, Device] = {}
    for device in devices:
        if not isinstance(device, tuple(SECTIONS.values())):
            raise ScenarioError(f"expected a Source, Gate, Channel or Detector, found {quote(device)}.")
        with at(f"{device.kind}s", str(device.name)):
            if device.name in named:
                raise ScenarioError(f"this name is taken by a {named[device.name].kind}. Each device needs its own.")
        named[device.name] = device
    for name, device in named.items():
        with at(f"{device.kind}s", str(name)):
            _check_name(name, device.kind == "detector", named)
    return named


def _check_name(name: Any, is_column: bool, others: Container[str]) -> None:
    if not isinstance(name, str) or not name or any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
        raise ScenarioError("a name is text without control characters.")
    if is_column and name == "trial":
        raise ScenarioError("`trial` is the first column of the records. Choose another name.")
    for mark in re.finditer(r"[.\[]", name[:1000]):
        if (other := name[: mark.start()]) in others:
            raise ScenarioError(f"this name could be taken for a column or a dial of {quote(other)}. Choose another.")

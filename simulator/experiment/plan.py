"""The plan: an experiment with everything worked out and checked, ready for any engine."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import networkx as nx

from simulator import limits
from simulator.clocks.clock import Clock
from simulator.clocks.ticks import format_ticks
from simulator.errors import Key, ScenarioError
from simulator.experiment.apparatus import Apparatus
from simulator.experiment.description import Description
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.monitors.current_meter import CurrentMeter
from simulator.experiment.kinds.monitors.jump_meter import JumpMeter
from simulator.experiment.steps import Step
from simulator.experiment.timing.dependence import Dependence
from simulator.experiment.timing.loops import idle_stretches
from simulator.experiment.timing.paths import Route
from simulator.language.constant.scope import Scope
from simulator.language.distributions import BitStrings, Distribution
from simulator.language.formulas import Apply, Formula, Read, reads, shared_parts
from simulator.language.registers import CodedRegister, Register
from simulator.language.statistics import Statistics


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """An experiment, ready to run.

    `registers` are the devices' results. `outputs` are what the records show: the same, or else the `bits`. `bits` has
    the formula of each bit, output and alarm. `watches` gives the device that each watch follows.
    """

    description: Description
    scope: Scope
    trials: int
    seed: int
    period: int
    clock: Clock
    selection: str
    routes: Mapping[str, Route]
    dimensions: Mapping[str, int]
    apparatus: Mapping[str, Apparatus]
    visits: Mapping[str, list[Step]]
    watches: Mapping[str, str]
    graph: nx.DiGraph
    steps: Sequence[Step]
    largest_system: int
    dependence: Dependence
    registers: Mapping[str, Register]
    bits: Mapping[Read, Formula]
    outputs: Mapping[str, Register]
    statistics: Statistics
    distributions: Mapping[str, Distribution]
    bit_strings: BitStrings | None
    # For each key and warning, the formulas that call for it where they are undefined.
    undefined_in_devices: Mapping[tuple[Key, str], Sequence[Formula]]
    # Formulas and steps are linked too deeply for pickle, so a plan travels as its description.
    remake: Callable[[Description], "Plan"]

    def __reduce__(self) -> tuple[Callable[[Description], "Plan"], tuple[Description]]:
        return self.remake, (self.description,)

    @property
    def name(self) -> str:
        return self.description.name

    @property
    def span(self) -> int:
        return self.steps[-1].end

    @cached_property
    def detectors(self) -> dict[str, Meter]:
        return {name: it for name, it in self.meters.items() if it.recorded}

    @cached_property
    def meters(self) -> dict[str, Meter]:
        return meters_among(self.apparatus)

    @cached_property
    def columns(self) -> dict[str, Read]:
        """The columns after `trial`: the bits as declared, or else the results in order of steps. Then the watches."""
        steps = (step for step in self.steps if step.apparatus.name in self.registers)
        reads = self.bits or (read for step in steps for read in self.registers[step.apparatus.name].reads(step.visit))
        watches = (watch for step in (self.steps if self.watches else ()) for watch in step.watches)
        every = chain(reads, (Read(watch.apparatus.name, watch.visit, 0) for watch in watches))
        return {self.outputs[read.device].column(read): read for read in every}

    @cached_property
    def monitors(self) -> dict[str, JumpMeter]:
        """Those that have jumps, and no currents."""
        return {name: it for name, it in self.apparatus.items() if isinstance(it, JumpMeter)}

    @cached_property
    def current_monitors(self) -> dict[str, CurrentMeter]:
        return {name: it for name, it in self.apparatus.items() if isinstance(it, CurrentMeter)}

    @property
    def counting_monitors(self) -> list[str]:
        return [name for name, monitor in self.monitors.items() if monitor.counted and self.visits[name]]

    @cached_property
    def continuous_steps(self) -> int:
        """Those of pointers and monitors."""
        return sum(len(self.visits[name]) for name, it in self.apparatus.items() if it.is_continuous)

    @cached_property
    def usual_jumps(self) -> float:
        """In a trial, roughly."""
        return sum(monitor.usual_jumps * len(self.visits[name]) for name, monitor in self.monitors.items())

    @cached_property
    def slices(self) -> int:
        """The measurements that make up a trial's currents, roughly."""
        each = self.current_monitors.items()
        return sum(it.rule.slices * len(it.rule.operators) * len(self.visits[name]) for name, it in each)

    @cached_property
    def monitor_work(self) -> float:
        """A trial's complex multiplications in all monitors, roughly."""
        jumps = sum(min(it.rule.work) * len(self.visits[name]) / it.rule.size for name, it in self.monitors.items())
        levels = max((min(it.rule.size, 20) for it in self.current_monitors.values()), default=0)
        return (jumps + self.slices * levels) * self.largest_system

    @cached_property
    def coded_outputs(self) -> dict[str, CodedRegister]:
        return {name: register for name, register in self.outputs.items() if isinstance(register, CodedRegister)}

    @cached_property
    def shared_conditions(self) -> dict[Apply, int]:
        return shared_parts(formula for step in self.steps for formula in step.formulas)

    @cached_property
    def idle_stretches(self) -> dict[Step, tuple[int, ...]]:
        return idle_stretches(self.steps)

    @cached_property
    def workload(self) -> int:
        """The steps of a trial, and the visits of its watches."""
        return sum(map(len, self.visits.values()))

    @cached_property
    def observer_watches(self) -> list[str]:
        return [name for name in self.watches if self.apparatus[name].is_observer]

    @cached_property
    def fed_back_watches(self) -> list[Step]:
        """The visits of the watches that devices or bits read."""
        formulas = (*(it for step in self.steps for it in step.formulas), *self.bits.values())
        found = reads(*formulas) if self.observer_watches else []
        return [self.step_of(read) for read in found if read.device in self.watches]

    def coded(self, detector: str) -> CodedRegister:
        register = self.registers[detector]
        assert isinstance(register, CodedRegister)
        return register

    def step_of(self, read: Read) -> Step:
        return self.visits[read.device][read.visit]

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


def meters_among(apparatus: Mapping[str, Apparatus]) -> dict[str, Meter]:
    """Detectors and channels."""
    return {name: it for name, it in apparatus.items() if isinstance(it, Meter)}

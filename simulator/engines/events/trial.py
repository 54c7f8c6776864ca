"""One trial in flight, and the events that it gives."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from simulator.experiment.plan import Plan
from simulator.experiment.steps import Guard, Loop, Step
from simulator.language.formulas import Apply, Evaluation, Formula, Read
from simulator.language.registers import NO_RESULT
from simulator.quantum.instruments import Outcome
from simulator.quantum.systems import Particles, System

if TYPE_CHECKING:
    from simulator.engines.likelihood.observer import History


class Jump(NamedTuple):
    """One quantum jump. It came `at` this half cell, when the state `before` had `waited` for its norm to be 1 − ξ."""

    tick: int
    at: int
    waited: int
    xi: float
    before: np.ndarray
    shares: list[float]
    reading: float
    operator: int
    stamp: float
    is_click: bool
    # The place of the name under which its operator clicks, or −1.
    counted_as: int


class Slice(NamedTuple):
    """One measurement of a current: the ξ that decided, and the reading x of its channel."""

    channel: int
    xi: float
    x: float
    stamp: float


@dataclass(slots=True)
class Event:
    """What happened at one step, or a dark click between steps, which has neither trial nor step.

    `kind` is draw, birth, gate, channel, measurement, monitor, skipped (by `when` or a missing result), blocked (a
    particle is lacking) or dark. `click` is what a detector made of it: real, dark, lost or dead. `outcome` is the
    true one, as an index into `outcomes`.
    """

    time: int
    device: str
    kind: str
    trial: int | None = None
    step: Step | None = None
    before: tuple[System, ...] = ()
    after: System | None = None
    setting: int | None = None
    outcomes: Sequence[Outcome] = ()
    probabilities: list[float] | None = None
    xi: float | None = None
    outcome: int | None = None
    stamp: float | None = None
    code: int = NO_RESULT
    click: str | None = None
    tag: int | None = None
    # Why a step did not act, or the numbers that its operator read.
    ended: Guard | None = None
    chance: tuple[float, float] | None = None
    controls: tuple[float, ...] = ()
    # What was recorded, with a value for each part.
    result: tuple[float, ...] = ()
    pointer: float | None = None
    # Of a monitor, as it was built for this step. `last_wait` is the ξ that no jump met, and the norm that was left.
    monitor: Any = None
    jumps: Sequence[Jump] = ()
    slices: Sequence[Slice] = ()
    last_wait: tuple[float, float] | None = None
    # Of a draw.
    reading: float | None = None
    watched: dict[str, float] | None = None
    # For each watch inside the step: the system then, and what the watch gave.
    samples: Sequence[System] = ()
    sampled: list[tuple[Step, dict[str, float]]] = field(default_factory=list)


@dataclass(slots=True)
class Trial:
    """One trial's systems and results so far."""

    plan: Plan
    number: int
    systems: dict[str, System] = field(default_factory=dict)
    stopped: set[str] = field(default_factory=set)
    # By register and row.
    codes: dict[tuple[str, int], float] = field(default_factory=dict)
    arrivals: dict[Step, int] = field(default_factory=dict)
    # The same results by column name, kept only for users' own devices.
    named: dict[str, float] = field(default_factory=dict)
    # Steps before this index are passed over, since their loop has ended.
    idle_until: int = 0
    ended: set[Loop] = field(default_factory=set)
    clicks: dict[Step, Sequence[Jump]] = field(default_factory=dict)
    memories: dict[str, dict] = field(default_factory=dict)
    # What the observer has seen of it, once a watch has asked.
    history: "History | None" = None
    _evaluation: Evaluation | None = None
    _false: set[Formula] = field(default_factory=set)

    def gather(self, particles: Particles) -> tuple[tuple[System, ...], System]:
        """The systems that hold these particles, and their merger."""
        systems = tuple(dict.fromkeys(self.systems[particle] for particle in particles))
        return systems, systems[0] if len(systems) == 1 else System.merged(systems, self.plan.dimensions)

    def holders(self, particles: Particles) -> tuple[System, ...]:
        """The systems of these particles, or none if one is unborn, blocked or absorbed."""
        is_there = self.stopped.isdisjoint(particles) and all(name in self.systems for name in particles)
        return tuple(dict.fromkeys(self.systems[name] for name in particles)) if is_there else ()

    def place(self, system: System) -> None:
        for particle in system.particles:
            self.systems[particle] = system

    def remove(self, particles: Iterable[str]) -> None:
        for particle in particles:
            del self.systems[particle]

    def record(self, name: str, visit: int, *stored: float) -> None:
        """A code, or the value of each field."""
        for row, entry in enumerate(stored, start=visit * len(stored)):
            self.codes[name, row] = entry
        if self.plan.adapts and name not in self.plan.watches:
            register = self.plan.registers[name]
            values = ((register.column(read), _result(self.plan, self.codes, read)) for read in register.reads(visit))
            self.named.update((column, value) for column, value in values if not math.isnan(value))

    def value(self, formula: Formula) -> float:
        if self._evaluation is None:
            self._evaluation = Evaluation(partial(_result, self.plan, self.codes), self.plan.shared_conditions)
        return float(self._evaluation.value(formula))

    def holds(self, condition: Formula) -> bool:
        """Each round of a circuit's `while` adds to the condition of the last, so one that is false ends them all."""
        is_settled = (
            isinstance(condition, Apply) and condition.operation == "and" and condition.operands[0] in self._false
        )
        if not (is_settled or condition in self._false) and (value := self.value(condition)):
            return value > 0
        self._false.add(condition)
        return False


def _result(plan: Plan, codes: dict[tuple[str, int], float], read: Read) -> float:
    register = plan.registers[read.device]
    stored = codes.get((read.device, register.row(read)))
    return math.nan if stored is None else float(register.decode(np.asarray(stored), read))

"""One trial in flight, and the events that it gives."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from simulator.experiment.plan import Plan
from simulator.experiment.schedule import Step
from simulator.language.formulas import Formula, Read, evaluate
from simulator.language.registers import NO_RESULT
from simulator.quantum.instruments import Outcome
from simulator.quantum.systems import Particles, System


@dataclass(slots=True)
class Event:
    """What happened at one step, or a dark click between steps, which has neither trial nor step.

    `kind` is birth, gate, channel, measurement, skipped (by `when` or a missing result), blocked (a particle is
    lacking) or dark. `click` is what a detector made of it: real, dark, lost or dead. `outcome` is the true one,
    as an index into `outcomes`.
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


@dataclass(slots=True)
class Trial:
    plan: Plan
    number: int
    systems: dict[str, System] = field(default_factory=dict)
    stopped: set[str] = field(default_factory=set)
    codes: dict[tuple[str, int], int] = field(default_factory=dict)
    arrivals: dict[Step, int] = field(default_factory=dict)
    # The same results by column name, kept only for users' own devices.
    named: dict[str, float] = field(default_factory=dict)

    def gather(self, particles: Particles) -> tuple[tuple[System, ...], System]:
        """The systems that hold these particles, and their merger."""
        systems = tuple(dict.fromkeys(self.systems[particle] for particle in particles))
        return systems, systems[0] if len(systems) == 1 else System.merged(systems, self.plan.dimensions)

    def place(self, system: System) -> None:
        for particle in system.particles:
            self.systems[particle] = system

    def remove(self, particles: Iterable[str]) -> None:
        for particle in particles:
            del self.systems[particle]

    def record(self, step: Step, code: int) -> None:
        name = step.apparatus.name
        self.codes[name, step.visit] = code
        if self.plan.adapts:
            register = self.plan.registers[name]
            values = ((register.column(read), self._result(read)) for read in register.reads(step.visit))
            self.named.update((column, value) for column, value in values if not math.isnan(value))

    def value(self, formula: Formula) -> float:
        return float(evaluate(formula, self._result))

    def _result(self, read: Read) -> float:
        code = self.codes.get((read.device, read.visit), NO_RESULT)
        return float(self.plan.registers[read.device].table[read.field, code])

"""One pass over the steps, which answers a set of questions about their results."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simulator.engines.exact.budget import STEP, Budget, OutOfReach
from simulator.engines.exact.ensemble import Ensemble
from simulator.engines.exact.memory import Memory, Operand, position, recall
from simulator.engines.exact.ordering import economical_order
from simulator.errors import quote
from simulator.experiment.kinds.gate import Evolver
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.source import Emitter
from simulator.experiment.plan import Plan
from simulator.experiment.schedule import Step
from simulator.language.formulas import Formula, reads
from simulator.language.registers import NO_RESULT
from simulator.quantum.instruments import Instrument

IDLE = -1
CODE = "code"
SMALL_INSTRUMENT = 2**16


@dataclass(frozen=True, eq=False)
class Question:
    """`answer` gets the values of the formulas in each branch, and the branches' probabilities."""

    formulas: tuple[Formula, ...]
    answer: Callable[[list[Any], np.ndarray], Any]


class Evolution:
    """`answers` has what each question answered, and each counted step's probability for each code."""

    def __init__(
        self, plan: Plan, questions: Sequence[Question], counted: Sequence[Step], budget: Budget, answers: dict
    ) -> None:
        self.plan = plan
        self.budget = budget
        self.counted = set(counted)
        self.answers: dict[Question | Step, Any] = answers
        formulas = (formula for question in questions for formula in question.formulas)
        asked = (plan.visits[read.device][read.visit] for read in reads(*formulas))
        self.order = economical_order(plan, [*counted, *asked] or plan.steps[:1])
        positions = {step: index for index, step in enumerate(self.order)}
        self.last_step = {particle: step for step in self.order for particle in step.apparatus.particles}
        self.memory = Memory(lambda read: positions[plan.visits[read.device][read.visit]])
        self.conditions: dict[tuple[Step, str], Operand] = {
            (step, key): self.memory.hold(formula, index)
            for index, step in enumerate(self.order)
            for key, formula in (("when", step.when), ("choose", step.choose))
            if formula is not None
        }
        self.due: defaultdict[int, list[tuple[Question, list[Operand]]]] = defaultdict(list)
        for question in questions:
            operands = [self.memory.hold(formula) for formula in question.formulas]
            last = max(map(position, operands))
            for operand in operands:
                self.memory.keep(operand, last)
            self.due[last].append((question, operands))
        self._operators: dict[Instrument, np.ndarray] = {}

    def run(self) -> None:
        ensemble, tidy_size = Ensemble.nothing(), 1
        expiring = self.memory.expiring()
        for index, step in enumerate(self.order):
            self.budget.spend_on_steps(1, STEP)
            ensemble = self._step(index, step, ensemble)
            self.memory.compute(index, ensemble)
            for question, operands in self.due.get(index, ()):
                values = [recall(ensemble, operand) for operand in operands]
                self.answers[question] = question.answer(values, ensemble.weights())
            ensemble.forget(expiring.get(index, ()))
            for particle in step.apparatus.particles:
                if self.last_step[particle] is step:
                    ensemble.memory.pop(("stopped", particle), None)
                    ensemble = ensemble.traced_out(particle)
            if len(ensemble) > 1.5 * tidy_size + 256 // ensemble.dimension:
                ensemble = ensemble.merged(self.budget)
                tidy_size = len(ensemble)

    def _step(self, index: int, step: Step, ensemble: Ensemble) -> Ensemble:
        apparatus = step.apparatus
        if apparatus.device.adapts:
            raise OutOfReach(f"{quote(apparatus.name)} decides in Python what it does")
        if isinstance(apparatus, Emitter):
            members = np.sqrt(apparatus.weights)[:, None] * np.array(apparatus.states)
            self.budget.spend(len(ensemble) * len(members), ensemble.dimension * members.shape[1])
            shape = [self.plan.dimensions[particle] for particle in apparatus.particles]
            return ensemble.joined_by(apparatus.particles, members.reshape(-1, *shape))
        is_read = step in self.counted or index in self.memory.reads
        parts = [self._act(step, is_read, *case) for case in self._cases(step, ensemble)]
        ensemble = Ensemble.union(parts).pruned() if isinstance(apparatus, Meter) else Ensemble.union(parts)
        if isinstance(apparatus, Meter):
            codes = ensemble.memory.pop(CODE)
            if step in self.counted:
                self.answers[step] = np.bincount(codes, ensemble.weights(), apparatus.table.shape[1])
            for cell, read in self.memory.reads.get(index, ()):
                ensemble.remember(cell, apparatus.table[read.field, codes])
        return ensemble

    def _cases(self, step: Step, ensemble: Ensemble) -> list[tuple[Ensemble, int, bool]]:
        """The branches by what the device does: its setting or IDLE, and whether it has its particles."""
        apparatus = step.apparatus
        settings = len(apparatus.instruments) if isinstance(apparatus, Meter) else 1
        stopped = [
            ensemble.memory[key] for name in apparatus.particles if (key := ("stopped", name)) in ensemble.memory
        ]
        if settings == 1 and step.when is None and step.choose is None and not stopped:
            return [(ensemble, 0, True)]
        if settings > 1 and step.choose is None:
            self.budget.spend(len(ensemble) * settings, ensemble.dimension)
            chosen = np.tile(np.arange(settings), len(ensemble))
            ensemble = ensemble.split_by(np.full((len(ensemble), settings), 1 / settings))
            stopped = [flags.repeat(settings) for flags in stopped]
        else:
            chosen = recall(ensemble, self.conditions.get((step, "choose"), 0.0))
        enabled = np.abs(recall(ensemble, self.conditions.get((step, "when"), 1.0))) > 0
        choice = np.broadcast_to(np.where(enabled, chosen, np.nan), len(ensemble))
        present = np.broadcast_to(~np.any(stopped, axis=0), len(ensemble))
        cases = [(np.isnan(choice), IDLE, False)]
        for value in np.unique(choice[~np.isnan(choice)]):
            setting = apparatus.setting(value) if isinstance(apparatus, Meter) else 0
            cases += [((choice == value) & (present == has), setting, has) for has in (True, False)]
        return [(ensemble.take(rows), setting, has) for rows, setting, has in cases if rows.any()]

    def _act(self, step: Step, is_read: bool, ensemble: Ensemble, setting: int, present: bool) -> Ensemble:
        apparatus = step.apparatus
        if isinstance(apparatus, Evolver):
            if not present:
                return ensemble
            self.budget.spend(len(ensemble), ensemble.dimension, 1 + len(apparatus.unitary) / 64)
            return ensemble.acted_on(apparatus.particles, lambda blocks: _times(apparatus.unitary[None], blocks))
        if present:
            instrument = apparatus.instruments[setting]
            count = len(instrument.outcomes)
            self.budget.spend(len(ensemble) * count, ensemble.dimension, 1 + instrument.dimension / 64)
            codes = (np.arange(len(ensemble) * count) % count) + apparatus.first_codes[setting]
            ensemble = ensemble.acted_on(apparatus.particles, lambda blocks: self._branches(instrument, blocks))
        else:
            codes = np.full(len(ensemble), NO_RESULT)
        ensemble.remember(CODE, codes)
        for particle in apparatus.particles if apparatus.stops else ():
            key = ("stopped", particle)
            ensemble.remember(key, ~apparatus.passes[codes] | ensemble.memory.get(key, False))
        if is_read and setting != IDLE and apparatus.sheet.changes_records:
            ensemble = self._clicks(apparatus, ensemble.pruned(), setting, present)
        return ensemble

    def _branches(self, instrument: Instrument, blocks: np.ndarray) -> np.ndarray:
        outcomes = range(len(instrument.outcomes))
        if len(outcomes) * instrument.dimension**2 > SMALL_INSTRUMENT:
            return np.stack([instrument.apply(outcome, blocks) for outcome in outcomes], axis=1)
        if instrument not in self._operators:
            self._operators[instrument] = np.array([instrument.operator(outcome) for outcome in outcomes])
        return _times(self._operators[instrument], blocks)

    def _clicks(self, meter: Meter, ensemble: Ensemble, setting: int, present: bool) -> Ensemble:
        """Branches on what is recorded: the true outcome, nothing, or each value of a dark click."""
        if meter.name in self.plan.dependence.dead:
            raise OutOfReach(f"the dead time of {quote(meter.name)} links each trial to earlier ones")
        if meter.name in self.plan.dependence.sharing_within_trial:
            raise OutOfReach(f"the windows of {quote(meter.name)} overlap, so that its visits share dark clicks")
        sheet = meter.sheet
        dark = -math.expm1(-sheet.dark_rate * sheet.window)
        dark_codes = np.arange(*meter.first_codes[setting : setting + 2]) if dark else np.arange(0)
        chances = [(1 - dark) * sheet.efficiency, (1 - dark) * (1 - sheet.efficiency)]
        chances += [dark / len(dark_codes) for _ in dark_codes]
        codes = np.tile([0, meter.silent_codes[setting] if present else NO_RESULT, *dark_codes], (len(ensemble), 1))
        codes[:, 0] = ensemble.memory[CODE]
        self.budget.spend(codes.size, ensemble.dimension)
        ensemble = ensemble.split_by(np.tile(chances, (len(ensemble), 1)))
        ensemble.remember(CODE, codes.ravel())
        return ensemble


def _times(operators: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Each operator on each block, as one matrix product: [row, operator, targets, rest]."""
    rows, size, rest = blocks.shape
    product = operators.reshape(-1, size) @ blocks.transpose(1, 0, 2).reshape(size, rows * rest)
    return product.reshape(len(operators), size, rows, rest).transpose(2, 0, 1, 3)

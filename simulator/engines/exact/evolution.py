"""One pass over the steps, which answers a set of questions about their results."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simulator.engines.exact.actions import CODE, IDLE, Actions, stopped_key
from simulator.engines.exact.budget import STEP, Budget, OutOfReach
from simulator.engines.exact.continuity import ContinuousUse
from simulator.engines.exact.ensemble import NEGATIVE, Ensemble
from simulator.engines.exact.memory import Memory, Operand, position, recall
from simulator.engines.exact.ordering import economical_order, order_in_time
from simulator.engines.exact.questions import Query, Question
from simulator.errors import quote
from simulator.experiment.kinds.gate import FeedbackGate, FixedGate
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.monitor import JumpMeter
from simulator.experiment.kinds.pointer import Pointer
from simulator.experiment.kinds.source import Emitter
from simulator.experiment.kinds.watch import Watcher
from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step
from simulator.language.formulas import Formula, reads
from simulator.language.operations import Numbers

LUCKY, SETTING = "lucky", "setting"


class Case(NamedTuple):
    """The branches in which a device does the same: it has this setting or is IDLE, and has its particles or not."""

    ensemble: Ensemble
    setting: int
    present: bool


class Evolution:
    """Puts into `answers` what each question answered, and for each step that asks, the probability of each code."""

    def __init__(self, plan: Plan, queries: Sequence[Query], budget: Budget, answers: dict[Query, object]) -> None:
        self.plan = plan
        self.budget = budget
        self.answers = answers
        self.actions = Actions(plan, budget)
        questions = [query for query in queries if isinstance(query, Question)]
        self.counted = dict.fromkeys(query for query in queries if isinstance(query, Step))
        asked = reads(*(formula for question in questions for formula in question.formulas))
        goals = [*self.counted, *map(plan.step_of, asked)] or plan.steps[:1]
        self.is_pure = any(question.is_pure for question in questions)
        watches = any(read.device in plan.watches for read in asked)
        self.order = order_in_time(plan, goals, self.is_pure) if watches else economical_order(plan, goals)
        positions = {step: index for index, step in enumerate(self.order)}
        self.last_step = {particle: step for step in self.order for particle in step.apparatus.particles}
        self.memory = Memory(lambda read: positions[plan.step_of(read)])
        self.held = {it: self.memory.hold(it, index) for index, step in enumerate(self.order) for it in step.formulas}
        self.continuous = ContinuousUse(plan)
        for formula in self.held:
            self.continuous.admit(formula, math.inf)
        for question in questions:
            for place, formula in enumerate(question.formulas):
                self.continuous.admit(formula, question.power if place else math.inf)
        self.due: defaultdict[int, list[tuple[Question, list[Operand]]]] = defaultdict(list)
        for question in questions:
            operands = [self.memory.hold(formula) for formula in question.formulas]
            last = max(map(position, operands))
            for operand in operands:
                self.memory.keep(operand, last)
            self.due[last].append((question, operands))

    def run(self) -> None:
        ensemble, tidy_size = Ensemble.nothing(), 1
        expiring = self.memory.expiring()
        for index, step in enumerate(self.order):
            ensemble = self._step(index, step, ensemble)
            self.memory.compute(index, ensemble)
            weights = ensemble.probabilities() if index in self.due else np.zeros(0)
            for question, operands in self.due.get(index, ()):
                answer = question.from_stand_ins if NEGATIVE in ensemble.memory else None
                self.answers[question] = (answer or question.answer)([recall(ensemble, it) for it in operands], weights)
            ensemble.forget(expiring.get(index, ()))
            for particle in step.apparatus.particles:
                if self.last_step[particle] is step and particle in ensemble.particles and not self.is_pure:
                    ensemble.memory.pop(stopped_key(particle), None)
                    ensemble = ensemble.traced_out(particle)
            if len(ensemble) > 1.5 * tidy_size + 256 // ensemble.dimension:
                ensemble = ensemble.without_repeats(self.budget) if self.is_pure else ensemble.merged(self.budget)
                tidy_size = len(ensemble)

    def _value(self, formula: Formula, ensemble: Ensemble) -> Numbers:
        return formula if isinstance(formula, float) else recall(ensemble, self.held[formula])

    def _step(self, index: int, step: Step, ensemble: Ensemble) -> Ensemble:
        apparatus = step.apparatus
        if apparatus.device.adapts:
            raise OutOfReach(f"{quote(apparatus.name)} decides in Python what it does")
        if isinstance(apparatus, Watcher):
            self.budget.spend_on_steps(1, STEP)
            ((cell, _),) = self.memory.reads[index]
            ensemble.remember(cell, self.actions.watch(apparatus, ensemble))
            return ensemble
        if self.is_pure and isinstance(apparatus, Pointer | JumpMeter):
            raise OutOfReach(f"those of {quote(apparatus.name)} are endless")
        cases = self._cases(step, ensemble)
        self.budget.spend_on_steps(len(cases) + 2 * (cases[0].ensemble is not ensemble), STEP)
        if isinstance(apparatus, Emitter):
            return self.actions.emit(apparatus, ensemble)
        if isinstance(apparatus, JumpMeter):
            return Ensemble.union([self._monitor(index, step, case) for case in cases])
        if isinstance(apparatus, Meter):
            return self._measure(index, step, cases)
        return Ensemble.union([self._turn(step, case.ensemble) if case.present else case.ensemble for case in cases])

    def _turn(self, step: Step, ensemble: Ensemble) -> Ensemble:
        if isinstance(step.apparatus, FixedGate):
            return self.actions.turn(step.apparatus, ensemble)
        assert isinstance(step.apparatus, FeedbackGate)
        controls = [np.broadcast_to(self._value(control, ensemble), len(ensemble)) for control in step.controls]
        return self.actions.feed_back(step.apparatus, ensemble, np.array(controls))

    def _monitor(self, index: int, step: Step[JumpMeter], case: Case) -> Ensemble:
        ensemble, wanted = case.ensemble, self.memory.reads.get(index, ())
        values = np.full((len(step.apparatus.fields), len(ensemble)), np.nan)
        if case.present:
            fields = {read.field for _, read in wanted}
            ensemble, values = self.actions.counting.monitored(
                step.apparatus, ensemble, fields, self.continuous.counts[step]
            )
        for cell, read in wanted:
            ensemble.remember(cell, values[read.field])
        return ensemble

    def _measure(self, index: int, step: Step[Meter], cases: list[Case]) -> Ensemble:
        meter, is_read = step.apparatus, step in self.counted or index in self.memory.reads
        if isinstance(meter, Pointer):
            meter = self.actions.on_a_grid(meter, frozenset(self.continuous.cuts[step]))
        ensemble = Ensemble.union([self.actions.measure(meter, *case, is_read) for case in cases]).pruned()
        codes = ensemble.memory.pop(CODE)
        if step in self.counted:
            self.answers[step] = np.bincount(codes, ensemble.probabilities(), meter.table.shape[1])
        for cell, read in self.memory.reads.get(index, ()):
            ensemble.remember(cell, meter.table[read.field, codes])
        return ensemble

    def _cases(self, step: Step, ensemble: Ensemble) -> list[Case]:
        apparatus = step.apparatus
        settings = len(apparatus.instruments) if isinstance(apparatus, Meter) and step.choose is None else 1
        stoppable = [key for key in map(stopped_key, apparatus.particles) if key in ensemble.memory]
        if settings == 1 and not stoppable and not step.formulas:
            return [Case(ensemble, 0, True)]
        if step.chance:
            chance = np.broadcast_to(
                np.clip(np.nan_to_num(self._value(step.chance.probability, ensemble)), 0, 1), len(ensemble)
            )
            ensemble = self._drawn(ensemble, LUCKY, np.column_stack([1 - chance, chance])).pruned()
        if settings > 1:
            ensemble = self._drawn(ensemble, SETTING, np.full((len(ensemble), settings), 1 / settings))
        chosen = ensemble.memory.pop(SETTING, 0.0) if step.choose is None else self._value(step.choose, ensemble)
        choice = np.where(self._enabled(step, ensemble), chosen, np.nan)
        present = np.ones(len(ensemble), bool)
        for key in stoppable:
            present &= ~ensemble.memory[key]
        cases = [(np.isnan(choice), IDLE, False)]
        for value in (
            set(choice[~cases[0][0]].tolist()) if isinstance(chosen, np.ndarray) else [chosen] * (not cases[0][0].all())
        ):
            setting = apparatus.setting(value) if isinstance(apparatus, Meter) else 0
            cases += [
                ((choice == value) & (present == has), setting, has) for has in (True, False)[: 1 + bool(stoppable)]
            ]
        return [Case(ensemble.take(rows), setting, has) for rows, setting, has in cases if rows.any()]

    def _drawn(self, ensemble: Ensemble, key: str, chances: np.ndarray) -> Ensemble:
        self.budget.spend(chances.size, ensemble.dimension)
        ensemble = ensemble.split_by(chances)
        ensemble.remember(key, np.arange(chances.size) % chances.shape[1])
        return ensemble

    def _enabled(self, step: Step, ensemble: Ensemble) -> np.ndarray:
        enabled = np.ones(len(ensemble), bool)
        for guard in step.guards:
            enabled &= self._value(guard.going, ensemble) > 0
        for control in step.controls:
            enabled &= ~np.isnan(self._value(control, ensemble))
        holds = 1.0 if step.when is None else self._value(step.when, ensemble)
        if step.chance:
            holds = np.where(ensemble.memory.pop(LUCKY), holds, self._value(step.chance.otherwise, ensemble))
            enabled &= ~np.isnan(self._value(step.chance.probability, ensemble))
        return enabled & (holds > 0)

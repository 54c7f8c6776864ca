"""One pass over the steps, which answers a set of questions about their results."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from simulator.engines.exact.actions import CODE, IDLE, RECORD, Actions, stopped_key
from simulator.engines.exact.budget import REBUILDING, STEP, Budget, OutOfReach
from simulator.engines.exact.continuity import ContinuousUse
from simulator.engines.exact.ensemble import NEGATIVE, Ensemble
from simulator.engines.exact.memory import Memory, Operand, position, recall
from simulator.engines.exact.ordering import economical_order, order_in_time
from simulator.engines.exact.questions import Query, Question
from simulator.engines.exact.samples import remember_samples, sample_key
from simulator.errors import quote
from simulator.experiment.apparatus import Apparatus
from simulator.experiment.kinds.channel import UnreadMeter
from simulator.experiment.kinds.draw import Randomiser
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.monitors.current_meter import CurrentMeter
from simulator.experiment.kinds.monitors.jump_meter import JumpMeter
from simulator.experiment.kinds.pointer import Pointer
from simulator.experiment.kinds.source import Emitter
from simulator.experiment.kinds.unitaries import EvolvingGate, FeedbackGate, FixedGate, RandomGate, Unitary
from simulator.experiment.kinds.watch import Watcher
from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step
from simulator.language.formulas import Formula, Read, reads
from simulator.language.operations import Numbers

LUCKY, SETTING = "lucky", "setting"


class Case(NamedTuple):
    """The branches in which a device does the same: it has this setting or is IDLE, and has its particles or not.

    `apparatus` is the device for the results that these branches have given it.
    """

    ensemble: Ensemble
    setting: int
    present: bool
    apparatus: Any = None


def _sums(values: Sequence[Numbers], weights: np.ndarray) -> np.ndarray:
    """The mean of each value and of its square, under the selection that comes first, and the scale of each."""
    own = np.nan_to_num(np.array([np.broadcast_to(it, len(weights)) for it in values], float), posinf=0, neginf=0)
    rows = np.vstack([own, own[0] * own, own[0] * own**2]) * weights
    return np.array([rows.sum(axis=1), np.abs(rows).sum(axis=1)])


class Evolution:
    """A pass over the steps. It puts into `answers` each question's answer, and the probabilities of steps' codes."""

    def __init__(
        self, plan: Plan, queries: Sequence[Query], budget: Budget, answers: dict[Query, object], panels: int
    ) -> None:
        # The panels of the grid for a real-valued draw. Once one is met, `sums` show whether a finer grid changes
        # anything.
        self.panels, self.has_grid, self.sums = panels, False, dict[Query, np.ndarray]()
        self.plan = plan
        self.budget = budget
        self.answers = answers
        self.actions = Actions(plan, budget)
        questions = [query for query in queries if isinstance(query, Question)]
        self.counted = dict.fromkeys(query for query in queries if isinstance(query, Step))
        asked = reads(*(formula for question in questions for formula in question.formulas))
        goals = [*self.counted, *map(plan.step_of, asked)] or [*plan.steps[:1]]
        self.is_pure = any(question.is_pure for question in questions)
        watches = any(read.device in plan.watches for read in asked)
        last = max(step.index for step in goals)
        goals += (fed_back := [watch for watch in plan.fed_back_watches if watch.index < last])
        # Up to this step, each branch remembers its whole record, since an observer's state depends on that.
        is_listed = fed_back or any(question.lists_records for question in questions)
        self.last_listed = max(it.index for it in goals if it.apparatus.is_observer) if is_listed else -1
        is_whole = self.is_pure or bool(is_listed)
        self.order = order_in_time(plan, goals, is_whole) if watches or fed_back else economical_order(plan, goals)
        positions = {step: index for index, step in enumerate(self.order)}
        self._wanted = positions
        self.last_step = {particle: step for step in self.order for particle in step.apparatus.particles}
        self.memory = Memory(lambda read: positions[plan.step_of(read)])
        self.held = {it: self.memory.hold(it, index) for index, step in enumerate(self.order) for it in step.formulas}
        self.continuous = ContinuousUse(plan)
        for formula in self.held:
            self.continuous.admit(formula, math.inf)
        for question in questions:
            for place, formula in enumerate(question.formulas):
                self.continuous.admit(formula, question.power if place else math.inf, question.power == math.inf)
        self.due: defaultdict[int, list[tuple[Question, list[Operand]]]] = defaultdict(list)
        for question in questions:
            operands = [self.memory.hold(formula) for formula in question.formulas]
            last = max(map(position, operands))
            for operand in operands:
                self.memory.keep(operand, last)
            self.due[last].append((question, operands))

    def run(self) -> None:
        # There is no point in setting out if even the first answer lies beyond the budget.
        self.budget.check_steps(0 if self.counted else min(self.due, default=0), STEP)
        ensemble, tidy_size = Ensemble.nothing(), 1
        expiring = self.memory.expiring()
        for index, step in enumerate(self.order):
            ensemble = self._step(index, step, ensemble)
            self.memory.compute(index, ensemble)
            weights = ensemble.probabilities() if index in self.due else np.zeros(0)
            for question, operands in self.due.get(index, ()):
                answer = question.from_stand_ins if NEGATIVE in ensemble.memory else None
                values = [recall(ensemble, it) for it in operands]
                self.answers[question] = (answer or question.answer)(values, weights)
                if self.has_grid:
                    self.sums[question] = _sums(values, weights)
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
        if self.is_pure and (apparatus.is_continuous or apparatus.readings):
            raise OutOfReach(f"those of {quote(apparatus.name)} are endless")
        if step.index > self.last_listed:
            ensemble.memory.pop(RECORD, None)
        elif apparatus.is_continuous and apparatus.name in (
            *self.plan.detectors,
            *self.plan.counting_monitors,
            *self.plan.current_monitors,
        ):
            raise OutOfReach(
                f"the observer's state depends on the records of {quote(apparatus.name)}, which are endless"
            )
        cases = self._cases(step, ensemble)
        self.budget.spend_on_steps(len(cases) + 2 * (cases[0].ensemble is not ensemble), STEP)
        if samples := [it for it in step.watches if it.share and self._wanted.get(it, -1) in self.memory.reads]:
            for own, _, present, variant in cases:
                controls = self._controls(step, own) if present else None
                remember_samples(
                    self.actions, samples, variant or apparatus, own, controls, step.index <= self.last_listed
                )
            # Nothing but its samples may be left to see what it does.
            if (
                all(it.share for it in self.order[index + 1 :])
                and index not in self.memory.reads
                and step not in self.counted
            ):
                return Ensemble.union([case.ensemble for case in cases])
        return self._ACTIONS[type(apparatus)](self, index, step, cases)

    def _emit(self, index: int, step: Step[Emitter], cases: list[Case]) -> Ensemble:
        return self.actions.emit(step.apparatus, cases[0].ensemble)

    def _watch(self, index: int, step: Step[Watcher], cases: list[Case]) -> Ensemble:
        ensemble, cells = Ensemble.union([case.ensemble for case in cases]), self.memory.reads.get(index, ())
        is_listed = step.apparatus.is_observer and step.index <= self.last_listed
        for cell, _ in cells:
            read = self.actions.observe if is_listed else self.actions.watch
            ensemble.remember(
                cell, ensemble.memory.pop(sample_key(step)) if step.share else read(step.apparatus, ensemble)
            )
        return ensemble

    def _turn(self, index: int, step: Step[FixedGate], cases: list[Case]) -> Ensemble:
        return Ensemble.union([self.actions.turn(step.apparatus, it) if present else it for it, _, present, _ in cases])

    def _controls(self, step: Step, ensemble: Ensemble) -> np.ndarray:
        return np.array([np.broadcast_to(self._value(control, ensemble), len(ensemble)) for control in step.controls])

    def _feed_back(self, index: int, step: Step[Unitary], cases: list[Case]) -> Ensemble:
        gate, act = step.apparatus, self.actions.feed_back
        return Ensemble.union(
            [act(gate, it, self._controls(step, it)) if present else it for it, _, present, _ in cases]
        )

    def _scramble(self, index: int, step: Step[RandomGate], cases: list[Case]) -> Ensemble:
        return Ensemble.union(
            [self.actions.scramble(step.apparatus, it) if present else it for it, _, present, _ in cases]
        )

    def _draw(self, index: int, step: Step[Randomiser], cases: list[Case]) -> Ensemble:
        ensemble = cases[0].ensemble
        for cell, read in self.memory.reads.get(index, ()):
            values, chances = step.apparatus.grid(self.panels, sorted(self.continuous.cuts[read]))
            ensemble = self._drawn(ensemble, cell, np.tile(chances, (len(ensemble), 1)))
            ensemble.remember(cell, values[ensemble.memory[cell]])
            self.has_grid |= step.apparatus.is_real_draw
        return ensemble

    def _monitor(self, index: int, step: Step[JumpMeter | CurrentMeter], cases: list[Case]) -> Ensemble:
        wanted, parts = self.memory.reads.get(index, ()), []
        for ensemble, _, present, variant in cases:
            values = np.full((len(step.apparatus.fields), len(ensemble)), np.nan)
            if present:
                ensemble, values = self.actions.counting.monitored(
                    step, variant or step.apparatus, ensemble, [it for _, it in wanted], self.continuous
                )
            for cell, read in wanted:
                ensemble.remember(cell, values[read.field])
            parts.append(ensemble)
        return Ensemble.union(parts)

    def _point(self, index: int, step: Step[Pointer], cases: list[Case]) -> Ensemble:
        cuts = frozenset(self.continuous.cuts[Read(step.apparatus.name, step.visit, 0)])
        cases = [it._replace(apparatus=it.apparatus and self.actions.on_a_grid(it.apparatus, cuts)) for it in cases]
        grid = self.actions.on_a_grid(step.apparatus, cuts)
        return self._measure(index, step, cases, grid)

    def _measure(self, index: int, step: Step[Meter], cases: list[Case], stand_in: Meter | None = None) -> Ensemble:
        meter, is_read = stand_in or step.apparatus, step in self.counted or index in self.memory.reads
        is_listed = meter.recorded and step.index <= self.last_listed
        parts = [self.actions.measure(it.apparatus or meter, *it[:3], is_read or is_listed) for it in cases]
        ensemble = Ensemble.union(parts).pruned()
        codes = ensemble.memory.pop(CODE)
        if is_listed:
            # Codes with the same values are one record.
            seen = np.unique(np.nan_to_num(meter.table, nan=np.inf), axis=1, return_inverse=True)[1].ravel()
            records = ensemble.memory.get(RECORD, 0) * len(seen) + seen[codes]
            ensemble.remember(RECORD, np.unique(records, return_inverse=True)[1])
        if step in self.counted:
            self.answers[step] = np.bincount(codes, ensemble.probabilities(), meter.table.shape[1])
            self.sums[step] = np.array([self.answers[step], np.ones(meter.table.shape[1])])
        for cell, read in self.memory.reads.get(index, ()):
            ensemble.remember(cell, meter.table[read.field, codes])
        return ensemble

    _ACTIONS: ClassVar[dict[type[Apparatus], Callable[["Evolution", int, Step, list[Case]], Ensemble]]] = {
        Emitter: _emit,
        FixedGate: _turn,
        FeedbackGate: _feed_back,
        EvolvingGate: _feed_back,
        RandomGate: _scramble,
        Randomiser: _draw,
        CurrentMeter: _monitor,
        UnreadMeter: _measure,
        Meter: _measure,
        Pointer: _point,
        JumpMeter: _monitor,
        Watcher: _watch,
    }

    def _cases(self, step: Step, ensemble: Ensemble) -> list[Case]:
        apparatus = step.apparatus
        settings = apparatus.setting_count if step.choose is None else 1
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
            setting = apparatus.setting(value)
            cases += [
                ((choice == value) & (present == has), setting, has) for has in (True, False)[: 1 + bool(stoppable)]
            ]
        found = [
            Case(ensemble if rows.all() else ensemble.take(rows), setting, has)
            for rows, setting, has in cases
            if rows.any()
        ]
        is_rebuilt = apparatus.reaction and (apparatus.measures or apparatus.is_continuous)
        return (
            [own for it in found for own in (self._variants(step, it) if it.present else [it])] if is_rebuilt else found
        )

    def _variants(self, step: Step, case: Case) -> list[Case]:
        controls, which = np.unique(self._controls(step, case.ensemble), axis=1, return_inverse=True)
        self.budget.spend_on_steps(controls.shape[1], REBUILDING * (1 + 10 * step.apparatus.is_continuous))
        each = step.apparatus.by_case(controls, which.ravel())
        return [case._replace(ensemble=case.ensemble.take(rows), apparatus=variant) for variant, rows in each]

    def _drawn(self, ensemble: Ensemble, key: Hashable, chances: np.ndarray) -> Ensemble:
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

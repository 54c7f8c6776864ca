"""The order in which the likelihood takes the steps, and what it must remember between them."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from simulator.engines.exact.budget import OutOfReach
from simulator.engines.exact.continuity import ContinuousUse
from simulator.engines.exact.memory import Memory, Operand, position
from simulator.engines.exact.ordering import economical_order, order_in_time
from simulator.engines.likelihood.states import SMALL_DIMENSION
from simulator.errors import ScenarioError
from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step
from simulator.language.formulas import Formula, Read, Substitution, reads

PANELS = 16


class Requirement(NamedTuple):
    """A formula that must equal the column `read`, which is a bit or an output. Without a column it must hold."""

    operand: Operand
    read: Read | None


class Stage(NamedTuple):
    """A step, or a requirement that is met after the step at this position. `columns` are the data that it reads."""

    position: int
    what: Step | Requirement
    columns: tuple[Read, ...]
    # Whether it is the last at its position, after which memory and particles are let go.
    is_last: bool


class Stages:
    """The stages for data with these `columns`. `only` is a condition on the records that all rows were saved under.

    `watches` are those of the observer's state that are wanted, and `inferred` the results whose values are. The
    columns of a scenario with bits are its bits, unless they `are_results` of its devices.
    """

    def __init__(
        self, plan: Plan, columns: Collection[Read], has_clicks: bool, only: Formula | None,
        watches: Sequence[Step] = (), inferred: Sequence[Read] = (), are_results: bool = False,
    ) -> None:  # fmt: skip
        self.plan, bits = plan, Substitution(plan.bits)
        are_bits = bool(plan.bits) and not are_results
        required: dict[Read | None, Formula] = {read: plan.bits[read] for read in columns} if are_bits else {}
        required |= {} if only is None else {None: bits.of(only)}
        observed: defaultdict[Step, tuple[Read, ...]] = defaultdict(tuple)
        for read in () if are_bits else sorted(columns):
            observed[plan.step_of(read)] += (read,)
        wanted = {read: bits.of(read) for read in inferred}
        goals = [*observed, *watches, *plan.fed_back_watches]
        goals += map(plan.step_of, reads(*required.values(), *wanted.values()))
        goals += [step for name in plan.counting_monitors for step in plan.visits[name]] if has_clicks else []
        self.order, self.peak = _narrow_order(plan, goals or plan.steps[:1], bool(watches or plan.fed_back_watches))
        self.positions = positions = {step: index for index, step in enumerate(self.order)}
        self.last_step = {particle: step for step in self.order for particle in step.apparatus.particles}
        self.memory = Memory(lambda read: positions[plan.step_of(read)])
        self.held = {it: self.memory.hold(it, index) for index, step in enumerate(self.order) for it in step.formulas}
        due: defaultdict[int, list[Requirement]] = defaultdict(list)
        for column, formula in required.items():
            operand = self.memory.hold(formula)
            due[position(operand)].append(Requirement(operand, column))
        self.inferred: defaultdict[int, list[tuple[Read, Operand]]] = defaultdict(list)
        for read, formula in wanted.items():
            operand = self.memory.hold(formula)
            self.inferred[position(operand)].append((read, operand))
        self.expiring = self.memory.expiring()
        self._formulas = [*self.held, *required.values(), *wanted.values()]
        self.list: list[Stage] = []
        for index, step in enumerate(self.order):
            own = due.get(index, [])
            self.list.append(Stage(index, step, observed.get(step, ()), not own))
            self.list += [Stage(index, it, (it.read,) if it.read else (), it is own[-1]) for it in own]
        conditions = (n for n, it in enumerate(self.list) if isinstance(it.what, Requirement) and not it.columns)
        # How many stages it takes to know whether `only` holds.
        self.until_condition = next(conditions, -1) + 1
        self._uses: ContinuousUse | None = None
        self.panels = PANELS
        needed = (self.order[position] for position in self.memory.reads)
        # The real-valued draws that are summed over on a grid.
        self.summed_draws = [it for it in needed if it.apparatus.is_real_draw and it not in observed]

    @property
    def continuous_use(self) -> ContinuousUse:
        """Where conditions on pointers and counts change. It is needed only for those that the data lack."""
        if self._uses is None:
            self._uses = ContinuousUse(self.plan)
            for formula in self._formulas:
                try:
                    self._uses.admit_counts(formula)
                except OutOfReach as obstacle:
                    raise ScenarioError(f"the data lack results that cannot be summed over: {obstacle}.") from None
        return self._uses


def _narrow_order(plan: Plan, goals: Sequence[Step], is_watched: bool) -> tuple[list[Step], int]:
    """The order of time, unless another keeps fewer particles in play. Also the largest dimension that it meets."""
    in_time = order_in_time(plan, goals, is_watched)
    orders = (
        [in_time] if is_watched or _peak(plan, in_time) <= SMALL_DIMENSION else [in_time, economical_order(plan, goals)]
    )
    return min(((order, _peak(plan, order)) for order in orders), key=lambda pair: pair[1])


def _peak(plan: Plan, order: Sequence[Step]) -> int:
    last = {particle: step for step in order for particle in step.apparatus.particles}
    held, peak = dict[str, int](), 1
    for step in order:
        particles = step.apparatus.particles
        held.update({name: plan.dimensions[name] for name in particles} if step.apparatus.creates else {})
        peak = max(peak, math.prod(held.values()))
        for name in (it for it in particles if last[it] is step):
            held.pop(name, None)
    return peak

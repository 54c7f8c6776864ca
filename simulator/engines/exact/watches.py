"""Whether a mean over watches is linear in the density matrix.

The engine's branches are one of many ways to write a density matrix, and not the states that trials really have. Only
a mean that is linear in expectation values, with factors and selections that were settled before them, is the same
for all those ways. Any other needs the true pure histories.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from simulator.experiment.plan import Plan
from simulator.language.formulas import Apply, Formula, Read, parts


class WatchUse(NamedTuple):
    """How a formula uses watches: the places of its first watch, its last result, and the last that may be missing."""

    first_watch: float = math.inf
    last_result: float = -1
    last_doubt: float = -1
    is_linear: bool = True
    reads_own: bool = False
    reads_observer: bool = False

    @property
    def watches(self) -> bool:
        return self.first_watch < math.inf


class WatchAnalysis:
    """Finds how formulas use watches."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._stops = any(it.stops for it in plan.meters.values())
        self._known: dict[Apply, WatchUse] = {}

    def watches(self, formulas: Sequence[Formula]) -> bool:
        return bool(self._plan.watches) and any(self._of(formula).watches for formula in formulas)

    def states_read(self, formulas: Sequence[Formula]) -> tuple[bool, bool]:
        """Whether they read the trial's own state, and whether the observer's."""
        uses = list(map(self._of, formulas))
        return any(it.reads_own for it in uses), any(it.reads_observer for it in uses)

    def is_linear(self, selection: Formula, quantity: Formula) -> bool:
        chosen, own = self._of(selection), self._of(quantity)
        return own.is_linear and not chosen.watches and max(chosen.last_result, own.last_doubt) <= own.first_watch

    def _of(self, formula: Formula) -> WatchUse:
        if isinstance(formula, Read):
            return self._of_read(formula)
        if not isinstance(formula, Apply):
            return WatchUse()
        for part in parts([formula], self._known) if formula not in self._known else ():
            self._known[part] = _after(part.operation, [self._of(operand) for operand in part.operands])
        return self._known[formula]

    def _of_read(self, read: Read) -> WatchUse:
        step = self._plan.step_of(read)
        apparatus = step.apparatus
        if read.device in self._plan.watches:
            # An observer who may not know whether a particle is there has a value where the trial has none.
            is_linear, doubt = (
                apparatus.order is None and not (apparatus.is_observer and self._stops),
                step.index if self._stops else -1,
            )
            return WatchUse(
                step.index - bool(step.share) / 2,
                -1,
                doubt,
                is_linear,
                not apparatus.is_observer,
                apparatus.is_observer,
            )
        is_sure = not (apparatus.may_lack(read.field) or step.is_conditional or self._stops)
        return WatchUse(math.inf, step.index, -1 if is_sure else step.index)


def _after(operation: str, operands: list[WatchUse]) -> WatchUse:
    if operation == "clicked":
        return (
            operands[0]._replace(is_linear=False)
            if operands[0].reads_observer
            else WatchUse(last_result=operands[0].last_doubt)
        )
    first, doubt = min(it.first_watch for it in operands), max(it.last_doubt for it in operands)
    last = max(it.last_result for it in operands)
    watching = [it for it in operands if it.watches]
    settled = max((it.last_result for it in operands if not it.watches), default=-1) <= first
    if operation in ("*", "/"):
        is_linear = len(watching) == 1 and settled and (operation == "*" or operands[0].watches)
    else:
        is_linear = operation in ("+", "negative") or (operation == "either" and doubt <= first)
    if operation == "either":
        last, doubt = max(last, doubt), min(it.last_doubt for it in operands) if operands[-1].last_doubt < 0 else doubt
    is_linear = not watching or (is_linear and all(it.is_linear for it in watching))
    return WatchUse(
        first, last, doubt, is_linear, any(it.reads_own for it in operands), any(it.reads_observer for it in operands)
    )

"""What the exact engine can be asked."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from simulator.engines.exact.budget import OutOfReach
from simulator.engines.exact.continuity import ContinuousUse
from simulator.engines.exact.watches import WatchAnalysis
from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step
from simulator.language.formulas import Formula, Read, Substitution
from simulator.language.operations import Numbers

Answer = Callable[[list[Numbers], np.ndarray], object]


@dataclass(frozen=True, eq=False)
class Question:
    """Formulas whose values `answer` gets for each branch, together with the branches' probabilities.

    With `has_stand_ins`, only the branches' mean need be right. With `is_pure`, they must be pure histories.
    """

    formulas: tuple[Formula, ...]
    answer: Answer
    has_stand_ins: bool = False
    is_pure: bool = False
    # Up to which power the means of its quantities are wanted. Without one, their very values are.
    power: float = math.inf
    # Takes the place of `answer` where the branches turn out to have only their moments right.
    from_stand_ins: Answer | None = None
    # Whether it needs the observer's state for each record, and not just its mean.
    lists_records: bool = False


# A step asks for the probability of each of its codes.
Query = Question | Step


class Questioner:
    """Puts questions about the records in terms of the devices' results."""

    def __init__(self, plan: Plan) -> None:
        self._bits = Substitution(plan.bits)
        self._watches = WatchAnalysis(plan)
        self._continuous = ContinuousUse(plan)
        self._monitors, self._plan = plan.monitors, plan

    def about(self, shown: Sequence[Formula], answer: Answer, power: float = math.inf) -> Question:
        is_mean = power == 1
        formulas = tuple(map(self._bits.of, shown))
        watches = self._watches.watches(formulas)
        is_listed = watches and not (is_mean and self._watches.is_linear(*formulas))
        is_pure, lists_records = self._watches.states_read(formulas) if is_listed else (False, False)
        counts = is_mean and bool(self._monitors) and self._are_only_averaged(formulas[-1])
        return Question(formulas, answer, counts or (watches and not is_listed), is_pure, power, None, lists_records)

    def _are_only_averaged(self, formula: Formula) -> bool:
        try:
            return any(
                degree == 1 for key, degree in self._continuous.degrees(formula).items() if not isinstance(key, Read)
            )
        except OutOfReach:
            return True

    def is_continuous(self, shown: Formula) -> bool:
        """Whether it has so many values that to carry it would keep all branches apart."""
        return (
            self._watches.watches([self._bits.of(shown)])
            or self._plan.continuous_steps > 0
            or bool(self._plan.description.draws)
        )

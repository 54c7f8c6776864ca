"""What the exact engine can be asked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from simulator.engines.exact.traits import Traits
from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step
from simulator.language.formulas import Formula, Substitution
from simulator.language.operations import Numbers

Answer = Callable[[list[Numbers], np.ndarray], object]


@dataclass(frozen=True, eq=False)
class Question:
    """`answer` gets the values of the formulas in each branch, and the branches' probabilities.

    If it `is_mean`, the formulas are a selection and a quantity, of which only the mean is wanted. If it
    `has_stand_ins`, the branches have that mean and nothing else right. If it `is_pure`, they must be pure histories.
    """

    formulas: tuple[Formula, ...]
    answer: Answer
    is_mean: bool = False
    has_stand_ins: bool = False
    is_pure: bool = False


# A step asks for the probability of each of its codes.
Query = Question | Step


class Questioner:
    """Puts questions about the records in terms of the devices' results."""

    def __init__(self, plan: Plan) -> None:
        self._bits = Substitution(plan.bits)
        self._traits = Traits(plan)

    def about(self, shown: Sequence[Formula], answer: Answer, is_mean: bool = False) -> Question:
        formulas = tuple(map(self._bits.of, shown))
        watches = self._traits.watches(formulas)
        is_pure = watches and not (is_mean and self._traits.is_linear(*formulas))
        return Question(formulas, answer, is_mean, watches and not is_pure, is_pure)

    def is_continuous(self, shown: Formula) -> bool:
        """Whether it has so many values that to carry it would keep all branches apart."""
        return self._traits.watches([self._bits.of(shown)])

"""What the exact engine can be asked."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simulator.experiment.steps import Step
from simulator.language.formulas import Formula
from simulator.language.operations import Numbers


@dataclass(frozen=True, eq=False)
class Question:
    """`answer` gets the values of the formulas in each branch, and the branches' probabilities."""

    formulas: tuple[Formula, ...]
    answer: Callable[[list[Numbers], np.ndarray], object]


# A step asks for the probability of each of its codes.
Query = Question | Step

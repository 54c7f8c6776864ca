"""What an engine that runs trials is asked, and what it says for itself."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step
from simulator.results.records import Blank, Records

# Sees a measuring step, the numbers of some trials, and ξ in each, NaN where the step did not act.
XiObserver = Callable[[Step, np.ndarray, np.ndarray], None]


class TrialRange(NamedTuple):
    """The trials that an engine is asked for: `length` from `first`, in chunks. Dead time starts at `since`."""

    plan: Plan
    seed: int
    since: int
    first: int
    length: int
    chunk: int


class Engine(Protocol):
    """What runs trials. Its estimates of seconds only decide which way is quicker, never what the records are."""

    name: str
    # A chunk should take about so long, but have at least so many trials.
    chunk_seconds: float
    fewest_in_a_chunk: int

    def obstacle(self, plan: Plan, seed: int) -> str | None:
        """Why it cannot run this plan, if it cannot."""

    def seconds(self, plan: Plan, trials: int) -> float: ...

    def is_worth_starting(self, plan: Plan, seconds_saved: float) -> bool:
        """Whether getting ready takes less than this."""

    def suits_threads(self, plan: Plan) -> bool:
        """Whether it spends its time outside the interpreter, and about as much as it estimates."""

    def prepare(self) -> None:
        """Gets ready, so that processes that are forked later need not."""

    def run(self, asked: TrialRange, blank: Blank, see_xi: XiObserver | None = None) -> Iterator[Records]:
        """The results of each chunk in turn, in records that `blank` gives."""

"""What a user asks of a run, checked. Numbers may come as text, and are read as they would be in a file."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from simulator.errors import ScenarioError, at, located
from simulator.experiment.plan import Plan
from simulator.language.constant.scope import Scope
from simulator.runs.model import check_repeatable

WAIT_SECONDS = 60.0

# Is told the trials done, and the trials in all.
Progress = Callable[[int, int], None]


class Trials(NamedTuple):
    """The trials of a run, and its seed."""

    seed: int
    first: int
    total: int


@dataclass(frozen=True)
class Request:
    """The arguments of a run. None leaves a choice to the scenario, or to what is quickest."""

    trials: object = None
    seed: object = None
    first: object = None
    engine: object = None
    workers: object = None
    scheduler: object = None
    wait: object = None
    progress: Progress | None = None

    def trials_of(self, plan: Plan) -> Trials:
        check_repeatable(plan)
        count, first = whole_argument("trials", self.trials, plan.trials, 1), whole_argument("first", self.first, 0, 0)
        is_the_files_own = self.trials is None and not first
        with located(plan.description.locator if is_the_files_own else None), at(*["trials"] * is_the_files_own):
            plan.check_trials(first, count)
        return Trials(whole_argument("seed", self.seed, plan.seed, 0, 2**64), first, count)

    @property
    def worker_count(self) -> int | None:
        return whole_argument("workers", self.workers, 0, 1, 2**12) or None

    @property
    def patience(self) -> float:
        """In seconds, which a plain number means too."""
        with at("wait"):
            value = Scope().value(WAIT_SECONDS if self.wait is None else self.wait)
            if value.time not in (0, 1) or value.real() < 0:
                raise ScenarioError(f"expected seconds, such as 3600, found {value.describe()}.")
            return float(value.real())


def whole_argument(name: str, given: object, default: int, least: int, below: int = 2**63) -> int:
    with at(name):
        return default if given is None else Scope().whole(given, least, below)

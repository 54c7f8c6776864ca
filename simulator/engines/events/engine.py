"""The events engine, as runs see it."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from simulator.engines.clicks import dark_draws
from simulator.engines.events.laboratory import Laboratory, Observer
from simulator.engines.events.trial import Event
from simulator.engines.protocol import TrialRange, XiObserver
from simulator.experiment.plan import Plan
from simulator.results.records import Blank, Records, split

# In seconds.
STEP, AMPLITUDE, DARK_DRAW, JUMP, SLICE = 35e-6, 10e-9, 20e-6, 200e-6, 60e-6


class Events:
    """The engine that runs any plan, one event at a time. `observer` sees them in order of time."""

    name = "events"
    chunk_seconds = 0.5
    fewest_in_a_chunk = 1

    def __init__(self, observer: Observer | None = None) -> None:
        self.observer = observer

    def obstacle(self, plan: Plan, seed: int) -> str | None:
        return None

    def seconds(self, plan: Plan, trials: int) -> float:
        return trials * (
            plan.workload * (STEP + AMPLITUDE * plan.largest_system)
            + DARK_DRAW * dark_draws(plan)
            + JUMP * (plan.usual_jumps + plan.continuous_steps + plan.workload * bool(plan.observer_watches))
            + SLICE * plan.slices
            + AMPLITUDE * plan.monitor_work
        )

    def is_worth_starting(self, plan: Plan, seconds_saved: float) -> bool:
        return True

    def suits_threads(self, plan: Plan) -> bool:
        return False

    def prepare(self) -> None:
        """SimPy starts at once."""

    def run(self, asked: TrialRange, blank: Blank, see_xi: XiObserver | None = None) -> Iterator[Records]:
        plan, observer = asked.plan, partial(_show_xi, see_xi) if see_xi else self.observer
        # One environment holds all overlapping trials at once, so chunks share it only where they must.
        is_linked = observer is not None or plan.dependence.dead
        for first, count in split(asked.first, asked.length, asked.length if is_linked else asked.chunk):
            since = asked.since if plan.dependence.dead else first
            laboratory = Laboratory(plan, asked.seed, since, range(first, first + count), observer)
            for part in split(first, count, asked.chunk):
                yield laboratory.collect(blank(*part))


def _show_xi(see_xi: XiObserver, event: Event) -> None:
    if event.step and event.trial is not None and event.xi is not None:
        see_xi(event.step, np.array([event.trial]), np.array([event.xi]))

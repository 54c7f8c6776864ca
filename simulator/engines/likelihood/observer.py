"""The observer's state in simulated trials: the filter of real data, fed with results as an engine makes them."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simulator.engines.likelihood.filter import FINE_ENOUGH, Filter, change_with_finer_draws
from simulator.engines.likelihood.sample import Sample, StepClicks, rank_table
from simulator.engines.likelihood.stages import Stages
from simulator.engines.likelihood.states import LARGEST_DENSITY, TooLarge
from simulator.errors import ScenarioError, at, quote, warn
from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step
from simulator.language.formulas import Read


class Record(NamedTuple):
    """What some trials have recorded so far: each result as an engine stores it, and each step's clicks."""

    stored: Callable[[Read], np.ndarray]
    clicks: Callable[[Step], StepClicks]


class _Recorded:
    """What an observer of a plan gets to see, and in which stages."""

    def __init__(self, plan: Plan) -> None:
        last = max((plan.visits[name][-1].index for name in plan.observer_watches if plan.visits[name]), default=-1)
        steps = [
            it for it in plan.steps[: last + 1] if it.apparatus.name in plan.registers and not it.apparatus.is_draw
        ]
        # A monitor's clicks say all but whether it acted.
        reads = (
            plan.registers[it.apparatus.name].reads(it.visit)[: 1 if it.apparatus.name in plan.monitors else None]
            for it in steps
        )
        watches = [step for name in plan.observer_watches for step in plan.visits[name]]
        self.stages = Stages(plan, [read for own in reads for read in own], True, None, watches, are_results=True)
        self.ranks = {name: rank_table(plan.coded(name)) for name, it in plan.detectors.items() if not it.is_continuous}
        self.places = {stage.what: number for number, stage in enumerate(self.stages.list)}
        self._unchecked = max(watches, key=self.places.__getitem__, default=None) if self.stages.summed_draws else None

    def check_draws(self, watch: Step, record: Record, count: int) -> None:
        """At the last watch, where the record says most about them."""
        if watch is self._unchecked:
            change = change_with_finer_draws(self.stages, self.news(0, watch, record, count), self.places[watch] + 1)
            self._unchecked = watch if change > FINE_ENOUGH else None
            with at(*watch.apparatus.key):
                if change > FINE_ENOUGH:
                    warn(
                        f"the observer does not know the draw {quote(self.stages.summed_draws[0].label)}, "
                        "and a grid of "
                        "its values is too coarse for these records, so this watch is inexact. Give it with `pick`."
                    )

    def news(self, start: int, watch: Step, record: Record, count: int) -> Sample:
        """What was recorded in the stages from `start` up to a watch."""
        columns, clicks, rows = {}, {}, np.arange(count)
        for stage in self.stages.list[start : self.places[watch]]:
            for read in stage.columns:
                stored = record.stored(read)
                columns[read] = (
                    self.ranks[read.device][read.field].take(stored) if read.device in self.ranks else stored
                )
            if isinstance(step := stage.what, Step) and step.apparatus.name in self.stages.plan.counting_monitors:
                clicks[step.apparatus.name, step.visit] = record.clicks(step)
        return Sample(np.ones(count, int), columns, clicks, rows, "", rows, None)


_recorded = lru_cache(maxsize=2)(_Recorded)


def _too_large(watch: Step) -> ScenarioError:
    problem = f"the observer's state is mixed, and needs too much memory. It may have up to {LARGEST_DENSITY:,} levels."
    return ScenarioError(problem, watch.apparatus.key)


class BlockObserver:
    """The observer of many trials side by side. It takes them in parts, if their states do not fit at once."""

    def __init__(self, plan: Plan, record: Record, count: int) -> None:
        self._recorded, self._record, self._count = _recorded(plan), record, count
        self._parts: list[tuple[int, int, Filter | None]] = [(0, count, None)]

    def values(self, watch: Step) -> np.ndarray:
        """As [number, trial]."""
        recorded, waiting, found, news = self._recorded, self._parts[::-1], [], dict[int, Sample]()
        self._parts = []
        recorded.check_draws(watch, self._record, self._count)
        while waiting:
            start, stop, follower = waiting.pop()
            if (done := follower.done if follower else 0) not in news:
                news[done] = recorded.news(done, watch, self._record, self._count)
            own = news[done].between(start, stop)
            follower = follower.fork(own) if follower else Filter(recorded.stages, own, {})
            try:
                found.append(follower.advance(recorded.places[watch] + 1).watched)
                self._parts.append((start, stop, follower))
            except TooLarge:
                if stop - start == 1:
                    raise _too_large(watch) from None
                waiting += [((start + stop) // 2, stop, None), (start, (start + stop) // 2, None)]
        return np.hstack(found)


class History:
    """A record so far, with its filter. Trials that are run one by one share the histories that they have in common."""

    MOST_SHARED = 4000

    def __init__(self, plan: Plan, follower: Filter | None = None, room: list[int] | None = None) -> None:
        self._plan, self._follower = plan, follower
        self._following: dict[tuple, History] = {}
        # How many more histories the whole tree may keep.
        self._room = room or [self.MOST_SHARED // max(1, plan.largest_system // 16) ** 2]

    def at(self, watch: Step, record: Record) -> tuple["History", list[float]]:
        """The history of one trial at its next watch, and that watch's numbers."""
        recorded, follower = _recorded(self._plan), self._follower
        recorded.check_draws(watch, record, 1)
        news = recorded.news(follower.done if follower else 0, watch, record, 1)
        key = tuple(it.tobytes() for own in (news.columns.values(), *(news.clicks or {}).values()) for it in own)
        if not (following := self._following.get(key)):
            follower = follower.fork(news) if follower else Filter(recorded.stages, news, {})
            try:
                following = History(self._plan, follower.advance(recorded.places[watch] + 1), self._room)
            except TooLarge:
                raise _too_large(watch) from None
            if self._room[0] > 0:
                self._following[key] = following
                self._room[0] -= 1
        assert following._follower
        return following, following._follower.watched[:, 0].tolist()

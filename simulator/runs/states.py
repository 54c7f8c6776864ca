"""The states of a run's trials, found by replaying them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from numbers import Integral

import numpy as np

from simulator.errors import ScenarioError, located, quote, unwarned
from simulator.experiment.kinds.watch import OBSERVER, TRIAL, StateWatch, watched
from simulator.experiment.plan import Plan
from simulator.experiment.planning import make_plan_again
from simulator.runs.checks.memory import installed_memory
from simulator.runs.choice import choose_engine, chunk_size
from simulator.runs.jobs import Job
from simulator.runs.model import check_repeatable
from simulator.runs.run import Run


def states(
    run: Run, after: str, particles: Sequence[str] | None, trials: object = None, state: str = TRIAL
) -> np.ndarray:
    """As [trial, visit, row, column]."""
    return StateReplay(run.plan, after, particles, state).states(
        run.seed, picked(range(run.first, run.first + run.trials), trials)
    )


def picked(every: range, trials: object) -> Sequence[int]:
    if trials is None or isinstance(trials, slice):
        return every[trials or slice(None)]
    if isinstance(trials, Integral) and 0 <= int(trials) <= len(every):
        return every[: int(trials)]
    if isinstance(trials, range) and (not trials or (trials[0] in every and trials[-1] in every)):
        return trials
    numbers = list(trials) if isinstance(trials, Iterable) else [None]
    if not all(isinstance(number, Integral) and int(number) in every for number in numbers):
        raise ScenarioError(
            f"expected how many trials, or a list of their numbers from {every[0]:,} to {every[-1]:,}, "
            f"found {quote(trials)}.",
            ("trials",),
        )
    return [int(number) for number in numbers if number is not None]


class StateReplay:
    """The same experiment with one watch, which gives whole matrices."""

    def __init__(self, plan: Plan, after: str, particles: Sequence[str] | None, state: str = TRIAL) -> None:
        check_repeatable(plan)
        self.name = "state" + "_" * max(map(len, plan.apparatus))
        self._watch = StateWatch(self.name, after=after, particles=particles, state=state)
        seats = {name: it.particles for name, it in plan.apparatus.items() if name not in plan.watches}
        after, own = watched(self._watch, seats, plan.dimensions)
        self.visits, self.dimension = len(plan.visits[after]), math.prod(plan.dimensions[name] for name in own)
        self._original = plan

    @cached_property
    def plan(self) -> Plan:
        given, kept = self._original.description, self._original.observer_watches
        devices = (*(it for it in given.devices if it.lies_on_path or it.name in kept), self._watch)
        return make_plan_again(replace(given, devices=devices, statistics={}, distributions={}))

    def states(self, seed: int, trials: Sequence[int]) -> np.ndarray:
        self.check_room(len(trials))
        plan, done = self.plan, 0
        found = np.empty((len(trials), self.visits, self.dimension, self.dimension), complex)
        with unwarned(), located(plan.description.locator):
            for first, count in _stretches(trials):
                engine = choose_engine(plan, seed, count, None)
                for piece in Job(plan, seed, engine, chunk_size(plan, engine), keeps_records=True).pieces(first, count):
                    assert piece.records
                    found[done : done + piece.trials].view(float).reshape(piece.trials, -1)[:] = piece.records.codes[
                        self.name
                    ].T
                    done += piece.trials
        return found

    def check_room(self, trials: int) -> None:
        each, room = 16 * self.visits * self.dimension**2, installed_memory() / 2
        # One trial is held several times over while it is made.
        if (trials + 4) * each > room:
            fitting = int(room // each) - 4
            advice = f"{fitting:,} trials would fit: pick them with trials=…, or name" if fitting > 0 else "Name"
            raise ScenarioError(
                f"{trials:,} trials × {self.visits:,} visits × {self.dimension:,}² entries need "
                f"{trials * each / 1e9:,.1f} GB of memory, and there is room for {room / 1e9:.1f} GB. "
                f"{advice} fewer particles."
            )


def _stretches(trials: Sequence[int]) -> Iterator[tuple[int, int]]:
    """Consecutive numbers, as a first and a count."""
    numbers = np.asarray(trials, np.int64)
    for stretch in np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1):
        if len(stretch):
            yield int(stretch[0]), len(stretch)


def own_and_observed(plan: Plan, watch: str, seed: int, trial: int) -> np.ndarray:
    """A watch at each visit of one trial, as [the trial's own state or the observer's, visit]."""
    found = np.full((2, len(steps := plan.visits[watch])), np.nan)
    for row, replay in zip(found, _replays(plan, watch), strict=True):
        for step, matrix in zip(steps, replay.states(seed, [trial])[0], strict=True):
            row[step.visit] = step.apparatus.of_densities(matrix[None])[0, 0] if np.isfinite(matrix).all() else np.nan
    return found


@lru_cache(maxsize=4)
def _replays(plan: Plan, watch: str) -> list[StateReplay]:
    return [StateReplay(plan, plan.watches[watch], plan.apparatus[watch].particles, it) for it in (TRIAL, OBSERVER)]

"""The states of a run's trials, found by replaying them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np

from simulator.errors import ScenarioError, located, quote, unwarned
from simulator.experiment.kinds.watch import StateWatch, watched
from simulator.experiment.plan import Plan
from simulator.experiment.planning import make_plan_again
from simulator.runs.checks.memory import installed_memory
from simulator.runs.choice import choose_engine, chunk_size
from simulator.runs.jobs import Job
from simulator.runs.model import check_repeatable
from simulator.runs.run import Run


def states(run: Run, after: str, particles: Sequence[str] | None, trials: object = None) -> np.ndarray:
    """As [trial, visit, row, column]."""
    return StateReplay(run.plan, after, particles).states(run.seed, _picked(run, trials))


def _picked(run: Run, trials: object) -> Sequence[int]:
    every = range(run.first, run.first + run.trials)
    if trials is None or isinstance(trials, slice):
        return every[trials or slice(None)]
    if isinstance(trials, Integral) and 0 <= int(trials) <= run.trials:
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

    def __init__(self, plan: Plan, after: str, particles: Sequence[str] | None) -> None:
        check_repeatable(plan)
        self._name = "state" + "_" * max(map(len, plan.apparatus))
        self._watch = StateWatch(self._name, after=after, particles=particles)
        seats = {name: it.particles for name, it in plan.apparatus.items() if name not in plan.watches}
        after, own = watched(self._watch, seats, plan.dimensions)
        self._visits, self._dimension = len(plan.visits[after]), math.prod(plan.dimensions[name] for name in own)
        self._original = plan
        self._plan: Plan | None = None

    def states(self, seed: int, trials: Sequence[int]) -> np.ndarray:
        self._check_room(len(trials))
        if self._plan is None:
            given = self._original.description
            devices = (*(it for it in given.devices if it.lies_on_path), self._watch)
            self._plan = make_plan_again(replace(given, devices=devices, statistics={}, distributions={}, bits={}))
        plan, done = self._plan, 0
        found = np.empty((len(trials), self._visits, self._dimension, self._dimension), complex)
        with unwarned(), located(plan.description.locator):
            for first, count in _stretches(trials):
                engine = choose_engine(plan, seed, count, None)
                for piece in Job(plan, seed, engine, chunk_size(plan, engine), keeps_records=True).pieces(first, count):
                    assert piece.records
                    found[done : done + piece.trials].view(float).reshape(piece.trials, -1)[:] = piece.records.codes[
                        self._name
                    ].T
                    done += piece.trials
        return found

    def _check_room(self, trials: int) -> None:
        each, room = 16 * self._visits * self._dimension**2, installed_memory() / 2
        # One trial is held several times over while it is made.
        if (trials + 4) * each > room:
            fitting = int(room // each) - 4
            advice = f"{fitting:,} trials would fit: pick them with trials=…, or name" if fitting > 0 else "Name"
            raise ScenarioError(
                f"{trials:,} trials × {self._visits:,} visits × {self._dimension:,}² entries need "
                f"{trials * each / 1e9:,.1f} GB of memory, and there is room for {room / 1e9:.1f} GB. "
                f"{advice} fewer particles."
            )


def _stretches(trials: Sequence[int]) -> Iterator[tuple[int, int]]:
    """Consecutive numbers, as a first and a count."""
    numbers = np.asarray(trials, np.int64)
    for stretch in np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1):
        if len(stretch):
            yield int(stretch[0]), len(stretch)

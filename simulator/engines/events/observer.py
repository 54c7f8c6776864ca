"""Watches of the observer's state, for trials that run one by one."""

from functools import lru_cache

import numpy as np

from simulator.engines.events.trial import Trial
from simulator.engines.likelihood.observer import History, Record
from simulator.engines.likelihood.sample import StepClicks
from simulator.experiment.steps import Step
from simulator.language.formulas import Read

_empty_history = lru_cache(maxsize=1)(History)


def observed(trial: Trial, watch: Step) -> list[float]:
    plan = trial.plan

    def stored(read: Read) -> np.ndarray:
        register = plan.registers[read.device]
        missing = np.nan if register.layout[1].kind == "f" else 0
        return np.array([trial.codes.get((read.device, register.row(read)), missing)], register.layout[1])

    def clicks(step: Step) -> StepClicks:
        start = trial.number * plan.period + step.start
        rows = [(0, it.tick - start, it.counted_as) for it in trial.clicks.get(step, ())]
        return StepClicks(*np.array(rows, np.int64).reshape(-1, 3).T.copy())

    trial.history, values = (trial.history or _empty_history(plan)).at(watch, Record(stored, clicks))
    return values

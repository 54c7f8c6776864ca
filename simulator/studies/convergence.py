"""How a run's statistics came to their values. A run that kept no records has its first trials replayed."""

from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from simulator.errors import unwarned
from simulator.results.delta import Measured, Measurement
from simulator.results.records import Records
from simulator.runs import choice
from simulator.runs.jobs import tallier_of
from simulator.runs.run import Result

REPLAY_SECONDS, MOST_REPLAYED_RESULTS = 2.0, 2**25
CHECKPOINTS = 80

Running = tuple[list[int], list[dict[str, Measured]]]
_replays: WeakKeyDictionary[Result, Records] = WeakKeyDictionary()
_estimates: WeakKeyDictionary[Result, Running] = WeakKeyDictionary()


def early_records(result: Result) -> Records:
    if result._kept:
        return result._kept
    if result not in _replays:
        plan = result._plan
        if result._path:
            _replays[result] = next(result._stored_chunks())
        else:
            count = min(result.trials, max(1, MOST_REPLAYED_RESULTS // (1 + len(plan.columns))))
            while count > 1 and choice.seconds(plan, result.engine, count) > REPLAY_SECONDS:
                count //= 2
            with unwarned():
                _replays[result] = result.rerun(trials=count, engine=result.engine, workers=1)._records()
    return _replays[result]


def by_name(measurement: Measurement) -> dict[str, Measured]:
    return {statistic.name: measured for statistic, measured in measurement.values.items()}


def running_estimates(result: Result) -> Running:
    """Numbers of trials, evenly spaced in their logarithm, and the statistics at each. The last is the whole run."""
    if result not in _estimates:
        plan, records = result._plan, early_records(result)
        checkpoints = max(2, min(CHECKPOINTS, 10**6 // len(plan.steps) // 4))
        spaced = np.geomspace(min(10, records.count), records.count, checkpoints).astype(int).tolist()
        counts = sorted({count for count in spaced if count < result.trials})
        tallier = tallier_of(plan)
        tally, estimates = tallier.empty(), []
        for done, count in pairwise([0, *counts]):
            tally = tallier.add(tally, tallier.of(records.window(records.first + done, count - done)))
            estimates.append(by_name(Measurement(plan.statistics, tally, tallier.block)))
        _estimates[result] = [*counts, result.trials], [*estimates, by_name(result._measurement)]
    return _estimates[result]

"""How a run's statistics came to their values. A run that kept no records has its first trials replayed."""

from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from simulator.errors import unwarned
from simulator.language.statistics import Statistics
from simulator.results.clicks import Clicks
from simulator.results.delta import Measurement
from simulator.results.records import Records
from simulator.results.tally import Tallier
from simulator.results.timing import Trains
from simulator.runs.choice import ENGINES
from simulator.runs.clicks import clicks_of
from simulator.runs.requests import Request
from simulator.runs.run import Run
from simulator.runs.running import execute

REPLAY_SECONDS, MOST_REPLAYED_RESULTS = 2.0, 2**25
CHECKPOINTS, MOST_SHOWN_CLICKS = 80, 2**21

_replays: WeakKeyDictionary[Run, Records] = WeakKeyDictionary()
_clicks: WeakKeyDictionary[Run, tuple[int, Clicks]] = WeakKeyDictionary()
_checkpoints: WeakKeyDictionary[Run, list[Measurement]] = WeakKeyDictionary()


def early_records(run: Run) -> Records:
    if run not in _replays:
        _replays[run] = next(run.chunks()) if run.kept or run.storage else _replay(run)
    return _replays[run]


def early_trains(run: Run, device: str | None, jump: str | None = None) -> Trains:
    if run not in _clicks:
        count = min(run.trials, max(2, int(MOST_SHOWN_CLICKS // (1 + run.plan.usual_jumps))))
        count = count if run.clicks is not None else min(count, _affordable(run))
        _clicks[run] = count, clicks_of(run, count)
    return Trains.of(run.plan, _clicks[run][1], run.first, _clicks[run][0], device, jump)


def _affordable(run: Run) -> int:
    count = min(run.trials, max(1, MOST_REPLAYED_RESULTS // (1 + len(run.plan.columns))))
    while count > 1 and ENGINES[run.engine].seconds(run.plan, count) > REPLAY_SECONDS:
        count //= 2
    return count


def _replay(run: Run) -> Records:
    with unwarned():
        return execute(run.model, Request(_affordable(run), run.seed, run.first, run.engine, workers=1)).records


def checkpoints(run: Run) -> list[Measurement]:
    """The statistics at numbers of trials that are evenly spaced in their logarithm. The last is the whole run."""
    if run not in _checkpoints:
        plan, records = run.plan, early_records(run)
        # Of a series, only the last entry is followed.
        followed = Statistics.of({name: entries[-1:] for name, entries in plan.statistics.named.items()}, {})
        tallier = Tallier(plan, followed)
        number = max(2, min(CHECKPOINTS, 10**6 // len(plan.steps) // 4))
        spaced = np.geomspace(min(10, records.count), records.count, number).astype(int).tolist()
        tally, found = tallier.empty(), []
        for done, count in pairwise([0, *sorted({count for count in spaced if count < run.trials})]):
            tally = tallier.add(tally, tallier.of(records.window(records.first + done, count - done)))
            found.append(Measurement(followed, tally, tallier.block))
        _checkpoints[run] = [*found, run.measurement]
    return _checkpoints[run]

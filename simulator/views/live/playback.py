"""The run behind one browser tab. Its memory is bounded however long it plays."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from simulator.errors import ScenarioError, located, unwarned
from simulator.experiment.readings import coarse_sine
from simulator.results.clicks import Clicks
from simulator.results.delta import Measurement
from simulator.results.records import Records
from simulator.results.tally import Tallier
from simulator.runs.choice import COMPILED, EVENTS, chunk_size
from simulator.runs.jobs import Job
from simulator.runs.model import Model
from simulator.runs.requests import Request
from simulator.runs.run import Run
from simulator.runs.workers.spreading import look_back
from simulator.studies.explain import Explanation, explain_trial

MOST_CHECKPOINTS, LATEST, MOST_CLICKS = 240, 6, 100_000
MOST_EARLY_TRIALS, MOST_EARLY_RESULTS = 10_000, 2**21
# One call returns within about this many seconds, since all tabs share the server's thread.
SLICE = 0.06
LONGEST_WAIT = 3.0


@cache
def _warming_up() -> threading.Thread:
    """Loads the kernels in the background, so that the page never waits for the compiler."""
    thread = threading.Thread(target=COMPILED.prepare, daemon=True)
    thread.start()
    return thread


class Playback:
    """A run that advances as the page plays.

    Starts with its first trial done. `checkpoints` are the statistics over the whole run so far.
    """

    def __init__(self, model: Model, seed: object, first: object, see: Callable[[Records], None] | None = None) -> None:
        self.seed, self.first, _ = Request(1, seed, first).trials_of(model.plan)
        self.model = model
        self.plan = model.plan
        self.tallier = Tallier(self.plan)
        self.tally = self.tallier.empty()
        self.engine = EVENTS
        self.checkpoints: list[Measurement] = []
        # Sees the records of each new chunk of trials.
        self._see = see
        self.trajectories = {name: deque[np.ndarray](maxlen=LATEST) for name in self.plan.watches}
        # The clicks of the first so many trials.
        self.clicks, self.clicked = Clicks.joined([]), 0
        # The records of the first so many trials, for the pictures of real results.
        room = max(1, min(MOST_EARLY_TRIALS, MOST_EARLY_RESULTS // (1 + len(self.plan.columns))))
        self._early = Records.blank(self.plan.outputs, self.first, room)
        self._batch, self._quickest = 16, LONGEST_WAIT / 8
        self.advance(1)

    @property
    def trial(self) -> int:
        """The number of the latest trial."""
        return self.first + self.tally.trials - 1

    @property
    def early_records(self) -> Records:
        return self._early.window(self.first, min(self.tally.trials, self._early.count))

    def advance(self, wanted: float) -> None:
        """Runs the trials wanted, or as many as fit in a slice of time."""
        count = int(min(wanted, self._batch))
        self.plan.check_trials(self.trial + 1, count)
        if coarse := coarse_sine(self.plan, self.seed, self.trial + 1 + count):
            raise ScenarioError(f"{coarse}. Use a smaller seed or an earlier trial.")
        if look_back(job := Job(self.plan, self.seed, EVENTS, 1, keeps_records=True), self.trial + 1)[1] > LONGEST_WAIT:
            raise ScenarioError("dead time links this trial to too many earlier ones for a live page. Use `simulate`.")
        is_hurried = EVENTS.seconds(self.plan, int(min(wanted, 2**40))) > SLICE
        compiles = is_hurried and count > 1 and not COMPILED.obstacle(self.plan, self.seed)
        engine = COMPILED if compiles and not _warming_up().is_alive() else EVENTS
        if engine != self.engine:
            self.engine, self._batch, count = engine, 16, min(count, 16)

        start = time.perf_counter()
        job = replace(job, engine=engine, chunk=chunk_size(self.plan, engine), keeps_clicks=bool(self.plan.monitors))
        with located(self.model.plan.description.locator):
            for piece in job.pieces(self.trial + 1, count):
                assert piece.records
                if (room := min(piece.trials, self._early.count - self.tally.trials)) > 0:
                    self._early.fill(piece.records.window(piece.records.first, room))
                self.tally = self.tallier.add(self.tally, self.tallier.of(piece.records))
                for name, latest in self.trajectories.items():
                    latest.extend(piece.records.codes[name][:, -LATEST:].T.copy())
                if piece.clicks and len(self.clicks.trial) < MOST_CLICKS:
                    self.clicks, self.clicked = Clicks.joined([self.clicks, piece.clicks]), self.clicked + piece.trials
                if self._see:
                    self._see(piece.records)
        if count == self._batch:
            # A long series takes its time however few the trials are, so the slice must be longer than that.
            self._quickest = min(self._quickest, spent := time.perf_counter() - start)
            self._batch = max(2, int(count * min(4, max(SLICE, 2 * self._quickest) / spent)))
        self._checkpoint()

    def _checkpoint(self) -> None:
        points = self.checkpoints
        # The newest point stays only if it is a step onward on a logarithmic axis.
        if len(points) > 1 and points[-1].trials < 1.03 * points[-2].trials:
            points.pop()
        if len(points) >= MOST_CHECKPOINTS:
            del points[1::2]
        points.append(Measurement(self.plan.statistics, self.tally, self.tallier.block))

    def run(self) -> Run:
        return Run(self.model, self.seed, self.first, self.tally.trials, self.engine.name, summed=self.tally)

    def explanation(self) -> Explanation:
        with unwarned():
            return explain_trial(self.model, self.trial, self.seed)

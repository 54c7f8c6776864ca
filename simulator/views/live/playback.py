"""The run behind one browser tab. Its memory is bounded however long it plays."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from simulator.errors import ScenarioError, located, unwarned
from simulator.experiment.readings import coarse_sine
from simulator.results.delta import Measured, Measurement
from simulator.results.records import Records
from simulator.runs import choice
from simulator.runs.jobs import Job, chunk_size, tallier_of
from simulator.runs.run import Result
from simulator.runs.running import trial_range
from simulator.runs.spreading import look_back
from simulator.scenario.scenario import Scenario
from simulator.studies.convergence import by_name
from simulator.studies.explain import Explanation, explain

MOST_CHECKPOINTS = 240
# One call returns within about this many seconds, since all tabs share the server's thread.
SLICE = 0.06
LONGEST_WAIT = 3.0


@cache
def _warming_up() -> threading.Thread:
    """Loads the kernels in the background, so that the page never waits for the compiler."""
    thread = threading.Thread(target=choice.load_kernels, daemon=True)
    thread.start()
    return thread


class Playback:
    """Starts with its first trial done. `checkpoints` are (trials, statistics) over the whole run so far."""

    def __init__(
        self, scenario: Scenario, seed: object, first: object, see: Callable[[Records], None] | None = None
    ) -> None:
        _, self.seed, self.first = trial_range(scenario, 1, seed, first)
        self.scenario = scenario
        self.plan = scenario._plan
        self.tallier = tallier_of(self.plan)
        self.tally = self.tallier.empty()
        self.engine = "events"
        self.checkpoints: list[tuple[int, dict[str, Measured]]] = []
        # Sees the records of each new chunk of trials.
        self._see = see
        self._batch = 16
        self.advance(1)

    @property
    def trial(self) -> int:
        """The number of the latest trial."""
        return self.first + self.tally.trials - 1

    def advance(self, wanted: float) -> None:
        """Runs the trials wanted, or as many as fit in a slice of time."""
        count = int(min(wanted, self._batch))
        self.plan.check_trials(self.trial + 1, count)
        if coarse := coarse_sine(self.plan, self.seed, self.trial + 1 + count):
            raise ScenarioError(f"{coarse}. Use a smaller seed or an earlier trial.")
        if (
            look_back(job := Job(self.plan, self.seed, "events", 1, keeps_records=True), self.trial + 1)[1]
            > LONGEST_WAIT
        ):
            raise ScenarioError("dead time links this trial to too many earlier ones for a live page. Use `simulate`.")
        is_hurried = choice.seconds(self.plan, "events", int(min(wanted, 2**40))) > SLICE
        compiles = is_hurried and count > 1 and not choice.obstacle_to_compiling(self.plan, self.seed)
        engine = "compiled" if compiles and not _warming_up().is_alive() else "events"
        if engine != self.engine:
            self.engine, self._batch, count = engine, 16, min(count, 16)

        start = time.perf_counter()
        job = replace(job, engine=engine, chunk=chunk_size(self.plan, engine))
        with located(self.scenario._locator):
            for piece in job.pieces(self.trial + 1, count):
                assert piece.records
                self.tally = self.tallier.add(self.tally, self.tallier.of(piece.records))
                if self._see:
                    self._see(piece.records)
        if count == self._batch:
            self._batch = max(2, int(count * min(4, SLICE / (time.perf_counter() - start))))
        self._checkpoint()

    def _checkpoint(self) -> None:
        points = self.checkpoints
        # The newest point stays only if it is a step onward on a logarithmic axis.
        if len(points) > 1 and points[-1][0] < 1.03 * points[-2][0]:
            points.pop()
        if len(points) >= MOST_CHECKPOINTS:
            del points[1::2]
        points.append((self.tally.trials, by_name(Measurement(self.plan.statistics, self.tally, self.tallier.block))))

    def result(self) -> Result:
        return Result(self.scenario, self.seed, self.first, self.tally.trials, self.engine, tally=self.tally)

    def explanation(self) -> Explanation:
        with unwarned():
            return explain(self.scenario, self.trial, seed=self.seed)

"""One run: its arguments checked, its work spread, and its output written."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from simulator.errors import PathLike, ScenarioError, at, located, refusal, warn
from simulator.experiment.readings import coarse_sine, reused_reading
from simulator.language.constants import Scope
from simulator.results import destinations
from simulator.results.destinations import TABLE_SUFFIXES, is_parquet
from simulator.results.records import Records
from simulator.results.sinks import open_sink, parts, replacement
from simulator.results.stored import Provenance, Stored
from simulator.runs.choice import choose_engine
from simulator.runs.executors import WAIT_SECONDS, can_fork, connected
from simulator.runs.jobs import Job, Piece, chunk_size, tallier_of
from simulator.runs.run import Result, check_memory
from simulator.runs.spreading import local_workers, spread
from simulator.scenario.scenario import Scenario


@dataclass(frozen=True)
class Outputs:
    records: Path | None = None
    events: Path | None = None
    resume: bool = False


@contextmanager
def claimed_outputs(out: PathLike | None, events: PathLike | None, force: bool, resume: bool) -> Iterator[Outputs]:
    destinations.check_distinct(out, events)
    resumable = [path for path in (out, events) if path is not None and is_parquet(Path(path))]
    if resume and (not resumable or (out is not None and out not in resumable)):
        raise ScenarioError("only Parquet can be resumed, since it carries its scenario. Use --out NAME.parquet.")
    with ExitStack() as claims:
        records, log = (
            None
            if path is None
            else claims.enter_context(
                destinations.claimed(path, TABLE_SUFFIXES, force or (resume and path in resumable))
            )
            for path in (out, events)
        )
        yield Outputs(records, log, resume)


def whole_argument(name: str, given: Any, default: int, least: int, below: int = 2**63) -> int:
    with at(name):
        return default if given is None else Scope().whole(given, least, below)


def workers_argument(given: Any) -> int | None:
    return whole_argument("workers", given, 0, 1, 2**12) or None


def wait_argument(given: Any) -> float:
    """In seconds, which a plain number means too."""
    with at("wait"):
        value = Scope().value(WAIT_SECONDS if given is None else given)
        if value.time not in (0, 1) or value.real() < 0:
            raise ScenarioError(f"expected seconds, such as 3600, found {value.describe()}.")
        return float(value.real())


def trial_range(scenario: Scenario, trials: Any, seed: Any, first: Any) -> tuple[int, int, int]:
    """The count, the seed and the first trial, checked, with the scenario's own as defaults."""
    count = whole_argument("trials", trials, scenario.trials, 1)
    start = whole_argument("first", first, 0, 0)
    is_the_files_own = trials is None and not start
    with located(scenario._locator if is_the_files_own else None), at(*["trials"] * is_the_files_own):
        scenario._plan.check_trials(start, count)
    return count, whole_argument("seed", seed, scenario.seed, 0, 2**64), start


def warn_of_reuse(scenario: Scenario, trials: int, seed: int, first: int = 0) -> None:
    if coarse := coarse_sine(scenario._plan, seed, first + trials):
        warn(f"{coarse}. Use a smaller seed, a shorter period or fewer trials, or use `philox`.")
    if not scenario._plan.clock.dials and (reuse := reused_reading(scenario._plan, trials)):
        warn(f"this clock has one dial, and {reuse}. Change a flight time, a duration or the period, or use `philox`.")


class Run:
    def __init__(
        self, scenario: Scenario, trials: Any, seed: Any, first: Any, engine: str | None, workers: Any, outputs: Outputs
    ) -> None:
        self.scenario = scenario
        self.plan = scenario._plan
        self.trials, self.seed, self.first = trial_range(scenario, trials, seed, first)
        self.workers = workers_argument(workers)
        self.outputs = outputs
        self.engine = choose_engine(self.plan, self.seed, self.trials, engine, outputs.events is not None)
        warn_of_reuse(scenario, self.trials, self.seed, self.first)

    def execute(
        self, scheduler: Any, wait: Any, keep_records: bool, progress: Callable[[int, int], None] | None
    ) -> Result:
        plan, out = self.plan, self.outputs.records
        if keep_records:
            check_memory(plan, self.trials)
        if self.outputs.events and (scheduler is not None or (self.workers or 1) > 1):
            warn("a log of events is in order of time, so this runs in one process.")
        tallier = tallier_of(plan)
        tally = None if keep_records else tallier.empty()
        job = Job(plan, self.seed, self.engine, chunk_size(plan, self.engine), keep_records)
        is_shared = can_fork() and local_workers([(job, self.first, self.trials)], self.workers) > 1
        records = Records.blank(plan.outputs, self.first, self.trials, is_shared) if keep_records else None
        job = replace(job, store=records)
        if out:
            metadata = self._provenance().metadata(self.trials) if is_parquet(out) else None
            job = replace(job, encoding="parquet" if metadata else "csv", metadata=metadata)
        earlier = self._earlier(out)
        self._earlier(self.outputs.events, "events")

        with ExitStack() as stack:
            client = stack.enter_context(connected(None if self.outputs.events else scheduler, wait_argument(wait)))
            sink = out and stack.enter_context(
                open_sink(out, ["trial", *plan.columns], earlier.path if earlier else None)
            )
            if earlier and earlier.trials < self.trials:
                earlier.upgrade()
            stack.enter_context(located(self.scenario._locator))
            for piece in stack.enter_context(closing(self._pieces(job, earlier, client))):
                if records and piece.records:
                    records.fill(piece.records)
                if tally and piece.tally:
                    tally = tallier.add(tally, piece.tally)
                if sink and piece.encoded is not None:
                    sink.write(piece.first, piece.encoded)
                if progress:
                    progress(piece.first + piece.trials - self.first, self.trials)
        path = out.absolute() if out and is_parquet(out) else None
        provenance = self._provenance() if path else None
        return Result(
            self.scenario, self.seed, self.first, self.trials, self.engine, records, tally, path, None, provenance
        )

    def _pieces(self, job: Job, earlier: Stored | None, client: Any) -> Generator[Piece, None, None]:
        done = earlier.trials if earlier else 0
        for records in earlier.chunks(self.plan, done) if earlier else ():
            tally = None if job.keeps_records else job.tallier.of(records)
            yield Piece(records.first, records.count, records, tally, None)
        if self.outputs.events:
            yield from self._logged(job, self.outputs.events, done)
        elif done < self.trials:
            yield from spread([(job, self.first + done, self.trials - done)], self.workers, client)

    def _logged(self, job: Job, path: Path, done: int) -> Iterable[Piece]:
        """Trials overlap in a log, so it cannot be continued. A resumed run writes it again from the start."""
        from simulator.runs.log import EventLog, log_schema

        if 0 < done < self.trials:
            yield from job.pieces(self.first + done, self.trials - done)
        metadata = self._provenance("events").metadata(self.trials) if is_parquet(path) else {}
        with open_sink(path, log_schema(self.plan).names) as sink:
            log = EventLog(self.plan, sink, metadata)
            for piece in job.pieces(self.first, self.trials, log.add):
                if not done:
                    yield piece
            log.flush()

    def _provenance(self, content: str = "records") -> Provenance:
        document = {key: value for key, value in self.scenario._document().items() if key not in ("trials", "seed")}
        return Provenance(document, self.scenario._own_classes(), self.seed, self.first, self.engine, content)

    def _earlier(self, path: Path | None, content: str = "records") -> Stored | None:
        """What a resumed run goes on from: the result at a path, or else the unfinished one that is to replace it."""
        if not (self.outputs.resume and path and is_parquet(path) and parts(path)):
            return None
        try:
            return self._start_of_this_run(path, content)
        except ScenarioError:
            with suppress(ScenarioError):
                return self._start_of_this_run(replacement(path), content)
            raise

    def _start_of_this_run(self, path: Path, content: str) -> Stored:
        stored = Stored(path)
        if differences := stored.provenance.differences(self._provenance(content)):
            problem = f"this is another run than the one asked for ({differences})."
            raise refusal(path, f"{problem} Give the same scenario and seed, or another output.")
        if content == "records" and stored.trials > self.trials:
            raise refusal(path, f"this has {stored.trials:,} trials already, more than the {self.trials:,} asked for.")
        if not path.is_dir():
            raise refusal(path, "only a whole folder of parts can be resumed.")
        return stored

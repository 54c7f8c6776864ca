"""One run: its work spread, and its output written."""

from collections import deque
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from simulator.engines.events.engine import Events
from simulator.errors import at, each_warning_once, located, warn
from simulator.experiment.readings import warn_of_reuse
from simulator.formats.plain import document_of
from simulator.results.clicks import COLUMNS, Clicks
from simulator.results.files.destinations import is_parquet
from simulator.results.files.sinks import open_sink
from simulator.results.files.stored import Provenance, Stored
from simulator.results.files.tables import Encoding
from simulator.results.records import Records
from simulator.runs.checks.memory import check_room_for_records
from simulator.runs.checks.truncation import warn_of_truncation
from simulator.runs.choice import choose_engine, chunk_size
from simulator.runs.jobs import ChunkResult, Job
from simulator.runs.log import EventLog, log_schema
from simulator.runs.model import Model
from simulator.runs.outputs import Outputs
from simulator.runs.requests import Request
from simulator.runs.run import Run, Storage
from simulator.runs.workers.cluster import Cluster, connected
from simulator.runs.workers.spreading import Work, local_workers, spread, threads_for

NO_OUTPUTS = Outputs()
MOST_KEPT_CLICKS = 2**26


def execute(
    model: Model, request: Request, outputs: Outputs = NO_OUTPUTS, keep_records: bool = True, keep_clicks: bool = False
) -> Run:
    """Clicks are kept with the records too, while they are not too many."""
    return _Execution(model, request, outputs).run(
        keep_records, keep_clicks or (keep_records and bool(model.plan.monitors))
    )


class _Execution:
    """A run in progress."""

    def __init__(self, model: Model, request: Request, outputs: Outputs) -> None:
        self.model, self.plan, self.request, self.outputs = model, model.plan, request, outputs
        self.seed, self.first, self.trials = request.trials_of(self.plan)
        self.workers = request.worker_count
        self.engine = choose_engine(self.plan, self.seed, self.trials, request.engine, outputs.events is not None)
        warn_of_reuse(self.plan, self.seed, self.first, self.trials)
        warn_of_truncation(self.plan, self.seed, self.first, self.trials)
        if outputs.clicks and not self.plan.counting_monitors:
            warn("the scenario has no monitor with `jumps`, so there will be no clicks to write.")
        if outputs.events and (request.scheduler is not None or (self.workers or 1) > 1):
            warn("a log of events is in order of time, so this runs in one process.")

    def run(self, keep_records: bool, keep_clicks: bool) -> Run:
        plan, outputs, out = self.plan, self.outputs, self.outputs.records
        job = self._job(keep_records, keep_clicks)
        records, tally = job.store, None if keep_records else job.tallier.empty()
        earlier, earlier_clicks = self._earlier(out, "records"), self._earlier(outputs.clicks, "clicks")
        self._earlier(outputs.events, "events")
        clicks, clicks_kept = list[Clicks](), 0

        with ExitStack() as stack:
            cluster = stack.enter_context(
                connected(None if outputs.events else self.request.scheduler, self.request.patience)
            )
            sink, click_sink = (
                stack.enter_context(open_sink(path, names, stored.path if stored else None)) if path else None
                for path, names, stored in (
                    (out, ["trial", *plan.columns], earlier),
                    (outputs.clicks, COLUMNS, earlier_clicks),
                )
            )
            if earlier and earlier.trials < self.trials:
                earlier.upgrade()
            stack.enter_context(located(plan.description.locator))
            stack.enter_context(each_warning_once())
            pieces = self._pieces(job, earlier, earlier_clicks.trials if earlier_clicks else 0, cluster)
            for piece in stack.enter_context(closing(pieces)):
                if records and piece.records:
                    records.fill(piece.records)
                if tally and piece.tally:
                    tally = job.tallier.add(tally, piece.tally)
                for target, content in ((sink, piece.encoded), (click_sink, piece.encoded_clicks)):
                    if target and content is not None:
                        target.write(piece.first, content)
                if piece.clicks and sum(len(it.trial) for it in clicks) + len(piece.clicks.trial) <= MOST_KEPT_CLICKS:
                    clicks, clicks_kept = [*clicks, piece.clicks], clicks_kept + piece.trials
                if self.request.progress and (piece.records or piece.tally or not earlier):
                    self.request.progress(piece.first + piece.trials - self.first, self.trials)
        storage = Storage(out.absolute(), self._provenance("records")) if out and is_parquet(out) else None
        whole = Clicks.joined(clicks) if clicks_kept == self.trials else None
        threads = threads_for(records, self.workers) if records else 1
        run = Run(
            self.model, self.seed, self.first, self.trials, self.engine.name, records, tally, storage, whole, threads
        )
        for name, sentence in run.alarms.items():
            with located(self.plan.description.locator), at("alarms", name):
                warn(sentence)
        return run

    def _job(self, keep_records: bool, keep_clicks: bool) -> Job:
        plan, outputs = self.plan, self.outputs
        encoding = self._encoding(outputs.records, "records") if outputs.records else None
        for_clicks = self._encoding(outputs.clicks, "clicks") if outputs.clicks else None
        chunk = chunk_size(plan, self.engine)
        job = Job(plan, self.seed, self.engine, chunk, keep_records, encoding, None, keep_clicks, for_clicks)
        if not keep_records:
            return job
        check_room_for_records(plan, self.trials)
        is_shared = local_workers([Work(job, self.first, self.trials)], self.workers).forks
        return replace(job, store=Records.blank(plan.outputs, self.first, self.trials, is_shared))

    def _pieces(
        self, job: Job, earlier: Stored | None, clicked: int, cluster: Cluster | None
    ) -> Generator[ChunkResult, None, None]:
        """The records of `earlier` are stored already, and so are the clicks of the first so many trials."""
        done = earlier.trials if earlier else 0
        yield from map(job.piece, earlier.chunks(self.plan, done) if earlier else ())
        if self.outputs.events and not (done or clicked):
            yield from self._logged(job, self.outputs.events)
            return
        # A run may have been stopped between writing the two, and then one must catch up first.
        clicked = clicked if job.click_encoding else done
        if clicked < done:
            only_clicks = replace(job, keeps_records=False, encoding=None, store=None, keeps_clicks=False)
            yield from (it._replace(tally=None) for it in self._spread(only_clicks, clicked, done, cluster))
        yield from self._spread(replace(job, click_encoding=None), done, clicked, cluster)
        yield from self._spread(job, max(done, clicked), self.trials, cluster)
        if self.outputs.events:
            # Trials overlap in a log, so it cannot be continued, and is written again from the start.
            deque(self._logged(Job(self.plan, self.seed, self.engine, job.chunk), self.outputs.events), maxlen=0)

    def _spread(self, job: Job, start: int, stop: int, cluster: Cluster | None) -> Iterator[ChunkResult]:
        if start < stop:
            yield from spread([Work(job, self.first + start, stop - start)], self.workers, cluster)

    def _logged(self, job: Job, path: Path) -> Iterator[ChunkResult]:
        with open_sink(path, log_schema(self.plan).names) as sink:
            log = EventLog(self.plan, sink, self._encoding(path, "events"))
            yield from replace(job, engine=Events(log.add)).pieces(self.first, self.trials)
            log.finish()

    def _encoding(self, path: Path, content: str) -> Encoding:
        return Encoding(self._provenance(content).metadata(self.trials) if is_parquet(path) else None)

    def _earlier(self, path: Path | None, content: str) -> Stored | None:
        return self.outputs.earlier(path, self._provenance(content), self.trials) if self.outputs.resume else None

    def _provenance(self, content: str) -> Provenance:
        document = {key: value for key, value in document_of(self.plan).items() if key not in ("trials", "seed")}
        return Provenance(document, self.plan.description.own_classes, self.seed, self.first, self.engine.name, content)

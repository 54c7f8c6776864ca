"""One run: its work spread, and its output written."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from simulator.engines.events.engine import Events
from simulator.errors import located, warn
from simulator.experiment.readings import warn_of_reuse
from simulator.formats.plain import document_of
from simulator.results.destinations import is_parquet
from simulator.results.records import Records
from simulator.results.sinks import open_sink
from simulator.results.stored import Provenance, Stored
from simulator.results.tables import Encoding
from simulator.runs.choice import choose_engine, chunk_size
from simulator.runs.cluster import Cluster, connected
from simulator.runs.executors import can_fork
from simulator.runs.jobs import Job, Piece
from simulator.runs.log import EventLog, log_schema
from simulator.runs.memory import check_room_for_records
from simulator.runs.model import Model
from simulator.runs.outputs import Outputs
from simulator.runs.requests import Request
from simulator.runs.run import Run, Storage
from simulator.runs.spreading import Work, local_workers, spread

NO_OUTPUTS = Outputs()


def execute(model: Model, request: Request, outputs: Outputs = NO_OUTPUTS, keep_records: bool = True) -> Run:
    return _Execution(model, request, outputs).run(keep_records)


class _Execution:
    def __init__(self, model: Model, request: Request, outputs: Outputs) -> None:
        self.model, self.plan, self.request, self.outputs = model, model.plan, request, outputs
        self.seed, self.first, self.trials = request.trials_of(self.plan)
        self.workers = request.worker_count
        self.engine = choose_engine(self.plan, self.seed, self.trials, request.engine, outputs.events is not None)
        warn_of_reuse(self.plan, self.seed, self.first, self.trials)
        if outputs.events and (request.scheduler is not None or (self.workers or 1) > 1):
            warn("a log of events is in order of time, so this runs in one process.")

    def run(self, keep_records: bool) -> Run:
        plan, out, events = self.plan, self.outputs.records, self.outputs.events
        job = self._job(keep_records)
        records, tally = job.store, None if keep_records else job.tallier.empty()
        earlier = self._earlier(out, "records")
        self._earlier(events, "events")

        with ExitStack() as stack:
            cluster = stack.enter_context(connected(None if events else self.request.scheduler, self.request.patience))
            resumed = earlier.path if earlier else None
            sink = out and stack.enter_context(open_sink(out, ["trial", *plan.columns], resumed))
            if earlier and earlier.trials < self.trials:
                earlier.upgrade()
            stack.enter_context(located(plan.description.locator))
            for piece in stack.enter_context(closing(self._pieces(job, earlier, cluster))):
                if records and piece.records:
                    records.fill(piece.records)
                if tally and piece.tally:
                    tally = job.tallier.add(tally, piece.tally)
                if sink and piece.encoded is not None:
                    sink.write(piece.first, piece.encoded)
                if self.request.progress:
                    self.request.progress(piece.first + piece.trials - self.first, self.trials)
        storage = Storage(out.absolute(), self._provenance("records")) if out and is_parquet(out) else None
        return Run(self.model, self.seed, self.first, self.trials, self.engine.name, records, tally, storage)

    def _job(self, keep_records: bool) -> Job:
        plan, encoding = self.plan, self._encoding(self.outputs.records, "records") if self.outputs.records else None
        job = Job(plan, self.seed, self.engine, chunk_size(plan, self.engine), keep_records, encoding)
        if not keep_records:
            return job
        check_room_for_records(plan, self.trials)
        is_shared = can_fork() and local_workers([Work(job, self.first, self.trials)], self.workers) > 1
        return replace(job, store=Records.blank(plan.outputs, self.first, self.trials, is_shared))

    def _pieces(self, job: Job, earlier: Stored | None, cluster: Cluster | None) -> Generator[Piece, None, None]:
        done = earlier.trials if earlier else 0
        yield from map(job.piece, earlier.chunks(self.plan, done) if earlier else ())
        if self.outputs.events:
            yield from self._logged(job, self.outputs.events, done)
        elif done < self.trials:
            yield from spread([Work(job, self.first + done, self.trials - done)], self.workers, cluster)

    def _logged(self, job: Job, path: Path, done: int) -> Iterator[Piece]:
        """Trials overlap in a log, so it cannot be continued. A resumed run writes it again from the start."""
        if 0 < done < self.trials:
            yield from job.pieces(self.first + done, self.trials - done)
        with open_sink(path, log_schema(self.plan).names) as sink:
            log = EventLog(self.plan, sink, self._encoding(path, "events"))
            for piece in replace(job, engine=Events(log.add)).pieces(self.first, self.trials):
                if not done:
                    yield piece
            log.flush()

    def _encoding(self, path: Path, content: str) -> Encoding:
        return Encoding(self._provenance(content).metadata(self.trials) if is_parquet(path) else None)

    def _earlier(self, path: Path | None, content: str) -> Stored | None:
        return self.outputs.earlier(path, self._provenance(content), self.trials) if self.outputs.resume else None

    def _provenance(self, content: str) -> Provenance:
        document = {key: value for key, value in document_of(self.plan).items() if key not in ("trials", "seed")}
        return Provenance(document, self.plan.description.own_classes, self.seed, self.first, self.engine.name, content)

"""Cuts jobs into tasks for several workers, and returns their pieces in order."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future
from itertools import islice
from typing import NamedTuple

from simulator.errors import WorkerError, repeat_warning, warn
from simulator.results.records import split
from simulator.runs import executors
from simulator.runs.cluster import Cluster
from simulator.runs.jobs import Job, Piece

# Seconds of work from which forked processes pay, and fresh ones, which take a second or two to start.
FORKS_PAY, FRESH_PROCESSES_PAY = 0.4, 6.0
TASK_SECONDS = 1.0
LONG_LOOK_BACK = 10.0


class Work(NamedTuple):
    job: Job
    first: int
    trials: int


def _seconds(work: Sequence[Work]) -> float:
    return sum(job.seconds(count) for job, _, count in work)


def local_workers(work: Sequence[Work], asked: int | None) -> int:
    """As many as were asked for, or else all cores where that pays, but no more than there are chunks."""
    if not executors.may_have_children():
        return 1
    if asked is None:
        pays = _seconds(work) > (FORKS_PAY if executors.can_fork() else FRESH_PROCESSES_PAY)
        plan = work[0][0].plan
        # Each worker holds its own states.
        asked = min(executors.cores(), max(1, 2**22 // plan.largest_system)) if pays and not plan.adapts else 1
    return min(asked, sum(-(-count // job.chunk) for job, _, count in work))


def spread(work: Sequence[Work], workers: int | None, cluster: Cluster | None = None) -> Iterator[Piece]:
    jobs = [job for job, _, _ in work]
    for job, first, _ in work:
        if cluster is None:
            job.engine.prepare()
        warn_of_look_back(job, first)
    workers = cluster.workers if cluster else local_workers(work, workers)
    if (cluster is None and workers == 1) or any(_must_run_in_order(*each) for each in work):
        for job, first, count in work:
            yield from job.pieces(first, count)
        return

    seconds = min(TASK_SECONDS, _seconds(work) / (32 * workers))
    processes = executors.forked_processes if executors.can_fork() else executors.fresh_processes
    with cluster.processes(jobs) if cluster else processes(jobs, workers) as submit:
        futures = (
            submit(position, *task)
            for position, (job, first, count) in enumerate(work)
            for task in split(first, count, _task_size(job, seconds))
        )
        for piece in _in_order(futures, 3 * workers, cluster.result if cluster else Future.result):
            for sentence in piece.warnings:
                repeat_warning(sentence)
            yield piece


def _task_size(job: Job, seconds: float) -> int:
    """One chunk, or where only sums come back, about so many seconds of chunks."""
    if not job.brings_only_sums:
        return job.chunk
    return job.chunk * max(1, int(seconds / job.seconds(job.chunk)))


def look_back(job: Job, first: int) -> tuple[int, float]:
    """How many earlier trials dead time makes a run from `first` replay, and about how many seconds that takes."""
    earlier = first - job.restart(first)
    return earlier, job.seconds(earlier) if earlier else 0.0


def warn_of_look_back(job: Job, first: int) -> None:
    earlier, seconds = look_back(job, first)
    if seconds > LONG_LOOK_BACK:
        warn(f"dead time links trial {first:,} to the {earlier:,} before it, which must run first.")


def _must_run_in_order(job: Job, first: int, count: int) -> bool:
    """Whether dead time would send each worker far back, for want of a moment when all detectors are ready."""
    # Where the run's own start is that far from one, there is no need for a second search.
    return any(it - job.restart(it) > min(job.chunk, count // 2) for it in (first, first + count - 1))


def _in_order(
    futures: Iterator[Future[Piece]], ahead: int, result: Callable[[Future[Piece]], Piece]
) -> Iterator[Piece]:
    """Only a few tasks are out at a time, so that memory does not grow with the run."""
    running: deque[Future[Piece]] = deque()
    try:
        running.extend(islice(futures, ahead))
        while running:
            piece = result(running.popleft())
            running.extend(islice(futures, 1))
            yield piece
    except Exception as error:
        # These are how the executors and Dask report a process or a scheduler that has gone.
        if isinstance(error, BrokenExecutor | CancelledError) or type(error).__module__.startswith("distributed"):
            raise WorkerError(f"a worker or the scheduler was lost ({type(error).__name__})") from error
        raise

"""Cuts jobs into tasks for several workers, and returns their pieces in order."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import AbstractContextManager
from typing import NamedTuple

from simulator.engines.blas import one_thread
from simulator.errors import WorkerError, repeat_warning, warn
from simulator.results.records import Records, split
from simulator.results.threads import in_order
from simulator.runs.choice import fewest_trials
from simulator.runs.jobs import ChunkResult, Job
from simulator.runs.workers import executors
from simulator.runs.workers.cluster import Cluster

# Seconds of work from which threads pay, forked processes, and fresh ones, which take a second or two to start.
THREADS_PAY, FORKS_PAY, FRESH_PROCESSES_PAY = 0.03, 0.4, 6.0
# From which they beat threads, if only sums come back.
FORKS_WIN, FRESH_PROCESSES_WIN = 1.0, 60.0
# Threads take turns at the Python between kernels, and Ctrl-C has to wait for their chunks.
MOST_THREADS, THREAD_SECONDS = 4, 2.5
RESULTS_WORTH_THREADS = 2**22
TASK_SECONDS = 1.0
LONG_LOOK_BACK = 10.0


class Work(NamedTuple):
    """A job with its range of trials."""

    job: Job
    first: int
    trials: int


def _seconds(work: Sequence[Work]) -> float:
    return sum(job.seconds(count) for job, _, count in work)


class LocalWorkers(NamedTuple):
    """Workers on this machine, and what starts them."""

    workers: int
    start: Callable[[Sequence[Job], int], AbstractContextManager[executors.Submit]]

    @property
    def forks(self) -> bool:
        return self.workers > 1 and self.start is executors.forked_processes


def local_workers(work: Sequence[Work], asked: int | None) -> LocalWorkers:
    """As many as were asked for, or else all cores where that pays, but no more than there can be tasks."""
    plan, seconds, can_fork = work[0].job.plan, _seconds(work), executors.can_fork()
    processes = executors.forked_processes if can_fork else executors.fresh_processes
    if not executors.may_have_children():
        return LocalWorkers(1, processes)
    # Each worker holds its own states.
    is_alone = plan.adapts or asked or seconds <= min(THREADS_PAY, FORKS_PAY)
    most = 1 if is_alone else min(executors.cores(), max(1, 2**22 // plan.largest_system))
    workers = min(asked or most, sum(-(-count // _smallest_task(job)) for job, _, count in work))
    processes_pay = seconds > (FORKS_PAY if can_fork else FRESH_PROCESSES_PAY)
    if all(job.engine.suits_threads(job.plan) and job.seconds(job.chunk) < THREAD_SECONDS for job, _, _ in work):
        if workers <= MOST_THREADS:
            processes_pay = not work[0].job.keeps_records and seconds > (FORKS_WIN if can_fork else FRESH_PROCESSES_WIN)
        if not processes_pay and (asked or 0) <= MOST_THREADS:
            return LocalWorkers(min(workers, MOST_THREADS) if asked or seconds > THREADS_PAY else 1, executors.threads)
    return LocalWorkers(workers if asked or processes_pay else 1, processes)


def threads_for(records: Records, asked: int | None) -> int:
    """How many make the table and the sums of records in memory."""
    if sum(codes.size for codes in records.codes.values()) < RESULTS_WORTH_THREADS or not executors.may_have_children():
        return 1
    return max(1, min(asked or executors.cores(), MOST_THREADS))


def spread(work: Sequence[Work], workers: int | None, cluster: Cluster | None = None) -> Iterator[ChunkResult]:
    jobs = [job for job, _, _ in work]
    for job, first, _ in work:
        if cluster is None:
            job.engine.prepare()
        warn_of_look_back(job, first)
    workers, start = local_workers(work, workers)
    workers = cluster.workers if cluster else workers
    if (cluster is None and workers == 1) or any(_must_run_in_order(*each) for each in work):
        for job, first, count in work:
            yield from job.pieces(first, count)
        return

    seconds = min(TASK_SECONDS, _seconds(work) / (32 * workers))
    with one_thread(), cluster.processes(jobs) if cluster else start(jobs, workers) as submit:
        futures = (
            submit(position, *task)
            for position, (job, first, count) in enumerate(work)
            for task in split(first, count, _task_size(job, count, workers, seconds))
        )
        for piece in _unless_lost(in_order(futures, 3 * workers, cluster.result if cluster else Future.result)):
            for sentence in piece.warnings:
                repeat_warning(sentence)
            yield piece


def _smallest_task(job: Job) -> int:
    """Sums and files are cut into the same chunks in every run, but records in memory show no cuts."""
    is_cut_freely = (
        job.keeps_records and not (job.encoding or job.click_encoding) and job.engine.suits_threads(job.plan)
    )
    return min(job.chunk, fewest_trials(job.plan, job.engine)) if is_cut_freely else job.chunk


def _task_size(job: Job, trials: int, workers: int, seconds: float) -> int:
    """Where only sums come back, about so many seconds of chunks. Otherwise at most one, in equal shares if it may."""
    if job.brings_only_sums:
        return job.chunk * max(1, int(seconds / job.seconds(job.chunk)))
    tasks = workers * math.ceil(trials / job.chunk / workers)
    return max(_smallest_task(job), -(-trials // tasks))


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


def _unless_lost(pieces: Iterator[ChunkResult]) -> Iterator[ChunkResult]:
    try:
        yield from pieces
    except Exception as error:
        # These are how the executors and Dask report a process or a scheduler that has gone.
        if isinstance(error, BrokenExecutor | CancelledError) or type(error).__module__.startswith("distributed"):
            raise WorkerError(f"a worker or the scheduler was lost ({type(error).__name__})") from error
        raise

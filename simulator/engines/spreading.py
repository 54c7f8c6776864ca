"""Spreads a job over threads, processes or a Dask cluster, and returns its pieces in order."""

import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from itertools import islice
from typing import Any

from simulator.engines import choice
from simulator.engines.clicks import restart
from simulator.engines.work import Job, Piece
from simulator.errors import ScenarioError, quote, require_extra, warn
from simulator.results.records import split

# Seconds of work from which threads pay, and from which processes, which take a second or two to start, do.
THREADS_PAY, PROCESSES_PAY = 0.02, 6.0
TASK_SECONDS = 1.0
LONG_LOOK_BACK = 10.0
CONNECTION_SECONDS = 10


def spread(job: Job, first: int, count: int, workers: int | None, client: Any = None) -> Iterator[Piece]:
    """`workers=None` takes all cores where that pays."""
    seconds = choice.seconds(job.plan, job.engine, count)
    # Kernels release the interpreter's lock, but the Python between them holds it.
    threaded = job.engine == "compiled" and (job.keeps_records or seconds < PROCESSES_PAY)
    if workers is None:
        pays = seconds > (THREADS_PAY if threaded else PROCESSES_PAY)
        workers = choice.cores() if pays and not job.plan.adapts else 1
    workers = min(workers, -(-count // job.chunk))
    if _must_run_in_order(job, first, count) or (client is None and workers == 1):
        yield from job.pieces(first, count)
        return

    if client is not None:
        workers = max(1, sum(client.nthreads().values()))
    size = job.chunk
    if not (job.keeps_records or job.encoding or (threaded and client is None)):
        share = min(TASK_SECONDS, seconds / (16 * workers))
        size *= max(1, int(share / choice.seconds(job.plan, job.engine, job.chunk)))
    tasks = split(first, count, size)
    if client is not None:
        yield from _in_order(client.get_executor(pure=False), _portable(job), tasks, 3 * workers + 2)
    elif threaded:
        with ThreadPoolExecutor(workers) as threads:
            yield from _in_order(threads, job.task, tasks, 2 * workers)
    else:
        with _processes(workers) as processes:
            yield from _in_order(processes, _portable(job), tasks, 2 * workers)


def _must_run_in_order(job: Job, first: int, count: int) -> bool:
    """Whether dead time would send each worker far back, for want of a moment when all detectors are ready."""
    if not job.plan.dependence.dead:
        return False
    earlier = first - restart(job.plan, job.seed, first)
    if choice.seconds(job.plan, job.engine, earlier) > LONG_LOOK_BACK:
        warn(f"dead time links this run to the {earlier:,} trials before it, which must run first.")
    last = first + count - 1
    return last - restart(job.plan, job.seed, last) > min(job.chunk, count // 2)


def _in_order(
    executor: Executor, work: Callable[[int, int], Piece], tasks: Iterable[tuple[int, int]], ahead: int
) -> Iterator[Piece]:
    """Only a few tasks are out at a time, so that memory does not grow with the run."""
    submitted = (executor.submit(work, *task) for task in tasks)
    running: deque[Future[Piece]] = deque(islice(submitted, ahead))
    try:
        while running:
            piece = running[0].result()
            running.popleft()
            running.extend(islice(submitted, 1))
            yield piece
    except Exception:
        for future in running:
            future.cancel()
        raise


def _portable(job: Job) -> Callable[[int, int], Piece]:
    import cloudpickle

    return partial(_remote_task, cloudpickle.dumps(replace(job, store=None)))


def _remote_task(pickled: bytes, first: int, count: int) -> Piece:
    return _unpickled(pickled).task(first, count)


@lru_cache(maxsize=2)
def _unpickled(pickled: bytes) -> Job:
    """Kept, so that a worker builds a scenario's tables once."""
    return pickle.loads(pickled)


@contextmanager
def _processes(workers: int) -> Iterator[Executor]:
    from loky import get_reusable_executor

    one_thread = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    executor = get_reusable_executor(workers, initializer=_serve, initargs=(os.getpid(),), env=one_thread)
    try:
        yield executor
    except BaseException:
        executor.shutdown(kill_workers=True)
        raise


def _serve(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A Dask client, from one that is given or from a scheduler's address. None stays None."""
    with ExitStack() as stack:
        if isinstance(scheduler, str):
            distributed = require_extra("distributed", "cluster", "Running on a cluster")
            try:
                client = distributed.Client(scheduler, timeout=CONNECTION_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                problem = f"no Dask scheduler answers at {quote(scheduler)}: {error}. Start one with `dask scheduler`."
                raise ScenarioError(problem, ("scheduler",), "") from None
            scheduler = stack.enter_context(client)
        elif scheduler is not None and not hasattr(scheduler, "get_executor"):
            raise ScenarioError(f"expected an address or a Dask Client, found {quote(scheduler)}.", ("scheduler",), "")
        if scheduler is not None and not scheduler.nthreads():
            warn("the cluster has no workers yet, and the run waits for one. Start one with `dask worker ADDRESS`.")
        yield scheduler

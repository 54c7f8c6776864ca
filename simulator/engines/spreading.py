"""Spreads a job over threads, processes or a Dask cluster, and returns its pieces in order."""

import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from functools import lru_cache, partial
from itertools import islice
from typing import Any

from simulator.engines import choice
from simulator.engines.clicks import restart
from simulator.engines.work import Job, Piece
from simulator.errors import ScenarioError, WorkerError, quote, require_extra, warn
from simulator.results.records import split

# Seconds of work from which threads pay, and from which processes, which take a second or two to start, do.
THREADS_PAY, PROCESSES_PAY = 0.02, 6.0
TASK_SECONDS = 1.0
LONG_LOOK_BACK = 10.0
CONNECTION_SECONDS = 10

Work = tuple[Job, int, int]
Task = Callable[[], Piece]


def spread(work: Sequence[Work], workers: int | None, client: Any = None) -> Iterator[Piece]:
    """Does each job for its first trial and count. `workers=None` takes all cores where that pays."""
    seconds = sum(choice.seconds(job.plan, job.engine, count) for job, _, count in work)
    # Kernels release the interpreter's lock, but the Python between them holds it.
    compiled = all(job.engine == "compiled" for job, _, _ in work)
    threaded = client is None and compiled and (work[0][0].keeps_records or seconds < PROCESSES_PAY)
    if client is not None:
        workers = max(1, sum(client.nthreads().values()))
    elif workers is None:
        pays = seconds > (THREADS_PAY if threaded else PROCESSES_PAY)
        workers = choice.cores() if pays and not work[0][0].plan.adapts else 1
    workers = min(workers, sum(-(-count // job.chunk) for job, _, count in work))

    if compiled and client is None:
        # Otherwise, with a cold cache, every worker would compile them.
        choice.load_kernels()
    for job, first, _ in work:
        warn_of_look_back(job, first)
    if (client is None and workers == 1) or any(_must_run_in_order(*each) for each in work):
        for job, first, count in work:
            yield from job.pieces(first, count)
    elif threaded:
        tasks = (partial(job.task, *part) for job, first, count in work for part in split(first, count, job.chunk))
        with ThreadPoolExecutor(workers) as threads:
            yield from _in_order(threads, tasks, 2 * workers)
    else:
        share = min(TASK_SECONDS, seconds / (16 * workers))
        with nullcontext(client.get_executor(pure=False)) if client else _processes(workers) as executor:
            yield from _in_order(executor, (task for each in work for task in _portable(*each, share)), 3 * workers)


def warn_of_look_back(job: Job, first: int) -> None:
    earlier = first - restart(job.plan, job.seed, first)
    if earlier and choice.seconds(job.plan, job.engine, earlier) > LONG_LOOK_BACK:
        warn(f"dead time links trial {first:,} to the {earlier:,} before it, which must run first.")


def _must_run_in_order(job: Job, first: int, count: int) -> bool:
    """Whether dead time would send each worker far back, for want of a moment when all detectors are ready."""
    last = first + count - 1
    return last - restart(job.plan, job.seed, last) > min(job.chunk, count // 2)


def _in_order(executor: Executor, tasks: Iterable[Task], ahead: int) -> Iterator[Piece]:
    """Only a few tasks are out at a time, so that memory does not grow with the run."""
    submitted = map(executor.submit, tasks)
    running: deque[Future[Piece]] = deque(islice(submitted, ahead))
    try:
        while running:
            piece = running[0].result()
            running.popleft()
            running.extend(islice(submitted, 1))
            yield piece
    except Exception as error:
        # These are how loky and Dask report a process or a scheduler that has gone.
        if isinstance(error, BrokenExecutor | CancelledError) or type(error).__module__.startswith("distributed"):
            raise WorkerError(f"a worker or the scheduler was lost ({type(error).__name__})") from error
        raise
    finally:
        for future in running:
            future.cancel()


def _portable(job: Job, first: int, count: int, seconds: float) -> Iterator[Task]:
    """Tasks for another process. Where only sums come back, each takes about so many seconds."""
    import cloudpickle

    pickled, size = cloudpickle.dumps(replace(job, store=None)), job.chunk
    if not (job.keeps_records or job.encoding):
        size *= max(1, int(seconds / choice.seconds(job.plan, job.engine, job.chunk)))
    return (partial(_remote_task, pickled, *part) for part in split(first, count, size))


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

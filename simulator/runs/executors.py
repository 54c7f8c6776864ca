"""Where tasks run: in forked processes, in fresh ones, or on a Dask cluster."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

from simulator.errors import ScenarioError, WorkerError, quote, require_extra, warn
from simulator.runs.jobs import Job, Piece

CONNECTION_SECONDS = 10
WAIT_SECONDS = 60.0

# Starts a task: the position of its job, its first trial and its count.
Submit = Callable[[int, int, int], Future[Piece]]

_inherited_jobs: Sequence[Job] = ()


def can_fork() -> bool:
    """A fork starts at once, with the kernels loaded. It is safe only on Linux, and while no other thread runs."""
    return sys.platform == "linux" and threading.active_count() == 1 and may_have_children()


def may_have_children() -> bool:
    """The workers of a `multiprocessing.Pool` may not, and share the cores among them already."""
    return not multiprocessing.current_process().daemon


@contextmanager
def forked_processes(jobs: Sequence[Job], workers: int) -> Iterator[Submit]:
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _serve, (os.getpid(), jobs)) as executor:
        with warnings.catch_warnings():
            # Python also counts the idle threads of NumPy and Arrow, which prepare for a fork themselves.
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            executor.submit(int)
        try:
            yield lambda *task: executor.submit(_inherited_task, *task)
        except BaseException:
            for process in set(multiprocessing.active_children()) - others:
                process.kill()
            raise


def _inherited_task(job: int, first: int, count: int) -> Piece:
    piece, store = _inherited_jobs[job].task(first, count), _inherited_jobs[job].store
    if store and store.is_shared and piece.records:
        store.fill(piece.records)
        return piece._replace(records=None)
    return piece


@contextmanager
def fresh_processes(jobs: Sequence[Job], workers: int) -> Iterator[Submit]:
    from loky import ProcessPoolExecutor

    one_thread = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    executor = ProcessPoolExecutor(workers, initializer=_serve, initargs=(os.getpid(), ()), env=one_thread)
    try:
        yield _sending(executor, jobs)
    finally:
        executor.shutdown(kill_workers=True)


@contextmanager
def cluster(jobs: Sequence[Job], client: Any) -> Iterator[Submit]:
    executor = client.get_executor(pure=False)
    try:
        yield _sending(executor, jobs)
    finally:
        # This cancels the tasks that are still out.
        with suppress(Exception):
            executor.shutdown(wait=False)


def _sending(executor: Any, jobs: Sequence[Job]) -> Submit:
    import cloudpickle

    pickled = cache(lambda job: cloudpickle.dumps(replace(jobs[job], store=None)))
    return lambda job, first, count: executor.submit(_sent_task, pickled(job), first, count)


def _sent_task(pickled: bytes, first: int, count: int) -> Piece:
    return _unpickled(pickled).task(first, count)


@lru_cache(maxsize=2)
def _unpickled(pickled: bytes) -> Job:
    """Kept, so that a worker builds a scenario's tables once."""
    return pickle.loads(pickled)


def _serve(parent: int, jobs: Sequence[Job]) -> None:
    """A worker leaves Ctrl-C to its parent, and ends if the parent is killed."""
    global _inherited_jobs
    _inherited_jobs = jobs
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@dataclass(frozen=True)
class Cluster:
    """A Dask client, and for how many seconds to wait while it has no worker."""

    client: Any
    patience: float

    def result(self, future: Future[Piece]) -> Piece:
        deserted = None
        while not wait([future], timeout=1).done:
            if self._has_workers():
                deserted = None
            elif deserted is None:
                deserted = time.monotonic()
                warn(
                    f"the cluster has no worker, and the run is waiting for one for {self.patience:g} s. "
                    "Start one with `dask worker ADDRESS`. To wait longer, use --wait."
                )
            elif time.monotonic() - deserted > self.patience:
                raise WorkerError(f"no worker came to the cluster in {self.patience:g} s")
        return future.result()

    def _has_workers(self) -> bool:
        try:
            return bool(self.client.nthreads(callback_timeout=CONNECTION_SECONDS) if self.client.scheduler else False)
        except (OSError, RuntimeError):
            return False


@contextmanager
def connected(scheduler: Any, patience: float) -> Iterator[Cluster | None]:
    """From a Dask client or from a scheduler's address. None stays None."""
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
        yield None if scheduler is None else Cluster(scheduler, patience)

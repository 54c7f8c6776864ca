"""Where tasks run: in threads, in forked processes, or in fresh ones."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import replace
from functools import cache, lru_cache

import cloudpickle

from simulator.errors import each_warning_once
from simulator.runs.jobs import ChunkResult, Job

# Starts a task: the position of its job, its first trial and its count.
Submit = Callable[[int, int, int], Future[ChunkResult]]

_inherited_jobs: Sequence[Job] = ()


@cache
def cores() -> int:
    """Those that this process may use, within its affinity and a container's quota."""
    from loky import cpu_count

    return cpu_count()


def can_fork() -> bool:
    """A fork starts at once, with the kernels loaded. It is safe only on Linux, and while no other thread runs."""
    return sys.platform == "linux" and threading.active_count() == 1 and may_have_children()


def may_have_children() -> bool:
    """The workers of a `multiprocessing.Pool` may not, and share the cores among them already."""
    return not multiprocessing.current_process().daemon


@contextmanager
def threads(jobs: Sequence[Job], workers: int) -> Iterator[Submit]:
    """They write straight into the records that are kept. None can be killed, so their tasks must be short."""
    executor = ThreadPoolExecutor(workers)
    try:
        # The context tells errors their place in the file.
        yield lambda job, *task: executor.submit(copy_context().run, _threads_task, jobs[job], *task)
    finally:
        executor.shutdown(cancel_futures=True)


def _threads_task(job: Job, first: int, count: int) -> ChunkResult:
    # A warning that it holds must not yet count as given.
    with each_warning_once():
        return job.task(first, count)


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


def _inherited_task(job: int, first: int, count: int) -> ChunkResult:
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
        yield sending(executor, jobs)
    finally:
        executor.shutdown(kill_workers=True)


def sending(executor: Executor, jobs: Sequence[Job]) -> Submit:
    pickled = cache(lambda job: cloudpickle.dumps(replace(jobs[job], store=None)))
    return lambda job, first, count: executor.submit(_sent_task, pickled(job), first, count)


def _sent_task(pickled: bytes, first: int, count: int) -> ChunkResult:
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

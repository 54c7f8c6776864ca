"""A Dask cluster, and what to do while it has no worker."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from simulator.errors import ScenarioError, WorkerError, quote, require_extra, warn
from simulator.runs.jobs import Job
from simulator.runs.workers.executors import Submit, sending

T = TypeVar("T")
CONNECTION_SECONDS = 10


@dataclass(frozen=True)
class Cluster:
    """A Dask client, and for how many seconds to wait while it has no worker."""

    client: Any
    patience: float

    @property
    def workers(self) -> int:
        return max(1, sum(self.client.nthreads().values()))

    @contextmanager
    def processes(self, jobs: Sequence[Job]) -> Iterator[Submit]:
        executor = self.client.get_executor(pure=False)
        try:
            yield sending(executor, jobs)
        finally:
            # This cancels the tasks that are still out.
            with suppress(Exception):
                executor.shutdown(wait=False)

    def result(self, future: Future[T]) -> T:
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
def connected(scheduler: object, patience: float) -> Iterator[Cluster | None]:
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

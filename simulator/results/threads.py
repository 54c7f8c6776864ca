"""Tasks that run side by side, with their results in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from itertools import islice
from typing import TypeVar

T = TypeVar("T")
U = TypeVar("U")


def in_order(futures: Iterator[Future[U]], ahead: int, result: Callable[[Future[U]], U] = Future.result) -> Iterator[U]:
    """Only a few tasks are out at a time, which bounds the memory and the wait after Ctrl-C."""
    running = deque(islice(futures, ahead))
    while running:
        finished = result(running.popleft())
        running.extend(islice(futures, 1))
        yield finished


def mapped(function: Callable[[T], U], items: Iterable[T], threads: int) -> Iterator[U]:
    if threads == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads) as executor:
        yield from in_order((executor.submit(copy_context().run, function, item) for item in items), 2 * threads + 1)

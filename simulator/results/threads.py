"""Passes over records in several threads, which NumPy lets run side by side."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

T = TypeVar("T")
U = TypeVar("U")


def mapped(function: Callable[[T], U], items: Iterable[T], threads: int) -> Iterator[U]:
    """In order. Only a few are out at a time, which bounds the memory and the wait after Ctrl-C."""
    if threads == 1:
        yield from map(function, items)
        return
    running: deque[Future[U]] = deque()
    with ThreadPoolExecutor(threads) as executor:
        for item in items:
            running.append(executor.submit(copy_context().run, function, item))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        yield from (future.result() for future in running)

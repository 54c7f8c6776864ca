"""Ctrl-C, and a request to end."""

import _thread
import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

INTERRUPTED = 130
GRACE_SECONDS = 3


class Stopped(SystemExit):
    """An interruption. It has its own class since Typer would swallow a KeyboardInterrupt."""


@contextmanager
def interruptible(message: str) -> Iterator[None]:
    """Python handles a signal only between calls, and one call of LAPACK can take minutes.

    So a thread ends the process if the signal goes unanswered. Outputs are safe from that, as from a kill.
    """
    handlers = {number: signal.signal(number, _stop) for number in (signal.SIGINT, signal.SIGTERM)}
    reading, writing = os.pipe()
    answered: list[bool] = []
    # Windows takes only sockets here.
    earlier = None
    if os.name == "posix":
        os.set_blocking(writing, False)
        earlier = signal.set_wakeup_fd(writing)
    # A bare thread, which holds no lock and so does not count against forking.
    _thread.start_new_thread(_watch, (reading, answered, message))
    try:
        yield
    finally:
        answered.append(True)
        if earlier is not None:
            signal.set_wakeup_fd(earlier)
        with suppress(OSError):
            os.write(writing, b"\0")
        os.close(writing)
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _stop(*_: object) -> None:
    raise Stopped


def _watch(pipe: int, answered: list[bool], message: str) -> None:
    while (number := os.read(pipe, 1).ljust(1, b"\0")[0]) not in (0, signal.SIGINT, signal.SIGTERM):
        continue
    time.sleep(GRACE_SECONDS if number else 0)
    if not answered:
        os.write(2, f"{message}\n".encode())
        os._exit(INTERRUPTED)
    os.close(pipe)

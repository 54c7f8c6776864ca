"""The progress of a run or a search: on standard error in a terminal, and as a bar in Jupyter."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.text import Text

from simulator.errors import ScenarioError, printable, quote
from simulator.views import markup

QUIET_SECONDS, NOTEBOOK_INTERVAL = 1.0, 0.2
RunProgress = Callable[[int, int], None]
SearchProgress = Callable[[int, float], None]


def _trials_done(done: int, total: int) -> str:
    return f"{done:,} of {total:,} trials"


@contextmanager
def progress_bar(is_asked_for: bool = False) -> Iterator[RunProgress | None]:
    """Unless it is asked for, it shows only in a terminal, once a run has lasted a while, and goes at the end."""
    if not (is_asked_for or sys.stderr.isatty()):
        yield None
        return
    from rich import progress

    columns = progress.BarColumn(), progress.TextColumn("{task.description}"), progress.TimeRemainingColumn()
    bar = progress.Progress(*columns, console=Console(stderr=True, force_jupyter=False), transient=not is_asked_for)
    task, start = bar.add_task("", total=1), time.monotonic()

    def show(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total, description=_trials_done(done, total))
        if is_asked_for or (time.monotonic() - start > QUIET_SECONDS and done < total):
            bar.start()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()


def _points_tried(quantity: str, evaluations: int, best: float) -> str:
    return f"{evaluations:,} points tried, best {quantity} {best:.8g}"


@contextmanager
def search_status(quantity: str, is_asked_for: bool = False) -> Iterator[SearchProgress | None]:
    """A line with the progress of a search, which shows when the bar of a run would."""
    if not (is_asked_for or sys.stderr.isatty()):
        yield None
        return
    console, start, latest = Console(stderr=True, force_jupyter=False), time.monotonic(), Text()
    status, is_open = console.status(latest), True

    def show(evaluations: int, best: float) -> None:
        # A fit goes on to find its errors when they are first read.
        if is_open and (is_asked_for or time.monotonic() - start > QUIET_SECONDS):
            latest.plain = printable(_points_tried(quantity, evaluations, best))
            status.start()

    try:
        yield show
    finally:
        is_open = False
        status.stop()
        if is_asked_for:
            console.print(latest)


class _NotebookBar:
    """A bar in the output of a Jupyter cell. It is plain HTML, so it needs no widgets."""

    def __init__(self) -> None:
        self._latest, self._shown_at, self._is_open = "<progress></progress>", 0.0, True
        display = sys.modules["IPython.display"].display
        self._handle = display({"text/html": self._latest}, raw=True, display_id=True)

    def show(self, words: str, share: float | None = None) -> None:
        value = "" if share is None else f' value="{share:.4f}"'
        self._latest = f"<progress{value}></progress> {markup.text(words)}"
        if self._is_open and time.monotonic() - self._shown_at > NOTEBOOK_INTERVAL:
            self._send()

    def close(self) -> None:
        self._latest, self._is_open = self._latest.replace("<progress>", '<progress value="1">'), False
        self._send()

    def _send(self) -> None:
        self._handle.update({"text/html": self._latest}, raw=True)
        self._shown_at = time.monotonic()


def _is_in_notebook() -> bool:
    return "IPython.display" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


@contextmanager
def chosen_progress(given: Any, quantity: str | None = None) -> Iterator[Any]:
    """The function for an argument `progress`, which may be True. A search names the `quantity` that it improves."""
    if given is not True:
        if given and not callable(given):
            raise ScenarioError(f"expected True or a function, found {quote(given)}.", ("progress",), "")
        yield given or None
    elif not _is_in_notebook():
        with progress_bar(True) if quantity is None else search_status(quantity, True) as show:
            yield show
    else:
        bar = _NotebookBar()
        try:
            if quantity is None:
                yield lambda done, total: bar.show(_trials_done(done, total), done / total)
            else:
                yield lambda evaluations, best: bar.show(_points_tried(quantity, evaluations, best))
        finally:
            bar.close()

"""The terminal: tables, messages and a progress bar. Nothing that a user wrote is ever read as markup."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.table import Table
from rich.text import Text

from simulator.errors import printable

QUIET_SECONDS = 1.0


class _Console(Console):
    """Rich's console, with our handling of a closed pipe."""

    def on_broken_pipe(self) -> None:
        # Rich would exit with status 1.
        raise BrokenPipeError


class Screen:
    """Where a command prints."""

    def __init__(self, errors: bool = False) -> None:
        stream = sys.stderr if errors else sys.stdout
        self.console = _Console(
            file=stream, markup=False, emoji=False, highlight=False, width=None if stream.isatty() else 200
        )

    def line(self, text: str = "", style: str = "") -> None:
        self.console.print(Text(printable(text), style), soft_wrap=True)

    def title(self, title: str, detail: str) -> None:
        self.console.print(Text.assemble((printable(title), "bold"), f": {printable(detail)}"), soft_wrap=True)

    def table(self, headings: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
        """The first `left` columns are text, and the others are numbers."""
        table = Table(box=None, pad_edge=False, header_style="bold")
        for position, heading in enumerate(headings):
            table.add_column(Text(printable(heading)), justify="left" if position < left else "right", overflow="fold")
        for row in rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        if table.row_count:
            self.line()
            for segments in self.console.render_lines(table, pad=False):
                line = Text.assemble(*((segment.text, segment.style or "") for segment in segments))
                line.rstrip()
                self.console.print(line, soft_wrap=True)

    def notes(self, notes: Sequence[str]) -> None:
        for note in ["", *notes] if notes else ():
            self.line(note)


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None] | None]:
    """Shown on standard error, only in a terminal, and only once a run has lasted a while."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress

    columns = (
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,} of {task.total:,} trials"),
        progress.TimeRemainingColumn(),
    )
    bar = progress.Progress(*columns, console=Console(stderr=True), transient=True)
    task, start = bar.add_task("", total=1), time.monotonic()

    def show(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        if time.monotonic() - start > QUIET_SECONDS and done < total:
            bar.start()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()


@contextmanager
def search_status(quantity: str) -> Iterator[Callable[[int, float], None] | None]:
    """A line on standard error with the progress of a search, only in a terminal and once it has lasted a while."""
    if not sys.stderr.isatty():
        yield None
        return
    status, start = Console(stderr=True).status(""), time.monotonic()

    def show(evaluations: int, best: float) -> None:
        if time.monotonic() - start > QUIET_SECONDS:
            status.update(Text(printable(f"{evaluations:,} points tried, best {quantity} {best:.8g}")))
            status.start()

    try:
        yield show
    finally:
        status.stop()

"""The terminal: tables and messages. Nothing that a user wrote is ever read as markup."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from simulator.errors import printable


class _Console(Console):
    """Rich's console, with our handling of a closed pipe."""

    def on_broken_pipe(self) -> None:
        # Rich would exit with status 1.
        raise BrokenPipeError


class Screen:
    """Where a command prints: standard output, standard error, or another `stream`."""

    def __init__(self, errors: bool = False, stream: TextIO | None = None) -> None:
        plain: dict[str, Any] = {"force_jupyter": False, "force_terminal": False} if stream else {}
        stream = stream or (sys.stderr if errors else sys.stdout)
        self.console = _Console(
            file=stream, markup=False, emoji=False, highlight=False, width=None if stream.isatty() else 200, **plain
        )

    def line(self, text: str = "", style: str = "") -> None:
        self.console.print(Text(printable(text), style), soft_wrap=True)

    def title(self, title: str, detail: str) -> None:
        self.console.print(Text.assemble((printable(title), "bold"), f": {printable(detail)}"), soft_wrap=True)

    def table(self, headings: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
        """The first `left` columns are text, and the others are numbers."""
        table = _table(headings, rows, left)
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
    def meanwhile(self, headings: Sequence[str], rows: Iterable[Sequence[str]], note: str) -> Iterator[None]:
        """In a terminal, shows a table and a note until the work inside is done."""
        if not self.console.is_terminal:
            yield
            return
        from rich.live import Live

        shown = Group("", _table(headings, rows, 1), "", Text(note, "dim"))
        # Without a thread that refreshes it, since the process may yet fork.
        with Live(shown, console=self.console, transient=True, auto_refresh=False) as live:
            live.refresh()
            yield


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]], left: int) -> Table:
    table = Table(box=None, pad_edge=False, header_style="bold")
    for position, heading in enumerate(headings):
        table.add_column(Text(printable(heading)), justify="left" if position < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table

"""How an object shows itself in `print` and in a notebook: as the terminal would show it."""

import io
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from simulator.views import markup
from simulator.views.terminal import Screen

PRINT_WIDTH = 160


class HtmlScreen(Screen):
    """A screen that collects HTML."""

    def __init__(self) -> None:
        super().__init__(stream=io.StringIO())
        self.parts: list[str] = []

    def line(self, text: str = "", style: str = "") -> None:
        self.parts.append(markup.paragraphs([text]))

    def title(self, title: str, detail: str) -> None:
        self.parts.append(f"<p><b>{markup.text(title)}</b>: {markup.text(detail)}</p>")

    def table(self, headings: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
        self.parts.append(markup.table(headings, rows, left))


def printed(show: Callable[[Screen], None], width: int = PRINT_WIDTH) -> str:
    screen = Screen(stream=(stream := io.StringIO()))
    screen.console.width = width
    show(screen)
    return stream.getvalue().rstrip("\n")


class Displayed(ABC):
    """An object whose text and HTML are what it shows on a screen."""

    @abstractmethod
    def _show(self, screen: Screen) -> None: ...

    def __str__(self) -> str:
        return printed(self._show)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        self._show(screen := HtmlScreen())
        return f"<div>{''.join(screen.parts)}</div>"

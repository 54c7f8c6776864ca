"""What a tile of the live page is, and the words of its caption."""

import html
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from bokeh.models import UIElement

from simulator.errors import shorten
from simulator.runs.run import Run
from simulator.views.colours import BLUE
from simulator.views.live.playback import Playback
from simulator.views.markup import text


class Tile(NamedTuple):
    """A chart with its caption. `draw` shows a run, and gives the caption's two lines."""

    plot: UIElement
    draw: Callable[[Playback, Run], tuple[str, str]]


class Choice(NamedTuple):
    """A tile as the menu offers it. It is shown first if the scenario's description has one of its `cues`."""

    name: str
    cues: tuple[str, ...]
    make: Callable[[], Tile]


def title(name: str) -> str:
    return f"<b>{text(shorten(name, 24))}</b>"


def exact_line(words: str, note: str | None = None) -> str:
    return f'<span style="color:{BLUE}" title="{html.escape(note or "")}">{words}</span>'


def exact_note(exact: np.ndarray, note: str | None) -> str:
    return exact_line("no exact values" if np.isnan(exact).all() else "exact: blue line", note)

"""What all figures share. Each draws on `ax`, or else on a new pyplot figure, and returns the figure."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simulator.errors import ScenarioError, printable, quote, shorten, suggest
from simulator.views.diagram import BLUE, ORANGE

MOST_BARS = 32


def label(text: str, limit: int = 40) -> str:
    # A pair of dollar signs would start a formula.
    return shorten(printable(text).replace("\n", " "), limit).replace("$", r"\$")


def axes(ax: Axes | None, width: float = 6.4, height: float = 3.6) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(width, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def figure_of(ax: Axes) -> Figure:
    return cast(Figure, ax.figure)


def named(name: str | None, known: Sequence[str], noun: str) -> str:
    """The one asked for, or else the last, which in a list of statistics is usually the conclusion."""
    if name is None and known:
        return known[-1]
    if name is None or name not in known:
        raise ScenarioError(f"there is no {noun} {quote(name or 'to draw')}. {suggest(name or '', known)}")
    return name


def floats(values: Sequence[float | None]) -> np.ndarray:
    return np.array(values, dtype=float)


def legend_above(ax: Axes, handles: Sequence[Artist] | None = None) -> None:
    ax.legend(
        handles=handles,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=6,
        frameon=False,
        borderaxespad=0,
        columnspacing=1,
    )


def bars(ax: Axes, labels: Sequence[str], shares: np.ndarray, exact: np.ndarray) -> None:
    """Measured shares, with a mark at each exact probability."""
    places, are_few = np.arange(len(labels)), len(labels) <= MOST_BARS
    if are_few:
        ax.bar(places, shares, 0.6, color=ORANGE, label="measured")
    else:
        ax.stairs(shares, np.arange(len(labels) + 1) - 0.5, fill=True, color=ORANGE, label="measured")
    if not np.isnan(exact).all():
        ax.plot(
            places, exact, "D" if are_few else "-", color=BLUE, markersize=6 if len(labels) < 12 else 4, label="exact"
        )
    labelled = places[:: max(1, -(-len(labels) * (2 + max(map(len, labels), default=0)) // 44))]
    ax.set_xticks(labelled, [labels[place] for place in labelled])

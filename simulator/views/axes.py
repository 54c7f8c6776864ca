"""What all figures share. Each draws on `ax`, or else on a new pyplot figure, and returns the figure."""

from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simulator.clocks.ticks import PER_SECOND, time_unit
from simulator.errors import ScenarioError, printable, quote, shorten, suggest
from simulator.language.constant.units import scaled_unit
from simulator.runs.estimates import Estimated
from simulator.views.colours import BLUE, ORANGE, RED

MOST_BARS, MOST_MARKERS = 32, 60


def label(text: str, limit: int = 40) -> str:
    # A pair of dollar signs would start a formula.
    return shorten(printable(text).replace("\n", " "), limit).replace("$", r"\$")


class _ShownOnce(Figure):
    """A figure that Jupyter draws once. As a cell's value, it would otherwise be drawn again at the cell's end."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, object]:
        from matplotlib import pyplot

        if "inline" in pyplot.get_backend():
            pyplot.close(self)
        return {}


def axes(ax: Axes | None, width: float = 6.4, height: float = 3.6) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(width, height), layout="constrained", FigureClass=_ShownOnce)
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


def in_time_unit(seconds: np.ndarray) -> tuple[np.ndarray, str]:
    unit, power = time_unit(round(np.abs(seconds).max() * PER_SECOND))
    return seconds * (PER_SECOND / 10**power), unit


def in_frequency_unit(hertz: np.ndarray) -> tuple[np.ndarray, str]:
    unit, size = scaled_unit("Hz", np.abs(hertz).max())
    return hertz / size, unit


def positions(estimated: Estimated) -> tuple[np.ndarray, str]:
    """Where the entries of a series lie along its axis, and that axis's name."""
    if estimated.times is None:
        return np.arange(len(estimated.entries)), "visit"
    times, unit = in_time_unit(estimated.times)
    return times, f"time in the trial ({unit})"


def draw_measured(ax: Axes, x: np.ndarray, curves: Iterable[np.ndarray], words: str = "measured") -> None:
    """`curves` are the values, their errors and the exact values."""
    value, error, exact = curves
    are_few = len(value) <= MOST_MARKERS
    ax.fill_between(x, value - error, value + error, color=ORANGE, alpha=0.45, linewidth=0, label="± error")
    ax.plot(x, value, "o" if are_few else "-", color=RED, markersize=3.5, linewidth=1, label=words, zorder=4)
    if not np.isnan(exact).all():
        ax.plot(x, exact, color=BLUE, linewidth=1.4, label="exact", zorder=3 if are_few else 5)

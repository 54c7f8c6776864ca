"""Figures of a chain as a whole: series and distributions."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simulator.runs.estimates import Estimated
from simulator.runs.run import Run
from simulator.views.axes import axes, bars, figure_of, floats, label, legend_above, named
from simulator.views.diagram import BLUE, ORANGE, RED
from simulator.views.wording import values_text, worth_showing

MOST_MARKERS = 60


def series(run: Run, statistic: str | None = None, ax: Axes | None = None) -> Figure:
    name = named(statistic, [name for name, it in run.estimates.items() if it.is_series], "series")
    ax = axes(ax)
    draw_series(ax, run.estimates[name])
    ax.set(ylabel=label(name))
    legend_above(ax)
    return figure_of(ax)


def draw_series(ax: Axes, estimated: Estimated, words: str = "measured") -> None:
    value, error, exact = (estimated.array(key) for key in ("value", "error", "exact"))
    visits = np.arange(len(value))
    ax.fill_between(visits, value - error, value + error, color=ORANGE, alpha=0.45, linewidth=0, label="± error")
    ax.plot(visits, value, "o" if len(value) <= MOST_MARKERS else "-", color=RED, markersize=3.5, label=words, zorder=4)
    if not np.isnan(exact).all():
        ax.plot(visits, exact, color=BLUE, linewidth=1.4, label="exact", zorder=3 if len(value) <= MOST_MARKERS else 5)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set(xlabel="visit")


def distribution(run: Run, name: str | None = None, ax: Axes | None = None) -> Figure:
    name = named(name, list(run.distributions), "distribution")
    rows = worth_showing(run.distributions[name], run.trials)
    ax = axes(ax, 5.6)
    shares = floats([None if row["count"] is None else row["count"] / run.trials for row in rows])
    bars(ax, [values_text(row["values"]) for row in rows], shares, floats([row["exact"] for row in rows]))
    ax.set(
        xlabel=label(", ".join(run.plan.distributions[name].labels), 60), ylabel=f"{label(name, 20)}: share of trials"
    )
    legend_above(ax)
    return figure_of(ax)

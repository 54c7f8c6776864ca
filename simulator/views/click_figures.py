"""Figures of a monitor's clicks. They show the first trials of a long run."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simulator.clocks.ticks import PER_SECOND, time_unit
from simulator.runs import curves
from simulator.runs.curves import ClickCurve
from simulator.runs.run import Run
from simulator.studies.convergence import early_trains
from simulator.views.axes import axes, draw_measured, figure_of, legend_above
from simulator.views.colours import GREY, INK

RASTER_TRIALS, MOST_MARKS = 30, 6000


def clicks(run: Run, device: str | None = None, ax: Axes | None = None) -> Figure:
    trains, ax = early_trains(run, device), axes(ax)
    rows = max(1, min([trains.trials, RASTER_TRIALS, *trains.trial[MOST_MARKS : MOST_MARKS + 1].tolist()]))
    (unit, power), (trial, tick) = time_unit(trains.window[1]), trains.marks(rows, 4 * MOST_MARKS)
    ax.vlines(tick / 10**power, trial - 0.38, trial + 0.38, color=INK, linewidth=1.2 if len(trial) < 600 else 0.5)
    ax.yaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    ax.set(
        xlim=[end / 10**power for end in trains.window], ylim=(rows - 0.5, -0.5), xlabel=f"time in the trial ({unit})"
    )
    ax.set(ylabel=f"trial − {run.first:,}" if run.first else "trial")
    return figure_of(ax)


def count_rate(run: Run, device: str | None = None, ax: Axes | None = None) -> Figure:
    trains = early_trains(run, device)
    return _curve(axes(ax), curves.count_rate(run.plan, trains), trains.trials, "time in the trial", "clicks per {}")


def waiting_times(run: Run, device: str | None = None, ax: Axes | None = None) -> Figure:
    trains = early_trains(run, device)
    return _curve(
        axes(ax), curves.waiting_times(run.plan, trains), trains.trials, "wait for the next click", "probability per {}"
    )


def g2(
    run: Run, device: str | None = None, ax: Axes | None = None, jump: str | None = None,
    other_device: str | None = None, other_jump: str | None = None, period: object = None,
) -> Figure:  # fmt: skip
    trains, ax = early_trains(run, device, jump), axes(ax)
    other = early_trains(run, other_device or trains.source[0], other_jump) if other_device or other_jump else None
    ax.axhline(1, color=GREY, linestyle="--", linewidth=1, label="uncorrelated")
    return _curve(ax, curves.g2(run.plan, trains, other, period=period), trains.trials, "τ", "g²(τ)")


def in_own_unit(curve: ClickCurve, up: str) -> tuple[str, float, list[np.ndarray]]:
    """A unit of time that suits a curve, its size in seconds, and the values, errors and exact values in it.

    The label `up` has {} for the unit, if the values are rates.
    """
    unit, power = time_unit(round(curve.edges[-1] * PER_SECOND))
    size = 10**power / PER_SECOND
    return unit, size, [it * (size if "{}" in up else 1) for it in (curve.value, curve.error, curve.exact)]


def _curve(ax: Axes, curve: ClickCurve, trials: int, across: str, up: str) -> Figure:
    unit, size, values = in_own_unit(curve, up)
    draw_measured(ax, curve.time / size, values, f"{trials:,} trials")
    ax.set(xlim=curve.edges[[0, -1]] / size, xlabel=f"{across} ({unit})", ylabel=up.format(unit))
    ax.set_ylim(bottom=0)
    legend_above(ax)
    return figure_of(ax)

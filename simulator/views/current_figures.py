"""Figures of a monitor's currents. They show the first trials of a long run."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simulator.clocks.ticks import PER_SECOND
from simulator.experiment.steps import Step
from simulator.runs import spectra
from simulator.runs.run import Run
from simulator.studies.convergence import early_records
from simulator.views.axes import axes, draw_measured, figure_of, in_frequency_unit, in_time_unit, label, legend_above
from simulator.views.colours import GREY, ORANGE

TRACES, MOST_POINTS = 3, 3000


def visit_times(steps: Sequence[Step]) -> tuple[np.ndarray, str]:
    """The middle of each visit, in a unit that suits them."""
    return in_time_unit(np.array([(step.start + step.end) / 2 / PER_SECOND for step in steps]))


def traces(run: Run, current: str | None = None, ax: Axes | None = None) -> Figure:
    _, name, mixture = spectra.current_named(run.plan, current)
    field, steps, ax = next(iter(mixture)), run.plan.visits[name], axes(ax)
    column = f"{name}.{run.plan.current_monitors[name].fields[field]}"
    times, unit = visit_times(steps)
    for number, values in enumerate(spectra.traces(run.plan, early_records(run), name, {field: 1})[:TRACES]):
        ax.plot(times, values, color=GREY, linewidth=0.7, alpha=0.6, label=None if number else "single trials")
    mean = run.means[column]
    draw_measured(ax, times, (mean.array(key) for key in ("value", "error", "exact")), "mean")
    ax.set(xlabel=f"time in the trial ({unit})", ylabel=f"{label(column, 24)} (√Hz)")
    legend_above(ax)
    return figure_of(ax)


def readout(run: Run, current: str | None = None, ax: Axes | None = None) -> Figure:
    """Of the mean over each trial's visits: a histogram, or for a heterodyne pair the I–Q plane."""
    (title, name, mixture), ax = spectra.current_named(run.plan, current), axes(ax)
    means = spectra.readouts(run.plan, early_records(run), name, mixture)
    if len(mixture) == 1:
        ax.hist(means, 50, color=ORANGE, label=f"{len(means):,} trials")
        ax.set(xlabel=f"{label(title, 24)}, mean over the trial (√Hz)", ylabel="trials")
    else:
        points = means[:MOST_POINTS]
        ax.plot(points.real, points.imag, ".", color=ORANGE, markersize=3, alpha=0.6, label=f"{len(points):,} trials")
        ax.set(xlabel=f"{label(title, 24)}_i (√Hz)", ylabel=f"{label(title, 24)}_q (√Hz)")
        ax.set_aspect("equal", "datalim")
    legend_above(ax)
    return figure_of(ax)


def spectrum(run: Run, current: str | None = None, ax: Axes | None = None) -> Figure:
    found, ax = spectra.spectrum(run.plan, early_records(run), current), axes(ax)
    frequency, unit = in_frequency_unit(found.frequency)
    ax.axhline(1, color=GREY, linestyle="--", linewidth=1, label="noise")
    draw_measured(ax, frequency, (found.value, found.error, found.exact))
    # A steady mean gives one tall line at 0, which would flatten the rest.
    others = found.value[found.frequency != 0]
    ax.set(
        xlabel=f"frequency ({unit})",
        ylabel="power over noise",
        ylim=(others.min() - 0.1 * np.ptp(others) - 0.02, others.max() + 0.25 * np.ptp(others) + 0.02),
    )
    legend_above(ax)
    return figure_of(ax)

"""Figures of a fit: the data over the prediction, a parameter's profile, and the hidden phases."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simulator.studies.fit.comparison import compared
from simulator.studies.fit.fitting import Fitted
from simulator.studies.fit.verdict import EDGES
from simulator.views.axes import axes, figure_of, label, legend_above, named
from simulator.views.colours import BLUE, ORANGE
from simulator.views.fit.tables import unit_of

PROFILE_POINTS, PROFILE_HEIGHT = 9, 4.5


def data(fitted: Fitted, column: str | None = None, ax: Axes | None = None) -> Figure:
    found, ax = compared(fitted, column), axes(ax, height=4.4)
    if found.curve is None:
        ax.plot(found.x, found.predicted, "_", color=BLUE, markersize=14, markeredgewidth=2, label="predicted")
    else:
        ax.plot(*found.curve, color=BLUE, label="predicted")
    ax.errorbar(found.x, found.observed, np.nan_to_num(found.errors), fmt="o", color=ORANGE, markersize=4, label="data")
    ax.set_ylabel(label(found.y_name))
    ax.tick_params(labelbottom=False)
    legend_above(ax)
    below = _strip_below(ax)
    residuals = (found.observed - found.predicted) / np.where(found.errors > 0, found.errors, np.nan)
    below.axhspan(-2, 2, color=BLUE, alpha=0.12, linewidth=0)
    below.plot(found.x, residuals, "o", color=ORANGE, markersize=4)
    below.set(xlabel=label(found.x_name, 70), ylabel="off by, σ")
    if found.labels:
        shown = range(0, len(found.labels), math.ceil(len(found.labels) / 24))
        is_crowded = len(shown) * max(map(len, found.labels)) > 44
        below.set_xticks(shown, [label(found.labels[it], 20) for it in shown], rotation=90 * is_crowded)
    return figure_of(ax)


def _strip_below(ax: Axes) -> Axes:
    if (place := ax.get_subplotspec()) is None:
        return axes(ax.inset_axes((0, -0.38, 1, 0.32), sharex=ax))
    parts = place.subgridspec(2, 1, height_ratios=(3, 1))
    ax.set_subplotspec(parts[0])
    return axes(ax.figure.add_subplot(parts[1], sharex=ax))


def profile(fitted: Fitted, parameter: str | None = None, ax: Axes | None = None) -> Figure:
    name = named(parameter, fitted.varied.names, "free parameter")
    axis, ax = fitted.varied.names.index(name), axes(ax, 4.4, 3.2)
    (unit, size), centre, error = unit_of(fitted, axis), fitted.peak.x[axis], fitted.errors[axis]
    _, least, most = fitted.varied.ranges[axis]
    low, high = (
        centre + side * fitted.peak.scales[axis] if it is None else it
        for side, it in zip((-1, 1), fitted.intervals[axis], strict=True)
    )
    sides = [
        np.linspace(centre, np.clip(centre + 3 * (it - centre), least, most), PROFILE_POINTS) for it in (low, high)
    ]
    # Each point starts from its neighbour's parameters, so they are taken from the top outwards.
    drops = {it: fitted.uncertainty.profile(axis, it) for it in np.concatenate(sides).tolist()}
    x, y = np.array(sorted(drops.items())).T
    ax.axvspan(low / size, high / size, color=ORANGE, alpha=0.18, linewidth=0, label="68%")
    if error:
        fine = np.linspace(x[0], x[-1], 101)
        ax.plot(fine / size, -(((fine - centre) / error) ** 2) / 2, ":", color="grey", label="from the error")
    ax.plot(x / size, -np.where(np.isfinite(y), y, np.nan), color=BLUE)
    ax.set(
        xlabel=label(f"{name} ({unit})" if unit else name), ylabel="log-likelihood − top", ylim=(-PROFILE_HEIGHT, 0.2)
    )
    ax.locator_params("x", nbins=5)
    legend_above(ax)
    return figure_of(ax)


def hidden_phases(fitted: Fitted, device: str | None = None, ax: Axes | None = None) -> Figure:
    histograms = fitted.verdict.histograms
    whole = [name for name in histograms if device and name.endswith(f" of {device}")]
    name, ax = named(whole[0] if whole else device, list(histograms), "result"), axes(ax, 4.4, 3.2)
    counts = np.add.reduceat(histograms[name], np.flatnonzero(EDGES * 8 % 1 == 0)[:-1])
    spread = 2 * math.sqrt(7 / max(1, counts.sum()))
    ax.axhspan(1 - spread, 1 + spread, color=BLUE, alpha=0.15, linewidth=0, label="uniform ± 2σ")
    ax.stairs(
        8 * counts / max(1, counts.sum()), np.linspace(0, 1, 9), baseline=None, color=ORANGE, linewidth=2, label="data"
    )
    ax.set(xlabel=label(f"ξ of {name}", 50), ylabel="density", xlim=(0, 1))
    ax.margins(y=0.4)
    legend_above(ax)
    return figure_of(ax)

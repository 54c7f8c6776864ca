"""Figures of a trial's schedule, its statistics, its outcomes and its sweeps."""

from itertools import cycle, groupby
from typing import Any

import numpy as np
from matplotlib import colormaps, colors, lines, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simulator.clocks.ticks import time_unit
from simulator.experiment.plan import Plan
from simulator.language.constant.units import scaled_unit
from simulator.runs.run import Run
from simulator.studies.convergence import checkpoints, early_records
from simulator.studies.sweep import Grid, GridPoint, exact_curve
from simulator.views.axes import MOST_BARS, axes, bars, figure_of, floats, label, legend_above, named, positions
from simulator.views.colours import BLUE, GREEN, GREY, INK, KIND_COLOURS, ORANGE, PURPLE, RED, SKY
from simulator.views.wording import is_time, result_text

KIND_MARKERS = {"source": "o", "gate": "s", "channel": "D", "detector": ">", "monitor": "h", "draw": "*"}
MOST_DEVICES, MOST_STEPS, RASTER_TRIALS, RASTER_STEPS = 30, 200, 100, 400


def _kind_key(kinds: set[str]) -> list[lines.Line2D]:
    style: dict[str, Any] = {"linestyle": "", "markersize": 8, "markeredgecolor": INK}
    return [
        lines.Line2D([], [], marker=KIND_MARKERS[k], color=KIND_COLOURS[k], label=k, **style)
        for k in KIND_MARKERS
        if k in kinds
    ]


def timeline(plan: Plan, ax: Axes | None = None) -> Figure:
    names = list(dict.fromkeys(step.apparatus.name for step in plan.steps[:MOST_STEPS]))[:MOST_DEVICES]
    steps = [step for step in plan.steps[:MOST_STEPS] if step.apparatus.name in names]
    unit, power = time_unit(steps[-1].end)
    ax = axes(ax, height=1.4 + 0.3 * len(names))
    for row, name in enumerate(names):
        own, kind = [step for step in steps if step.apparatus.name == name], plan.apparatus[name].device.kind
        starts, ends = np.array([(step.start, step.end) for step in own]).T / 10**power
        ax.barh(row, ends - starts, left=starts, height=0.35, color=KIND_COLOURS[kind], alpha=0.45)
        ax.plot(
            ends, [row] * len(own), KIND_MARKERS[kind], color=KIND_COLOURS[kind], markeredgecolor=INK, clip_on=False
        )
    ax.set_yticks(range(len(names)), [label(name, 20) for name in names])
    part = f", first {len(steps)} of {len(plan.steps):,} steps" if len(steps) < len(plan.steps) else ""
    ax.set(xlabel=f"time in the trial ({unit}){part}", ylim=(len(names) - 0.5, -0.5))
    ax.grid(axis="y", alpha=0.3)
    legend_above(ax, _kind_key({step.apparatus.device.kind for step in steps}))
    return figure_of(ax)


def statistics(run: Run, ax: Axes | None = None) -> Figure:
    estimates = {it.last.label: it.last for it in list(run.estimates.values())[:MOST_BARS]}
    ax = axes(ax, height=1.4 + 0.35 * len(estimates))
    error = floats([it.error for it in estimates.values()])
    distances = floats([it.distance or (None if None in (it.value, it.exact) else 0) for it in estimates.values()])
    ax.axvspan(-2, 2, color=SKY, alpha=0.2, label="within 2 errors")
    ax.axvline(0, color=BLUE, label="exact")
    ax.errorbar(
        distances, range(len(estimates)), xerr=(error > 0) * 1.0, fmt="o", color=RED, capsize=3, label="measured"
    )
    ax.set_yticks(range(len(estimates)), [label(name, 20) for name in estimates])
    reach = max(4, 1.5 + np.abs(np.nan_to_num(distances)).max(initial=0))
    ax.set(xlabel="measured − exact, in σ", xlim=(-reach, reach), ylim=(max(1, len(estimates)) - 0.5, -0.5))
    legend_above(ax)
    return figure_of(ax)


def convergence(run: Run, statistic: str | None = None, ax: Axes | None = None) -> Figure:
    name = named(statistic, list(run.estimates), "statistic")
    entry = run.estimates[name].last
    trials, estimates = zip(*((it.trials, it.of(entry.statistic)) for it in checkpoints(run)), strict=True)
    value, error = floats([it.value for it in estimates]), floats([it.error for it in estimates])
    ax = axes(ax)
    ax.fill_between(trials, value - error, value + error, color=ORANGE, alpha=0.3, linewidth=0, label="± error")
    ax.plot(trials, value, ".-", color=RED, markersize=3, label="measured")
    if (exact := entry.exact) is not None:
        ax.axhline(exact, color=BLUE, linestyle="--", label=f"exact, {result_text(exact)}")
    if np.isnan(value).all():
        ax.text(0.5, 0.5, "undefined", transform=ax.transAxes, ha="center", color=GREY)
    ax.set(xlim=(trials[0], max(trials[-1], 2 * trials[0])), xscale="log", xlabel="trials", ylabel=label(entry.label))
    legend_above(ax)
    return figure_of(ax)


def histogram(run: Run, column: str | None = None, ax: Axes | None = None) -> Figure:
    name = named(column, [it for it in run.plan.columns if column or it in run.outcomes or not run.outcomes], "column")
    if name not in run.outcomes:
        return _binned(run, name, axes(ax, 4.8))
    rows = run.outcomes[name]
    ax = axes(ax, 4.8)
    shares, exact = floats([row["count"] / run.trials for row in rows]), floats([row["exact"] for row in rows])
    bars(ax, [result_text(row["value"]) for row in rows], shares, exact)
    ax.set(xlabel=label(name), ylabel="share of trials")
    legend_above(ax)
    return figure_of(ax)


def _binned(run: Run, name: str, ax: Axes) -> Figure:
    """Of a real result, from the first trials of a long run."""
    read, records = run.plan.columns[name], early_records(run)
    values = records.values(run.plan.outputs, read)
    known = values[~np.isnan(values)]
    low, high = (known.min(), known.max()) if len(known) else (0, 1)
    if run.plan.outputs[read.device].extent(read.field).whole:
        width = 1 + (high - low) // 60
        edges = np.arange(low, high + width + 1, width) - 0.5
    else:
        # Values that differ only by rounding share one bin.
        margin = 0 if high - low > 1e-9 * abs(high) else abs(high) / 10 or 0.5
        edges = np.linspace(low - margin, high + margin, 42)
    ax.stairs(
        np.histogram(known, edges)[0] / records.count, edges, fill=True, color=ORANGE, label=f"{records.count:,} trials"
    )
    ax.ticklabel_format(axis="x", scilimits=(-2, 5))
    ax.set(xlabel=label(name) + " (s)" * is_time(run.plan, name), ylabel="share of trials")
    legend_above(ax)
    return figure_of(ax)


def raster(run: Run, ax: Axes | None = None) -> Figure:
    plan, records = run.plan, early_records(run)
    records = records.window(records.first, min(records.count, RASTER_TRIALS))
    columns = [
        name
        for name, read in plan.columns.items()
        if read.device in plan.coded_outputs and plan.outputs[read.device].fields[read.field] != "setting"
    ]
    named(None, columns, "result")
    shown = columns[:RASTER_STEPS]
    grid = np.array([records.values(plan.outputs, plan.columns[name]) for name in shown]).T
    # Where all these trials have ended their loops, there is nothing to see.
    width = max(1, len(np.trim_zeros(~np.isnan(grid).all(axis=0), "b")))
    shown, grid = shown[:width], grid[:, :width]
    values = np.unique(grid[~np.isnan(grid)])
    levels = np.where(np.isnan(grid), np.nan, values.searchsorted(grid))
    ax, count = axes(ax, height=4.2), max(1, len(values))
    # Cividis rises in brightness, so the values differ in grey too.
    scale = colors.ListedColormap(colormaps["cividis"](np.linspace(0, 1, count)))
    extent = (-0.5, len(shown) - 0.5, records.count - 0.5, -0.5)
    image = ax.imshow(levels, scale, vmin=-0.5, vmax=count - 0.5, aspect="auto", interpolation="none", extent=extent)
    ticks = range(0, len(values), -(-count // 8))
    ax.figure.colorbar(image, ax=ax, label="value", aspect=30).set_ticks(
        ticks, labels=[result_text(values[n]) for n in ticks]
    )
    places = range(0, len(shown), -(-len(shown) // 6))
    ax.set_xticks(places, [label(shown[place], 14) for place in places])
    ax.yaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    part = f", first {len(shown)} of {len(columns):,}" if len(shown) < len(columns) else ""
    ax.set(xlabel=f"result, in order of steps{part}", ylabel=f"trial − {records.first:,}" if records.first else "trial")
    return figure_of(ax)


def sweep(sweep: Grid, statistic: str | None = None, ax: Axes | None = None) -> Figure:
    name = named(statistic, list(sweep.model.plan.statistics.named), "statistic")
    if any(point.run.estimates[name].is_series for point in sweep.points):
        return _swept_series(sweep, name, ax)
    along = max(reversed(sweep.units), key=lambda key: len({point.parameters[key] for point in sweep.points}))
    unit, size = scaled_unit(sweep.units[along], max(abs(point.parameters[along]) for point in sweep.points))

    def others(point: GridPoint) -> list[tuple[float, str]]:
        return [(point.parameters[key], f"{key} = {text}") for key, text in point.settings.items() if key != along]

    ax = axes(ax, height=4)
    has_exact = False
    styles = zip(cycle((RED, GREEN, PURPLE, ORANGE, SKY, INK)), cycle("osD^v"), strict=False)
    for (fixed, group), (colour, marker) in zip(
        groupby(sorted(sweep.points, key=others), others), styles, strict=False
    ):
        points = sorted(group, key=lambda point: point.parameters[along])
        x, exact = exact_curve(sweep, points, along, name)
        ax.plot(floats(x) / size, floats(exact), color=colour if fixed else BLUE, linewidth=1.2)
        has_exact |= (is_known := any(value is not None for value in exact))
        estimates = [point.run.estimates[name].last for point in points]
        legend = " " + label(", ".join(text for _, text in fixed) or "measured", 60)
        x = [point.parameters[along] for point in points]
        error = np.nan_to_num(floats([it.error for it in estimates]))
        ax.errorbar(
            floats(x) / size,
            floats([it.value for it in estimates]),
            error,
            fmt=marker if is_known else f"{marker}:",
            color=colour,
            markersize=4,
            capsize=3,
            label=legend,
        )
    ax.set(xlabel=label(along) + (f" ({unit})" if unit else ""), ylabel=label(name))
    key = lines.Line2D([], [], color=BLUE if len(sweep.units) == 1 else GREY, label=" exact")
    ax.legend(handles=[*ax.get_legend_handles_labels()[0][:12], *[key] * has_exact], frameon=False)
    ax.grid(alpha=0.25)
    return figure_of(ax)


def _swept_series(sweep: Grid, name: str, ax: Axes | None) -> Figure:
    """A curve for each point, or for some that are spread evenly over many."""
    ax, points = axes(ax, height=4), sweep.points[:: -(-len(sweep.points) // 8)]
    for point, colour in zip(points, colormaps["viridis"](np.linspace(0, 0.85, len(points))), strict=True):
        value, error, exact = (point.run.estimates[name].array(key) for key in ("value", "error", "exact"))
        words = ", ".join(f"{key} = {text}" for key, text in point.settings.items())
        x, along = positions(point.run.estimates[name])
        ax.fill_between(x, value - error, value + error, color=colour, alpha=0.3, linewidth=0)
        ax.plot(x, value, ".", color=colour, markersize=4, label=" " + label(words, 60))
        ax.plot(x, exact, color=colour, linewidth=1)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set(xlabel=f"{along}; lines are exact", ylabel=label(name))
    ax.legend(frameon=False)
    return figure_of(ax)

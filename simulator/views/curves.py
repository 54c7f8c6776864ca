"""Figures of a chain as a whole: series, distributions, and the state along single trials."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simulator.errors import ScenarioError
from simulator.runs.estimates import Estimated
from simulator.runs.requests import whole_argument
from simulator.runs.run import Run
from simulator.runs.states import own_and_observed, states
from simulator.studies.convergence import early_records
from simulator.views import bloch as sphere
from simulator.views.axes import axes, bars, draw_measured, figure_of, floats, label, legend_above, named, positions
from simulator.views.colours import BLUE, GREEN, GREY, RED
from simulator.views.wording import values_text, worth_showing

TRAJECTORIES, BLOCH_PATHS = 8, 3


def series(run: Run, statistic: str | None = None, ax: Axes | None = None) -> Figure:
    name = named(statistic, [name for name, it in run.estimates.items() if it.is_series], "series")
    ax = axes(ax)
    draw_series(ax, run.estimates[name])
    ax.set(ylabel=label(name))
    legend_above(ax)
    return figure_of(ax)


def draw_series(ax: Axes, estimated: Estimated, words: str = "measured") -> None:
    x, name = positions(estimated)
    draw_measured(ax, x, (estimated.array(key) for key in ("value", "error", "exact")), words)
    ax.locator_params("x", integer=estimated.times is None)
    ax.set(xlabel=name)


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


def trajectories(run: Run, watch: str | None = None, ax: Axes | None = None) -> Figure:
    name = named(watch, [name for name in run.plan.watches if name in run.means], "watch")
    records, ax = early_records(run), axes(ax)
    for number, values in enumerate(records.codes[name][:, :TRAJECTORIES].T):
        ax.plot(
            positions(run.means[name])[0],
            values,
            "-" if len(values) > 1 else "o",
            color=GREY,
            linewidth=0.8,
            alpha=0.75,
            label=None if number else "single trials",
        )
    draw_series(ax, run.means[name], "mean")
    ax.set(ylabel=label(name))
    legend_above(ax)
    return figure_of(ax)


def observer(run: Run, watch: str | None = None, trial: int | None = None, ax: Axes | None = None) -> Figure:
    name, number = (
        named(watch, run.plan.observer_watches or list(run.plan.watches), "watch"),
        run.first if trial is None else trial,
    )
    (own, known), ax = own_and_observed(run.plan, name, run.seed, whole_argument("trial", number, 0, 0)), axes(ax)
    x, along = positions(run.means[name])
    ax.plot(x, own, ".-", color=GREY, linewidth=1, label="the trial's own state")
    ax.plot(x, known, ".-", color=RED, label="the observer's")
    ax.set(xlabel=f"{along}, in trial {number:,}", ylabel=label(name))
    ax.locator_params("x", integer=True)
    legend_above(ax)
    return figure_of(ax)


def bloch(run: Run, after: str | None = None, particle: str | None = None, ax: Axes | None = None) -> Figure:
    if after is None:
        if not (qubits := sphere.watched_qubits(run.plan)):
            raise ScenarioError(
                'no watch follows one qubit. Name a device and a qubit, as in bloch(result, "probe", "q").'
            )
        after, particle = next((it for it in qubits if it[1] == particle), qubits[0])
    paths = states(run, after, None if particle is None else [particle], min(run.trials, BLOCH_PATHS))
    if paths.shape[-1] != 2:
        raise ScenarioError(
            f"the Bloch sphere is for one qubit, but this has dimension {paths.shape[-1]}. Name the particle."
        )
    ax = axes(ax, 4.6, 4.6)
    ax.plot(*sphere.OUTLINE, color=GREY, linewidth=1)
    for wire in sphere.WIRES:
        ax.plot(*wire, color="#cccccc", linewidth=0.8)
    for words, place in sphere.LABELS.items():
        ax.text(place[0], place[1], words, ha="center", va="center")
    for number, (path, colour) in enumerate(zip(map(sphere.projected, paths), (BLUE, RED, GREEN), strict=False)):
        ax.plot(*path, ".-", color=colour, linewidth=1, markersize=3, label=f"trial {run.first + number:,}")
        ax.plot(*path[:, -1:], "o", color=colour, markersize=8)
    ax.set(aspect="equal", xlim=(-1.3, 1.3), ylim=(-1.3, 1.3))
    ax.set_axis_off()
    ax.text(
        0.5,
        0,
        f"{label(particle or 'the qubit', 16)} after each {label(after, 16)}; ● is the last",
        transform=ax.transAxes,
        ha="center",
        va="top",
    )
    legend_above(ax)
    return figure_of(ax)

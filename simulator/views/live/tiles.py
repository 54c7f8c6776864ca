"""The tiles of a live page: a chart with its caption, for each watch, statistic and distribution."""

import html
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from bokeh.models import UIElement

from simulator.clocks.ticks import PER_SECOND, time_unit
from simulator.errors import shorten, unwarned
from simulator.experiment.plan import Plan
from simulator.results import timing
from simulator.results.timing import Trains
from simulator.runs.estimates import Entry
from simulator.runs.run import Run
from simulator.runs.states import StateReplay, own_and_observed
from simulator.views import bloch, report, wording
from simulator.views.diagram import BLUE, GREY, INK, RED
from simulator.views.live.charts import BarChart, Curve, SeriesChart, canvas, chart, source
from simulator.views.live.playback import Playback

DECADES, HEIGHT, MOST_BARS, RASTER_TRIALS = 3, 185, 200, 16
_TIMINGS = ("count rate", Trains.rate, True), ("waiting times", Trains.waiting_times, True), ("g²(τ)", Trains.g2, False)


class Tile(NamedTuple):
    """A chart with its caption. `draw` shows a run, and gives the caption's two lines."""

    plot: UIElement
    draw: Callable[[Playback, Run], tuple[str, str]]


def tile_makers(plan: Plan) -> Iterator[Callable[[int], Tile]]:
    """Each takes the width."""
    for monitor in plan.counting_monitors[:1]:
        yield partial(_raster, monitor)
        yield from (partial(_timing, monitor, *curve) for curve in _TIMINGS)
    watches = [name for name in plan.watches if len(plan.visits[name]) > 1]
    yield from (partial(_watch, name) for name in watches)
    yield from (partial(_observer, name) for name in plan.observer_watches[:1] if name in watches)
    yield from (partial(_sphere, *qubit) for qubit in bloch.watched_qubits(plan)[:1])
    # The mean of a watch is in the watch's own tile.
    drawn = {plan.statistics.summaries[name][-1].expression for name in watches}
    for name, entries in plan.statistics.named.items():
        if len(entries) > 1 and entries[-1].expression in drawn:
            continue
        yield partial(_statistic if entries[0].visit is None else _series, name)
    yield from (partial(_distribution, name) for name in plan.distributions)


def title(name: str) -> str:
    return f"<b>{report.text(shorten(name, 24))}</b>"


def exact_line(words: str, note: str | None = None) -> str:
    return f'<span style="color:{BLUE}" title="{html.escape(note or "")}">{words}</span>'


def _counted(entry: Entry, run: Run) -> str:
    return f", {entry.counted:,} counted" * (entry.counted < run.trials)


def _statistic(name: str, width: int) -> Tile:
    curve = Curve(width, HEIGHT, "trials", "value", logarithmic=True)

    def draw(playback: Playback, run: Run) -> tuple[str, str]:
        # Only the last decades, since beside the early swings the band would soon be too thin to see.
        shown = [point for point in playback.checkpoints if point.trials * 10**DECADES >= run.trials]
        trials, entry = np.array([point.trials for point in shown], float), run.estimates[name].last
        value, error = np.array([point.of(entry.statistic)[:2] for point in shown], float).T
        curve.show(trials, value, error, entry.exact, max(10 * trials[0], trials[-1]))
        measured, spread, exact, _ = wording.estimate_cells(entry)
        headline = f"{title(name)} = {measured} {html.escape(spread.strip(wording.NOTHING))}"
        return headline, exact_line(f"exact (straight line): {exact}", entry.note) + _counted(entry, run)

    return Tile(curve.plot, draw)


def _series(name: str, width: int) -> Tile:
    drawn = SeriesChart(width, HEIGHT)

    def draw(playback: Playback, run: Run) -> tuple[str, str]:
        estimated = run.estimates[name]
        drawn.show(estimated.array("value"), estimated.array("error"), estimated.array("exact"))
        has_exact = any(entry.exact is not None for entry in estimated.entries)
        return f"{title(name)}, by visit", exact_line(
            "exact: blue line" if has_exact else "no exact values", estimated.note
        ) + _counted(min(estimated.entries, key=lambda entry: entry.counted), run)

    return Tile(drawn.plot, draw)


def _watch(name: str, width: int) -> Tile:
    drawn = SeriesChart(width, HEIGHT)

    def draw(playback: Playback, run: Run) -> tuple[str, str]:
        mean = run.means[name]
        drawn.show(mean.array("value"), mean.array("error"), mean.array("exact"), playback.trajectories[name])
        has_exact = any(entry.exact is not None for entry in mean.entries)
        return f"{title(name)}: latest trials, mean", exact_line(
            "exact mean: blue line" if has_exact else "no exact values", mean.note
        )

    return Tile(drawn.plot, draw)


def _observer(name: str, width: int) -> Tile:
    plot, lines = chart(width, HEIGHT), source("x", "own", "known")
    plot.line("x", "own", color=GREY, source=lines)
    plot.line("x", "known", color=RED, line_width=2, source=lines, name="observer")
    plot.xaxis.axis_label = "visit"

    def draw(playback: Playback, run: Run) -> tuple[str, str]:
        own, known = own_and_observed(run.plan, name, run.seed, playback.trial)
        lines.data = {"x": np.arange(len(own)), "own": own, "known": known}
        return f"{title(name)} in this trial", "red: the observer's; grey: its own"

    return Tile(plot, draw)


def _trains(playback: Playback, monitor: str) -> Trains:
    return Trains.of(playback.plan, playback.clicks, playback.first, playback.clicked, monitor, None)


def _raster(monitor: str, width: int) -> Tile:
    plot, marks = chart(width, HEIGHT, y_range=(RASTER_TRIALS - 0.5, -0.5)), source("x", "low", "high")
    plot.segment("x", "low", "x", "high", color=INK, source=marks, name="clicks")
    plot.grid.visible, plot.axis.minor_tick_line_color, plot.xaxis.ticker.desired_num_ticks = False, None, 3

    def draw(playback: Playback, run: Run) -> tuple[str, str]:
        trains = _trains(playback, monitor)
        (unit, power), (trial, tick) = time_unit(trains.window[1]), trains.marks(RASTER_TRIALS, 2 * width)
        plot.xaxis.axis_label = f"time ({unit})"
        marks.data = {"x": tick / 10**power, "low": trial - 0.4, "high": trial + 0.4}
        return f"{title(monitor)}: clicks", "in the first trials"

    return Tile(plot, draw)


def _timing(monitor: str, name: str, find: Callable[[Trains], timing.Curve], is_rate: bool, width: int) -> Tile:
    drawn, shown = SeriesChart(width, HEIGHT), dict[str, object]()

    def draw(playback: Playback, run: Run) -> tuple[str, str]:
        # Once enough clicks are kept, the curve stands still and need not be found again.
        if shown.get("clicks") is not playback.clicks:
            with unwarned():
                curve, shown["clicks"] = find(_trains(playback, monitor)), playback.clicks
            shown["unit"], power = time_unit(round(curve.edges[-1] * PER_SECOND))
            size, drawn.plot.xaxis.axis_label = 10**power / PER_SECOND, f"time ({shown['unit']})"
            scale = size if is_rate else 1
            drawn.show(
                curve.value * scale, curve.error * scale, np.full(len(curve.time), np.nan), times=curve.time / size
            )
        return f"<b>{name}</b>" + f", per {shown['unit']}" * is_rate, f"in {playback.clicked:,} trials"

    return Tile(drawn.plot, draw)


def _sphere(after: str, qubit: str, width: int) -> Tile:
    reach = 1.3 * width / HEIGHT
    plot, path, end = canvas(width, HEIGHT, (-reach, reach), (-1.3, 1.3)), source("x", "y"), source("x", "y")
    for line, colour in ((bloch.OUTLINE, GREY), *((wire, "#cccccc") for wire in bloch.WIRES)):
        plot.line(*line.copy(), color=colour)
    places = np.array(list(bloch.LABELS.values())).T.copy()
    plot.text(*places, text=list(bloch.LABELS), text_align="center", text_baseline="middle", text_font_size="12px")
    plot.line("x", "y", color=RED, line_width=2, source=path, name="bloch")
    plot.scatter("x", "y", color=RED, size=9, source=end)
    replay = lru_cache(maxsize=1)(lambda plan: StateReplay(plan, after, [qubit]))

    def draw(playback: Playback, run: Run) -> tuple[str, str]:
        x, y = bloch.projected(replay(run.plan).states(run.seed, [playback.trial])[0])
        path.data, end.data = {"x": x, "y": y}, {"x": x[-1:], "y": y[-1:]}
        return f"{title(qubit)} on the Bloch sphere", "in this trial"

    return Tile(plot, draw)


def _distribution(name: str, width: int) -> Tile:
    drawn = BarChart(width, HEIGHT)

    def draw(playback: Playback, run: Run) -> tuple[str, str]:
        rows = wording.worth_showing(run.distributions[name], max(run.trials, 100))[:MOST_BARS]
        counts, exact = (np.array([row[key] for row in rows], float) for key in ("count", "exact"))
        drawn.show([wording.values_text(row["values"]) for row in rows], counts / run.trials, exact)
        return f"{title(name)}, share of trials", exact_line(
            "no exact values" if np.isnan(exact).all() else "exact: marks"
        )

    return Tile(drawn.plot, draw)

"""The live page's tiles of a monitor's clicks and currents. They show the first trials of a long run."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from simulator.clocks.ticks import time_unit
from simulator.errors import unwarned
from simulator.experiment.plan import Plan
from simulator.results.timing import Trains
from simulator.runs import curves, spectra
from simulator.runs.run import Run
from simulator.views.axes import in_frequency_unit
from simulator.views.click_figures import in_own_unit
from simulator.views.colours import INK, ORANGE
from simulator.views.current_figures import MOST_POINTS, TRACES, visit_times
from simulator.views.live.charts import SeriesChart, chart, source
from simulator.views.live.playback import Playback
from simulator.views.live.tile import Choice, Tile, exact_note, title
from simulator.views.wording import counted

RASTER_TRIALS, MOST_MARKS, MOST_MONITORS = 16, 1000, 4
# A curve is found again once its trials have grown by this factor. Its exact values cost more than a frame.
GROWTH = 1.5
Draw = Callable[[Playback, Run], tuple[str, str]]
# For each curve of clicks: how it is found, its axes, and the words that ask for it. {} stands for the unit of time.
_CLICK_CURVES: dict[str, tuple[Callable[..., curves.ClickCurve], str, str, str]] = {
    "Count rate": (curves.count_rate, "time in the trial", "clicks per {}", "count rate"),
    "Waiting times": (curves.waiting_times, "wait for the next click", "probability per {}", "waiting times"),
    "g²(τ)": (curves.g2, "τ", "g²(τ)", "g²(τ)"),
}


def choices(plan: Plan) -> Iterator[Choice]:
    for name in plan.counting_monitors[:MOST_MONITORS]:
        yield Choice(f"Clicks of {name}", ("rows of clicks",), partial(_raster, name))
        for kind, (*_, cue) in _CLICK_CURVES.items():
            yield Choice(f"{kind} of {name}", (cue,), partial(_click_curve, name, kind))
    for name in list(plan.current_monitors)[:MOST_MONITORS] if spectra.currents_of(plan) else ():
        if len(plan.visits[name]) > 1:
            yield Choice(f"Current of {name}", ("traces",), partial(_traces, name))
        if plan.visits[name]:
            yield Choice(f"Readout of {name}", ("histogram", "I–Q plane"), partial(_readout, name))
        if spectra.has_spectrum(plan, name):
            yield Choice(f"Spectrum of {name}", ("spectrum",), partial(_spectrum, name))


class _NowAndThen:
    """A tile's `draw` that does its work again only once the trials that it uses have grown."""

    def __init__(self, draw: Draw, trials_of: Callable[[Playback], int]) -> None:
        self._draw, self._trials_of = draw, trials_of
        self._playback: Playback | None = None
        self._trials, self._caption = 0, ("", "")

    def __call__(self, playback: Playback, run: Run) -> tuple[str, str]:
        trials = self._trials_of(playback)
        is_final = trials < run.trials
        if self._playback is not playback or trials > self._trials * (1 if is_final else GROWTH):
            with unwarned():
                self._caption, self._playback, self._trials = self._draw(playback, run), playback, trials
        return self._caption


def _trains(playback: Playback, monitor: str) -> Trains:
    return Trains.of(playback.plan, playback.clicks, playback.first, playback.clicked, monitor, None)


def _raster(monitor: str) -> Tile:
    plot, marks = chart(y_range=(RASTER_TRIALS - 0.5, -0.5), y_axis_label="trial"), source("x", "low", "high")
    plot.segment("x", "low", "x", "high", color=INK, source=marks, name="clicks")
    plot.grid.visible = False

    def draw(playback: Playback, run: Run) -> tuple[str, str]:
        trains = _trains(playback, monitor)
        (unit, power), (trial, tick) = time_unit(trains.window[1]), trains.marks(RASTER_TRIALS, MOST_MARKS)
        plot.xaxis.axis_label = f"time in the trial ({unit})"
        marks.data = {"x": tick / 10**power, "low": trial - 0.4, "high": trial + 0.4}
        return f"Clicks of {title(monitor)}", "one row for each of the first trials"

    return Tile(plot, draw)


def _click_curve(monitor: str, kind: str) -> Tile:
    drawn, (find, across, up, _) = SeriesChart(), _CLICK_CURVES[kind]

    def draw(playback: Playback, run: Run) -> tuple[str, str]:
        curve = find(run.plan, _trains(playback, monitor))
        unit, size, values = in_own_unit(curve, up)
        drawn.plot.yaxis.axis_label = up.format(unit)
        drawn.show(curve.time / size, f"{across} ({unit})", values)
        return (
            f"{kind} of {title(monitor)}",
            f"{counted(playback.clicked, 'trial')}; {exact_note(curve.exact, curve.note)}",
        )

    return Tile(drawn.plot, _NowAndThen(draw, lambda playback: playback.clicked))


def _early_trials(playback: Playback) -> int:
    return playback.early_records.count


def _traces(name: str) -> Tile:
    drawn = SeriesChart("current (√Hz)")

    def draw(playback: Playback, run: Run) -> tuple[str, str]:
        column, steps = f"{name}.{run.plan.current_monitors[name].fields[0]}", run.plan.visits[name]
        times, unit = visit_times(steps)
        mean, singles = run.means[column], spectra.traces(run.plan, playback.early_records, name, {0: 1})[:TRACES]
        values = [mean.array(key) for key in ("value", "error", "exact")]
        drawn.show(times, f"time in the trial ({unit})", values, list(singles))
        return f"{title(column)}, mean", f"grey: the first trials; {exact_note(values[2], mean.note)}"

    return Tile(drawn.plot, draw)


def _readout(name: str) -> Tile:
    plot, bars, points = chart(), source("left", "right", "count"), source("x", "y")
    plot.quad("left", "right", "count", 0, color=ORANGE, source=bars, name="readout")
    plot.scatter("x", "y", color=ORANGE, size=4, alpha=0.6, source=points)

    def draw(playback: Playback, run: Run) -> tuple[str, str]:
        current, _, mixture = spectra.current_named(run.plan, name)
        means = spectra.readouts(run.plan, playback.early_records, name, mixture)
        if len(mixture) == 1:
            counts, edges = np.histogram(means, max(10, min(50, len(means) // 8)))
            bars.data = {"left": edges[:-1], "right": edges[1:], "count": counts}
            plot.xaxis.axis_label, plot.yaxis.axis_label = "current (√Hz)", "trials"
        else:
            points.data = {"x": means[:MOST_POINTS].real.copy(), "y": means[:MOST_POINTS].imag.copy()}
            plot.xaxis.axis_label, plot.yaxis.axis_label = "I (√Hz)", "Q (√Hz)"
        return f"{title(current)}, mean over a trial", counted(len(means), "trial")

    return Tile(plot, draw)


def _spectrum(name: str) -> Tile:
    drawn = SeriesChart("power over noise")

    def draw(playback: Playback, run: Run) -> tuple[str, str]:
        found = spectra.spectrum(run.plan, playback.early_records, name)
        frequency, unit = in_frequency_unit(found.frequency)
        # A steady mean gives one tall line at 0, which would flatten the rest.
        kept = frequency != 0
        drawn.show(frequency[kept], f"frequency ({unit})", [it[kept] for it in (found.value, found.error, found.exact)])
        trials = counted(_early_trials(playback), "trial")
        return f"Spectrum of {title(name)}", f"{trials}; {exact_note(found.exact, found.note)}"

    return Tile(drawn.plot, _NowAndThen(draw, _early_trials))

"""The tiles of a live page: a chart with its caption, for each statistic, distribution and watch."""

import html
from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np

from simulator.experiment.plan import Plan
from simulator.results.frequencies import Rows
from simulator.runs.estimates import Entry, Estimated
from simulator.runs.run import Run
from simulator.runs.states import StateReplay, own_and_observed
from simulator.views import bloch, wording
from simulator.views.axes import positions
from simulator.views.colours import GREY, RED
from simulator.views.live import monitor_tiles
from simulator.views.live.charts import BarChart, Curve, SeriesChart, chart, filling_panel, source
from simulator.views.live.playback import Playback
from simulator.views.live.table_tile import results
from simulator.views.live.tile import Choice, Tile, exact_line, exact_note, title
from simulator.views.report import diagram_image

DECADES, MOST_BARS = 3, 200
LEAST_BAND, BAND_PER_WIRE = 620, 220
TABLE = "Main results"


def choices(plan: Plan) -> tuple[dict[str, Choice], str, str]:
    """All tiles by their names in the menu, and the two to show first: those that the description mentions."""
    known = {it.name: it for it in (*_of_results(plan), *monitor_tiles.choices(plan), *_of_states(plan))}
    cues = {cue: it.name for it in reversed(known.values()) for cue in it.cues}
    wanted = [cues[cue] for cue in wording.mentioned(plan.description.description, cues)]
    fallback = [cues[cue] for cue in (f"`{wording.main_statistic(plan)}`",) if cue in cues] or list(known)[:1]
    others: dict[str, Callable[[], Tile]] = {
        TABLE: partial(results, False),
        "All results": partial(results, True),
        "Diagram": diagram,
    }
    known |= {name: Choice(name, (), make) for name, make in others.items()}
    main, second, *_ = dict.fromkeys([*(wanted or fallback), TABLE, "Diagram"])
    return known, main, second


def _of_results(plan: Plan) -> Iterator[Choice]:
    # The mean of a watch is drawn with the watch's single trials.
    watches = {plan.statistics.summaries[name][-1].expression: name for name in plan.watches}
    for name, entries in plan.statistics.named.items():
        watch = watches.get(entries[-1].expression)
        make = partial(_statistic, name) if entries[0].visit is None else partial(_series, name, watch)
        yield Choice(f"Statistic {name}", (f"`{name}`",), make)
    for name in plan.distributions:
        yield Choice(f"Distribution {name}", (f"`{name}`",), partial(_distribution, name))
    if not (plan.statistics.named or plan.distributions or plan.monitors):
        for name in [it for it, read in plan.columns.items() if read.device in plan.coded_outputs][-1:]:
            yield Choice(f"Outcomes of {name}", (), partial(_outcomes, name))


def _of_states(plan: Plan) -> Iterator[Choice]:
    for name in (it for it in plan.watches if len(plan.visits[it]) > 1):
        yield Choice(f"Watch {name}", (f"`{name}`",), partial(_watch, name))
        if name in plan.observer_watches:
            yield Choice(f"Watch {name}, by the observer", ("observer",), partial(_observer, name))
    for after, qubit in bloch.watched_qubits(plan)[:4]:
        yield Choice(f"Bloch sphere of {qubit}", ("Bloch sphere",), partial(_sphere, after, qubit))


def _counted(entry: Entry, run: Run) -> str:
    return f", {entry.counted:,} counted" * (entry.counted < run.trials)


def _statistic(name: str) -> Tile:
    curve = Curve("trials", "value so far", logarithmic=True)

    def draw(playback: Playback, run: Run) -> tuple[str, str]:
        # Only the last decades, since beside the early swings the band would soon be too thin to see.
        shown = [point for point in playback.checkpoints if point.trials * 10**DECADES >= run.trials]
        trials, entry = np.array([point.trials for point in shown], float), run.estimates[name].last
        value, error = np.array([point.of(entry.statistic)[:2] for point in shown], float).T
        curve.show(trials, value, error, entry.exact, max(10 * trials[0], trials[-1]))
        exact = (
            "no exact value" if entry.exact is None else f"exact (straight line): {wording.estimate_cells(entry)[2]}"
        )
        headline = f"{title(name)} = {html.escape(wording.value_with_error(entry))}"
        return headline, exact_line(exact, entry.note) + _counted(entry, run)

    return Tile(curve.plot, draw)


def _show(drawn: SeriesChart, estimated: Estimated, playback: Playback, watch: str | None) -> str:
    """Draws a series, over the latest trials of a `watch` of which it is the mean. Gives the key to its lines."""
    curves = [estimated.array(key) for key in ("value", "error", "exact")]
    trials = [it for it in playback.trajectories.get(watch or "", ()) if len(it) == len(curves[0])]
    drawn.show(*positions(estimated), curves, trials)
    return "grey: the latest trials; " * bool(trials) + exact_note(curves[2], estimated.note)


def _series(name: str, watch: str | None) -> Tile:
    drawn = SeriesChart()

    def draw(playback: Playback, run: Run) -> tuple[str, str]:
        estimated = run.estimates[name]
        fewest = min(estimated.entries, key=lambda entry: entry.counted)
        return title(name), _show(drawn, estimated, playback, watch) + _counted(fewest, run)

    return Tile(drawn.plot, draw)


def _watch(name: str) -> Tile:
    drawn = SeriesChart()
    return Tile(
        drawn.plot, lambda playback, run: (f"{title(name)}, mean", _show(drawn, run.means[name], playback, name))
    )


def _observer(name: str) -> Tile:
    plot, lines = chart(), source("x", "own", "known")
    plot.line("x", "own", color=GREY, source=lines)
    plot.line("x", "known", color=RED, line_width=2, source=lines, name="observer")

    def draw(playback: Playback, run: Run) -> tuple[str, str]:
        own, known = own_and_observed(run.plan, name, run.seed, playback.trial)
        x, plot.xaxis.axis_label = positions(run.means[name])
        lines.data = {"x": x, "own": own, "known": known}
        return f"{title(name)} in this trial", "red: what the observer knows; grey: the trial's own state"

    return Tile(plot, draw)


def _sphere(after: str, qubit: str) -> Tile:
    plot, path, end = chart(match_aspect=True), source("x", "y"), source("x", "y")
    plot.axis.visible = plot.grid.visible = False
    for line, colour in ((bloch.OUTLINE, GREY), *((wire, "#cccccc") for wire in bloch.WIRES)):
        plot.line(*line.copy(), color=colour)
    places = np.array(list(bloch.LABELS.values())).T.copy()
    plot.text(*places, text=list(bloch.LABELS), text_align="center", text_baseline="middle", text_font_size="15px")
    plot.line("x", "y", color=RED, line_width=2, source=path, name="bloch")
    plot.scatter("x", "y", color=RED, size=9, source=end)
    replay = lru_cache(maxsize=1)(lambda plan: StateReplay(plan, after, [qubit]))

    def draw(playback: Playback, run: Run) -> tuple[str, str]:
        x, y = bloch.projected(replay(run.plan).states(run.seed, [playback.trial])[0])
        path.data, end.data = {"x": x, "y": y}, {"x": x[-1:], "y": y[-1:]}
        return f"{title(qubit)} on the Bloch sphere", "in this trial"

    return Tile(plot, draw)


def _bars(name: str, rows_of: Callable[[Run], Rows]) -> Tile:
    drawn = BarChart()

    def draw(playback: Playback, run: Run) -> tuple[str, str]:
        rows = rows_of(run)[:MOST_BARS]
        counts, exact = (np.array([row[key] for row in rows], float) for key in ("count", "exact"))
        drawn.show([wording.values_text(row["values"]) for row in rows], counts / run.trials, exact)
        return title(name), exact_line("no exact values" if np.isnan(exact).all() else "exact: blue marks")

    return Tile(drawn.plot, draw)


def _distribution(name: str) -> Tile:
    return _bars(name, lambda run: wording.worth_showing(run.distributions[name], max(run.trials, 100)))


def _outcomes(name: str) -> Tile:
    return _bars(name, lambda run: [row | {"values": [row["value"]]} for row in run.outcomes.get(name, ())])


def diagram() -> Tile:
    shown = filling_panel("diagram")
    # The place is wide and low, so many wires need long bands.
    drawn = lru_cache(maxsize=1)(lambda plan: diagram_image(plan, max(LEAST_BAND, BAND_PER_WIRE * len(plan.routes))))

    def draw(playback: Playback, run: Run) -> tuple[str, str]:
        shown.text = drawn(run.plan)
        return "", ""

    return Tile(shown, draw)

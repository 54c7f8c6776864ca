"""The report: one page that needs nothing else. Its pieces also show a scenario in Jupyter and on the live page."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from simulator.errors import listing, printable, unwarned
from simulator.experiment.plan import Plan
from simulator.formats.plain import document_of, yaml_text
from simulator.results.files.destinations import whole_file
from simulator.runs.choice import EVENTS
from simulator.runs.run import Run
from simulator.runs.spectra import currents_of, has_spectrum
from simulator.studies.explain import explain_trial
from simulator.studies.sweep import Grid
from simulator.views import wording
from simulator.views.bloch import watched_qubits
from simulator.views.diagram import gauges
from simulator.views.display import printed
from simulator.views.markup import paragraphs, preformatted, table, text
from simulator.views.narration import show_explanation
from simulator.views.wording import abridged

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LONG_CHAIN, MOST_PANELS = 6, 6
MOST_GAUGES, EXPLANATION_WIDTH = 6, 64
# One trial is replayed for the report only if that takes about so many seconds or less.
LONGEST_REPLAY = 5.0
_STYLE = """
body { font: 17px/1.45 system-ui, sans-serif; color: #222; max-width: 2000px; margin: 0 auto; padding: 12px 28px 40px }
h1 { margin: 12px 0 0; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ddd; margin-top: 30px; font-size: 21px }
section { display: flex; flex-wrap: wrap; gap: 14px 32px; align-items: center }
section > img { flex: 1 1 auto; min-width: 0; object-fit: contain; object-position: left }
section > p, .row { flex: 1 1 100% }
.row { height: 220px }
.row .gauges { justify-content: left }
.answer { font-size: 28px; margin: 8px 0 }
.answer small { font-size: 19px; color: #555 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 3px 12px; border-bottom: 1px solid #e4e4e4 }
pre { background: #f5f5f2; padding: 12px 16px; max-height: 480px; overflow: auto; font-size: 14px }
.story { flex: 1 1 100%; max-height: 560px; overflow: auto }
.story pre { columns: 40em; max-height: none; margin: 0 }
p { white-space: pre-line; overflow-wrap: anywhere; margin: 8px 0 }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


@contextmanager
def drawing(width: float, height: float) -> Iterator["Figure"]:
    """A figure that pyplot does not know, so that no window opens and nothing is left behind."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"font.size": 11, "svg.hashsalt": "phasestamp"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure((width, height), layout="constrained")


def image(draw: Callable[..., object], subject: object, *arguments: str, size: tuple[float, float]) -> str:
    """A figure as an element of a page. It may grow by half, to fill its row."""
    from matplotlib import rc_context

    svg = io.BytesIO()
    # Text stays text, so that the browser's fonts supply any script.
    with drawing(*size) as figure, rc_context({"svg.fonttype": "none"}):
        draw(subject, *arguments, ax=figure.subplots())
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    description = escape(printable(" of ".join((draw.__name__, *arguments))))
    return (
        f'<img alt="{description}" style="max-width:min(100%, {1.5 * size[0]:.2f}in)" '
        f'src="data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}">'
    )


def diagram_image(plan: Plan, band_width: float | None = None) -> str:
    """A diagram that is wider than `band_width` points goes on in a band below."""
    from simulator.views.diagram.drawing import inches, topology
    from simulator.views.diagram.layout import BAND_WIDTH, Diagram

    diagram = Diagram(plan, band_width or BAND_WIDTH)
    return image(topology, diagram, size=inches(diagram))


def scenario_fragment(plan: Plan) -> str:
    return f"<div><b>{text(plan.name)}</b>{paragraphs([plan.description.description])}{diagram_image(plan)}</div>"


def _answer(run: Run) -> str:
    if (name := wording.main_statistic(run.plan)) is None:
        return ""
    entry = run.estimates[name].last
    *_, exact, distance = wording.estimate_cells(entry)
    compared = "" if entry.exact is None else f"exact: {exact}" + f", off by {distance}" * bool(distance)
    found = text(f"{entry.label} = {wording.value_with_error(entry)}")
    return f'<p class="answer"><b>{found}</b> <small>{text(compared)}</small></p>'


def _one_trial(run: Run) -> Iterator[tuple[str, list[str]]]:
    plan = run.plan
    if plan.description.lacking or EVENTS.seconds(plan, 1) > LONGEST_REPLAY:
        return
    with unwarned():
        told = explain_trial(run.model, run.first, run.seed)
    steps = [told.steps[index] for index in gauges.measuring_steps(plan)]
    shown = [step for step in steps if "xi" in step][:MOST_GAUGES]
    key = (
        "The state carries a hidden phase ξ, a number from 0 to 1, drawn here on a circle. A detector gives each "
        "outcome an arc as long as its probability, and the arc that holds ξ is the result. Then the phase is stamped "
        "again from the clock. Below, ρ is that row of intervals."
    )
    key += " A monitor uses a new phase for each jump or slice, and has a tick for each." * bool(plan.monitors)
    circles = [paragraphs([key]), f'<div class="row">{gauges.gauges(shown)}</div>'] if shown else []
    story = printed(lambda screen: show_explanation(screen, told), EXPLANATION_WIDTH)
    yield f"Why trial {run.first:,} came out as it did", [*circles, f'<div class="story">{preformatted(story)}</div>']


def _single_trials(run: Run) -> Iterator[tuple[str, list[str]]]:
    from simulator.views import click_figures, current_figures, curves

    plan = run.plan
    for monitor in [] if plan.description.lacking else plan.counting_monitors[:3]:
        drawings = click_figures.clicks, click_figures.count_rate, click_figures.waiting_times, click_figures.g2
        yield f"The clicks of {text(monitor)}", [image(draw, run, monitor, size=(5.8, 3)) for draw in drawings]
    for name in plan.current_monitors if currents_of(plan) else ():
        steps = plan.visits[name]
        wanted = {
            current_figures.traces: len(steps) > 1,
            current_figures.readout: bool(steps),
            current_figures.spectrum: has_spectrum(plan, name),
        }
        yield (
            f"The currents of {text(name)}",
            [image(draw, run, name, size=(5.8, 3.2)) for draw, is_wanted in wanted.items() if is_wanted],
        )
    if watches := [name for name in plan.watches if len(plan.visits[name]) > 1][:MOST_PANELS]:
        qubits = [] if plan.description.lacking else watched_qubits(plan)[:2]
        spheres = [image(curves.bloch, run, *qubit, size=(4.4, 4.2)) for qubit in qubits]
        yield (
            "The state along single trials",
            [*(image(curves.trajectories, run, it, size=(5.8, 3.2)) for it in watches), *spheres],
        )
    if believed := [] if plan.description.lacking else plan.observer_watches[:MOST_PANELS]:
        yield "What the observer knows", [image(curves.observer, run, name, size=(5.8, 3.2)) for name in believed]


def _sections(run: Run) -> Iterator[tuple[str, list[str]]]:
    from simulator.views import curves, figures

    plan, names, columns = run.plan, list(run.estimates), list(run.outcomes)
    if names:
        distances = image(figures.statistics, run, size=(5.8, 1.3 + 0.32 * min(len(names), figures.MOST_BARS)))
        yield "Statistics", [table(*wording.statistic_table(run)), distances]
    if series := [name for name, it in run.estimates.items() if it.is_series]:
        yield "Along the chain", [image(curves.series, run, name, size=(5.8, 3)) for name in series[: 2 * MOST_PANELS]]
    yield from _single_trials(run)
    if means := table(*wording.mean_table(run)):
        yield "Means", [means]
    if real := [it for it, read in plan.columns.items() if read.device not in (*plan.coded_outputs, *plan.watches)]:
        drawn = [column for column in abridged(real, MOST_PANELS - 1) if isinstance(column, str)]
        yield "Real results", [image(figures.histogram, run, column, size=(3.75, 2.6)) for column in drawn]
    if shown := list(run.distributions)[: 2 * MOST_PANELS]:
        yield "Distributions", [image(curves.distribution, run, name, size=(5.8, 3)) for name in shown]
    if strings := table(wording.COUNT_HEADINGS, wording.count_cells(run)):
        yield "The most frequent bits", [strings]
    height = 1.4 + 0.27 * min(len(plan.apparatus), figures.MOST_DEVICES)
    timeline = [image(figures.timeline, plan, size=(5.8, height))] if plan.span else []
    yield "The experiment", [diagram_image(plan), *timeline]
    yield from _one_trial(run)
    if single := [name for name in names if name not in series][-MOST_PANELS:]:
        yield "Convergence", [image(figures.convergence, run, name, size=(5.8, 3)) for name in single]
    if columns:
        drawn = [column for column in abridged(columns, MOST_PANELS - 1) if isinstance(column, str)]
        counts = table(wording.OUTCOME_HEADINGS, wording.outcome_cells(run.outcomes, run.trials, 12))
        histograms = [image(figures.histogram, run, column, size=(3.75, 2.6)) for column in drawn]
        yield "Outcomes", [*histograms, f'<details style="width:100%"><summary>Counts</summary>{counts}</details>']
    if sum(register.visits for register in run.plan.coded_outputs.values()) >= LONG_CHAIN:
        yield "The first trials, step by step", [image(figures.raster, run, size=(11.5, 4.2))]


def write_report(run: Run, target: Path) -> None:
    plan = run.plan
    if own := plan.description.own_classes:
        recipe = paragraphs(
            [f"This run used classes from a script ({listing(own.values())}), which the file below lacks."]
        )
    else:
        command = wording.command("scenario.yaml", run)
        recipe = f'<p>Save the text below as scenario.yaml, and run:</p><pre id="command">{text(command)}</pre>'
    details = paragraphs([f"From {wording.run_line(run)}.", *wording.notes(run)])
    opening = paragraphs([plan.description.description]) + _answer(run) + details
    write_page(target, plan, opening, _sections(run), f"<h2>To reproduce this</h2>{recipe}")


def write_page(target: Path, plan: Plan, opening: str, parts: Iterable[tuple[str, list[str]]], closing: str) -> None:
    """A page with titled sections, which ends with the scenario's file."""
    sections = "".join(f"<h2>{title}</h2><section>{''.join(own)}</section>" for title, own in parts)
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">
<title>{escape(printable(plan.name))}</title><style>{_STYLE}{gauges.STYLE}</style></head>
<body><h1>{text(plan.name)}</h1>{opening}
{sections}{closing}
<pre id="scenario">{escape(yaml_text(document_of(plan)))}</pre></body></html>
"""
    with whole_file(target) as file:
        file.write(page.encode())


def write_sweep_plot(sweep: Grid, path: Path) -> None:
    """A panel for each statistic."""
    from simulator.views import figures

    names = list(sweep.model.plan.statistics.named)
    across = math.ceil(math.sqrt(len(names)))
    down = math.ceil(len(names) / across)
    width, height = (6.4, 4.2) if across == 1 else (4.6, 3.2)
    with drawing(width * across, height * down) as figure, whole_file(path) as file:
        figure.suptitle(figures.label(sweep.model.plan.name, 70))
        for position, name in enumerate(names, start=1):
            figures.sweep(sweep, name, figure.add_subplot(down, across, position))
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=160)

"""The report: one page that needs nothing else. Its pieces also show scenarios and results in Jupyter."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from simulator.errors import listing, printable
from simulator.experiment.plan import Plan
from simulator.experiment.topology import topology
from simulator.formats.plain import document_of, yaml_text
from simulator.results.files.destinations import whole_file
from simulator.runs.run import Run
from simulator.runs.spectra import currents_of
from simulator.studies.sweep import Grid
from simulator.views import wording
from simulator.views.bloch import watched_qubits
from simulator.views.diagram import Diagram
from simulator.views.wording import abridged

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LONG_CHAIN, MOST_PANELS = 6, 6
_STYLE = """
body { font: 17px/1.45 system-ui, sans-serif; color: #222; max-width: 1180px; margin: 0 auto; padding: 12px 28px 40px }
h1 { margin: 12px 0 0; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ddd; margin-top: 30px; font-size: 21px }
section { display: flex; flex-wrap: wrap; gap: 14px 32px; align-items: center }
img { max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 3px 12px; border-bottom: 1px solid #e4e4e4 }
pre { background: #f5f5f2; padding: 12px 16px; max-height: 480px; overflow: auto; font-size: 14px }
p { white-space: pre-line; overflow-wrap: anywhere }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def text(words: str) -> str:
    # The span keeps Jupyter from reading a pair of dollar signs as a formula.
    return escape(printable(words)).replace("$", "<span>$</span>")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        sides = ("left", *["right"] * len(cells))
        return "".join(
            f'<{tag} style="text-align:{side}">{text(cell)}</{tag}>' for cell, side in zip(cells, sides, strict=False)
        )

    body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in rows)
    return f"<table><tr>{row('th', headings)}</tr>{body}</table>" if body else ""


@contextmanager
def drawing(width: float, height: float) -> Iterator["Figure"]:
    """A figure that pyplot does not know, so that no window opens and nothing is left behind."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"font.size": 11, "svg.hashsalt": "phasestamp"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure((width, height), layout="constrained")


def image(draw: Callable[..., object], subject: object, *arguments: str, size: tuple[float, float]) -> str:
    from matplotlib import rc_context

    svg = io.BytesIO()
    # Text stays text, so that the browser's fonts supply any script.
    with drawing(*size) as figure, rc_context({"svg.fonttype": "none"}):
        draw(subject, *arguments, ax=figure.subplots())
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    description = escape(printable(" of ".join((draw.__name__, *arguments))))
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}">'


def _topology(plan: Plan) -> str:
    from simulator.views import figures

    diagram = Diagram(topology(plan))
    size = max(5.6, 1.3 * diagram.width), min(12, 1.9 + 0.75 * diagram.height)
    return image(figures.topology, plan, size=size)


def paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{text(paragraph)}</p>" for paragraph in texts if paragraph)


def scenario_fragment(plan: Plan) -> str:
    return f"<div><b>{text(plan.name)}</b>{paragraphs([plan.description.description])}<br>{_topology(plan)}</div>"


def result_fragment(run: Run) -> str:
    tables = table(*wording.statistic_table(run))
    tables += table(wording.DISTRIBUTION_HEADINGS, wording.distribution_cells(run.distributions, run.trials))
    tables += table(*wording.mean_table(run))
    tables += table(wording.COUNT_HEADINGS, wording.count_cells(run))
    tables += table(wording.OUTCOME_HEADINGS, wording.outcome_cells(run.outcomes, run.trials, 8))
    notes = paragraphs(wording.notes(run))
    return f"<div><b>{text(run.plan.name)}</b>: {wording.run_line(run)}{tables}{notes}</div>"


def _single_trials(run: Run) -> Iterator[tuple[str, list[str]]]:
    from simulator.views import click_figures, current_figures, curves

    plan = run.plan
    for monitor in [] if plan.description.lacking else plan.counting_monitors[:3]:
        drawings = click_figures.clicks, click_figures.count_rate, click_figures.waiting_times, click_figures.g2
        yield f"The clicks of {text(monitor)}", [image(draw, run, monitor, size=(5.8, 3)) for draw in drawings]
    for name in plan.current_monitors if currents_of(plan) else ():
        steps = plan.visits[name]
        is_even = len(steps) >= 8 and len({b.start - a.start for a, b in pairwise(steps)}) == 1
        has_gaps = any(step.is_conditional for step in steps) or any(it.stops for it in plan.meters.values())
        wanted = {
            current_figures.traces: len(steps) > 1,
            current_figures.readout: bool(steps),
            current_figures.spectrum: is_even and not has_gaps,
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
    devices = min(len(plan.apparatus), figures.MOST_DEVICES)
    yield "The experiment", [_topology(plan), image(figures.timeline, plan, size=(5.8, 1.4 + 0.27 * devices))]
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
        recipe = f"<p>Save the text below as scenario.yaml, and run:</p><pre>{text(command)}</pre>"
    opening = paragraphs([wording.run_line(run), plan.description.description, *wording.notes(run)])
    write_page(target, plan, opening, _sections(run), f"<h2>To reproduce this</h2>{recipe}")


def write_page(target: Path, plan: Plan, opening: str, parts: Iterable[tuple[str, list[str]]], closing: str) -> None:
    """A page with titled sections, which ends with the scenario's file."""
    sections = "".join(f"<h2>{title}</h2><section>{''.join(own)}</section>" for title, own in parts)
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">
<title>{escape(printable(plan.name))}</title><style>{_STYLE}</style></head>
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

"""The report of a fit."""

from pathlib import Path

from simulator.studies.fit.comparison import result_columns
from simulator.studies.fit.fitting import Fitted
from simulator.views.fit import tables as fit_tables
from simulator.views.markup import paragraphs, table
from simulator.views.report import MOST_PANELS, image, write_page


def _tables(fitted: Fitted) -> str:
    return table(*fit_tables.parameter_table(fitted)) + table(*fit_tables.statistic_table(fitted))


def write_fit_report(fitted: Fitted, target: Path) -> None:
    from simulator.views.fit import figures as fit_figures

    columns = result_columns(fitted)
    chosen = [(it,) for it in columns[-MOST_PANELS:]] if len(fitted.data.plans) > 1 else [()] * bool(columns)
    profiles = [image(fit_figures.profile, fitted, name, size=(3.75, 3)) for name in fitted.varied.names]
    subjects = list(fitted.verdict.histograms)[: 2 * MOST_PANELS]
    sections = {
        "The fitted values": [_tables(fitted)],
        "Data and prediction": [image(fit_figures.data, fitted, *it, size=(8.5, 4.8)) for it in chosen],
        "Likelihood profiles": profiles,
        "The hidden phases": [image(fit_figures.hidden_phases, fitted, it, size=(3.75, 3)) for it in subjects],
    }
    opening = paragraphs([fit_tables.fit_line(fitted), *fit_tables.fit_remarks(fitted)])
    shown = ((title, parts) for title, parts in sections.items() if any(parts))
    write_page(target, fitted.model.plan, opening, shown, "<h2>The fitted scenario</h2>")

from contextlib import ExitStack
from typing import Annotated

import typer

from simulator.cli import options as o

_OVER = "Vary a parameter over a range, or over a list such as NAME=1,2,5. Several make a grid."


def sweep(
    file: o.File,
    over: Annotated[list[str] | None, typer.Option(metavar="NAME=START:STOP:COUNT", help=_OVER)] = None,
    trials: o.Trials = None,
    seed: o.Seed = None,
    first: o.First = None,
    settings: o.Settings = None,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Write the table: .csv or .parquet.")] = None,
    plot: Annotated[str | None, typer.Option(metavar="FILE", help="Draw it: .png, .svg or .pdf.")] = None,
    force: o.Force = False,
    engine: o.Engine = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    wait: o.Wait = None,
    budget: o.ExactBudget = None,
    as_json: o.Json = False,
) -> None:
    """Run a scenario for each of many parameter values."""
    from simulator.formats.loading import is_circuit, load
    from simulator.results.destinations import TABLE_SUFFIXES, check_distinct, claimed
    from simulator.results.sinks import write_table
    from simulator.studies.sweep import sweep
    from simulator.views.report import write_sweep_plot
    from simulator.views.summaries import show_sweep
    from simulator.views.terminal import Screen, progress_bar

    ranges = o.assignments("--over", over)
    # A circuit's inputs have no values of their own, and it cannot be read without any.
    scenario = load(file, dict.fromkeys(ranges if is_circuit(file) else (), "1") | o.assignments("--set", settings))
    check_distinct(file, out, plot)
    scenario.exact_budget = 1 if budget is None else budget  # type: ignore[assignment]
    chosen = o.given(trials=trials, seed=seed, first=first, engine=engine, workers=workers, scheduler=scheduler)
    with ExitStack() as claims:
        table = None if out is None else claims.enter_context(claimed(out, TABLE_SUFFIXES, force, single_file=True))
        picture = None if plot is None else claims.enter_context(claimed(plot, (".png", ".svg", ".pdf"), force))
        with progress_bar() as progress:
            swept = sweep(scenario, ranges, **chosen, wait=wait, progress=progress)
        if table:
            write_table(table, swept.table)
        if picture:
            write_sweep_plot(swept, picture)
    if as_json:
        o.print_json(swept.to_dict())
    else:
        show_sweep(Screen(), swept, file, o.assignments("--set", settings))

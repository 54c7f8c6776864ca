from contextlib import nullcontext
from typing import Annotated

import typer

from simulator.cli import options as o


def run(
    file: o.File,
    trials: o.Trials = None,
    seed: o.Seed = None,
    first: o.First = None,
    settings: o.Settings = None,
    as_json: o.Json = False,
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write a row for each trial: .csv or .parquet.")
    ] = None,
    events: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write a row for each event: .csv or .parquet.")
    ] = None,
    report: Annotated[str | None, typer.Option(metavar="FILE.html", help="Write a self-contained page.")] = None,
    force: o.Force = False,
    resume: Annotated[bool, typer.Option("--resume", help="Complete or extend a run stored as Parquet.")] = False,
    engine: o.Engine = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    wait: o.Wait = None,
    budget: o.ExactBudget = None,
) -> None:
    """Run a scenario. The word `run` may be left out."""
    from simulator.results.destinations import REPORT_SUFFIXES, check_distinct, claimed
    from simulator.views.report import write_report
    from simulator.views.summaries import show_result
    from simulator.views.terminal import Screen, progress_bar

    scenario = o.open_scenario(file, settings, budget)
    check_distinct(file, out, events, report)
    chosen = o.given(trials=trials, seed=seed, first=first, engine=engine, workers=workers, scheduler=scheduler)
    outputs = o.given(out=out, events=events, force=force, resume=resume)
    with nullcontext() if report is None else claimed(report, REPORT_SUFFIXES, force) as page:
        with progress_bar() as progress:
            result = scenario.run(**chosen, **outputs, wait=wait, keep_records=False, progress=progress)
        if page:
            write_report(result, page)
    if as_json:
        o.print_json(result.to_dict())
    else:
        show_result(Screen(), result)

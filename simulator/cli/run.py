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
) -> None:
    """Run a scenario. The word `run` may be left out."""
    from simulator.results.destinations import REPORT_SUFFIXES, check_destination, check_distinct
    from simulator.views.summaries import show_result
    from simulator.views.terminal import Screen, progress_bar

    scenario = o.open_scenario(file, settings)
    check_distinct(file, out, events, report)
    if report is not None:
        check_destination(report, REPORT_SUFFIXES, force)
    chosen = o.given(trials=trials, seed=seed, first=first, engine=engine, workers=workers, scheduler=scheduler)
    with progress_bar() as progress:
        outputs = o.given(out=out, events=events, force=force, resume=resume)
        result = scenario.run(**chosen, **outputs, keep_records=False, progress=progress)
    if report is not None:
        result.report(report, force=force)
    if as_json:
        o.print_json(result.to_dict())
    else:
        show_result(Screen(), result)

"""The commands and their options. Each loads its module only when it runs, so that `--help` needs no NumPy."""

from typing import Annotated

import typer

File = Annotated[str, typer.Argument(metavar="FILE", help="A YAML, JSON or OpenQASM file, or an example's name.")]
Trials = Annotated[
    str | None, typer.Option("--trials", metavar="N", help="How many trials to run, such as 5000 or 1e6.")
]
Seed = Annotated[str | None, typer.Option("--seed", metavar="S", help="The clock's seed, from 0 to 2^64 - 1.")]
First = Annotated[str | None, typer.Option("--first", metavar="N", help="Run trials N onward.")]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Override a parameter.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Force = Annotated[bool, typer.Option("--force", help="Replace existing outputs.")]
Engine = Annotated[
    str | None, typer.Option("--engine", metavar="events|compiled", help="Default: whichever will finish first.")
]
Workers = Annotated[str | None, typer.Option("--workers", metavar="N", help="Default: all cores, where that pays.")]
Scheduler = Annotated[str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster.")]

Wait = Annotated[
    str | None, typer.Option("--wait", metavar="SECONDS", help="How long a cluster may lack workers. Default 60.")
]
ExactBudget = Annotated[
    str | None, typer.Option("--exact-budget", metavar="X", help="Let exact values take X times the usual work.")
]
Only = Annotated[str | None, typer.Option("--only", metavar="CONDITION", help="Trials were saved only if this held.")]
Column = Annotated[list[str] | None, typer.Option("--column", metavar="THEIRS=OURS", help="Rename a column.")]
Value = Annotated[list[str] | None, typer.Option("--value", metavar="THEIRS=OURS", help="Replace a value of results.")]
DropOutside = Annotated[bool, typer.Option("--drop-outside", help="Leave out the clicks that lie in no visit.")]
Report = Annotated[str | None, typer.Option("--report", metavar="FILE.html", help="Write a self-contained page.")]
_FREE = "Fit a parameter: climb from the file's value, or search a whole range."
_OVER = "Vary a parameter over a range, or over a list such as NAME=1,2,5. Several make a grid."


def run(
    file: File,
    trials: Trials = None,
    seed: Seed = None,
    first: First = None,
    settings: Settings = None,
    as_json: Json = False,
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write a row for each trial: .csv or .parquet.")
    ] = None,
    events: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write a row for each event: .csv or .parquet.")
    ] = None,
    clicks: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write a row for each click: .csv or .parquet.")
    ] = None,
    report: Report = None,
    force: Force = False,
    resume: Annotated[bool, typer.Option("--resume", help="Complete or extend a run stored as Parquet.")] = False,
    engine: Engine = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    wait: Wait = None,
    budget: ExactBudget = None,
) -> None:
    """Run a scenario. The word `run` may be left out."""
    given = dict(locals())
    from simulator.cli.run import perform

    perform(**given)


def check(
    file: File,
    seed: Seed = None,
    settings: Settings = None,
    budget: ExactBudget = None,
    as_json: Json = False,
) -> None:
    """Validate a scenario without running it. Shows its paths, schedule and exact values."""
    given = dict(locals())
    from simulator.cli.check import perform

    perform(**given)


def explain(
    file: File,
    trial: Annotated[str | None, typer.Option(metavar="N", help="The trial to replay, counted from 0.")] = None,
    versus: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="Compare with another value.")] = None,
    data: Annotated[list[str] | None, typer.Option(metavar="FILE", help="Take the trial from these data.")] = None,
    only: Only = None,
    column: Column = None,
    value: Value = None,
    drop_outside: DropOutside = False,
    trials: Trials = None,
    first: First = None,
    seed: Seed = None,
    settings: Settings = None,
    engine: Engine = None,
    budget: ExactBudget = None,
    as_json: Json = False,
) -> None:
    """Show why a trial came out as it did. With --versus and no --trial, compare many trials."""
    given = dict(locals())
    from simulator.cli.explain import perform

    perform(**given)


def sweep(
    file: File,
    over: Annotated[list[str] | None, typer.Option(metavar="NAME=START:STOP:COUNT", help=_OVER)] = None,
    trials: Trials = None,
    seed: Seed = None,
    first: First = None,
    settings: Settings = None,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Write the table: .csv or .parquet.")] = None,
    plot: Annotated[str | None, typer.Option(metavar="FILE", help="Draw it: .png, .svg or .pdf.")] = None,
    force: Force = False,
    engine: Engine = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    wait: Wait = None,
    budget: ExactBudget = None,
    as_json: Json = False,
) -> None:
    """Run a scenario for each of many parameter values."""
    given = dict(locals())
    from simulator.cli.sweep import perform

    perform(**given)


def fit(
    file: File,
    data: Annotated[list[str], typer.Argument(metavar="DATA...", help="Records, counts, a scan, an array or clicks.")],
    free: Annotated[list[str] | None, typer.Option(metavar="NAME[=LOW:HIGH]", help=_FREE)] = None,
    only: Only = None,
    column: Column = None,
    value: Value = None,
    trials: Annotated[str | None, typer.Option(metavar="N", help="How many trials a table of clicks covers.")] = None,
    drop_outside: DropOutside = False,
    settings: Settings = None,
    out: Annotated[str | None, typer.Option(metavar="FITTED.yaml", help="Save the fitted scenario.")] = None,
    report: Report = None,
    force: Force = False,
    workers: Annotated[str | None, typer.Option(metavar="N", help="Share the rows among threads.")] = None,
    scheduler: Scheduler = None,
    wait: Wait = None,
    budget: ExactBudget = None,
    as_json: Json = False,
) -> None:
    """Fit a scenario's parameters to data. Also tests whether the data could have come from it."""
    given = dict(locals())
    from simulator.cli.fit import perform

    perform(**given)


def optimize(
    file: File,
    over: Annotated[list[str] | None, typer.Option(metavar="NAME=LOW:HIGH", help="Search this range.")] = None,
    maximize: Annotated[str | None, typer.Option(metavar="STATISTIC", help="Seek its greatest exact value.")] = None,
    minimize: Annotated[str | None, typer.Option(metavar="STATISTIC", help="Seek its least exact value.")] = None,
    learn: Annotated[
        str | None, typer.Option(metavar="PARAMETER", help="Seek the most Fisher information on it.")
    ] = None,
    settings: Settings = None,
    out: Annotated[str | None, typer.Option(metavar="FILE.yaml", help="Save the best scenario.")] = None,
    force: Force = False,
    budget: ExactBudget = None,
    as_json: Json = False,
) -> None:
    """Find the parameters of the best experiment."""
    given = dict(locals())
    from simulator.cli.optimize import perform

    perform(**given)


def audit(
    file: File,
    trials: Trials = None,
    seed: Seed = None,
    settings: Settings = None,
    engine: Engine = None,
    budget: ExactBudget = None,
    as_json: Json = False,
) -> None:
    """Test whether the clock could be detected in this scenario. Exit status 1 if it could."""
    given = dict(locals())
    from simulator.cli.audit import perform

    perform(**given)


def live(
    file: Annotated[str | None, typer.Argument(metavar="[FILE]", help="Default: the paper's experiment.")] = None,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any free port.")] = 5006,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
    trials: Annotated[str | None, typer.Option(metavar="N", help="Pause after so many trials.")] = None,
    seed: Seed = None,
    settings: Settings = None,
) -> None:
    """Watch a scenario run in the browser."""
    given = dict(locals())
    from simulator.cli.live import perform

    perform(**given)


def examples(name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The one to print.")] = None) -> None:
    """List the bundled scenarios, or print one."""
    given = dict(locals())
    from simulator.cli.examples import perform

    perform(**given)


COMMANDS = {command.__name__: command for command in (run, check, explain, sweep, fit, optimize, audit, live, examples)}

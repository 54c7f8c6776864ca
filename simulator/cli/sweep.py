"""`simulate sweep`."""

from contextlib import ExitStack

from simulator.cli.options import Options, assignments, print_json
from simulator.errors import ScenarioError
from simulator.results.files.destinations import TABLE_SUFFIXES, check_distinct, claimed
from simulator.results.files.sinks import write_table
from simulator.studies.sweep import run_grid
from simulator.views.progress import progress_bar
from simulator.views.report import write_sweep_plot
from simulator.views.summaries import show_sweep
from simulator.views.terminal import Screen


def perform(over: list[str] | None, out: str | None, plot: str | None, **shared: object) -> None:
    options, ranges = Options.of(shared), assignments("--over", over)
    # A circuit's inputs have no values of their own, and it cannot be read without any.
    model, force = options.model(dict.fromkeys(ranges if options.is_circuit else (), "1")), options.force
    if plot is not None and not model.plan.statistics.named:
        raise ScenarioError("the scenario has no `statistics`, so a plot would have nothing to show.")
    check_distinct(options.file, out, plot)
    with ExitStack() as claims:
        table = None if out is None else claims.enter_context(claimed(out, TABLE_SUFFIXES, force, single_file=True))
        picture = None if plot is None else claims.enter_context(claimed(plot, (".png", ".svg", ".pdf"), force))
        with progress_bar() as progress:
            grid = run_grid(model, ranges, options.request(progress))
        if table:
            write_table(table, grid.table())
        if picture:
            write_sweep_plot(grid, picture)
    if options.as_json:
        print_json(grid.to_dict())
    else:
        show_sweep(Screen(), grid, options.file, assignments("--set", options.settings))

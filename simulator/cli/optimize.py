"""`simulate optimize`."""

from contextlib import ExitStack

from simulator.cli.options import Options, print_json, ranges_of
from simulator.results.files.destinations import check_distinct, claimed
from simulator.scenario.front import YAML_SUFFIXES, write_scenario
from simulator.studies.optimize import LEARN, MAXIMIZE, MINIMIZE, best_design
from simulator.views.progress import search_status
from simulator.views.summaries import show_design
from simulator.views.terminal import Screen


def perform(
    over: list[str] | None,
    maximize: str | None,
    minimize: str | None,
    learn: str | None,
    out: str | None,
    **shared: object,
) -> None:
    options, ranges = Options.of(shared), ranges_of("--over", over)
    model = options.model_within(ranges)
    check_distinct(options.file, out)
    with ExitStack() as claims:
        saved = None if out is None else claims.enter_context(claimed(out, YAML_SUFFIXES, options.force))
        with search_status("value") as progress:
            design = best_design(model, ranges, {MAXIMIZE: maximize, MINIMIZE: minimize, LEARN: learn}, progress)
        if saved:
            write_scenario(design.model.plan, saved)
    print_json(design.to_dict()) if options.as_json else show_design(Screen(), design)

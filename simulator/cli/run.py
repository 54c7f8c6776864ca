"""`simulate FILE`."""

from contextlib import nullcontext

from simulator.cli.options import Options, print_json
from simulator.results.files.destinations import REPORT_SUFFIXES, check_distinct, claimed
from simulator.runs.outputs import claimed_outputs
from simulator.runs.running import execute
from simulator.views.progress import progress_bar
from simulator.views.report import write_report
from simulator.views.summaries import show_result
from simulator.views.terminal import Screen


def perform(
    out: str | None, events: str | None, clicks: str | None, report: str | None, resume: bool, **shared: object
) -> None:
    options = Options.of(shared)
    model = options.model()
    check_distinct(options.file, out, events, clicks, report)
    with nullcontext() if report is None else claimed(report, REPORT_SUFFIXES, options.force) as page:
        with claimed_outputs(out, events, clicks, options.force, resume) as outputs, progress_bar() as progress:
            run = execute(model, options.request(progress), outputs, keep_records=False)
        if page:
            write_report(run, page)
    print_json(run.to_dict()) if options.as_json else show_result(Screen(), run)

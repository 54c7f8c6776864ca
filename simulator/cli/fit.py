"""`simulate fit`."""

from collections.abc import Sequence
from contextlib import ExitStack

from simulator.cli.options import Options, assignments, print_json, ranges_of
from simulator.errors import ScenarioError, quote
from simulator.formats.data.sources import file_of
from simulator.results.files.destinations import REPORT_SUFFIXES, check_distinct, claimed
from simulator.runs.model import Model
from simulator.runs.requests import whole_argument
from simulator.scenario.front import YAML_SUFFIXES, write_scenario
from simulator.studies.data.dataset import DataRequest
from simulator.studies.fit.fitting import FitRequest, Fitted
from simulator.studies.fit.real_trial import real_trial
from simulator.views.fit.report import write_fit_report
from simulator.views.fit.tables import show_fit, show_real_trial
from simulator.views.progress import search_status
from simulator.views.terminal import Screen


def data_request(
    data: Sequence[str],
    column: Sequence[str] | None,
    value: Sequence[str] | None,
    trials: str | None,
    drop_outside: bool,
) -> DataRequest:
    values: dict[object, object] = {}
    for item in value or ():
        theirs, sign, ours = item.rpartition("=")
        if not sign or theirs in values:
            raise ScenarioError(f"--value takes THEIRS=OURS, once for each value, but got {quote(item)}.")
        values[theirs] = ours
    count = whole_argument("trials", trials, 0, 1) or None
    return DataRequest(data, assignments("--column", column), values, count, drop_outside)


def perform(
    data: list[str],
    free: list[str] | None,
    only: str | None,
    column: list[str] | None,
    value: list[str] | None,
    drop_outside: bool,
    out: str | None,
    report: str | None,
    **shared: object,
) -> None:
    options, ranges = Options.of(shared), ranges_of("--free", free)
    model, data = options.model_within(ranges), options.data_files(data)
    request = data_request(data, column, value, options.trials, drop_outside)
    for source in (options.file, *data):
        check_distinct(file_of(source)[0], out, report)
    with ExitStack() as claims:
        saved = None if out is None else claims.enter_context(claimed(out, YAML_SUFFIXES, options.force))
        page = None if report is None else claims.enter_context(claimed(report, REPORT_SUFFIXES, options.force))
        with search_status("log-likelihood") as progress:
            fitted = Fitted(model, FitRequest(request, ranges, only, options.request(), progress))
            answer = fitted.to_dict()
        if saved:
            write_scenario(fitted.model.plan, saved)
        if page:
            write_fit_report(fitted, page)
    print_json(answer) if options.as_json else show_fit(Screen(), fitted)


def explain_real_trial(
    model: Model,
    options: Options,
    trial: str | None,
    only: str | None,
    data: list[str],
    column: list[str] | None,
    value: list[str] | None,
    drop_outside: bool,
) -> None:
    request = data_request(options.data_files(data), column, value, options.trials, drop_outside)
    told = real_trial(Fitted(model, FitRequest(request, only=only)), trial)
    print_json(told.to_dict()) if options.as_json else show_real_trial(Screen(), told)

"""`simulate explain`."""

from simulator.cli.options import Options, assignments, print_json
from simulator.errors import ScenarioError
from simulator.studies.compare import contrast
from simulator.studies.explain import explain_trial
from simulator.views.narration import show_explanation
from simulator.views.summaries import show_comparison
from simulator.views.terminal import Screen


def perform(
    trial: str | None,
    versus: list[str] | None,
    data: list[str] | None,
    only: str | None,
    column: list[str] | None,
    value: list[str] | None,
    drop_outside: bool,
    **shared: object,
) -> None:
    options, changes = Options.of(shared), assignments("--versus", versus)
    if trial is None and not changes:
        raise ScenarioError("give --trial N to replay one trial, or --versus NAME=VALUE to compare many.")
    if (data and changes) or (not data and (only or column or value or drop_outside)):
        raise ScenarioError("--only, --column, --value and --drop-outside go with --data, and --versus does not.")
    model = options.model()
    if data:
        from simulator.cli.fit import explain_real_trial

        explain_real_trial(model, options, trial, only, data, column, value, drop_outside)
    elif trial is None:
        found = contrast(model, changes, options.request())
        print_json(found.to_dict()) if options.as_json else show_comparison(Screen(), found)
    else:
        told = explain_trial(model, trial, options.seed, changes)
        print_json(told.to_dict()) if options.as_json else show_explanation(Screen(), told)

import typer

from simulator.cli import options as o


def audit(
    file: o.File,
    trials: o.Trials = None,
    seed: o.Seed = None,
    settings: o.Settings = None,
    engine: o.Engine = None,
    budget: o.ExactBudget = None,
    as_json: o.Json = False,
) -> None:
    """Test whether the clock could be detected in this scenario. Exit status 1 if it could."""
    from simulator.studies.audit import audit
    from simulator.views.summaries import failure_lines, show_audit
    from simulator.views.terminal import Screen

    scenario = o.open_scenario(file, settings, budget)
    findings = audit(scenario, **o.given(trials=trials, seed=seed, engine=engine))
    if as_json:
        o.print_json(findings.to_dict())
        Screen(errors=True).notes(failure_lines(findings))
    else:
        show_audit(Screen(), scenario, findings)
    raise typer.Exit(0 if findings.passed else 1)

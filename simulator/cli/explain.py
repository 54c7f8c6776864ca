from typing import Annotated

import typer

from simulator.cli import options as o
from simulator.errors import ScenarioError


def explain(
    file: o.File,
    trial: Annotated[str | None, typer.Option(metavar="N", help="The trial to replay, counted from 0.")] = None,
    versus: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="Compare with another value.")] = None,
    trials: o.Trials = None,
    first: o.First = None,
    seed: o.Seed = None,
    settings: o.Settings = None,
    engine: o.Engine = None,
    budget: o.ExactBudget = None,
    as_json: o.Json = False,
) -> None:
    """Show why a trial came out as it did. With --versus and no --trial, compare many trials."""
    from simulator.studies.compare import compare
    from simulator.studies.explain import explain
    from simulator.views.narration import show_explanation
    from simulator.views.summaries import show_comparison
    from simulator.views.terminal import Screen

    changes = o.assignments("--versus", versus)
    change = ", ".join(f"{name} = {value}" for name, value in changes.items())
    if trial is None and not changes:
        raise ScenarioError("give --trial N to replay one trial, or --versus NAME=VALUE to compare many.")
    scenario = o.open_scenario(file, settings, budget)
    if trial is None:
        comparison = compare(scenario, changes, **o.given(trials=trials, seed=seed, first=first, engine=engine))
        o.print_json(comparison.to_dict()) if as_json else show_comparison(Screen(), comparison, change)
    else:
        explanation = explain(scenario, **o.given(trial=trial, seed=seed, versus=changes))
        o.print_json(explanation.to_dict()) if as_json else show_explanation(Screen(), scenario, explanation, change)

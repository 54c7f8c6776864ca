"""The arguments that several commands take, and how they are read."""

import json
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from simulator.errors import ScenarioError, quote

if TYPE_CHECKING:
    from simulator.scenario.scenario import Scenario

File = Annotated[str, typer.Argument(metavar="FILE", help="A scenario in YAML or JSON, or an OpenQASM circuit.")]
Trials = Annotated[str | None, typer.Option("--trials", metavar="N", help="How many trials; 1e6 is fine.")]
Seed = Annotated[str | None, typer.Option("--seed", metavar="S", help="From 0 to 2^64 - 1.")]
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


def assignments(flag: str, given: list[str] | None) -> dict[str, str]:
    values = {}
    for item in given or ():
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value:
            raise ScenarioError(f"{flag} takes NAME=VALUE, but got {quote(item)}.")
        if name in values:
            raise ScenarioError(f"{flag} gives {quote(name)} twice.")
        values[name] = value
    return values


def open_scenario(file: str, settings: list[str] | None, budget: Any = None) -> "Scenario":
    from simulator.formats.loading import load

    scenario = load(file, assignments("--set", settings))
    scenario.exact_budget = 1 if budget is None else budget
    return scenario


def given(**options: Any) -> dict[str, Any]:
    """Numbers go on as text, and the product reads them as it would in a file."""
    return {name: value for name, value in options.items() if value is not None}


def print_json(data: Any) -> None:
    sys.stdout.write(json.dumps(data, allow_nan=False, indent=2 if sys.stdout.isatty() else None) + "\n")

"""The options of a command, as they were typed."""

import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from simulator.errors import ScenarioError, quote
from simulator.runs.model import Model, load_model
from simulator.runs.requests import Progress, Request


@dataclass(frozen=True)
class Options:
    """The options that several commands share."""

    file: str
    settings: Sequence[str] | None = None
    trials: str | None = None
    seed: str | None = None
    first: str | None = None
    engine: str | None = None
    workers: str | None = None
    scheduler: str | None = None
    wait: str | None = None
    budget: str | None = None
    force: bool = False
    as_json: bool = False

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        return cls(**given)

    def model(self, defaults: dict[str, str] | None = None) -> Model:
        model = load_model(self.file, (defaults or {}) | assignments("--set", self.settings))
        return model if self.budget is None else model.with_budget(self.budget)

    def request(self, progress: Progress | None = None) -> Request:
        return Request(
            self.trials, self.seed, self.first, self.engine, self.workers, self.scheduler, self.wait, progress
        )


def assignments(flag: str, given: Sequence[str] | None) -> dict[str, str]:
    values = {}
    for item in given or ():
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value:
            raise ScenarioError(f"{flag} takes NAME=VALUE, but got {quote(item)}.")
        if name in values:
            raise ScenarioError(f"{flag} gives {quote(name)} twice.")
        values[name] = value
    return values


def print_json(data: object) -> None:
    sys.stdout.write(json.dumps(data, allow_nan=False, indent=2 if sys.stdout.isatty() else None) + "\n")

"""The options of a command, as they were typed."""

import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from multiprocessing import parent_process
from typing import Any

from simulator.engines.kernels.sources import before_compiling
from simulator.errors import ScenarioError, quote
from simulator.formats import gallery
from simulator.formats.loading import is_circuit
from simulator.runs.model import Model, load_model
from simulator.runs.requests import Progress, Request

COMPILING = "Compiling kernels for this machine. That takes some seconds, and later runs reuse them."


def _say_compiling() -> None:
    # A forked worker inherits this call, and its parent has the screen.
    if parent_process() is None:
        print(COMPILING, file=sys.stderr, flush=True)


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

    @property
    def is_circuit(self) -> bool:
        return is_circuit(gallery.bundled(self.file) or self.file)

    def data_files(self, names: Sequence[str]) -> list[str]:
        return [gallery.data_file(name, self.file) for name in names]

    def model(self, defaults: dict[str, str] | None = None) -> Model:
        if _say_compiling not in before_compiling:
            before_compiling.append(_say_compiling)
        model = load_model(self.file, (defaults or {}) | assignments("--set", self.settings))
        return model if self.budget is None else model.with_budget(self.budget)

    def model_within(self, ranges: Mapping[str, str | None]) -> Model:
        """A circuit cannot be read without a value for each input, so one that has a range starts in its middle."""
        ends = {name: text.split(":") for name, text in ranges.items() if text and self.is_circuit}
        return self.model({name: f"(({own[0]}) + ({own[-1]})) / 2" for name, own in ends.items()})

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


def ranges_of(flag: str, given: Sequence[str] | None) -> dict[str, str | None]:
    """From NAME=LOW:HIGH, or from NAME alone."""
    found = assignments(flag, [item if "=" in item else f"{item}=?" for item in given or ()])
    return {name: None if text == "?" else text for name, text in found.items()}


def print_json(data: object) -> None:
    sys.stdout.write(json.dumps(data, allow_nan=False, indent=2 if sys.stdout.isatty() else None) + "\n")

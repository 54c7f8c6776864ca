"""Opens scenario files, dictionaries, circuits and stored results."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from simulator import limits
from simulator.errors import (
    Everywhere,
    Locator,
    PathLike,
    ScenarioError,
    at,
    located,
    quote,
    refusal,
    require_extra,
    unwarned,
)
from simulator.experiment.devices import SECTIONS
from simulator.formats.plain import copied
from simulator.formats.schema import validated
from simulator.formats.text import read_text
from simulator.formats.yaml_reader import Document
from simulator.language.constants import Scope
from simulator.results.stored import Stored
from simulator.runs.run import Result
from simulator.scenario.scenario import Scenario, overridden


def load(source: PathLike | Mapping[str, Any], parameters: Mapping[str, Any] | None = None) -> Scenario:
    """A scenario from a dictionary, or from a YAML, JSON or OpenQASM file. `parameters` override its own."""
    if isinstance(source, Mapping):
        return _build(copied(source), parameters, None, "Scenario")
    if not isinstance(source, str | os.PathLike):
        raise ScenarioError(f"expected the path of a file or a dictionary, found {quote(source)}.")
    path = Path(source).expanduser()
    name = path.stem.encode(errors="replace").decode()
    if path.suffix.lower() == ".py":
        raise refusal(path, "this is a script, and a scenario file is never run as code. Run it with `python`.")
    if path.suffix.lower() == ".parquet":
        return open_result(path)._repeatable_scenario().with_parameters(parameters or {})
    text = read_text(path)
    if is_circuit(path) or text.lstrip().startswith("OPENQASM"):
        return _circuit(text, path, name, parameters or {})
    document = Document(text, str(path))
    try:
        return _build(document.data, parameters, document.place, name)
    except ScenarioError as error:
        advice = "" if "comma" in error.problem else document.comma_advice(document.line_of(error.key))
        raise ScenarioError(error.problem + advice, error.key, error.place) from None


def is_circuit(path: PathLike) -> bool:
    return Path(path).suffix.lower() in (".qasm", ".qasm2", ".qasm3")


def _circuit(text: str, path: Path, name: str, inputs: Mapping[str, Any]) -> Scenario:
    require_extra("openqasm3.parser", "qasm", "Reading OpenQASM")
    from simulator.formats.qasm.translation import translate

    data, locator = translate(text, path, inputs)
    scenario = _build(data, inputs, locator, name)
    scenario._translate = partial(_circuit, text, path, name)
    return scenario


def _build(data: Any, parameters: Mapping[str, Any] | None, locator: Locator | None, name: str) -> Scenario:
    with located(locator):
        # The version comes first, since a newer format may have keys that this one lacks.
        if isinstance(data, dict) and data.get("format") is not None:
            with at("format"):
                limits.check_format(Scope().whole(data["format"], 1))
        keys = {key: value for key, value in validated(data) if value is not None and key != "format"}
    devices = [
        kind(name, **dict(declared))
        for section, kind in SECTIONS.items()
        for name, declared in keys.pop(section, {}).items()
    ]
    keys["parameters"], locator = overridden(keys.get("parameters", {}), parameters or {}, locator)
    with located(locator):
        return Scenario(devices, name=keys.pop("name", name), **keys)


def open_result(path: PathLike) -> Result:
    """The result that a run stored as Parquet, with its scenario and seed."""
    stored = Stored(Path(path).expanduser())
    provenance = stored.provenance
    if provenance.content != "records":
        raise refusal(path, "this is a log of events, not records. Read it with pyarrow.parquet.read_table.")
    with unwarned():
        data = provenance.scenario | {"seed": provenance.seed, "trials": stored.trials}
        scenario = _build(data, None, Everywhere(str(path)), "Scenario")
    run = provenance.seed, stored.first, stored.trials, provenance.engine
    return Result(
        scenario,
        *run,
        path=stored.path.absolute(),
        lacking=provenance.own_classes,
        provenance=provenance,
        planned=stored.planned * stored.path.is_dir(),
    )

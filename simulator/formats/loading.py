"""Reads scenario files, dictionaries and circuits."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from simulator import limits
from simulator.errors import Locator, PathLike, at, located, refusal, require_extra
from simulator.experiment.description import Description, Named
from simulator.experiment.kinds.catalogue import KINDS
from simulator.formats.schema import validated
from simulator.formats.text import read_text
from simulator.formats.yaml_reader import Document
from simulator.language.constant.scope import Scope


def read_file(path: Path, parameters: Named) -> Description:
    """YAML, JSON or OpenQASM. `parameters` override its own."""
    name = path.stem.encode(errors="replace").decode()
    if path.suffix.lower() == ".py":
        raise refusal(path, "this is a script, and a scenario file is never run as code. Run it with `python`.")
    text = read_text(path)
    if is_circuit(path) or text.lstrip().startswith("OPENQASM"):
        return _circuit(text, path, name, parameters)
    document = Document(text, str(path))
    with document.advice_on_commas():
        description = described(document.data, document.place, name)
    return replace(description.with_parameters(parameters), hints=document.advice_on_commas)


def is_circuit(path: PathLike) -> bool:
    return Path(path).suffix.lower() in (".qasm", ".qasm2", ".qasm3")


def _circuit(text: str, path: Path, name: str, inputs: Named) -> Description:
    require_extra("openqasm3.parser", "qasm", "Reading OpenQASM")
    from simulator.formats.qasm.translation import translate

    description = described(*translate(text, path, inputs), name).with_parameters(inputs)
    return replace(description, translate=partial(_circuit, text, path, name))


def described(data: object, locator: Locator | None, name: str = "Scenario") -> Description:
    """From the plain data of a file."""
    with located(locator):
        # The version comes first, since a newer format may have keys that this one lacks.
        if isinstance(data, dict) and data.get("format") is not None:
            with at("format"):
                limits.check_format(Scope().whole(data["format"], 1))
        keys = {key: value for key, value in validated(data) if value is not None and key != "format"}
    devices = tuple(
        kind.declared(name, **vars(declared))
        for section, kind in KINDS.items()
        for name, declared in keys.pop(section, {}).items()
    )
    return Description(devices, name=keys.pop("name", name), locator=locator, **keys)

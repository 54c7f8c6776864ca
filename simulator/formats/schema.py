"""The structure of a scenario file. What its expressions mean is checked when the plan is made."""

from dataclasses import fields
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, WithJsonSchema, create_model

from simulator.errors import ScenarioError, quote
from simulator.experiment import devices
from simulator.experiment.description import PlainData
from simulator.experiment.kinds.catalogue import KINDS
from simulator.experiment.reader import Kind
from simulator.language.foreign_words import suggest_key

_SCALAR: PlainData = {"type": ["string", "number"]}
_ARRAY = {"type": ["string", "number", "array"]}
_BY_VALUE = {"type": "object", "additionalProperties": _ARRAY}
_SETTING = {
    "type": "object",
    "properties": {"observable": _ARRAY, "sharpness": _SCALAR, "kraus": _BY_VALUE, "effects": _BY_VALUE},
    "additionalProperties": False,
}
_REPEAT = {
    "type": "object",
    "properties": {"repeat": _SCALAR, "until": {"type": ["string", "number", "boolean"]}, "path": {"type": "array"}},
    "required": ["repeat", "path"],
    "additionalProperties": False,
}
Scalar = Annotated[object, WithJsonSchema(_SCALAR)]
Array = Annotated[object, WithJsonSchema(_ARRAY)]
Condition = Annotated[object, WithJsonSchema({"type": ["string", "number", "boolean"]})]
PathItem = Annotated[object, WithJsonSchema({"anyOf": [_SCALAR, _REPEAT]})]
_COUNTED = {
    "type": "object",
    "properties": {"from": {"type": "string"}, "count": _SCALAR},
    "required": ["from"],
    "additionalProperties": False,
}
Drawn = Annotated[object, WithJsonSchema({"anyOf": [{"type": "string"}, _COUNTED]})]
_SHAPES = {
    devices.SCALAR: Scalar,
    devices.ARRAY: Array,
    devices.CONDITION: Condition,
    devices.NAME: str,
    devices.OPERATORS: Annotated[object, WithJsonSchema({"anyOf": [_BY_VALUE, {"type": "array"}]})],
    devices.SCALARS: Annotated[
        object, WithJsonSchema({"anyOf": [_SCALAR, {"type": "object", "additionalProperties": _SCALAR}]})
    ],
    devices.NAMES: list[str] | None,
    devices.FLAG: bool | None,
    devices.SETTINGS: list[Annotated[object, WithJsonSchema({"anyOf": [_ARRAY, _SETTING]})]] | None,
    devices.ARRAYS_BY_NAME: dict[str, Array] | None,
    devices.ARRAYS_BY_VALUE: dict[object, Array] | None,
}


def _key(description: str, required: bool = False) -> Any:
    return Field(description=description) if required else Field(None, description=description)


class _Model(BaseModel):
    """A section of a file, which refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)


class _TopLevel(_Model):
    """The keys of a file other than its devices."""

    format: Scalar = _key("The version of the file format. Default 1.")
    name: str | None = _key("A title.")
    description: str | None = _key("Free text.")
    trials: Scalar = _key("How many trials run. Default 10000.")
    seed: Scalar = _key("From 0 to 2^64 - 1. Default 0.")
    period: Scalar = _key("The time from one trial's start to the next. Default 1 us.")
    clock: Annotated[object, WithJsonSchema({"enum": ["philox", "sine"]})] = _key("The pseudo-random clock.")
    selection: Annotated[object, WithJsonSchema({"enum": ["phase", "clock"]})] = _key("What decides an outcome.")
    parameters: dict[str, Array] | None = _key("Numbers, times or operators. Each may use those above it.")
    draws: dict[str, Drawn] | None = _key(
        "Classical noise, drawn for each trial: uniform(a, b), normal(m, s) or pick(…)."
    )
    paths: dict[str, list[PathItem]] = _key("For each particle: its source, then flights and devices.", required=True)
    formulas: dict[str, Scalar] | None = _key("Named expressions over results, for devices, bits and later formulas.")
    alarms: dict[str, dict[str, Scalar]] | None = _key("Beside bits: a run warns of the trials in which `when` holds.")
    bits: dict[str, Array] | None = _key("Conditions on results, which are recorded in place of the results.")
    outputs: dict[str, Scalar] | None = _key("Numbers made from results, which are recorded as `bits` are.")
    statistics: dict[str, Scalar] | None = _key("Arithmetic over mean, probability, variance and correlation.")
    distributions: dict[str, Array] | None = _key("An expression over results, or a list of them for a joint one.")


def _keys_of(kind: Kind) -> type[_Model]:
    keys: dict[str, Any] = {
        field.name: (_SHAPES[said["shape"]], _key(said["description"], said["required"]))
        for field in fields(kind.declared)
        if (said := field.metadata)
    }
    return create_model(f"{kind.declared.__name__}Keys", __base__=_Model, **keys)


def _section(name: str, keys: Any) -> Any:
    is_required = name == "sources"
    return dict[str, keys] if is_required else dict[str, keys] | None, _key(KINDS[name].description, is_required)


_SECTIONS: dict[object, type[_Model]] = {name: _keys_of(kind) for name, kind in KINDS.items()}
ScenarioKeys = create_model(
    "ScenarioKeys",
    __base__=_TopLevel,
    __doc__="A Phasestamp scenario.",
    **{name: _section(name, _SECTIONS[name]) for name in KINDS},
)
_EXPECTED = {
    "dict": "a mapping of `key: value`",
    "model": "a mapping of `key: value`",
    "list": "a list in [ ]",
    "string": "text",
    "bool": "true or false",
}


def validated(data: object) -> BaseModel:
    try:
        return ScenarioKeys.model_validate(data)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the spelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    key = tuple(part for part in fault["loc"] if part != "[key]")
    if fault["type"] == "extra_forbidden":
        known = (ScenarioKeys if len(key) == 1 else _SECTIONS[key[0]]).model_fields
        raise ScenarioError(f"unknown key {quote(key[-1])}. {suggest_key(str(key[-1]), known)}", key)
    if fault["type"] == "missing":
        raise ScenarioError(f"the key {quote(key[-1])} is missing.", key[:-1])
    expected = _EXPECTED.get(fault["type"].partition("_")[0], "a name")
    found = "nothing" if fault["input"] is None else quote(fault["input"])
    advice = "" if key else " `simulate examples epr` prints a scenario to start from."
    raise ScenarioError(f"expected {expected}, found {found}.{advice}", key)


def json_schema() -> PlainData:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **ScenarioKeys.model_json_schema()}

"""The structure of a scenario file. What its expressions mean is checked when the plan is made."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, WithJsonSchema

from simulator.errors import ScenarioError, quote, suggest

_SCALAR: dict[str, Any] = {"type": ["string", "number"]}
_REPEAT = {
    "type": "object",
    "properties": {"repeat": _SCALAR, "path": {"type": "array"}},
    "required": ["repeat", "path"],
    "additionalProperties": False,
}
Scalar = Annotated[Any, WithJsonSchema(_SCALAR)]
Array = Annotated[Any, WithJsonSchema({"type": ["string", "number", "array"]})]
Condition = Annotated[Any, WithJsonSchema({"type": ["string", "number", "boolean"]})]
PathItem = Annotated[Any, WithJsonSchema({"anyOf": [_SCALAR, _REPEAT]})]


def _key(description: str) -> Any:
    return Field(None, description=description)


class _Model(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)


class _Device(_Model):
    particles: list[str] | None = _key("The particles, in the order of the factors. Needed on several paths.")


class SourceKeys(_Device):
    state: Array = Field(description="A state, normalised on loading, or a density matrix.")
    dimension: Array = _key("One number, or one for each particle. Default 2.")
    at: Scalar = _key("The time of birth within the trial. Default 0.")


class _Stage(_Device):
    duration: Scalar = _key("From the start of a step to its completion. Default 0.")
    when: Condition = _key("A condition on results. If it is false, the particles pass untouched.")


class GateKeys(_Stage):
    unitary: Array = _key("The gate's operator.")
    hamiltonian: Array = _key("In rad/s. The gate is exp(-i H duration).")


class ChannelKeys(_Stage):
    kraus: Array = Field(description="A list of operators, or depolarize(p), dephase(p), damp(p) or reset().")


class DetectorKeys(_Stage):
    observable: Array = _key("A Hermitian operator.")
    observables: dict[str, Array] | None = _key("Commuting observables by name, measured as one.")
    kraus: dict[Any, Array] | None = _key("An operator for each value.")
    settings: list[Array] | None = _key("Observables, of which each visit measures one.")
    choose: Condition = _key("Which setting, from results. By default the clock chooses.")
    sharpness: Scalar = _key("From 0 to 1, for observables with two outcomes.")
    keep: Array = _key("The outcomes that pass. After any other, the particles are blocked.")
    absorb: bool | None = _key("Whether the particles end here.")
    efficiency: Scalar = _key("The chance that a result is recorded. Default 1.")
    dead_time: Scalar = _key("How long after a recorded click no other is recorded.")
    dark_rate: Scalar = _key("The rate of dark clicks, such as 100 Hz.")
    window: Scalar = _key("How long before its completion a step accepts a dark click. Default 1 ns.")
    jitter: Scalar = _key("The standard deviation of the time tag.")


class ScenarioKeys(_Model):
    """A Phasestamp scenario."""

    format: Scalar = _key("The version of the file format. Default 1.")
    name: str | None = _key("A title.")
    description: str | None = _key("Free text.")
    trials: Scalar = _key("How many trials run. Default 10000.")
    seed: Scalar = _key("From 0 to 2^64 - 1. Default 0.")
    period: Scalar = _key("The time from one trial's start to the next. Default 1 us.")
    clock: Annotated[Any, WithJsonSchema({"enum": ["philox", "sine"]})] = _key("The pseudo-random clock.")
    selection: Annotated[Any, WithJsonSchema({"enum": ["phase", "clock"]})] = _key("What decides an outcome.")
    parameters: dict[str, Array] | None = _key("Numbers, times or operators. Each may use those above it.")
    sources: dict[str, SourceKeys] = Field(description="Devices that make particles.")
    gates: dict[str, GateKeys] | None = _key("Devices that apply unitaries.")
    channels: dict[str, ChannelKeys] | None = _key("Devices that add noise.")
    detectors: dict[str, DetectorKeys] | None = _key("Devices that measure.")
    paths: dict[str, list[PathItem]] = Field(description="For each particle: its source, then flights and devices.")
    bits: dict[str, Array] | None = _key("Conditions on results, which are recorded in place of the results.")
    statistics: dict[str, Scalar] | None = _key("Arithmetic over mean, probability and correlation.")


_SECTIONS: dict[Any, type[_Model]] = {
    "sources": SourceKeys,
    "gates": GateKeys,
    "channels": ChannelKeys,
    "detectors": DetectorKeys,
}
_EXPECTED = {
    "dict": "a mapping of `key: value`",
    "model": "a mapping of `key: value`",
    "list": "a list in [ ]",
    "string": "text",
    "bool": "true or false",
}


def validated(data: Any) -> ScenarioKeys:
    try:
        return ScenarioKeys.model_validate(data)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the spelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    key = tuple(part for part in fault["loc"] if part != "[key]")
    if fault["type"] == "extra_forbidden":
        known = (ScenarioKeys if len(key) == 1 else _SECTIONS[key[0]]).model_fields
        raise ScenarioError(f"unknown key {quote(key[-1])}. {suggest(str(key[-1]), known)}", key)
    if fault["type"] == "missing":
        raise ScenarioError(f"the key {quote(key[-1])} is missing.", key[:-1])
    expected = _EXPECTED.get(fault["type"].partition("_")[0], "a name")
    found = "nothing" if fault["input"] is None else quote(fault["input"])
    advice = "" if key else " `simulate examples epr` prints a scenario to start from."
    raise ScenarioError(f"expected {expected}, found {found}.{advice}", key)


def json_schema() -> dict[str, Any]:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **ScenarioKeys.model_json_schema()}

"""Devices whose operators read results. For each value of the controls, the device is built as if they were numbers."""

import copy
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import TypeVar

from simulator.errors import ScenarioError, at, current_key, held_doubts, listing, unwarned
from simulator.experiment.apparatus import Apparatus, Reaction
from simulator.experiment.reader import D, DeviceReader
from simulator.language.constant.values import Value
from simulator.language.controls import Controls, Examples, control_name
from simulator.language.drives.modulation import Modulated, modulated

A = TypeVar("A", bound=Apparatus)
# How many results are tried in turn, until the device can be built for one.
EXAMPLES = 4
MOST_KEPT = 256


def reacting(reader: DeviceReader[D], keys: Sequence[str], build: Callable[[DeviceReader[D]], A]) -> A:
    """The apparatus for some results that could come, with a `reaction` that gives it for any others."""
    controls, device = Controls(reader.scope, reader.devices), copy.copy(reader.device)
    reading = []
    for key in (key for key in keys if getattr(device, key) is not None):
        with at(key):
            if controls.reads_results(given := getattr(device, key)):
                reading.append(key)
                setattr(device, key, controls.template(given))
    if not reading:
        return build(reader)
    own, examples, first = _for_an_example(reader, device, controls, build, reading[0])
    reader.adopt(own)
    place = current_key()

    @lru_cache(MOST_KEPT)
    def variant(numbers: tuple[float, ...]) -> Apparatus:
        values = [replace(it, content=number, size=0.0) for it, number in zip(examples, numbers, strict=True)]
        try:
            with unwarned(), held_doubts(), at(*place[len(current_key()) :]):
                built = build(_with(reader, device, values)).conformed_to(first)
        except ScenarioError as error:
            told = listing(f"{it:g}" for it in numbers)
            raise ScenarioError(f"where its results give {told}: {error.problem}", error.key, error.place) from None
        built.device = reader.device
        return built

    is_hamiltonian = reading == ["hamiltonian"]
    shared = cache(partial(_modulated, own, first.duration) if is_hamiltonian else lambda: None)
    first.device = reader.device
    first.reaction = Reaction(reading[0], tuple(controls.found), variant, shared, own.scope, device)
    return first


def _with(reader: DeviceReader[D], device: D, values: Sequence[Value]) -> DeviceReader[D]:
    named = {control_name(place): replace(value, angular=True) for place, value in enumerate(values)}
    return reader.of(device, reader.scope.with_values(named))


def _for_an_example(
    reader: DeviceReader[D], device: D, controls: Controls, build: Callable[[DeviceReader[D]], A], key: str
) -> tuple[DeviceReader[D], list[Value], A]:
    errors = []
    for attempt in range(EXAMPLES):
        evaluator = Examples(controls, reader.scope.at_visit(reader.visit), partial(_example, reader, attempt))
        try:
            with held_doubts():
                with at(key):
                    values = list(map(evaluator.evaluate, controls.found))
                return (own := _with(reader, device, values)), values, build(own)
        except ScenarioError as error:
            errors.append(error)
    raise errors[0]


def _example(reader: DeviceReader, attempt: int, name: str, field: str) -> Value:
    known = reader.devices.get(name)
    examples = known.example_results(field) if known else Apparatus.USUAL_RESULTS
    return examples[attempt % len(examples)]


def _modulated(reader: DeviceReader, duration: int) -> Modulated | None:
    with suppress(ScenarioError), unwarned():
        return modulated(reader.terms(reader.device.hamiltonian, duration, keeps_controls=True), duration / 1e12)
    return None

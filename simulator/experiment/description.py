"""The description: a scenario as its author gave it, in a file, a circuit or Python, with nothing worked out yet."""

import copy
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from simulator import limits
from simulator.clocks.clock import NAMED_CLOCKS, Clock
from simulator.errors import Key, Locator, ScenarioError, at, located, quote, suggest
from simulator.experiment.apparatus import key_of
from simulator.experiment.devices import Device
from simulator.experiment.kinds.catalogue import kind_of
from simulator.language.constant.arrays import precision_of
from simulator.language.constant.overrides import with_units

# A mapping of what JSON and YAML can hold.
PlainData = dict[str, Any]
Named = Mapping[str, object]


@dataclass(frozen=True, eq=False)
class Description:
    """A scenario as it was given.

    The fields up to `draws` are the keys of a file. `locator` gives the file and line of a key, and inside `hints` an
    error gets advice on how that line is typed. A circuit's inputs are worked into its gates, so other values take
    `translate`. `lacking` names the user's classes in a stored scenario, which cannot be brought back.
    """

    devices: tuple[Device, ...]
    paths: Named
    statistics: Named = field(default_factory=dict)
    parameters: Named = field(default_factory=dict)
    bits: Named = field(default_factory=dict)
    name: str = "Scenario"
    description: str = ""
    trials: object = 10_000
    seed: object = 0
    period: object = "1 us"
    clock: str | Clock = "philox"
    selection: str = "phase"
    distributions: Named = field(default_factory=dict)
    formulas: Named = field(default_factory=dict)
    alarms: Mapping[str, Any] = field(default_factory=dict)
    outputs: Named = field(default_factory=dict)
    draws: Named = field(default_factory=dict)
    locator: Locator | None = None
    hints: Callable[[], AbstractContextManager[None]] = nullcontext
    translate: Callable[[Named], "Description"] | None = None
    lacking: Mapping[str, str] = field(default_factory=dict)

    def with_parameters(self, overrides: Named) -> "Description":
        for name in named("parameters", overrides):
            if name not in self.parameters:
                advice = suggest(name, self.parameters) if self.parameters else "The scenario has no `parameters`."
                raise ScenarioError(f"there is no parameter {quote(name)}. {advice}", (), "")
        locator = partial(_place, set(overrides), self.locator) if self.locator and overrides else self.locator
        with located(locator):
            values = {**self.parameters, **with_units(self.parameters, copied(overrides))}
        if self.translate and overrides:
            return self.translate(values)
        return replace(self, parameters=values, locator=locator)

    def with_keys(self, changes: Mapping[str, Named]) -> "Description":
        """With other keys for some devices, by name."""
        devices = tuple(map(copy.copy, self.devices))
        for device in devices:
            vars(device).update(changes.get(device.name, {}))
        return replace(self, devices=devices)

    @property
    def hides_results(self) -> bool:
        """Whether the records have bits and outputs in place of the devices' results."""
        return bool(self.bits or self.outputs)

    @property
    def own_classes(self) -> dict[str, str]:
        """The user's classes, by the name of their device. That of a clock has the empty name."""
        own = {device.name: type(device).__qualname__ for device in self.devices if device.adapts or device.reads()}
        if not isinstance(self.clock, str) and type(self.clock) not in NAMED_CLOCKS.values():
            own[""] = type(self.clock).__qualname__
        return own or dict(self.lacking)


def _place(overridden: set[str], locator: Locator, key: Key) -> str:
    """The file is not to blame for a value that was overridden."""
    return "as overridden" if key[:1] == ("parameters",) and key[1:2] and key[1] in overridden else locator(key)


def named(key: str, given: Named | None) -> dict[str, object]:
    with at(key):
        if not isinstance(given, Mapping | None) or not all(isinstance(name, str) for name in given or ()):
            raise ScenarioError(f"expected a mapping from names, found {quote(given)}.")
        return copied(given or {})


def kept(devices: Iterable[Device]) -> tuple[Device, ...]:
    """Copies, but of those that adapt, so that later changes to them do not reach workers and files."""
    copies = []
    for device in devices:
        kind_of(device)
        copies.append(device if device.adapts else copy.copy(device))
        with at(*key_of(device)):
            vars(copies[-1]).update({} if device.adapts else copied(device.declared()))
    return tuple(copies)


def copied(given: object, depth: int = 0) -> Any:
    """A copy of nested lists, mappings and arrays, so that later changes to them do not reach the scenario."""
    if isinstance(given, Mapping | list | tuple):
        limits.check_nesting(depth + 1)
    if isinstance(given, Mapping):
        return {key: copied(value, depth + 1) for key, value in given.items()}
    if isinstance(given, list | tuple):
        return [copied(item, depth + 1) for item in given]
    if isinstance(given, np.ndarray) and given.flags.writeable:
        return given.copy()
    return given.item() if isinstance(given, np.generic) and not precision_of(given.dtype) else given

"""The scenario: an experiment, with its parameters and its default run."""

import copy
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from simulator import limits
from simulator.clocks.clock import NAMED_CLOCKS, Clock
from simulator.engines.exact.predictions import Predictions
from simulator.errors import (
    Key,
    Locator,
    PathLike,
    ScenarioError,
    at,
    current_locator,
    listing,
    located,
    quote,
    suggest,
)
from simulator.experiment.devices import SECTIONS, Device, Source
from simulator.experiment.plan import Plan
from simulator.experiment.topology import topology
from simulator.formats.plain import copied, plain, yaml_text
from simulator.language.arrays import factor_dimensions
from simulator.language.constants import Scope
from simulator.results.destinations import claimed, whole_file

if TYPE_CHECKING:
    import networkx as nx

    from simulator.runs.run import Result


class Scenario:
    """Arguments take what the keys of a scenario file take. Everything is checked here, before any trial runs."""

    def __init__(
        self,
        devices: Iterable[Device],
        paths: Mapping[str, Any],
        *,
        statistics: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        bits: Mapping[str, Any] | None = None,
        name: str = "Scenario",
        description: str = "",
        trials: int | float | str = 10_000,
        seed: int | str = 0,
        period: str = "1 us",
        clock: str | Clock = "philox",
        selection: str = "phase",
    ) -> None:
        self.name = str(name)
        self.description = str(description)
        self._devices = [_kept(device) for device in devices]
        self._locator = current_locator()
        self._exact_budget = 1.0
        # A circuit's inputs are worked into its gates, so other values take another translation.
        self._translate: Callable[[Mapping[str, Any]], Scenario] | None = None
        self._parameters = _named("parameters", parameters)
        self._keys: dict[str, Any] = {
            "period": period,
            "clock": clock,
            "selection": selection,
            "paths": _named("paths", paths),
            "bits": _named("bits", bits),
            "statistics": _named("statistics", statistics),
        }
        self._defaults: dict[str, Any] = {"trials": trials, "seed": seed}
        scope = Scope(self._parameters)
        with at("trials"):
            self.trials = scope.whole(trials, 1)
        with at("seed"):
            self.seed = scope.whole(seed, 0, 2**64)
        self._plan = Plan(self._devices, scope=scope, **self._keys)

    def run(
        self,
        trials: int | float | None = None,
        seed: int | None = None,
        first: int = 0,
        engine: str | None = None,
        workers: int | None = None,
        *,
        scheduler: Any = None,
        wait: str | float | None = None,
        out: PathLike | None = None,
        events: PathLike | None = None,
        keep_records: bool | None = None,
        force: bool = False,
        resume: bool = False,
        progress: Callable[[int, int], None] | None = None,
    ) -> "Result":
        """Runs trials `first` onward. The arguments are those of the `simulate` command.

        `scheduler` is a Dask `Client` or an address, and `wait` is how long it may lack workers.
        Records stay in memory unless `out` is given or
        `keep_records` is false. `progress` is called with the trials done and the trials in all.
        """
        from simulator.runs.running import Run, claimed_outputs

        with claimed_outputs(out, events, force, resume) as outputs:
            run = Run(self, trials, seed, first, engine, workers, outputs)
            return run.execute(scheduler, wait, out is None if keep_records is None else keep_records, progress)

    @property
    def exact_budget(self) -> float:
        """How much work exact values may take, as a multiple of the default. Set it to raise the budget."""
        return self._exact_budget

    @exact_budget.setter
    def exact_budget(self, times: float) -> None:
        with at("exact_budget"):
            if (budget := Scope().value(times).real()) < 0:
                raise ScenarioError(f"expected a multiple of the default, such as 10, found {quote(times)}.")
        self._exact_budget = float(budget)
        vars(self).pop("_predictions", None)

    @property
    def parameters(self) -> dict[str, Any]:
        """The value of each parameter, in radians, seconds and hertz."""
        return {name: value.content for name, value in self._plan.scope.parameters.items()}

    def with_parameters(self, parameters: Mapping[str, Any]) -> "Scenario":
        """The same scenario with other values for some parameters."""
        values, locator = overridden(self._parameters, parameters, self._locator)
        with located(locator):
            scenario = self._translate(values) if self._translate else self._rebuilt(self._devices, values)
        scenario.exact_budget = self.exact_budget
        return scenario

    def _rebuilt(self, devices: Iterable[Device], parameters: Mapping[str, Any]) -> "Scenario":
        texts: dict[str, Any] = {"name": self.name, "description": self.description}
        return Scenario(devices, parameters=parameters, **texts, **self._defaults, **self._keys)

    @property
    def topology(self) -> "nx.MultiDiGraph":
        """A new graph of the devices, joined by flights and by the results that they read."""
        return topology(self._plan)

    @property
    def exact(self) -> dict[str, float | None]:
        """The exact value of each statistic, without running a trial. None if it is undefined or out of reach."""
        with located(self._locator):
            return {it.name: prediction.value for it, prediction in self._predictions.statistics.items()}

    @cached_property
    def _predictions(self) -> Predictions:
        return Predictions(self._plan, self._exact_budget)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_predictions"}

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `load` turns into the same scenario."""
        if own := self._own_classes():
            raise ScenarioError(f"a file cannot hold your own classes, and this scenario has {listing(own.values())}.")
        return self._document()

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Writes the scenario as YAML. An existing file is replaced only with `force`."""
        text = yaml_text(self.to_dict())
        if len(text.encode()) > limits.FILE_BYTES:
            raise ScenarioError("as a file, this scenario would be over the limit of 16 MB, and could not be read.")
        with claimed(path, (".yaml", ".yml"), force) as target, whole_file(target) as file:
            file.write(text.encode())

    def _document(self) -> dict[str, Any]:
        clock = next((name for name, kind in NAMED_CLOCKS.items() if type(self._plan.clock) is kind), None)
        keys = self._keys | {"clock": clock}
        document = {"format": limits.FORMAT, "name": self.name, "description": self.description, **self._defaults}
        document |= {key: keys.pop(key) for key in ("period", "clock", "selection")}
        document["parameters"] = None if self._translate else self._parameters
        for section, kind in SECTIONS.items():
            document[section] = {
                it.name: _declared(it, len(self._plan.apparatus[it.name].particles))
                for it in self._devices
                if isinstance(it, kind)
            }
        return plain({key: value for key, value in (document | keys).items() if value not in (None, "", {})})

    def _own_classes(self) -> dict[str, str]:
        own = {device.name: type(device).__qualname__ for device in self._devices if device.adapts or device.reads()}
        if type(self._plan.clock) not in NAMED_CLOCKS.values():
            own[""] = type(self._keys["clock"]).__qualname__
        return own

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {len(self._devices)} devices, {len(self._plan.steps)} steps>"

    def _repr_html_(self) -> str:
        from simulator.views.report import scenario_fragment

        return scenario_fragment(self)


def _kept(device: Device) -> Device:
    """A copy, unless it adapts, so that later changes to a device or its arrays do not reach workers and files."""
    if not isinstance(device, tuple(SECTIONS.values())) or device.adapts:
        return device
    kept = copy.copy(device)
    with at(f"{device.kind}s", str(device.name)):
        vars(kept).update(copied(device.declared()))
    return kept


def _declared(device: Device, particles: int) -> dict[str, Any]:
    keys = device.declared()
    if isinstance(device, Source) and (dimensions := factor_dimensions(device.state, particles)):
        keys.setdefault("dimension", dimensions)
    if isinstance(keys.get("dimension"), Iterable) and not isinstance(keys["dimension"], str):
        keys["dimension"] = list(keys["dimension"])
    if "particles" in keys:
        keys["particles"] = [keys["particles"]] if isinstance(keys["particles"], str) else list(keys["particles"])
    return keys


def _named(key: str, given: Mapping[str, Any] | None) -> dict[str, Any]:
    with at(key):
        if not isinstance(given, Mapping | None) or not all(isinstance(name, str) for name in given or ()):
            raise ScenarioError(f"expected a mapping from names, found {quote(given)}.")
        return copied(given or {})


def overridden(
    declared: Mapping[str, Any], overrides: Mapping[str, Any], locator: Locator | None
) -> tuple[dict[str, Any], Locator | None]:
    """Parameters with new values for some, and a locator that does not blame the file for those."""
    for name in _named("parameters", overrides):
        if name not in declared:
            advice = suggest(name, declared) if declared else "The scenario has no `parameters`."
            raise ScenarioError(f"there is no parameter {quote(name)}. {advice}", (), "")
    if not (locator and overrides):
        return {**declared, **overrides}, locator
    return {**declared, **overrides}, partial(_place_unless_overridden, set(overrides), locator)


def _place_unless_overridden(names: set[str], locator: Locator, key: Key) -> str:
    return "as overridden" if key[:1] == ("parameters",) and key[1:2] and key[1] in names else locator(key)

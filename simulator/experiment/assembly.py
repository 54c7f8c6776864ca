"""From a declared device to its apparatus."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from simulator import limits
from simulator.clocks.ticks import PER_SECOND
from simulator.errors import ScenarioError, at, listing, quote, warn
from simulator.experiment.apparatus import Apparatus, DataSheet, Emitter, Evolver, Meter
from simulator.experiment.devices import Channel, Detector, Device, Gate, Source, Stage
from simulator.language.arrays import factor_dimensions
from simulator.language.constants import Scope
from simulator.language.formulas import equal
from simulator.language.registers import SETTING
from simulator.language.values import Noise
from simulator.quantum import spectra, standard, validity
from simulator.quantum.instruments import Instrument, Kraus, Outcome, unsharp
from simulator.quantum.systems import Particles

T = TypeVar("T")

# One dark click a tick is the most that whole ticks can tell apart.
HIGHEST_DARK_RATE = PER_SECOND
# Nobody types a larger matrix, and the values of a large one may well lie close together.
LARGEST_TYPED = 16


def source_dimensions(source: Source, particles: Particles, scope: Scope) -> list[int]:
    given = source.dimension if source.dimension is not None else factor_dimensions(source.state) or 2
    with at("dimension"):
        sizes = list(given) if isinstance(given, list | tuple | np.ndarray) else [given] * len(particles)
        if len(sizes) != len(particles):
            raise ScenarioError(f"found {len(sizes)} dimensions for the particles {listing(particles)}. Give one each.")
        dimensions = [scope.whole(size, 2) for size in sizes]
        limits.check_amplitudes(math.prod(dimensions))
    return dimensions


class Assembly:
    """Works out one device, given its particles and their dimensions."""

    def __init__(self, device: Device, particles: Particles, dimensions: Mapping[str, int], scope: Scope) -> None:
        self.device = device
        self.particles = particles
        self.shape = [dimensions[name] for name in particles]
        self.dimension = math.prod(self.shape)
        self.scope = scope

    def build(self) -> Apparatus:
        device = self.device
        if isinstance(device, Source):
            return self._source(device)
        assert isinstance(device, Stage)
        limits.check_operator_dimension(self.dimension)
        duration = self._optional("duration", self.scope.ticks, 0)
        if isinstance(device, Gate):
            return Evolver(device, self.particles, duration, self._unitary(device, duration))
        if isinstance(device, Channel):
            return Meter(device, self.particles, duration, [self._channel(device)])
        assert isinstance(device, Detector)
        return self._detector(device, duration)

    def main_key(self) -> str:
        """The one key that says what the device does."""
        choices = {
            "source": ("state",),
            "gate": ("unitary", "hamiltonian"),
            "channel": ("kraus",),
            "detector": ("observable", "observables", "kraus", "settings"),
        }[self.device.kind]
        given = [key for key in choices if getattr(self.device, key) is not None]
        if len(given) != 1:
            wanted = f"exactly one of {listing(choices)}" if len(choices) > 1 else f"`{choices[0]}`"
            raise ScenarioError(f"a {self.device.kind} needs {wanted}, but this one has {listing(given) or 'none'}.")
        return given[0]

    def _optional(self, key: str, read: Callable[[Any], T], default: T) -> T:
        given = getattr(self.device, key)
        with at(key):
            return default if given is None else read(given)

    def _fraction(self, given: Any) -> float:
        return self.scope.value(given).fraction()

    def _check_size(self, given: Any, size: int, advice: str) -> None:
        factors = factor_dimensions(given)
        if size != self.dimension or (factors and len(factors) == len(self.shape) and factors != self.shape):
            found = "×".join(map(str, factors or [size]))
            wanted = "×".join(map(str, self.shape)) + (f" = {self.dimension}" if len(self.shape) > 1 else "")
            subject = "the particles have" if len(self.shape) > 1 else "the particle has"
            raise ScenarioError(
                f"this has dimension {found}, but {subject} {wanted} ({listing(self.particles)}). {advice}"
            )

    def _operator(self, given: Any) -> np.ndarray:
        operator = self.scope.value(given).operator()
        self._check_size(given, len(operator), "Check the device's `particles` and the source's `dimension`.")
        return operator

    def _source(self, source: Source) -> Emitter:
        with at(self.main_key()):
            value = self.scope.value(source.state)
            array = value.operator() if value.rank == 2 else value.state()
            self._check_size(source.state, len(array), "Check the source's `particles` and `dimension`.")
            weights, states = spectra.mixture(array) if value.rank == 2 else ([1.0], [validity.normalised(array)])
        return Emitter(source, self.particles, 0, self._optional("at", self.scope.ticks, 0), weights, states)

    def _unitary(self, gate: Gate, duration: int) -> np.ndarray:
        with at(self.main_key()):
            if gate.unitary is not None:
                return validity.unitary(self._operator(gate.unitary))
            if gate.duration is None:
                warn("the gate has no `duration`, so it does nothing.")
            return spectra.evolution(self._operator(gate.hamiltonian), duration / PER_SECOND)

    def _channel(self, channel: Channel) -> Instrument:
        with at(self.main_key()):
            value = self.scope.value(channel.kraus)
            if isinstance(value.content, Noise):
                operators = standard.noise(value.content.name, value.content.probability, self.dimension)
            elif value.rank == 3:
                operators = validity.complete(np.array([self._operator(each) for each in value.content]))
            else:
                raise ScenarioError(
                    "expected a list of operators, or depolarize(p), dephase(p), damp(p) or reset(), "
                    f"found {value.describe()}."
                )
        return Kraus([(float(position),) for position in range(len(operators))], operators)

    def _detector(self, detector: Detector, duration: int) -> Meter:
        key = self.main_key()
        with at(key):
            instruments = self._instruments(key, getattr(detector, key))
        if detector.choose is not None and key != "settings":
            with at("choose"):
                raise ScenarioError(f"`choose` picks one of `settings`, but this detector has `{key}`.")
        if detector.sharpness is not None:
            with at("sharpness"):
                instruments = [self._blunted(instrument) for instrument in instruments]
        if detector.absorb:
            with at("absorb"):
                _check_rank_one(instruments)
        parts = tuple(detector.observables or ("",))
        keep = self._optional("keep", lambda given: self._kept(given, parts, instruments), None)
        sheet = DataSheet(
            self._optional("efficiency", self._fraction, 1.0),
            self._optional("dead_time", self.scope.ticks, 0),
            self._optional("dark_rate", self._dark_rate, 0.0),
            self._optional("window", self._window, DataSheet.window),
            self._optional("jitter", self.scope.ticks, 0),
        )
        has_settings, absorb = key == "settings", bool(detector.absorb)
        return Meter(detector, self.particles, duration, instruments, parts, has_settings, keep, absorb, sheet)

    def _instruments(self, key: str, given: Any) -> list[Instrument]:
        if key == "observable":
            return [spectra.spectral({"": self._observable(given)})]
        if not isinstance(given, Sequence if key == "settings" else Mapping) or isinstance(given, str) or not given:
            forms = {"settings": "a list of observables", "observables": "name: operator", "kraus": "value: operator"}
            raise ScenarioError(f"expected {forms[key]}, with at least one entry, found {quote(given)}.")
        if key == "settings":
            return [spectra.spectral({"": self._observable(each, place)}) for place, each in enumerate(given)]
        return [self._composite(given) if key == "observables" else self._general(given)]

    def _observable(self, given: Any, *key: str | int) -> np.ndarray:
        with at(*key):
            observable = spectra.observable(self._operator(given))
            if isinstance(given, list | tuple) and len(observable) <= LARGEST_TYPED:
                spectra.warn_of_split_values(observable)
            return observable

    def _composite(self, given: Any) -> Instrument:
        for part in given:
            if not (isinstance(part, str) and part.isidentifier() and part != SETTING):
                raise ScenarioError(f"a part's name is letters, digits and _, other than `setting`, not {quote(part)}.")
        return spectra.spectral({part: self._observable(each, part) for part, each in given.items()})

    def _general(self, given: Any) -> Instrument:
        operators = {}
        for label, each in given.items():
            with at(str(label)):
                value = float(self.scope.value(label).real()) + 0.0
                if value in operators:
                    raise ScenarioError(f"the value {value:g} is given twice. Each outcome has one operator.")
                operator = self._operator(each)
                operators[value] = validity.rank_one(operator) if getattr(self.device, "absorb", False) else operator
        values = sorted(operators)
        return Kraus([(value,) for value in values], validity.complete(np.array([operators[v] for v in values])))

    def _blunted(self, instrument: Instrument) -> Instrument:
        assert isinstance(self.device, Detector)
        if self.device.kraus is not None or len(instrument.outcomes) != 2:
            found = "`kraus`" if self.device.kraus is not None else f"{len(instrument.outcomes)} outcomes"
            raise ScenarioError(f"sharpness needs an observable with two outcomes, but this detector has {found}.")
        return unsharp(instrument, self._fraction(self.device.sharpness))

    def _kept(self, given: Any, parts: tuple[str, ...], instruments: list[Instrument]) -> set[Outcome]:
        outcomes = sorted({outcome for instrument in instruments for outcome in instrument.outcomes})
        kept = set()
        for entry in given if isinstance(given, list | tuple) else [given]:
            if isinstance(entry, Mapping) and set(entry) <= set(parts):
                wanted = {parts.index(part): value for part, value in entry.items()}
            else:
                wanted = dict(enumerate(entry if isinstance(entry, list | tuple) else [entry]))
                if len(wanted) != len(parts) or isinstance(entry, Mapping):
                    form = f"[{', '.join(parts)}]" if len(parts) > 1 else "one number"
                    raise ScenarioError(f"an outcome of this detector is written as {form}, not as {quote(entry)}.")
            numbers = {part: float(self.scope.value(value).real()) for part, value in wanted.items()}
            matches = {each for each in outcomes if all(equal(each[part], n) for part, n in numbers.items())}
            if not matches:
                known = listing(map(_written, outcomes))
                raise ScenarioError(f"{quote(entry)} is not an outcome of this detector. Its outcomes are {known}.")
            kept |= matches
        return kept

    def _dark_rate(self, given: Any) -> float:
        rate = self.scope.rate(given)
        if rate > HIGHEST_DARK_RATE:
            raise ScenarioError(f"{quote(given)} is over the limit of one dark click a tick, 1000 GHz.")
        return rate / PER_SECOND

    def _window(self, given: Any) -> int:
        if (ticks := self.scope.ticks(given)) < 1:
            raise ScenarioError(f"a window lasts at least 1 ps, not {quote(given)}.")
        return ticks


def _check_rank_one(instruments: list[Instrument]) -> None:
    for instrument in instruments:
        for position, outcome in enumerate(instrument.outcomes):
            if (rank := len(instrument.factor(position))) > 1:
                raise ScenarioError(
                    f"each outcome's operator must have rank one, but that of {_written(outcome)} has rank {rank}. "
                    "Measure the absorbed particles completely and sharply, or leave out `absorb`."
                )


def _written(outcome: Outcome) -> str:
    values = ", ".join(f"{value:.12g}" for value in outcome)
    return f"[{values}]" if len(outcome) > 1 else values

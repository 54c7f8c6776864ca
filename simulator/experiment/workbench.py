"""From a declared device to its apparatus."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from simulator import limits
from simulator.clocks.ticks import PER_SECOND, format_ticks
from simulator.errors import ScenarioError, at, listing, quote, warn
from simulator.experiment.apparatus import Apparatus, DataSheet, Emitter, Evolver, Meter
from simulator.experiment.devices import Channel, Detector, Device, Gate, Source, Stage
from simulator.language.arrays import factor_dimensions
from simulator.language.constants import Scope
from simulator.language.operations import EQUALITY, equal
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
# Levels of an array that was once in single precision are split by less than this.
ONCE_SINGLE = 2e-6
# In radians: a turn that no run could detect, an error in a turn that one could, and a turn that has lost its digits.
NO_TURN, NOTICEABLE_TURN, LOST_TURN = 1e-7, 1e-2, 1e13


def source_dimensions(source: Source, particles: Particles, scope: Scope) -> list[int]:
    given = source.dimension if source.dimension is not None else factor_dimensions(source.state, len(particles))
    if given is None and len(particles) == 1 and source.state is not None:
        with at("state"):
            value = scope.value(source.state)
        given = max(2, len(value.content)) if value.rank in (1, 2) else None
    given = 2 if given is None else given
    with at("dimension"):
        sizes = list(given) if isinstance(given, list | tuple | np.ndarray) else [given] * len(particles)
        if len(sizes) != len(particles):
            raise ScenarioError(f"found {len(sizes)} dimensions for the particles {listing(particles)}. Give one each.")
        dimensions = [scope.whole(size, 2) for size in sizes]
        limits.check_amplitudes(math.prod(dimensions))
    return dimensions


class Assembly:
    """Works out one device, given its particles and their dimensions."""

    def __init__(
        self, device: Device, particles: Particles, dimensions: Mapping[str, int], scope: Scope, visits: int = 1
    ) -> None:
        self.visits = visits
        # The coarsest precision among the operators read so far, and how far that may have moved a detector's values.
        self.precision = self.blur = 0.0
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
        factors = factor_dimensions(given, len(self.shape))
        if size != self.dimension or (factors and factors != self.shape):
            found = "×".join(map(str, factors or [size]))
            wanted = "×".join(map(str, self.shape)) + (f" = {self.dimension}" if len(self.shape) > 1 else "")
            subject = "the particles have" if len(self.shape) > 1 else "the particle has"
            raise ScenarioError(
                f"this has dimension {found}, but {subject} {wanted} ({listing(self.particles)}). {advice}"
            )

    def _operator(self, given: Any) -> np.ndarray:
        value = self.scope.value(given)
        operator, self.precision = value.operator(), max(self.precision, value.precision)
        self._check_size(given, len(operator), "Check the device's `particles` and the source's `dimension`.")
        self._afford(operator)
        return operator

    def _afford(self, array: np.ndarray) -> None:
        """An operator is checked by a product, and a diagonal one needs no more to be decomposed."""
        self.scope.allowance.hold(array.size)
        if array.ndim == 2:
            is_cheap = isinstance(self.device, Gate) and self.device.unitary is not None
            self.scope.allowance.multiply(len(array), 1 if is_cheap or validity.is_diagonal(array) else 8)

    def _source(self, source: Source) -> Emitter:
        with at(self.main_key()):
            value = self.scope.value(source.state)
            array = value.operator() if value.rank == 2 else value.state()
            self._check_size(source.state, len(array), "Check the source's `particles` and `dimension`.")
            self._afford(array)
            weights, states = (
                spectra.mixture(array, value.precision) if value.rank == 2 else ([1.0], [validity.normalised(array)])
            )
        return Emitter(source, self.particles, 0, self._optional("at", self.scope.ticks, 0), weights, states)

    def _unitary(self, gate: Gate, duration: int) -> np.ndarray:
        with at(self.main_key()):
            if gate.unitary is not None:
                return validity.unitary(self._operator(gate.unitary), self.precision)
            if gate.duration is None:
                warn("the gate has no `duration`, so it does nothing.")
            unitary, rate = spectra.evolution(self._operator(gate.hamiltonian), duration / PER_SECOND, self.precision)
            if gate.duration is not None:
                self._check_turn(rate, self.scope.seconds(gate.duration), duration)
            return unitary

    def _check_turn(self, rate: float, asked: float, ticks: int) -> None:
        turn, missed = rate * asked, rate * abs(asked - ticks / PER_SECOND)
        if 0 < turn * self.visits < NO_TURN:
            warn(
                f"this turns the state by only {turn:.2g} rad, so it does nothing. A Hamiltonian is in rad/s: "
                "divide an energy by ħ (1.054571817e-34 J·s), and multiply a frequency by 2*pi."
            )
        elif turn > LOST_TURN:
            warn(f"rounding leaves few digits of a turn by {turn:.2g} rad. Write the Hamiltonian in a rotating frame.")
        elif missed * self.visits > NOTICEABLE_TURN and missed > 1e-15 * turn:
            warn(
                f"the duration is rounded to {format_ticks(ticks)}, which changes the turn by {missed:.2g} rad at each "
                "visit. Give a whole number of picoseconds, or give the gate as a `unitary`."
            )

    def _channel(self, channel: Channel) -> Instrument:
        with at(self.main_key()):
            value = self.scope.value(channel.kraus)
            if isinstance(value.content, Noise):
                operators = standard.noise(value.content.name, value.content.probability, self.dimension)
                self._afford(operators)
            elif value.rank == 3:
                operators = validity.complete(
                    np.array([self._operator(each) for each in value.content]), value.precision
                )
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
        return Meter(
            detector, self.particles, duration, instruments, parts, has_settings, keep, absorb, sheet, self.blur
        )

    def _instruments(self, key: str, given: Any) -> list[Instrument]:
        if key == "observable":
            return [spectra.spectral({"": self._observable(given)})]
        if not isinstance(given, Sequence if key == "settings" else Mapping) or isinstance(given, str) or not given:
            forms = {"settings": "a list of observables", "observables": "name: operator", "kraus": "value: operator"}
            raise ScenarioError(f"expected {forms[key]}, with at least one entry, found {quote(given)}.")
        if key == "settings":
            return [spectra.spectral({"": self._observable(each, place)}) for place, each in enumerate(given)]
        return [self._composite(given) if key == "observables" else self._general(given)]

    def _observable(self, given: Any, *key: str | int) -> spectra.Observable:
        with at(*key):
            self.precision = 0.0
            observable = spectra.observable(operator := self._operator(given), self.precision)
            self.blur = max(self.blur, observable.blur)
            if not self.precision and isinstance(given, list | tuple) and len(operator) <= LARGEST_TYPED:
                spectra.warn_of_split_values(observable, validity.TYPED)
            elif not self.precision and not isinstance(given, str) and _fits_single_precision(operator):
                spectra.warn_of_split_values(observable, ONCE_SINGLE)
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
                operators[value] = (
                    validity.rank_one(operator, self.precision) if getattr(self.device, "absorb", False) else operator
                )
        values = sorted(operators)
        return Kraus(
            [(value,) for value in values], validity.complete(np.array([operators[v] for v in values]), self.precision)
        )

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
            matches = set(outcomes)
            for part, value in ((part, self.scope.value(it)) for part, it in wanted.items()):
                # Values given with `kraus` may lie closer than the tolerance, and then the nearest is meant.
                nearest = min((each[part] for each in outcomes), key=lambda known: abs(known - value.real()))
                is_known = equal(nearest, float(value.real()), max(value.size, self.blur / EQUALITY))
                alike = (each for each in outcomes if abs(each[part] - nearest) <= self._slack(nearest, instruments))
                matches &= set(alike) if is_known else set()
            if not matches:
                known = listing(map(_written, outcomes))
                raise ScenarioError(f"{quote(entry)} is not an outcome of this detector. Its outcomes are {known}.")
            kept |= matches
        return kept

    def _slack(self, value: float, instruments: list[Instrument]) -> float:
        """Each setting rounds its values on its own."""
        return max(EQUALITY * abs(value), 2 * self.blur) if len(instruments) > 1 else 0.0

    def _dark_rate(self, given: Any) -> float:
        rate = self.scope.rate(given)
        if rate > HIGHEST_DARK_RATE:
            raise ScenarioError(f"{quote(given)} is over the limit of one dark click a tick, 1000 GHz.")
        return rate / PER_SECOND

    def _window(self, given: Any) -> int:
        if (ticks := self.scope.ticks(given)) < 1:
            raise ScenarioError(f"a window lasts at least 1 ps, not {quote(given)}.")
        return ticks


def _fits_single_precision(operator: np.ndarray) -> bool:
    with np.errstate(over="ignore"):
        return bool((operator.astype(np.complex64) == operator).all() and (operator != operator.round(3)).any())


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

"""What a detector measures: observables, Kraus operators or effects, alone or as settings."""

from collections.abc import Mapping, Sequence

import numpy as np

from simulator.errors import ScenarioError, at, listing, quote, suggest
from simulator.experiment.reader import DeviceReader
from simulator.language.registers import SETTING
from simulator.language.trees.nodes import Node
from simulator.quantum import spectra, validity
from simulator.quantum.instruments import Instrument, Kraus, Outcome, unsharp

# Nobody types a larger matrix, and the values of a large one may well lie close together.
LARGEST_TYPED = 16
# Levels of an array that was once in single precision are split by less than this.
ONCE_SINGLE = 2e-6
_FORMS = {"observables": "name: operator", "kraus": "value: operator", "effects": "value: operator"}
_IN_A_SETTING = ("observable", "kraus", "effects")


class InstrumentReader:
    """The reader of what a detector measures. `blur` is how far single precision may have moved the values."""

    def __init__(self, reader: DeviceReader, absorbs: bool, sharpness: object) -> None:
        self.reader = reader
        self.absorbs = absorbs
        self.sharpness = sharpness
        self.blur = 0.0

    def instruments(self, main: str, given: object) -> list[Instrument]:
        if main != "settings":
            return [self._blunted(main, self._instrument(main, given, main), self.sharpness)]
        if not isinstance(given, Sequence) or isinstance(given, str) or not given:
            with at(main):
                raise ScenarioError(f"expected a list of observables, with at least one entry, found {quote(given)}.")
        return [self._setting(place, each) for place, each in enumerate(given)]

    def _setting(self, place: int, given: object) -> Instrument:
        if not isinstance(given, Mapping):
            return self._blunted("observable", self._instrument("observable", given, "settings", place), self.sharpness)
        with at("settings", place):
            for key in given:
                if key not in (*_IN_A_SETTING, "sharpness"):
                    raise ScenarioError(f"unknown key {quote(key)}. {suggest(str(key), (*_IN_A_SETTING, 'sharpness'))}")
            if len(mains := [key for key in _IN_A_SETTING if key in given]) != 1:
                found = listing(mains) or "none"
                raise ScenarioError(
                    f"a setting needs exactly one of {listing(_IN_A_SETTING)}, but this one has {found}."
                )
            instrument = self._instrument(mains[0], given[mains[0]], mains[0])
            if "sharpness" in given:
                return self._blunted(mains[0], instrument, given["sharpness"])
        return self._blunted(mains[0], instrument, self.sharpness)

    def _instrument(self, main: str, given: object, *key: str | int) -> Instrument:
        self.reader.precision = 0.0
        with at(*key):
            if main == "observable":
                return spectra.spectral({"": self._observable(given)})
            if not isinstance(given, Mapping) or not given:
                raise ScenarioError(f"expected {_FORMS[main]}, with at least one entry, found {quote(given)}.")
            return self._composite(given) if main == "observables" else self._general(given, main == "effects")

    def _observable(self, given: object, *key: str) -> spectra.Observable:
        reader = self.reader
        with at(*key):
            reader.precision = 0.0
            observable = spectra.observable(operator := reader.operator(given), reader.precision)
            self.blur = max(self.blur, observable.blur)
            if not reader.precision and isinstance(given, list | tuple) and len(operator) <= LARGEST_TYPED:
                spectra.warn_of_split_values(observable, validity.TYPED)
            elif not reader.precision and not isinstance(given, str | Node) and _fits_single_precision(operator):
                spectra.warn_of_split_values(observable, ONCE_SINGLE)
            return observable

    def _composite(self, given: Mapping) -> Instrument:
        for part in given:
            if not (isinstance(part, str) and part.isidentifier() and part != SETTING):
                raise ScenarioError(f"a part's name is letters, digits and _, other than `setting`, not {quote(part)}.")
        return spectra.spectral({part: self._observable(each, part) for part, each in given.items()})

    def _general(self, given: Mapping, are_effects: bool) -> Instrument:
        reader, operators = self.reader, {}
        for label, each in given.items():
            with at(str(label)):
                value = float(reader.scope.value(label).real()) + 0.0
                if value in operators:
                    raise ScenarioError(f"the value {value:g} is given twice. Give it a list of operators instead.")
                own = [reader.operator(each)] if are_effects else reader.operators(each)
                own = [validity.rank_one(it, reader.precision) for it in own] if self.absorbs else own
                operators[value] = [validity.root_of_effect(own[0], reader.precision)] if are_effects else own
        values = sorted(operators)
        stacked = np.array([operator for value in values for operator in operators[value]])
        complete = validity.complete(stacked, reader.precision, "the effects" if are_effects else "K†K")
        return Kraus([(value,) for value in values for _ in operators[value]], complete)

    def _blunted(self, main: str, instrument: Instrument, sharpness: object) -> Instrument:
        if sharpness is None:
            return instrument
        with at("sharpness"):
            if main in ("kraus", "effects") or len(instrument.outcomes) != 2:
                found = f"`{main}`" if main in ("kraus", "effects") else f"{len(instrument.outcomes)} outcomes"
                raise ScenarioError(f"sharpness needs an observable with two outcomes, but this detector has {found}.")
            return unsharp(instrument, self.reader.value(sharpness).fraction())


def _fits_single_precision(operator: np.ndarray) -> bool:
    with np.errstate(over="ignore"):
        return bool((operator.astype(np.complex64) == operator).all() and (operator != operator.round(3)).any())


def check_rank_one(instruments: list[Instrument]) -> None:
    for instrument in instruments:
        for position, outcome in enumerate(instrument.outcomes):
            if (rank := len(instrument.factor(position))) > 1:
                raise ScenarioError(
                    f"each outcome's operator must have rank one, but that of {written(outcome)} has rank {rank}. "
                    "Measure the absorbed particles completely and sharply, or leave out `absorb`."
                )


def written(outcome: Outcome) -> str:
    values = ", ".join(f"{value:.12g}" for value in outcome)
    return f"[{values}]" if len(outcome) > 1 else values

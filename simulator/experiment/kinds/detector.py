"""Detectors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simulator.errors import ScenarioError, at, listing, quote
from simulator.experiment.devices import (
    ARRAY,
    ARRAYS,
    ARRAYS_BY_NAME,
    ARRAYS_BY_VALUE,
    CONDITION,
    FLAG,
    SCALAR,
    Stage,
    key,
)
from simulator.experiment.kinds.electronics import Electronics, read_sheet
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.workbench import Kind, Workbench
from simulator.language.operations import EQUALITY, equal
from simulator.language.registers import SETTING
from simulator.quantum import spectra, validity
from simulator.quantum.instruments import Instrument, Kraus, Outcome, unsharp

# Nobody types a larger matrix, and the values of a large one may well lie close together.
LARGEST_TYPED = 16
# Levels of an array that was once in single precision are split by less than this.
ONCE_SINGLE = 2e-6


@dataclass(eq=False, kw_only=True)
class Detector(Electronics, Stage):
    """Applies μ, collapses the state and stamps it again, all at its completion."""

    observable: object = key(ARRAY, "A Hermitian operator.")
    observables: Mapping[str, object] | None = key(ARRAYS_BY_NAME, "Commuting observables by name, measured as one.")
    kraus: Mapping | None = key(ARRAYS_BY_VALUE, "An operator for each value.")
    settings: Sequence[object] | None = key(ARRAYS, "Observables, of which each visit measures one.")
    choose: object = key(CONDITION, "Which setting, from results. By default the clock chooses.")
    sharpness: object = key(SCALAR, "From 0 to 1, for observables with two outcomes.")
    keep: object = key(ARRAY, "The outcomes that pass. After any other, the particles are blocked.")
    absorb: bool | None = key(FLAG, "Whether the particles end here.")

    kind = "detector"


class _Builder:
    """`blur` is how far single precision may have moved the detector's values."""

    def __init__(self, bench: Workbench[Detector]) -> None:
        self.bench = bench
        self.detector = bench.device
        self.blur = 0.0

    def meter(self) -> Meter:
        bench, detector, duration = self.bench, self.detector, self.bench.duration()
        main = bench.main_key(DETECTOR.main_keys)
        with at(main):
            instruments = self._instruments(main, getattr(detector, main))
        if detector.choose is not None and main != "settings":
            with at("choose"):
                raise ScenarioError(f"`choose` picks one of `settings`, but this detector has `{main}`.")
        if detector.sharpness is not None:
            with at("sharpness"):
                instruments = [self._blunted(instrument) for instrument in instruments]
        if detector.absorb:
            with at("absorb"):
                _check_rank_one(instruments)
        parts = tuple(detector.observables or ("",))
        keep = bench.optional("keep", lambda given: self._kept(given, parts, instruments), None)
        flaws = bool(detector.absorb), read_sheet(bench), self.blur
        return Meter(detector, bench.particles, duration, instruments, parts, main == "settings", keep, *flaws)

    def _instruments(self, main: str, given: object) -> list[Instrument]:
        if main == "observable":
            return [spectra.spectral({"": self._observable(given)})]
        if main == "settings" and isinstance(given, Sequence) and not isinstance(given, str) and given:
            return [spectra.spectral({"": self._observable(each, place)}) for place, each in enumerate(given)]
        if main != "settings" and isinstance(given, Mapping) and given:
            return [self._composite(given) if main == "observables" else self._general(given)]
        forms = {"settings": "a list of observables", "observables": "name: operator", "kraus": "value: operator"}
        raise ScenarioError(f"expected {forms[main]}, with at least one entry, found {quote(given)}.")

    def _observable(self, given: object, *key: str | int) -> spectra.Observable:
        bench = self.bench
        with at(*key):
            bench.precision = 0.0
            observable = spectra.observable(operator := bench.operator(given), bench.precision)
            self.blur = max(self.blur, observable.blur)
            if not bench.precision and isinstance(given, list | tuple) and len(operator) <= LARGEST_TYPED:
                spectra.warn_of_split_values(observable, validity.TYPED)
            elif not bench.precision and not isinstance(given, str) and _fits_single_precision(operator):
                spectra.warn_of_split_values(observable, ONCE_SINGLE)
            return observable

    def _composite(self, given: Mapping) -> Instrument:
        for part in given:
            if not (isinstance(part, str) and part.isidentifier() and part != SETTING):
                raise ScenarioError(f"a part's name is letters, digits and _, other than `setting`, not {quote(part)}.")
        return spectra.spectral({part: self._observable(each, part) for part, each in given.items()})

    def _general(self, given: Mapping) -> Instrument:
        bench, operators = self.bench, {}
        for label, each in given.items():
            with at(str(label)):
                value = float(bench.scope.value(label).real()) + 0.0
                if value in operators:
                    raise ScenarioError(f"the value {value:g} is given twice. Each outcome has one operator.")
                operator = bench.operator(each)
                operators[value] = validity.rank_one(operator, bench.precision) if self.detector.absorb else operator
        values = sorted(operators)
        stacked = validity.complete(np.array([operators[value] for value in values]), bench.precision)
        return Kraus([(value,) for value in values], stacked)

    def _blunted(self, instrument: Instrument) -> Instrument:
        if self.detector.kraus is not None or len(instrument.outcomes) != 2:
            found = "`kraus`" if self.detector.kraus is not None else f"{len(instrument.outcomes)} outcomes"
            raise ScenarioError(f"sharpness needs an observable with two outcomes, but this detector has {found}.")
        return unsharp(instrument, self.bench.fraction(self.detector.sharpness))

    def _kept(self, given: object, parts: tuple[str, ...], instruments: list[Instrument]) -> set[Outcome]:
        outcomes = sorted({outcome for instrument in instruments for outcome in instrument.outcomes})
        kept = set()
        for entry in given if isinstance(given, list | tuple) else [given]:
            matches = set(outcomes)
            for part, wanted in _by_part(entry, parts).items():
                value = self.bench.scope.value(wanted)
                # Values given with `kraus` may lie closer than the tolerance, and then the nearest is meant.
                nearest = min((abs(each[part] - value.real()), each[part]) for each in outcomes)[1]
                is_known = equal(nearest, float(value.real()), max(value.size, self.blur / EQUALITY))
                # Each setting rounds its values on its own.
                slack = max(EQUALITY * abs(nearest), 2 * self.blur) if len(instruments) > 1 else 0.0
                matches &= {each for each in outcomes if is_known and abs(each[part] - nearest) <= slack}
            if not matches:
                known = listing(map(_written, outcomes))
                raise ScenarioError(f"{quote(entry)} is not an outcome of this detector. Its outcomes are {known}.")
            kept |= matches
        return kept


def _by_part(entry: object, parts: tuple[str, ...]) -> dict[int, object]:
    if isinstance(entry, Mapping) and set(entry) <= set(parts):
        return {parts.index(part): value for part, value in entry.items()}
    wanted = dict(enumerate(entry if isinstance(entry, list | tuple) else [entry]))
    if len(wanted) != len(parts) or isinstance(entry, Mapping):
        form = f"[{', '.join(parts)}]" if len(parts) > 1 else "one number"
        raise ScenarioError(f"an outcome of this detector is written as {form}, not as {quote(entry)}.")
    return wanted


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


DETECTOR: Kind[Detector] = Kind(
    Detector,
    "Devices that measure.",
    ("observable", "observables", "kraus", "settings"),
    lambda bench: _Builder(bench).meter(),
    has_results=True,
)

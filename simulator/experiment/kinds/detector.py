"""Detectors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from simulator.errors import ScenarioError, at, listing, quote, warn
from simulator.experiment.devices import (
    ARRAY,
    ARRAYS_BY_NAME,
    ARRAYS_BY_VALUE,
    CONDITION,
    FLAG,
    SCALAR,
    SETTINGS,
    Stage,
    key,
)
from simulator.experiment.kinds.electronics import ElectronicsKeys, read_electronics
from simulator.experiment.kinds.instruments import InstrumentReader, check_rank_one, written
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.pointer import with_pointer
from simulator.experiment.kinds.reactions import reacting
from simulator.experiment.reader import DeviceReader, Kind
from simulator.language.constant.scope import Scope
from simulator.language.operations import EQUALITY, equal
from simulator.quantum import validity
from simulator.quantum.instruments import Instrument, Outcome

# A chance that is printed to three places may be off by this much, if it was cut and not rounded.
PRINTED = 1e-3
_MAIN_KEYS = ("observable", "observables", "kraus", "effects", "settings")


@dataclass(eq=False, kw_only=True)
class Detector(ElectronicsKeys, Stage):
    """Applies μ, collapses the state and stamps it again, all at its completion."""

    observable: object = key(ARRAY, "A Hermitian operator.")
    observables: Mapping[str, object] | None = key(ARRAYS_BY_NAME, "Commuting observables by name, measured as one.")
    kraus: Mapping | None = key(ARRAYS_BY_VALUE, "An operator, or a list of operators, for each value.")
    effects: Mapping | None = key(ARRAYS_BY_VALUE, "A positive operator for each value. They add up to 1.")
    settings: Sequence[object] | None = key(SETTINGS, "Each visit measures one: an observable, or a mapping.")
    choose: object = key(CONDITION, "Which setting, from results. By default the clock chooses.")
    sharpness: object = key(SCALAR, "From 0 to 1, for observables with two outcomes.")
    readout_error: object = key(ARRAY, "The chance of recording the other of two values, or a matrix of such chances.")
    pointer: object = key(SCALAR, "σ. The result is then a real number, spread by σ about each eigenvalue.")
    keep: object = key(ARRAY, "The outcomes that pass. After any other, the particles are blocked.")
    absorb: bool | None = key(FLAG, "Whether the particles end here.")

    kind = "detector"


def _build(reader: DeviceReader[Detector]) -> Meter:
    detector, duration = reader.device, reader.duration()
    main = reader.main_key(DETECTOR.main_keys)
    measured = InstrumentReader(reader, bool(detector.absorb), detector.sharpness)
    instruments = measured.instruments(main, getattr(detector, main))
    if detector.choose is not None and main != "settings":
        with at("choose"):
            raise ScenarioError(f"`choose` picks one of `settings`, but this detector has `{main}`.")
    if detector.absorb:
        with at("absorb"):
            check_rank_one(instruments)
    parts = tuple(detector.observables or ("",))
    meter = Meter(
        detector,
        reader.particles,
        duration,
        instruments,
        parts,
        has_settings=main == "settings",
        keep=reader.optional("keep", partial(_kept, reader.scope, parts, instruments, measured.blur), None),
        absorb=bool(detector.absorb),
        electronics=read_electronics(reader),
        blur=measured.blur,
        readout=reader.optional("readout_error", partial(_readout, reader.scope, instruments), None),
    )
    return meter if detector.pointer is None else with_pointer(meter, reader, detector.pointer)


def _readout(scope: Scope, instruments: list[Instrument], given: object) -> np.ndarray:
    """Row i has the chances of recording each value when the i-th is true."""
    value, counts = scope.value(given), {len(set(instrument.outcomes)) for instrument in instruments}
    if value.is_number:
        matrix = np.where(np.eye(2), 1 - value.fraction(), value.fraction())
    elif (matrix := value.operator()).imag.any():
        raise ScenarioError("these are chances, so they must be real.")
    if counts != {len(matrix)}:
        found = "one number, which is for two outcomes" if value.is_number else f"a matrix for {len(matrix)} outcomes"
        raise ScenarioError(
            f"this is {found}, but the detector has {listing(sorted(counts))}. "
            "Give a matrix with a row for each true value and a column for each recorded one, both ascending."
        )
    for number, row in enumerate(matrix.real):
        complaint = (
            f"row {number}, counted from 0, is {listing(f'{p:.6g}' for p in row)}, which adds up to {row.sum():.6g}"
        )
        if row.min() < -1e-15 or abs(row.sum() - 1) > PRINTED * len(row):
            raise ScenarioError(
                f"{complaint}. A row has the chances of each recorded value for one true value: none is negative, and "
                "they add up to 1. If the columns do, transpose the matrix."
            )
        if abs(row.sum() - 1) > max(validity.ROUNDING, 4 * value.precision):
            warn(f"{complaint}. It is scaled to add up to 1.")
    return matrix.real.clip(0) / matrix.real.sum(axis=1, keepdims=True)


def _kept(
    scope: Scope, parts: tuple[str, ...], instruments: list[Instrument], blur: float, given: object
) -> set[Outcome]:
    outcomes = sorted({outcome for instrument in instruments for outcome in instrument.outcomes})
    kept = set()
    for entry in given if isinstance(given, list | tuple) else [given]:
        matches = set(outcomes)
        for part, wanted in _by_part(entry, parts).items():
            value = scope.value(wanted)
            # Values given with `kraus` may lie closer than the tolerance, and then the nearest is meant.
            nearest = min((abs(each[part] - value.real()), each[part]) for each in outcomes)[1]
            is_known = equal(nearest, float(value.real()), max(value.size, blur / EQUALITY))
            # Each setting rounds its values on its own.
            slack = max(EQUALITY * abs(nearest), 2 * blur) if len(instruments) > 1 else 0.0
            matches &= {each for each in outcomes if is_known and abs(each[part] - nearest) <= slack}
        if not matches:
            known = listing(map(written, outcomes))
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


DETECTOR: Kind[Detector] = Kind(
    Detector,
    "Devices that measure.",
    _MAIN_KEYS,
    partial(reacting, keys=(*_MAIN_KEYS, "sharpness"), build=_build),
    has_results=True,
)

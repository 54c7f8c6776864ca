"""The completely positive maps of sources, gates, detectors and pointers, for the cases that occur in some data."""

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from scipy.special import ndtr

from simulator.engines.likelihood.kraus import KrausMaps
from simulator.engines.likelihood.states import MOST_NUMBERS, TooLarge
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.pointer import Pointer
from simulator.experiment.kinds.source import Emitter
from simulator.experiment.kinds.unitaries import RandomGate, Unitary
from simulator.language.registers import NO_RESULT
from simulator.quantum.selection import NEGLIGIBLE

# The setting of a device whose condition is false.
IDLE = -1
# What a pointer did in a branch: nothing; read x; read x or less; lost its reading; or anything at all.
UNTOUCHED, READ, READ_BELOW, LOST, ANY_READING = range(5)


class MeterCase(NamedTuple):
    """What a meter did. It recorded one of some `codes`, and let its particles pass or not. None leaves that open."""

    setting: int
    present: bool
    codes: tuple[int, ...] | None
    passes: bool | None
    controls: tuple[float, ...] = ()


def of_source(source: Emitter) -> KrausMaps:
    members = np.sqrt(source.weights)[:, None, None] * np.array(source.states)[:, :, None]
    return KrausMaps.of([list(members)], members.shape[1:])


def of_gate(controls: np.ndarray, gate: Unitary) -> KrausMaps:
    """A case for each column of the controls, and then one in which the gate does not act."""
    if gate.readings:
        mean = cast(RandomGate, gate).mean_kraus
        return KrausMaps.of([list(mean), [np.eye(mean.shape[1])]], mean.shape[1:], 0.0)
    return of_unitaries(gate.unitaries(controls))


def of_unitaries(unitaries: np.ndarray) -> KrausMaps:
    operators = np.concatenate([unitaries, np.eye(unitaries.shape[1])[None]], dtype=complex)
    return KrausMaps(operators, np.arange(len(operators) + 1), np.zeros(len(operators)))


def of_meter(cases: Sequence[MeterCase], keeps_faint: bool, meter: Meter) -> KrausMaps:
    size = meter.instruments[0].dimension
    if len(cases) * size**2 > MOST_NUMBERS:
        raise TooLarge
    return KrausMaps.of(
        [_kraus_operators(meter, case, size) for case in cases], (size, size), 0.0 if keeps_faint else NEGLIGIBLE
    )


def _kraus_operators(meter: Meter, case: MeterCase, size: int) -> list[np.ndarray]:
    if case.setting == IDLE or case.codes == ():
        return [] if case.codes == () else [np.eye(size)]
    true = np.arange(*meter.first_codes[case.setting : case.setting + 2]) if case.present else np.array([NO_RESULT])
    shares = np.ones(len(true))
    if case.codes is not None:
        recorded, chances = meter.recording(case.setting, true)
        shares = (chances * (recorded[:, :, None] == case.codes).any(axis=2)).sum(axis=1)
    if case.passes is not None:
        shares *= meter.passes[true] == case.passes
    meter = meter.at_controls(case.controls) if case.controls else meter
    operator = meter.instruments[case.setting].operator if case.present else lambda _: np.eye(size)
    return [math.sqrt(share) * operator(outcome) for outcome, share in enumerate(shares.tolist()) if share > 0]


def of_pointer(deeds: np.ndarray, settings: np.ndarray, x: np.ndarray, pointer: Pointer) -> KrausMaps:
    """A case for each entry of the arrays. The logarithms hold the size of a density, which could underflow."""
    size, kept, sigma = pointer.instruments[0].dimension, pointer.electronics.efficiency, pointer.sigma
    counts = np.where(deeds <= READ, 1, np.array([len(values) for values in pointer.eigenvalues])[settings])
    if counts.sum() * size**2 > MOST_NUMBERS:
        raise TooLarge
    starts, operators = np.append(0, np.cumsum(counts)), np.empty((counts.sum(), size, size), complex)
    operators[starts[:-1][deeds == UNTOUCHED]] = np.eye(size)
    with np.errstate(divide="ignore"):
        logs = np.log([1, kept / (sigma * math.sqrt(2 * math.pi)), kept, 1 - kept, 1])[deeds]
    for setting, (instrument, values) in enumerate(zip(pointer.instruments, pointer.eigenvalues, strict=True)):
        projectors = np.array([instrument.operator(outcome) for outcome in range(len(values))]).reshape(len(values), -1)
        read, summed = (np.flatnonzero((settings == setting) & it) for it in (deeds == READ, deeds > READ))
        exponents = -(((x[read, None] - values) / (2 * sigma)) ** 2)
        top = exponents.max(axis=1)
        logs[read] += 2 * top
        operators[starts[read]] = (np.exp(exponents - top[:, None]) @ projectors).reshape(-1, size, size)
        if len(summed):
            amplitudes = _summed_up_to(np.where(deeds[summed] == READ_BELOW, x[summed], np.inf), values, sigma)
            places = np.add.outer(starts[summed], np.arange(len(values))).ravel()
            operators[places] = (amplitudes @ projectors).reshape(-1, size, size)
    return KrausMaps(operators, starts, np.where(deeds == READ, 0.0, NEGLIGIBLE), logs)


def of_reacting_pointer(
    controls: np.ndarray, cases: np.ndarray, deeds: np.ndarray, settings: np.ndarray, x: np.ndarray, pointer: Pointer
) -> KrausMaps:
    """The same for entries that are in the order of their `cases`, with −1 where the pointer does not act."""
    parts = [
        of_pointer(
            deeds[own], settings[own], x[own], pointer.at_controls(controls[:, case].tolist()) if case >= 0 else pointer
        )
        for case, own in ((it, cases == it) for it in np.unique(cases).tolist())
    ]
    starts = np.append(0, np.cumsum(np.concatenate([np.diff(it.starts) for it in parts])))
    operators, floors, logs = (
        np.concatenate([getattr(it, name) for it in parts]) for name in ("operators", "floors", "logs")
    )
    return KrausMaps(operators, starts, floors, logs)


def _summed_up_to(x: np.ndarray, values: np.ndarray, sigma: float) -> np.ndarray:
    """The map of all readings up to x multiplies ρ between eigenvalues a and b by exp(−(a − b)²/8σ²)·Φ((x − m)/σ).

    There m = (a + b)/2. That matrix's eigenvectors are diagonal Kraus operators, given as [x, operator, eigenvalue].
    """
    ends, which = np.unique(x, return_inverse=True)
    overlaps = np.exp(-((np.subtract.outer(values, values) / sigma) ** 2) / 8)
    strengths, vectors = np.linalg.eigh(
        overlaps * ndtr((ends[:, None, None] - np.add.outer(values, values) / 2) / sigma)
    )
    return (vectors * np.sqrt(strengths.clip(0))[:, None]).swapaxes(1, 2)[which]

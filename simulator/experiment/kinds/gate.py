"""Gates."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simulator.clocks.ticks import PER_SECOND, format_ticks
from simulator.errors import ScenarioError, at, doubt, listing, unwarned, warn
from simulator.experiment.apparatus import Apparatus
from simulator.experiment.devices import ARRAY, Stage, key
from simulator.experiment.reader import DeviceReader, Kind
from simulator.language.extents import Extent
from simulator.language.feedback import FeedbackOperator, FourierOperator, feedback_operator
from simulator.language.trees.nodes import Call
from simulator.language.trees.parser import parse
from simulator.quantum import oscillator, spectra, validity

# In radians: a turn that no run could detect, an error in a turn that one could, and a turn that has lost its digits.
NO_TURN, NOTICEABLE_TURN, LOST_TURN = 1e-7, 1e-2, 1e13
# A rate below this, per second, that has no unit and next to no effect was probably meant in kHz or MHz.
SLOW = 1e3


@dataclass(eq=False, kw_only=True)
class Gate(Stage):
    """Applies a unitary, or evolves under a Hamiltonian for its duration. It does not stamp."""

    unitary: object = key(ARRAY, "The gate's operator. It may read results.")
    hamiltonian: object = key(ARRAY, "In rad/s. The gate is exp(-i H duration).")

    kind = "gate"


@dataclass(eq=False)
class FixedGate(Apparatus):
    """The apparatus of a gate that reads no result."""

    unitary: np.ndarray

    is_fixed_unitary = True

    def unitaries(self, controls: np.ndarray) -> np.ndarray:
        return self.unitary[None]

    @cached_property
    def only_waits(self) -> bool:
        return np.array_equal(self.unitary, np.eye(len(self.unitary))) and not self.device.adapts


@dataclass(eq=False)
class FeedbackGate(Apparatus):
    """A gate that reads results. Its operator, given under `main_key`, is a function of its controls."""

    main_key: str
    dimension: int
    operator: FeedbackOperator

    def unitaries(self, controls: np.ndarray) -> np.ndarray:
        """For each case of `controls[control, case]`."""
        with at(*self.key, self.main_key):
            operators = self._operators(controls)
            is_generator = self.main_key == "hamiltonian"
            with np.errstate(all="ignore"):
                if is_generator:
                    defects = _largest(operators - validity.adjoint(operators)) / (_largest(operators) + 1e-300)
                else:
                    defects = _largest(validity.adjoint(operators) @ operators - np.eye(self.dimension))
            for case in np.flatnonzero(~(defects < 1e-13)):
                operators[case] = self._mended(operators[case], controls[:, case], is_generator)
        if not is_generator:
            return operators
        energies, kets = np.linalg.eigh(operators)
        return (kets * np.exp(-1j * energies * (self.duration / PER_SECOND))[:, None]) @ validity.adjoint(kets)

    def _operators(self, controls: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            operators = self.operator.operators(controls)
        if operators.shape[1:] != (self.dimension,) * 2:
            found = "×".join(map(str, operators.shape[1:])) or "a number"
            raise ScenarioError(
                f"expected an operator of dimension {self.dimension} for {listing(self.particles)}, found {found}."
            )
        return np.array(np.broadcast_to(operators, (controls.shape[1], *operators.shape[1:])), complex)

    def _mended(self, operator: np.ndarray, controls: np.ndarray, is_generator: bool) -> np.ndarray:
        try:
            if not np.isfinite(operator).all():
                raise ScenarioError(
                    "the arithmetic fails: it divides by zero, overflows or leaves a function's domain."
                )
            return (
                validity.hermitian(operator, "A Hamiltonian must equal its adjoint.")
                if is_generator
                else validity.unitary(operator)
            )
        except ScenarioError as error:
            raise ScenarioError(
                f"where its results give {listing(f'{it:g}' for it in controls)}: {error.problem}"
            ) from None

    def check(self, extents: Sequence[Extent], visits: int) -> None:
        """Its shape, and for a Hamiltonian its size, with each control as far from 0 as it can be."""
        reach = np.array([[max(extent[:2], key=abs)] for extent in extents])
        operator = self._operators(np.where(np.isfinite(reach), reach, 1.0))[0]
        if self.main_key == "hamiltonian" and np.isfinite(reach).all() and np.isfinite(operator).all():
            check_turn(float(np.ptp(np.linalg.eigvalsh(operator))), self.duration / PER_SECOND, self.duration, visits)


def _largest(operators: np.ndarray) -> np.ndarray:
    return np.abs(operators).max(axis=(1, 2))


def _build(reader: DeviceReader[Gate]) -> FixedGate | FeedbackGate:
    gate, duration = reader.device, reader.duration()
    with at(main := reader.main_key(GATE.main_keys)):
        if main == "hamiltonian" and gate.duration is None:
            warn("the gate has no `duration`, so it does nothing.")
        if feedback := feedback_operator(getattr(gate, main), reader.scope, reader.devices):
            built = FeedbackGate(gate, reader.particles, duration, main, reader.dimension, feedback)
            # Any small controls will do to see on which levels it acts.
            with suppress(ScenarioError), unwarned():
                if _oscillator_sizes(reader, getattr(gate, main)):
                    built.cut = _cut(reader, built.unitaries(np.full((len(feedback.controls), 1), 0.1))[0])
            return built
        if gate.unitary is not None:
            unitary = validity.unitary(reader.operator(gate.unitary, is_decomposed=False), reader.precision)
            cut = _cut(reader, unitary)
        else:
            hamiltonian, seconds = reader.operator(gate.hamiltonian), duration / PER_SECOND
            unitary, rate = spectra.evolution(hamiltonian, seconds, reader.precision)
            cut = None
            if (edge := oscillator.edge_of_cut([hamiltonian], reader.shape)).any():
                energies, kets = np.linalg.eigh(hamiltonian)
                cut = oscillator.Cut(edge, energies * seconds, kets)
            if gate.duration is not None:
                asked = reader.scope.seconds(gate.duration)
                check_turn(rate, asked, duration, reader.visits, lacks_unit(reader, [gate.hamiltonian]))
    return FixedGate(gate, reader.particles, duration, unitary, cut=cut)


def _cut(reader: DeviceReader[Gate], unitary: np.ndarray) -> oscillator.Cut | None:
    """A unitary does not show what generated it, so oscillators are known by the functions in its expression."""
    sizes = _oscillator_sizes(
        reader, reader.device.unitary if reader.device.hamiltonian is None else reader.device.hamiltonian
    )
    edge = oscillator.top_levels(unitary, reader.shape, sizes) if sizes else np.zeros(0)
    return oscillator.Cut(edge) if edge.any() else None


def _oscillator_sizes(reader: DeviceReader[Gate], given: object) -> set[int]:
    if not isinstance(given, str) or isinstance(given, FourierOperator) or reader.dimension < 3:
        return set()
    sizes = set()
    for node in reader.scope.with_definitions(parse(given)):
        if isinstance(node, Call) and node.function in ("displace", "create", "destroy") and node.arguments:
            with suppress(ScenarioError):
                sizes.add(reader.scope.evaluate(node.arguments[0]).whole())
    return sizes


def lacks_unit(reader: DeviceReader, operators: Iterable[object]) -> bool:
    return not any(value.time or value.timed for value in map(reader.value, operators))


def is_idle(rate: float, seconds: float, has_no_unit: bool) -> bool:
    """Whether a rate has so little effect in that time that it cannot be what was meant."""
    return rate * seconds < (NOTICEABLE_TURN if has_no_unit and rate < SLOW else NO_TURN)


def check_turn(rate: float, asked: float, ticks: int, visits: int, has_no_unit: bool = False) -> None:
    """Of a Hamiltonian whose energies spread over `rate`, for the seconds asked and the ticks that they became."""
    turn, missed = rate * asked, rate * abs(asked - ticks / PER_SECOND)
    if turn:
        problem = (
            f"this turns the state by only {turn:.2g} rad, so it does nothing. A Hamiltonian is in rad/s: divide an "
            "energy by ħ (1.054571817e-34 J·s), and write a frequency with its unit and 2*pi, as in 2*pi * 5 MHz."
        )
        doubt("turn", problem if is_idle(rate, asked * visits, has_no_unit) else None)
    if turn > LOST_TURN:
        warn(f"rounding leaves few digits of a turn by {turn:.2g} rad. Write the Hamiltonian in a rotating frame.")
    elif missed * visits > NOTICEABLE_TURN and missed > 1e-15 * turn:
        warn(
            f"the duration is rounded to {format_ticks(ticks)}, which changes the turn by {missed:.2g} rad at each "
            "visit. Give a whole number of picoseconds, or give the gate as a `unitary`."
        )


GATE: Kind[Gate] = Kind(Gate, "Devices that apply unitaries.", ("unitary", "hamiltonian"), _build)

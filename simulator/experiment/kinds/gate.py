"""Gates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simulator.clocks.ticks import PER_SECOND, format_ticks
from simulator.errors import ScenarioError, at, listing, warn
from simulator.experiment.apparatus import Apparatus
from simulator.experiment.devices import ARRAY, Stage, key
from simulator.experiment.workbench import Kind, Workbench
from simulator.language.extents import Extent
from simulator.language.steering import Steering, steering
from simulator.quantum import spectra, validity

# In radians: a turn that no run could detect, an error in a turn that one could, and a turn that has lost its digits.
NO_TURN, NOTICEABLE_TURN, LOST_TURN = 1e-7, 1e-2, 1e13


@dataclass(eq=False, kw_only=True)
class Gate(Stage):
    """Applies a unitary, or evolves under a Hamiltonian for its duration. It does not stamp."""

    unitary: object = key(ARRAY, "The gate's operator. It may read results.")
    hamiltonian: object = key(ARRAY, "In rad/s. The gate is exp(-i H duration).")

    kind = "gate"


@dataclass(eq=False)
class Evolver(Apparatus):
    unitary: np.ndarray


@dataclass(eq=False)
class Steered(Apparatus):
    """A gate that reads results. Its operator, given under `main_key`, is a function of its controls."""

    main_key: str
    dimension: int
    steering: Steering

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
            operators = self.steering.operators(controls)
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


def _build(bench: Workbench[Gate]) -> Evolver | Steered:
    gate, duration = bench.device, bench.duration()
    with at(main := bench.main_key(GATE.main_keys)):
        if main == "hamiltonian" and gate.duration is None:
            warn("the gate has no `duration`, so it does nothing.")
        if steered := steering(getattr(gate, main), bench.scope, bench.devices):
            return Steered(gate, bench.particles, duration, main, bench.dimension, steered)
        if gate.unitary is not None:
            unitary = validity.unitary(bench.operator(gate.unitary, is_decomposed=False), bench.precision)
        else:
            unitary, rate = spectra.evolution(bench.operator(gate.hamiltonian), duration / PER_SECOND, bench.precision)
            if gate.duration is not None:
                check_turn(rate, bench.scope.seconds(gate.duration), duration, bench.visits)
    return Evolver(gate, bench.particles, duration, unitary)


def check_turn(rate: float, asked: float, ticks: int, visits: int) -> None:
    """Of a Hamiltonian whose energies spread over `rate`, for the seconds asked and the ticks that they became."""
    turn, missed = rate * asked, rate * abs(asked - ticks / PER_SECOND)
    if 0 < turn * visits < NO_TURN:
        warn(
            f"this turns the state by only {turn:.2g} rad, so it does nothing. A Hamiltonian is in rad/s: "
            "divide an energy by ħ (1.054571817e-34 J·s), and multiply a frequency by 2*pi."
        )
    elif turn > LOST_TURN:
        warn(f"rounding leaves few digits of a turn by {turn:.2g} rad. Write the Hamiltonian in a rotating frame.")
    elif missed * visits > NOTICEABLE_TURN and missed > 1e-15 * turn:
        warn(
            f"the duration is rounded to {format_ticks(ticks)}, which changes the turn by {missed:.2g} rad at each "
            "visit. Give a whole number of picoseconds, or give the gate as a `unitary`."
        )


GATE: Kind[Gate] = Kind(Gate, "Devices that apply unitaries.", ("unitary", "hamiltonian"), _build)

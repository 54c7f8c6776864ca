"""Gates."""

from dataclasses import dataclass

import numpy as np

from simulator.clocks.ticks import PER_SECOND, format_ticks
from simulator.errors import at, warn
from simulator.experiment.apparatus import Apparatus
from simulator.experiment.devices import ARRAY, Stage, key
from simulator.experiment.workbench import Kind, Workbench
from simulator.quantum import spectra, validity

# In radians: a turn that no run could detect, an error in a turn that one could, and a turn that has lost its digits.
NO_TURN, NOTICEABLE_TURN, LOST_TURN = 1e-7, 1e-2, 1e13


@dataclass(eq=False, kw_only=True)
class Gate(Stage):
    """Applies a unitary, or evolves under a Hamiltonian for its duration. It does not stamp."""

    unitary: object = key(ARRAY, "The gate's operator.")
    hamiltonian: object = key(ARRAY, "In rad/s. The gate is exp(-i H duration).")

    kind = "gate"


@dataclass(eq=False)
class Evolver(Apparatus):
    unitary: np.ndarray


def _build(bench: Workbench[Gate]) -> Evolver:
    gate, duration = bench.device, bench.duration()
    with at(bench.main_key(GATE.main_keys)):
        if gate.unitary is not None:
            unitary = validity.unitary(bench.operator(gate.unitary, is_decomposed=False), bench.precision)
        else:
            unitary, rate = spectra.evolution(bench.operator(gate.hamiltonian), duration / PER_SECOND, bench.precision)
            if gate.duration is None:
                warn("the gate has no `duration`, so it does nothing.")
            else:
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

"""Gates."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from simulator import limits
from simulator.clocks.ticks import PER_SECOND
from simulator.errors import ScenarioError, at, unwarned, warn
from simulator.experiment.devices import ARRAY, Stage, key
from simulator.experiment.kinds.hamiltonians import check_turn, lacks_unit, read_hamiltonian
from simulator.experiment.kinds.reactions import reacting
from simulator.experiment.kinds.unitaries import EvolvingGate, FeedbackGate, FixedGate, RandomGate, Unitary
from simulator.experiment.reader import DeviceReader, Kind
from simulator.language.controls import Controls
from simulator.language.drives.operators import times_in
from simulator.language.feedback import FourierOperator, feedback_operator
from simulator.language.trees.nodes import Call
from simulator.language.trees.parser import parse
from simulator.quantum import oscillator, spectra, validity
from simulator.quantum.dynamics.series import USUAL_TERMS
from simulator.quantum.dynamics.varying import Varying
from simulator.quantum.matrices import LARGEST_DENSE, is_sparse


@dataclass(eq=False, kw_only=True)
class Gate(Stage):
    """Applies a unitary, or evolves under a Hamiltonian for its duration. It does not stamp."""

    unitary: object = key(ARRAY, "The gate's operator. It may read results.")
    hamiltonian: object = key(ARRAY, "In rad/s. The gate is exp(-i H duration). It may use the time `t`.")

    kind = "gate"


def _build(reader: DeviceReader[Gate]) -> Unitary:
    gate = reader.device
    with at(main := reader.main_key(GATE.main_keys)):
        is_timed = any(it not in reader.devices for it in times_in(gate.hamiltonian, reader.scope))
        is_large = main == "hamiltonian" and reader.dimension > LARGEST_DENSE
        if main == "hamiltonian" and gate.duration is None:
            warn("the gate has no `duration`, so it does nothing.")
    duration = reader.duration(may_be_sparse=main == "hamiltonian")
    if gate.duration is not None and (is_timed or is_large):
        is_reading = Controls(reader.scope, reader.devices).reads_results(gate.hamiltonian)
        if is_timed or is_reading or _is_better_stepped(reader, duration):
            return reacting(reader, [main], partial(_evolving, is_reading))
    with at(main):
        if is_timed:
            return FixedGate(gate, reader.particles, 0, np.eye(reader.dimension, dtype=complex))
        if (
            isinstance(gate.unitary, str)
            and gate.unitary.lstrip().startswith("haar")
            and (random := _haar(reader, duration))
        ):
            return random
        if feedback := feedback_operator(getattr(gate, main), reader.scope, reader.devices):
            built = FeedbackGate(gate, reader.particles, duration, main, reader.dimension, feedback)
            # Any small controls will do to see on which levels it acts.
            with suppress(ScenarioError), unwarned():
                if _oscillator_sizes(reader, getattr(gate, main)):
                    built.cut = _cut(reader, built.unitaries(np.full((len(feedback.controls), 1), 0.1))[0])
            return built
        if gate.unitary is None:
            return _of_hamiltonian(reader, duration)
        unitary = validity.unitary(reader.operator(gate.unitary, is_decomposed=False), reader.precision)
        return FixedGate(gate, reader.particles, duration, unitary, cut=_cut(reader, unitary))


def _of_hamiltonian(reader: DeviceReader[Gate], duration: int) -> FixedGate:
    gate, seconds = reader.device, duration / PER_SECOND
    hamiltonian, cut = reader.operator(gate.hamiltonian), None
    unitary, rate = spectra.evolution(hamiltonian, seconds, reader.precision)
    if (edge := oscillator.edge_of_cut([hamiltonian], reader.shape)).any():
        energies, kets = np.linalg.eigh(hamiltonian)
        cut = oscillator.Cut(edge, energies * seconds, kets)
    if gate.duration is not None:
        asked = reader.scope.seconds(gate.duration)
        check_turn(rate, asked, duration, reader.visits, lacks_unit(reader, [gate.hamiltonian]))
    return FixedGate(gate, reader.particles, duration, unitary, Varying(hamiltonian), cut=cut)


def _is_better_stepped(reader: DeviceReader[Gate], duration: int) -> bool:
    """For a large, constant Hamiltonian: whether its matrix would be more work than stepping many states along."""
    with at("hamiltonian"):
        if reader.dimension > limits.OPERATOR_DIMENSION:
            return True
        if not is_sparse(matrix := reader.value(reader.device.hamiltonian).square()):
            return False
    series = EvolvingGate.parts_of(Varying(matrix), duration / PER_SECOND)[0]
    return series.steps * series.work_of_a_step < 16 * reader.dimension**2


def _evolving(is_reading: bool, reader: DeviceReader[Gate]) -> Unitary:
    gate, duration = reader.device, reader.duration(may_be_sparse=True)
    with at("hamiltonian"):
        hamiltonian = read_hamiltonian(reader, gate.hamiltonian, duration)
        series, phase = EvolvingGate.parts_of(hamiltonian, duration / PER_SECOND)
        series.check()
        edge = oscillator.edge_of_cut(hamiltonian.matrices, reader.shape)
        cut = oscillator.Cut(edge) if edge.any() else None
        if is_reading or reader.dimension > LARGEST_DENSE:
            return EvolvingGate(gate, reader.particles, duration, series, phase, cut=cut)
        reader.scope.allowance.multiply(reader.dimension, series.steps * USUAL_TERMS * len(series.matrices))
        unitary = validity.unitary(phase * series.matrix())
    return FixedGate(gate, reader.particles, duration, unitary, hamiltonian, cut=cut)


def _haar(reader: DeviceReader[Gate], duration: int) -> RandomGate | None:
    match parse(str(reader.device.unitary)):
        case Call("haar", (size,)):
            reader.check_size(
                None, reader.scope.evaluate(size).whole(), "Give haar the dimension of all its particles."
            )
            if reader.dimension > LARGEST_DENSE:
                raise ScenarioError(f"haar may have up to {LARGEST_DENSE} levels, not {reader.dimension:,}.")
            return RandomGate(reader.device, reader.particles, duration, reader.dimension)
    return None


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


GATE: Kind[Gate] = Kind(Gate, "Devices that apply unitaries.", ("unitary", "hamiltonian"), _build)

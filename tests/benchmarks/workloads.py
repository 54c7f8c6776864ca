"""The benchmark's workloads, each written once as a circuit and then for each simulator."""

import math
from typing import NamedTuple

import numpy as np

import simulator


class Workload(NamedTuple):
    """`circuit` has (gate, qubits, angle). `scenario` is given where Phasestamp says it more directly."""

    name: str
    trials: int
    target: float
    circuit: list[tuple[str, tuple[int, ...], float]]
    scenario: dict | None = None

    @property
    def measurements(self) -> int:
        return sum(gate == "measure" for gate, _, _ in self.circuit)


def _chain(count: int, unitary: str, **detector: str) -> dict:
    return {
        "sources": {"atom": {"state": "ket('0')"}},
        "gates": {"turn": {"unitary": unitary}},
        "detectors": {"probe": {"observable": "Z", **detector}},
        "paths": {"q": ["atom", {"repeat": count, "path": ["turn", "probe"]}]},
    }


def _brickwork(qubits: int = 10, layers: int = 10) -> list:
    generator = np.random.default_rng(1)
    circuit = []
    for layer in range(layers):
        circuit += [(gate, (q,), generator.uniform(0, 2 * math.pi)) for q in range(qubits) for gate in ("ry", "rz")]
        circuit += [("cx", (q, q + 1), 0.0) for q in range(layer % 2, qubits - 1, 2)]
        circuit += [("measure", (int(q),), 0.0) for q in generator.choice(qubits, 2, replace=False)]
    return circuit


_SINGLET = [("x", (0,), 0), ("x", (1,), 0), ("h", (0,), 0), ("cx", (0, 1), 0)]
_STATIONS = [("rz", (1,), math.radians(10)), ("h", (0,), 0), ("h", (1,), 0), ("measure", (0,), 0), ("measure", (1,), 0)]
_EPR = {
    "sources": {"pair": {"particles": ["a", "b"], "state": "singlet"}},
    "detectors": {"alice": {"observable": "sx"}, "bob": {"observable": "cos(10 deg)*sx - sin(10 deg)*sy"}},
    "paths": {"a": ["pair", "10 ns", "alice"], "b": ["pair", "12 ns", "bob"]},
}
_WEAK = [
    ("rx", (0,), 0.3),
    ("ry", (1,), math.pi / 2 - 0.2),
    ("cx", (0, 1), 0),
    ("measure", (1,), 0),
    ("reset", (1,), 0),
]

WORKLOADS = [
    Workload("singlet, two stations", 4_000_000, 1.5, _SINGLET + _STATIONS, _EPR),
    Workload("100 × (rx, Z)", 500_000, 2.5, [("rx", (0,), 0.3), ("measure", (0,), 0)] * 100, _chain(100, "rx(0.3)")),
    Workload("50 × (rx, unsharp Z)", 500_000, 1.5, _WEAK * 50, _chain(50, "rx(0.3)", sharpness="sin(0.2)")),
    Workload("100 × (H, Z)", 1_000_000, 0.35, [("h", (0,), 0), ("measure", (0,), 0)] * 100, _chain(100, "H")),
    Workload("10-qubit brickwork", 50_000, 0.5, _brickwork()),
]
# Of the sizes that people run, where fixed costs count.
ORDINARY = [
    Workload("120 × (H, Z)", 150_000, 0.6, [("h", (0,), 0), ("measure", (0,), 0)] * 120, _chain(120, "H")),
    Workload("60 × (rx, unsharp Z)", 150_000, 1.8, _WEAK * 60, _chain(60, "rx(0.3)", sharpness="sin(0.2)")),
    Workload("10-qubit brickwork", 10_000, 0.8, _brickwork()),
]


def _measured_at_the_end(qubits: int, gates: list[str]) -> str:
    head = ["OPENQASM 2.0", 'include "qelib1.inc"', f"qreg q[{qubits}]", f"creg c[{qubits}]"]
    return "".join(f"{line};\n" for line in [*head, *gates, "measure q -> c"])


def _turned(qubits: int, generator: np.random.Generator) -> list[str]:
    return [f"u3({', '.join(map(str, generator.uniform(0, 2 * math.pi, 3)))}) q[{q}]" for q in range(qubits)]


def layered(qubits: int, layers: int) -> str:
    generator, gates = np.random.default_rng(2), []
    for layer in range(layers):
        gates += _turned(qubits, generator) + [f"cx q[{q}], q[{q + 1}]" for q in range(layer % 2, qubits - 1, 2)]
    return _measured_at_the_end(qubits, gates)


def fourier(qubits: int) -> str:
    """Of a random product state, since on a basis state the transform entangles nothing."""
    gates = _turned(qubits, np.random.default_rng(3))
    for q in range(qubits):
        gates += [f"h q[{q}]", *(f"cu1(pi/{2 ** (other - q)}) q[{other}], q[{q}]" for other in range(q + 1, qubits))]
    return _measured_at_the_end(qubits, gates + [f"swap q[{q}], q[{qubits - 1 - q}]" for q in range(qubits // 2)])


def cat(qubits: int) -> str:
    return _measured_at_the_end(qubits, ["h q[0]", *(f"cx q[{q}], q[{q + 1}]" for q in range(qubits - 1))])


WIDE_CIRCUITS = {"16 qubits, 20 random layers": layered(16, 20), "18-qubit QFT": fourier(18), "22-qubit cat": cat(22)}


def for_phasestamp(workload: Workload) -> simulator.Scenario:
    if workload.scenario:
        return simulator.load(workload.scenario)
    qubits = sorted({q for _, targets, _ in workload.circuit for q in targets})
    devices: list = [simulator.Source(f"source{q}", state="ket('0')") for q in qubits]
    paths = {f"q{q}": [f"source{q}"] for q in qubits}
    for number, (gate, targets, angle) in enumerate(workload.circuit):
        name, particles = f"step{number:04}", [f"q{q}" for q in targets]
        if gate == "measure":
            devices.append(simulator.Detector(name, observable="Z"))
        else:
            devices.append(
                simulator.Gate(name, particles=particles, unitary="CX" if gate == "cx" else f"{gate}({angle})")
            )
        for particle in particles:
            paths[particle].append(name)
    return simulator.Scenario(devices, paths)


def for_clifft(workload: Workload) -> str:
    names = {"measure": "M", "reset": "R", "rx": "R_X", "ry": "R_Y", "rz": "R_Z"}
    lines = []
    for gate, targets, angle in workload.circuit:
        half_turns = f"({angle / math.pi})" if angle else ""
        lines.append(f"{names.get(gate, gate.upper())}{half_turns} {' '.join(map(str, targets))}")
    return "\n".join(lines)


def for_aer(workload: Workload):
    from qiskit import QuantumCircuit

    circuit = QuantumCircuit(1 + max(q for _, targets, _ in workload.circuit for q in targets), workload.measurements)
    bits = iter(range(workload.measurements))
    for gate, targets, angle in workload.circuit:
        arguments = (*targets, next(bits)) if gate == "measure" else (angle, *targets) if angle else targets
        getattr(circuit, gate)(*arguments)
    return circuit

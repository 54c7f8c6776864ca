import sys
from collections import Counter

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, qasm3, transpile
from qiskit.circuit.classical import expr
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator

import simulator
from simulator import ScenarioError
from simulator.formats.qasm.gates import BUILTINS
from simulator.studies.audit_tests import homogeneity

HEADER = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[3] q;\nbit[3] c;\n'
STANDARD = {
    name: gate
    for name, gate in get_standard_gate_name_mapping().items()
    if 0 < gate.num_qubits <= 3 and name not in ("measure", "reset", "delay")
}


@pytest.fixture
def load(tmp_path):
    def load_text(text):
        (tmp_path / "c.qasm").write_text(text, encoding="utf-8")
        return simulator.load(tmp_path / "c.qasm")

    return load_text


@pytest.mark.parametrize(
    "instruction", [it for it in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if it.name != "delay"], ids=lambda it: it.name
)
def test_library_gates_are_those_of_qiskit(instruction):
    angles = [3, 0.7, -1.2, 0.4][: instruction.num_params]
    assert Operator(instruction.constructor(*angles)).reverse_qargs().equiv(BUILTINS[instruction.name].matrix(*angles))


def random_circuit(seed, version):
    generator = np.random.default_rng(seed)
    qubits, low, high = QuantumRegister(3, "q"), ClassicalRegister(2, "low"), ClassicalRegister(2, "high")
    circuit = QuantumCircuit(qubits, low, high)

    def operation():
        kind, order = generator.integers(6), generator.permutation(3).tolist()
        if kind < 2:
            circuit.measure(order[0], generator.integers(4))
        elif kind == 2 and generator.random() < 0.4:
            circuit.reset(order[0])
        else:
            gate = STANDARD[generator.choice(sorted(STANDARD))]
            circuit.append(gate.base_class(*generator.uniform(0, 6, len(gate.params))), order[: gate.num_qubits])

    circuit.ry(1.3, qubits)
    circuit.measure([0, 1], low)
    for _ in range(14):
        conditions = [(low, int(generator.integers(4))), (high, int(generator.integers(2)))]
        if version == 3:
            conditions += [
                (low[1], 0),
                expr.logic_and(low[0], expr.logic_not(high[1])),
                expr.less(low, 2),
                expr.equal(expr.bit_xor(low, high), 1),
            ]
        if generator.random() < 0.6:
            operation()
            continue
        with circuit.if_test(conditions[generator.integers(len(conditions))]) as otherwise:
            for _ in range(version - 1):
                operation()
        if version == 3:
            with otherwise, circuit.for_loop(range(2)):
                operation()
    if version == 3:
        with circuit.switch(high) as case:
            for label in (1, case.DEFAULT):
                with case(label):
                    operation()
        with circuit.while_loop((low[0], 1)):
            operation()
            circuit.reset(0)
            circuit.ry(1.2, 0)
            circuit.measure(0, low[0])
        with circuit.for_loop(range(3)):
            circuit.h(1)
            circuit.measure(1, high[1])
            with circuit.if_test((high[1], 0)):
                circuit.break_loop()
    circuit.barrier()
    circuit.delay(10, 2)
    circuit.measure([2, 1], [high[0], low[1]])
    return circuit


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_random_dynamic_circuits_agree_with_aer(load, seed, version):
    circuit, aer, shots = random_circuit(seed, version), AerSimulator(seed_simulator=seed), 6000
    scenario = load((qasm2 if version == 2 else qasm3).dumps(circuit))
    result = scenario.run(trials=shots, engine="compiled")
    ours = sum(2**place * result[bit] for place, bit in enumerate(["low[0]", "low[1]", "high[0]", "high[1]"]))
    counts = Counter(aer.run(transpile(circuit, aer, optimization_level=0), shots=shots).result().get_counts())
    theirs = [int(word.replace(" ", ""), 2) for word in counts.elements()]
    assert homogeneity(np.repeat([0, 1], shots), np.concatenate([ours, theirs])) > 1e-5
    assert Counter(result.counts()) == Counter(f"{it >> 2:02b} {it & 3:02b}" for it in ours.astype(int))
    assert all(abs(it.value - it.exact) <= 5 * it.error + 2e-3 for it in result.statistics.values())
    assert result.records.slice(0, 40).equals(scenario.run(trials=40, engine="events").records)


@pytest.mark.parametrize(
    ("body", "bits"),
    [
        ("x q[1]; c[1] = measure q[1];", "010"),
        ("x q; c = measure q; reset q[0]; measure q[0] -> c[0];", "011"),
        ("x q[0]; c[0] = measure q[0]; if (c == 1) x q; c = measure q;", "011"),
        ("x q; c[0] = measure q[0]; if (c == 1) c = measure q;", "111"),
        ("x q[0]; c[0] = measure q[0]; if (!c[0]) { c[0] = measure q[1]; } else { c[2] = measure q[0]; }", "101"),
        ("for int i in [0:2:2] { x q[i]; } for int i in {2, 0, 1} c[2 - i] = measure q[i];", "101"),
        ("const int n = 5 / 2; x q[n]; let r = q[1:2]; c[{0, 2}] = measure r;", "001"),
        ("gate half(t) a { rx(t/2) a; } half(pi) q[0]; inv @ half(-π) q[0]; pow(2) @ sx q[-1]; c = measure q;", "101"),
        ("x q[0]; ctrl @ negctrl @ x q[0], q[1], q[2]; c = measure q;", "101"),
        ("h q[0]; ctrl @ gphase(pi) q[0]; h q[0]; gphase(1); c = measure q;", "100"),
        ("x q[1]; h q[0]; ctrl @ U(2*pi, 0, 0) q[0], q[1]; h q[0]; c = measure q;", "010"),
        ('c = "110"; if (uint[3](c) >= 6 && c[1] == true) c[0] = 1; c[2] ^= c[0];', "110"),
    ],
)
def test_statements(load, body, bits):
    result = load(HEADER + body).run(trials=4)
    assert result.records.to_pylist()[3] == {"trial": 3, **{f"c[{place}]": int(bit) for place, bit in enumerate(bits)}}
    assert [it.exact for it in result.statistics.values()] == [int(bit) for bit in bits]


def test_version_2_has_its_own_powers_and_names(load):
    text = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg input[1]; creg output[1];\n'
    text += "rx(pi*2^2/4) input; measure input -> output;"
    assert load(text).run(trials=1).records.to_pylist() == [{"trial": 0, "output[0]": 1}]


def test_delays_and_barriers_are_times(load):
    scenario = load(HEADER + "delay[2us] q[0]; barrier q; delay[3ns] q[1]; bit b = measure q[1];")
    explanation = simulator.explain(scenario, 0)
    assert explanation.steps[-1]["time"] == 2_003_000
    assert list(explanation.record) == ["c[0]", "c[1]", "c[2]", "b"]


def test_a_wide_gate_runs_as_its_parts(load):
    names = [f"a{n}" for n in range(14)]
    definition = f"gate wide {', '.join(names)} {{ {' '.join(f'x {name};' for name in names)} }}"
    scenario = load(
        f"qubit[14] q; bit c; {definition} wide {', '.join(f'q[{n}]' for n in range(14))}; c = measure q[13];"
    )
    assert scenario.exact == {"c": 1}


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("extern f(int) -> int;", "cannot run `extern`"),
        ("stretch s;", "cannot run `stretch`"),
        ("duration d = durationof({x q[0];});", "cannot run `durationof`"),
        ("while (true) { }", "never ends"),
        ("def f() { f(); } f();", "limit of 64"),
        ("const int k = 1; k = 2;", "never change"),
        ("c = measure q; int k = 6 / uint[3](c);", "could be 0"),
        ("c = measure q; x q[uint[3](c)];", "no index `3`"),
        ("c = measure q; delay[c[0] * 1ns] q;", "known beforehand"),
        ("c = measure q; complex z = c[0] * 1im;", "`complex`"),
        ("rx(1im) q;", "real number"),
        ("int[4] k = int[4](100.0);", "does not fit"),
        ("def f(qubit a) { } f(q);", "must be 1 qubits"),
        ("switch (1) { case 1 { } case 1 { } }", "two cases"),
        ("#pragma braket noise bit_flop(0.1) q[0]", "Did you mean `bit_flip`"),
        ("#pragma braket noise bit_flip(1.1) q[0]", "from 0 to 1"),
        ("defcal x $0 { }", "cannot run `defcal`"),
        ("input float t;", "needs a value"),
        ("hh q[0];", "Did you mean `h`"),
        ("x q[3];", "no index `3`"),
        ("cx q[0], q[0];", "same qubit twice"),
        ("rx q[0];", "takes 1 angles"),
        ("x q[0] x q[1];", "missing `;`"),
        ("x q[0]; ? x q[1];", "token recognition"),
        ("c[0] = measure q;", "as many bits"),
        ("for int i in [0:1e12] x q;", r"10\^6"),
        ("rx(1/0) q;", "fails"),
        ("for int i in [0:999999] x q;", r"10\^6"),
        ("qubit[1000000000000] r;", r"10\^6"),
        ("rx(9**9**9) q;", "overflows"),
        ('include "../c.qasm";', "beside the circuit"),
        ('include "/etc/hostname";', "beside the circuit"),
        ('include "c.qasm";', "twice"),
        ("rx(" + "(" * 70 + "1" + ")" * 71 + " q;", "limit of 64"),
        ("gate g a { g a; }", "unknown gate"),
    ],
    ids=lambda item: item[:25],
)
def test_refusals_name_their_line(load, body, message):
    with pytest.raises(ScenarioError, match=rf"c\.qasm:5: .*{message}"):
        load(HEADER + body)


def test_inputs_are_parameters(simulate, tmp_path):
    (tmp_path / "c.qasm").write_text(
        HEADER + "input angle t; input int n; for int i in [1:n] rx(t) q[0]; c = measure q;"
    )
    points = simulate("sweep", "c.qasm", "--over", "t=0deg:90deg:3", "--set", "n=2", "--trials", 10, "--json").json[
        "points"
    ]
    assert [point["statistics"]["c[0]"]["exact"] for point in points] == pytest.approx([0, 0.5, 1])
    scenario = simulator.load(tmp_path / "c.qasm", {"t": "90 deg", "n": 0})
    assert simulator.explain(scenario, 0, versus={"n": 2}).versus.record["c[0]"] == 1
    assert "parameters" not in scenario.to_dict()


def test_an_include_beside_the_circuit(load, tmp_path):
    (tmp_path / "mine.inc").write_text("gate flip a { x a; }")
    assert load(HEADER + 'include "mine.inc"; flip q[0]; c = measure q;').exact["c[0]"] == 1


def test_a_missing_extra_gives_its_command(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "openqasm3.parser", None)
    with pytest.raises(ScenarioError, match=r'pip install "phasestamp\[qasm\]"'):
        load(HEADER)

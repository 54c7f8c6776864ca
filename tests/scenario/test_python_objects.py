"""Scenarios, results and devices among the objects of other libraries."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector

import simulator
from simulator import Detector, Gate, Scenario, ScenarioError, ScenarioWarning, Source
from tests.support import EPR, GALLERY, gallery

POOL = f"""
import multiprocessing, simulator

def run(task):
    scenario, workers = task
    return scenario.run(2_200_000, engine="compiled", workers=workers), scenario.run(2000, engine="events").trials

scenario = simulator.load({str(EPR)!r})
with multiprocessing.get_context("fork").Pool(2) as pool:
    (one, _), (two, _) = pool.map(run, [(scenario, None), (scenario, 2)])
assert one.to_dict() == two.to_dict() and one.records.equals(run((scenario, 1))[0].records)
"""


def test_a_run_inside_a_pool():
    finished = subprocess.run([sys.executable, "-c", POOL], capture_output=True, text=True, timeout=200)
    assert (finished.returncode, finished.stderr) == (0, "")


@pytest.mark.parametrize("keeps", [True, False])
def test_pickle(keeps):
    result = gallery("zeno", n=500).run(trials=5, keep_records=keeps)
    before = result.statistics["flipped"].to_dict()
    again = pickle.loads(pickle.dumps(result))
    assert again.statistics["flipped"].to_dict() == before
    assert again.scenario.with_parameters({"n": 2}).exact["survival"] == pytest.approx(1 / 4)
    with pytest.raises(ScenarioError, match=r"zeno\.yaml:\d+: paths"):
        again.scenario.with_parameters({"n": 2.5})


def test_pickle_of_circuits_and_stored_results(tmp_path):
    result = simulator.load(GALLERY / "feedback.qasm").run(trials=20, out=tmp_path / "r.parquet")
    for each in (result, simulator.open_result(tmp_path / "r.parquet")):
        again = pickle.loads(pickle.dumps(each))
        assert again.scenario.with_parameters({}).run(trials=20).records.equals(again.records)


def test_later_changes_to_a_device_do_not_reach_the_scenario():
    source = Source("s", state=np.array([1.0, 0.0]))
    scenario = Scenario([source, Detector("d", observable="Z")], {"q": ["s", "d"]}, statistics={"z": "mean(d)"})
    source.state[:] = [0, 1]
    assert pickle.loads(pickle.dumps(scenario)).exact == {"z": 1}


class Remembering(Detector):
    def adapt(self, visit):
        self.last = visit.trial


class Appending(Detector):
    seen = []  # noqa: RUF012

    def adapt(self, visit):
        self.seen.append(visit.trial)


@pytest.mark.parametrize(("kind", "name", "workers"), [(Remembering, "last", 1), (Appending, "seen", 2)])
def test_a_device_that_keeps_something_on_itself(kind, name, workers):
    scenario = Scenario([Source("s", state=[1, 1]), kind("d", observable="Z")], {"q": ["s", "d", "5 us", "d"]})
    with pytest.warns(ScenarioWarning, match=f"self.{name}.*another trial's value"):
        scenario.run(trials=5000, workers=workers)


def measured(state, unitary="eye(4)", particles=("a", "b")):
    devices = [Source("s", particles=particles, state=state), Gate("g", particles=particles, unitary=unitary)]
    devices += [Detector(name * 2, observable="proj(ket('1'))") for name in "ab"]
    paths = {name: ["s", "g", name * 2] for name in "ab"}
    scenario = Scenario(devices, paths, statistics={name: f"mean({name * 2})" for name in "ab"})
    assert simulator.load(scenario.to_dict()).exact == scenario.exact
    return scenario.exact


def test_a_flat_qobj():
    assert measured(qutip.basis(4, 2), qutip.Qobj(np.eye(4)[[0, 2, 1, 3]])) == {"a": 0, "b": 1}


def test_qiskit_objects_and_their_reversed_order():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    assert measured(Statevector(circuit), particles=("b", "a")) == {"a": 1, "b": 0}
    assert measured("ket('00')", Operator(circuit)) == {"a": 0, "b": 1}
    with pytest.raises(ScenarioError, match="over the limit"):
        measured("ket('00')", SparsePauliOp("X" * 30))

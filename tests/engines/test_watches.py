import math
import re

import numpy as np
import pytest
import qutip
from hypothesis import given, settings

import simulator
from simulator import Detector, Gate, Scenario, ScenarioError, Source, Watch
from simulator.errors import unwarned
from tests.random_scenarios import scenarios
from tests.support import ENGINES, GALLERY, agrees, gallery, one_qubit, random_kraus, random_state, random_unitary

FEW = settings(max_examples=settings().max_examples // 2)


@FEW
@given(scenarios(linked=True, watches=True))
def test_adding_a_watch_changes_no_record(document):
    with unwarned():
        watched, bare = simulator.load(document), simulator.load(document | {"watches": {}, "statistics": {}})
        events, compiled, without = watched.run(30, engine="events"), watched.run(30, engine="compiled"), bare.run(30)
    for result in (events, compiled):
        assert result.records.select(without.records.column_names).equals(without.records)
    assert events.records.num_columns > without.records.num_columns
    for name in document["watches"]:
        np.testing.assert_allclose(events[name], compiled[name], atol=1e-9)


@FEW
@pytest.mark.filterwarnings("ignore:.*in the middle of")
@given(scenarios(stages=4, watches=True))
def test_exact_means_of_watches_match_the_sample(document):
    for estimate in simulator.load(document).run(trials=3000, engine="compiled").statistics.values():
        if estimate.exact is not None and estimate.counted > 100:
            assert abs(estimate.value - estimate.exact) < 5 * estimate.error + 10 / estimate.counted


@pytest.mark.parametrize("engine", ENGINES)
def test_states_are_qutips_given_the_same_outcomes(engine, tmp_path):
    generator = np.random.default_rng(4)
    start, turn, kraus = random_state(generator, 6), random_unitary(generator, 6), random_kraus(generator, 3, 2)
    devices = [
        Source("s", particles=["b", "a"], dimension=[2, 3], state=start),
        Gate("g", particles=["b", "a"], unitary=turn),
        Detector("m", kraus=dict(enumerate(kraus))),
        Watch("y", after="m", particles=["b"], expectation=qutip.sigmay()),
        Watch("entropy", after="m", entropy=1),
        Watch("renyi", after="m", entropy=2),
    ]
    paths = {"a": ["s", {"repeat": 4, "path": ["g", "m"]}], "b": ["s", {"repeat": 4, "path": ["g"]}]}
    for device in devices[1:3]:
        device.duration = "1 ns"
    result = Scenario(devices, paths).run(trials=6, first=3, engine=engine, out=tmp_path / "r.parquet")
    states = simulator.open_result(tmp_path / "r.parquet").states("m", ["b", "a"])
    for trial, outcomes in enumerate(result["m"].astype(int)):
        psi = qutip.Qobj(start, dims=[[2, 3], [1]])
        for visit, outcome in enumerate(outcomes):
            psi = qutip.Qobj(turn, dims=[[2, 3], [2, 3]]) * psi
            psi = (qutip.tensor(qutip.qeye(2), qutip.Qobj(kraus[outcome])) * psi).unit()
            assert qutip.Qobj(states[trial, visit], dims=[[2, 3], [2, 3]]) == psi.proj()
            expected = qutip.expect(qutip.sigmay(), psi.ptrace(0)), qutip.entropy_vn(psi.ptrace(1), 2)
            found = [result[name][trial, visit] for name in ("y", "entropy", "renyi")]
            assert found == pytest.approx([*expected, -math.log2(psi.ptrace(1).purity())])
    np.testing.assert_array_equal(result.states("m", ["b", "a"], trials=[8, 4, 5]), states[[5, 1, 2]])


@pytest.mark.parametrize("engine", ENGINES)
def test_several_systems_and_missing_particles(engine):
    document = {
        "sources": {"one": {"state": "ket('+')"}, "late": {"state": "ket('1')", "at": "5 ns"}},
        "detectors": {"m": {"observable": "Z", "keep": [1]}},
        "watches": {"zz": {"after": "m", "particles": ["b", "a"], "expectation": "kron(Z, I + 2*Z)"}},
        "paths": {"a": ["one", "m", "9 ns", "m"], "b": ["late"]},
        "statistics": {"there": "probability(clicked(zz))", "zz": "mean(zz[1])"},
    }
    result = simulator.load(document).run(trials=40, engine=engine)
    np.testing.assert_allclose(result["zz"], [[np.nan, -3 if it == 1 else np.nan] for it in result["m[0]"]])
    assert (*result.statistics["there"].exact, result.statistics["zz"].exact) == pytest.approx((0, 0.5, -3))


@pytest.mark.parametrize(
    ("order", "bits"), [(0, math.log2(3)), (0.5, 2 * math.log2(2 * 0.5 + 0.5**0.5)), (1 + 1e-12, 1.5), (1e6, 1)]
)
def test_orders_of_entropy(order, bits):
    state = np.kron(random_unitary(np.random.default_rng(1), 4), np.eye(4)) @ np.diag(np.sqrt([2, 1, 1, 0])).ravel()
    devices = [
        Source("s", particles=["a", "b"], dimension=4, state=state),
        Watch("w", after="s", particles="a", entropy=order),
    ]
    assert Scenario(devices, {"a": ["s"], "b": ["s"]}).run(trials=1)["w"][0] == pytest.approx(bits, abs=2e-6)


def test_a_mean_that_is_not_linear_is_never_that_of_the_averaged_state():
    statistics = {"z": "mean(z)", "square": "mean(z*z)", "modulus": "mean(abs(z))", "spread": "variance(z)"}
    statistics |= {
        "up": "probability(z > 0.5)",
        "later": "mean(z * d)",
        "given": "mean(z, d == 1)",
        "self": "mean(z, z > 0)",
    }
    top = {"channels": {"c": {"kraus": "damp(1/2)"}}, "watches": {"z": {"after": "c", "expectation": "Z"}}}
    assert simulator.load(one_qubit("cd", [0, 1], statistics, top)).exact == pytest.approx(
        {"z": 0, "square": 1, "modulus": 1, "spread": 1, "up": 0.5, "later": 1, "given": 1, "self": 1}
    )


def test_a_distant_measurement_steers_the_pure_state():
    document = {
        "sources": {"pair": {"particles": ["a", "b"], "state": "singlet"}},
        "gates": {"wait": {"unitary": "I"}},
        "detectors": {"far": {"observable": "Z"}},
        "watches": {"z": {"after": "wait", "expectation": "Z"}},
        "paths": {"a": ["pair", "wait", "2 ns", "wait"], "b": ["pair", "1 ns", "far"]},
        "statistics": {"square": "mean(z**2)", "with": "mean(z * far)"},
    }
    exact = simulator.load(document).exact
    assert [*exact["square"], *exact["with"]] == pytest.approx([0, 1, 0, -1])


def test_too_many_histories_give_a_reason_and_leave_the_linear_means():
    document = gallery("gradual-collapse").to_dict() | {"gates": {"turn": {"unitary": "rx(0.4)"}}}
    document["paths"]["q"][1]["path"].append("turn")
    document["statistics"] = {"square": "mean(z[-1]**2)", "total": "mean(sum(z))", "informed": "mean(z[-1] * look[0])"}
    found = simulator.load(document).run(trials=3000, engine="compiled").statistics
    assert found["square"].exact is None
    assert "not linear in the density matrix" in found["square"].note
    assert [agrees(found[name], found[name].exact) for name in ("total", "informed")] == [True, True]


class Holder(Gate):
    def adapt(self, visit):
        visit.memory["visits"] = visit.memory.get("visits", 0) + 1
        assert (visit.memory["visits"], "z[0]" in visit.results) == (visit.number + 1, False)
        return "X" if visit.state()[1, 1].real > 0.5 else "I"


def test_adapt_sees_the_state_and_has_a_memory_for_each_trial():
    devices = [Source("s", state=[1, 1]), Detector("m", observable="X"), Detector("n", observable="Z")]
    devices += [Holder("hold", unitary="I"), Watch("z", after="hold", expectation="Z")]
    scenario = Scenario(devices, {"q": ["s", {"repeat": 3, "path": ["m", "n", "hold", "5 us"]}]})
    np.testing.assert_allclose(scenario.run(trials=20)["z"], 1)


def test_too_many_states_are_refused_with_what_would_fit():
    with pytest.raises(ScenarioError, match=r"need [\d,.]+ GB.*trials would fit"):
        gallery("monitored-circuit").run(trials=2, keep_records=False).rerun(trials=50).states(
            "ma", list("abcdefghijk")
        )


@pytest.mark.parametrize(
    ("watch", "gate", "message"),
    [
        ({"expectation": "Z"}, {"when": "w > 0"}, "gates.g.when: `w` is a watch.*signalling"),
        ({"expectation": "Z"}, {"unitary": "rx(w)"}, "gates.g.unitary: `w` is a watch.*signalling"),
        ({"expectation": "Z", "after": "dd"}, {}, "watches.w.after: there is no device `dd`.*Did you mean `d`"),
        ({"expectation": "CZ"}, {}, "watches.w.expectation: this has dimension 4"),
        ({"expectation": "destroy(2)"}, {}, "not Hermitian"),
        ({"entropy": -1}, {}, "cannot be negative"),
        ({"entropy": 1, "particles": ["r"]}, {}, "no particle `r`"),
    ],
)
def test_mistakes(watch, gate, message):
    with pytest.raises(ScenarioError, match=message):
        simulator.load(
            one_qubit("dg", top={"watches": {"w": {"after": "d"} | watch}, "gates": {"g": {"unitary": "X"} | gate}})
        )


def test_explain_shows_watches_and_where_they_part(simulate):
    out = simulate("explain", GALLERY / "gradual-collapse.yaml", "--trial", 2, "--versus", "s=0.3").out
    assert re.search(r"watch +x = 0\.\d+ \([-+]0\.\d+\)", out)
    assert "The watched trajectories part at look[0]." in out


def test_the_monitored_circuit_grows_with_its_size_only_at_a_low_rate():
    def entropy(p, size):
        return gallery("monitored-circuit", p=p, size=size).run(trials=60, engine="compiled")["half"].mean()

    assert entropy(0.02, 10) - entropy(0.02, 6) > 1.2
    assert abs(entropy(0.6, 10) - entropy(0.6, 6)) < 0.2

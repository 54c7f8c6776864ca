"""The observer's state and hindsight, against laws, QuTiP and ratios of likelihoods."""

import numpy as np
import pytest
import qutip
from hypothesis import assume, given, settings

import simulator
from simulator import Monitor, Scenario, ScenarioError, ScenarioWarning, Source, Watch
from simulator.errors import unwarned
from tests.random_scenarios import scenarios
from tests.support import ENGINES, gallery, one_qubit, plan_of


def loaded(document):
    scenario = simulator.load(document)
    assume(plan_of(scenario).dependence.block == 1)
    return scenario


@settings(max_examples=25)
@given(scenarios(stages=4, continuous=True, observer=True))
def test_engines_agree_under_feedback_and_the_belief_is_right_on_average(document):
    with unwarned():
        scenario = loaded(document)
        reference, many = scenario.run(trials=12, engine="events"), scenario.run(trials=3000, engine="compiled")
    for name in reference.records.column_names:
        np.testing.assert_allclose(many[name][:12], reference[name], atol=1e-9)
    gap = many.statistics["gap"]
    assert abs(gap.value) <= 5.5 * gap.error + 2e-3


@settings(max_examples=25)
@given(scenarios(stages=3, observer=True))
def test_the_same_record_gives_the_same_belief_and_the_exact_value_holds(document):
    with unwarned():
        result = loaded(document).run(trials=3000, engine="compiled")
    names = [it for it in result.records.column_names if not it.startswith(("trial", "belief", "own", "end"))]
    records = np.nan_to_num(np.array([result[it] for it in names]), nan=99)
    _, leaders, which = np.unique(records, axis=1, return_index=True, return_inverse=True)
    belief = result["belief"].reshape(3000, -1)[:, -1]
    np.testing.assert_allclose(belief, belief[leaders[which.ravel()]], atol=1e-10)
    m = result.statistics["m"]
    assert m.exact is None or abs(m.value - m.exact) <= 5.5 * m.error + 2e-3


@pytest.mark.parametrize("engine", ENGINES)
def test_between_clicks_it_follows_the_no_click_master_equation(engine):
    h, a = 2e6 * qutip.sigmax() + 1e6 * qutip.sigmaz(), 1e3 * qutip.destroy(2)
    devices = [
        Source("s", state="ket('0')"),
        Monitor("pmt", hamiltonian=h, jumps=[a], losses=[5e2 * qutip.sigmaz()], efficiency=0.4, duration="300 ns"),
        Watch("s2", after="pmt", entropy=2, state="observer"),
    ]
    result = Scenario(devices, {"q": ["s", {"repeat": 6, "path": ["pmt"]}]}, period="2 us").run(12, engine=engine)
    generator = qutip.liouvillian(h, [a, 5e2 * qutip.sigmaz()]) - 0.4 * qutip.sprepost(a, a.dag())
    options = {"normalize_output": False, "atol": 1e-12, "rtol": 1e-11}
    theirs = qutip.mesolve(generator, qutip.fock_dm(2, 0), np.arange(7) * 3e-7, options=options).states[1:]
    theirs = np.array([it.full() / it.tr() for it in theirs])
    silent = int(np.flatnonzero(result["pmt"].sum(axis=1) == 0)[0])
    np.testing.assert_allclose(result.states("pmt", trials=[silent], state="observer")[0], theirs, atol=1e-8)
    np.testing.assert_allclose(result["s2"][silent], -np.log2((np.abs(theirs) ** 2).sum(axis=(1, 2))), atol=1e-7)


def test_real_trials_have_the_states_of_simulated_ones():
    scenario = gallery("two-bobs")
    result = scenario.run(trials=20)
    after = list(plan_of(scenario).detectors)[1]
    theirs = simulator.fit(scenario, result).states(after, trials=[7, 3])
    np.testing.assert_allclose(theirs, result.states(after, trials=[7, 3], state="observer"), atol=1e-12)
    assert np.trace(theirs, axis1=2, axis2=3) == pytest.approx(1)


LATER = {
    "a noisy look": {"detectors": {"look": {"observable": "X + Z", "readout_error": 0.2, "efficiency": 0.8}}},
    "a pointer": {"detectors": {"look": {"observable": "X + Z", "pointer": 1}}},
    "clicks": {
        "monitors": {"look": {"jumps": {"a": "sqrt(5 MHz) * destroy(2)"}, "efficiency": 0.7, "duration": "0.2 us"}}
    },
}


@pytest.mark.parametrize("later", LATER.values(), ids=LATER)
def test_hindsight_is_a_ratio_of_likelihoods(later):
    path = [{"repeat": 4, "path": ["truth", "look", "turn"]}]
    document = one_qubit(path, truth={"observable": "Z", "sharpness": 0.8}, **later.get("detectors", {}))
    document |= {"gates": {"turn": {"unitary": "rx(0.7)"}}, "monitors": later.get("monitors", {})}
    scenario = simulator.load(document)
    result = scenario.run(trials=9)
    seen = {name: result[name] for name in result.records.column_names if not name.startswith("truth")}
    clicks = [result.clicks] * ("monitors" in later)
    fit = simulator.fit(scenario, [seen, *clicks])
    chances = fit.infer("truth")
    for visit in range(4):
        joint = simulator.fit(scenario, [seen | {f"truth[{visit}]": np.ones(9)}, *clicks]).log_likelihoods
        np.testing.assert_allclose(chances[1][:, visit], np.exp(joint - fit.log_likelihoods), atol=1e-10)
    np.testing.assert_allclose(chances[1] + chances[-1], 1)
    with pytest.raises(ScenarioError, match="truth"):
        fit.infer("truht")


def test_hindsight_along_a_long_chain_does_not_underflow():
    detectors = {"truth": {"observable": "Z"}, "look": {"observable": "Z", "readout_error": 0.4}}
    scenario = simulator.load(one_qubit([{"repeat": 1500, "path": ["truth", "look"]}], **detectors))
    looks = np.array([[1] * 751 + [-1] * 749])
    np.testing.assert_allclose(simulator.fit(scenario, {"look": looks}).infer("truth")[1], 9 / 13, atol=1e-9)


def test_feedback_from_a_distant_detector_is_warned_of_and_from_the_own_state_refused():
    document = {
        "sources": {"pair": {"particles": ["a", "b"], "state": "ghz(2)"}},
        "detectors": {"alice": {"observable": "Z"}, "bob": {"observable": "Z"}},
        "gates": {"idle": {"unitary": "I"}, "fix": {"unitary": "X", "when": "belief < 0"}},
        "watches": {"belief": {"after": "idle", "expectation": "Z", "state": "observer"}},
        "paths": {"a": ["pair", "alice"], "b": ["pair", "5 ns", "idle", "fix", "bob"]},
    }
    with pytest.warns(ScenarioWarning, match="alice.*classical communication"):
        scenario = simulator.load(document)
    assert (scenario.run(trials=50)["bob"] == 1).all()
    del document["watches"]["belief"]["state"]
    with pytest.raises(ScenarioError, match="observer"):
        simulator.load(document)

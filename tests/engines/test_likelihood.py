"""The likelihood engine, against the exact engine, closed forms and QuTiP."""

import itertools
import math

import numpy as np
import pytest
import qutip
from hypothesis import assume, given, settings
from scipy.integrate import quad
from scipy.stats import norm, poisson

import simulator
from simulator import ScenarioError
from simulator.engines.exact.budget import OutOfReach
from simulator.engines.likelihood import states
from simulator.errors import unwarned
from simulator.scenario.front import model_of
from tests.benchmarks.workloads import cat
from tests.random_scenarios import scenarios
from tests.support import one_qubit, plan_of

pytestmark = pytest.mark.filterwarnings("ignore::simulator.errors.ScenarioWarning")


def chances(scenario, data, **options):
    return np.exp(simulator.fit(scenario, data, **options).log_likelihoods)


@pytest.mark.parametrize("small", [16, 0], ids=["density matrices", "lists of vectors"])
@given(scenarios(stages=4), scenarios(stages=4).map(lambda it: it["seed"]))
def test_all_records_have_the_chances_of_the_exact_engine(small, document, seed):
    with unwarned():
        scenario = simulator.load(document)
    plan, generator = plan_of(scenario), np.random.default_rng(seed)
    assume(plan.dependence.block == 1)
    # Some columns are absent, and so summed over.
    names = [name for name in plan.columns if generator.random() < 0.7][:7] or list(plan.columns)[:1]
    (exact,) = model_of(scenario).predictions.histories([[plan.columns[name] for name in names]])
    assume(not isinstance(exact, OutOfReach))
    records = np.array([record for record, chance in exact.items() if chance > 1e-12])
    data = {name: np.where(np.isinf(column), np.nan, column) for name, column in zip(names, records.T, strict=True)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(states, "SMALL_DIMENSION", small)
        found = chances(scenario, data)
    for name in names:
        step = plan.step_of(plan.columns[name])
        if name.endswith(".setting") and step.choose is None:
            found /= np.where(np.isnan(data[name]), 1, step.apparatus.setting_count)
    np.testing.assert_allclose(found, [exact[tuple(record)] for record in records], rtol=1e-7, atol=1e-13)
    assert found.sum() == pytest.approx(1)


@settings(max_examples=settings().max_examples // 4)
@given(scenarios(stages=4, continuous=True))
def test_simulated_records_have_uniform_hidden_phases(document):
    with unwarned():
        scenario = simulator.load(document | {"selection": "phase"})
    assume(plan_of(scenario).dependence.block == 1)
    result = scenario.run(trials=1000, engine="compiled")
    assert simulator.fit(scenario, result).test.p > 1e-5
    assert simulator.fit(scenario, result.records).test.p > 1e-5


def test_a_pointer_has_a_density_far_into_its_tail():
    scenario = simulator.load(
        one_qubit("xz", x={"observable": "Z", "pointer": 0.5, "efficiency": 0.8}, z={"observable": "X"})
    )
    x = np.array([0.3, -40.0, np.nan])
    up, down = norm.logpdf(x, 1, 0.5), norm.logpdf(x, -1, 0.5)
    expected = math.log(0.8 / 4) + 2 * np.logaddexp(up[:2] / 2, down[:2] / 2)
    found = simulator.fit(scenario, {"x": x, "z": [1, 1, 1]}).log_likelihoods
    assert found == pytest.approx([*expected, math.log(0.2 * (1 + math.exp(-2)) / 2)])


def test_a_reading_that_was_not_saved_is_integrated_over():
    document = one_qubit(["x", "g", "z"], "ket('0')", x={"observable": "Z", "pointer": 0.7}, z={"observable": "Z"})
    document |= {"parameters": {"sigma": 0.1}, "gates": {"g": {"unitary": "ry(x)", "when": "x > 0.5"}}}
    document["detectors"]["x"]["pointer"] = "sigma"
    flipped = quad(lambda x: norm.pdf(x, 1, 0.7) * math.sin(x / 2) ** 2, 0.5, 9)[0]
    assert chances(simulator.load(document, {"sigma": 0.7}), {"z": [-1]}) == pytest.approx([flipped])
    counts = {"z": [-1, 1], "count": [round(1e8 * flipped), round(1e8 * (1 - flipped))]}
    assert simulator.fit(simulator.load(document), counts, {"sigma": (0.4, 0.9)}).parameters[
        "sigma"
    ].value == pytest.approx(0.7, 1e-4)


def monitored(state="ket('0')", path=("pmt",), **keys):
    monitor = {"jumps": {"photon": "sqrt(1 MHz) * destroy(2)"}, "duration": "5 us", **keys}
    return one_qubit(path, state, top={"period": "1000 s", "monitors": {"pmt": monitor}}) | {"detectors": {}}


@pytest.mark.parametrize("efficiency", [1, 0.4])
def test_clicks_have_qutips_density(efficiency):
    scenario = simulator.load(monitored(hamiltonian="3 MHz * sx", efficiency=efficiency))
    down = qutip.destroy(2)
    click = efficiency * qutip.sprepost(down, down.dag())
    between = qutip.liouvillian(1.5 * qutip.sigmax(), [down]) - click
    state = qutip.operator_to_vector(qutip.fock_dm(2, 0))
    state = (between * 1.75).expm() * click * (between * 2.0).expm() * click * (between * 1.25).expm() * state
    found = chances(scenario, {"trial": [1, 1], "delay (us)": [3.25, 1.25]}, trials=2)
    assert found[1] == pytest.approx(qutip.vector_to_operator(state).tr() * 1e12, rel=1e-9)


def test_two_clicks_in_one_tick_are_averaged_over_it():
    scenario = simulator.load(monitored("ket('1')", hamiltonian="2 MHz * sx"))
    same, apart = chances(scenario, {"trial": [0, 0, 1, 1], "delay": [0, 0, 0, 1]}, trials=2)
    assert same / apart == pytest.approx(1 / 12, 1e-4)


def test_without_clicks_counts_are_all_that_is_known():
    scenario = simulator.load(monitored(jumps={"a": "sqrt(2 MHz) * X", "b": "sqrt(1 MHz) * Z"}, efficiency=0.5))
    assert chances(scenario, {"pmt": [0, 7, 20]}) == pytest.approx(poisson.pmf([0, 7, 20], 7.5))
    assert chances(scenario, {"pmt.b": [3], "pmt": [7], "pmt.time": [1e-6]}) == pytest.approx(
        poisson.pmf(3, 2.5) * poisson.pmf(4, 5)
    )


def test_long_trials_do_not_underflow():
    ticks = np.arange(1, 10**5) * 10**6
    steady = simulator.load(monitored(jumps={"a": "sqrt(2 MHz) * X"}, efficiency=0.5, duration="0.2 s"))
    found = simulator.fit(steady, {"time": ticks}, trials=1).log_likelihood
    assert found == pytest.approx(len(ticks) * math.log(1e6) - 2e5, rel=1e-10)
    looks = one_qubit([{"repeat": 3000, "path": ["d"]}], "ket('0')", d={"observable": "Z", "readout_error": 0.25})
    assert simulator.fit(simulator.load(looks), -np.ones((2, 3000))).log_likelihood == pytest.approx(
        6000 * math.log(0.25)
    )


def test_a_wide_circuit_stays_a_vector(tmp_path):
    (tmp_path / "c.qasm").write_text(cat(18) + "reset q[0];")
    assert chances(simulator.load(tmp_path / "c.qasm"), {"0" * 18: 5, "1" * 18: 3}) == pytest.approx([0.5, 0.5])


def test_rows_whose_states_do_not_fit_are_divided(monkeypatch):
    scenario = simulator.load(one_qubit("dede", d={"observable": "X"}, e={"observable": "Z", "readout_error": 0.1}))
    records = np.array(list(itertools.product([-1, 1], repeat=4)))[8:]
    whole = chances(scenario, records)
    monkeypatch.setattr(states, "MOST_NUMBERS", 8)
    assert chances(scenario, records) == pytest.approx(whole)
    monkeypatch.setattr(states, "MOST_NUMBERS", 1)
    with pytest.raises(ScenarioError, match="too much memory"):
        chances(scenario, records)


def test_a_condition_is_given_each_rows_setting():
    document = one_qubit("de", "ket('0')", d={"settings": ["Z", "X"], "keep": [1]}, e={"observable": "Z"})
    data = {"d.setting": [0, 1, 1], "e": [1, 1, -1]}
    assert chances(simulator.load(document), data, only="clicked(e)") == pytest.approx([1, 0.5, 0.5])


def test_dead_time_and_python_devices_are_refused():
    with pytest.raises(ScenarioError, match="dead time"):
        simulator.fit(simulator.load(one_qubit(d={"observable": "Z", "dead_time": "1 ns"})), {"d": [1]})

    class Own(simulator.Detector):
        def adapt(self, visit):
            return None

    scenario = simulator.Scenario(
        [simulator.Source("s", state="ket('0')"), Own("d", observable="Z")], {"q": ["s", "d"]}
    )
    with pytest.raises(ScenarioError, match="decides in Python"):
        simulator.fit(scenario, {"d": [1]})

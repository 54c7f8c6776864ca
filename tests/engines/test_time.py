"""Pulses, draws, large sparse monitors and correlations of clicks, against closed forms and QuTiP."""

import math

import numpy as np
import pytest
import qutip
from hypothesis import assume, given, settings
from scipy.integrate import quad
from scipy.stats import norm

import simulator
from simulator import Detector, Gate, Monitor, Scenario, ScenarioError, ScenarioWarning, Source, Watch
from simulator.errors import unwarned
from tests.random_scenarios import scenarios
from tests.support import ENGINES, gallery, one_qubit, plan_of

TIGHT = {"atol": 1e-13, "rtol": 1e-12, "nsteps": 10**6}


def assert_same_records(one, other, trials):
    for name in one.records.column_names:
        np.testing.assert_allclose(other[name][:trials], one[name], rtol=1e-12, atol=1e-8, err_msg=name)
    assert other.clicks.slice(0, one.clicks.num_rows).equals(one.clicks)


@settings(max_examples=settings().max_examples // 2)
@given(scenarios(stages=3, continuous=True, timed=True))
def test_engines_agree_click_for_click_and_with_the_exact_values(document):
    with unwarned():
        scenario = simulator.load(document)
        assume(plan_of(scenario).dependence.block == 1)
        scenario.exact_budget = 0.2
        try:
            reference, compiled = scenario.run(3, engine="events"), scenario.run(60, engine="compiled", workers=1)
        except ScenarioError as error:
            assume("mixed" not in str(error) and "levels" not in str(error))
            raise
    assert_same_records(reference, compiled, 3)
    m = compiled.statistics["m"]
    assert m.exact is None or abs(m.value - m.exact) <= 6 * m.error + 0.4


def pulsed(hamiltonian, duration="1 us", **top):
    return simulator.load(
        one_qubit(
            "gd",
            "ket('0')",
            {"z": "mean(d)"},
            {"gates": {"g": {"hamiltonian": hamiltonian, "duration": duration}}, **top},
        )
    )


@pytest.mark.parametrize(
    ("shape", "duration", "area"),
    [
        ("exp(-((t - 37.3 us) / 1 ns)**2) / 1 ns", "100 us", math.sqrt(math.pi)),
        ("1 / cosh((t - 61.7 us) / 1 ns) / 1 ns", "100 us", math.pi),
        ("(12.345 us < t < 12.346 us) * 1 GHz", "100 us", 1),
        ("10 kHz + exp(-abs(t - 7 us) / 1 ns) * 1 GHz", "100 us", 3),
        ("1 GHz / (1 + ((t - 50 us) / 1 ns)**2)", "100 us", 2 * math.atan(5e4)),
        ("interpolate(t, [3 us, 3.001 us, 3.003 us], [0, 1 GHz, 0])", "100 us", 1.5),
        ("where(t % 100 ns < 10 ns, 7 MHz, 0)", "2 us", 1.4),
        ("max(0, sin(2*pi * 10 MHz * t)) * 5 MHz", "1 us", 5 / math.pi),
        ("sqrt(t / 1 s) * 1 Hz", "4 s", 16 / 3),
        ("1e15 * (t < 0.002 ps)", "1 ps", 2),
        ("t * 1 MHz / 1 us", "0 s", 0),
    ],
)
def test_the_area_of_a_pulse_is_found(shape, duration, area):
    with unwarned():
        assert pulsed(f"({shape}) * sx", duration, period="10 s").exact["z"] == pytest.approx(math.cos(area), abs=2e-10)


@pytest.mark.parametrize(
    "hamiltonian",
    [
        "5 MHz * [[0, exp(-1j * w*t)], [exp(1j * w*t), 0]] / 2",
        "5 MHz * rz(w*t) * sx * dagger(rz(w*t))",
        "2.5 MHz * (exp(-1j * w*t) * destroy(2) + dagger(exp(-1j * w*t) * destroy(2)))",
        "5 MHz * (proj([1, exp(1j * w*t)]) - I/2)",
    ],
)
def test_forms_of_one_drive(hamiltonian):
    found = pulsed(f"{hamiltonian} + w * sz + 1e9 * I", parameters={"w": "2*pi * 40 MHz"})
    assert found.exact["z"] == pytest.approx(math.cos(5), abs=1e-10)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"gates": {"g": {"unitary": "rx(t)"}}}, "only inside a step"),
        (
            {"gates": {"g": {"hamiltonian": "(t > 0.4 us) * 1 MHz * destroy(2)", "duration": "1 us"}}},
            "not Hermitian from t = 40",
        ),
        (
            {"monitors": {"g": {"jumps": ["sqrt(1 MHz * (1 - t / 0.3 us)) * X"], "duration": "1 us"}}},
            "t = 300.* negative",
        ),
        (
            {"gates": {"g": {"hamiltonian": "interpolate(t, [0, 2 us, 1 us], [0, 1, 0]) * X", "duration": "1 us"}}},
            "must rise",
        ),
        ({"gates": {"g": {"hamiltonian": "cos(1e13 * t) * 1 MHz * X", "duration": "1 us"}}}, "rotating frame"),
        ({"gates": {"g": {"hamiltonian": "cos(t - 5) * X", "duration": "1 us"}}}, "needs a unit"),
        ({"gates": {"g": {"unitary": "X * haar(2)"}}}, "stands alone"),
        ({"channels": {"g": {"kraus": "reset()"}}, "draws": {"x": "normal(0, -1)"}}, "cannot be negative"),
        ({"channels": {"g": {"kraus": "reset()"}}, "draws": {"x": "gauss(0, 1)"}}, "uniform"),
        ({"channels": {"g": {"kraus": "reset()"}}, "draws": {"x": "pick([1])"}, "clock": "sine"}, "philox"),
        (
            {"channels": {"g": {"kraus": "reset()"}}, "watches": {"w": {"during": "g", "samples": 2, "entropy": 1}}},
            "one piece",
        ),
        ({"channels": {"g": {"kraus": "reset()"}}, "parameters": {"rho": "steady(Z, Z)"}}, "several steady"),
        ({"monitors": {"g": {"jumps": {"elapsed": "X"}, "stop_after": 1, "duration": "1 s"}}}, "other than"),
        ({"monitors": {"g": {"jumps": {"a": "X"}, "efficiency": {"b": 1}, "duration": "1 s"}}}, "nothing named"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(ScenarioError, match=words):
        simulator.load(one_qubit("gd", top=change))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_detectors_values_must_not_follow_results(engine):
    with pytest.raises(ScenarioError, match="values must be the same"):
        simulator.load(one_qubit("ab", a={"observable": "Z"}, b={"observable": "(2 + a) * X"})).run(50, engine=engine)


def bump(t, args=None):
    return 3e6 * math.exp(-(((t - 4e-7) / 1e-7) ** 2))


TIMES = np.linspace(0, 1e-6, 41)


@pytest.mark.parametrize(
    "coefficient",
    [bump, "3e6 * sin(5e6 * (t - 1e-7))", 3e6 * np.cos(4e6 * TIMES) ** 2],
    ids=["function", "text", "array"],
)
@pytest.mark.parametrize("is_whole", [False, True], ids=["list", "QobjEvo"])
def test_qutips_forms_agree_with_mesolve_and_can_be_saved(coefficient, is_whole, tmp_path):
    a = qutip.destroy(3)
    listed = [1e6 * a.dag() * a, [a + a.dag(), coefficient]]
    evolving = qutip.QobjEvo(listed, tlist=TIMES)
    monitor = Monitor(
        "m", hamiltonian=evolving if is_whole else listed, jumps=[[a, lambda t: 1e3 + 1e9 * t]], duration="1 us"
    )
    devices = [
        Source("s", state=qutip.basis(3, 1)),
        monitor,
        Watch("n", during="m", samples=40, expectation=a.dag() * a),
    ]
    with unwarned():
        Scenario(devices, {"q": ["s", "m"]}, statistics={"n": "mean(n)"}).save(tmp_path / "s.yaml")
        found = simulator.load(tmp_path / "s.yaml").exact["n"]
    theirs = qutip.mesolve(
        evolving, qutip.basis(3, 1), TIMES, [[a, lambda t: 1e3 + 1e9 * t]], e_ops=[a.dag() * a], options=TIGHT
    )
    np.testing.assert_allclose(found, theirs.expect[0][1:], atol=1e-8)


def test_a_sparse_chain_stays_sparse_and_follows_qutip(tmp_path):
    def on(operator, site):
        return qutip.expand_operator(operator, [2] * 13, site).to("csr")

    hamiltonian = sum(
        on(qutip.sigmaz(), n) * on(qutip.sigmaz(), n + 1) + 0.9 * on(qutip.sigmax(), n) for n in range(12)
    )
    start = qutip.basis([2] * 13, [1] * 13)
    devices = [
        Source("s", state=start.full().ravel()),
        Gate("g", hamiltonian=hamiltonian, duration="0.5 s"),
        Monitor("m", hamiltonian=hamiltonian, jumps=[on(qutip.destroy(2), n) for n in (0, 5)], duration="1 s"),
        Watch("z", after="g", expectation=on(qutip.sigmaz(), 3)),
    ]
    Scenario(devices, {"q": ["s", "g", "m"]}, period="2 s").save(tmp_path / "s.yaml")
    assert (tmp_path / "s.yaml").stat().st_size < 300_000
    scenario = simulator.load(tmp_path / "s.yaml")
    reference, compiled = scenario.run(3, engine="events"), scenario.run(3, engine="compiled")
    assert_same_records(reference, compiled, 3)
    assert reference["m"].any()
    theirs = qutip.sesolve(hamiltonian, start, [0, 0.5], e_ops=[on(qutip.sigmaz(), 3)], options=TIGHT).expect[0][1]
    assert compiled["z"][0] == pytest.approx(theirs, abs=1e-8)


def test_the_series_gives_the_clicks_of_the_ladder():
    a = "destroy(40)"
    monitor = {
        "hamiltonian": f"1 MHz * (2 * ({a} + dagger({a})) - 0.02 * number(40)**2)",
        "jumps": [f"sqrt(1.2 MHz) * {a}"],
        "duration": "5 us",
    }
    scenario = simulator.load(
        one_qubit("m", "basis(40, 0)", top={"monitors": {"m": monitor}, "detectors": {}, "period": "9 us"})
    )
    rule = plan_of(scenario).monitors["m"].rule
    assert rule.has_ladder and rule.work[1] < rule.work[0]
    assert_same_records(scenario.run(20, engine="events"), scenario.run(50, engine="compiled"), 20)


def test_a_mean_over_a_draw_with_a_step_and_a_fast_phase():
    top = {"draws": {"x": "normal(1e15, 2e14)"}, "gates": {"g": {"unitary": "rz(x / 2e13)", "when": "x > 1.1e15"}}}
    found = simulator.load(one_qubit("gd", statistics={"m": "mean(d)"}, top=top, d={"observable": "X"})).exact["m"]
    turned = quad(lambda u: norm.pdf(u) * math.cos(50 + 10 * u), 0.5, 9, limit=300)[0]
    assert found == pytest.approx(norm.cdf(0.5) + turned, abs=1e-8)


def test_a_fit_sums_over_a_draw_or_takes_it_as_given():
    scenario = gallery("echo")
    summed = simulator.fit(scenario, {"echo": [0, 1], "m": [1, 1]}).log_likelihoods
    np.testing.assert_allclose(np.exp(summed), [(1 + math.exp(-1.125)) / 2, 1], atol=1e-9)
    given = simulator.fit(scenario, {"detuning": [2e5], "echo": [0], "m": [1]}).log_likelihood
    assert given == pytest.approx(2 * math.log(math.cos(0.3)))
    with pytest.raises(ScenarioError, match="lack this draw"):
        simulator.fit(gallery("echo", spread="100 MHz"), {"echo": [0], "m": [1]})


@pytest.mark.parametrize("more", [{}, {"stop_after": 2}, {"dark_rate": "0.2 GHz", "efficiency": 1}], ids=str)
def test_clicks_under_a_pulse_have_uniform_hidden_phases_and_the_right_chance_of_none(more):
    document = gallery("single-photons", width="0.8 ns").to_dict()
    document["monitors"]["pmt"] |= more
    scenario = simulator.load(document | {"statistics": {"none": "probability(pmt == 0)"}})
    result = scenario.run(1500, engine="compiled")
    fit = simulator.fit(scenario, result)
    assert fit.test.p > 1e-4
    np.testing.assert_allclose(np.exp(fit.log_likelihoods[result["pmt"] == 0]), scenario.exact["none"], rtol=1e-8)


def test_the_exact_curves_of_resonance_fluorescence():
    devices = [
        Source("s", state="steady(1 MHz * X, sqrt(1 MHz) * destroy(2))"),
        Monitor("m", hamiltonian="1 MHz * X", jumps=["sqrt(1 MHz) * destroy(2)"], duration="30 us"),
    ]
    result = Scenario(devices, {"q": ["s", "m"]}, period="40 us").run(3000, engine="compiled")
    g2, mu = result.g2(bins=10, longest="4 us"), math.sqrt(4 - 1 / 16)

    def weighted(t):
        return (30 - t) * (1 - math.exp(-0.75 * t) * (math.cos(mu * t) + 0.75 / mu * math.sin(mu * t)))

    closed = [quad(weighted, 0.4 * n, 0.4 * n + 0.4)[0] / (0.4 * (29.8 - 0.4 * n)) for n in range(10)]
    np.testing.assert_allclose(g2.exact, closed, atol=2e-4)
    np.testing.assert_allclose(result.count_rate().exact, 4e6 / 9, rtol=1e-9)
    for curve in (g2, result.waiting_times(bins=10)):
        assert (np.abs(curve.value - curve.exact) < 5 * curve.error).all()


def test_a_cascade_is_bunched_in_one_order_only():
    upper, lower = "outer(basis(3, 1), basis(3, 2))", "outer(basis(3, 0), basis(3, 1))"
    jumps = {"first": f"sqrt(2 MHz) * {upper}", "second": f"sqrt(1 MHz) * {lower}"}
    monitor = Monitor("m", jumps=jumps, losses=["sqrt(0.3 MHz) * outer(basis(3, 2), basis(3, 0))"], duration="60 us")
    result = Scenario([Source("s", state="basis(3, 0)"), monitor], {"q": ["s", "m"]}, period="99 us").run(
        2000, engine="compiled"
    )
    g2 = result.g2(jump="first", other_jump="second", bins=6, longest="3 us")
    assert g2.time[0] < 0 and g2.exact[5] < 0.6 and g2.exact[6] > 3
    assert (np.abs(g2.value - g2.exact) < 5 * g2.error).all()


def test_the_peaks_of_a_pulsed_source_in_one_long_trial():
    document = gallery("single-photons").to_dict() | {"statistics": {}, "period": "1 ms"}
    document["monitors"]["pmt"]["duration"] = "16 ns"
    short = simulator.load(document | {"paths": {"q": ["dot", {"repeat": 4, "path": ["pmt"]}]}}).run(
        4000, engine="compiled"
    )
    peaks = short.g2(period="16 ns", longest="16 ns")
    np.testing.assert_allclose(peaks.exact, [1, gallery("single-photons").exact["g2"], 1], atol=3e-3)
    with pytest.warns(ScenarioWarning, match="single trial"):
        document["paths"] = {"q": ["dot", {"repeat": 1500, "path": ["pmt"]}]}
        long = simulator.load(document).run(1, engine="compiled").g2(period="16 ns", longest="16 ns")
    for curve in (peaks, long):
        assert (np.abs(curve.value - peaks.exact) < 5 * curve.error).all()


def test_explain_shows_a_draw_and_the_audit_its_dial():
    assert simulator.explain(gallery("echo"), 0).steps[0]["distribution"] == "normal"
    assert simulator.audit(gallery("echo"), trials=2000).passed


def test_a_table_reads_results_in_statistics():
    devices = [Source("s", state="ket('+')"), Detector("d", observable="Z")]
    scenario = Scenario(devices, {"q": ["s", "d"]}, statistics={"m": "mean(interpolate(d, [-2, 0, 0.5], [0, 4, 10]))"})
    assert scenario.exact["m"] == pytest.approx(6)

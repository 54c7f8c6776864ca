"""Homodyne and heterodyne currents, against closed forms and QuTiP."""

import math

import numpy as np
import pytest
import qutip
from scipy.special import logsumexp
from scipy.stats import ks_2samp, norm

import simulator
from simulator import Monitor, Scenario, ScenarioError, ScenarioWarning, Source, Watch
from tests.support import gallery, one_qubit

H, L, LOSS = 2 * qutip.sigmax(), 0.8 * qutip.destroy(2) + 0.3 * qutip.sigmaz(), 0.5 * qutip.sigmaz()


def watched(visits, seconds=1.0, efficiency=0.5):
    devices = [
        Source("s", state="ket('1')"),
        Monitor(
            "amp",
            hamiltonian=H,
            homodyne={"i": L},
            losses=[LOSS],
            efficiency=efficiency,
            duration=f"{seconds / visits} s",
        ),
        Watch("z", after="amp", expectation="Z", state="observer"),
    ]
    return Scenario(devices, {"q": ["s", {"repeat": visits, "path": ["amp"]}]}, period="10 s")


def solver(dt):
    options = {"dt": dt, "progress_bar": "", "store_measurement": "start", "method": "milstein"}
    return qutip.SMESolver(H, [L * 0.5**0.5], heterodyne=False, c_ops=[L * 0.5**0.5, LOSS], options=options)


def test_the_observers_state_is_distributed_as_in_smesolve():
    ours = watched(20).run(3000, engine="compiled")
    theirs = solver(0.002).run(qutip.fock_dm(2, 1), [0, 1], 300, e_ops=[qutip.sigmaz()], seeds=1)
    assert ours["amp.i"].shape == (3000, 20)
    assert theirs.std_expect[0][-1] == pytest.approx(ours["z"][:, -1].std(), rel=0.15)
    assert theirs.expect[0][-1] == pytest.approx(ours["z"][:, -1].mean(), abs=0.05)
    finer = watched(80).run(3000, seed=5, engine="compiled")
    assert ks_2samp(ours["amp.i"].mean(axis=1), finer["amp.i"].mean(axis=1)).pvalue > 1e-4


def test_the_observers_state_tends_to_qutips_as_the_bins_shrink():
    gaps = []
    for visits in (25, 400):
        result, times = watched(visits).run(4, engine="compiled"), np.linspace(0, 1, visits + 1)
        run = solver(1 / visits).run_from_experiment
        theirs = [
            run(qutip.fock_dm(2, 1), times, it[None], e_ops=[qutip.sigmaz()], measurement=True).expect[0][1:]
            for it in result["amp.i"]
        ]
        gaps.append(np.abs(result["z"] - theirs).max())
    assert gaps[1] < 0.02 and gaps[1] < gaps[0] / 5


@pytest.mark.parametrize("signal", [0.3, 2, 6])
@pytest.mark.parametrize("up", [1, 0.5])
def test_the_likelihood_is_right_far_into_the_tails(signal, up):
    monitor = {"homodyne": {"i": f"{signal} * sqrt(1 GHz) * Z"}, "efficiency": 0.25, "duration": "1 ns"}
    scenario = simulator.load(
        one_qubit("m", f"[sqrt({up}), sqrt({1 - up})]", top={"monitors": {"m": monitor}, "detectors": {}})
    )
    y = np.array([-30, -7.3, -1.5, 0.2, signal, 12, 200])
    right = (
        logsumexp([norm.logpdf(y, signal), norm.logpdf(y, -signal)], axis=0, b=[[up], [1 - up]]) + math.log(1e-9) / 2
    )
    np.testing.assert_allclose(
        simulator.fit(scenario, {"m.i": y * 1e9**0.5}).log_likelihoods, right, atol=1e-6, rtol=1e-10
    )


@pytest.mark.parametrize("name", ["mollow", "rabi-feedback"])
def test_simulated_currents_have_uniform_hidden_phases(name):
    document = gallery(name).to_dict()
    document["paths"]["q"][1]["repeat"] = 3
    scenario = simulator.load(document | {"statistics": {}})
    assert simulator.fit(scenario, scenario.run(800 if name == "mollow" else 40, engine="compiled")).test.p > 1e-4


def test_hindsight_from_a_current_is_bayes_rule():
    scenario = gallery("dispersive-readout", T1="1000 s")
    y = np.array([-1.0, 0.3])
    chances = simulator.fit(scenario, {"amp.i": y * 1e3}).infer("prepared")[1][:, 0]
    np.testing.assert_allclose(chances, 1 / (1 + np.exp(-4 * math.sqrt(1.2) * y)), atol=1e-6)


def test_the_spectrum_of_a_detuned_cavity_has_its_line_at_a_positive_frequency():
    monitor = Monitor(
        "amp", hamiltonian="2*pi * 1 MHz * number(5)", heterodyne={"out": "sqrt(1 MHz) * destroy(5)"}, duration="125 ns"
    )
    paths = {"q": ["s", {"repeat": 16, "path": ["amp"]}]}
    found = (
        Scenario([Source("s", state="coherent(5, 0.4)"), monitor], paths, period="9 us")
        .run(2000, engine="compiled")
        .spectrum()
    )
    decay = (0.5 + 2j * np.pi) * 0.125
    means = 0.4 * np.exp(-decay * np.arange(16)) * (1 - np.exp(-decay)) / decay
    closed = (
        1 + 0.125 / 16 * np.abs(np.exp(2j * np.pi * np.outer(found.frequency, np.arange(16)) * 125e-9) @ means) ** 2
    )
    np.testing.assert_allclose(found.exact, closed, atol=1e-4)
    assert found.frequency[found.exact.argmax()] == pytest.approx(1e6)
    assert (np.abs(found.value - found.exact) < 5 * found.error).all()


def test_the_mollow_triplet_and_one_of_its_quadratures():
    result = gallery("mollow").run(1000, engine="compiled")
    whole, quadrature = result.spectrum(), result.spectrum("amp.out_q", segment=32)
    peaks = np.flatnonzero(
        (whole.exact > np.roll(whole.exact, 1)) & (whole.exact > np.roll(whole.exact, -1)) & (whole.exact > 1.1)
    )
    np.testing.assert_allclose(whole.frequency[peaks], [-1e6, 0, 1e6], atol=8e4)
    for found in (whole, quadrature):
        assert (np.abs(found.value - found.exact) < 5 * found.error).all()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"jumps": {"a": "X"}}, "not both"),
        ({"homodyne": {"i": "1 MHz * Z"}}, "root of a rate"),
        ({"slices": 7}, "even number"),
        ({"duration": "10 s"}, "over the limit"),
        ({"homodyne": {"i": "sqrt(1 MHz * t / 1 us) * Z"}}, "give `slices`"),
        ({"stop_after": 1}, "with `jumps`"),
    ],
)
def test_bad_input(keys, words):
    monitor = {"homodyne": {"i": "sqrt(1 MHz) * Z"}, "duration": "1 us"} | keys
    with pytest.raises(ScenarioError, match=words):
        simulator.load(one_qubit("md", top={"monitors": {"m": monitor}}))


@pytest.mark.parametrize("drive", ["5 MHz * sx", "5 MHz * cos(1 MHz * t) * sx"])
def test_too_few_slices_are_warned_of(drive):
    monitor = {"hamiltonian": drive, "homodyne": {"i": "sqrt(1 MHz) * Z"}, "duration": "1 us"}
    simulator.load(one_qubit("md", "ket('0')", top={"monitors": {"m": monitor}})).run(1)
    with pytest.warns(ScenarioWarning, match="with 8 slices.*off by"):
        simulator.load(one_qubit("md", "ket('0')", top={"monitors": {"m": monitor | {"slices": 8}}})).run(1)

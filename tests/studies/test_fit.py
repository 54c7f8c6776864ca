"""Fits: their values, errors and notes, and the test of the hidden phases."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import simulator
from simulator import ScenarioError, ScenarioWarning
from simulator.studies.data import dataset
from simulator.studies.fit import likelihood
from tests.support import GALLERY, gallery, one_qubit


def coin(chance="p", **parameters):
    return simulator.load(
        one_qubit(state=f"[[{chance}, 0], [0, 1 - ({chance})]]", top={"parameters": parameters})
        | {"statistics": {"odds": "probability(d == 1) / probability(d == -1)"}}
    )


def tosses(heads, tails):
    return {"d": [1, -1], "count": [heads, tails]}


def test_the_delft_bell_test(simulate):
    found = simulate("fit", GALLERY / "delft.yaml", GALLERY / "delft.csv", "--free", "visibility", "--json").json
    assert (found["trials"], found["test"]["passed"]) == (245, True)
    assert found["log_likelihood"] == pytest.approx(-292.41965300404263)
    value, error, interval = found["parameters"]["visibility"].values()
    assert [value, error, *interval] == pytest.approx([0.8485281, 0.0722806, 0.7739969, 0.9184476], abs=3e-4)
    assert found["statistics"]["S"] == pytest.approx({"value": 2.4, "error": 0.2044405}, abs=1e-4)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("trials", [100, 10**10])
@pytest.mark.parametrize("is_ranged", [True, False])
def test_a_binomial_at_any_magnitude(unit, trials, is_ranged):
    fit = simulator.fit(
        coin(f"p / {unit}", p=0.9 * unit), tosses(0.3 * trials, 0.7 * trials), {"p": (0, unit) if is_ranged else None}
    )
    found, error = fit.parameters["p"], math.sqrt(0.21 / trials)
    assert found.value / unit == pytest.approx(0.3, abs=error / 100)
    assert found["error"] / unit == pytest.approx(error, rel=0.01)

    def drop(p):
        return trials * (0.3 * math.log(0.3 / p) + 0.7 * math.log(0.7 / (1 - p))) - 0.5

    ends = [brentq(drop, 0.3, 0.3 + side * 2 * error) for side in (-1, 1)]
    assert np.divide(found.interval, unit) == pytest.approx(ends, abs=error / 50)
    assert fit.statistics["odds"].error == pytest.approx(error / 0.49, rel=0.01)


def test_an_invalid_edge_is_a_bound():
    noisy = one_qubit(state="ket('0')", top={"parameters": {"e": 0.3}}, d={"observable": "Z", "readout_error": "e"})
    fit = simulator.fit(simulator.load(noisy), tosses(50, 0), ["e"])
    assert (fit.parameters["e"].value, fit.parameters["e"].error) == (0, None)
    assert fit.parameters["e"].interval == pytest.approx([0, 1 - math.exp(-0.01)], abs=1e-4)
    assert "e lies at a bound" in fit.notes[0]


def test_an_edge_of_two_parameters_is_followed():
    document = one_qubit(["n", "d"], "ket('+')", d={"settings": ["Z", "X"]}) | {
        "parameters": {"T1": "9 us", "T2": "2 us"},
        "channels": {"n": {"kraus": "relax(T1, T2)", "duration": "1 us"}},
    }
    data = {"d.setting": [0, 0, 1, 1], "d": [1, -1, 1, -1], "count": [800, 200, 990, 10]}
    found = simulator.fit(simulator.load(document), data, ["T1", "T2"])
    on_edge = document | {"parameters": {"T1": "9 us", "T2": "2 * T1"}}
    assert found.log_likelihood == pytest.approx(
        simulator.fit(simulator.load(on_edge), data, ["T1"]).log_likelihood, abs=1e-2
    )
    assert found.parameters["T2"].error is None


def test_a_start_at_which_the_data_are_impossible():
    lossy = one_qubit(top={"parameters": {"eta": 1}}, d={"observable": "Z", "efficiency": "eta"})
    data = {"d": [1, -1, np.nan], "count": [30, 30, 40]}
    assert simulator.fit(simulator.load(lossy), data, ["eta"]).parameters["eta"].value == pytest.approx(0.6, 1e-4)
    with pytest.raises(ScenarioError, match="row 3: this record has probability 0"):
        simulator.fit(simulator.load(lossy), data)


@pytest.mark.parametrize("chance", ["a * b", "(a + b) / 2"])
def test_parameters_that_the_data_cannot_tell_apart(chance):
    fit = simulator.fit(coin(chance, a=0.5, b=0.9, c=1), tosses(300, 700), {"a": (0, 1), "b": (0, 1), "c": None})
    assert [it.error for it in fit.parameters.values()] == [None] * 3
    assert "say nothing about c" in " ".join(fit.notes)
    assert "second peak" not in " ".join(fit.notes)
    assert fit.statistics["odds"].value == pytest.approx(3 / 7, 1e-3)


def test_a_mirror_peak_is_reported_and_the_files_side_is_taken():
    fit = simulator.fit(coin("sin(a)**2", a=2.0), tosses(250, 750), {"a": (0, 3)})
    assert fit.parameters["a"].value == pytest.approx(5 * math.pi / 6, 1e-4)
    assert fit.notes == ["A second peak is equally high, at a = 0.523599. Narrow the ranges to choose between them."]


def test_a_frequency_is_found_among_its_many_peaks():
    delays, generator = np.sort(np.random.default_rng(1).uniform(0, 10e-6, 12)), np.random.default_rng(2)
    ups = generator.binomial(100, 0.02 + 0.96 * np.cos(np.pi * 3.21e6 * np.round(delays, 9)) ** 2)
    document = one_qubit(["g", "d"], d={"observable": "X", "readout_error": 0.02}) | {
        "parameters": {"f": "1 kHz", "t": "1 us"},
        "gates": {"g": {"hamiltonian": "2*pi * f * sz", "duration": "t"}},
    }
    data = {"t": np.tile(np.round(delays, 9), 2), "d": np.repeat([1, -1], 12), "count": [*ups, *(100 - ups)]}
    found = simulator.fit(simulator.load(document), data, {"f": "0 Hz:5 MHz"}).parameters["f"]
    assert abs(found.value - 3.21e6) < 5 * found.error < 1e4


def test_a_parameter_of_feedback_and_one_of_a_circuit(tmp_path, simulate):
    document = one_qubit(["d", "g", "e"], d={"observable": "Z"}, e={"observable": "Z"})
    document |= {"parameters": {"gain": 0.2}, "gates": {"g": {"unitary": "ry(gain * (1 + d))"}}}
    data = {"d": [1, 1, -1], "e": [1, -1, -1], "count": [75, 25, 100]}
    assert simulator.fit(simulator.load(document), data, ["gain"]).parameters["gain"].value == pytest.approx(
        math.pi / 6, 1e-4
    )
    (tmp_path / "c.qasm").write_text("OPENQASM 3;\ninput float a;\nqubit q;\nbit c;\nry(a) q;\nc = measure q;")
    (tmp_path / "c.json").write_text('{"0": 75, "1": 25}')
    found = simulate("fit", "c.qasm", "c.json", "--free", "a=0:3", "--json", "--out", "c.yaml").json
    assert found["parameters"]["a"]["value"] == pytest.approx(math.pi / 3, 1e-4)
    assert simulator.load("c.yaml").exact["c"] == pytest.approx(0.25, 1e-4)


def flips(first, second):
    scenario = simulator.load(one_qubit("mhm", m={"observable": "Z"}) | {"gates": {"h": {"unitary": "H"}}})
    return simulator.fit(scenario, {"m": np.column_stack([first, second])})


def test_the_test_says_what_disagrees():
    generator = np.random.default_rng(3)

    def signs(chance):
        return np.where(generator.random(6000) < chance, 1, -1)

    first = signs(0.5)
    assert flips(first, signs(0.5)).test.passed
    for data, sentence in [
        ((first, first * signs(0.56)), r"m\[1\] follows m\[0\] more often than predicted"),
        ((signs(np.linspace(0.42, 0.58, 6000)), signs(np.linspace(0.42, 0.58, 6000))), "m drifts"),
        ((signs(0.46), signs(0.46)), "m is lower than predicted"),
        ((np.repeat(first[::2], 2), signs(0.5)), "in the trial before"),
    ]:
        with pytest.warns(ScenarioWarning, match=sentence):
            assert not flips(*data).test["passed"]


def test_a_rare_result_that_comes_too_often():
    assert simulator.fit(coin(p=1e-3), tosses(105, 99_895)).test.passed
    with pytest.warns(ScenarioWarning, match="d "):
        assert not simulator.fit(coin(p=1e-3), tosses(200, 99_800)).test.passed


def test_clicks_are_tested_by_their_times():
    result = gallery("decay").run(trials=4000, engine="compiled")
    assert simulator.fit(result.scenario, result).test.passed
    early = result.clicks.to_pandas().assign(time=lambda it: it.time - it.time % (10**6)).drop(columns="trial")
    with pytest.warns(ScenarioWarning, match="the wait for a click of pmt"):
        assert not simulator.fit(result.scenario, early, trials=4000).test.passed


def test_workers_a_cluster_and_streaming_give_the_same_fit(tmp_path, monkeypatch):
    from distributed import Client

    scenario = coin(p=0.4)
    scenario.run(trials=500, out=tmp_path / "r.parquet")
    monkeypatch.setattr(likelihood, "FEWEST_FOR_A_WORKER", 100)

    def value(**options):
        fit = simulator.fit(scenario, tmp_path / "r.parquet", ["p"], **options)
        return [fit.parameters["p"].value, fit.log_likelihood, fit.test.p, *fit.log_likelihoods]

    usual = value()
    assert value(workers=3) == pytest.approx(usual, 1e-5)
    with Client(
        processes=False, n_workers=2, threads_per_worker=1, dashboard_address=None, protocol="inproc://"
    ) as client:
        assert value(scheduler=client) == pytest.approx(usual, 1e-5)
    monkeypatch.setattr(dataset, "KEPT_SHARE", 0)
    assert value() == pytest.approx(usual, 1e-5)


@pytest.mark.parametrize(
    ("free", "message"),
    [
        (["q"], "no parameter `q`"),
        ({"p": (1, 0)}, "is empty"),
        ({"p": "0:1:5"}, "expected LOW:HIGH"),
        ({"p": "1us:2us"}, "but the scenario has"),
        (["n"], "number of visits"),
        ({"p": (2, 3)}, "invalid wherever"),
    ],
)
def test_what_cannot_be_free(free, message):
    top = {"parameters": {"p": 0.1, "n": 1}}
    scenario = simulator.load(
        one_qubit([{"repeat": "n", "path": ["d"]}], top=top, d={"observable": "Z", "readout_error": "p"})
    )
    with pytest.raises(ScenarioError, match=message):
        simulator.fit(scenario, tosses(3, 4), free)


def test_a_real_trial_is_explained(simulate):
    words = "explain", GALLERY / "delft.yaml", "--data", GALLERY / "delft.csv", "--trial", 1, "--set", "visibility=1"
    alice, bob = simulate(*words, "--json").json["steps"]
    assert (alice["result"], alice["interval"]) == ({"alice": 1, "alice.setting": 0}, pytest.approx([0.5, 1]))
    assert bob["interval"] == pytest.approx([0, math.sin(math.pi / 8) ** 2])
    assert "0.0000 to 0.1464" in simulate(*words).out


def test_the_report_and_the_figures(tmp_path):
    fit = simulator.fit(gallery("delft"), GALLERY / "delft.csv", ["visibility"])
    fit.report(tmp_path / "r.html")
    assert (tmp_path / "r.html").read_text().count("<img") == 4
    assert "0.849" in fit._repr_html_()
    predicted, observed = simulator.plot.fit(fit).axes[0].lines[:2]
    assert predicted.get_ydata().sum() == pytest.approx(sum(observed.get_ydata())) == 245
    assert np.nanmax(simulator.plot.profile(fit).axes[0].lines[-1].get_ydata()) == 0

"""Loops, feedback, series, distributions and instruments, against closed forms."""

import math
import re

import numpy as np
import pytest

import simulator
from simulator import ScenarioWarning
from simulator.language.constant.scope import Scope
from tests.support import ENGINES, GALLERY, agrees, gallery, one_qubit

COIN = {"gates": {"h": {"unitary": "H"}}}


def coins(statistics=None, n=6, until=None, top=None, **keys):
    """Fair results 0 and 1."""
    loop = {"repeat": n, "path": ["h", "m"]} | ({"until": until} if until else {})
    return one_qubit([loop], "ket('0')", statistics, COIN | (top or {}), m={"observable": "number(2)", **keys})


def test_slices_and_folds_are_those_of_python():
    texts = ["sum(m[1:4])", "sum(m[::2] * m[1::2])", "count(m[1:] != m[:-1])", "first(m[::-1])", "sum(m[4:2])"]
    texts += ["sum(m * 2**visit) % 5", "max(m[0], m[1], m[2]) - min(m[3], m[4])", "floor(sum(m)/2) + tanh(m[0])"]
    result = simulator.load(coins()).run(trials=200)
    m = result["m"]
    expected = [
        m[:, 1:4].sum(1), (m[:, ::2] * m[:, 1::2]).sum(1), (m[:, 1:] != m[:, :-1]).sum(1),
        m[:, ::-1].argmax(1)[m.any(1)], 0 * m[:, 0], m @ 2 ** np.arange(6) % 5, m[:, :3].max(1) - m[:, 3:5].min(1),
        m.sum(1) // 2 + np.tanh(m[:, 0]),
    ]  # fmt: skip
    for text, values in zip(texts, expected, strict=True):
        mean, variance = result.estimate(f"mean({text})"), result.estimate(f"variance({text})")
        assert (mean.value, variance.value, mean.counted) == pytest.approx((values.mean(), values.var(), len(values)))


def test_an_index_or_a_bound_with_visit_does_not_wrap():
    statistics = {
        "before": "mean(m[visit - 2])",
        "window": "mean(sum(m[visit - 2:visit + 1]))",
        "later": "mean(m[visit + 5])",
    }
    exact = simulator.load(coins(statistics)).exact
    np.testing.assert_allclose(exact["before"], [np.nan] * 2 + [0.5] * 4)
    np.testing.assert_allclose(exact["window"], [0.5, 1, 1.5, 1.5, 1.5, 1.5])
    np.testing.assert_allclose(exact["later"], [0.5] + [np.nan] * 5)


def test_arithmetic_on_series_and_the_error_of_a_variance():
    statistics = {"a": "mean(count(m[:visit + 1]))", "b": "a / (visit + 1) - mean(m[0])", "c": "a[-1] - a[0]"}
    result = simulator.load(coins(statistics | {"v": "variance(1e9 + sum(m))"})).run(trials=5000, engine="compiled")
    found, total = result.statistics, result["m"].sum(1)
    np.testing.assert_allclose(
        found["b"].value, (result["m"].cumsum(1) / np.arange(1, 7)).mean(0) - result["m[0]"].mean(), atol=1e-12
    )
    assert (found["b"].error[0], found["b"].counted.tolist(), found["c"].exact) == (0, [5000] * 6, pytest.approx(2.5))
    assert found["v"].error == pytest.approx(((total - total.mean()) ** 2).std(ddof=1) / math.sqrt(5000))


def test_the_users_own_names_hide_the_built_in_ones():
    statistics = {"x": "mean(count(count == 1) + visit * first * number)"}
    detectors, top = (
        {"count": {"observable": "Z"}, "first": {"observable": "X"}},
        {"parameters": {"visit": 3, "number": 2}},
    )
    document = one_qubit(detectors, statistics=statistics, top=top, **detectors)
    assert simulator.load(document).exact == {"x": 0.5}


@pytest.mark.parametrize("engine", ENGINES)
def test_nested_loops_start_afresh_and_time_passes(engine):
    inner = {"repeat": 12, "until": "m == 1", "path": ["h", "1 ns", "m"]}
    path = [{"repeat": 3, "until": "e == 1", "path": [inner, "h", "e"]}, "last"]
    detectors = {name: {"observable": "number(2)"} for name in ("m", "e", "last")}
    scenario = simulator.load(one_qubit(path, "ket('0')", {"n": "mean(count(clicked(m)))"}, COIN, **detectors))
    result = scenario.run(trials=3000 if engine == "compiled" else 200, engine=engine)
    for m, e in zip(result["m"].reshape(-1, 3, 12), result["e"], strict=True):
        assert [re.fullmatch(r"0*1n*|0{12}|n{12}", "".join(f"{it}"[0] for it in row)) is not None for row in m] == [
            True
        ] * 3
        assert np.isnan(m[:, 0]).tolist() == np.isnan(e).tolist() == [False, e[0] == 1, 1 in e[:2]]
    assert not np.isnan(result["last"]).any()
    assert result.statistics["n"].exact == pytest.approx(1.75 * 2 * (1 - 2**-12))
    assert simulator.explain(scenario, 0).steps[-1]["time"] == 36_000


def test_a_missing_result_does_not_end_a_loop():
    exact = simulator.load(
        coins(
            {"going": "probability(clicked(m.setting))"},
            until="m == 1",
            observable=None,
            settings=["number(2)"],
            efficiency=0.5,
        )
    ).exact
    np.testing.assert_allclose(exact["going"], 0.75 ** np.arange(6))


def test_a_long_loop_with_a_series_and_a_distribution():
    top = {"gates": {"h": {"unitary": "ry(0.1)"}}, "distributions": {"k": "first(m == 1)"}}
    statistics = {"going": "probability(clicked(m))", "so_far": "mean(count(clicked(m[:visit + 1])))"}
    result = simulator.load(coins(statistics, 1000, "m == 1", top)).run(trials=3000, engine="compiled")
    going = math.cos(0.05) ** (2 * np.arange(1001))
    np.testing.assert_allclose(result.statistics["going"].exact, going[:-1], atol=1e-10)
    np.testing.assert_allclose(result.statistics["so_far"].exact, going[:-1].cumsum(), rtol=1e-10)
    np.testing.assert_allclose([row["exact"] for row in result.distributions["k"]], -np.diff(going), atol=1e-12)
    assert result.records.slice(2980).equals(result.rerun(first=2980, trials=20, engine="events").records)


@pytest.mark.parametrize(
    "gate",
    [
        {"unitary": "ry(0.7 * (m + 1))"},
        {"unitary": "expm(-0.35j * (m + 1) * Y)"},
        {"unitary": "(m == 1) * ry(1.4) + (m != 1) * ry(0.7 * visit**0)"},
        {"unitary": [["cos(0.35*(m + 1))", "-sin(0.35*(m + 1))"], ["sin(0.35*(m + 1))", "cos(0.35*(m + 1))"]]},
        {"unitary": "sqrtm(ry(1.4))**(m + 1)"},
        {"hamiltonian": "0.7 MHz * (m + 1) * sy", "duration": "1 us"},
    ],
)
def test_a_gate_reads_results(gate):
    detectors = {"m": {"observable": "number(2)", "efficiency": 0.8}, "z": {"observable": "Z"}}
    statistics = {"a": "mean(z, m == 0)", "b": "mean(z, m == 1)", "lost": "mean(z * z * z, not clicked(m))"}
    scenario = simulator.load(one_qubit("mgz", statistics=statistics, top={"gates": {"g": gate}}, **detectors))
    events, compiled = (scenario.run(trials=300, engine=engine) for engine in ENGINES)
    assert (compiled.engine, compiled.records.equals(events.records)) == ("compiled", True)
    assert scenario.exact == pytest.approx({"a": math.cos(0.7), "b": -math.cos(1.4), "lost": 0})


def test_chance_may_depend_on_results_and_stand_in_a_condition():
    detectors = {"m": {"observable": "number(2)"}, "e": {"observable": "Z", "when": "not chance(0.2 + m/2) or m == 0"}}
    result = simulator.load(one_qubit("me", statistics={"p": "probability(clicked(e))"}, **detectors)).run(
        engine="compiled"
    )
    assert result.statistics["p"].exact == pytest.approx(0.65)
    assert agrees(result.statistics["p"], 0.65)


def test_distributions_merge_what_differs_by_rounding_over_chunks_and_files(tmp_path):
    thirds = {"observable": "[[1/3, 0], [0, -2/3]] * 1e-34"}
    scenario = simulator.load(coins({"s": "mean(m)"}, top={"distributions": {"q": "sum(m) * 1e34"}}, **thirds))
    whole = scenario.run(trials=9000, engine="compiled")
    assert [(row["values"], row["exact"]) for row in whole.distributions["q"]] == [
        ([k - 4], pytest.approx(math.comb(6, k) / 64)) for k in range(7)
    ]
    scenario.run(trials=1000, out=tmp_path / "r.parquet")
    resumed = scenario.run(trials=9000, out=tmp_path / "r.parquet", resume=True, engine="events", workers=2)
    for each in (resumed, simulator.open_result(tmp_path / "r.parquet"), scenario.run(9000, keep_records=False)):
        assert each.distributions == whole.distributions
        assert each.distribution("m[0]", "m[-1] > 0") == whole.distribution("m[0]", "m[-1] > 0")
        np.testing.assert_allclose(each.estimate("s * mean(m[0])").error, whole.estimate("s * mean(m[0])").error)


def test_columns_by_visit():
    result = simulator.load(coins(observable=None, settings=["Z", "X"])).run(trials=9)
    assert result["m"].shape == result["m.setting"].shape == (9, 6)
    np.testing.assert_array_equal(result["m[-1].setting"], result["m.setting"][:, 5])
    with pytest.raises(KeyError, match="no column"):
        result["m[6]"]


def test_counts_are_written_as_qiskit_writes_them():
    bits = {"low": ["1", "0", "0"], "flag": "m[0]", "high": ["0"] * 39 + ["1"]}
    result = simulator.load(coins(top={"bits": bits})).run(trials=50)
    ones = int(result["flag"].sum())
    assert (
        result.counts() == result.to_dict()["counts"] == {f"1{'0' * 39} {k} 001": [50 - ones, ones][k] for k in (0, 1)}
    )


def test_readout_errors_leave_the_state_and_keep_to_the_true_outcome():
    matrix = [[0.5, 0.5, 0], [0, 1, 0], [0.1, 0, 0.9]]
    detectors = {
        "m": {"observable": "number(3)", "readout_error": matrix, "keep": [2]},
        "n": {"observable": "number(3)"},
    }
    statistics = {"misread": "probability(m == 0, clicked(n))", "true": "mean(n)", "one": "probability(m == 1)"}
    exact = simulator.load(one_qubit("mn", [1, 1, 1], statistics, **detectors)).exact
    assert exact == pytest.approx({"misread": 0.1, "true": 2, "one": 0.5})


@pytest.mark.parametrize("engine", ENGINES)
def test_dark_clicks_take_each_value_alike_however_many_operators_it_has(engine):
    kraus = {0: ["I/2", "X/2", "Y/2"], 1: "Z/2"}
    document = one_qubit(statistics={"p": "mean(d)"}, d={"kraus": kraus, "efficiency": 0, "dark_rate": "1 GHz"})
    estimate = simulator.load(document).run(trials=2000, engine=engine).statistics["p"]
    assert estimate.exact == pytest.approx(0.5)
    assert agrees(estimate, 0.5)


def test_effects_of_rank_one_can_absorb():
    trine = {k: f"2/3 * proj(ry({k} * 120 deg) * ket('0'))" for k in range(3)}
    document = one_qubit(state=[1, 0], statistics={"p": "probability(d == 0)"}, d={"effects": trine, "absorb": True})
    assert simulator.load(document).exact["p"] == pytest.approx(2 / 3)


def test_the_oscillator():
    value = Scope().value
    a, state = value("destroy(30)").content, value("coherent(30, 1 + 0.5j)").content
    np.testing.assert_allclose((a @ state)[:20], (1 + 0.5j) * state[:20])
    np.testing.assert_allclose(value("displace(30, 1 + 0.5j) * basis(30, 0)").content, state, atol=1e-9)
    assert value("trace(number(200) * thermal(200, 2.5))").real() == pytest.approx(2.5)
    assert value("trace(number(900) * proj(coherent(900, 25)))").real() == pytest.approx(625)
    np.testing.assert_allclose(value("sqrtm(create(4) * destroy(4))**2").content, np.diag([0, 1, 2, 3]), atol=1e-14)
    np.testing.assert_array_equal(value("outer(ket('0'), 1j * ket('1'))").content, [[0, -1j], [0, 0]])
    with pytest.warns(ScenarioWarning, match="3 levels leave out"):
        value("coherent(3, 2)")


MISTAKES = {
    "until: m == 1": ("until: z == 1", 8, r"until: this reads `z`, which comes later"),
    "mean(z)": ("mean(count(m[1:] != m))", 10, "lengths are 8, 9"),
    "observable: X": ("effects: {0: I/2, 1: I/3}", 6, "sum of the effects differs"),
    "{observable: X}": ("{effects: {0: 2*I, 1: -I}}", 6, "not positive"),
    "bitflip(0.1)": ('"relax(1 us, 3 us)"', 3, "T2 is at most 2·T1"),
    "z: {observable: X": ("z: {observable: X, readout_error: [[0.9, 0.2], [0, 1]]", 6, "row 0.*adds up to 1.1"),
    "unitary: H": ("unitary: H * (1 + floor(visit/7))", 2, "at visit 7: not unitary"),
    "{unitary: H}": ("{unitary: H, duration: visit * 1 ns}", 2, "It may stand in operators"),
    "g: {unitary: H": ('g: {unitary: "H * (1 + either(m[visit - 1], 0))"', 2, "where its results give 2: not unitary"),
    "number(2)": ("number(2) * (1 + visit)", 5, "must be the same at every visit"),
    "{observable: number(2)": ("{when: chance(0.1) or chance(0.2), observable: number(2)", 5, "write it once"),
    "x: mean(z)": ("x: mean(m[1:])", 10, "a slice stands inside"),
}
FILE = """sources: {s: {state: ket('0')}}
gates: {g: {unitary: H}}
channels: {c: {kraus: bitflip(0.1), duration: 1 ns}}
detectors:
  m: {observable: number(2)}
  z: {observable: X}
paths:
  q: [s, {repeat: 9, until: m == 1, path: [g, c, m]}, z]
statistics:
  x: mean(z)
"""


@pytest.mark.parametrize("right", MISTAKES)
def test_mistakes_get_their_line(simulate, tmp_path, right):
    wrong, line, message = MISTAKES[right]
    text = FILE.replace(right, wrong)
    (tmp_path / "s.yaml").write_text(text.replace("m == 1", "0") if "where" in message else text)
    status, _, err = simulate("check", "s.yaml")
    assert (status, re.match(rf"s\.yaml:{line}: .*{message}", err) is not None) == (2, True), err


def test_the_commands_know_loops_and_series(simulate):
    file = GALLERY / "first-detection.yaml"
    assert re.search(
        r"its loop ended when `found == 1` held after round \d", simulate("explain", file, "--trial", 1).out
    )
    assert len(simulate(file, "--trials", 500).out.splitlines()) < 50
    assert "until found == 1" in simulate("check", file).out
    assert simulate("audit", GALLERY / "majority-readout.yaml", "--trials", 5000, "--json").json["passed"]
    words = "sweep", GALLERY / "feedback-hold.yaml", "--over", "feedback=0,1", "--trials", 50
    points = simulate(*words, "--json", "--out", "s.csv", "--plot", "s.png").json["points"]
    assert points[0]["statistics"]["population"]["exact"] == pytest.approx(np.exp(-0.1 * np.arange(1, 41)).tolist())


def test_the_mean_return_is_whole_at_any_interval():
    assert max(abs(gallery("first-detection", tau=it).exact["looks"] - 4) for it in ("0.9 us", "1.2 us")) < 1e-4

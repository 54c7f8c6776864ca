"""Units, offsets and the precision of the input change no probability."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simulator
from simulator import ScenarioError, ScenarioWarning, paper
from tests.support import ENGINES, one_qubit, random_observable, random_state, random_unitary

FEW = settings(max_examples=settings().max_examples // 4)
seeds = st.integers(0, 2**32)
CONDITIONS = [
    "sum(d - offset) == 0", "sum(d - offset) > 0", "sum(d) <= 3*offset + unit", "d[0] + d[1] != d[2] + offset",
    "not sum(d - offset)", "abs(sum(d - offset))/3 < unit/3", "sqrt(abs(sum(d - offset)/unit)) > 0",
    "(d[0] - d[1])*(d[1] - d[2]) < 0", "sum(d - offset)**2 == 0", "either(d[0] - d[1], 0) >= unit",
]  # fmt: skip


def chain(seed, unit=1.0, offset=0.0, kind=complex):
    """Three looks at a degenerate observable, whose values decide whether and how a fourth is taken."""
    generator = np.random.default_rng(seed)
    observable = random_observable(generator, np.array([-2, 1, 1, -1]) / 3) * unit + offset * np.eye(4)
    turn, state = random_unitary(generator, 4), random_state(generator, 4)
    when, choose = generator.choice(CONDITIONS, 2).tolist()
    last = [random_observable(generator, np.array([0, 0, 1, 1])) for _ in range(2)]
    return {
        "parameters": {"unit": unit, "offset": offset},
        "sources": {"s": {"state": state.astype(kind)}},
        "gates": {"turn": {"unitary": turn.astype(kind)}},
        "detectors": {
            "d": {"observable": observable.astype(kind)},
            "e": {"settings": last, "when": when, "choose": choose},
        },
        "paths": {"q": ["s", {"repeat": 3, "path": ["d", "turn"]}, "e"]},
        "statistics": {f"p{n}": f"probability({it})" for n, it in enumerate(CONDITIONS)}
        | {"acts": "probability(clicked(e))", "e": "mean(either(e, 0))", "m": "mean(d[2] - offset)/unit"},
    }


def assert_alike(one, other, within):
    runs = [simulator.load(one).run(trials=100, engine="compiled")]
    runs += [simulator.load(other).run(trials=100, engine=engine) for engine in ENGINES]
    for run in runs[1:]:
        for name, estimate in runs[0].statistics.items():
            found = run.statistics[name]
            assert (found.exact, found.value, found.error) == pytest.approx(
                (estimate.exact, estimate.value, estimate.error), abs=within
            ), name


@FEW
@given(seeds, st.sampled_from([1.054571817e-34, 1e-100, 0.1, 7e15]))
def test_a_unit(seed, unit):
    assert_alike(chain(seed), chain(seed, unit), 1e-9)


@FEW
@given(seeds, st.sampled_from([1.0, 6.6e-34]), st.sampled_from([0.1, 1e3, -1e6]))
def test_an_offset(seed, unit, times):
    # Outcomes keep 12 digits of the offset, and the tolerance is 10⁻⁹ of it, so they agree to that much.
    assert_alike(chain(seed), chain(seed, unit, unit * times), 1e-9 + 1e-10 * abs(times))


@FEW
@given(seeds, st.sampled_from([1.0, 1e-20]))
def test_single_precision(seed, unit):
    assert_alike(chain(seed), chain(seed, unit, kind=np.complex64), 2e-5)


def test_single_precision_survives_storing(tmp_path):
    scenario = simulator.load(chain(1, kind=np.complex64))
    result = scenario.run(trials=50, out=tmp_path / "r.parquet")
    scenario.save(tmp_path / "s.yaml")
    assert len(result.outcomes["d[0]"]) == 3
    for again in (simulator.open_result(tmp_path / "r.parquet").rerun(), simulator.load(tmp_path / "s.yaml").run(50)):
        assert again.records.equals(result.records)


def test_single_precision_in_the_papers_pieces_and_in_composites():
    generator = np.random.default_rng(2)
    basis = random_unitary(generator, 4)
    a, b = (((basis * it) @ basis.conj().T).astype(np.complex64) for it in ([0.1, 0.1, 0.5, 0.5], [1, -1, 1, 1]))
    assert list(paper.spectrum(a)) == [0.1, 0.5]
    assert list(paper.spectrum([a, b])) == [(0.1, -1), (0.1, 1), (0.5, 1)]
    with pytest.warns(ScenarioWarning, match="count as two outcomes"):
        simulator.load(one_qubit(state=[1, 0, 0, 0], d={"observable": a.astype(complex)}))


@pytest.mark.parametrize(
    ("condition", "chance"),
    [
        ("0.1 + 0.2 - 0.3 == 0", 1), ("1e-30 == 0", 0), ("rest == 0", 1), ("rest * 1e-20 > 0", 0), ("rest", 0),
        ("d*0.1 + d*0.2 > d*0.3", 0), ("d*1e-30 > 0", 0.5), ("(d + 1e6)/3 - 1e6/3 == 1/3", 0.5),
            ("1/(d - d) == 5", None),
    ],
)  # fmt: skip
def test_comparisons(condition, chance):
    top = {"parameters": {"rest": "0.1 + 0.2 - 0.3"}}
    assert simulator.load(one_qubit(statistics={"p": f"probability({condition})"}, top=top)).exact["p"] == chance


@pytest.mark.parametrize("offset", [1e6, 9192631770, -1e15, 1e30])
@pytest.mark.parametrize("sheet", [{}, {"efficiency": 0.5, "dead_time": "2.5 us"}])
def test_an_offset_changes_no_error(offset, sheet):
    statistics = {"plain": "mean(d/3)", "far": f"mean(d/3 + {offset})", "scaled": f"mean((d + {offset})/3)"}
    statistics |= {"tiny": "mean(d/3 * 1e-200) * 1e200", "after": f"plain + {offset}"}
    scenario = simulator.load(one_qubit(statistics=statistics, d={"observable": "Z", **sheet}))
    plain, *others = scenario.run(trials=4500, engine="events", workers=2, keep_records=False).statistics.values()
    assert [it.error for it in others] == pytest.approx([plain.error] * 4, rel=1e-9)


def test_errors_of_outcomes_far_from_zero():
    statistics = {"m": "mean(d)", "gap": "mean(d) - mean(e)", "c": "correlation(d, e)"}
    detectors = {"d": {"observable": "1e6*I + Z"}, "e": {"observable": "1e6*I + X"}}
    result = simulator.load(one_qubit("de", [2, 1], statistics, **detectors)).run(trials=600_000, engine="compiled")
    d, e, root = result["d"] - 1e6, result["e"] - 1e6, math.sqrt(result.trials)
    # To leading order, the correlation is 1 − variance(d − e)/(2·10¹²).
    expected = d.std() / root, (d - e).std() / root, ((d - e - (d - e).mean()) ** 2).std() / root / 2e12
    assert [it.error for it in result.statistics.values()] == pytest.approx(expected, rel=1e-4, abs=0)


def test_exact_values_keep_close_large_values_apart():
    kraus = {"1e15": "proj(ket('0'))", "1e15 + 1": "proj(ket('1'))"}
    path, top = [{"repeat": 9, "path": ["h", "d"]}], {"gates": {"h": {"unitary": "H"}}}
    document = one_qubit(path, [1, 0], {"m": "mean((d[0]*1 - d[8])**2)"}, top, d={"kraus": kraus, "keep": [1e15]})
    assert simulator.load(document).run(trials=9).outcomes["d[1]"][0]["exact"] == 0.25
    del document["detectors"]["d"]["keep"]
    assert simulator.load(document).exact["m"] == pytest.approx(0.5)


@pytest.mark.parametrize("weights", [[1, 5e-10, 0], [1, 1e-13, 3e-13], [1, 1e-18, 0], [1, 1, 1e-10]])
def test_small_weights_stay_as_they_are(weights):
    document = one_qubit(state=np.diag(weights), d={"observable": np.diag([0, 1, 2])})
    found = [row["exact"] for row in simulator.load(document).run(trials=1).outcomes["d"]]
    assert found == pytest.approx(np.divide(weights, sum(weights)), rel=1e-9, abs=0)


def test_an_offset_hides_no_fault():
    with pytest.raises(ScenarioError, match="do not commute"):
        simulator.load(one_qubit(d={"observables": {"a": "1e8*I + Z", "b": "1e8*I + X"}}))
    with pytest.warns(ScenarioWarning, match="not Hermitian"):
        simulator.load(one_qubit(d={"observable": "1e10*I + [[350, 1], [0, -350]]"}))


def test_an_offset_in_a_hamiltonian_changes_no_probability():
    gates = {"g": {"hamiltonian": np.array([[1e15, 0.5], [0.5, 1e15]]), "duration": "1 s"}}
    document = one_qubit("gd", [1, 0], {"z": "mean(d)"}, {"gates": gates, "period": "2 s"})
    assert simulator.load(document).exact["z"] == pytest.approx(math.cos(1), abs=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"detectors": {"d": {"observable": "1e17*I + X"}}}, "merge into one outcome"),
        ({"detectors": {"d": {"settings": ["Z", "1e12*I + X"]}}}, r"settings\[1\].*merged into one outcome"),
        ({"detectors": {"d": {"observable": "[[1, 0], [0, 1e-13]]"}}}, "rounded to 0"),
        ({"detectors": {"d": {"observable": "Z", "dead_time": "0.4 ps"}}}, "dead_time: 0.4 ps is rounded to 0 ps"),
        ({"period": "2.5 ps"}, "period: 2.5 ps is rounded"),
        ({"gates": {"g": {"hamiltonian": "2e15 * sz", "duration": "1 us / 3"}}}, "changes the turn"),
        ({"gates": {"g": {"hamiltonian": "2e15 * sz", "duration": "1 s"}}}, "rotating frame"),
        ({"gates": {"g": {"hamiltonian": "sx", "duration": "1 ns"}}}, "rad/s"),
        ({"gates": {"g": {"unitary": "expm(-1j * 6.6e-34 * X)"}}}, "rad/s"),
        ({"detectors": {"d": {"observable": "9192631770*I + 5.5*Z"}},
              "statistics": {"p": "probability(d > 9192631770)"}},
         "counts as equal"),
    ],
)  # fmt: skip
def test_rounding_that_changes_the_physics_is_said(change, message):
    with pytest.warns(ScenarioWarning, match=message):
        simulator.load(one_qubit("gd", top={"gates": {"g": {"unitary": "I"}}}) | change)


def test_depolarizing_reaches_its_limit_in_each_dimension():
    document = one_qubit("cd", [1, 0, 0], {"p": "mean(d)"}, d={"observable": np.diag([1, 0, 0])})
    assert simulator.load(document | {"channels": {"c": {"kraus": "depolarize(9/8)"}}}).exact["p"] == pytest.approx(
        1 / 4
    )
    with pytest.raises(ScenarioError, match=r"up to p = 1\.125"):
        simulator.load(document | {"channels": {"c": {"kraus": "depolarize(4/3)"}}})


@pytest.mark.parametrize(
    "study",
    [
        lambda it: it.run(trials=10, first=9000),
        lambda it: simulator.explain(it, 10**4),
        lambda it: simulator.compare(it, {"a": 2}, trials=10, first=9000),
        lambda it: simulator.sweep(it, {"a": [1, 2]}, trials=10, first=8990),
    ],
)
def test_the_sine_clock_late_in_a_run(study):
    top = {"clock": "sine", "period": "1 s", "parameters": {"a": 1}}
    scenario = simulator.load(one_qubit(statistics={"m": "mean(d)"}, top=top))
    scenario.run(trials=10, first=8990)
    with pytest.warns(ScenarioWarning, match="from trial 9,008 on.*readings repeat"):
        study(scenario)

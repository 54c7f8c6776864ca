"""Arithmetic that gives no number. `m` is 0 or 1 at random, and `z` measures a second particle that starts as 1."""

import numpy as np
import pytest

import simulator
from simulator import ScenarioWarning
from tests.support import ENGINES, agrees


def scenario(gate=None, z=None, statistics=None, **top):
    return {
        "trials": 400,
        "sources": {"s": {"state": "ket('+')"}, "t": {"state": "ket('0')"}},
        "gates": {"g": {"unitary": "X", **(gate or {})}},
        "detectors": {"m": {"observable": "number(2)"}, "z": z or {"observable": "Z"}},
        "paths": {"a": ["s", "m"], "b": ["t", "g", "z"]},
        "statistics": statistics or {"z": "mean(z)"},
        **top,
    }


@pytest.mark.parametrize(
    ("text", "named", "cure"),
    [
        ("probability(m/m > 0.5)", "m / m", "probability(…, m != 0)"),
        ("mean(atan(-2/m))", "-2 / m", "m != 0"),
        ("mean(exp(log(m)))", "log(m)", "m > 0"),
        ("mean(min(1, sqrt(m - 1)))", "sqrt(m - 1)", "m - 1 >= 0"),
        ("mean(1/(1/m))", "1 / m", "m != 0"),
        ("mean(0 * (1 % m))", "1 % m", "m != 0"),
        ("mean(z, 1/m > 0)", "1 / m", "m != 0"),
        ("variance(tanh(acos(2*m)))", "acos(2 * m)", "abs(2 * m) <= 1"),
        ("mean(count(1/m > 0))", "1 / m", "m != 0"),
        ("probability(not 1/m > 0)", "1 / m", "m != 0"),
        ("probability(z < 0 and 1/m > 0)", "1 / m", "m != 0"),
        ("mean(where(1/m > 0, 1, 2))", "1 / m", "m != 0"),
        ("mean(inverse > 0)", "1 / m", "m != 0"),
        ("probability(exp(1000*m) > 0)", "exp(1000 * m)", "CONDITION"),
    ],
)
def test_a_statistic_that_meets_it_has_no_value(text, named, cure):
    found = simulator.load(scenario(statistics={"x": text}, formulas={"inverse": "1/m"})).run().statistics["x"]
    assert (found.value, found.exact) == (None, None)
    assert f"`{named}`" in found.note
    assert cure in found.note


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("probability(m > 0 and 1/m > 0.5)", 0.5),
        ("probability(1/m > 0.5 and m > 0)", 0.5),
        ("probability(m == 0 or 1/m > 5)", 0.5),
        ("mean(where(m > 0, 1/m, 3))", 2),
        ("mean(where(m == 0, 3, 1/m))", 2),
        ("mean(1/m, m != 0)", 1),
        ("mean(z, m > 0 and log(m) == 0)", -1),
    ],
)
def test_a_branch_that_is_not_needed_is_not_met(text, right):
    found = simulator.load(scenario(statistics={"x": text})).run().statistics["x"]
    assert found.exact == pytest.approx(right)
    assert agrees(found, right)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "gate",
    [
        {"when": "1/m > 0.5"},
        {"when": "not log(m) > 5"},
        {"when": "chance(1/m)"},
        {"when": "count(1/m > 0) == 1"},
        {"unitary": "rx(2 * atan(1e30/m))"},
        {"unitary": "X / m"},
    ],
)
def test_a_device_takes_it_for_a_missing_result(gate, engine):
    with pytest.warns(ScenarioWarning, match=r"gates\.g\.\w+: .* is undefined"):
        result = simulator.load(scenario(gate)).run(engine=engine)
    np.testing.assert_array_equal(result["z"], 1 - 2 * result["m"])
    assert result.statistics["z"].exact == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_undefined_setting_is_no_measurement(engine):
    with pytest.warns(ScenarioWarning, match="choose: `1 / m` is undefined"):
        result = simulator.load(scenario(z={"settings": ["X", "Z"], "choose": "1/m"})).run(engine=engine)
    np.testing.assert_array_equal(result["z"], np.where(result["m"], -1, np.nan))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "gate", [{"when": "m > 0 and 1/m > 0.5"}, {"when": "not (m == 0 or 1/m < 1)"}, {"when": "m > 0", "unitary": "X/m"}]
)
def test_a_device_that_rules_it_out_gets_no_warning(gate, engine):
    result = simulator.load(scenario(gate)).run(engine=engine)
    np.testing.assert_array_equal(result["z"], 1 - 2 * result["m"])


def test_a_distribution_says_how_many_trials_it_leaves_out():
    result = simulator.load(scenario(distributions={"d": "1/m"})).run()
    ones = int(result["m"].sum())
    assert result.distributions["d"] == [{"values": [1], "count": ones, "exact": 0.5}]
    assert any(f"d: {400 - ones} of the trials are in no row, since `1 / m`" in note for note in result.notes)
    with pytest.warns(ScenarioWarning, match="in no row"):
        result.distribution("log(m)")


def test_an_undefined_bit_is_missing():
    with pytest.warns(ScenarioWarning, match="bits.c: `1 / m`"):
        result = simulator.load(scenario(statistics={"c": "mean(c)"}, bits={"c": "1/m > 0", "k": "m"})).run()
    np.testing.assert_array_equal(result["c"], np.where(result["k"], 1, np.nan))


def test_a_later_question_may_use_the_formulas():
    result = simulator.load(scenario(formulas={"twice": "2*m"})).run()
    assert result.estimate("mean(twice)").exact == pytest.approx(1)

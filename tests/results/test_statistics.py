import math
from functools import reduce

import numpy as np
import pytest

import simulator
from simulator.results.delta import Measurement
from simulator.results.records import split
from simulator.results.tally import Tallier
from simulator.scenario.front import run_of
from tests.support import gallery, one_qubit


def run(statistics, trials=4000, **sheet):
    detectors = {"d": {"observable": "Z", **sheet}, "e": {"observable": "X + Z + I"}}
    return simulator.load(one_qubit("de", [2, 1], statistics, **detectors)).run(trials=trials, engine="compiled")


def test_a_mean_has_the_usual_standard_error():
    result = run({"m": "mean(e)"})
    assert result.statistics["m"].value == pytest.approx(result["e"].mean())
    assert result.statistics["m"].error == pytest.approx(result["e"].std(ddof=1) / math.sqrt(4000))


def test_covariances_count():
    found = run(
        {"a": "mean(d)", "nothing": "a - mean(d)", "twice": "a + a", "sum": "a + mean(e)", "same": "mean(d + e)"}
    ).statistics
    assert found["nothing"].error == 0
    assert found["twice"].error == pytest.approx(2 * found["a"].error)
    assert found["sum"].error == pytest.approx(found["same"].error)


@pytest.mark.parametrize(
    "function", ["sin", "cos", "tan", "asin", "acos", "atan", "sqrt", "exp", "log", "abs", "-", "2**", "1/"]
)
def test_errors_follow_the_slope(function):
    found = run({"x": "mean(d)", "y": f"{function}(x)", "beside": f"{function}(x + 1e-7)"}).statistics
    assert found["y"].error == pytest.approx(
        abs(found["beside"].value - found["y"].value) / 1e-7 * found["x"].error, rel=1e-4
    )


def test_the_error_of_a_correlation_is_that_of_the_jackknife():
    result = run({"c": "correlation(d, e)"}, efficiency=0.6)
    x, y = np.nan_to_num(result["d"]), np.where(np.isnan(result["d"]), 0, result["e"])
    without = (x @ y - x * y) / np.sqrt((x @ x - x * x) * (y @ y - y * y))
    assert result.statistics["c"].value == pytest.approx(x @ y / math.sqrt((x @ x) * (y @ y)))
    assert result.statistics["c"].error == pytest.approx(without.std() * math.sqrt(3999), rel=0.01)


def test_chsh_pulls_over_200_seeds():
    scenario = gallery("chsh")
    estimates = [scenario.run(trials=4000, seed=seed, engine="compiled").statistics["S"] for seed in range(200)]
    pulls = [(it.value - it.exact) / it.error for it in estimates]
    assert abs(np.mean(pulls)) < 4 / math.sqrt(200)
    assert abs(np.std(pulls) - 1) < 4 / math.sqrt(400)


@pytest.mark.parametrize("sheet", [{}, {"efficiency": 0.5, "dead_time": "2.5 us"}])
def test_sums_add_up_across_chunks(sheet):
    result = run({"c": "correlation(d, e) * mean(e, d > 0)"}, **sheet)
    tallier = Tallier(plan := run_of(result).plan)
    total = reduce(tallier.add, (tallier.of(run_of(result).records.window(*part)) for part in split(0, 4000, 37)))
    merged = Measurement(plan.statistics, total, tallier.block).of(*plan.statistics.entries)
    assert merged[:2] == pytest.approx((result.statistics["c"].value, result.statistics["c"].error), rel=1e-10)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("mean(d, e > 9)", "no trial counts"),
        ("mean(1/(d + 1))", "divides by zero"),
        ("log(-mean(d))", "domain"),
        ("correlation(d, 0*e)", "always 0"),
    ],
)
def test_what_is_undefined_is_none_with_a_reason(text, reason):
    for estimate in run({"x": text, "y": "x + 1"}).statistics.values():
        assert (estimate.value, estimate.error, estimate.exact) == (None, None, None)
        assert reason in estimate.note


def test_one_trial_has_no_error():
    assert run({"m": "mean(d)"}, trials=1).statistics["m"].error is None

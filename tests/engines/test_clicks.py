import math

import numpy as np
import pytest

import simulator
from tests.support import ENGINES, agrees, is_near, one_qubit, rows

RATE = {"rate": "probability(clicked(d))"}


def diode(period="10 ns", **sheet):
    return simulator.load(
        one_qubit(["2 ns", "d"], "ket('0')", RATE, {"period": period}, d={"observable": "Z", **sheet})
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("dead_time", "pattern"), [("20 ns", [1, 0, 1, 0, 1, 0]), ("20.001 ns", [1, 0, 0, 1, 0, 0])])
def test_dead_time_ends_on_the_tick_and_is_not_extended(engine, dead_time, pattern):
    scenario = diode(dead_time=dead_time)
    assert np.nan_to_num(scenario.run(trials=6, engine=engine)["d"]).tolist() == pattern
    assert np.nan_to_num(scenario.run(trials=5, first=6 * 10**11 + 1, engine=engine)["d"]).tolist() == pattern[1:]


def test_a_dead_time_shorter_than_the_period_keeps_its_exact_values():
    assert diode(dead_time="10 ns", efficiency=0.4).exact["rate"] == pytest.approx(0.4)
    assert "dead time" in diode(dead_time="11 ns", efficiency=0.4).run(trials=10).statistics["rate"].note


def test_a_far_trial_looks_back_only_to_a_quiet_moment():
    scenario = diode(dead_time="35 ns", efficiency=0.5, dark_rate="20 MHz")
    whole = scenario.run(trials=3000, first=10**11, engine="compiled").records
    assert whole.slice(2950).equals(scenario.run(trials=50, first=10**11 + 2950, engine="events").records)


def test_errors_allow_for_dead_time():
    scenario = diode(dead_time="25 ns", efficiency=0.5)
    results = [scenario.run(trials=10_000, seed=seed, engine="compiled") for seed in range(200)]
    pulls = [(it.statistics["rate"].value - 0.25) / it.statistics["rate"].error for it in results]
    assert abs(np.mean(pulls)) < 0.3
    assert 0.8 < np.std(pulls) < 1.2
    assert "blocks of 48 trials" in results[0].notes[-1]


def test_the_earliest_click_wins():
    result = diode("1 us", dark_rate="10 MHz", window="100 ns", efficiency=0.5).run(trials=50_000, engine="compiled")
    dark = 1 - math.exp(-1)
    for row, chance in zip(result.outcomes["d"], (dark / 2, dark / 2 + (1 - dark) / 2), strict=True):
        assert row["exact"] == pytest.approx(chance)
        assert is_near(row["count"], 50_000, chance)


def test_dark_clicks_cause_and_obey_dead_time():
    """Clicks at the rate r leave a detector alive for the share 1/(1 + rτ) of the time."""
    scenario = diode("1 ms", dark_rate="10 MHz", dead_time="100 ns", window="1 ps")
    assert agrees(scenario.run(trials=20_000, engine="compiled").statistics["rate"], 1 / 2)


def test_a_detector_behind_a_filter_still_has_dark_clicks():
    detectors = {"f": {"observable": "Z", "keep": [-1]}, "d": {"observable": "Z", "dark_rate": "0.5 GHz"}}
    estimate = simulator.load(one_qubit("fd", "ket('0')", RATE, **detectors)).run(trials=2000).statistics["rate"]
    assert estimate.exact == pytest.approx(1 - math.exp(-0.5))
    assert agrees(estimate, estimate.exact)


def test_the_log_marks_dark_clicks_and_changes_no_record(tmp_path):
    scenario = diode("100 ns", dark_rate="30 MHz", window="20 ns", dead_time="15 ns", efficiency=0)
    assert scenario.run(trials=500, events=tmp_path / "log.csv").records.equals(scenario.run(trials=500).records)
    log = rows(tmp_path / "log.csv")
    assert (np.diff([int(row["time"]) for row in log]) >= 0).all()
    darks = [int(row["time"]) for row in log if row["kind"] == "dark"]
    assert np.diff(darks).min() >= 15_000
    assert abs(len(darks) - 1500 / 1.45) < 5 * math.sqrt(1500 / 1.45)
    assert {int(row["tag"]) for row in log if row["kind"] == "measurement" and row["value"]} <= set(darks)


def test_jitter_moves_tags_and_nothing_else(tmp_path):
    noisy = diode(jitter="50 ps", efficiency=0.9).run(trials=2000, events=tmp_path / "log.csv")
    assert noisy.records.equals(diode(efficiency=0.9).run(trials=2000).records)
    shifts = [int(row["tag"]) - int(row["time"]) for row in rows(tmp_path / "log.csv") if row["tag"]]
    assert abs(np.mean(shifts)) < 5 * 50 / math.sqrt(1800)
    assert abs(np.std(shifts) - 50) < 5 * 50 / math.sqrt(3600)

"""The column "off by", and the bound that stands in for an error of 0."""

import re

import numpy as np
import pytest

import simulator
from simulator.scenario.front import run_of
from simulator.views import wording
from tests.support import EPR, gallery, one_qubit


def statistic_rows(result):
    return wording.statistic_table(run_of(result)).rows


def distances(scenario, trials, runs):
    rows = (statistic_rows(scenario.run(trials, seed, engine="compiled"))[-1] for seed in range(runs))
    return np.array([float(row[-1].removesuffix("σ") or 0) for row in rows])


def rare(statistic, path="d", **top):
    return simulator.load(one_qubit(path, [1, 0.05], {"x": statistic}, top, d={"observable": "Z"}))


LONG = {"path": [{"repeat": 70, "path": ["reset", "tilt", "d"]}], "gates": {"tilt": {"unitary": "rx(0.02)"}}}


@pytest.mark.parametrize(
    "scenario",
    [
        gallery("epr"),
        rare("probability(d == -1)"),
        rare("mean(1000*(d == -1) + d) - mean(d)/2"),
        rare("mean(sum(d == -1))", **LONG, channels={"reset": {"kraus": "reset()"}}),
    ],
)
def test_few_events_raise_no_false_alarm(scenario):
    found = distances(scenario, 1000, 80)
    assert np.abs(found).max() < 4
    assert 0.6 < found.std() < 1.25


def test_with_many_events_it_is_the_usual_distance():
    result = gallery("chsh").run(trials=10**6, engine="compiled")
    estimate = result.statistics["S"]
    assert statistic_rows(result)[-1][4] == f"{(estimate.value - estimate.exact) / estimate.error:+.1f}σ"


class Stuck(simulator.Clock):
    def reading(self, seed, tick, dial):
        return 0.9


def test_missing_events_do_raise_an_alarm():
    result = rare("probability(d == -1)", clock=Stuck()).run(trials=10_000)
    assert statistic_rows(result)[0][1:] == ["0.00000", "< 0.00030", "0.00249", "-7.1σ"]


def test_bounds(simulate):
    estimate = rare("1e6 * probability(d == 1, d > 0)").run(trials=300).statistics["x"]
    assert estimate.bounds == pytest.approx((1e6 * 0.05 ** (1 / 300), 1e6), rel=1e-3)
    assert rare("mean(d) - mean(d + 0)").run(trials=3000).statistics["x"].bounds is None
    assert re.search(r"-1.0000 +< -0.9410", simulate(EPR, "--trials", 100).out)


def test_a_value_far_from_zero_shows_the_digits_that_matter():
    result = simulator.load(one_qubit(statistics={"f": "mean(d)"}, d={"observable": "9192631770*I + 350*Z"})).run(2000)
    assert re.fullmatch(r"91926317\d\d(\.\d)? ± 7\.8 9192631770 .*σ", " ".join(statistic_rows(result)[0][1:]))

import json
from math import exp, sqrt

import pytest

import simulator
from simulator import ScenarioError
from tests.support import GALLERY, gallery, one_qubit

RAMSEY = one_qubit(
    ["wait", "noise", "m"],
    m={"observable": "cos(phase) * X + sin(phase) * Y"},
    top={
        "parameters": {"w": "2 MHz", "T2": "5 us", "delay": "1 us", "phase": 0},
        "gates": {"wait": {"hamiltonian": "w * sz", "duration": "delay"}},
        "channels": {"noise": {"kraus": "dephase((1 - exp(-delay / T2)) / 2)"}},
        "statistics": {"fringe": "mean(m)"},
    },
)


def test_hardys_paradox_is_saved_at_its_best(simulate):
    arguments = "--over", "angle=1deg:89deg", "--maximize", "paradox", "--json", "--out", "best.yaml"
    found = json.loads(simulate("optimize", GALLERY / "hardy.yaml", *arguments).out)
    assert found["value"] == pytest.approx((5 * sqrt(5) - 11) / 2, abs=1e-9)
    assert simulator.load("best.yaml").exact["paradox"] == pytest.approx(found["value"], abs=1e-12)


def test_ramsey_learns_most_at_the_coherence_time():
    # At this phase, a delay of T2 lies on the steepest part of a fringe.
    scenario = simulator.load(RAMSEY, {"phase": "10 - 5*pi/2"})
    best = simulator.optimize(scenario, {"delay": ("4.5 us", "5.6 us")}, learn="w")
    assert best.value == pytest.approx(25e-12 * exp(-2), abs=1e-16)
    assert best.parameters["delay"] == pytest.approx(5e-6, rel=0.01)
    assert best.error == pytest.approx(1 / sqrt(scenario.trials * best.value))


def test_a_best_value_at_a_bound_is_noted():
    best = simulator.optimize(simulator.load(RAMSEY), {"T2": ("1 us", "3 us")}, minimize="fringe")
    assert best.parameters["T2"] == pytest.approx(3e-6)
    assert "bound" in best.notes[0]


@pytest.mark.parametrize(
    ("goal", "words"),
    [({}, "exactly one"), ({"maximize": "fringes"}, "fringe"), ({"maximize": "mean(m, m > 5)"}, "probability 0")],
)
def test_refusals(goal, words):
    with pytest.raises(ScenarioError, match=words):
        simulator.optimize(simulator.load(RAMSEY), {"phase": (0, 1)}, **goal)


def test_clicks_cannot_be_listed():
    with pytest.raises(ScenarioError, match="cannot be listed"):
        simulator.optimize(gallery("decay"), {"gamma": ("1 MHz", "2 MHz")}, learn="gamma")

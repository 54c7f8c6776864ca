import math

import numpy as np
import pytest

import simulator
from simulator.views.narration import show_explanation
from simulator.views.terminal import Screen
from tests.support import ENGINES, EPR, GALLERY, GALLERY_FILES, gallery, is_near, one_qubit, plan_of


@pytest.mark.parametrize("path", GALLERY_FILES, ids=lambda path: path.stem)
def test_explain_agrees_with_both_engines_and_adds_up(simulate, path):
    scenario = simulator.load(path)
    for trial in (0, 7, min(10**11, 2**62 // plan_of(scenario).period)):
        explanation = simulator.explain(scenario, trial)
        for engine in ENGINES:
            assert scenario.run(trials=1, first=trial, engine=engine).records.to_pylist() == [
                pytest.approx({"trial": trial, **explanation.record}, abs=1e-9)
            ]
        for step in (step for step in explanation.steps if "intervals" in step):
            (holding,) = (it for it in step["intervals"] if it["start"] <= step["xi"] < it["end"])
            assert holding["value"] == step["outcome"]
            assert abs((sum(cause["turns"] for cause in step["phase"]) - step["xi"] + 0.5) % 1 - 0.5) < 1e-8
    assert "ξ" in simulate("explain", path, "--trial", 7).out


def test_gates_turn_the_phase_and_many_are_summed():
    document = one_qubit(
        [{"repeat": 50, "path": ["g"]}, "d"], "ket('0')", top={"gates": {"g": {"unitary": "rz(-0.002*pi)"}}}
    )
    steps = simulator.explain(simulator.load(document), 0).steps
    assert steps[1]["turn"] == pytest.approx(0.0005)
    assert len(steps[-1]["phase"]) <= 7
    assert sum(cause["turns"] for cause in steps[-1]["phase"][1:]) == pytest.approx(0.025)


def test_long_chains_and_large_states_are_shortened(simulate):
    out = simulate("explain", GALLERY / "zeno.yaml", "--trial", 0, "--set", "n=500").out
    assert "985 steps" in out
    assert len(out.splitlines()) < 120
    large = simulator.load(
        one_qubit(state=np.arange(1, 101), d={"observable": "eye(100)"})
        | {"sources": {"s": {"state": np.arange(1, 101), "dimension": 100}}}
    )
    assert simulator.explain(large, 0).steps[0]["state_after"]["omitted"] == 92


def test_versus_finds_where_the_runs_part(simulate):
    result, other = (gallery("epr", theta1=angle).run(trials=20) for angle in (0, "90 deg"))
    trial = int(np.flatnonzero(result["bob"] != other["bob"])[0])
    found = simulate("explain", EPR, "--trial", trial, "--versus", "theta1=90deg", "--json").json
    assert (found["parts_at"], found["results_part_at"]) == (1, 2)
    assert found["versus"]["record"] == {"alice": other["alice"][trial], "bob": other["bob"][trial]}
    assert "differs is at bob" in simulate("explain", EPR, "--trial", trial, "--versus", "theta1=90deg").out
    assert "no difference" in simulate("explain", EPR, "--trial", trial, "--versus", "theta1=0").out


def test_versus_with_chains_of_different_length(simulate):
    assert "part at" in simulate("explain", GALLERY / "zeno.yaml", "--trial", 1, "--versus", "n=3").out
    assert list(simulator.compare(gallery("zeno"), {"n": 3}, trials=50).results) == ["probe[0]", "probe[1]", "probe[2]"]


def test_bobs_outcomes_depend_on_alices_setting_but_his_statistics_do_not(simulate):
    found = simulate("explain", EPR, "--versus", "theta1=90deg", "--trials", "1e5", "--json").json["results"]
    moved = abs(math.cos(math.radians(5)) ** 2 - math.cos(math.radians(40)) ** 2)
    assert found["alice"]["changed"] == found["bob"]["exact_shift"] == 0
    assert is_near(found["bob"]["changed"] * 1e5, 1e5, moved)
    assert found["bob"]["shift"] < 5 * math.sqrt(moved / 1e5)
    assert simulator.compare(gallery("epr"), {"theta2": "90 deg"}, trials=500).results["alice"]["changed"] == 0


def test_versus_in_a_narrow_terminal(capsys):
    screen, scenario = Screen(), gallery("epr")
    screen.console.width = 80
    show_explanation(screen, simulator.explain(scenario, 3, versus={"theta1": "90 deg"}))
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 80
    assert lines.count("versus theta1 = 90 deg:") == 1
    assert "versus record: alice = 0.5, bob = -0.5" in lines

"""Warnings come where the physics is not what was meant, and nowhere else."""

import math

import numpy as np
import pytest

import simulator
from simulator import ScenarioError, ScenarioWarning
from tests.support import ENGINES, EPR, one_qubit


def chain(state="ket('0')", visits=1, gate=None, monitor=None, **top):
    section = {"gates": {"g": gate}} if gate else {"monitors": {"g": monitor}}
    return {
        "period": "1 ms",
        "sources": {"s": {"state": state}},
        "paths": {"q": ["s", *"g" * visits]},
        **section,
        **top,
    }


def oscillators(levels):
    a, vacuum = f"destroy({levels})", f"basis({levels}, 0)"
    flat, drive = f"kron(I, {a})", f"1 MHz * ({a} + dagger({a}))"
    return [
        chain(vacuum, 12, {"unitary": f"displace({levels}, 0.2)"}),
        chain(vacuum, 12, {"unitary": "kick"}, parameters={"kick": f"expm(0.2 * ({a} - dagger({a})))"}),
        chain(f"kron(ket('0'), {vacuum})", 12, {"unitary": f"kron(X, displace({levels}, 0.2))"}),
        chain(f"kron({vacuum}, ket('0'))", 12, {"unitary": f"kron(displace({levels}, 0.2), H)"}),
        chain(vacuum, 1, {"hamiltonian": drive, "duration": "3 us"}),
        chain(
            f"kron(ket('1'), {vacuum})",
            monitor={
                "hamiltonian": f"1.5 MHz * ({flat} + dagger({flat}))",
                "jumps": {"photon": f"sqrt(1 MHz) * {flat}"},
                "duration": "5 us",
            },
        ),
    ]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("short", "long"), list(zip(oscillators(6), oscillators(32), strict=True)))
def test_an_oscillator_that_is_cut_short(short, long, engine):
    simulator.load(long).run(trials=5, engine=engine)
    with pytest.warns(ScenarioWarning, match="more levels"):
        simulator.load(short).run(trials=5, engine=engine)


@pytest.mark.parametrize(
    ("gate", "warning"),
    [
        ({"unitary": "rz(cos(0.5 * (visit - 20)))"}, None),
        ({"unitary": "rz(0.5 * visit)", "when": "chance(cos(0.5 * visit)**2)"}, None),
        ({"unitary": "rz(45 * visit)"}, "angle 45 has no unit"),
        ({"unitary": "rz(0.1 * visit) * rx(90)"}, "angle 90 has no unit"),
        ({"hamiltonian": "1 GHz * exp(-visit**2) * X", "duration": "1 ns"}, None),
        ({"hamiltonian": "1e-25 * visit * X", "duration": "1 ns"}, "does nothing"),
        ({"hamiltonian": "2 * pi * 5 * X", "duration": "1 us"}, "does nothing"),
    ],
)
def test_a_gate_is_judged_over_all_its_visits(gate, warning, recwarn):
    simulator.load(chain(visits=25, gate=gate))
    assert [warning in str(it.message) for it in recwarn] == [True] * bool(warning)


def test_an_angle_may_grow_with_the_visit_of_a_series():
    simulator.load(one_qubit("d" * 30, statistics={"it": "mean(d[visit] * cos(0.5 * visit)) - cos(0.5 * visit)"}))


@pytest.mark.parametrize(("rate", "warns"), [("20", True), ("20 Hz", False), ("2e7", False), ("1e-20", True)])
def test_a_rate_without_a_unit_that_does_nothing(rate, warns, recwarn):
    simulator.load(chain(monitor={"jumps": {"photon": f"sqrt({rate}) * destroy(2)"}, "duration": "10 us"}))
    assert ["with no unit" in str(it.message) for it in recwarn] == [True] * warns


def test_a_watch_beside_a_step_that_ends_with_it_is_not_in_its_middle():
    scenario = {
        "sources": {"pair": {"particles": ["a", "b"], "state": "ghz(2)"}},
        "gates": {"first": {"unitary": "H", "duration": "5 ns"}, "second": {"unitary": "X", "duration": "5 ns"}},
        "paths": {"a": ["pair", "first"], "b": ["pair", "second"]},
    }
    simulator.load(scenario | {"watches": {"w": {"after": "second", "particles": ["a"], "expectation": "Z"}}})
    with pytest.warns(ScenarioWarning, match="in the middle of `second`"):
        simulator.load(scenario | {"watches": {"w": {"after": "first", "particles": ["b"], "expectation": "Z"}}})


TIMED = chain(
    gate={"hamiltonian": "omega * X", "duration": "t"},
    parameters={"omega": "2*pi * 1 MHz", "t": "pi / omega / 4", "b": "720 deg", "noise": "damp(0.1)"},
    detectors={"m": {"observable": "cos(b) * Z"}},
    paths={"q": ["s", "g", "m"]},
    statistics={"z": "mean(m)"},
)


def test_plain_numbers_from_python_are_seconds_hertz_and_radians():
    scenario = simulator.load(TIMED)
    assert scenario.with_parameters(scenario.parameters).parameters == scenario.parameters
    assert scenario.with_parameters({"omega": 4e6 * math.pi}).parameters["t"] == pytest.approx(62.5e-9)
    assert simulator.load(TIMED, {"t": np.float64(250e-9), "b": 0.0}).exact["z"] == pytest.approx(-1)
    sweep = simulator.sweep(scenario, {"t": np.linspace(0, 250e-9, 3)}, trials=10)
    assert [point.result.statistics["z"].exact for point in sweep.points] == pytest.approx([1, 0, -1], abs=1e-12)


@pytest.mark.parametrize("value", [3, 45])
def test_a_plain_number_for_an_angle_in_degrees(value, simulate):
    status, _, err = simulate(EPR, "--trials", 10, "--set", f"theta2={value}")
    assert (status, len(err.splitlines())) == (0, 1)
    assert "as overridden: parameters.theta2: the scenario gives this in degrees" in err


def test_a_small_time_without_a_unit_is_told_to_write_seconds():
    with pytest.raises(ScenarioError, match="`1e-06 s`"):
        simulator.load(chain(gate={"unitary": "X", "duration": 1e-6}))


def test_every_view_says_how_many_trials_counted(simulate, tmp_path):
    lossy = one_qubit(statistics={"p": "probability(d == 1)"}, d={"observable": "Z", "efficiency": 0.5})
    scenario = simulator.load(lossy)
    scenario.save(tmp_path / "s.yaml")
    result = scenario.run(trials=100)
    _, out, _ = simulate(tmp_path / "s.yaml", "--trials", 100, "--report", tmp_path / "r.html")
    for text in (out, result._repr_html_(), (tmp_path / "r.html").read_text()):
        assert f"{result.statistics['p'].counted} of 100" in text
        assert text.count("For the share of all trials") == 1
    assert "counted" not in simulate(EPR, "--trials", 100)[1]


def test_a_monitor_that_never_clicks_bounds_the_share_of_trials_and_not_its_mean():
    dark = chain(monitor={"jumps": {"a": "sqrt(1 MHz) * destroy(2)"}, "duration": "1 us"})
    statistics = {"mean": "mean(g) / 1e6", "any": "probability(g > 0)"}
    found = simulator.load(dark | {"statistics": statistics}).run(trials=1000).to_dict()["statistics"]
    assert "bounds" not in found["mean"]
    assert "fewer than 0.003" in found["mean"]["note"]
    assert found["any"]["bounds"] == pytest.approx([0, 0.003], abs=1e-4)


def test_g2_of_one_long_trial():
    steady = chain(monitor={"jumps": {"a": "sqrt(50 MHz) * X"}, "duration": "400 us"})
    result = simulator.load(steady).run(trials=1, engine="compiled")
    with pytest.warns(ScenarioWarning, match="single trial"):
        curve = result.g2(bins=5)
    assert (np.abs(curve.value - 1) < 5 * curve.error).all()
    assert curve.error.max() < 0.05
    with pytest.raises(ScenarioError, match="has no jump `0`"):
        result.g2(jump=0)
    marks = simulator.plot.clicks(result).axes[0].collections[0].get_segments()
    assert marks[-1][0, 0] > 399

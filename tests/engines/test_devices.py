import math

import numpy as np
import pytest

import simulator
from simulator import Detector, ScenarioError, ScenarioWarning, Source
from tests.support import ENGINES, agrees, gallery, is_near, one_qubit, plan_of, rows

each_engine = pytest.mark.parametrize("engine", ENGINES)
Z, X = {"observable": "Z"}, {"observable": "X"}


@pytest.mark.parametrize(
    ("noise", "state", "observable", "mean"),
    [
        ("depolarize(0.3)", "ket('+')", "X", 0.7),
        ("dephase(0.2)", "ket('+')", "X", 0.6),
        ("damp(0.25)", "ket('1')", "Z", -0.5),
        ("reset()", "ket('-')", "Z", 1),
        ("depolarize(0.3)", [1, 0, 0], "jz(1)", 0.7),
        ("reset()", [0, 1, 1], "jz(1)", 1),
    ],
)
def test_preset_channels(noise, state, observable, mean):
    document = one_qubit(
        ["c", "d"], state, {"m": "mean(d)"}, {"channels": {"c": {"kraus": noise}}}, d={"observable": observable}
    )
    document["sources"]["s"]["dimension"] = 2 if isinstance(state, str) else 3
    estimate = simulator.load(document).run(engine="compiled").statistics["m"]
    assert estimate.exact == pytest.approx(mean)
    assert agrees(estimate, mean)


@each_engine
def test_keep_sees_the_true_outcome_and_a_lost_click_keeps_its_setting(engine):
    first = {"settings": ["Z", "Z"], "keep": [1], "efficiency": 0}
    result = simulator.load(one_qubit(["d", "e"], d=first, e={"settings": ["Z"]})).run(trials=400, engine=engine)
    assert np.isnan(result["d"]).all()
    assert set(result["d.setting"]) == {0, 1}
    passed = ~np.isnan(result["e"])
    assert is_near(passed.sum(), 400, 0.5)
    assert (result["e"][passed] == 1).all()
    assert np.isnan(result["e.setting"][~passed]).all()


@each_engine
def test_a_missing_result_stops_a_step_unless_it_is_read_through_clicked(engine):
    detectors = {"d": Z | {"efficiency": 0}, "e": Z | {"when": "d == 1 or 1"}, "f": Z | {"when": "not clicked(d)"}}
    result = simulator.load(one_qubit("def", **detectors)).run(trials=20, engine=engine)
    assert np.isnan(result["e"]).all()
    assert not np.isnan(result["f"]).any()


def test_keep_on_a_composite():
    document = gallery("swapping").to_dict()
    del document["detectors"]["bell"]["absorb"]
    document["detectors"]["after"] = Z
    document["paths"]["m"].append("after")
    for keep, share in (([[1, -1]], 0.25), ([{"xx": 1}], 0.5)):
        document["detectors"]["bell"]["keep"] = keep
        document["statistics"] = {"p": "probability(clicked(after))"}
        assert simulator.load(document).exact["p"] == pytest.approx(share)


def test_one_atom_and_a_thousand_photons_stay_small():
    photons = [f"p{n}" for n in range(1000)]
    document = {
        "sources": {"atom": {"state": "ket('+')"}} | {f"s{p}": {"state": "ket('0')"} for p in photons},
        "gates": {f"t{p}": {"unitary": "ry(pi/2 - 0.05)"} for p in photons}
        | {f"g{p}": {"particles": ["a", p], "unitary": "CX"} for p in photons},
        "detectors": {"end": X} | {f"d{p}": Z | {"absorb": True} for p in photons},
        "paths": {"a": ["atom", *(item for p in photons for item in ("1 ns", f"g{p}")), "end"]}
        | {p: [f"s{p}", f"t{p}", f"g{p}", f"d{p}"] for p in photons},
        "statistics": {"coherence": "mean(end)"},
    }
    scenario = simulator.load(document)
    result = scenario.run(trials=2000, engine="compiled")
    assert plan_of(scenario).largest_system == 4
    assert result.statistics["coherence"].exact == pytest.approx(math.cos(0.05) ** 1000)
    assert agrees(result.statistics["coherence"], math.cos(0.05) ** 1000)
    assert result.records.slice(0, 2).equals(scenario.run(trials=2, engine="events").records)


def test_a_deep_chain_neither_recurses_nor_underflows():
    scenario = simulator.load(
        one_qubit([{"repeat": 5000, "path": ["x", "z"]}], statistics={"last": "mean(z[-1])"}, x=X, z=Z)
    )
    events, compiled = (scenario.run(trials=2, engine=engine) for engine in ENGINES)
    assert events.records.equals(compiled.records)
    assert events.statistics["last"].exact == pytest.approx(0, abs=1e-9)


def test_a_degenerate_density_matrix_is_a_mixture_of_basis_states():
    scenario = simulator.load(one_qubit(state="H * I/2 * H"))
    members = {tuple(simulator.explain(scenario, trial).steps[0]["state_after"]["amplitudes"]) for trial in range(12)}
    assert members == {("0",), ("1",)}


def test_the_log_has_each_event_in_order_of_time(tmp_path):
    scenario = simulator.load(one_qubit(["5 ns", "d"], top={"period": "2 ns"}, d=Z | {"duration": "1 ns"}))
    result = scenario.run(trials=5, first=1, events=tmp_path / "log.csv")
    log = rows(tmp_path / "log.csv")
    assert [(row["kind"][0], row["trial"], row["time"]) for row in log[:6]] == [
        ("b", "1", "2000"), ("b", "2", "4000"), ("b", "3", "6000"), ("m", "1", "8000"),
        ("b", "4", "8000"), ("m", "2", "10000"),
    ]  # fmt: skip
    births, measurements = ([row for row in log if row["kind"] == kind] for kind in ("birth", "measurement"))
    assert [float(row["value"]) for row in measurements] == result["d"].tolist()
    assert [float(row["xi"]) for row in measurements] == pytest.approx([float(row["stamp"]) for row in births])


class Contrarian(Detector):
    """Measures X after an even number of earlier +1s, and else Z."""

    def adapt(self, visit):
        return "Z" if sum(value > 0 for value in visit.results.values()) % 2 else "X"


def test_a_detector_of_ones_own():
    scenario = simulator.Scenario(
        [Source("s", state="ket('+')"), Contrarian("d", observable="Z")],
        {"q": ["s", "d", "d", "d"]},
        statistics={"m": "mean(d[1])"},
    )
    with pytest.warns(ScenarioWarning, match="events engine"):
        result = scenario.run(trials=200, engine="compiled")
    assert (result["d[0]"] == 1).all()
    assert (result["d[2]"][result["d[1]"] == -1] == -1).all()
    assert set(result["d[2]"][result["d[1]"] == 1]) == {-1, 1}
    assert result.statistics["m"].exact is None
    assert "decides in Python" in result.statistics["m"].note
    with pytest.raises(ScenarioError, match="Contrarian"):
        scenario.to_dict()


def test_a_device_of_ones_own_waits_for_what_it_reads_and_draws_from_the_clock():
    class Follower(Detector):
        def reads(self):
            return ["leader"]

        def adapt(self, visit):
            return int(visit.results["leader"] > 0)

    class Coin(Source):
        def adapt(self, visit):
            return "ket('0')" if visit.draw("side") < 0.5 else "ket('1')"

    devices = [
        Coin("s", state="ket('0')"),
        Source("t", state="ket('0')"),
        Detector("leader", observable="Z"),
        Follower("f", settings=["-Z", "Z"]),
    ]
    result = simulator.Scenario(devices, {"a": ["s", "9 ns", "leader"], "b": ["t", "f"]}).run(trials=300)
    assert (result["f"] == result["leader"]).all()
    assert is_near((result["f"] > 0).sum(), 300, 0.5)


def test_a_device_of_ones_own_is_checked():
    scenario = simulator.Scenario([Source("s", state="ket('+')"), Contrarian("d", observable="sz")], {"q": ["s", "d"]})
    with pytest.raises(ScenarioError, match=r"detectors\.d\.adapt.*was declared with"):
        scenario.run(trials=1)


@each_engine
def test_a_clock_of_ones_own(engine):
    class Ramp(simulator.Clock):
        def reading(self, seed, tick, dial):
            return tick / 4

    scenario = simulator.load(one_qubit(top={"clock": Ramp(), "period": "1 ps"}))
    assert scenario.run(trials=4, engine=engine)["d"].tolist() == [-1, -1, 1, 1]
    with pytest.raises(ScenarioError, match=r"Ramp read 1\.0 at tick 4"):
        scenario.run(trials=5, engine=engine)

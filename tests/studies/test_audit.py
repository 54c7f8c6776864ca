import json

import numpy as np
import pytest

import simulator
from simulator.studies.audit_tests import homogeneity
from tests.support import COSTLY, EPR, GALLERY, GALLERY_FILES, gallery


def failed_families(audit):
    return {test.family for test in audit.tests if not test.passed}


@pytest.mark.parametrize("path", [path for path in GALLERY_FILES if "355" not in path.stem], ids=lambda path: path.stem)
def test_the_gallery_passes(path):
    # Two trials seldom measure at the same place, unless the rate is high.
    scenario = simulator.load(path, {"p": 0.7, "size": 6} if path.stem == "monitored-circuit" else {})
    trials = None if path == EPR else min(COSTLY[path.stem], 4000) if path.stem in COSTLY else 20_000
    audit = simulator.audit(scenario, trials=trials, engine="compiled")
    assert audit.passed
    assert audit.trials == (trials or 100_000)
    # Histories are counted for detectors, and these files have only currents.
    families = {
        "readings",
        "uniformity",
        "independence between trials",
        *["histories"] * (path.stem not in ("mollow", "rabi-feedback")),
    }
    assert families <= {test.family for test in audit.tests}


def test_the_sine_clock_fails_at_355_though_it_is_uniform(simulate):
    status, out, err = simulate("audit", GALLERY / "sine-clock-355.yaml", "--json", "--engine", "compiled")
    assert status == 1
    assert {test["family"] for test in json.loads(out)["tests"] if not test["passed"]} == {
        "independence between trials"
    }
    assert "between trials" in err
    assert "Change the `period`" in err


class Spoilt(simulator.Clock):
    def __init__(self, spoil):
        self.spoil = spoil

    def readings(self, seed, ticks, dial):
        return self.spoil(lambda at, on=dial: simulator.Philox().readings(seed, at, on), ticks)

    def reading(self, seed, tick, dial):
        return self.readings(seed, np.array([tick]), dial)[0]


@pytest.mark.parametrize(
    ("spoil", "families"),
    [
        (lambda sound, ticks: sound(ticks) ** 1.1, {"uniformity", "histories"}),
        (lambda sound, ticks: (sound(ticks) + sound(ticks + 1)) / 2, {"uniformity"}),
        (lambda sound, ticks: ticks // 10**6 * 0.6180339887 % 1, {"independence between trials"}),
        (lambda sound, ticks: sound(ticks // 10**6, 0), {"independence along the chain", "no signalling"}),
    ],
)
def test_bad_clocks_fail(spoil, families):
    scenario = simulator.load(gallery("chsh").to_dict() | {"clock": Spoilt(spoil)})
    assert families <= failed_families(simulator.audit(scenario, trials=50_000, engine="compiled"))


def test_a_reading_used_twice_fails():
    scenario = simulator.load(gallery("epr").to_dict() | {"clock": "sine", "period": "10 ns"})
    assert "readings" in failed_families(simulator.audit(scenario, trials=2000))


def test_both_engines_give_the_same_audit():
    events, compiled = (
        simulator.audit(gallery("swapping"), trials=1000, engine=engine) for engine in ("events", "compiled")
    )
    assert [test.p for test in events.tests] == pytest.approx([test.p for test in compiled.tests])


def test_dead_time_is_no_false_alarm():
    document = gallery("epr").to_dict()
    document["detectors"]["alice"] |= {"dead_time": "3 us", "efficiency": 0.8}
    audit = simulator.audit(simulator.load(document), engine="compiled")
    assert audit.passed
    assert "they are off here: alice" in audit.notes[0]


def test_a_signal_is_seen():
    groups = np.repeat([0, 1], 1000)
    assert homogeneity(groups, np.concatenate([np.arange(1000) % 2, np.arange(1000) % 3 == 0])) < 1e-9

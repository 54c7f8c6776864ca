import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import simulator
from simulator import Philox, ScenarioError, ScenarioWarning, Sine, WeightedClock
from simulator.clocks.dials import dial
from simulator.engines.compiled.states.readings import read_clock
from tests.support import gallery, one_qubit

words = st.integers(0, 2**64 - 1)


def test_philox_at_zero():
    assert Philox().reading(0, 0, 0) == (0xE169C58D_6627E8D5 >> 11) / 2**53


@given(words, st.integers(0, 2**63 - 2), words, st.sampled_from([Philox(), Sine()]))
def test_one_reading_many_readings_and_the_kernel_agree(seed, tick, which, clock):
    expected = [clock.reading(seed, tick + n, which) for n in range(2)]
    assert clock.readings(seed, tick + np.arange(2), which).tolist() == expected
    assert read_clock(clock, seed, np.arange(2), tick, which).tolist() == expected


def test_dials():
    assert dial("θ", 3) == int.from_bytes(hashlib.sha256("θ".encode()).digest()[:8], "little") + 3
    assert dial("a", 2**64) == dial("a")


def test_the_sine_clock_gives_the_papers_numbers_as_xi():
    xi = [simulator.explain(gallery("sine-clock"), trial).steps[-1]["xi"] for trial in range(4)]
    assert xi == pytest.approx([0, 0.98480789654, 0.42682568170, 0.00805986722], abs=1e-9)


@pytest.mark.parametrize(
    ("flight", "period", "message"),
    [(0, "1 us", "both d and e"), ("3 ns", "1 ns", r"in trial n \+ 3")],
)
def test_the_sine_clock_warns_of_a_reading_used_twice(flight, period, message):
    detectors = {"d": {"observable": "Z"}, "e": {"observable": "X"}}
    scenario = simulator.load(one_qubit([flight, "d", "e"], top={"clock": "sine", "period": period}, **detectors))
    with pytest.warns(ScenarioWarning, match=message):
        scenario.run(trials=10)
    if flight:
        scenario.run(trials=3)


def test_a_weighted_sum_is_uniform():
    clock = WeightedClock([(3, Sine()), (-2, Philox())])
    readings = clock.readings(5, np.arange(20_000), 1)
    assert readings[7] == clock.reading(5, 7, 1) == (3 * Sine().reading(5, 7, 1) - 2 * Philox().reading(5, 7, 1)) % 1
    assert stats.kstest(readings, "uniform").pvalue > 0.001


@pytest.mark.parametrize("parts", [[], [(0.5, Sine())], [(0, Sine())], [(1, "sine")]])
def test_bad_weighted_clocks(parts):
    with pytest.raises(ScenarioError):
        WeightedClock(parts)


def test_words():
    stream = Philox().words(seed=3, stride=1000)
    found = np.frombuffer(next(stream) + next(stream), "<u4")
    assert [found[n] for n in (0, 20_000)] == [int(Philox().reading(3, 1000 * n, 0) * 2**32) for n in (0, 20_000)]

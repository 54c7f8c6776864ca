"""Exact values of counts that are large, or that cannot happen."""

import math

import numpy as np
import pytest
from scipy.stats import poisson

import simulator


def poissonian(statistics, mean=600, visits=1, levels=2, **monitor):
    """The jumps do not depend on the state, so that the counts are Poisson's."""
    jumps = {"a": f"sqrt({mean} / (1 us)) * eye({levels})"}
    return simulator.load(
        {
            "period": "1 ms",
            "sources": {"s": {"state": f"basis({levels}, 0)"}},
            "monitors": {"pmt": {"jumps": jumps, "duration": "1 us", **monitor}},
            "paths": {"q": ["s", *["pmt"] * visits]},
            "statistics": statistics,
        }
    )


@pytest.mark.parametrize("mean", [0.3, 600, 20_000])
def test_thresholds_and_moments(mean):
    statistics = {
        "above": f"probability(pmt > {mean})",
        "scaled": f"probability(2 * pmt - 1 <= 2 * {mean})",
        "spread": "variance(pmt)",
        "skew": f"mean((pmt - {mean})**3)",
        "given": "mean(pmt, pmt > 0)",
        "first": "mean(pmt.time) / (1 us)",
    }
    right = {
        "above": poisson.sf(mean, mean),
        "scaled": poisson.cdf(mean + 0.5, mean),
        "spread": mean,
        "skew": mean,
        "given": mean / -math.expm1(-mean),
        "first": 1 / mean - math.exp(-mean) / -math.expm1(-mean),
    }
    assert poissonian(statistics, mean).exact == pytest.approx(right, rel=1e-7)


def test_moments_of_a_large_system_over_several_visits():
    found = poissonian({"sum": "variance(sum(pmt))", "apart": "variance(pmt[0] - 2 * pmt[5])"}, visits=6, levels=12)
    assert found.exact == pytest.approx({"sum": 3600, "apart": 3000}, rel=1e-8)


def test_moments_of_two_large_counts():
    jumps = {"a": "sqrt(600 / (1 us)) * I", "b": "sqrt(900 / (1 us)) * X"}
    found = poissonian({"it": "variance(pmt - 3 * pmt.a)"}, jumps=jumps, efficiency=0.5)
    assert found.exact["it"] == pytest.approx(4 * 300 + 450, rel=1e-8)


def test_a_count_stays_correlated_with_the_state_that_made_it():
    scenario = {
        "period": "1 ms",
        "sources": {"s": {"state": "ket('+')"}},
        "monitors": {"pmt": {"jumps": {"a": "sqrt(500 / (1 us)) * number(2)"}, "duration": "1 us"}},
        "detectors": {"z": {"observable": "Z"}},
        "paths": {"q": ["s", "pmt", "z"]},
        "statistics": {"all": "variance(pmt)", "bright": "variance(pmt, z == -1)", "z": "probability(z == 1)"},
    }
    right = {"all": 250 + 250**2, "bright": 500, "z": 0.5}
    assert simulator.load(scenario).exact == pytest.approx(right, rel=1e-8)


def three_levels(state, drives, statistics):
    hamiltonian = 1e7 * np.array([[0, 0, drives[0]], [0, 0, drives[1]], [*np.conj(drives), 0]])
    jumps = {"photon": "sqrt(1e7) * outer(basis(3, 0), basis(3, 2))"}
    scenario = {
        "period": "1 ms",
        "sources": {"atom": {"state": state}},
        "monitors": {"pmt": {"hamiltonian": hamiltonian, "jumps": jumps, "duration": "10 us"}},
        "detectors": {"level": {"observable": "number(3)"}},
        "paths": {"q": ["atom", "pmt", "level"]},
        "statistics": statistics,
    }
    return simulator.load(scenario).exact


@pytest.mark.parametrize("angle", np.linspace(0.1, 3, 9))
def test_nothing_is_made_of_the_rounding_in_a_dark_state(angle):
    drives = np.array([np.cos(angle), np.sin(angle) * np.exp(3j * angle)])
    statistics = {
        "time": "mean(pmt.time)",
        "size": "mean(pmt, pmt > 0)",
        "excited": "mean(pmt, level == 2)",
        "fano": "variance(pmt) / mean(pmt)",
        "clicks": "mean(pmt)",
    }
    state = np.array([drives[1].conj(), -drives[0].conj(), 0])
    for name, text in statistics.items():
        assert three_levels(state, drives, {name: text})[name] == (0 if name == "clicks" else None)


@pytest.mark.filterwarnings("ignore:.*does nothing")
def test_a_faint_but_true_chance_is_kept():
    faint, fainter = (three_levels([1, 0, 0], [it, 0], {"p": "probability(pmt > 0)"})["p"] for it in (1e-5, 1e-9))
    assert fainter == pytest.approx(faint * 1e-8, rel=1e-6)

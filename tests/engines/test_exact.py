import math

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import simulator
from simulator.engines.exact.evolution import Evolution
from simulator.scenario.front import run_of
from tests.benchmarks.workloads import WORKLOADS, for_phasestamp
from tests.support import gallery, one_qubit


def test_a_sum_over_many_histories():
    top = {"gates": {"h": {"unitary": "H"}}}
    statistics = {"half": "probability(sum(d) == 0)", "spread": "mean(sum(d / 10)**2)", "ups": "mean(sum(d == 1))"}
    exact = simulator.load(one_qubit([{"repeat": 200, "path": ["h", "d"]}], "ket('0')", statistics, top)).exact
    assert exact == pytest.approx({"half": math.comb(200, 100) / 2**200, "spread": 2, "ups": 100})


def test_a_large_pure_state():
    names = [f"q{n}" for n in range(16)]
    document = {
        "sources": {"s": {"particles": names, "state": "ghz(16)"}},
        "detectors": {f"d{name}": {"observable": "X"} for name in names},
        "paths": {name: ["s", f"d{name}"] for name in names},
        "statistics": {"parity": f"mean({'*'.join(f'd{name}' for name in names)})"},
    }
    assert simulator.load(document).exact["parity"] == pytest.approx(1)


def test_a_rare_selection_is_not_an_impossible_one():
    statistics = {"rare": "mean(e, d == -1)", "never": "mean(e, d == -1 and e == 1)"}
    document = one_qubit("de", [1, 1e-8], statistics, d={"observable": "Z"}, e={"observable": "Z"})
    assert simulator.load(document).exact == {"rare": -1, "never": None}


def test_what_is_out_of_reach_is_given_up_alone_and_with_a_reason():
    number = " + ".join(f"2**{n}*d[{n}]" for n in range(30))
    statistics = {"wide": f"probability({number} > 0)", "narrow": "mean(d[-1])"}
    document = one_qubit(
        [{"repeat": 30, "path": ["h", "d"]}], "ket('0')", statistics, {"gates": {"h": {"unitary": "H"}}}
    )
    found = simulator.load(document).run(trials=20).statistics
    assert found["wide"].exact is None
    assert "too long" in found["wide"].note
    assert found["wide"].value is not None
    assert found["narrow"].exact == 0


def test_a_run_does_no_work_that_was_not_asked_for():
    result = for_phasestamp(WORKLOADS[0]).run(trials=10)
    assert len(result.records) == 10
    assert "tally" not in vars(run_of(result))
    assert "predictions" not in vars(run_of(result).model)


def test_a_question_that_is_too_hard_leaves_enough_for_the_others():
    assert gallery("zeno", n=1000).exact["survival"] == pytest.approx(math.cos(math.pi / 2000) ** 2000)
    exact = gallery("zeno", n=8000).exact
    assert exact == {"survival": None, "flipped": pytest.approx((1 - math.cos(math.pi / 8000) ** 8000) / 2)}


def test_the_mean_of_a_long_sum():
    document = gallery("zeno", n=5000).to_dict() | {"statistics": {"m": "mean(1 - 2 * sum(probe == -1) / n)"}}
    decay = math.cos(math.pi / 5000)
    assert simulator.load(document).exact["m"] == pytest.approx(sum(decay**k for k in range(1, 5001)) / 5000, abs=1e-11)


def test_a_long_sum_counts_only_trials_that_have_all_of_it():
    document = gallery("zeno", n=100).to_dict() | {"statistics": {"m": "mean(sum(probe))"}}
    document["detectors"]["probe"]["keep"] = [1]
    assert simulator.load(document).exact["m"] == pytest.approx(99 + math.cos(math.pi / 100))


def test_linear_algebra_has_one_thread_while_exact_values_are_worked_out(monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen, run = [], Evolution.run
    monkeypatch.setattr(Evolution, "run", lambda self: seen.append(threads()) or run(self))
    with threadpool_limits(2, "blas"):
        before = threads()
        assert 2 in before
        assert gallery("epr").exact
        assert (seen, threads()) == ([{1}], before)

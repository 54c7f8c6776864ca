"""Laws that hold for every scenario."""

from collections import Counter
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import simulator
from simulator.engines.compiled.blocks import walking
from simulator.engines.compiled.states import ray_tables
from simulator.errors import unwarned
from simulator.results.files.tables import to_table
from simulator.results.records import Records
from simulator.runs.choice import ENGINES
from simulator.runs.jobs import Job
from simulator.runs.workers import executors, spreading
from simulator.runs.workers.spreading import Work, spread
from simulator.scenario.front import model_of
from simulator.studies.audit_tests import frequencies
from tests.benchmarks.workloads import WORKLOADS, for_phasestamp
from tests.random_scenarios import scenarios
from tests.support import is_near, one_qubit, plan_of, random_observable, random_state, random_unitary

TRIALS = 60
WIDTHS = st.sampled_from([2, 6, 128])


@given(
    scenarios(linked=True, any_clock=True, undefined=True),
    st.integers(0, 40),
    st.sampled_from([1, 7, 33, 64]),
    st.sampled_from([0, 4, 4096]),
    WIDTHS,
)
def test_records_do_not_depend_on_engine_workers_chunks_or_first(document, first, chunk, listed, wide):
    # Small bounds send the same scenario through tables, live rays, both kinds of pool and divided blocks.
    with (
        unwarned(),
        mock.patch.object(executors, "can_fork", lambda: True),
        mock.patch.object(spreading, "MOST_THREADS", 4 * (first % 2)),
        mock.patch.multiple(ray_tables, MOST_LISTED_RAYS=listed, WIDE=wide, WIDER_THAN_DEVICES=0),
        mock.patch.multiple(walking, POOL_AMPLITUDES=64, FEWEST_TO_PART=4, STEPS_WORTH_SKIPPING=-9),
    ):
        scenario = simulator.load(document)
        reference = scenario.run(trials=TRIALS, engine="events").records
        compiled = scenario.run(trials=TRIALS, engine="compiled")
        assert compiled.records.equals(reference)
        plan = plan_of(scenario)
        job = Job(plan, scenario.seed, ENGINES[compiled.engine], chunk, keeps_records=True)
        for each, workers in ((job, 2), (job, 1), (replace(job, engine=ENGINES["events"], chunk=16), 1)):
            records = Records.blank(plan.outputs, first, TRIALS - first)
            for piece in spread([Work(each, first, TRIALS - first)], workers):
                records.fill(piece.records)
            assert to_table(plan, records).equals(reference.slice(first))


@given(scenarios(stages=5, linked=True, continuous=True), st.sampled_from([0, 4096]), WIDTHS)
def test_monitors_and_pointers_agree_click_for_click(document, listed, wide):
    with unwarned(), mock.patch.multiple(ray_tables, MOST_LISTED_RAYS=listed, WIDE=wide, WIDER_THAN_DEVICES=0):
        scenario = simulator.load(document)
        reference, compiled = (scenario.run(trials=25, engine=engine) for engine in ("events", "compiled"))
    assert compiled.records.equals(reference.records)
    assert compiled.clicks.equals(reference.clicks)


@given(scenarios(stages=3, continuous=True))
def test_monitors_and_pointers_match_the_exact_engine(document):
    with unwarned():
        estimate = simulator.load(document).run(trials=20_000, engine="compiled").statistics["m"]
    assume(estimate.exact is not None)
    assert abs(estimate.value - estimate.exact) <= 5.5 * estimate.error + 1e-3


@pytest.mark.parametrize("workload", WORKLOADS, ids=lambda workload: workload.name)
def test_the_benchmarks_give_the_reference_records(workload):
    scenario = for_phasestamp(workload)
    compiled = scenario.run(trials=5003, engine="compiled").records
    assert compiled.slice(4963).equals(scenario.run(trials=40, first=4963, engine="events").records)


@given(scenarios(stages=5))
def test_sampled_histories_match_the_exact_engine(document):
    scenario = simulator.load(document)
    result = scenario.run(trials=20_000, engine="compiled")
    columns = list(plan_of(scenario).columns)[-6:]
    (chances,) = model_of(scenario).predictions.histories([[plan_of(scenario).columns[column] for column in columns]])
    counts = Counter(zip(*(np.nan_to_num(result[column], nan=np.inf).tolist() for column in columns), strict=True))
    assert sum(chances.values()) == pytest.approx(1)
    assert frequencies(counts, chances) > 1e-7


def test_the_test_of_histories_can_fail():
    assert frequencies({(0,): 5000, (1,): 5000}, {(0,): 0.47, (1,): 0.53}) < 1e-7
    assert frequencies({(0,): 9999, (1,): 1}, {(0,): 1.0}) == 0


@given(scenarios(stages=4), st.integers(0, 2**32))
def test_nobody_can_signal(document, seed):
    """Whatever happens to the other particles, and whenever, one that flies off alone keeps its reduced state."""
    generator = np.random.default_rng(seed)
    name, source = next(iter(document["sources"].items()))
    state, observable = (
        random_state(generator, 2 * np.prod(source["dimension"])),
        random_observable(generator, np.array([0, 1])),
    )
    source.update(state=state, particles=["far", *source["particles"]], dimension=[2, *source["dimension"]])
    document["detectors"]["remote"] = {"observable": observable, "duration": "3 ns"}
    document["paths"]["far"] = [name, f"{seed % 20} ns", "remote"]
    chance = np.trace(state.reshape(2, -1).conj().T @ observable @ state.reshape(2, -1)).real
    ones = simulator.load(document).run(trials=20_000, engine="compiled").outcomes["remote"][1]
    assert ones["exact"] == pytest.approx(chance)
    assert is_near(ones["count"], 20_000, chance) or abs(ones["count"] - 20_000 * chance) < 12


def test_wide_gates_and_more_codes_than_a_byte_holds():
    generator, names = np.random.default_rng(3), ["c", "a", "d", "b"]
    settings = [random_observable(generator, np.arange(24.0)) for _ in range(12)]
    document = {
        "sources": {"s": {"particles": names, "dimension": [3, 2, 4, 3], "state": random_state(generator, 72)}},
        "gates": {"g": {"particles": ["b", "c", "a"], "unitary": random_unitary(generator, 18)}},
        "detectors": {"m": {"particles": ["d", "a", "b"], "settings": settings, "efficiency": 0.8}},
        "paths": {name: ["s", {"repeat": 3, "path": ["g"] * (name != "d") + ["m"] * (name != "c")}] for name in names},
        "statistics": {"m": "mean(m[0])"},
    }
    events, compiled = (simulator.load(document).run(trials=300, engine=engine) for engine in ("events", "compiled"))
    assert compiled.records.equals(events.records)
    assert compiled.statistics["m"].value == pytest.approx(np.nanmean(events["m[0]"]))


@pytest.mark.parametrize("last", [{"observable": "Z"}, {"observable": "Z", "sharpness": 0.9}, {"settings": ["Z", "X"]}])
def test_qubits_that_share_no_ray(last):
    detectors = {"weak": {"observable": "Z + Y", "sharpness": 0.3}, "last": last}
    path = [{"repeat": 25, "path": ["turn", "weak"]}, "last", "last", "turn", "last"]
    scenario = simulator.load(one_qubit(path, top={"gates": {"turn": {"unitary": "rx(0.3)"}}}, **detectors))
    assert scenario.run(trials=301, engine="compiled").records.equals(scenario.run(trials=301, engine="events").records)

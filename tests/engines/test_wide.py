"""Systems of many particles, whose measured ones the compiled engine keeps out of the vector."""

import gc
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simulator
from simulator.engines.compiled.blocks import plan_cache, walking
from simulator.engines.compiled.states import ray_tables
from simulator.engines.kernels import row_kernels
from simulator.runs import choice
from tests.benchmarks.workloads import cat, fourier, layered
from tests.support import plan_of, random_observable, random_state, random_unitary


def circuit(tmp_path, text):
    (tmp_path / "circuit.qasm").write_text(text)
    return simulator.load(tmp_path / "circuit.qasm")


def agrees(scenario, trials, compared):
    compiled = scenario.run(trials, engine="compiled", workers=1)
    assert compiled.engine == "compiled"
    reference = scenario.run(compared, first=trials - compared, engine="events").records
    return compiled.records.slice(trials - compared).equals(reference)


def sparse_unitary(generator, size):
    """Dense, diagonal, a permutation, or controlled: each is cut into other pieces, and treats pins differently."""
    kind, matrix = generator.integers(4), np.eye(size, dtype=complex)
    if kind == 0:
        return random_unitary(generator, size)
    if kind == 3:
        matrix[-2:, -2:] = random_unitary(generator, 2)
        return matrix
    phases = np.exp(1j * generator.uniform(0, 7, size) * generator.integers(2, size=size))
    return (matrix if kind == 1 else matrix[generator.permutation(size)]) * phases


def random_register(generator):
    sizes = dict(zip("abcdefg", generator.choice([2, 2, 2, 3], 7).tolist(), strict=True))
    document = {"sources": {}, "gates": {}, "detectors": {}, "paths": {name: [f"s{name}"] for name in sizes}}
    for name, size in sizes.items():
        state = random_state(generator, size) if generator.integers(2) else np.eye(size)[generator.integers(size)]
        document["sources"][f"s{name}"] = {"state": state, "dimension": size}
    for number in range(45):
        is_gate = number < 10 or generator.random() < 0.65
        particles = generator.choice(
            list(sizes), generator.choice([1, 2, 2, 3] if is_gate else [1, 1, 2]), False
        ).tolist()
        size, own = int(np.prod([sizes[name] for name in particles])), {"particles": particles}
        if is_gate:
            own["unitary"] = sparse_unitary(generator, size)
        else:
            values = np.arange(size) % generator.choice([2, size])
            own["observable"] = np.diag(values) if generator.random() < 0.75 else random_observable(generator, values)
        if document["detectors"] and generator.random() < 0.1:
            own["when"] = f"{generator.choice(list(document['detectors']))} > 0.5"
        document["gates" if is_gate else "detectors"][f"d{number:02}"] = own
        for name in particles:
            document["paths"][name].append(f"d{number:02}")
    return document


@settings(max_examples=settings().max_examples // 3)
@given(st.integers(0, 2**32), st.sampled_from([0, 4096]), st.sampled_from([2**10, 2**20]), st.sampled_from([3, 256]))
def test_random_registers_give_the_reference_records(seed, listed, room, waiting):
    with (
        mock.patch.multiple(ray_tables, MOST_LISTED_RAYS=listed, MOST_WAITING_GATES=waiting),
        mock.patch.multiple(walking, POOL_AMPLITUDES=room, MOST_WAITING_GATES=waiting),
    ):
        assert agrees(simulator.load(random_register(np.random.default_rng(seed))), 50, 20)


@pytest.mark.parametrize("text", [layered(14, 6), fourier(14), cat(14)], ids=["layers", "fourier", "cat"])
def test_circuits_that_are_measured_at_the_end(tmp_path, text):
    assert agrees(circuit(tmp_path, text), 5000, 12)


def test_a_circuit_of_more_than_a_million_amplitudes_takes_a_few_vectors(tmp_path):
    scenario = circuit(tmp_path, layered(21, 3))
    assert agrees(scenario, 3000, 1)
    fresh = circuit(tmp_path, layered(21, 3))
    tracemalloc.start()
    # Another thread has no spare arrays to draw on.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(fresh.run, 10_000, engine="compiled", workers=1).result()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 6 * 16 * 2**21


def test_what_all_trials_share_is_worked_out_once(tmp_path):
    scenario, operations = circuit(tmp_path, layered(14, 20)), []
    advance = row_kernels.advance
    with mock.patch.object(row_kernels, "advance", lambda *it: operations.append(len(it[1][0])) or advance(*it)):
        scenario.run(1000, engine="compiled", workers=1)
        first, operations[:] = sum(operations), []
        scenario.run(1000, seed=1, engine="compiled", workers=1)
    assert first > 100
    assert sum(operations) == 13
    assert choice.chunk_size(plan_of(scenario), choice.COMPILED) >= 2**18


def test_a_sweep_keeps_the_states_of_one_large_scenario(tmp_path):
    scenarios = [circuit(tmp_path, cat(15)) for _ in range(3)]
    kept = []
    for scenario in scenarios:
        scenario.run(10, engine="compiled")
        with plan_cache.cache_of(plan_of(scenario)) as own:
            kept.append(weakref.ref(own))
    gc.collect()
    assert [it() is not None for it in kept] == [False, False, True]


def test_rows_do_not_underflow_in_a_long_chain():
    names = list("abcdefg")
    document = {
        "sources": {"s": {"particles": names, "state": random_state(np.random.default_rng(0), 128)}},
        "gates": {"g": {"unitary": "ry(1.4)"}},
        "detectors": {"d": {"observable": "Z"}},
        "paths": {name: ["s"] for name in names} | {"c": ["s", {"repeat": 1500, "path": ["g", "d"]}]},
    }
    with mock.patch.object(ray_tables, "MOST_LISTED_RAYS", 0):
        assert agrees(simulator.load(document), 2, 2)

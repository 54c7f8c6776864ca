"""Files written by the release that added checksums and clicks. Every later one must read and reproduce them."""

import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import simulator
from tests.support import ENGINES, rows

FIXTURES = Path(__file__).parent.parent / "fixtures"


def assert_as_released(result):
    expected = rows(FIXTURES / "sealed.csv")
    assert result.records.column_names == list(expected[0])
    for column in expected[0]:
        # Watches and times of first clicks agree between engines to rounding.
        slack = 1e-11 if column in ("z", "mixed") else 0
        right = [float(row[column] or "nan") for row in expected]
        np.testing.assert_allclose(result[column], right, rtol=1e-12, atol=slack)


def released_clicks():
    return [list(row.values()) for row in rows(FIXTURES / "sealed-clicks.csv")]


def as_text(clicks):
    return [[str(value) for value in row.values()] for row in clicks.to_pylist()]


def test_stored_records_and_clicks_open():
    stored = simulator.open_result(FIXTURES / "sealed.parquet")
    assert_as_released(stored)
    assert_as_released(stored.rerun())
    assert as_text(stored.clicks) == released_clicks()


@pytest.mark.parametrize("engine", ENGINES)
def test_the_scenario_gives_the_same_records_and_clicks(engine):
    result = simulator.load(FIXTURES / "sealed.yaml").run(engine=engine)
    assert_as_released(result)
    assert as_text(result.clicks) == released_clicks()


@pytest.mark.parametrize("engine", ENGINES)
def test_the_circuit_gives_the_same_records(engine):
    stored = simulator.open_result(FIXTURES / "sealed-circuit.parquet")
    assert simulator.load(FIXTURES / "sealed.qasm").run(trials=48, engine=engine).records.equals(stored.records)


def test_an_unfinished_run_resumes_with_its_clicks(tmp_path):
    records = shutil.copytree(FIXTURES / "sealed-unfinished.parquet", tmp_path / "r.parquet")
    clicks = shutil.copytree(FIXTURES / "sealed-unfinished-clicks.parquet", tmp_path / "c.parquet")
    assert simulator.open_result(records).trials == 20
    simulator.load(FIXTURES / "sealed.yaml").run(out=records, clicks=clicks, resume=True)
    assert_as_released(simulator.open_result(records))
    assert pq.read_table(clicks).to_pylist() == pq.read_table(FIXTURES / "sealed-clicks.parquet").to_pylist()

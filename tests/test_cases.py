"""The worked cases of the format's contract. Their values come from closed forms and from a separate program."""

import json
from pathlib import Path

import numpy as np
import pytest

import simulator
from tests.support import ENGINES, agrees

CASES = sorted((Path(__file__).parent / "cases").glob("*.json"))
each_case = pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)


@each_case
def test_statistics(path):
    case = json.loads(path.read_text())
    statistics = simulator.load(case["scenario"]).run(engine="compiled").statistics
    for name, exact in case["exact"].items():
        estimate = statistics[name]
        assert estimate.exact == (
            None if exact is None or case.get("exact_may_be_null") else pytest.approx(exact, abs=1e-9)
        )
        assert estimate.value is None if exact is None else agrees(estimate, exact) and estimate.error < 0.1


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "path", [path for path in CASES if '"records"' in path.read_text()], ids=lambda path: path.stem
)
def test_records(path, engine):
    case = json.loads(path.read_text())
    result = simulator.load(case["scenario"]).run(trials=max(map(len, case["records"].values())), engine=engine)
    assert result.engine == engine
    for column, values in case["records"].items():
        np.testing.assert_array_equal(result[column], np.array(values, float))

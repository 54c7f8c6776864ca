"""The worked cases of the format's contract. Their values come from closed forms and from a separate program."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import simulator
from tests.support import ENGINES, agrees

CASES = {path.stem: json.loads(path.read_text()) for path in sorted((Path(__file__).parent / "cases").glob("*.json"))}


def cases_with(key):
    chosen = {name: case for name, case in CASES.items() if key in case}
    return pytest.mark.parametrize("case", chosen.values(), ids=list(chosen))


@cases_with("exact")
def test_statistics(case):
    statistics = simulator.load(case["scenario"]).run(engine="compiled").statistics
    for name, exact in case["exact"].items():
        estimate = statistics[name]
        assert estimate.exact == (
            None if exact is None or case.get("exact_may_be_null") else pytest.approx(exact, abs=1e-9)
        )
        if exact is None:
            assert estimate.value is None
        elif not case.get("too_rare_to_sample"):
            error = case.get("errors", {}).get(name)
            assert agrees(estimate, exact)
            assert estimate.error == pytest.approx(error, rel=0.35) if error else estimate.error < 0.1


@pytest.mark.parametrize("engine", ENGINES)
@cases_with("records")
def test_records(case, engine):
    result = simulator.load(case["scenario"]).run(trials=max(map(len, case["records"].values())), engine=engine)
    assert result.engine == engine
    for column, values in case["records"].items():
        np.testing.assert_array_equal(result[column], np.array(values, float))


@cases_with("warns")
def test_warnings(case, simulate):
    Path("s.json").write_text(json.dumps(case["scenario"], indent=1))
    status, _, err = simulate("s.json", "--trials", 10)
    assert status == 0
    assert re.search(case["warns"], err)
    assert "clock" in case["scenario"] or re.search(r"s\.json:\d+: ", err)

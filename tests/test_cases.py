"""The worked cases of the format's contract. Their values come from closed forms and from a separate program."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import simulator
from tests.support import ENGINES

CASES = {path.stem: json.loads(path.read_text()) for path in sorted((Path(__file__).parent / "cases").glob("*.json"))}


def cases_with(key):
    chosen = {name: case for name, case in CASES.items() if key in case}
    return pytest.mark.parametrize("case", chosen.values(), ids=list(chosen))


def entries(estimate):
    found = estimate.to_dict()
    columns = [found[key] for key in ("value", "error", "exact", "counted")]
    return zip(*columns, strict=True) if isinstance(found["value"], list) else [columns]


def loaded(case, folder):
    if "circuit" in case:
        (folder / "c.qasm").write_text(case["circuit"])
    return simulator.load(case.get("scenario") or folder / "c.qasm")


@cases_with("exact")
def test_statistics(case, tmp_path):
    result, excused = loaded(case, tmp_path).run(engine="compiled"), case.get("exact_may_be_null", ())
    for name, expected in case["exact"].items():
        expected = expected if isinstance(expected, list) else [expected]
        for (value, error, exact, counted), right in zip(entries(result.statistics[name]), expected, strict=True):
            assert exact == (None if right is None or excused is True else pytest.approx(right, abs=1e-9))
            if right is None:
                assert value is None
            elif counted >= 100 and not case.get("too_rare_to_sample"):
                usual = case.get("errors", {}).get(name)
                assert abs(value - right) <= 5 * error + 5 / counted
                assert error == pytest.approx(usual, rel=0.35) if usual else error < 0.2
    for name, chances in case.get("distributions", {}).items():
        rows = {tuple(row["values"]): row for row in result.distributions[name]}
        for values, chance in chances:
            row, mean = rows.get(tuple(values), {"count": 0, "exact": 0}), chance * result.trials
            assert row["exact"] == pytest.approx(chance, abs=1e-9)
            assert abs(row["count"] - mean) <= 5 * mean**0.5 + 3


@pytest.mark.parametrize("engine", ENGINES)
@cases_with("records")
def test_records(case, engine):
    result = simulator.load(case["scenario"]).run(trials=max(map(len, case["records"].values())), engine=engine)
    assert result.engine == engine
    for column, values in case["records"].items():
        slack = 0 if column.endswith(".time") else 1e-11
        np.testing.assert_allclose(result[column], np.array(values, float), rtol=1e-10, atol=slack)


@pytest.mark.parametrize("engine", ENGINES)
@cases_with("clicks")
def test_clicks(case, engine):
    result = simulator.load(case["scenario"]).run(trials=case["clicks"][-1][0] + 1, engine=engine)
    assert [list(row.values()) for row in result.clicks.to_pylist()] == case["clicks"]


@cases_with("warns")
def test_warnings(case, simulate):
    Path("s.json").write_text(json.dumps(case["scenario"], indent=1))
    status, _, err = simulate("s.json", "--trials", 10)
    assert status == 0
    assert re.search(case["warns"], err)
    assert "clock" in case["scenario"] or re.search(r"s\.json:\d+: ", err)

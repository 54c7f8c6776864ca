"""The worked cases of the format's contract. Their values come from closed forms and from a separate program."""

import json
import re
from contextlib import nullcontext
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


def written(case, folder):
    path = folder / ("c.qasm" if "circuit" in case else "s.json")
    path.write_text(case.get("circuit") or json.dumps(case["scenario"], indent=1))
    return path


@cases_with("exact")
def test_statistics(case, tmp_path):
    with pytest.warns(simulator.ScenarioWarning) if "warns" in case else nullcontext():
        result = simulator.load(written(case, tmp_path)).run(engine="compiled")
    excused, tolerance = case.get("exact_may_be_null", ()), case.get("tolerance", 1e-9)
    for name, expected in case["exact"].items():
        expected = expected if isinstance(expected, list) else [expected]
        for (value, error, exact, counted), right in zip(entries(result.statistics[name]), expected, strict=True):
            assert exact == (
                None
                if right is None or excused is True or (exact is None and name in excused)
                else pytest.approx(right, abs=tolerance)
            )
            if right is None:
                assert value is None
            elif counted >= 100 and not case.get("too_rare_to_sample"):
                usual = case.get("errors", {}).get(name)
                assert abs(value - right) <= 5 * error + 5 / counted
                assert error == pytest.approx(usual, rel=0.35) if usual else error < 0.2 * case.get("scale", 1)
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
        slack = 0 if column.endswith((".time", ".elapsed")) else 1e-9 if "tolerance" in case else 1e-11
        np.testing.assert_allclose(
            result[column], np.array(values, float), rtol=1e-9 if "tolerance" in case else 1e-10, atol=slack
        )


@pytest.mark.parametrize("engine", ENGINES)
@cases_with("clicks")
def test_clicks(case, engine):
    result = simulator.load(case["scenario"]).run(trials=case["clicks"][-1][0] + 1, engine=engine)
    assert [list(row.values()) for row in result.clicks.to_pylist()] == case["clicks"]


@pytest.mark.parametrize("engine", ENGINES)
@cases_with("warns")
def test_warnings(case, engine, simulate):
    status, _, err = simulate(written(case, Path()), "--trials", 10, "--engine", engine)
    assert status == 0
    assert re.search(case["warns"], err)
    assert "clock" in case["scenario"] or re.search(r"s\.json:\d+: ", err)

import errno
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given

import simulator
from simulator import ScenarioError
from tests.random_scenarios import scenarios
from tests.support import COMMAND, EPR, GALLERY, gallery, one_qubit, rows

FIXTURES = Path(__file__).parent.parent / "fixtures"


@given(document=scenarios(stages=4))
def test_parquet_gives_the_result_back(tmp_path_factory, document):
    path = tmp_path_factory.mktemp("stored") / "r.parquet"
    result = simulator.load(document).run(trials=50, first=3, seed=9, out=path, keep_records=True, engine="compiled")
    reopened = simulator.open_result(path)
    assert pq.read_table(path).to_pydict() == result.records.to_pydict()
    assert reopened.records.equals(result.records)
    assert reopened.rerun().records.equals(result.records)
    for column in result.records.column_names:
        np.testing.assert_array_equal(result.records[column].to_numpy().astype(float), result[column])


def test_csv_is_exact_and_empty_where_there_is_no_result(tmp_path):
    scenario = simulator.load(one_qubit(d={"settings": ["Z/3", "1e-34*Y"], "efficiency": 0.5}))
    result = scenario.run(trials=60, out=tmp_path / "r.csv", keep_records=True)
    found = rows(tmp_path / "r.csv")
    assert list(found[0]) == ["trial", "d", "d.setting"]
    np.testing.assert_array_equal([float(row["d"] or "nan") for row in found], result["d"])
    assert {row["d"] for row in found} == {"", "0.333333333333", "-0.333333333333", "1e-34", "-1e-34"}


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    name = '=HYPERLINK("x"), y'
    simulator.load(one_qubit([name], **{name: {"observable": "Z"}})).run(
        trials=1, out=tmp_path / "r.csv", events=tmp_path / "e.csv"
    )
    assert list(rows(tmp_path / "r.csv")[0]) == ["trial", f"'{name}"]
    assert rows(tmp_path / "e.csv")[1]["device"] == f"'{name}"


def test_format_1_still_opens_and_gives_the_same_records():
    expected = rows(FIXTURES / "format-1.csv")
    stored = simulator.open_result(FIXTURES / "format-1.parquet")
    scenario = simulator.load(FIXTURES / "format-1.yaml")
    for result in (stored, stored.rerun(), scenario.run(engine="events"), scenario.run(engine="compiled")):
        assert result.records.column_names == list(expected[0])
        for column in expected[0]:
            np.testing.assert_array_equal(result[column], [float(row[column] or "nan") for row in expected])


def test_a_circuit_of_format_1_gives_the_same_records():
    stored = simulator.open_result(FIXTURES / "format-1-circuit.parquet")
    assert simulator.load(FIXTURES / "format-1.qasm").run(trials=stored.trials).records.equals(stored.records)


@pytest.mark.parametrize("name", ["r.csv", "r.parquet"])
def test_only_force_replaces(simulate, name):
    assert simulate(EPR, "--trials", 9000, "--engine", "events", "--out", name).status == 0
    status, _, err = simulate(EPR, "--trials", 2, "--out", name)
    assert status == 2
    assert "--force" in err
    assert simulate(EPR, "--trials", 2, "--out", name, "--force").status == 0
    assert len(rows(name) if name.endswith("csv") else pq.read_table(name)) == 2
    assert os.listdir() == [name]


def test_a_folder_with_other_files_is_never_replaced(simulate, tmp_path):
    (tmp_path / "r.parquet").mkdir()
    (tmp_path / "r.parquet" / "thesis.tex").write_text("precious")
    assert simulate(EPR, "--out", "r.parquet", "--force").status == 2
    assert os.listdir("r.parquet") == ["thesis.tex"]


@pytest.mark.parametrize("name", ["r.csv", "r.parquet"])
def test_a_run_that_fails_at_once_leaves_the_old_output(tmp_path, name):
    gallery("epr").run(trials=3, out=tmp_path / name)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    broken = simulator.load(one_qubit("de", d={"observable": "Z"}, e={"settings": ["Z"], "choose": "d"}))
    with pytest.raises(ScenarioError):
        broken.run(out=tmp_path / name, force=True)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_resume_after_a_kill(simulate, tmp_path, stop, status):
    words = [str(GALLERY / "chsh.yaml"), "--trials", "1e5", "--json", "--workers", "2"]
    with subprocess.Popen(
        [*COMMAND, *words, "--engine", "events", "--out", "r.parquet"], stderr=subprocess.PIPE, text=True
    ) as process:
        deadline = time.monotonic() + 120
        while not list(tmp_path.glob("r.parquet/part-*")) and time.monotonic() < deadline:
            time.sleep(0.02)
        process.send_signal(stop)
        err = process.communicate(timeout=60)[1]
    assert process.returncode == status
    assert stop == signal.SIGKILL or ("--resume" in err and "Traceback" not in err)
    assert 0 < len(pq.read_table("r.parquet")) < 10**5
    resumed = simulate(*words, "--engine", "compiled", "--out", "r.parquet", "--resume").json
    assert resumed == simulate(*words, "--engine", "compiled", "--out", "whole.parquet").json
    assert pq.read_table("r.parquet").equals(pq.read_table("whole.parquet"))


def test_resume_after_a_full_disk(simulate, monkeypatch):
    words, written = (EPR, "--trials", "3e6", "--out", "r.parquet", "--json", "--engine", "compiled"), []

    def fsync(descriptor):
        written.append(descriptor)
        if len(written) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    status, _, err = simulate(*words)
    assert status == 1
    assert "No space left" in err
    assert os.listdir("r.parquet") == ["part-0000000000000000000.parquet"]
    assert simulate(*words, "--resume").json == simulate(*words, "--force").json


def test_resume_extends_a_run_and_its_log(tmp_path):
    scenario = simulator.load(
        one_qubit(statistics={"m": "mean(d)"}, d={"observable": "Z", "efficiency": 0.5, "dead_time": "2.5 us"})
    )
    outputs = {"out": tmp_path / "r.parquet", "events": tmp_path / "e.parquet"}
    scenario.run(trials=101, **outputs)
    extended, whole = scenario.run(trials=300, resume=True, **outputs), scenario.run(trials=300)
    assert extended.records.equals(whole.records)
    assert extended.statistics["m"].to_dict() == whole.statistics["m"].to_dict()
    assert len(pq.read_table(outputs["events"])) == 600


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("--seed", 2), "seed is 1, not 2"),
        (("--set", "theta2=11deg"), "`parameters`"),
        (("--first", 1), "first is 0"),
        (("--trials", 5), "10 trials already"),
    ],
)
def test_resume_refuses_another_run(simulate, change, message):
    simulate(EPR, "--trials", 10, "--out", "r.parquet")
    status, _, err = simulate(EPR, "--out", "r.parquet", "--resume", *change)
    assert status == 2
    assert message in err
    assert simulate(EPR, "--trials", 20, "--out", "r.parquet", "--resume", "--set", "theta2=10°").status == 0


def test_damage_is_named(tmp_path):
    path = tmp_path / "r.parquet"
    for trials in (2, 4, 6):
        gallery("epr").run(trials=trials, out=path, resume=True)
    first, second, _ = sorted(path.iterdir())
    second.unlink()
    with pytest.raises(ScenarioError, match="starts at trial 4, but 2 comes next"):
        simulator.open_result(path)
    first.write_bytes(b"PAR1")
    with pytest.raises(ScenarioError, match="cannot read this as Parquet"):
        simulator.open_result(path)


def test_records_that_cannot_fit_are_refused_with_the_way_out():
    with pytest.raises(ScenarioError, match=r"GB of memory.*keep_records=False"):
        gallery("epr").run(trials=1e12)
    with pytest.raises(ScenarioError, match="kept no records"):
        gallery("epr").run(trials=5, keep_records=False)["alice"]

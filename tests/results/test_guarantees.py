"""What a stored result promises: one writer, one run, no silent damage, and safe arithmetic."""

import errno
import os
import re
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import simulator
from simulator import ScenarioError
from simulator.results.files import sinks
from tests.support import COMMAND, EPR, gallery, one_qubit

FIXTURES = Path(__file__).parent.parent / "fixtures"
SLOW = ["--trials", "1e7", "--engine", "events", "--workers", "2"]


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def in_parts(path, sizes=(2, 4, 6), seed=1, **parameters):
    for trials in sizes:
        gallery("epr", **parameters).run(trials=trials, seed=seed, out=path, resume=True)
    return sorted(path.iterdir())


def test_a_second_run_is_told_who_holds_each_output_and_a_killed_one_holds_nothing(simulate, tmp_path):
    outputs = {"--out": "r.parquet", "--events": "e.csv", "--report": "r.html"}
    with subprocess.Popen([*COMMAND, EPR, *SLOW, *(it for pair in outputs.items() for it in pair)]) as first:
        try:
            until(lambda: list(tmp_path.glob("r.parquet/part-*")))
            seconds = [simulate(EPR, "--trials", 5, flag, name, "--force") for flag, name in outputs.items()]
            seconds.append(simulate("sweep", EPR, "--over", "theta2=0,1", "--out", "e.csv", "--force"))
        finally:
            first.kill()
    assert [(it.status, f"process {first.pid} on" in it.err) for it in seconds] == [(2, True)] * 4
    assert simulate(EPR, "--trials", "1e6", "--out", "r.parquet", "--resume").status == 0


def test_a_second_run_in_the_same_process(tmp_path):
    def intrude(done, total):
        with pytest.raises(ScenarioError, match="another run holds"):
            gallery("epr").run(trials=5, out=tmp_path / "r.csv", force=True)

    gallery("epr").run(trials=9, out=tmp_path / "r.csv", progress=intrude)
    assert os.listdir(tmp_path) == ["r.csv"]


@pytest.mark.parametrize("other", [{"seed": 2}, {"theta2": "11 deg"}])
def test_a_part_from_another_run(tmp_path, other):
    ours, theirs = in_parts(tmp_path / "a.parquet"), in_parts(tmp_path / "b.parquet", **other)
    shutil.copy(theirs[1], ours[1])
    for use in (simulator.open_result, lambda path: gallery("epr").run(trials=9, out=path, resume=True)):
        with pytest.raises(ScenarioError, match=f"{ours[1].name}: this part belongs to another run"):
            use(tmp_path / "a.parquet")


def test_gaps_overlaps_and_strangers(tmp_path):
    path = tmp_path / "a.parquet"
    first, second, last = in_parts(path)
    shutil.copy(last, path / "copy.parquet")
    with pytest.raises(ScenarioError, match=r"copy\.parquet: this is no part"):
        simulator.open_result(path)
    (path / "copy.parquet").unlink()
    shutil.copy(in_parts(tmp_path / "b.parquet", (3,))[0], first)
    with pytest.raises(ScenarioError, match="starts at trial 2, but 3 comes next"):
        simulator.open_result(path)
    first.unlink()
    with pytest.raises(ScenarioError, match="starts at trial 2, but 0 comes next"):
        simulator.open_result(path)
    assert simulator.open_result(second)["trial"].tolist() == [2, 3]


def test_a_result_notices_that_its_folder_was_replaced(tmp_path):
    result = gallery("epr").run(trials=5, out=tmp_path / "r.parquet")
    gallery("epr", theta2=1).run(trials=5, out=tmp_path / "r.parquet", force=True)
    with pytest.raises(ScenarioError, match="now holds another run"):
        result["bob"]


def test_every_flipped_bit_is_noticed(tmp_path):
    (part,) = in_parts(tmp_path / "r.parquet", (50,))
    content = part.read_bytes()
    for place in range(len(content)):
        part.write_bytes(content[:place] + bytes([content[place] ^ 1 << place % 8]) + content[place + 1 :])
        with pytest.raises(ScenarioError, match=re.escape(part.name)):
            simulator.open_result(part.parent)


def test_other_readers_can_verify_pages(tmp_path):
    (part,) = in_parts(tmp_path / "r.parquet", (5000,))
    content, column = bytearray(part.read_bytes()), pq.read_metadata(part).row_group(0).column(1)
    content[column.data_page_offset + 200] ^= 1
    part.write_bytes(content)
    with pytest.raises(OSError, match="CRC"):
        pq.read_table(part, page_checksum_verification=True)


def test_force_keeps_the_old_result_through_a_kill_and_the_new_one_resumes(simulate, tmp_path):
    old = gallery("epr").run(trials=7, out="r.parquet", keep_records=True)
    Path("r.parquet/.notes").write_text("mine")
    with subprocess.Popen([*COMMAND, EPR, *SLOW, "--seed", "2", "--out", "r.parquet", "--force"]) as process:
        try:
            until(lambda: list(tmp_path.glob(".r.parquet.next/part-*")))
        finally:
            process.kill()
    assert simulator.open_result("r.parquet").records.equals(old.records)
    words = EPR, "--seed", 2, "--trials", "1e6", "--json", "--engine", "compiled"
    assert simulate(*words, "--out", "r.parquet", "--resume").json == simulate(*words).json
    assert simulator.open_result("r.parquet").trials == 10**6
    assert (os.listdir(), Path("r.parquet/.notes").read_text()) == (["r.parquet"], "mine")


@pytest.mark.parametrize("flag", ["--out", "--events"])
def test_force_keeps_the_old_result_on_a_full_disk(simulate, monkeypatch, flag):
    simulate(EPR, "--trials", 3, flag, "r.parquet")
    before, calls = pq.read_table("r.parquet"), []

    def fsync(descriptor):
        calls.append(descriptor)
        if len(calls) > 1:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr("simulator.runs.log.ROWS_IN_A_PART", 100)
    assert simulate(EPR, "--trials", "3e6", flag, "r.parquet", "--force").status == 1
    assert pq.read_table("r.parquet").equals(before)


def test_replacing_where_paths_cannot_be_swapped(tmp_path, monkeypatch):
    monkeypatch.setattr(sinks, "_exchange", lambda *_: False)
    path = tmp_path / "r.parquet"
    for trials in (3, 4):
        gallery("epr").run(trials=trials, out=path, force=True)
    assert os.listdir(tmp_path) == ["r.parquet"]
    path.rename(tmp_path / ".r.parquet.aside")
    assert simulator.open_result(path).trials == 4
    assert len(gallery("epr").run(trials=6, out=path, resume=True).records) == 6


def test_an_unfinished_run_says_so(tmp_path):
    def stop(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gallery("epr").run(trials=3e6, out=tmp_path / "r.parquet", progress=stop, workers=1)
    assert "of the 3,000,000 trials" in simulator.open_result(tmp_path / "r.parquet").notes[0]


@pytest.mark.parametrize("value", [1, 100, 0.5, 3e9])
def test_arithmetic_on_what_is_read(tmp_path, value):
    result = simulator.load(one_qubit(d={"observable": f"{value}*Z"})).run(trials=9, out=tmp_path / "r.parquet")
    d, held = pd.read_parquet(tmp_path / "r.parquet")["d"], result.records.to_pandas()["d"]
    assert (d * d * 1000 + 2**30).tolist() == [value**2 * 1000 + 2**30] * 9
    assert (held * held * held).abs().tolist() == [value**3] * 9


def test_a_run_stored_by_the_first_release_resumes(tmp_path):
    path = Path(shutil.copytree(FIXTURES / "format-1-unfinished.parquet", tmp_path / "r.parquet"))
    scenario = simulator.load(FIXTURES / "format-1.yaml")
    assert simulator.open_result(path).records.equals(scenario.run(trials=45).records)
    scenario.run(out=path, resume=True)
    assert simulator.open_result(path).records.equals(simulator.open_result(FIXTURES / "format-1.parquet").records)
    kinds = {field.type.to_pandas_dtype() for part in path.iterdir() for field in pq.read_schema(part)}
    assert kinds == {np.int64, np.float64}

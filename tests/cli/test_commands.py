import os
import pty
import subprocess
import sys
from unittest.mock import ANY

import numpy as np
import pytest

import simulator
from tests.support import COMMAND, COSTLY, EPR, GALLERY, GALLERY_FILES, one_qubit


def test_the_first_thing_a_newcomer_sees(simulate):
    status, out, err = simulate(EPR)
    assert (status, err) == (0, "")
    assert out.splitlines()[3].split() == ["c", "-0.9864", "±", "0.0023", "-0.9848", "-0.7σ"]


def test_json(simulate):
    found = simulate(
        "--json",
        EPR,
        "--trials",
        "1e2",
        "--seed",
        2**64 - 1,
        "--first",
        "1_000",
        "--set",
        "theta2=0",
        "--engine",
        "events",
    ).json
    run = {"format": 1, "scenario": "EPR", "seed": 2**64 - 1, "first": 1000, "trials": 100, "engine": "events"}
    assert found.items() >= run.items()
    assert found["statistics"] == {"c": {"value": -1, "error": 0, "exact": -1, "counted": 100, "bounds": [-1, ANY]}}
    assert [(row["value"], row["exact"]) for row in found["outcomes"]["bob"]] == [
        (-0.5, pytest.approx(0.5)),
        (0.5, pytest.approx(0.5)),
    ]
    assert sum(row["count"] for row in found["outcomes"]["bob"]) == 100


def test_nothing_surviving_is_null_with_a_reason(simulate):
    detectors = {"f": {"observable": "Z", "keep": [-1]}, "d": {"observable": "X"}}
    simulator.load(one_qubit("fd", "ket('0')", {"m": "mean(d)"}, {"trials": 20}, **detectors)).save("s.yaml")
    assert simulate("s.yaml", "--json").json["statistics"]["m"]["value"] is None
    assert "m: undefined: no trial counts" in simulate("s.yaml", "--report", "r.html").out


@pytest.mark.parametrize("path", GALLERY_FILES, ids=lambda path: path.stem)
def test_check_and_examples(simulate, path):
    assert path.stem in simulate("examples").out
    assert simulate("examples", path.stem).out == path.read_text()
    assert "valid" in simulate("check", path, *["--exact-budget", "0"] * (path.stem in COSTLY)).out
    printed, exact = simulate("check", path, "--json").json["statistics"], simulator.load(path).exact
    assert printed.keys() == exact.keys()
    for name, it in exact.items():
        np.testing.assert_array_equal(np.array(printed[name]["exact"], float), np.array(it, float))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([GALLERY / "eqr.yaml"], "Did you mean `epr.yaml`"),
        ([GALLERY], "directory"),
        ([GALLERY / "paper_model.py"], "never run as code"),
        (["chek", EPR], "Did you mean `check`"),
        (["examples", "eppr"], "Did you mean `epr`"),
        ([EPR, "--trials", "1.5"], "whole number"),
        ([EPR, "--seed", "-1"], "at least 0"),
        ([EPR, "--engine", "fast"], "events, compiled"),
        ([EPR, "--workers", "0"], "at least 1"),
        ([EPR, "--set", "theta=1"], "Did you mean"),
        ([EPR, "--set", "theta2=1+"], "as overridden: parameters.theta2"),
        ([EPR, "--first", "1e13"], "2^63"),
        (["explain", EPR, "--trial", "1e13"], "the last trial is"),
        (["explain", EPR], "--trial N"),
        ([EPR, "--out", "r.xlsx"], ".csv, .parquet"),
        ([EPR, "--trials", "1e12", "--out", "no/r.csv"], "cannot write here"),
        ([EPR, "--trials", "1e12", "--report", "no/r.html"], "cannot write here"),
        ([EPR, "--out", "r.csv", "--events", "r.csv"], "its own"),
        ([EPR, "--resume"], "only Parquet"),
        ([EPR, "--out", "r.csv", "--resume"], "only Parquet"),
        ([EPR, "--bogus"], "No such option"),
        (["audit", EPR, "--trials", "10"], "at least 400"),
        (["sweep", EPR], "--over"),
    ],
)
def test_bad_arguments(simulate, words, message):
    status, out, err = simulate(*words)
    assert (status, out) == (2, "")
    assert message in err
    assert os.listdir() == []


def test_users_text_stays_text(simulate):
    name = "[bold]:smile:\x1b[2J[/x]"
    simulator.load(one_qubit(statistics={name: "mean(d)"}, top={"name": name, "trials": 500})).save("s.yaml")
    for command in (["run"], ["check"], ["explain", "--trial", 0], ["audit", "--trials", 400]):
        out = simulate(*command, "s.yaml").out
        assert r"[bold]:smile:\x1b[2J[/x]" in out
        assert "\x1b" not in out


@pytest.mark.parametrize("words", [[EPR, "--trials", "5"], [EPR, "--trials", "5", "--json"], ["examples", "epr"]])
def test_a_closed_pipe_ends_quietly(words):
    reader, writer = os.pipe()
    os.close(reader)
    finished = subprocess.run([*COMMAND, *words], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (finished.returncode, finished.stderr) == (141, b"")


def test_a_terminal_that_lacks_greek():
    finished = subprocess.run(
        [*COMMAND, "explain", EPR, "--trial", "0"], capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert finished.returncode == 0
    assert b"record: alice" in finished.stdout


def test_a_progress_bar_shows_in_a_terminal():
    ours, theirs = pty.openpty()
    words = [EPR, "--trials", "1e9", "--engine", "events", "--workers", "1"]
    with subprocess.Popen([*COMMAND, *words], stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        shown = b""
        while b"of 1,000,000,000 trials" not in shown:
            shown += os.read(ours, 4096)
        process.terminate()
    os.close(ours)
    assert process.returncode == 130


@pytest.mark.parametrize(
    ("words", "heavy"),
    [(["--help"], "numpy"), ([str(EPR), "--trials", "99"], "numba scipy matplotlib bokeh pyarrow pandas")],
)
def test_heavy_libraries_stay_unloaded(words, heavy):
    script = f"import sys, atexit; atexit.register(lambda: print(set(sys.modules) & {set(heavy.split())}))\n"
    script += f"from simulator.cli.main import main; main({words})"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.endswith("set()\n")

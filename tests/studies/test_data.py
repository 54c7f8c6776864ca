"""Data as people save them."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import simulator
from simulator import ScenarioError, ScenarioWarning
from tests.support import one_qubit

CHAIN = simulator.load(
    one_qubit(["g", "m", "g", "m", "g", "m"], "ket('0')", m={"observable": "Z", "readout_error": 0.1})
    | {"parameters": {"t": "1 us"}, "gates": {"g": {"hamiltonian": "1 MHz * sx", "duration": "t"}}}
)
RECORDS = np.array([[1, 1, -1], [-1, 1, 1], [1, 1, 1], [-1, -1, 1]])
BITS = (1 - RECORDS) // 2


def logs(data, scenario=CHAIN, **options):
    return simulator.fit(scenario, data, **options).log_likelihoods.tolist()


def saved(tmp_path, text, name="d.csv", encoding="utf-8"):
    (tmp_path / name).write_text(text, encoding, newline="")
    return tmp_path / name


def lines(records, separator):
    return "".join(separator.join(map(str, row)) + "\n" for row in records)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("m[0],m[1],m[2]\n" + lines(RECORDS, ","), {}),
        ("Run 7 of m;;\n;;\nM[0];M[1];M[-1]\n" + lines(RECORDS * 1.0, ";").replace(".", ",") + ";;\n", {}),
        ("# m[0] m[1] m[2]\n" + lines(RECORDS * 1.0, "  "), {}),
        ('"m[0]", "m[1]", "m[2]",\r\n' + lines(RECORDS, ", ").replace("\n", ",\r\n") + "\r\n", {}),
        ("# made by a script\n" + lines(RECORDS, "\t"), {}),
        (lines(RECORDS.T, ","), {}),
        ("s[0]|s[1]|s[2]\n" + lines(BITS, "|"), {"columns": {"s": "m"}, "values": {0: 1, 1: -1}}),
        ("m[0],m[1],m[2]\n" + lines(np.array(["up", "down"])[BITS], ","), {"values": {"m:up": 1, "down": -1}}),
        ("t [ns];m[0];m[1];m[2]\n" + lines(np.column_stack([["1000,0"] * 4, RECORDS]), ";"), {}),
        ("t,m[0],m[1],m[2]\n" + lines(np.column_stack([["1 µs", "1e-6", "1000ns", "1 us"], RECORDS]), ","), {}),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_in_text(text, options, encoding, tmp_path):
    assert logs(saved(tmp_path, text, encoding=encoding), **options) == pytest.approx(logs({"m": RECORDS}))


def test_arrays_and_python_objects(tmp_path):
    np.save(tmp_path / "a.npy", RECORDS.T[:, :, None])
    np.savez(tmp_path / "a.npz", first=RECORDS[:2], second=RECORDS[2:])
    savemat(tmp_path / "a.mat", {"run": {"shots": RECORDS.T, "name": "x"}, "n": 4})
    frame = pd.DataFrame(RECORDS, columns=["m[0]", "m[1]", "m[2]"])
    frame.to_parquet(tmp_path / "a.parquet")
    parts = [f"{tmp_path}/a.npz:first", f"{tmp_path}/a.npz:second"]
    files = [tmp_path / f"a.{suffix}" for suffix in ("npy", "mat", "parquet")]
    for data in (*files, parts, frame, frame.astype("category"), RECORDS, RECORDS.tolist()):
        assert logs(data) == pytest.approx(logs({"m": RECORDS}))
    with pytest.raises(ScenarioError, match=r"several arrays fit: first, second. Pick one, as in a.npz:first"):
        logs(tmp_path / "a.npz")


def test_bit_strings_have_bit_0_on_the_right(tmp_path):
    circuit = simulator.load(
        saved(tmp_path, "OPENQASM 3;qubit[2] q;bit[2] c;bit count;ry(1) q[0];c = measure q;", "c.qasm")
    )
    expected = pytest.approx(np.log([np.cos(0.5) ** 2, np.sin(0.5) ** 2]))
    for counts in ({"0 00": 7, "0 01": 3}, {"000": 7, "001": 3}, {"0x0": 7, "0x1": 3}):
        assert logs(counts, circuit) == expected
        assert simulator.fit(circuit, saved(tmp_path, json.dumps(counts), "c.json")).trials == 10
    with pytest.raises(ScenarioError, match="row 1: `01` is no string"):
        logs({"01": 3}, circuit)


def test_an_empty_cell_is_no_result_and_an_absent_column_is_unknown(tmp_path):
    lossy = simulator.load(one_qubit("dd", d={"observable": "Z", "efficiency": 0.8}))
    assert np.exp(logs(saved(tmp_path, "d[0],d[1]\n1,\n,\n"), lossy)) == pytest.approx([0.08, 0.04])
    assert np.exp(logs(saved(tmp_path, "d[0]\n1\n\n1\n"), lossy)) == pytest.approx([0.4, 0.2, 0.4])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("m[0],count\n1,5\n0,5\n", {}, r"row 3, column `m\[0\]`: `0` is no value.*--value 0=1 --value 1=-1"),
        ("m[0],count\n1,2.5\n", {}, "row 2, column `count`: expected a count"),
        ("m[0];count\n1;1.200\n", {}, "could be in thousands"),
        ("m[0],count\n1,5\nTotal,5\n", {}, "row 3.*`Total` is no number"),
        ("m[0],m[1]\n1,1\n1\n", {}, "row 3: this has 1 cells"),
        ("m[0],M[0]\n1,1\n", {}, "the same column"),
        ("m\n1\n", {}, "has 3 visits"),
        ("m[3]\n1\n", {}, "has only 3 visits"),
        ("a,b\n1,1\n", {}, "--column"),
        ("1,1\n1,1\n", {}, "an axis for the scenario's 3 results"),
        ("m[0]\n", {}, "no trials"),
        ("", {}, "no row of numbers"),
        ("t (Hz),m[0]\n5,1\n", {}, r"row 2, column `t \(Hz\)`.*the rate"),
        ("t (us),m[0]\n1,1\n-1,1\n", {}, "row 3: with t="),
        ("t (us),m[0]\n1,1\n", {"free": ["t"]}, "is a column of the data"),
        ("m[0]\n1\n", {"columns": {"x": "m"}}, "no such column"),
        ("m[0]\n1\n-1\n", {"only": "m[0] == 1"}, "row 3: this row breaks"),
        ("m[0],m[1]\n1,\n", {}, "row 2: this record has probability 0"),
    ],
)
def test_bad_data_get_their_row_and_a_cure(text, options, message, tmp_path):
    with pytest.raises(ScenarioError, match=message):
        logs(saved(tmp_path, text), **options)


@pytest.mark.parametrize(
    ("text", "message"), [("m[0],shots\n1,5\n", "--column shots=count"), ("t,m[0]\n5,1\n", "no unit")]
)
def test_a_column_that_may_be_misread_gets_a_warning(text, message, tmp_path):
    with pytest.warns(ScenarioWarning, match=message):
        logs(saved(tmp_path, text))


def atoms(*names, period="10 us"):
    monitor = {"hamiltonian": "2 MHz * sx", "jumps": {"photon": "sqrt(1 MHz) * destroy(2)"}, "duration": "3 us"}
    sources, paths = {f"s{it}": {"state": "ket('0')"} for it in names}, {it: [f"s{it}", it, it] for it in names}
    return simulator.load(
        {"period": period, "sources": sources, "paths": paths, "monitors": dict.fromkeys(names, monitor)}
    )


def test_clicks_in_every_form(tmp_path):
    scenario = atoms("a")
    result = scenario.run(trials=30, out=tmp_path / "r.csv", clicks=tmp_path / "c.csv", keep_records=True)
    expected, clicks = pytest.approx(logs(result, scenario)), result.clicks.to_pandas()
    assert logs([tmp_path / "c.csv", tmp_path / "r.csv"], scenario) == expected
    delays = {"trial": clicks.trial, "delay (ns)": (clicks.time - clicks.trial * 10**7) / 1000}
    for data in (tmp_path / "c.csv", clicks[["time"]][::-1], {"Time [s]": clicks.time / 1e12}, delays):
        assert logs(data, scenario, trials=30) == expected
    with pytest.raises(ScenarioError, match=r"r.csv: row \d+, column `a\[\d\]`: the count is"):
        logs([clicks[1:], tmp_path / "r.csv"], scenario)


def test_clicks_that_belong_nowhere_or_anywhere():
    with pytest.raises(ScenarioError, match="--trials"):
        logs({"time": [10**6]}, atoms("a"))
    for late in (7 * 10**6, 21 * 10**6):
        with pytest.raises(ScenarioError, match=r"row 2: this click lies in no visit.*--drop-outside"):
            logs({"time": [10**6, late]}, atoms("a"), trials=2)
    with pytest.warns(ScenarioWarning, match="2 clicks lay in no visit"):
        kept = logs({"time": [10**6, 7 * 10**6, 21 * 10**6]}, atoms("a"), trials=2, drop_outside=True)
    assert kept == logs({"time": [10**6]}, atoms("a"), trials=2)
    for scenario in (atoms("a", "b"), atoms("a", period="2 us")):
        with pytest.raises(ScenarioError, match="could lie in two"):
            logs({"time": [5 * 10**6]}, scenario, trials=9)

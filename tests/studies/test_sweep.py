import math
import shlex

import pyarrow.parquet as pq
import pytest

import simulator
from tests.support import EPR, GALLERY, agrees, gallery, rows


def test_the_papers_curve():
    points = simulator.sweep(
        gallery("epr"), {"theta2": "0deg:180deg:19"}, trials=20_000, engine="compiled", workers=2
    ).points
    assert [point.result.first for point in points] == list(range(0, 380_000, 20_000))
    for degrees, point in zip(range(0, 181, 10), points, strict=True):
        assert point.parameters == {"theta2": math.radians(degrees)}
        assert point.result.statistics["c"].exact == pytest.approx(-math.cos(math.radians(degrees)), abs=1e-12)
        assert agrees(point.result.statistics["c"], -math.cos(math.radians(degrees)))


def test_a_point_can_be_run_alone(simulate):
    words = ("sweep", GALLERY / "zeno.yaml", "--over", "n=1,2,2*2", "--over", "pulse=1ms:2ms:2", "--trials", 300)
    points = simulate(*words, "--json").json["points"]
    assert [tuple(point["parameters"].values()) for point in points[:3]] == [(1, 0.001), (1, 0.002), (2, 0.001)]
    command = shlex.split(simulate(*words).out.partition("alone: simulate ")[2])
    assert simulate(*command, "--json").json["statistics"] == points[-1]["statistics"]


@pytest.mark.parametrize(("picture", "mark"), [("p.png", b"\x89PNG"), ("p.svg", b"<?xml"), ("p.pdf", b"%PDF")])
def test_files(simulate, tmp_path, picture, mark):
    words = ("sweep", EPR, "--over", "theta2=0:1:3", "--over", "theta1=0,5deg", "--trials", 50)
    assert (
        simulate(*words, "--out", "t.csv", "--plot", picture).status
        == simulate(*words, "--out", "t.parquet").status
        == 0
    )
    assert (tmp_path / picture).read_bytes().startswith(mark)
    assert [{key: float(cell) for key, cell in row.items()} for row in rows("t.csv")] == pq.read_table(
        "t.parquet"
    ).to_pylist()
    assert list(rows("t.csv")[0]) == ["theta2", "theta1", "c.value", "c.error", "c.exact", "seed", "first", "trials"]
    assert simulate(*words, "--plot", picture).status == 2


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ("theta3=0:1:2", "Did you mean"),
        ("theta2=0:1:0", "empty"),
        ("theta2=[]", "empty"),
        ("theta2=0:1", "START:STOP:COUNT"),
        ("theta2=10:20deg:3", "lacks the other's unit"),
        ("theta2=0:1:1e9", "limit"),
        ("theta2", "NAME=VALUE"),
        ("theta2=X", "real number"),
    ],
)
def test_bad_ranges(simulate, over, message):
    status, _, err = simulate("sweep", EPR, "--over", over)
    assert status == 2
    assert message in err

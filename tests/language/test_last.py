"""`last(m)`, and the warnings for readers that meant it."""

import numpy as np
import pytest

import simulator
from simulator import ScenarioError, ScenarioWarning
from tests.support import ENGINES


def scenario(paths, when="last(m) == -1", m=None, **top):
    """`g` randomises `m`, and `z` tells whether `fix` acted on a particle that starts as 0."""
    return {
        "trials": 300,
        "sources": {"s": {"state": "ket('+')"}, "t": {"state": "ket('0')"}},
        "gates": {"g": {"unitary": "H"}, "fix": {"unitary": "X", "when": when}},
        "detectors": {"m": m or {"observable": "Z", "efficiency": 0.5}, "z": {"observable": "Z"}},
        "paths": paths,
        **top,
    }


def latest(columns):
    return np.array([row[~np.isnan(row)][-1] if not np.isnan(row).all() else np.nan for row in columns])


LOOKS = {"repeat": 3, "path": ["g", "m"]}
APART = {"a": ["s", LOOKS], "b": ["t", "fix", "z"]}


@pytest.mark.parametrize("engine", ENGINES)
def test_without_a_shared_path_it_looks_at_all_visits(engine):
    statistics = {"last": "mean(last(m))", "any": "mean(clicked(last(m)))", "z": "mean(z)"}
    result = simulator.load(scenario(APART, statistics=statistics)).run(engine=engine)
    last = latest(result["m"])
    np.testing.assert_array_equal(result["z"], np.where(last == -1, -1, 1))
    assert result.statistics["last"].value == pytest.approx(np.nanmean(last))
    assert result.statistics["any"].exact == pytest.approx(7 / 8)
    # The first look always gives 1, and it is the last in one trial of eight.
    assert result.statistics["z"].exact == pytest.approx(1 - 2 * (3 / 4) / 2)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("when", ["last(m) == -1", "down", "count(m[:0] == 5) + down > 0"])
def test_on_a_shared_path_it_looks_only_back(engine, when):
    document = scenario(
        {"a": ["s", LOOKS, "fix", LOOKS], "b": ["t", "fix", "z"]}, when, formulas={"down": "last(m) == -1"}
    )
    document["gates"]["fix"] |= {"particles": ["a", "b"], "unitary": "kron(I, X)"}
    result = simulator.load(document).run(engine=engine)
    np.testing.assert_array_equal(result["z"], np.where(latest(result["m"][:, :3]) == -1, -1, 1))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_detector_reads_its_own_last_setting(engine):
    m = {"settings": ["Z", "X", "Y"], "choose": "(either(last(m.setting), 0) + 1) % 3"}
    result = simulator.load(scenario(APART, m=m)).run(engine=engine)
    assert (result["m.setting"] == [1, 2, 0]).all()


def test_it_steers_an_operator():
    document = scenario(APART, "1", statistics={"z": "mean(z)"})
    document["gates"]["fix"]["unitary"] = "ry(2 + last(m))"
    right = 1 / 8 + (1 / 8 + 3 / 8) * np.cos(3) + 3 / 8 * np.cos(1)
    assert simulator.load(document).run().statistics["z"].exact == pytest.approx(right)


def test_it_takes_no_index():
    with pytest.raises(ScenarioError, match=r"without an index, as in last\(m\)"):
        simulator.load(scenario(APART, "last(m[0]) > 0"))


@pytest.mark.parametrize(
    "path",
    [
        ["s", LOOKS, "fix"],
        ["s", "m", {"repeat": 2, "path": ["g", "m", "fix"]}],
        ["s", {"repeat": 2, "until": "m == 1", "path": ["m", "g", "m"]}, {"repeat": 0, "path": ["fix"]}],
    ],
)
def test_a_bare_name_that_reads_an_old_visit_gets_a_warning(path):
    with pytest.warns(ScenarioWarning, match=r"m\[0\], though m\[[12]\] has come.*last\(m\)") as said:
        simulator.load(scenario({"a": path, "b": ["t", "z"]}, "m == 1"))
    assert len(said) == 1


@pytest.mark.parametrize("when", ["m[visit] == 1", "count(m == 1) > 1", "m[-1] == 1"])
def test_a_reader_that_says_which_visit_gets_none(when):
    assert simulator.load(scenario({"a": ["s", LOOKS, "fix"], "b": ["t", "z"]}, when)).run().trials == 300


def test_the_end_of_a_loop_is_only_doubtful_where_it_can_be_left_out():
    loop = LOOKS | {"until": "m == -1"}
    with pytest.warns(ScenarioWarning, match=r"when: `m\[-1\]` is visit 2 .* last\(m\)"):
        simulator.load(scenario(APART | {"a": ["s", loop]}, "m[-1] == 1"))
    simulator.load(scenario(APART | {"a": ["s", loop]}, "clicked(m[-1])"))
    simulator.load(scenario(APART | {"a": ["s", loop, "m"]}, "m[-1] == 1"))

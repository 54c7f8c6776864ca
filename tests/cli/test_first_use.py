"""The version, the bundled examples, and advice on words from other tools."""

import re
from importlib.metadata import version
from pathlib import Path

import pytest

import simulator
from simulator.engines.kernels.sources import before_compiling
from simulator.errors import suggest
from simulator.language.constant.library import FUNCTIONS
from tests.support import GALLERY, GALLERY_FILES, one_qubit


def test_the_version(simulate):
    assert simulate("--version")[:2] == (0, f"Phasestamp {simulator.__version__}\n")
    assert version("phasestamp") == simulator.__version__


@pytest.mark.parametrize(
    "words",
    ["chsh --trials 9", "check epr-composite", "explain feedback --trial 2", "fit delft delft.csv --free visibility"],
)
def test_an_examples_name_stands_for_its_file(simulate, words):
    files = {path.stem: path for path in GALLERY_FILES} | {"delft.csv": GALLERY / "delft.csv"}
    named = simulate(*words.split(), "--json")
    assert named.err == ""
    assert named.json == simulate(*(files.get(word, word) for word in words.split()), "--json").json


def test_a_file_comes_before_an_example_and_a_missing_one_is_not_replaced_in_silence(simulate):
    assert "this is the bundled example `epr`" in simulate("check", "epr.yaml").err
    assert "there is no such file" in simulate("check", "elsewhere/epr.yaml").err
    assert "Did you mean `chsh`" in simulate("chhs").err
    assert "Did you mean `chsh`" in simulate("check", "chs").err
    simulator.load(one_qubit(top={"name": "Mine"})).save("mine.yaml")
    Path("mine.yaml").rename("epr")
    assert simulate("check", "epr").out.startswith("Mine")
    assert "no such file" in simulate("fit", GALLERY / "delft.yaml", "delft.csv").err


def test_every_example_has_its_own_name_and_a_description(simulate):
    scenarios = [simulator.load(path) for path in GALLERY.glob("*.yaml")]
    assert all("Look " in it.description.replace("look ", "Look ") for it in scenarios)
    titles = [line.split(maxsplit=1)[1] for line in simulate("examples").out.splitlines()[:-2]]
    assert len(set(titles)) == len(titles) > len(scenarios)
    assert [title for title in titles if not re.match(r"\w", title)] == []


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("tensor(Z, Z)", "kron"),
        ("CNOT", "CX"),
        ("sigmaz()", "Z"),
        ("sigmaz", "Z"),
        ("sigma_z", "Z"),
        ("e^2 * Z", "exp"),
    ],
)
def test_a_word_from_another_tool_is_refused_with_ours(theirs, ours):
    with pytest.raises(simulator.ScenarioError, match=f"Write `{ours}"):
        simulator.load(one_qubit(d={"observable": theirs}))


def test_such_words_in_keys_and_statistics():
    with pytest.raises(simulator.ScenarioError, match="Write `detectors`"):
        simulator.load(one_qubit(top={"measurements": {}}))
    for statistic in ("mean(e^d)", "e^mean(d)"):
        with pytest.raises(simulator.ScenarioError, match="Write `exp"):
            simulator.load(one_qubit(statistics={"s": statistic}))


def test_choices_are_whole_and_the_likely_ones_come_first():
    choices = suggest("partial_trace", FUNCTIONS).removeprefix("Choose from: ").rstrip(".").split(", ")
    assert choices[0] == "trace"
    assert sorted(choices) == sorted(FUNCTIONS)


def test_compiling_is_announced_once(simulate, capsys):
    simulate("check", "epr")
    simulate("check", "epr")
    while before_compiling:
        before_compiling.pop()()
    assert capsys.readouterr().err.count("Compiling kernels") == 1

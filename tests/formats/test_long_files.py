"""A file's length does not change its meaning."""

import numpy as np
import pytest

import simulator
from simulator import ScenarioError
from simulator.formats import yaml_reader
from tests.support import GALLERY, one_qubit

PIECES = [
    *":?&*!|>%#,[]{}'\"\\-\t\n @`",
    ": ",
    "- ",
    "\n  ",
    "---",
    "\x85",
    "é",
    "\u2028",
    "😀",
    '":',
    "\\/",
    "\\u00e9",
]


def read(text, small_text, monkeypatch):
    monkeypatch.setattr(yaml_reader, "SMALL_TEXT", small_text)
    try:
        document = yaml_reader.Document(text, "s.yaml")
    except ScenarioError as error:
        return str(error)
    return document.data, document.lines


def test_mutated_files_mean_the_same_to_both_parsers(monkeypatch):
    generator = np.random.default_rng(0)
    samples = [
        "a: {b: [x, \"y: z\", 1 + 2], c: d}\ne:\n  - f g\n  - h: 'i'\n    j: k[1]\n    l: m\n      n\n",
        '{"a": {"b": [1, 2.5e-3, "c"], "d":null},\n "e": "f\\ng"}',
        (GALLERY / "epr.yaml").read_text(),
    ]
    for text in (samples[place] for place in generator.choice(3, 1500, p=[0.6, 0.35, 0.05])):
        for _ in range(generator.integers(1, 3)):
            at = generator.integers(len(text))
            text = text[:at] + generator.choice(PIECES) + text[at + generator.integers(2) :]
        assert read(text, 0, monkeypatch) == read(text, 10**9, monkeypatch), text


@pytest.mark.parametrize("name", ["a:b", "what?", "?a", "x:"])
def test_a_long_file_that_was_saved_can_be_loaded(name, tmp_path):
    top = {"description": "words " * 10_000}
    scenario = simulator.load(one_qubit([name], top=top, **{name: {"observable": "Z"}}))
    scenario.save(tmp_path / "s.yaml")
    np.testing.assert_array_equal(
        simulator.load(tmp_path / "s.yaml").run(trials=20)[name], scenario.run(trials=20)[name]
    )

"""The examples in the docs run, in order, in a folder that holds a copy of the gallery.

A `yaml` block that starts with a file's name as a comment is saved under it. A `console` block is run and its
output compared, where `...` stands for anything. A `python` block is run, and a `pycon` block is a doctest.
"""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import nbformat
import pytest
from nbclient import NotebookClient

import simulator
from simulator.scenario.schema import json_schema
from tests.support import GALLERY, GALLERY_FILES, ROOT, WITHOUT_CLOSED_FORM

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
matplotlib.use("agg")


def blocks(page):
    return re.findall(
        r"^```(yaml|console|python|pycon)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples(page, simulate):
    shutil.copytree(GALLERY, "scenarios")
    names = {}
    for language, text in blocks(page):
        if language == "yaml" and (file := re.match(r"# (\S+\.yaml)\n", text)):
            Path(file[1]).write_text(text, encoding="utf-8")
            simulator.load(file[1])
        elif language == "console":
            for command, expected in re.findall(r"^\$ simulate (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE):
                _, out, err = simulate(*shlex.split(command))
                # Which engine is quicker depends on what this process has already loaded.
                expected = re.sub("(events|compiled) engine", "... engine", expected)
                assert doctest.OutputChecker().check_output(expected, out + err, FLAGS), out + err
        elif language == "python":
            exec(text, names)
        elif language == "pycon":
            test = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            assert not doctest.DocTestRunner(optionflags=FLAGS).run(test, clear_globs=False).failed
            names = test.globs


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "code", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!http)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_notebook_finds_the_truth_and_draws_each_figure_once(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "docs" / "from-scenario-to-fit.ipynb", 4)
    truth = "found = fit.parameters['detuning']\nassert abs(found.value - 437e3) < 3 * found.error < 2e4"
    notebook.cells.append(nbformat.v4.new_code_cell(truth))
    NotebookClient(notebook, timeout=300).execute()
    for cell in (it for it in notebook.cells[:-1] if it.cell_type == "code"):
        shown = [output.get("data", {}) for output in cell.outputs]
        assert sum("image/png" in it for it in shown) == cell.source.count("simulator.plot.")
        assert sum("<progress" in it.get("text/html", "") for it in shown) == cell.source.count("progress=True")
        assert shown[-1].keys() & {"text/html", "image/png"}
        assert [it.text for it in cell.outputs if it.output_type == "stream"] == []


def test_the_gallery_page_has_the_values_that_the_files_give():
    text = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| \[(\S+)\].*\| `(\S+)` \|.*\| (\S+) \| (\S+) ± (\S+) \|$", text, re.MULTILINE)
    assert {row[0] for row in rows} == {path.name for path in GALLERY_FILES if path.stem not in WITHOUT_CLOSED_FORM}
    for file, name, *numbers in rows:
        estimate = simulator.load(GALLERY / file).run(engine="compiled").statistics[name]
        assert [estimate.exact, estimate.value, estimate.error] == pytest.approx([*map(float, numbers)], abs=5.1e-5)


def test_the_references_name_every_key_and_every_public_name():
    schema = json_schema()
    keys = {key for model in (schema, *schema["$defs"].values()) for key in model["properties"]}
    public = [*simulator.__all__, *simulator.paper.__all__, *simulator.plot.__all__]
    for page, names in (("scenarios.md", keys), ("python.md", public)):
        text = (ROOT / "docs" / page).read_text(encoding="utf-8")
        assert [name for name in names if not re.search(rf"`(\w+\.)?{name}\b", text)] == []

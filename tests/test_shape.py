"""Rules of the layout that import-linter does not hold."""

import ast
from collections import Counter

from simulator.experiment.apparatus import Apparatus
from simulator.experiment.devices import Device
from simulator.experiment.kinds.catalogue import KINDS
from tests.support import ROOT

TREES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text("utf-8")) for path in (ROOT / "simulator").rglob("*.py")
}
LIBRARIES = {"pyarrow", "scipy", "matplotlib", "loky", "numba", "rich", "fcntl", "msvcrt"}
# Each of these loads NumPy, SciPy, Numba, ANTLR or matplotlib, which the importing module can do without.
HEAVY_MODULES = (
    "simulator.cli.",
    "simulator.engines.compiled.blocks.chunks",
    "simulator.formats.qasm.",
    "simulator.views",
    "simulator.engines.events.observer",
    "simulator.engines.exact.monitors.",
)
# Members of Numba and ANTLR, and those of named tuples.
FOREIGN = {"_cache", "_interp", "_errHandler", "_replace", "_asdict", "_exit"}


def private_reads(tree):
    nodes = list(ast.walk(tree))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {node.attr for node in attributes if isinstance(node.value, ast.Name) and node.value.id == "self"}
    names = [node.attr for node in attributes if node.attr not in own | FOREIGN]
    names += [alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names]
    return [name for name in names if name.startswith("_") and not name.endswith("__")]


def test_no_file_reads_anothers_private_members():
    assert private_reads(ast.parse("scenario._plan")) == ["_plan"]
    assert {path: found for path, tree in TREES.items() if (found := private_reads(tree))} == {}


def test_only_heavy_libraries_are_imported_inside_functions():
    functions = [node for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    nodes = [node for function in functions for node in ast.walk(function)]
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert "scipy" in modules
    assert [it for it in modules if it.partition(".")[0] not in LIBRARIES and not it.startswith(HEAVY_MODULES)] == []


def test_few_lines_outside_the_kinds_test_the_class_of_a_device():
    def family(base):
        return {base.__name__}.union(*map(family, base.__subclasses__()))

    kinds, tests = family(Device) | family(Apparatus), set()
    for path, tree in TREES.items():
        for node in ast.walk(tree) if "experiment/kinds/" not in path else ():
            is_test = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "isinstance"
            classes = node.args[1] if is_test else node.cls if isinstance(node, ast.MatchClass) else ast.Pass()
            tests.update((path, node.lineno) for it in ast.walk(classes) if getattr(it, "id", "") in kinds)
    assert {kind.declared.__name__ for kind in KINDS.values()} < kinds
    assert 0 < len(tests) <= 12, sorted(tests)


def test_no_folder_has_more_than_16_files():
    assert max(Counter(path.rpartition("/")[0] for path in TREES).values()) <= 16


def test_every_module_and_class_has_a_docstring():
    nodes = ((path, node) for path, tree in TREES.items() for node in ast.walk(tree))
    assert [path for path, it in nodes if isinstance(it, ast.Module | ast.ClassDef) and not ast.get_docstring(it)] == []

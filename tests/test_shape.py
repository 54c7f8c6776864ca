"""Rules of the layout that import-linter does not hold."""

import ast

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
    "simulator.engines.exact.monitors.counting",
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

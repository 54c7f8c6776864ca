import ast
import os
import subprocess
import sys

import pytest

from simulator.engines.compiled.kernels import sources as kernel_sources
from tests.support import COMMAND, EPR

SCRIPT = """
import numba, sys
from simulator.engines.compiled.kernels import sources as kernel_sources
kernel_sources.PACKAGE = kernel_sources.Path(sys.argv[1])
from simulator.engines.compiled.kernels.jit import kernel

@kernel(numba.int64)
def double(x):
    return 2 * x

print(double(21), "loaded" if double.stats.cache_hits else "compiled")
"""


def test_a_damaged_or_stale_cache_is_compiled_again(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    lanes = tmp_path / "engines" / "compiled" / "kernels" / "lanes.py"
    lanes.parent.mkdir(parents=True)
    lanes.write_text("WIDTH = 8")

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, tmp_path / "script.py", tmp_path], env=environment, text=True)

    assert [run(), run()] == ["42 compiled\n", "42 loaded\n"]
    (file,) = (tmp_path / "cache").rglob("*.nbc")
    content = file.read_bytes()
    for damaged in (b"", content[:900] + bytes([content[900] ^ 1]) + content[901:]):
        file.write_bytes(damaged)
        assert run() == "42 compiled\n"
    lanes.write_text("WIDTH = 4")
    assert [run(), run()] == ["42 compiled\n", "42 loaded\n"]


def test_the_key_covers_all_that_kernels_import():
    covered = tuple(f"simulator.{folder.replace('/', '.')}" for folder in kernel_sources.FOLDERS)
    files = [*kernel_sources.PACKAGE.rglob("*_kernels.py"), *kernel_sources.PACKAGE.rglob("lanes.py")]
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text()))]
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom) and "simulator" in node.module}
    assert imported
    assert [name for name in imported if not name.startswith(covered)] == []


@pytest.mark.parametrize("flags", [[], ["--engine", "compiled"]])
def test_without_the_compiler(flags):
    command, environment = [*COMMAND, EPR, "--trials", "100", *flags], os.environ | {"NUMBA_DISABLE_JIT": "1"}
    finished = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (finished.returncode, "events engine" in finished.stdout) == (0, True)
    assert ("NUMBA_DISABLE_JIT" in finished.stderr) == bool(flags)

import ast
import os
import subprocess
import sys

import pytest

from simulator.engines.kernels import sources as kernel_sources
from tests.support import COMMAND, EPR, ROOT

SCRIPT = """
import sys
from simulator.engines.kernels import sources as kernel_sources
kernel_sources.PACKAGE = kernel_sources.Path(sys.argv[1])
from simulator.engines.kernels.jit import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), "loaded" if double.stats.cache_hits else "compiled")
"""


def test_a_damaged_or_stale_cache_is_compiled_again(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    lanes = tmp_path / "engines" / "kernels" / "lanes.py"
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
    files = list((kernel_sources.PACKAGE / kernel_sources.FOLDERS[0]).glob("*.py"))
    assert "philox.py" in [file.name for file in files]
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text()))]
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom) and "simulator" in node.module}
    assert imported
    assert [name for name in imported if not name.startswith(covered)] == []


CHOICE = """
import simulator, sys
from simulator.runs.choice import choose_engine
from tests.support import EPR, plan_of
print(choose_engine(plan_of(simulator.load(EPR)), 0, 10**9, None).name)
"""


@pytest.mark.parametrize(("switch", "engine"), [(None, "compiled"), ("variable", "events"), ("file", "events")])
def test_a_long_run_does_without_a_compiler_that_is_switched_off(switch, engine, tmp_path):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | ({"NUMBA_DISABLE_JIT": "1"} if switch == "variable" else {})
    if switch == "file":
        (tmp_path / ".numba_config.yaml").write_text("disable_jit: 1")
    found = subprocess.check_output([sys.executable, "-c", CHOICE], env=environment, text=True, cwd=tmp_path)
    assert found.strip() == engine


def test_asking_for_a_compiler_that_is_switched_off():
    command = [*COMMAND, EPR, "--trials", "100", "--engine", "compiled"]
    finished = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert (finished.returncode, "events engine" in finished.stdout) == (0, True)
    assert "NUMBA_DISABLE_JIT" in finished.stderr

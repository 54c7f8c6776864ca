"""Times loops that end early, and the first run on a machine."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from timing import EPR, best

import simulator

NESTED = """OPENQASM 3.0;
include "stdgates.inc";
qubit[2] q; bit a; bit b;
h q[0]; a = measure q[0];
while (a) {
  h q[1]; b = measure q[1];
  while (b) { h q[1]; b = measure q[1]; }
  h q[0]; a = measure q[0];
}
"""


def monitors(until: str | None) -> simulator.Scenario:
    """An atom that clicks in one round of ten, on average."""
    atom = {"hamiltonian": "1 MHz * X", "jumps": ["sqrt(1 MHz) * destroy(2)"], "duration": "0.25 us"}
    loop = {"repeat": 100, "path": ["m"], **({"until": until} if until else {})}
    sources = {"s": {"state": "ket('0')"}}
    return simulator.load({"period": "1 ms", "sources": sources, "monitors": {"m": atom}, "paths": {"q": ["s", loop]}})


def command(*words: object, **environment: str) -> float:
    run = partial(subprocess.run, check=True, capture_output=True, env=os.environ | environment)
    return best(partial(run, [sys.executable, "-m", "simulator", *map(str, words)]), 1)[0]


def main() -> None:
    for trials in (10_000, 100_000):
        runs = (partial(monitors(it).run, trials, engine="compiled", workers=1) for it in (None, "m > 0"))
        (whole, _), (ended, result) = (best(run, 3) for run in runs)
        acting = (result["m"] >= 0).mean()
        print(f"{trials:,} trials of 100 monitors, {acting:.0%} acting: `until` gains {whole / ended:.1f}× (target 4).")
    with tempfile.TemporaryDirectory() as folder:
        (circuit := Path(folder, "nested.qasm")).write_text(NESTED)
        for rounds in (20, 100):
            seconds = command(circuit, "--trials", 200, "--set", f"while_rounds={rounds}")
            print(f"Two nested `while` loops of {rounds} rounds, 200 trials: {seconds:.1f} s.")
        fresh = {"NUMBA_CACHE_DIR": folder, "XDG_CACHE_HOME": folder}
        first, later = (command(EPR.with_name("telegraph.yaml"), **fresh) for _ in range(2))
        print(f"The first run of telegraph.yaml takes {first:.1f} s, and the next {later:.1f} s.")

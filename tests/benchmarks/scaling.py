"""Start-up, memory and loading, measured as users meet them."""

import json
import os
import resource
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from timing import EPR, best, machine

import simulator

ZENO = EPR.with_name("zeno.yaml")


def attempt(*words: object, cap: int = 0) -> tuple[float, str]:
    """Runs `simulate`, and returns its peak memory in MB and how it ended."""
    limit = partial(resource.setrlimit, resource.RLIMIT_AS, (cap, cap)) if cap else None
    process = subprocess.Popen(
        [sys.executable, "-m", "simulator", *map(str, words)], stdout=subprocess.DEVNULL, preexec_fn=limit
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    return usage.ru_maxrss / 1024, {0: "answered", 2: "refused"}.get(process.returncode, "failed")


def command(*words: object) -> float:
    peak, ending = attempt(*words)
    if ending != "answered":
        sys.exit(f"Failed: {words}")
    return peak


def commands(folder: Path) -> None:
    sweep = ("sweep", EPR, "--over", "theta2=0deg:180deg:19", "--trials", "1e6", "--plot", folder / "p.png", "--force")
    for label, words in (("--help", ["--help"]), ("epr.yaml", [EPR]), ("the sweep, with its plot", sweep)):
        print(f"{label}: {best(partial(command, *words), 3)[0]:.2f} s")


def memory(folder: Path) -> None:
    # So that compiling is not measured.
    command(EPR, "--engine", "compiled")
    for trials in ("1e7", "1e8"):
        seconds, peak = best(partial(command, EPR, "--trials", trials, "--out", folder / f"{trials}.parquet"), 1)
        size = sum(part.stat().st_size for part in (folder / f"{trials}.parquet").iterdir())
        print(f"{trials} trials to Parquet: {peak:.0f} MB of memory, {size / 1e6:.1f} MB on disk, {seconds:.1f} s")
    for trials in ("1e4", "1e5"):
        peak = command(EPR, "--trials", trials, "--engine", "events", "--workers", 1)
        print(f"{trials} trials on the events engine: {peak:.0f} MB")


def loading(folder: Path) -> None:
    for count in (1000, 10_000):
        names = [f"d{n}" for n in range(count)]
        detectors = "".join(f"  {name}: {{observable: 'cos({n} deg)*Z + X'}}\n" for n, name in enumerate(names))
        path = folder / "wide.yaml"
        path.write_text(
            f"sources: {{s: {{state: [1, 0]}}}}\ndetectors:\n{detectors}paths: {{q: [s, {', '.join(names)}]}}"
        )
        print(f"a file of {count:,} detectors: {best(partial(simulator.load, path), 2)[0]:.2f} s to load")
    for count in (1000, 10_000):
        path = folder / "long.qasm"
        lines = "rx(0.3) q[0];\ncx q[0], q[1];\nc[0] = measure q[1];\nif (c[0]) x q[1];\n"
        path.write_text("qubit[2] q; bit[1] c;\n" + lines * (count // 4))
        print(f"a circuit of {count:,} lines: {best(partial(simulator.load, path), 2)[0]:.2f} s to load")
    for count in (10_000, 100_000):
        seconds, scenario = best(partial(simulator.load, ZENO, {"n": count}), 2)
        trial = best(partial(scenario.run, 1, engine="events"), 2)[0]
        print(
            f"a chain of {count:,} gates and measurements: {seconds:.2f} s to load, {trial:.2f} s for a trial on SimPy"
        )


def circuits(folder: Path) -> None:
    """A flat file, loaded in turns with Qiskit."""
    from qiskit import qasm2

    for count in (20_000, 200_000):
        generator, path = np.random.default_rng(0), folder / "flat.qasm"
        lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', "qreg q[10];", "creg c[10];"]
        for kind, a, b, angle in zip(
            *generator.integers([3, 10, 9], size=(count, 3)).T, generator.random(count), strict=True
        ):
            lines.append([f"h q[{a}];", f"rz({angle}) q[{a}];", f"cx q[{a}],q[{(a + 1 + b) % 10}];"][kind])
        path.write_text("\n".join([*lines, "measure q -> c;"]))
        times = [[best(partial(load, path), 1)[0] for load in (simulator.load, qasm2.load)] for _ in range(3)]
        ours, theirs = np.min(times, axis=0)
        print(f"{count:,} gates: {ours:.2f} s to load, and {theirs:.3f} s in Qiskit: {ours / theirs:.0f}×")


def costly(folder: Path) -> None:
    """Small files that ask for much, at a size and at ten times that, each under a cap of 3 GB."""
    for times in (1, 10):
        chain = {"paths": {"q": ["s", {"repeat": 10**5 * times - 1, "path": ["d"]}]}, "trials": 1}
        twice = {f"s{n + 1}": f"(s{n} + s{n})/2" for n in range(1500 * times)}
        for label, keys in {
            f"{30 * times} parameters of eye(4096)": {"parameters": {f"p{n}": "eye(4096)" for n in range(30 * times)}},
            f"{1500 * times:,} statistics, each using the last twice": {"statistics": {"s0": "mean(d)"} | twice},
            f"a chain of {10**5 * times:,} steps": chain | {"statistics": {"p": "probability(sum(d) > 7)"}},
            f"an expression of {6 * times} MB": {"statistics": {"m": f"mean({'d + ' * 1_500_000 * times}d)"}},
        }.items():
            detectors = {"d": {"settings": ["X", "Z"]}}
            base = {"sources": {"s": {"state": [1, 1]}}, "detectors": detectors, "paths": {"q": ["s", "d"]}}
            (folder / "s.json").write_text(json.dumps(base | keys))
            seconds, (peak, ending) = best(partial(attempt, folder / "s.json", cap=3 * 10**9), 1)
            print(f"{label}: {ending}, {seconds:.1f} s, {peak:.0f} MB", flush=True)


def loops(_: Path) -> None:
    """Exact values with a series and a distribution, and trials that end after four rounds on average."""
    for rounds in (100, 1000):
        for angle in ("0.1", "60 deg"):
            document = {
                "sources": {"s": {"state": [1, 0]}},
                "gates": {"g": {"unitary": f"ry({angle})"}},
                "detectors": {"m": {"observable": "Z"}},
                "paths": {"q": ["s", {"repeat": rounds, "until": "m == -1", "path": ["g", "m"]}]},
                "statistics": {"going": "probability(clicked(m))", "rounds": "mean(count(clicked(m)))"},
                "distributions": {"end": "first(m == -1)"},
            }
            if angle == "0.1":
                exact = best(lambda document=document: simulator.load(document).run(1).to_dict(), 2)[0]
        run = partial(simulator.load(document).run, workers=1)
        compiled, events = (
            best(partial(run, n, engine=it), 3)[0] / n for it, n in (("compiled", 10**5), ("events", 500))
        )
        print(f"{rounds} rounds: exact {exact:.2f} s, a trial {compiled * 1e6:.2f} µs, on SimPy {events * 1e6:.0f} µs")


def stored(folder: Path) -> None:
    for trials in (10**7, 10**8):
        simulator.load(EPR).run(trials, out=folder / f"opened-{trials}.parquet")
        opening, result = best(partial(simulator.open_result, folder / f"opened-{trials}.parquet"), 1)
        print(
            f"{trials:.0e} stored trials: {opening:.2f} s to open and verify, {best(result.to_dict, 1)[0]:.1f} s to sum"
        )


if __name__ == "__main__":
    print(machine())
    parts = {it.__name__: it for it in (memory, costly, commands, loading, circuits, loops, stored)}
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or parts:
            parts[name](Path(scratch))

"""Prints every ratio to another simulator, and what a second core gains.

Parts can be named: `cores`, `chains`, `wide`, `monitors`, `currents`, `loops`.
`--avx2` has Numba compile for a processor without AVX-512.
"""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
os.environ.update(
    {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+avx,+bmi2"} if "--avx2" in sys.argv else {}
)

from functools import partial
from importlib.metadata import version

import cores
import currents
import loops
import monitors
import numpy as np
import wide
from timing import best, machine
from workloads import ORDINARY, WORKLOADS, Workload, for_aer, for_clifft, for_phasestamp

from simulator.clocks.clock import Philox
from simulator.engines.compiled.states.readings import read_clock


def race(workload: Workload, rounds: int = 7) -> tuple[float, float]:
    """Our best time for a trial, and Clifft's. They take turns, so that a busy moment does not fall on one alone."""
    import clifft

    program, times = clifft.compile(for_clifft(workload)), []
    for _ in range(rounds):
        # A fresh scenario, so that building its tables is part of the time.
        run = partial(for_phasestamp(workload).run, workload.trials, engine="compiled", workers=1)
        table = bits = None
        ours, table = best(lambda run=run: run().records, 1)
        theirs, bits = best(lambda: clifft.sample(program, workload.trials, seed=1, threads=1).measurements, 1)
        times.append((ours, theirs))
    columns = table.column_names[1:] if workload.scenario else sorted(table.column_names[1:])
    check_agreement(np.array([table[column].to_numpy() < 0 for column in columns]).T, bits)
    return tuple(np.min(times, axis=0) / workload.trials)


def time_aer(workload: Workload) -> float:
    from qiskit_aer import AerSimulator

    aer, circuit, shots = AerSimulator(max_parallel_threads=1), for_aer(workload), workload.trials // 50
    return best(lambda: aer.run(circuit, shots=shots, memory=True).result().get_memory(), 2)[0] / shots


def check_agreement(ours: np.ndarray, theirs: np.ndarray) -> None:
    """A race between different experiments would mean nothing, so compare each bit and each change of bit."""
    for view in (lambda bits: bits, lambda bits: bits[:, 1:] != bits[:, :-1]):
        gap = np.abs(view(ours).mean(axis=0) - view(theirs).mean(axis=0)).max()
        if gap > 5 * np.sqrt(0.5 / len(ours)):
            sys.exit(f"The simulators disagree by {gap:.3g}.")


def chains() -> None:
    origins = np.arange(2**15)
    reading = best(partial(read_clock, Philox(), 1, origins, 0, 1), 200)[0] / len(origins)
    print(f"One whole Philox reading: {reading * 1e9:.2f} ns.\n")
    print("| workload | trials | trials a second | ns a measurement | against Clifft | target | against Aer |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for workload in WORKLOADS + ORDINARY:
        ours, clifft = race(workload)
        each = ours / workload.measurements
        aer = f"{time_aer(workload) / ours:,.0f}×"
        cells = f"{workload.trials:,}", f"{1 / ours:,.0f}", f"{each * 1e9:.1f}", f"{clifft / ours:.2f}×"
        print(f"| {workload.name} | {' | '.join(cells)} | {workload.target}× | {aer} |", flush=True)


if __name__ == "__main__":
    # Aer leaves a thread behind, after which workers could not be forked.
    parts = {"cores": cores.main, "chains": chains, "wide": wide.main, "monitors": monitors.main}
    parts |= {"currents": currents.main, "loops": loops.main}
    print(machine())
    print(", ".join(f"{name} {version(name)}" for name in ("numba", "clifft", "qiskit-aer", "qutip")))
    for name in [word for word in sys.argv[1:] if not word.startswith("--")] or parts:
        print()
        parts[name]()

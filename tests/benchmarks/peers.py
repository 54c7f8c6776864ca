"""Times the compiled engine, Clifft and Qiskit Aer, one thread each, with all outcomes in memory.

`--short` runs a tenth of the trials, and `--no-aer` leaves out Aer.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import sys
from functools import partial

import numpy as np
from timing import best, machine
from workloads import WORKLOADS, Workload, for_aer, for_clifft, for_phasestamp

from simulator.clocks.clock import Philox
from simulator.engines.compiled.electronics import read_clock


def time_ours(workload: Workload) -> tuple[float, np.ndarray]:
    # Each run gets a fresh scenario, so that building its tables is part of the time.
    scenarios = [for_phasestamp(workload) for _ in range(5)]
    seconds, table = best(lambda: scenarios.pop().run(workload.trials, engine="compiled", workers=1).records)
    columns = table.column_names[1:] if workload.scenario else sorted(table.column_names[1:])
    return seconds / workload.trials, np.array([table[column].to_numpy() < 0 for column in columns]).T


def time_clifft(workload: Workload) -> tuple[float, np.ndarray]:
    import clifft

    program = clifft.compile(for_clifft(workload))
    seconds, bits = best(lambda: clifft.sample(program, workload.trials, seed=1, threads=1).measurements)
    return seconds / workload.trials, bits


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


def main() -> None:
    origins = np.arange(2**15)
    reading = best(partial(read_clock, Philox(), 1, origins, 0, 1), 200)[0] / len(origins)
    print(f"{machine()}. One Philox reading: {reading * 1e9:.2f} ns.\n")
    print("| workload | trials a second | ns a measurement | in readings | against Clifft | target | against Aer |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for workload in WORKLOADS:
        if "--short" in sys.argv:
            workload = workload._replace(trials=workload.trials // 10)
        (ours, our_bits), (clifft, their_bits) = time_ours(workload), time_clifft(workload)
        check_agreement(our_bits, their_bits)
        each = ours / workload.measurements
        aer = "" if "--no-aer" in sys.argv else f"{time_aer(workload) / ours:,.0f}×"
        cells = f"{1 / ours:,.0f}", f"{each * 1e9:.1f}", f"{each / reading:.1f}", f"{clifft / ours:.2f}×"
        print(f"| {workload.name} | {' | '.join(cells)} | {workload.target}× | {aer} |", flush=True)


if __name__ == "__main__":
    main()

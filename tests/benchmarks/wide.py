"""Times wide circuits that are measured at the end beside Qiskit Aer's state-vector method, one thread each."""

import sys
import tempfile
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from timing import best
from workloads import WIDE_CIRCUITS

import simulator

SHOTS, TARGET = 10_000, 0.5


def fresh(text: str) -> simulator.Scenario:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "circuit.qasm")).write_text(text)
        return simulator.load(path)


def counted(scenario: simulator.Scenario) -> dict[str, int]:
    return scenario.run(SHOTS, engine="compiled", workers=1).counts()


def ones(counts: dict[str, int]) -> np.ndarray:
    """How often each bit is 1, and how often it differs from the next."""
    bits = np.array([[bit == "1" for bit in string] for string in counts])
    return np.average(np.hstack([bits, bits[:, 1:] != bits[:, :-1]]), axis=0, weights=list(counts.values()))


def main() -> None:
    from qiskit import qasm2
    from qiskit_aer import AerSimulator

    aer = AerSimulator(method="statevector", max_parallel_threads=1)
    print(
        "| 10,000 shots | seconds | Aer | ratio | target | peak memory, in state vectors |\n|---|--:|--:|--:|--:|--:|"
    )
    for name, text in WIDE_CIRCUITS.items():
        circuit, times = qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS), []
        for _ in range(5):
            ours, counts = best(partial(counted, fresh(text)), 1)
            theirs, peer = best(lambda circuit=circuit: aer.run(circuit, shots=SHOTS).result().get_counts(), 1)
            times.append((ours, theirs))
        if np.abs(ones(counts) - ones(peer)).max() > 5 * (0.5 / SHOTS) ** 0.5:
            sys.exit(f"The simulators disagree on {name}.")
        ours, theirs = np.min(times, axis=0)
        vectors = peak_bytes(fresh(text)) / (16 * 2**circuit.num_qubits)
        print(f"| {name} | {ours:.3f} | {theirs:.3f} | {theirs / ours:.1f}× | {TARGET}× | {vectors:.1f} |", flush=True)


def peak_bytes(scenario: simulator.Scenario) -> int:
    """In a thread of its own, which has no spare arrays of earlier runs to draw on."""
    tracemalloc.start()
    with ThreadPoolExecutor(1) as thread:
        thread.submit(counted, scenario).result()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak

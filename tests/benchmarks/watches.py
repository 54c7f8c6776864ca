"""What a watch costs in the compiled engine, and the half-chain entropy beside a plain NumPy loop."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

from functools import partial

import numpy as np
from timing import EPR, best, machine
from workloads import WORKLOADS

import simulator


def expectation(trials: int = 200_000) -> None:
    for workload in WORKLOADS[1:3]:
        watched = workload.scenario | {"watches": {"z": {"after": "probe", "expectation": "Z"}}}
        runs = (
            partial(simulator.load(it).run, trials, engine="compiled", workers=1) for it in (workload.scenario, watched)
        )
        without, with_watch = (best(run)[0] for run in runs)
        storing = best(partial(np.full, (workload.measurements, trials), 0.5))[0]
        print(
            f"{workload.name}: {without:.3f} s, and {with_watch:.3f} s with a watch, of which {storing:.3f} s is memory"
        )


def numpy_trial(unitary: np.ndarray, rate: float, generator: np.random.Generator, size: int = 12) -> float:
    state = np.eye(1, 2**size, dtype=complex)
    for layer in range(24):
        for first in range(layer % 2, size - 1, 2):
            state = unitary @ state.reshape(2**first, 4, -1)
        for qubit in np.flatnonzero(generator.random(size) < rate):
            state = state.reshape(2**qubit, 2, -1)
            state[:, int(generator.random() < np.linalg.norm(state[:, 0]) ** 2)] = 0
            state /= np.linalg.norm(state)
    weights = np.linalg.svd(state.reshape(2 ** (size // 2), -1), compute_uv=False) ** 2
    return -weights[weights > 0] @ np.log2(weights[weights > 0])


def entropy(trials: int = 400, rate: float = 0.1) -> None:
    scenario, generator = (
        simulator.load(EPR.with_name("monitored-circuit.yaml"), {"size": 12, "p": rate}),
        np.random.default_rng(0),
    )
    ours, found = best(lambda: scenario.run(trials, engine="compiled", workers=1)["half"], 2)
    theirs, looped = best(lambda: [numpy_trial(scenario.parameters["U"], rate, generator) for _ in range(trials)], 2)
    print(f"12 qubits: {trials / ours:.0f} trials a second, {theirs / ours:.2f}× NumPy's loop", end="; ")
    print(f"entropies {found.mean():.2f} and {np.mean(looped):.2f} ± {found.std() / trials**0.5:.2f}")


if __name__ == "__main__":
    print(machine())
    expectation()
    entropy()

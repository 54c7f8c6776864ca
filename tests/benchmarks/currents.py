"""Times homodyne currents beside QuTiP's `ssesolve`, with one thread and the same number of steps."""

import warnings
from contextlib import suppress
from functools import partial

import numpy as np
import qutip
from monitors import QUIET, kerr
from timing import best

from simulator import Monitor, Scenario, Source, Watch

DURATION, VISITS = 10, 10
# Those of order 1 or more.
METHODS = ("platen", "rouchon", "explicit1.5")


def models():
    """Each has a name, a Hamiltonian, a channel, the slices of a visit, our trials, QuTiP's, and the target."""
    yield "driven qubit", qutip.sigmax(), qutip.destroy(2), 128, 4000, 8, 30
    hamiltonian, a = kerr(30)
    yield "Kerr oscillator of 30 levels", hamiltonian, 1.2**0.5 * a, 512, 256, 3, 6


def scenario_of(hamiltonian, channel, slices):
    size = hamiltonian.shape[0]
    devices = [
        Source("s", state=qutip.basis(size, 0)),
        Monitor(
            "m", hamiltonian=hamiltonian, homodyne={"i": channel}, duration=f"{DURATION / VISITS} s", slices=slices
        ),
        Watch("n", after="m", expectation=qutip.num(size)),
    ]
    return Scenario(devices, {"q": ["s", {"repeat": VISITS, "path": ["m"]}]}, period=f"{DURATION} s")


def by_ssesolve(hamiltonian, channel, slices, trials):
    """Its best time for a trajectory, and the method and storage that gave it."""
    size, found = hamiltonian.shape[0], {}
    for method in METHODS:
        for storage in ("csr", "dense"):
            options = {"method": method, "dt": DURATION / VISITS / slices, "store_measurement": "start", **QUIET}
            problem = hamiltonian.to(storage), qutip.basis(size, 0), np.linspace(0, DURATION, VISITS + 1)
            solve = partial(qutip.ssesolve, *problem, [channel.to(storage)], e_ops=[qutip.num(size)], options=options)
            with suppress(ValueError, TypeError):
                found[f"{method}, {storage}"] = best(partial(solve, ntraj=trials, seeds=1), 2)[0] / trials, solve
    method = min(found, key=lambda key: found[key][0])
    return method, *found[method]


def main() -> None:
    warnings.simplefilter("ignore")
    print(
        "| monitor | steps | trials | trials a second | `ssesolve` | its best method | ratio | target | our bias "
        "| its bias |"
    )
    print("|---|--:|--:|--:|--:|---|--:|--:|--:|--:|")
    for name, hamiltonian, channel, slices, trials, their_trials, target in models():
        scenario = scenario_of(hamiltonian, channel, slices)
        ours = best(partial(scenario.run, trials, engine="compiled", workers=1), 4)[0] / trials
        method, theirs, solve = by_ssesolve(hamiltonian, channel, slices, their_trials)
        size = hamiltonian.shape[0]
        exact = qutip.mesolve(
            hamiltonian,
            qutip.basis(size, 0),
            [0, DURATION],
            [channel],
            e_ops=[qutip.num(size)],
            options={"atol": 1e-12, "rtol": 1e-10, "nsteps": 10**6},
        ).expect[0][-1]
        samples = scenario.run(10 * trials, engine="compiled")["n"][:, -1], solve(ntraj=int(10 / theirs), seeds=2)
        biases = (
            f"{samples[0].mean() - exact:+.4f} ± {samples[0].std() / len(samples[0]) ** 0.5:.4f}",
            f"{samples[1].expect[0][-1] - exact:+.4f} ± "
            f"{samples[1].std_expect[0][-1] / samples[1].num_trajectories ** 0.5:.4f}",
        )
        cells = f"{slices * VISITS:,}", f"{trials:,}", f"{1 / ours:,.0f}", f"{1 / theirs:,.1f}", method
        print(f"| {name} | {' | '.join(cells)} | {theirs / ours:.1f}× | {target}× | {' | '.join(biases)} |", flush=True)

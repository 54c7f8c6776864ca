"""Times monitors beside QuTiP's `mcsolve`, one thread each, with the times of clicks kept."""

import sys
import warnings
from functools import partial

import numpy as np
import qutip
from timing import best

from simulator import Monitor, Scenario, Source

METHODS = "adams", "vern7", "tsit5", "diag"


def models():
    """Each one's name, H, jumps, duration in decay times, trials for us and for QuTiP, and target."""
    yield "two-level atom", qutip.sigmax() / 2, [qutip.destroy(2)], 100, 20_000, 60, 30
    down, shelve, back = (qutip.projection(3, *levels) for levels in ((0, 1), (2, 1), (0, 2)))
    yield "atom with a shelf", (down + down.dag()) / 2, [down, 0.1 * shelve, 0.1 * back], 1000, 3000, 12, 30
    field, atom = qutip.destroy(16) & qutip.qeye(2), qutip.qeye(16) & qutip.destroy(2)
    coupling = field.dag() * atom + field * atom.dag() + 0.8 * (field + field.dag())
    yield "atom in a cavity of 16 levels", coupling, [field, atom], 20, 3000, 40, 5


def main() -> None:
    print("| monitor | trials a second | `mcsolve` | its best method | ratio | target |\n|---|--:|--:|---|--:|--:|")
    warnings.simplefilter("ignore")
    for name, hamiltonian, jumps, duration, trials, few, target in models():
        size, dims = hamiltonian.shape[0], hamiltonian.dims[0]
        source = Source("s", state=np.eye(size)[0], dimension=size)
        monitor = Monitor(
            "m", hamiltonian=hamiltonian.full(), jumps=[it.full() for it in jumps], duration=f"{duration} s"
        )
        scenario = Scenario([source, monitor], {"q": ["s", "m"]}, period=f"{duration} s")
        ours, clicks = best(lambda s=scenario, n=trials: s.run(n, engine="compiled", workers=1).clicks, 4)
        start, theirs = qutip.basis(dims, [0] * len(dims)), {}
        for method in METHODS:
            for storage in ("csr", "dense"):
                options = {"method": method, "progress_bar": "", "map": "serial"}
                operators = [it.to(storage) for it in jumps]
                solve = partial(
                    qutip.mcsolve, hamiltonian.to(storage), start, [0, duration], operators, options=options
                )
                try:
                    theirs[f"{method}, {storage}"] = best(partial(solve, ntraj=few, seeds=1), 2)
                except (RuntimeError, ValueError, qutip.solver.IntegratorException):
                    continue
        method = min(theirs, key=lambda key: theirs[key][0])
        counts = [len(it) for it in theirs[method][1].col_times]
        if abs(clicks.num_rows / trials - np.mean(counts)) > 5 * np.std(counts) / few**0.5:
            sys.exit(f"The simulators disagree on {name}.")
        ours, peer = trials / ours, few / theirs[method][0]
        print(f"| {name} | {ours:,.0f} | {peer:,.0f} | {method} | {ours / peer:.1f}× | {target}× |", flush=True)

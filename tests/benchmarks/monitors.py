"""Times monitors beside QuTiP's `mcsolve` and `mesolve`, one thread each, with the times of clicks kept."""

import sys
import time
import warnings
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import qutip
from timing import best

from simulator import Monitor, Scenario, Source, Watch

QUIET = {"progress_bar": ""}
WIDTH = 0.3


class Model(NamedTuple):
    """`drive` is an operator with its function of time, as our text and in Python. Times are in decay times."""

    name: str
    hamiltonian: qutip.Qobj
    jumps: list[qutip.Qobj]
    duration: float
    trials: int
    their_trials: int
    target: float
    start: int = 0
    drive: tuple | None = None


def kerr(levels):
    a = qutip.destroy(levels)
    return 0.1 * a.dag() * a - 0.02 * a.dag() ** 2 * a**2 + 2 * (a + a.dag()), a


def ising(spins, trials, theirs, target):
    def on(operator, site):
        return qutip.expand_operator(operator, [2] * spins, site).to("csr")

    hamiltonian = sum(on(qutip.sigmaz(), n) * on(qutip.sigmaz(), n + 1) for n in range(spins - 1))
    hamiltonian += 0.9 * sum(on(qutip.sigmax(), n) for n in range(spins))
    jumps = [0.3**0.5 * on(qutip.destroy(2), n) for n in range(spins)]
    return Model(f"Ising chain of {spins} spins", hamiltonian, jumps, 10, trials, theirs, target, 2**spins - 1)


def cavity():
    field, atom = qutip.destroy(16) & qutip.qeye(2), qutip.qeye(16) & qutip.destroy(2)
    coupling = field.dag() * atom + field * atom.dag() + 0.8 * (field + field.dag())
    return Model("atom in a cavity of 16 levels", coupling, [field, atom], 20, 3000, 40, 5)


def models():
    yield Model("two-level atom", qutip.sigmax() / 2, [qutip.destroy(2)], 100, 20_000, 60, 30)
    down, shelve, back = (qutip.projection(3, *levels) for levels in ((0, 1), (2, 1), (0, 2)))
    yield Model("atom with a shelf", (down + down.dag()) / 2, [down, 0.1 * shelve, 0.1 * back], 1000, 3000, 12, 30)
    yield cavity()
    hamiltonian, a = kerr(50)
    yield Model("Kerr oscillator of 50 levels", hamiltonian, [1.2**0.5 * a, 0.2**0.5 * a.dag()], 10, 1000, 20, 10)
    yield from (ising(8, 400, 10, 5), ising(10, 96, 4, 5), ising(14, 16, 1, 3))
    peak = np.pi**0.5 / WIDTH
    text = " + ".join(f"exp(-((t - {2.5 + 5 * n} s) / {WIDTH} s)**2)" for n in range(20))
    pulses = qutip.sigmax() * peak / 2, text, lambda t: np.exp(-(((t % 5 - 2.5) / WIDTH) ** 2))
    yield Model("atom under 20 π pulses", 0 * qutip.sigmax(), [qutip.destroy(2)], 100, 4000, 15, 30, drive=pulses)
    quanta = sum(it.dag() * it for it in cavity().jumps)
    sweep = quanta, "t / 2 s - 5", lambda t: t / 2 - 5
    yield cavity()._replace(name="that cavity, swept", trials=1000, their_trials=15, drive=sweep)


def scenario_of(model, watch=None, visits=1):
    size, drive = model.hamiltonian.shape[0], model.drive
    parameters = {"fixed": model.hamiltonian, **({"driven": drive[0]} if drive else {})}
    hamiltonian, duration = f"fixed + ({drive[1]}) * driven" if drive else "fixed", f"{model.duration / visits} s"
    devices = [
        Source("s", state=np.eye(1, size, model.start)[0], dimension=size),
        Monitor("m", hamiltonian=hamiltonian, jumps=model.jumps, duration=duration),
        *([watch] if watch else []),
    ]
    paths, statistics = {"q": ["s", {"repeat": visits, "path": ["m"]}]}, {"n": "mean(w)"} if watch else {}
    return Scenario(devices, paths, parameters=parameters, statistics=statistics, period=f"{model.duration} s")


def start_of(model):
    return qutip.Qobj(np.eye(1, model.hamiltonian.shape[0], model.start).T, dims=[model.hamiltonian.dims[0], [1]])


def by_mcsolve(model):
    """Its best time for a trajectory, the method, and the numbers of clicks."""
    size, found = model.hamiltonian.shape[0], {}
    for method in ("adams", "vern7", "tsit5", *["diag"] * (size <= 256 and not model.drive)):
        for storage in ("csr", "dense")[: 1 + (size <= 64)]:
            hamiltonian = model.hamiltonian.to(storage)
            options = {"method": method, "map": "serial", **QUIET}
            if model.drive:
                hamiltonian = [hamiltonian, [model.drive[0].to(storage), model.drive[2]]]
                options |= {"max_step": 1.0, "nsteps": 10**6}
            jumps = [it.to(storage) for it in model.jumps]
            solve = partial(qutip.mcsolve, hamiltonian, start_of(model), [0, model.duration], jumps, options=options)
            with suppress(RuntimeError, ValueError, qutip.solver.IntegratorException):
                found[f"{method}, {storage}"] = best(
                    partial(solve, ntraj=model.their_trials, seeds=1), 1 + (size <= 256)
                )
    method = min(found, key=lambda key: min(found[key][0], found[key][1].stats["run time"]))
    # Without the time that it takes to set up.
    return (
        min(found[method][0], found[method][1].stats["run time"]) / model.their_trials,
        method,
        [len(it) for it in found[method][1].col_times],
    )


def trajectories() -> None:
    print("| monitor | trials | set-up, s | trials a second | `mcsolve` | its best method | ratio | target |")
    print("|---|--:|--:|--:|--:|---|--:|--:|")
    for model in models():
        scenario_of(model).run(1, engine="compiled")
        began = time.perf_counter()
        (scenario := scenario_of(model)).run(1, engine="compiled")
        setting_up = time.perf_counter() - began
        ours, result = best(partial(_with_clicks, scenario, model.trials), 3)
        theirs, method, counts = by_mcsolve(model)
        if abs(result["m"].mean() - np.mean(counts)) > 5 * result["m"].std() / len(counts) ** 0.5:
            sys.exit(f"The simulators disagree on {model.name}.")
        rate = model.trials / ours
        cells = (
            f"{model.trials:,}",
            f"{setting_up:.2f}",
            f"{rate:,.1f}",
            f"{1 / theirs:,.2f}",
            method,
            f"{rate * theirs:.1f}×",
        )
        print(f"| {model.name} | {' | '.join(cells)} | {model.target}× |", flush=True)


def _with_clicks(scenario, trials):
    result = scenario.run(trials, engine="compiled", workers=1)
    assert result.clicks is not None
    return result


def series() -> None:
    model = cavity()
    photons = model.jumps[0].dag() * model.jumps[0]
    inside = partial(Watch, "w", during="m", expectation=photons)
    plain, sampled = (
        best(partial(_with_clicks, scenario_of(model, it), 3000), 4)[0] for it in (None, inside(samples=200))
    )
    print(f"Sampling the cavity at 200 times takes {sampled / plain:.2f} times as long as not (target 2).")
    times, options = np.linspace(0, model.duration, 101), {"atol": 1e-12, "rtol": 1e-10, **QUIET}
    solve = partial(
        qutip.mesolve,
        model.hamiltonian.to("csr"),
        start_of(model),
        times,
        [it.to("csr") for it in model.jumps],
        e_ops=[photons],
    )
    theirs, found = min(
        (best(partial(solve, options=options | {"method": it})) for it in ("adams", "vern7")), key=lambda it: it[0]
    )
    for name, watch, visits in (
        ("samples", inside(samples=100), 1),
        ("visits", Watch("w", after="m", expectation=photons), 100),
    ):
        scenarios = [scenario_of(model, watch, visits) for _ in range(5)]
        ours, values = best(lambda own=scenarios: own.pop().exact["n"])
        if np.abs(values - found.expect[0][1:]).max() > 1e-8:
            sys.exit("The exact values disagree with mesolve.")
        print(f"Exact values at 100 {name} take {ours:.3f} s, {ours / theirs:.2f} times mesolve's time (target 1.5).")


def main() -> None:
    warnings.simplefilter("ignore")
    trajectories()
    print()
    series()

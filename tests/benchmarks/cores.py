"""Times one worker and two, in turns, on what a user waits for."""

import subprocess
import sys
from functools import partial

import currents
import monitors
import numpy as np
from timing import EPR, best
from workloads import WORKLOADS, for_phasestamp

import simulator

TARGET = 1.7


def with_everything(scenario: simulator.Scenario, trials: float, workers: int) -> object:
    result = scenario.run(trials, engine="compiled", workers=workers)
    return result.records, result.to_dict()


def runs():
    epr, chsh, zeno, ion = (simulator.load(EPR.with_stem(it)) for it in ("epr", "chsh", "zeno", "telegraph"))
    for name, scenario, trials in (
        ("epr", epr, 5e8),
        ("chsh", chsh, 1e8),
        ("zeno", zeno, 9e6),
        ("telegraph", ion, 1e4),
    ):
        yield f"`{name}.yaml`, statistics", trials, partial(scenario.run, engine="compiled", keep_records=False)
    chain = next(it for it in monitors.models() if "8 spins" in it.name)
    yield f"{chain.name}, records", 2e3, partial(monitors.scenario_of(chain).run, engine="compiled")
    qubit = currents.scenario_of(*next(currents.models())[1:4])
    yield "a qubit's homodyne current, records", 4e4, partial(qubit.run, engine="compiled")
    for trials in (1e8, 1e7):
        yield "`epr.yaml`, records", trials, partial(epr.run, engine="compiled")
    yield "`epr.yaml`, records, their table and statistics", 1e8, partial(with_everything, epr)
    for workload in WORKLOADS[1:]:
        yield f"{workload.name}, records", 4 * workload.trials, partial(for_phasestamp(workload).run, engine="compiled")
    yield "`epr.yaml` on `events`, statistics", 2e4, partial(epr.run, engine="events", keep_records=False)


def ceiling() -> float:
    """What two processes gain that have nothing in common, which on a shared machine can be well below 2."""

    def together(count: int) -> None:
        for process in [subprocess.Popen([sys.executable, "-c", "sum(range(10**8))"]) for _ in range(count)]:
            process.wait()

    one, two = np.min([[best(partial(together, count), 1)[0] for count in (1, 2)] for _ in range(3)], axis=0)
    return 2 * one / two


def main() -> None:
    print(f"Two unrelated processes gain {ceiling():.2f}×.\n")
    print("| run | trials | trials a second on one core | gain from two | target |\n|---|--:|--:|--:|--:|")
    for name, trials, run in runs():
        times = [[best(partial(run, trials, workers=count), 1)[0] for count in (1, 2)] for _ in range(3)]
        one, two = np.min(times, axis=0)
        print(f"| {name} | {trials:.0e} | {trials / one:,.0f} | {one / two:.2f}× | {TARGET}× |", flush=True)

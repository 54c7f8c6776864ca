"""Times one worker and two, in turns, on what a user waits for."""

from functools import partial

import numpy as np
from timing import EPR, best
from workloads import WORKLOADS, for_phasestamp

import simulator

TARGET = 1.7


def with_everything(scenario: simulator.Scenario, trials: float, workers: int) -> object:
    result = scenario.run(trials, engine="compiled", workers=workers)
    return result.records, result.to_dict()


def runs():
    epr, chsh = simulator.load(EPR), simulator.load(EPR.with_name("chsh.yaml"))
    for name, scenario, trials in (("epr", epr, 1e9), ("epr", epr, 2e7), ("chsh", chsh, 3e8)):
        yield f"`{name}.yaml`, statistics", trials, partial(scenario.run, engine="compiled", keep_records=False)
    for trials in (1e8, 1e7):
        yield "`epr.yaml`, records", trials, partial(epr.run, engine="compiled")
    yield "`epr.yaml`, records, their table and statistics", 1e8, partial(with_everything, epr)
    for workload in WORKLOADS[1:]:
        yield f"{workload.name}, records", 4 * workload.trials, partial(for_phasestamp(workload).run, engine="compiled")
    yield "`epr.yaml` on `events`, statistics", 3e4, partial(epr.run, engine="events", keep_records=False)


def main() -> None:
    print("| run | trials | trials a second on one core | gain from two | target |\n|---|--:|--:|--:|--:|")
    for name, trials, run in runs():
        times = [[best(partial(run, trials, workers=count), 1)[0] for count in (1, 2)] for _ in range(3)]
        one, two = np.min(times, axis=0)
        print(f"| {name} | {trials:.0e} | {trials / one:,.0f} | {one / two:.2f}× | {TARGET}× |", flush=True)

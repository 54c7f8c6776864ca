"""Runs a range of trials in blocks, and passes over the results for dead time."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from weakref import WeakKeyDictionary

import numpy as np

from simulator.engines.clicks import overhang, restart
from simulator.engines.compiled.block import Block, XiObserver
from simulator.engines.compiled.electronics import Counter
from simulator.engines.compiled.rays import Atlas
from simulator.experiment.plan import Plan
from simulator.experiment.schedule import Step
from simulator.results.records import Records, split

# Long enough to hide the cost of Python for each step, and short enough for its arrays to stay in the cache.
BLOCK_TRIALS = 2**15
BLOCK_AMPLITUDES = 2**22

_atlases: WeakKeyDictionary[Plan, Atlas] = WeakKeyDictionary()


def run(
    plan: Plan, seed: int, first: int, count: int, chunk: int, observer: XiObserver | None = None
) -> Iterator[Records]:
    """The results of `count` trials from `first`, in chunks."""
    dead = plan.dependence.dead
    start = restart(plan, seed, first)
    counters = [Counter(plan, meter, seed, start) for meter in dead]
    for begin, length in chain(split(start, first - start, chunk), split(first, count, chunk)):
        low, high = max(start, begin - overhang(plan, 0)), begin + length + overhang(plan, begin + length)
        records = Records.blank(plan.registers, low, high - low)
        settings = {meter.name: np.zeros(records.codes[meter.name].shape, np.int32) for meter in dead}
        _fill(plan, seed, records, settings, observer)
        for counter in counters:
            counter.pass_over(records, settings[counter.meter.name], begin, length)
        if begin >= first:
            yield records.window(begin, length)


def _fill(plan: Plan, seed: int, records: Records, settings: dict[str, np.ndarray], observer: XiObserver | None) -> None:
    atlas = _atlases.setdefault(plan, Atlas(plan.dimensions))
    leaving: defaultdict[Step, list[str]] = defaultdict(list)
    for particle, step in {name: step for step in plan.steps for name in step.apparatus.particles}.items():
        leaving[step].append(particle)
    outcomes = max((len(meter.table[0]) for meter in plan.detectors.values()), default=1)
    # Every particle may wait with a ray and a phase for each trial.
    width = max(plan.largest_system, outcomes, len(plan.dimensions) // 2)
    for first, count in split(records.first, records.count, max(8, min(BLOCK_TRIALS, BLOCK_AMPLITUDES // width))):
        start = first - records.first
        own = {name: array[:, start : start + count] for name, array in settings.items()}
        Block(plan, atlas, seed, records.window(first, count), own, observer).run(leaving)

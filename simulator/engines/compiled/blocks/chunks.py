"""Runs a range of trials in blocks, and passes over the results for dead time."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from simulator.engines.clicks import overhang
from simulator.engines.compiled.actions.electronics import IDLE, ClickCounter
from simulator.engines.compiled.actions.watching import observed_operators
from simulator.engines.compiled.blocks.block import Block
from simulator.engines.compiled.blocks.plan_cache import cache_of
from simulator.engines.compiled.blocks.results import BlockResults
from simulator.engines.compiled.blocks.walking import walk
from simulator.engines.compiled.cost import BLOCK_TRIALS
from simulator.engines.compiled.layout.packing_cache import dimension_of
from simulator.engines.protocol import TrialRange, XiObserver
from simulator.experiment.plan import Plan
from simulator.results.records import Blank, Records, split

# For each trial, a block holds a phase for each particle and may hold an interval for each outcome.
BLOCK_ENTRIES = 2**23


def run(asked: TrialRange, blank: Blank, observer: XiObserver | None) -> Iterator[Records]:
    plan, seed, start, first, count, chunk = asked
    dead = plan.dependence.dead.values()
    counters = [ClickCounter(plan, meter, seed, start) for meter in dead]
    for begin, length in chain(split(start, first - start, chunk), split(first, count, chunk)):
        low, high = max(start, begin - overhang(plan, 0)), begin + length + overhang(plan, begin + length)
        wanted = blank(begin, length) if begin >= first else None
        records = wanted if wanted and not dead else Records.blank(plan.registers, low, high - low)
        records = replace(records, clicks=wanted.clicks if wanted else None)
        settings = {meter.name: np.full(records.codes[meter.name].shape, IDLE, np.int32) for meter in dead}
        _fill(plan, seed, records, settings, observer)
        for counter in counters:
            counter.pass_over(records, settings[counter.meter.name], begin, length)
        if begin >= first:
            yield records.window(begin, length)


def _fill(
    plan: Plan, seed: int, records: Records, settings: dict[str, np.ndarray], observer: XiObserver | None
) -> None:
    outcomes = max((it.first_codes[-1] for it in plan.meters.values()), default=1)
    fed_back = (
        own[0].apparatus.particles
        for own in plan.visits.values()
        if own and (own[0].controls or own[0].apparatus.readings)
    )
    outcomes = max([outcomes, *(min(dimension_of(particles, plan.dimensions), 256) ** 2 for particles in fed_back)])
    # An observer holds a density matrix for each trial.
    outcomes = max(outcomes, min(plan.largest_system, 64) ** 2 * bool(plan.observer_watches))
    for step in (own[0] for own in plan.visits.values() if own and own[0].watches):
        has_states = step.apparatus.is_continuous and not observed_operators(step, plan.dimensions)
        outcomes = max(outcomes, len(step.samples) * (plan.largest_system if has_states or step.controls else 1))
    size = max(8, min(BLOCK_TRIALS, BLOCK_ENTRIES // max(outcomes, len(plan.dimensions))))
    delays = np.arange(min(size, records.count)) * plan.period
    with cache_of(plan) as cache:
        for first, count in split(records.first, records.count, size):
            start = first - records.first
            own = {name: array[:, start : start + count] for name, array in settings.items()}
            origins = delays[:count] + first * plan.period
            results = BlockResults(plan, cache.lookups, records.window(first, count))
            walk([Block(plan, cache, seed, origins, results, own, observer).opened()])

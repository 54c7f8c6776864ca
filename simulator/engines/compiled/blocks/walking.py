"""Takes a block of trials through the steps, and divides it where its trials part or its states crowd."""

import math

import numpy as np

from simulator.engines.compiled.blocks.block import Block
from simulator.engines.compiled.states.bundles import Bundle, Mask, both
from simulator.engines.compiled.states.ray_tables import MOST_WAITING_GATES
from simulator.engines.kernels.lanes import WIDTH
from simulator.experiment.steps import Step

# A block divides before its states would outgrow this, which keeps them in the processor's cache.
POOL_AMPLITUDES = 2**20
# Trials whose loop has ended part from the others, in a block of at least so many, if that skips so many steps.
FEWEST_TO_PART, STEPS_WORTH_SKIPPING = 1024, 8

# Blocks, each with the index of the step where it goes on.
Parts = list[tuple[Block, int]]


def walk(waiting: Parts) -> None:
    """The smaller part of a block goes first, so that few wait at a time, each with the states of its parent."""
    while waiting:
        waiting += sorted(_until_it_divides(*waiting.pop()), key=lambda part: -len(part[0].origins))


def _until_it_divides(block: Block, index: int) -> Parts:
    steps = block.plan.steps
    may_outgrow = len(block.origins) * block.plan.largest_system > POOL_AMPLITUDES
    while index < len(steps):
        step, going = steps[index], None
        if step.guards:
            going, parts = _going(block, step)
            if len(parts) == 1 and parts[0][0] is block:
                index = parts[0][1]
                continue
            if parts:
                return parts
        if may_outgrow and (halves := _halves_if_crowded(block, step)):
            return [(block.of_some(half), index) for half in halves]
        block.do(step, going)
        index += 1
    return []


def _going(block: Block, step: Step) -> tuple[Mask, Parts]:
    """The trials whose loops go on, or else how the block skips the loop, as a whole or in part."""
    going, total = None, len(block.plan.steps)
    for guard, stop in zip(step.guards, block.plan.idle_stretches[step], strict=True):
        own = block.results.holds(guard.going)
        count, skipped = np.count_nonzero(own), stop - step.index
        if not count and skipped:
            return None, [(block, stop)]
        # Both parts do the steps after the loop on their own.
        if 2 * count < len(own) >= FEWEST_TO_PART and skipped and skipped >= STEPS_WORTH_SKIPPING + (total - stop) // 2:
            parts = (own, step.index), (~own, stop)
            return None, [(block.of_some(np.flatnonzero(trials)), index) for trials, index in parts if index < total]
        going = both(going, None if count == len(own) else own)
    return going, []


def _halves_if_crowded(block: Block, step: Step) -> list[np.ndarray]:
    """If this step or its watches would work out too many amplitudes at once."""
    apparatus, systems = step.apparatus, block.systems
    if apparatus.is_fixed_unitary and not step.watches:
        sole = systems.sole(apparatus.particles)
        if sole and len(sole.rays.gates) < MOST_WAITING_GATES and not step.is_conditional and not block.stopped:
            return []
    is_shared = apparatus.branches < math.inf
    needs = [(systems.bundles(apparatus.particles), is_shared, is_shared and not step.watches)]
    needs += [([it], True, False) for watch in step.watches for it in systems.bundles(watch.apparatus.particles)]
    for bundles, is_shared, keeps_pins in needs:
        if bundles and _are_too_many(block, step, bundles, is_shared, keeps_pins):
            return _halves(max(bundles, key=lambda bundle: len(bundle.rays)))
    return []


def _are_too_many(block: Block, step: Step, bundles: list[Bundle], is_shared: bool, keeps_pins: bool) -> bool:
    tables, trials = block.tables, len(block.origins)
    states = min(trials, math.prod(len(bundle.rays) for bundle in bundles)) if is_shared else trials
    whole = tables.dimension(tuple({name for bundle in bundles for name in bundle.rays.particles}))
    most = max(POOL_AMPLITUDES, whole if whole >= tables.wide else whole * WIDTH)
    if states * whole <= most:
        return False
    if not keeps_pins or any(bundle.mask is not None for bundle in bundles):
        return True
    return states * math.prod(tables.width(bundle.rays, step.apparatus.particles) for bundle in bundles) > most


def _halves(bundle: Bundle) -> list[np.ndarray]:
    """They keep trials with the same ray together, unless all have the same."""
    below = np.cumsum(np.bincount(bundle.ray))
    count = len(bundle.ray)
    is_first = bundle.ray <= np.abs(2 * below - count).argmin()
    if is_first.all() or not is_first.any():
        is_first = np.arange(count) < count // 2
    return [np.flatnonzero(is_first), np.flatnonzero(~is_first)]

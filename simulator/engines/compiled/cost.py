"""How much work the trials of a plan have in common, as far as its steps tell."""

import math
from collections import Counter
from itertools import takewhile
from weakref import WeakKeyDictionary

from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step

# Long enough to hide the cost of Python for each step, and short enough for its arrays to stay in the cache.
BLOCK_TRIALS = 2**17
# Rows pay for systems of so many amplitudes, if those are so many times more than any device acts on.
WIDE, WIDER_THAN_DEVICES = 128, 4
# A measurement passes over a state so many times for each time that a gate does.
PASSES_OF_A_METER = 5

_known: WeakKeyDictionary[Plan, Counter[int]] = WeakKeyDictionary()


def opening_steps(plan: Plan) -> list[Step]:
    """They do the same in every trial, but for the phase, and so are worked out only once."""
    return list(takewhile(_is_the_same_for_all, plan.steps))


def _is_the_same_for_all(step: Step) -> bool:
    return step.apparatus.branches == 1 and not (step.apparatus.measures or step.is_conditional or step.watches)


def amplitudes_touched(plan: Plan, trials: int) -> float:
    """About how many the steps after the opening pass over, if the largest system is in rows."""
    if plan not in _known:
        _known[plan] = _by_histories(plan)
    blocks = max(1, trials / BLOCK_TRIALS)
    return sum(min(trials, blocks * histories) * size for histories, size in _known[plan].items())


def _by_histories(plan: Plan) -> Counter[int]:
    """For each number of histories that a block can hold, the amplitudes that each history costs while it does."""
    sizes, histories, free = Counter[int](), 1, dict[str, int]()
    opening = len(opening_steps(plan))
    for step in plan.steps:
        apparatus, passes = step.apparatus, 1 + PASSES_OF_A_METER * len(step.watches)
        is_pinning, branches = apparatus.leaves_basis_state, int(min(apparatus.branches, BLOCK_TRIALS))
        if apparatus.measures and not apparatus.is_continuous:
            # Measuring what is pinned already, as a reset often does, tells nothing new.
            is_known = is_pinning and apparatus.setting_count == 1 and free.keys().isdisjoint(apparatus.particles)
            passes, branches = passes + PASSES_OF_A_METER, 1 if is_known else branches
        if not is_pinning:
            free.update((name, plan.dimensions[name]) for name in apparatus.particles)
        if step.index >= opening:
            size = plan.largest_system if step.watches or len(free) > 24 else math.prod(free.values())
            sizes[histories] += passes * min(size, plan.largest_system)
        histories = min(BLOCK_TRIALS, histories * branches * (2 if step.chance else 1))
        for name in apparatus.particles if is_pinning and not step.is_conditional else ():
            free.pop(name, None)
    return sizes

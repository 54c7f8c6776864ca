"""How much work the trials of a plan have in common, as far as its steps tell."""

import math
from collections import Counter
from functools import cache
from itertools import takewhile
from weakref import WeakKeyDictionary

import numpy as np

from simulator.experiment.kinds.gate import Evolver
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.pointer import Pointer
from simulator.experiment.kinds.source import Emitter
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
    apparatus = step.apparatus
    is_fixed = isinstance(apparatus, Evolver) or (isinstance(apparatus, Emitter) and len(apparatus.states) == 1)
    return is_fixed and not (step.is_conditional or step.watches)


def amplitudes_touched(plan: Plan, trials: int) -> float:
    """About how many the steps after the opening pass over, if the largest system is in rows."""
    if plan not in _known:
        _known[plan] = _by_histories(plan)
    blocks = max(1, trials / BLOCK_TRIALS)
    return sum(min(trials, blocks * histories) * size for histories, size in _known[plan].items())


def _by_histories(plan: Plan) -> Counter[int]:
    """For each number of histories that a block can hold, the amplitudes that each history costs while it does."""
    sizes, histories, pinned, pins = Counter[int](), 1, dict[str, int](), cache(_pins)
    for step in plan.steps[len(opening_steps(plan)) :]:
        apparatus, passes = step.apparatus, 1 + PASSES_OF_A_METER * len(step.watches)
        for name in list(pinned) if step.watches else apparatus.particles:
            pinned.pop(name, None)
        if isinstance(apparatus, Meter) and not isinstance(apparatus, Pointer):
            passes, branches = passes + PASSES_OF_A_METER, apparatus.outcome_count
        elif isinstance(apparatus, Emitter):
            branches = len(apparatus.states)
        else:
            branches = 1 if isinstance(apparatus, Evolver) else BLOCK_TRIALS
        sizes[histories] += passes * max(1, plan.largest_system // math.prod(pinned.values()))
        histories = min(BLOCK_TRIALS, histories * branches * (2 if step.chance else 1))
        if isinstance(apparatus, Meter) and not step.is_conditional and pins(apparatus):
            pinned.update((name, plan.dimensions[name]) for name in apparatus.particles)
    return sizes


def _pins(meter: Meter) -> bool:
    """Whether it takes its particles out of the vector. Large instruments are not looked into."""
    if meter.absorb or isinstance(meter, Pointer) or meter.instruments[0].dimension > 16:
        return meter.absorb
    operators = (each.operator(outcome) for each in meter.instruments for outcome in range(len(each.outcomes)))
    return all(np.count_nonzero(operator.any(axis=1)) <= 1 for operator in operators)

"""The steps that do the same in every trial, but for the phase, and so are worked out only once."""

from itertools import takewhile

from simulator.experiment.kinds.gate import Evolver
from simulator.experiment.kinds.source import Emitter
from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step


def opening_steps(plan: Plan) -> list[Step]:
    return list(takewhile(is_the_same_for_all, plan.steps))


def is_the_same_for_all(step: Step) -> bool:
    apparatus = step.apparatus
    is_fixed = isinstance(apparatus, Evolver) or (isinstance(apparatus, Emitter) and len(apparatus.states) == 1)
    return is_fixed and not (step.is_conditional or step.watches)

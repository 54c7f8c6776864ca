"""An order of steps that keeps few particles in play.

Probabilities do not depend on the order, so long as each step follows its predecessors, nor on steps that a result
does not descend from.
"""

from collections.abc import Iterable

from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step


def economical_order(plan: Plan, goals: Iterable[Step]) -> list[Step]:
    """The goals and their ancestors, with each source as late and every other step as early as it can be."""
    wanted = set(goals)
    earlier: dict[Step, list[Step]] = {}
    for step in reversed(plan.steps):
        if step in wanted:
            earlier[step] = list(plan.graph.pred[step])
            wanted.update(earlier[step])
    steps = list(reversed(earlier))
    depth: dict[Step, int] = {}
    for step in steps:
        depth[step] = 1 + max((depth[other] for other in earlier[step]), default=0)

    waiting = {step: len(earlier[step]) for step in steps}
    done: dict[Step, None] = {}

    def take(first: Step) -> None:
        ready = [first]
        while ready:
            step = ready.pop()
            done[step] = None
            for later in plan.graph.succ[step]:
                if later in waiting:
                    waiting[later] -= 1
                    if not waiting[later]:
                        ready.append(later)

    # Going down the longest line of ancestors first leaves fresh particles for the moment they are needed.
    asked = sorted(steps, key=depth.__getitem__)
    while asked:
        step = asked.pop()
        if step not in done:
            asked += sorted(earlier[step], key=depth.__getitem__)
            if not earlier[step]:
                take(step)
    return list(done)

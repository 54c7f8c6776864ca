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


def order_in_time(plan: Plan, goals: Iterable[Step], with_everything: bool) -> list[Step]:
    """For goals that include watches, which see the state at their own moment. Only sources and draws are put off.

    A pure history needs every step up to the last goal, since one far away still changes the state.
    """
    wanted, needed, goals = set(goals), set[str](), set(goals)
    last = max(step.index for step in wanted)
    backwards: list[Step] = []
    for step in reversed(plan.steps[: last + 1]):
        for watch in reversed(step.watches):
            if watch in wanted:
                backwards.append(watch)
                needed.update(watch.apparatus.particles)
        if (
            (with_everything and not step.apparatus.is_draw)
            or step in wanted
            or not needed.isdisjoint(step.apparatus.particles)
        ):
            backwards.append(step)
            wanted.update(plan.graph.pred[step])
    order: list[Step] = []
    unborn: dict[str, Step] = {}
    undrawn: dict[Step, None] = {}
    for step in reversed(backwards):
        if step.apparatus.creates:
            unborn.update(dict.fromkeys(step.apparatus.particles, step))
            continue
        if step.apparatus.is_draw:
            undrawn[step] = None
            continue
        for draw in [it for it in plan.graph.pred.get(step, ()) if it in undrawn] if undrawn else ():
            order.append(draw)
            del undrawn[draw]
        touched = [
            name for it in (step, *(it for it in step.samples if it in wanted)) for name in it.apparatus.particles
        ]
        for source in dict.fromkeys(unborn[name] for name in touched if name in unborn):
            order.append(source)
            unborn = {name: it for name, it in unborn.items() if it is not source}
        order.append(step)
    return [*order, *(it for it in undrawn if it in goals)]

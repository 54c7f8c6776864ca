"""Binds what each step of a device reads: `when`, `choose`, and the controls of its operator."""

import math
from collections.abc import Iterator, Sequence

from simulator.errors import ScenarioError, at
from simulator.experiment.devices import Stage
from simulator.experiment.steps import Chance, Step
from simulator.experiment.timing.precedence import Precedence
from simulator.language.arithmetic import tree_of
from simulator.language.binding import Binder
from simulator.language.formulas import Formula
from simulator.language.trees.nodes import Call, Node, descendants


def bind_conditions(steps: Sequence[Step], binder: Binder, order: Precedence) -> Iterator[tuple[Step, Formula]]:
    """Sets them, and gives each formula that a step must wait for."""
    if not steps or not isinstance(device := steps[0].apparatus.device, Stage):
        return
    apparatus = steps[0].apparatus
    if device.when is not None:
        with at(*apparatus.key, "when"):
            yield from _when(steps, tree_of(device.when), binder, order)
    if (choose := getattr(device, "choose", None)) is not None:
        with at(*apparatus.key, "choose"):
            tree = tree_of(choose)
            for step in steps:
                step.choose = _number(binder, tree, step, order)
                if isinstance(step.choose, float) and not math.isnan(step.choose):
                    apparatus.setting(step.choose)
                yield step, step.choose
    key, controls = apparatus.controls
    if controls:
        with at(*apparatus.key, key):
            for step in steps:
                step.controls = tuple(_number(binder, node, step, order) for node in controls)
                yield from ((step, control) for control in step.controls)
            apparatus.check_controls([binder.algebra.extent(control) for control in steps[-1].controls], len(steps))
    for name in device.reads():
        with at(*apparatus.key, "reads"):
            tree = tree_of(f"clicked({name})")
            yield from ((step, binder.formula(tree, step.visit, before=order.before(step))) for step in steps)


def _number(binder: Binder, tree: Node, step: Step, order: Precedence) -> Formula:
    """One that the step needs only if its loops go on and its `when` holds."""
    needed = [*(guard.going for guard in step.guards), *([] if step.when is None else [step.when])]
    return binder.in_device(binder.formula(tree, step.visit, before=order.before(step)), tree, needed)


def _when(steps: Sequence[Step], tree: Node, binder: Binder, order: Precedence) -> Iterator[tuple[Step, Formula]]:
    draws = [node for node in descendants(tree) if isinstance(node, Call) and node.function == "chance"]
    if len(draws) > 1 or any(len(draw.arguments) != 1 for draw in draws):
        raise ScenarioError("a device has one reading for chance, so write it once, with one probability: chance(0.3).")
    for step in steps:
        going, before = [guard.going for guard in step.guards], order.before(step)
        if not draws:
            step.when = binder.in_device(binder.condition(tree, step.visit, before=before), tree, going)
        else:
            probability = _number(binder, draws[0].arguments[0], step, order)
            if isinstance(probability, float) and (probability < -1e-12 or probability > 1 + 1e-12):
                at_visit = f" at visit {step.visit}" if step.visit else ""
                raise ScenarioError(f"chance takes a probability from 0 to 1, but this is {probability:g}{at_visit}.")
            step.when, otherwise = (
                binder.in_device(binder.condition_given_chance(tree, step.visit, it, before), tree, going)
                for it in (True, False)
            )
            step.chance = Chance(probability, otherwise)
            yield from ((step, formula) for formula in step.chance)
        yield step, step.when

"""Sources, draws and gates in the filter."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from simulator.engines.likelihood import maps
from simulator.engines.likelihood.actions.context import (
    SETTING,
    Mode,
    StepContext,
    expanded,
    origins,
)
from simulator.engines.likelihood.branches import Branches
from simulator.engines.likelihood.kraus import KrausMaps
from simulator.engines.likelihood.layers import KrausLayer, Layer, Recipe, Redrawing
from simulator.engines.likelihood.stages import Stage
from simulator.experiment.kinds.draw import Randomiser
from simulator.experiment.kinds.unitaries import NO_CONTROLS, Unitary
from simulator.experiment.steps import Step


def emit(context: StepContext, stage: Stage, step: Step, branches: Branches, mode: Mode) -> tuple[Branches, Layer]:
    return branches, KrausLayer(step, context.recipe(step, maps.of_source), origins(branches), None)


def draw(
    context: StepContext, stage: Stage, step: Step[Randomiser], branches: Branches, mode: Mode
) -> tuple[Branches, Layer]:
    """A value that the data have is taken as given. Any other is summed over, if something reads it."""
    for cell, read in context.stages.memory.reads.get(stage.position, ()):
        if stage.columns:
            branches = branches.split_by_values(column := context.sample.columns[read])
            branches.remember(cell, branches.seen(column))
        else:
            values, chances = step.apparatus.grid(
                context.stages.panels, sorted(context.stages.continuous_use.cuts[read])
            )
            which, number = expanded(branches, np.full(len(branches), len(values)))
            branches = branches.take(which, chances[number])
            branches.remember(cell, values[number])
    return branches, Redrawing(origins(branches))


def turn(
    context: StepContext, stage: Stage, step: Step[Unitary], branches: Branches, mode: Mode
) -> tuple[Branches, Layer]:
    branches = context.situations(step, branches)
    if SETTING not in branches.memory:
        return branches, GateLayer(step, context.recipe(step, _of_fixed_gate), origins(branches), None, NO_CONTROLS)
    controls, cases = context.controls(step, branches, context.acting(branches)[1])
    size = math.prod(context.plan.dimensions[name] for name in step.apparatus.particles)
    recipe = Recipe(partial(maps.of_gate, controls)) if step.controls else context.recipe(step, _of_fixed_gate)
    if not controls.shape[1]:
        recipe = Recipe(lambda _: KrausMaps.of([[np.eye(size)]], (size, size)))
    return branches, GateLayer(step, recipe, origins(branches), cases % (controls.shape[1] + 1), controls)


def _of_fixed_gate(gate: Unitary) -> KrausMaps:
    return maps.of_gate(NO_CONTROLS, gate)


@dataclass(frozen=True, eq=False)
class GateLayer(KrausLayer):
    """A layer that can also stop inside its gate."""

    controls: np.ndarray

    def until(self, tick: int) -> KrausLayer:
        gate, count = self.step.apparatus, self.controls.shape[1]
        if not count or not gate.duration:
            return self
        size = self.recipe.at(self.step, {}).operators.shape[1]
        ones = np.tile(np.eye(size, dtype=complex), (count, 1, 1))
        (unitaries,) = gate.sampled(self.controls, np.arange(count), ones, np.array([tick / gate.duration]))
        return KrausLayer(self.step, Recipe(lambda _: maps.of_unitaries(unitaries)), self.origins, self.cases)

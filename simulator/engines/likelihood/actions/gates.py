"""Sources and gates in the filter."""

import math
from functools import partial

import numpy as np

from simulator.engines.likelihood import maps
from simulator.engines.likelihood.actions.context import (
    SETTING,
    Mode,
    StepContext,
    origins,
)
from simulator.engines.likelihood.branches import Branches
from simulator.engines.likelihood.kraus import KrausMaps
from simulator.engines.likelihood.layers import KrausLayer, Layer, Recipe
from simulator.engines.likelihood.stages import Stage
from simulator.experiment.steps import Step

_NO_CONTROLS = np.zeros((0, 1))
_of_fixed_gate = partial(maps.of_gate, _NO_CONTROLS)


def emit(context: StepContext, stage: Stage, step: Step, branches: Branches, mode: Mode) -> tuple[Branches, Layer]:
    return branches, KrausLayer(step, context.recipe(step, maps.of_source), origins(branches), None)


def turn(context: StepContext, stage: Stage, step: Step, branches: Branches, mode: Mode) -> tuple[Branches, Layer]:
    branches, cases = context.situations(step, branches), None
    recipe = context.recipe(step, _of_fixed_gate)
    if SETTING in branches.memory:
        acts, controls, which = context.acting(branches)[1], _NO_CONTROLS, 0
        if step.controls and acts.any():
            values = np.array([np.broadcast_to(context.value(it, branches), len(acts))[acts] for it in step.controls])
            controls, which = np.unique(values, axis=1, return_inverse=True)  # type: ignore[assignment]
            recipe = Recipe(partial(maps.of_gate, controls))
        elif step.controls:
            size = math.prod(context.plan.dimensions[name] for name in step.apparatus.particles)
            recipe = Recipe(lambda _: KrausMaps.of([[np.eye(size)]] * 2, (size, size)))
        cases = np.full(len(acts), controls.shape[1])
        cases[acts] = np.ravel(which)
    return branches, KrausLayer(step, recipe, origins(branches), cases)

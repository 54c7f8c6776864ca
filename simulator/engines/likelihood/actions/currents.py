"""Monitors of currents in the filter."""

import numpy as np

from simulator.engines.likelihood.actions.context import Mode, StepContext, origins
from simulator.engines.likelihood.actions.counting import by_case
from simulator.engines.likelihood.branches import Branches
from simulator.engines.likelihood.layers import Layer
from simulator.engines.likelihood.monitors.currents import CurrentLayer, Tilted
from simulator.engines.likelihood.stages import Stage
from simulator.errors import ScenarioError
from simulator.experiment.kinds.monitors.current_meter import CurrentMeter
from simulator.experiment.steps import Step


def listen(
    context: StepContext, stage: Stage, step: Step[CurrentMeter], branches: Branches, mode: Mode
) -> tuple[Branches, Layer]:
    wanted, columns = context.stages.memory.reads.get(stage.position, []), stage.columns
    if lacking := [read for _, read in wanted if read not in columns or mode is Mode.ALL]:
        column = context.plan.registers[step.apparatus.name].column(lacking[0])
        problem = (
            f"the current `{column}` is read later, so it cannot be summed over. The data need that column, and "
            "`--only` cannot depend on it."
        )
        raise ScenarioError(problem, step.apparatus.key)
    columns = columns[: {Mode.SEEN: len(columns), Mode.BELOW: 1, Mode.ALL: 0}[mode]]
    for read in columns:
        branches = branches.split_by_values(context.sample.columns[read])
    branches = context.situations(step, branches)
    acts = context.acting(branches)[1]
    seen = (
        np.array([branches.seen(context.sample.columns[read]) for read in columns]).reshape(len(columns), len(acts)).T
    )
    # No result comes before all currents.
    fits = ~np.isnan(seen).any(axis=1) if mode is Mode.BELOW else (np.isnan(seen) != acts[:, None]).all(axis=1)
    branches, acts, seen = branches.only(fits), acts[fits], seen[fits]
    for cell, read in wanted:
        # No later stage follows one in the mode BELOW.
        branches.remember(cell, seen[:, columns.index(read)] if mode is Mode.SEEN else np.full(len(acts), np.nan))
    recipe = context.recipe(step, _tilted, tuple(read.field for read in columns))
    layer = CurrentLayer(step, recipe, origins(branches), acts, seen, mode is Mode.BELOW)
    return branches, by_case(context, step, branches, acts, layer)


def _tilted(fields: tuple[int, ...], monitor: CurrentMeter) -> Tilted:
    return Tilted(fields, False, monitor)

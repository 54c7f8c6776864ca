"""Detectors, channels and pointers in the filter."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from simulator.engines.exact.actions import stopped_key
from simulator.engines.exact.pointers import grid_of
from simulator.engines.likelihood import maps
from simulator.engines.likelihood.actions.context import (
    MOST_BRANCHES,
    Mode,
    StepContext,
    Successor,
    by_values,
    fitting,
    origins,
)
from simulator.engines.likelihood.branches import Branches, spread
from simulator.engines.likelihood.layers import KrausLayer, Layer, Recipe
from simulator.engines.likelihood.maps import IDLE, MeterCase
from simulator.engines.likelihood.sample import rank_table
from simulator.engines.likelihood.stages import Stage
from simulator.engines.likelihood.states import SMALL_DIMENSION, TooLarge
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.pointer import Pointer
from simulator.experiment.steps import Step
from simulator.language.formulas import Read
from simulator.language.registers import NO_RESULT

_STOPS = "stops"


def detect(
    context: StepContext, stage: Stage, step: Step[Meter], branches: Branches, mode: Mode
) -> tuple[Branches, Layer]:
    meter, wanted = step.apparatus, context.stages.memory.reads.get(stage.position, [])
    is_given = _has_given_setting(context, stage, step)
    columns = stage.columns if mode is not Mode.ALL else stage.columns[-1:] * is_given
    sizes = [len(context.plan.coded(it.device).values[it.field]) + 1 for it in columns]
    patterns, of_row = context.patterns([context.sample.columns[it] for it in columns], sizes)
    branches = branches.split(of_row, len(patterns)) if columns else branches
    given = (patterns[:, -1] - 1)[of_row] if is_given else None
    branches = context.situations(step, branches, given)
    fields, needed = tuple(it.field for it in columns), tuple(read.field for _, read in wanted)

    def successors(pattern: int, setting: int, present: bool) -> list[Successor]:
        key = meter, fields, needed, mode, setting, present, *patterns[pattern].tolist()
        if key not in context.successors:
            fits = None
            if meter.recorded and (needed or (mode is not Mode.ALL and columns)):
                fits = fitting(rank_table(context.plan.coded(meter.name))[list(fields)], patterns[pattern], mode)
            context.successors[key] = _meter_successors(meter, setting, present, fits, needed)
        return context.successors[key]

    keys = [*(cell for cell, _ in wanted), *[_STOPS] * meter.stops]
    dead_end = MeterCase(0, True, (), None)
    branches, cases, kind = context.branched(branches, keys, branches.seen(of_row), len(patterns), successors, dead_end)
    stopping = branches.memory.pop(_STOPS, None)
    for key in map(stopped_key, meter.particles if stopping is not None else ()):
        branches.remember(key, (stopping == 1) | branches.memory.get(key, False))
    if meter.reaction:
        acts = np.array([it.setting != IDLE and it.present and it.codes != () for it in cases])[kind]
        controls, which = context.controls(step, branches, acts)
        pairs, kind = np.unique([kind, which], axis=1, return_inverse=True)
        cases = tuple(
            cases[a]._replace(controls=tuple(controls[:, b].tolist()) if b >= 0 else ()) for a, b in pairs.T
        ) or (dead_end,)
    is_uniform = cases == (MeterCase(0, True, None, None),)
    # However faint an unrecorded result is now, later ones may speak for it.
    recipe = context.recipe(step, maps.of_meter, cases, not columns and context.stages.peak <= SMALL_DIMENSION)
    return branches, KrausLayer(step, recipe, origins(branches), None if is_uniform else kind.ravel().astype(np.uint32))


def _has_given_setting(context: StepContext, stage: Stage, step: Step[Meter]) -> bool:
    """Whether the data have a setting that the clock picks. It is then the last of the stage's columns."""
    meter = step.apparatus
    has_column = bool(stage.columns) and stage.columns[-1].field == len(meter.parts)
    return has_column and step.choose is None and meter.setting_count > 1


def point(
    context: StepContext, stage: Stage, step: Step[Pointer], branches: Branches, mode: Mode
) -> tuple[Branches, Layer]:
    wanted, is_given = context.stages.memory.reads.get(stage.position, []), _has_given_setting(context, stage, step)
    columns = stage.columns if mode is not Mode.ALL else stage.columns[-1:] * is_given
    known = {read.field: context.sample.columns[read] for read in columns}
    for column in known.values():
        branches = branches.split_by_values(column)
    branches = context.situations(step, branches, np.nan_to_num(known[1], nan=-1).astype(int) if is_given else None)
    setting, acts = context.acting(branches)
    seen = {} if mode is Mode.ALL else {field: branches.seen(column) for field, column in known.items()}
    ways = _pointer_ways(seen, np.where(acts, setting, np.nan), mode, any(not read.field for _, read in wanted))
    which = np.concatenate([np.flatnonzero(mask) for _, mask in ways])
    deeds = np.concatenate([np.full(mask.sum(), deed) for deed, mask in ways])
    x, chances = np.where(deeds == maps.READ_BELOW if mode is Mode.BELOW else deeds == maps.READ, 1, np.nan), None
    if 0 in seen:
        x *= seen[0][which]
    elif (is_open := deeds == maps.READ).any():
        context.depends_on.add(step.apparatus.name)
        grids = grid_of(step.apparatus, context.stages.continuous_use.cuts[Read(step.apparatus.name, step.visit, 0)])
        sizes = np.array([grid.shape[1] for grid in grids])
        if (counts := np.where(is_open, sizes[setting[which]], 1)).sum() > MOST_BRANCHES:
            raise TooLarge
        place, node = spread((np.cumsum(sizes) - sizes)[setting[which]], counts)
        which, deeds = which[place], deeds[place]
        x, chances = np.where(deeds == maps.READ, np.hstack(grids)[:, node], [[np.nan], [1.0]])
    branches, setting = branches.take(which, chances), setting[which]
    for cell, read in wanted:
        branches.remember(cell, np.where(deeds == maps.UNTOUCHED, np.nan, setting) if read.field else x)
    if step.apparatus.reaction and len(deeds):
        controls, cases = context.controls(step, branches, deeds != maps.UNTOUCHED)
        order = np.argsort(cases, kind="stable")
        recipe = Recipe(
            partial(maps.of_reacting_pointer, controls, cases[order], deeds[order], setting[order], x[order])
        )
        return branches, KrausLayer(step, recipe, origins(branches), np.argsort(order))
    recipe = Recipe(partial(maps.of_pointer, deeds, setting, x))
    return branches, KrausLayer(step, recipe, origins(branches), np.arange(len(deeds)))


def _meter_successors(
    meter: Meter, setting: int, present: bool, fits: np.ndarray | None, needed: Sequence[int]
) -> list[Successor]:
    """`fits` marks the codes that are followed, or is None if what is recorded does not matter.

    The values are the `needed` fields, and then whether the particles stop. The keys decide what is possible, and not
    their values, which a fit may change.
    """
    given = meter.device.declared()
    codes = [NO_RESULT] * (setting == IDLE or not present)
    if setting != IDLE and (present or "dark_rate" in given):
        codes += range(*meter.first_codes[setting : setting + 2])
        codes += [meter.silent_codes[setting]] * (present and "efficiency" in given)
    followed = np.array(codes) if fits is None else np.array(codes)[fits[codes]]
    found = []
    for values, own in by_values(followed, meter.table[list(needed)]).items():
        fates: Sequence[bool | None] = [None]
        if meter.stops and setting != IDLE and present:
            is_true = not {"efficiency", "dark_rate", "readout_error"} & given.keys()
            fates = sorted(
                set(meter.passes[list(own) if is_true else slice(*meter.first_codes[setting:][:2])].tolist())
            )
        for passes in fates:
            case = MeterCase(setting, present, None if fits is None else own, passes)
            found.append(Successor(case, (*values, *[float(passes is False)] * meter.stops)))
    return found


def _pointer_ways(
    seen: dict[int, np.ndarray], setting: np.ndarray, mode: Mode, is_needed: bool
) -> list[tuple[int, np.ndarray]]:
    """For each thing that a pointer can do, the branches that follow it. `setting` is NaN where it does not act."""
    acts, never = ~np.isnan(setting), np.zeros(len(setting), bool)
    has_reading, has_setting = (~np.isnan(seen[field]) if field in seen else never for field in (0, 1))
    same = acts & (setting == seen[1]) if 1 in seen else acts
    if mode is Mode.BELOW:
        # No result comes first, then a lost reading, and then the readings in their order.
        lower = acts & (setting < seen[1]) if 1 in seen else never
        lost = [(maps.LOST, (acts & has_reading) | (lower if 0 in seen else never))]
        rest = (maps.READ_BELOW, acts & has_reading) if 0 in seen else (maps.ANY_READING, lower)
        return [(maps.UNTOUCHED, ~acts & (has_reading | has_setting)), *lost, rest]
    idle = maps.UNTOUCHED, ~(acts | has_reading | has_setting)
    if 0 in seen:
        return [idle, (maps.READ, same & has_reading), (maps.LOST, same & ~has_reading)]
    return [idle, (maps.READ, same), (maps.LOST, same)] if is_needed else [idle, (maps.ANY_READING, same)]

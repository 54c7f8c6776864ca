"""Monitors in the filter."""

import math
from collections.abc import Sequence

import numpy as np

from simulator.clocks.ticks import PER_SECOND
from simulator.engines.exact.monitors.counters import listing_counters
from simulator.engines.kernels.filter_kernels import Trains
from simulator.engines.likelihood.actions.context import (
    PRESENT,
    SETTING,
    Mode,
    StepContext,
    Successor,
    by_values,
    fitting,
    origins,
)
from simulator.engines.likelihood.branches import Branches
from simulator.engines.likelihood.layers import Layer
from simulator.engines.likelihood.maps import IDLE
from simulator.engines.likelihood.monitors.jumps import ClickLayer, CountLayer, NoClickEvolution, count_maps
from simulator.engines.likelihood.monitors.reacting import ByCase
from simulator.engines.likelihood.sample import NO_CLICKS
from simulator.engines.likelihood.stages import Stage
from simulator.errors import ScenarioError
from simulator.experiment.kinds.monitors.jump_meter import TIME, JumpMeter
from simulator.experiment.steps import Step


def count(
    context: StepContext, stage: Stage, step: Step[JumpMeter], branches: Branches, mode: Mode
) -> tuple[Branches, Layer]:
    monitor, wanted = step.apparatus, context.stages.memory.reads.get(stage.position, [])
    has_clicks = context.sample.clicks is not None if monitor.counted else bool(step.samples)
    if has_clicks and mode is Mode.SEEN:
        return _follow_clicks(context, stage, step, branches)
    needed = [read.field for _, read in wanted]
    if times := [monitor.fields[it] for it in needed if it >= monitor.count_fields]:
        problem = (
            f"a device or a condition reads `{step.label}.{times[0]}`, which only a table of clicks tells "
            "the likelihood."
        )
        raise ScenarioError(problem, monitor.key)
    columns = () if mode is Mode.ALL else stage.columns
    ranks = [np.nan_to_num(context.sample.columns[it] + 1).astype(int) for it in columns]
    patterns, of_row = context.patterns(ranks, [own.max() + 1 for own in ranks])
    branches = context.situations(step, branches.split(of_row, len(patterns)))
    caps = {read.field: max(1, int(own.max())) for read, own in zip(columns, ranks, strict=True)}
    for field in (it for it in needed if it not in caps or mode is Mode.BELOW):
        caps[field] = max(caps.get(field, 0), _enough_counts(context, step, field))
    caps |= {0: monitor.stop_after} if monitor.stop_after else {}
    values = listing_counters(monitor, caps)[1].values
    ranked = np.column_stack([values[[it.field for it in columns]] + 1, np.zeros(len(columns))])

    def successors(pattern: int, setting: int, present: bool) -> list[Successor]:
        fits = fitting(ranked, patterns[pattern], mode)
        if setting == IDLE or not present:
            return [Successor(None, (math.nan,) * len(needed))] * int(fits[-1])
        return [Successor(it, key) for key, it in by_values(np.flatnonzero(fits[:-1]), values[needed]).items()]

    keys = [cell for cell, _ in wanted]
    branches, cases, kind = context.branched(branches, keys, branches.seen(of_row), len(patterns), successors, ())
    layer = CountLayer(step, context.recipe(step, _count_maps, tuple(caps.items()), cases), origins(branches), kind)
    return branches, by_case(context, step, branches, np.array([it is not None for it in cases])[kind], layer)


def by_case(context: StepContext, step: Step, branches: Branches, acts: np.ndarray, layer: Layer) -> Layer:
    return ByCase.of(layer, *context.controls(step, branches, acts)) if step.apparatus.reaction else layer


def _enough_counts(context: StepContext, step: Step[JumpMeter], field: int) -> int:
    """How far a count must be listed, if conditions read it and the data lack it."""
    use = context.stages.continuous_use.counts[step]
    if not use.degree:
        return max(1, use.thresholds.get(field, 1))
    context.depends_on.add(step.apparatus.name)
    most = 2 * step.apparatus.usual_jumps
    return math.ceil(most + 8 * math.sqrt(most) + 12)


def _follow_clicks(
    context: StepContext, stage: Stage, step: Step[JumpMeter], branches: Branches
) -> tuple[Branches, Layer]:
    monitor, rows = step.apparatus, len(context.sample)
    clicks = (context.sample.clicks or {}).get((monitor.name, step.visit), NO_CLICKS)
    starts = clicks.rows.searchsorted(np.arange(rows + 1))
    counts = np.diff(starts)
    is_missing = np.isnan(context.sample.columns[stage.columns[0]]) if stage.columns else np.zeros(rows, bool)
    branches = branches.split(np.where(counts, np.arange(rows) + 2, is_missing), rows + 2)
    branches = context.situations(step, branches)
    if stage.columns and SETTING in branches.memory:
        acts = (branches.memory[SETTING] != IDLE) & branches.memory[PRESENT]
        branches = branches.only(acts != branches.seen(is_missing))
    elif stage.columns:
        branches = branches.only(~branches.seen(is_missing))
    acts, leaders = context.acting(branches)[1], branches.leaders[branches.group]
    ticks, has_stopped = np.append(clicks.ticks, 0), counts == monitor.stop_after
    ends = np.where(has_stopped, ticks[starts[1:] - 1], monitor.duration)
    for cell, read in context.stages.memory.reads.get(stage.position, ()):
        values = np.bincount(clicks.rows, clicks.jumps == read.field - 1, rows) if read.field else counts
        if read.field >= monitor.count_fields:
            values = (
                np.where(counts, ticks[starts[:-1]], np.nan) if monitor.fields[read.field] == TIME else ends
            ) / PER_SECOND
        branches.remember(cell, np.where(acts, values[leaders], np.nan))
    waits = counts[branches.leaders] + 1
    points = (np.cumsum(waits) - waits)[branches.group]
    # A row with clicks after the monitor has stopped cannot happen, like one with clicks where it did not act.
    runs, ends = acts & (counts[leaders] <= (monitor.stop_after or math.inf)), ends[leaders]
    trains = Trains(starts[leaders], starts[leaders + 1], runs, points, 0 * ends, ends, clicks.ticks, clicks.jumps)
    layer = ClickLayer(step, context.recipe(step, NoClickEvolution), origins(branches), trains)
    return branches, by_case(context, step, branches, acts, layer)


def _count_maps(caps: Sequence[tuple[int, int]], cases: tuple, monitor: JumpMeter) -> np.ndarray:
    return count_maps(dict(caps), cases, monitor)

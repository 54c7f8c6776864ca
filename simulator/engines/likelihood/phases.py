"""The hidden phases of real trials: ρ read backwards, from each result to the interval in which ξ must have been."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simulator.engines.kernels import filter_kernels as kernels
from simulator.engines.likelihood.actions.context import Mode
from simulator.engines.likelihood.branches import spread
from simulator.engines.likelihood.filter import Filter
from simulator.engines.likelihood.monitors.jumps import ClickLayer
from simulator.engines.likelihood.monitors.reacting import ByCase
from simulator.engines.likelihood.sample import Sample
from simulator.engines.likelihood.stages import Stage, Stages
from simulator.experiment.steps import Step
from simulator.language.formulas import Read

# Under a condition, each interval takes the stages up to that condition again. This many may be taken in all.
MOST_REPEATED_STAGES = 6000
RESULT, WAIT, JUMP = "result", "wait", "jump"


class Intervals(NamedTuple):
    """The intervals of ξ at one step, each for one of `rows`. A monitor has several for a row, in order of time.

    `about` says what ξ decided: the `RESULT` in `columns`, the `WAIT` for a click, or its `JUMP`.
    """

    device: str
    visit: int
    label: str
    about: str
    columns: tuple[Read, ...]
    rows: np.ndarray
    low: np.ndarray
    high: np.ndarray


def hidden_intervals(stages: Stages, sample: Sample) -> Iterator[Intervals | str]:
    """Those of each result, given the earlier ones and the condition. One that must be left out gives its label."""
    follower, before = Filter(stages, sample, {}), None
    stride = 1 + stages.until_condition**2 // MOST_REPEATED_STAGES
    for number, stage in enumerate(stages.list):
        step = stage.what if isinstance(stage.what, Step) else None
        has_clicks = bool(step and sample.clicks is not None and step.apparatus.name in stages.plan.counting_monitors)
        is_read = bool(step and step.apparatus.is_continuous and stage.position in stages.memory.reads)
        if not (stage.columns or has_clicks) or (step and step.apparatus.is_draw):
            follower.advance(number + 1)
        elif number < stages.until_condition and (has_clicks or is_read or number // 2 % stride):
            follower.advance(number + 1)
            before = None
            yield _label(stages, stage)
        elif step and has_clicks:
            yield from _of_clicks(follower, step)
            before = None
        else:
            before = _with_condition(follower) if before is None else before
            below = _with_condition(follower.fork().advance(number + 1, Mode.BELOW))
            after = _with_condition(follower.advance(number + 1))
            yield _of_result(stages, stage, sample, below - before, after - before)
            before = after


def _with_condition(follower: Filter) -> np.ndarray:
    return follower.fork().advance(follower.stages.until_condition, Mode.ALL).log_chances()


def _label(stages: Stages, stage: Stage) -> str:
    return (
        stage.what.label
        if isinstance(stage.what, Step)
        else stages.plan.outputs[stage.columns[0].device].column(stage.columns[0])
    )


def _of_result(stages: Stages, stage: Stage, sample: Sample, below: np.ndarray, own: np.ndarray) -> Intervals:
    first, low, width = stage.columns[0], np.exp(below), np.exp(np.minimum(own, 0))
    if not stages.plan.bits and stages.plan.apparatus[first.device].records_currents:
        width = np.where(np.isnan(sample.columns[first]), width, 0.0)
    elif not stages.plan.bits and first.device in stages.plan.meters and stages.plan.meters[first.device].is_continuous:
        # A reading has a density, and so pins ξ to a point.
        width = np.where(np.isnan(sample.columns[first]) | bool(first.field), width, 0.0)
    ends = np.minimum(low, 1), np.minimum(low + width, 1)
    return Intervals(
        first.device, first.visit, _label(stages, stage), RESULT, stage.columns, np.arange(len(low)), *ends
    )


def _of_clicks(follower: Filter, step: Step) -> Iterator[Intervals]:
    """A click comes when the chance of no click has fallen to 1 − ξ. The last wait only shows that it did not."""
    layer, sample = follower.begin(Mode.SEEN), follower.sample
    assert isinstance(layer, ClickLayer | ByCase) and sample.clicks is not None
    own, branches = sample.clicks.get((step.apparatus.name, step.visit)), follower.branches
    counts = np.bincount(own.rows, minlength=len(sample)) if own else np.zeros(len(sample), int)
    waits = counts[branches.leaders] + 1
    details = np.full((kernels.DETAILS, waits.sum()), -np.inf)
    follower.states = layer.apply(follower.states, {}, details)
    follower.finish()
    rows, points = spread((np.cumsum(waits) - waits)[branches.group_of_row], counts + 1)
    is_click, logs = np.append(rows[1:] == rows[:-1], False), details[:, points]
    low = -np.expm1(np.minimum(logs[kernels.END] - logs[kernels.START], 0))
    place = step.apparatus.name, step.visit, step.label
    yield Intervals(*place, WAIT, (), rows, low, np.where(is_click, low, 1.0))
    if len(step.apparatus.counted) > 1:
        logs = logs[:, is_click]
        low, width = np.exp(logs[[kernels.RATES_BEFORE, kernels.OWN_RATE]] - logs[kernels.ALL_RATES])
        yield Intervals(*place, JUMP, (), rows[is_click], low, np.minimum(low + width, 1))

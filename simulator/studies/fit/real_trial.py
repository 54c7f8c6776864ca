"""One trial of a laboratory's data, told step by step: what came, how likely it was, and where ξ must have been."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np

from simulator.engines.likelihood.phases import JUMP, RESULT, Intervals, hidden_intervals
from simulator.engines.likelihood.sample import NO_CLICKS, Sample
from simulator.errors import ScenarioError, unwarned
from simulator.experiment.plan import Plan
from simulator.runs.requests import whole_argument
from simulator.studies.fit.fitting import Fitted
from simulator.studies.fit.verdict import drawn_points


@dataclass(frozen=True)
class RealStep:
    """One thing that ξ decided. `xi` is the point that the clock draws from its interval, for the test."""

    step: str
    about: str
    result: dict[str, float | str | None]
    interval: list[float]
    xi: float


@dataclass(frozen=True)
class RealTrial:
    """A row of data, from a `line` of a `file`, with its steps in the order in which they are predicted."""

    trial: int
    file: str
    line: int
    log_likelihood: float
    steps: list[RealStep]
    name: str = "Scenario"

    def to_dict(self) -> dict[str, object]:
        return {key: value for key, value in asdict(self).items() if key != "name"}


def real_trial(fitted: Fitted, asked: object) -> RealTrial:
    """The row with this number in the column `trial`, or else at this place, counted from 0."""
    number = whole_argument("trial", asked, 0, 0)
    for _, stages, sample in fitted.likelihood.at(fitted.settings):
        for row in np.flatnonzero((sample.places if sample.trials is None else sample.trials) == number).tolist():
            own = sample.between(row, row + 1)
            with unwarned(), np.errstate(all="ignore"):
                found = [it for it in hidden_intervals(stages, own) if isinstance(it, Intervals)]
            waits = {it.label: list(_steps(stages.plan, own, it)) for it in found if it.about == JUMP}
            steps = []
            for intervals in (it for it in found if it.about != JUMP):
                for place, step in enumerate(_steps(stages.plan, own, intervals)):
                    steps += [step, *waits.get(intervals.label, [])[place : place + 1]]
            log = float(fitted.log_likelihoods[own.places[0]])
            return RealTrial(number, own.file, int(own.lines[0]), log, steps, stages.plan.name)
    raise ScenarioError(f"the data have no trial {number:,}. They have {fitted.data.rows:,} rows.", ("trial",))


def _steps(plan: Plan, sample: Sample, intervals: Intervals) -> Iterator[RealStep]:
    points = intervals.low + (intervals.high - intervals.low) * drawn_points(intervals, sample, plan.seed)
    clicks = (sample.clicks or {}).get((intervals.device, intervals.visit), NO_CLICKS)
    for place, (low, high, xi) in enumerate(
        zip(intervals.low.tolist(), intervals.high.tolist(), points.tolist(), strict=True)
    ):
        result: dict[str, float | str | None] = {}
        for read in intervals.columns:
            value = float(sample.values(register := plan.outputs[read.device], read)[0])
            result[register.column(read)] = None if np.isnan(value) else value
        if intervals.about == JUMP:
            result["jump"] = plan.monitors[intervals.device].counted[clicks.jumps[place]]
        elif intervals.about != RESULT:
            result["click"] = int(clicks.ticks[place]) if place < len(clicks.ticks) else None
        yield RealStep(intervals.label, intervals.about, result, [low, high], xi)

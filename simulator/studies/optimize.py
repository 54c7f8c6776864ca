"""The best parameters for an experiment: those with the best exact statistic, or with the most Fisher information."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from simulator import limits
from simulator.engines.exact.budget import OutOfReach
from simulator.engines.exact.predictions import Predictions
from simulator.errors import ScenarioError, at, quote, unwarned
from simulator.experiment.planning import with_questions
from simulator.language.constant.units import quantity_text
from simulator.language.constant.values import Value
from simulator.runs.model import Model
from simulator.studies.ranges import Varied
from simulator.studies.search import Search, moved

MAXIMIZE, MINIMIZE, LEARN = "maximize", "minimize", "learn"
# The search takes a change of 1 for noticeable, so the values are stretched to spread over this.
SPREAD = 1e3
# A step in the parameter that is learned should give about this much information: more bends, and less is rounding.
LEAST_SIGNAL, MOST_SIGNAL = 1e-13, 1e-8


@dataclass(frozen=True)
class Design:
    """The best `parameters`, and the `value` there. With `learn`, `error` is what the file's trials would leave."""

    model: Model
    goal: str
    subject: str
    varied: Varied
    parameters: dict[str, float]
    value: float
    error: float | None
    notes: list[str]

    def to_dict(self) -> dict[str, object]:
        found = {"format": limits.FORMAT, "parameters": self.parameters, "value": self.value, "notes": self.notes}
        return found | ({"error": self.error, "trials": self.model.plan.trials} if self.goal == LEARN else {})


class _NoExactValue(Exception):
    """The scenario is valid here, but the exact engine gives no value. The argument says why."""


def _statistic(model: Model, text: str) -> float:
    """One of the scenario's, an entry of a series, or any expression that could be one."""
    name, plan = "the goal", model.plan
    if text not in plan.statistics.named or len(plan.statistics.named) > 1:
        used = plan.description.statistics
        is_alone = text in used and not any(other in str(used[text]) for other in used if other != text)
        plan = with_questions(plan, {name: used[text]} if is_alone else {**used, name: text}, {})
    *others, entry = plan.statistics.named.get(name) or plan.statistics.named[text]
    if others:
        raise _NoExactValue(f"{quote(text)} is a series. Name one entry, as in {text}[-1]")
    if (found := Predictions(plan, model.exact_budget).of(entry)).value is None:
        raise _NoExactValue(str(found.note).partition(": ")[2])
    return found.value


def _records(model: Model) -> Mapping[tuple[float, ...], float]:
    plan = model.plan
    pointers = [name for name, it in plan.apparatus.items() if it.is_continuous and name not in plan.monitors]
    if continuous := pointers + plan.counting_monitors:
        raise _NoExactValue(f"the records of {quote(continuous[0])} are real numbers, which cannot be listed")
    reads = [read for read in plan.columns.values() if read.device not in (*plan.watches, *plan.monitors)]
    if not reads:
        return {(): 1.0}
    (found,) = model.predictions.histories([reads], are_columns=True)
    if isinstance(found, OutOfReach):
        raise _NoExactValue(f"the records cannot be listed: {found}")
    return found


def fisher_information(model: Model, learned: Varied) -> float:
    """Σ (∂p)²/p over all records of one trial, by differences."""
    centre = float(model.plan.scope.parameters[learned.names[0]].real())
    step, longest, found = 1e-5 * abs(centre) or 1e-9, 1e-3 * abs(centre) or 1e12, 0.0
    for _ in range(12):
        sides = {}
        for value in (centre - step, centre + step):
            try:
                sides[value] = _records(model.with_parameters(learned.settings(np.array([value]))))
            except ScenarioError:
                sides[centre] = _records(model)
        (low, below), (high, above) = min(sides.items()), max(sides.items())
        pairs = ((below.get(it, 0.0), above.get(it, 0.0)) for it in sorted(below.keys() | above.keys()))
        signal = math.fsum(2 * (a - b) ** 2 / (a + b) for a, b in pairs if a + b > 0)
        found = signal / (high - low) ** 2 if high > low and signal > 1e-24 else 0.0
        if LEAST_SIGNAL < signal < MOST_SIGNAL or (signal <= LEAST_SIGNAL and step >= longest):
            break
        step = min(longest, step * min(1e3, math.sqrt(MOST_SIGNAL / 30 / (signal or 1e-300))))
    return found


def best_design(
    model: Model,
    over: Mapping[str, object],
    goals: Mapping[str, str | None],
    progress: Callable[[int, float], None] | None,
) -> Design:
    """`goals` has the text of exactly one of MAXIMIZE, MINIMIZE and LEARN."""
    if len(given := {goal: text for goal, text in goals.items() if text is not None}) != 1:
        raise ScenarioError("give exactly one of --maximize STATISTIC, --minimize STATISTIC and --learn PARAMETER.")
    ((goal, subject),), varied = given.items(), Varied.of(model.plan.scope, over, "over")
    if not varied.names or any(math.isinf(it.low) for it in varied.ranges):
        raise ScenarioError("give each parameter a range, as in --over angle=0deg:90deg.")
    sign, learned = -1 if goal == MINIMIZE else 1, Varied.of(model.plan.scope, [subject] * (goal == LEARN), LEARN)
    values: dict[bytes, float] = {}
    obstacles: dict[type, Exception] = {}

    def value(x: np.ndarray) -> float:
        if x.tobytes() not in values:
            try:
                with unwarned(), at(goal):
                    own = model.with_parameters(varied.settings(x))
                    values[x.tobytes()] = (
                        fisher_information(own, learned) if goal == LEARN else sign * _statistic(own, subject)
                    )
            except (ScenarioError, _NoExactValue) as obstacle:
                obstacles.setdefault(type(obstacle), obstacle)
                values[x.tobytes()] = -math.inf
            if progress:
                progress(len(values), sign * max(values.values()))
        return values[x.tobytes()]

    known = [it for it in map(value, Search(value, varied.ranges).samples()) if it > -math.inf]
    if not known:
        reason = obstacles.get(_NoExactValue) or obstacles[ScenarioError]
        raise ScenarioError(f"there is no exact value to {goal} in these ranges: {str(reason).removesuffix('.')}.")
    top, spread = max(known), max(float(np.ptp(known)), 1e-9 * abs(max(known))) or 1.0
    search = Search(lambda x: (value(x) - top) * SPREAD / spread, varied.ranges)
    x = search.peaks()[0].x
    best, notes = model.with_parameters(varied.settings(x)), _notes(search, x, varied)
    if _NoExactValue in obstacles:
        notes.append(f"Part of the ranges was left out: {obstacles[_NoExactValue]}.")
    error = 1 / math.sqrt(best.plan.trials * value(x)) if goal == LEARN and value(x) > 0 else None
    return Design(
        best, goal, subject, varied, dict(zip(varied.names, x.tolist(), strict=True)), sign * value(x), error, notes
    )


def _notes(search: Search, x: np.ndarray, varied: Varied) -> list[str]:
    notes = []
    for axis, (name, like) in enumerate(zip(varied.names, varied.likes, strict=True)):
        step = search.scale(x, axis)
        if all(
            abs(it - search.value(x)) < 1e-3 or it == -math.inf
            for it in (search.value(moved(x, axis, side * step)) for side in (-1, 1))
        ):
            notes.append(f"{name} makes no difference here.")
        elif min(search.value(moved(x, axis, side * step * 1e-3)) for side in (-1, 1)) == -math.inf:
            notes.append(
                f"The best {name} lies at a bound, {text_at(like, x[axis])}. A wider range may hold a better one."
            )
        if axis in search.unresolved:
            notes.append(f"{name} has more peaks than were tried, so the best may have been missed. Narrow its range.")
    return notes


def text_at(like: Value, number: float) -> str:
    return quantity_text(replace(like, content=float(number)), 6)

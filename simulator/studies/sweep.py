"""Runs a scenario over a grid of parameter values."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from simulator.errors import ScenarioError, at, located, quote, shorten, unwarned
from simulator.experiment.readings import warn_of_reuse
from simulator.language.constant.library import LARGEST_PLAIN_ANGLE
from simulator.language.constant.scope import Scope
from simulator.language.constant.units import as_text
from simulator.language.constant.values import Value
from simulator.language.trees.nodes import Items
from simulator.language.trees.parser import parse
from simulator.runs.checks.truncation import warn_of_truncation
from simulator.runs.choice import choose_engine, chunk_size
from simulator.runs.jobs import Job
from simulator.runs.model import Model
from simulator.runs.requests import Request
from simulator.runs.run import Run
from simulator.runs.workers.cluster import connected
from simulator.runs.workers.spreading import Work, spread

if TYPE_CHECKING:
    import pyarrow as pa

MOST_POINTS = 10**5
CURVE_POINTS, CURVE_WORK = 90, 8000


@dataclass(frozen=True)
class GridPoint:
    """One point of a grid, with its run.

    `parameters` are in radians, seconds and hertz, and `settings` are the same as text for `--set`.
    """

    parameters: dict[str, float]
    settings: dict[str, str]
    run: Run

    def to_dict(self) -> dict[str, object]:
        statistics = {name: estimate.to_dict() for name, estimate in self.run.estimates.items()}
        run = {"set": self.settings, "first": self.run.first, "trials": self.run.trials}
        distributions = {"distributions": self.run.distributions} if self.run.plan.distributions else {}
        return {"parameters": self.parameters, "statistics": statistics, **distributions, **run}


@dataclass(frozen=True)
class Grid:
    """The runs of a sweep. `units` has "rad", "s", "Hz" or "" for each parameter. The last parameter varies fastest."""

    model: Model
    units: dict[str, str]
    points: list[GridPoint]

    def to_dict(self) -> dict[str, object]:
        run = {"scenario": self.model.plan.name, "seed": self.points[0].run.seed, "units": self.units}
        return {**run, "points": [point.to_dict() for point in self.points]}

    def table(self) -> "pa.Table":
        """One row for each point."""
        import pyarrow as pa

        columns = {name: pa.array([p.parameters[name] for p in self.points], pa.float64()) for name in self.units}
        for name in self.model.plan.statistics.named:
            # A series has columns for each entry, and may be longer at some points than at others.
            each = [{entry.label: entry for entry in point.run.estimates[name].entries} for point in self.points]
            for label, key in product(dict.fromkeys(it for own in each for it in own), ("value", "error", "exact")):
                columns[f"{label}.{key}"] = pa.array([getattr(own.get(label), key, None) for own in each], pa.float64())
        for key in ("seed", "first", "trials"):
            label = f"run.{key}" if key in self.units else key
            columns[label] = pa.array(
                [getattr(point.run, key) for point in self.points], pa.uint64() if key == "seed" else pa.int64()
            )
        return pa.table(columns)


def run_grid(model: Model, over: Mapping[str, str | Iterable[object]], request: Request) -> Grid:
    """Point k runs the k-th range of trials, so that the points' errors are independent."""
    if not over:
        raise ScenarioError("name a parameter to vary, as in --over theta2=0deg:180deg:19.")
    if not (model.plan.statistics.named or model.plan.distributions):
        raise ScenarioError("the scenario has no `statistics`, so a sweep would have nothing to show.")
    axes = {name: _axis(name, given, model.plan.scope) for name, given in over.items()}
    _check_size(math.prod(map(len, axes.values())))
    seed, first, trials = request.trials_of(model.plan)

    grid = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    settings = [{name: as_text(value) for name, value in values.items()} for values in grid]
    variants = [_variant(model, setting) for setting in settings]
    work = []
    for number, variant in enumerate(variants):
        plan, start = variant.plan, first + number * trials
        plan.check_trials(start, trials)
        warn_of_reuse(plan, seed, start, trials)
        warn_of_truncation(plan, seed, start, min(trials, 8))
        chosen = choose_engine(plan, seed, trials * len(grid), request.engine)
        work.append(Work(Job(plan, seed, chosen, chunk_size(plan, chosen)), start, trials))

    tallies = [job.tallier.empty() for job, _, _ in work]
    with connected(request.scheduler, request.patience) as cluster, located(model.plan.description.locator):
        for piece in spread(work, request.worker_count, cluster):
            assert piece.tally
            number = (piece.first - first) // trials
            tallies[number] = work[number][0].tallier.add(tallies[number], piece.tally)
            if request.progress:
                request.progress(piece.first + piece.trials - first, trials * len(grid))
    points = [
        GridPoint(
            {name: value.real() for name, value in values.items()},
            setting,
            Run(variant, seed, start, trials, job.engine.name, summed=tally),
        )
        for values, setting, variant, (job, start, _), tally in zip(
            grid, settings, variants, work, tallies, strict=True
        )
    ]
    declared = model.plan.scope.parameters
    return Grid(model, {name: values[-1].unit or declared[name].unit for name, values in axes.items()}, points)


def exact_curve(
    sweep: Grid, points: list[GridPoint], along: str, statistic: str
) -> tuple[list[float], list[float | None]]:
    """Exact values at points that rise in one parameter, and between them where the scenario is small and allows it."""
    curve = {point.parameters[along]: point.run.estimates[statistic].last.exact for point in points}
    model = points[0].run.model
    declared, plan = model.plan.scope.parameters[along], model.plan
    between = (
        min(CURVE_POINTS, CURVE_WORK // (len(plan.steps) * plan.largest_system)) * len(points) // len(sweep.points)
    )
    if between > 2 * len(points) and None not in curve.values():
        # A parameter that must be whole, such as a number of repeats, has no values in between.
        with suppress(ScenarioError), unwarned():
            for x in np.linspace(min(curve), max(curve), between)[1:-1].tolist():
                text = as_text(Value(x, declared.time, declared.angular))
                curve[x] = model.with_parameters({along: text}).predictions.last(statistic)
    return sorted(curve), [curve[x] for x in sorted(curve)]


def _variant(model: Model, setting: dict[str, str]) -> Model:
    try:
        return model.with_parameters(setting)
    except ScenarioError as error:
        point = shorten(", ".join(f"{name} = {text}" for name, text in setting.items()))
        raise ScenarioError(
            f"{error.problem} (At {point}.)" if error.key else error.problem, error.key, error.place
        ) from None


def _check_size(points: int) -> None:
    if points > MOST_POINTS:
        raise ScenarioError(f"{points:,} points are over the limit of {MOST_POINTS:,} in a sweep.")


def _axis(name: str, given: str | Iterable[object], scope: Scope) -> list[Value]:
    with at("over", name):
        if isinstance(given, str) and ":" in given:
            values = _range(given, scope)
        elif isinstance(given, str):
            listed = parse(given if given.lstrip().startswith("[") else f"[{given}]")
            values = [scope.evaluate(item) for item in (listed.items if isinstance(listed, Items) else [listed])]
        else:
            items = given if isinstance(given, Iterable) else [given]
            values = [_in_unit_of(scope.parameters.get(name), item, scope) for item in items]
        if not values:
            raise ScenarioError("the range is empty. Give at least one value.")
        time, angular = next((it.time for it in values if it.time), 0), any(it.angular for it in values)
        for value in values:
            if value.real() and value.time != time:
                raise ScenarioError(f"{value.describe()} lacks the unit of the other values.")
        return [Value(value.real(), time, value.angular or (angular and not value.real())) for value in values]


def _in_unit_of(declared: Value | None, given: object, scope: Scope) -> Value:
    """A plain number from Python is in seconds, hertz or radians, as the parameter is."""
    value = scope.value(given)
    if isinstance(given, str) or not (declared and declared.is_number and value.is_number):
        return value
    return replace(value, time=declared.time, angular=declared.angular and abs(value.number) <= LARGEST_PLAIN_ANGLE)


def _range(text: str, scope: Scope) -> list[Value]:
    if text.count(":") != 2:
        raise ScenarioError(f"expected START:STOP:COUNT, as in 0deg:180deg:19, or a list, found {quote(text)}.")
    start, stop, count = map(scope.value, text.split(":"))
    if count.whole() < 1:
        raise ScenarioError(f"the range is empty: its COUNT is {count.whole()}, and must be at least 1.")
    _check_size(count.whole())
    if start.real() and stop.real() and (start.time, start.angular) != (stop.time, stop.angular):
        raise ScenarioError(f"one end of {quote(text)} lacks the other's unit. Give it to both.")
    time, angular = start.time or stop.time, start.angular or stop.angular
    # Rounding gives the numbers that one would type, such as 30 deg, so that a point is easy to run alone.
    ends = [math.degrees(end.real()) if angular else end.real() for end in (start, stop)]
    digits = 14 if abs(ends[1] - ends[0]) > 1e-7 * count.whole() * abs(ends[0]) else 17
    numbers = [float(f"{number:.{digits}g}") for number in np.linspace(ends[0], ends[1], count.whole())]
    return [
        Value(math.radians(n) if angular else int(n) if n.is_integer() and abs(n) < 2**53 else n, time, angular)
        for n in numbers
    ]

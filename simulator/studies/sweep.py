"""Runs a scenario over a grid of parameter values."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from simulator.errors import PathLike, ScenarioError, at, located, quote, shorten, unwarned
from simulator.language.constants import Scope
from simulator.language.syntax import parse
from simulator.language.values import Value
from simulator.results.destinations import TABLE_SUFFIXES, claimed
from simulator.results.sinks import write_table
from simulator.runs.choice import choose_engine
from simulator.runs.executors import connected
from simulator.runs.jobs import Job, chunk_size
from simulator.runs.run import Result
from simulator.runs.running import trial_range, wait_argument, warn_of_reuse, workers_argument
from simulator.runs.spreading import spread
from simulator.scenario.scenario import Scenario

if TYPE_CHECKING:
    import pyarrow as pa

MOST_POINTS = 10**5
CURVE_POINTS, CURVE_WORK = 90, 8000


@dataclass(frozen=True)
class Point:
    """`parameters` are in radians, seconds and hertz, and `settings` are the same as text for `--set`."""

    parameters: dict[str, float]
    settings: dict[str, str]
    result: Result

    def to_dict(self) -> dict[str, Any]:
        result = self.result
        statistics = {name: estimate.to_dict() for name, estimate in result.statistics.items()}
        run = {"set": self.settings, "first": result.first, "trials": result.trials}
        return {"parameters": self.parameters, "statistics": statistics, **run}


@dataclass(frozen=True)
class Sweep:
    """`units` has "rad", "s", "Hz" or "" for each parameter. The last parameter varies fastest."""

    scenario: Scenario
    units: dict[str, str]
    points: list[Point]

    def to_dict(self) -> dict[str, Any]:
        run = {"scenario": self.scenario.name, "seed": self.points[0].result.seed, "units": self.units}
        return {**run, "points": [point.to_dict() for point in self.points]}

    @property
    def table(self) -> "pa.Table":
        """One row for each point."""
        import pyarrow as pa

        statistics = self.scenario._plan.statistics.named
        columns = {name: pa.array([p.parameters[name] for p in self.points], pa.float64()) for name in self.units}
        for name, key in product(statistics, ("value", "error", "exact")):
            columns[f"{name}.{key}"] = pa.array(
                [getattr(p.result.statistics[name], key) for p in self.points], pa.float64()
            )
        for key in ("seed", "first", "trials"):
            label = f"run.{key}" if key in self.units else key
            columns[label] = pa.array(
                [getattr(point.result, key) for point in self.points], pa.uint64() if key == "seed" else pa.int64()
            )
        return pa.table(columns)

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Writes `table` as CSV or Parquet."""
        with claimed(path, TABLE_SUFFIXES, force, single_file=True) as target:
            write_table(target, self.table)


def sweep(
    scenario: Scenario,
    over: Mapping[str, str | Iterable[Any]],
    *,
    trials: int | None = None,
    seed: int | None = None,
    first: int = 0,
    engine: str | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    wait: str | float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Sweep:
    """`over` gives each parameter a list of values, or text: "START:STOP:COUNT" or "A,B,C".

    Point k runs the k-th range of `trials` trials from `first`, so that the points' errors are independent.
    """
    if not over:
        raise ScenarioError("name a parameter to vary, as in --over theta2=0deg:180deg:19.")
    if not scenario._plan.statistics.named:
        raise ScenarioError("the scenario has no `statistics`, so a sweep would have nothing to show.")
    axes = {name: _axis(name, given, scenario._plan.scope) for name, given in over.items()}
    _check_size(math.prod(map(len, axes.values())))
    trials, seed, first = trial_range(scenario, trials, seed, first)

    grid = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    settings = [{name: as_text(value) for name, value in values.items()} for values in grid]
    variants = [_variant(scenario, setting) for setting in settings]
    work = []
    for number, variant in enumerate(variants):
        plan, start = variant._plan, first + number * trials
        plan.check_trials(start, trials)
        warn_of_reuse(variant, trials, seed, start)
        chosen = choose_engine(plan, seed, trials * len(grid), engine)
        work.append((Job(plan, seed, chosen, chunk_size(plan, chosen)), start, trials))

    tallies = [job.tallier.empty() for job, _, _ in work]
    with connected(scheduler, wait_argument(wait)) as client, located(scenario._locator):
        for piece in spread(work, workers_argument(workers), client):
            assert piece.tally
            number = (piece.first - first) // trials
            tallies[number] = work[number][0].tallier.add(tallies[number], piece.tally)
            if progress:
                progress(piece.first + piece.trials - first, trials * len(grid))
    points = [
        Point(
            {name: value.real() for name, value in values.items()},
            setting,
            Result(variant, seed, start, trials, job.engine, tally=tally),
        )
        for values, setting, variant, (job, start, _), tally in zip(
            grid, settings, variants, work, tallies, strict=True
        )
    ]
    declared = scenario._plan.scope.parameters
    return Sweep(scenario, {name: values[-1].unit or declared[name].unit for name, values in axes.items()}, points)


def exact_curve(
    sweep: Sweep, points: list[Point], along: str, statistic: str
) -> tuple[list[float], list[float | None]]:
    """Exact values at points that rise in one parameter, and between them where the scenario is small and allows it."""
    curve = {point.parameters[along]: point.result.statistics[statistic].exact for point in points}
    scenario = points[0].result.scenario
    declared, plan = scenario._plan.scope.parameters[along], scenario._plan
    between = (
        min(CURVE_POINTS, CURVE_WORK // (len(plan.steps) * plan.largest_system)) * len(points) // len(sweep.points)
    )
    if between > 2 * len(points) and None not in curve.values():
        # A parameter that must be whole, such as a number of repeats, has no values in between.
        with suppress(ScenarioError), unwarned():
            for x in np.linspace(min(curve), max(curve), between)[1:-1].tolist():
                text = as_text(Value(x, declared.time, declared.angular))
                curve[x] = scenario.with_parameters({along: text}).exact[statistic]
    return sorted(curve), [curve[x] for x in sorted(curve)]


def as_text(value: Value) -> str:
    """An expression that gives this very number, with its unit."""
    number = value.real()
    if value.time:
        return f"{number!r} {value.unit}" if abs(value.time) == 1 else f"{number!r} * (1 s)**{value.time!r}"
    if not value.angular:
        return repr(number)
    degrees = round(math.degrees(number), 9)
    return f"{degrees:.12g} deg" if math.radians(degrees) == number else f"{number!r} rad"


def _variant(scenario: Scenario, setting: dict[str, str]) -> Scenario:
    try:
        return scenario.with_parameters(setting)
    except ScenarioError as error:
        point = shorten(", ".join(f"{name} = {text}" for name, text in setting.items()))
        raise ScenarioError(
            f"{error.problem} (At {point}.)" if error.key else error.problem, error.key, error.place
        ) from None


def _check_size(points: int) -> None:
    if points > MOST_POINTS:
        raise ScenarioError(f"{points:,} points are over the limit of {MOST_POINTS:,} in a sweep.")


def _axis(name: str, given: str | Iterable[Any], scope: Scope) -> list[Value]:
    with at("over", name):
        if isinstance(given, str) and ":" in given:
            values = _range(given, scope)
        elif isinstance(given, str):
            listed = parse(given if given.lstrip().startswith("[") else f"[{given}]")
            values = [scope.evaluate(item) for item in (listed.children if listed.kind == "list" else [listed])]
        else:
            values = [scope.value(item) for item in (given if isinstance(given, Iterable) else [given])]
        if not values:
            raise ScenarioError("the range is empty. Give at least one value.")
        time, angular = next((it.time for it in values if it.time), 0), any(it.angular for it in values)
        for value in values:
            if value.real() and value.time != time:
                raise ScenarioError(f"{value.describe()} lacks the unit of the other values.")
        return [Value(value.real(), time, value.angular or (angular and not value.real())) for value in values]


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

"""The studies, for scenarios and with results."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from simulator.errors import PathLike
from simulator.experiment.description import Named, PlainData
from simulator.results.files.destinations import TABLE_SUFFIXES, claimed
from simulator.results.files.sinks import write_table
from simulator.runs.requests import Request
from simulator.scenario.front import Result, Scenario, model_of, run_of, scenario_of
from simulator.studies.audit import Audit, audit_model
from simulator.studies.compare import Changes, Contrast, contrast
from simulator.studies.explain import Explanation, explain_trial
from simulator.studies.optimize import LEARN, MAXIMIZE, MINIMIZE, Design, best_design
from simulator.studies.sweep import Grid, GridPoint, run_grid
from simulator.views.display import Displayed
from simulator.views.markup import preformatted
from simulator.views.narration import show_explanation
from simulator.views.progress import RunProgress, SearchProgress, chosen_progress
from simulator.views.summaries import show_audit, show_comparison, show_design, show_sweep
from simulator.views.terminal import Screen

if TYPE_CHECKING:
    import pyarrow as pa


class ShownExplanation(Displayed, Explanation):
    """An explanation that shows itself."""

    def _show(self, screen: Screen) -> None:
        show_explanation(screen, self)

    def _repr_html_(self) -> str:
        # Its bars and pointers line up only in a font of fixed width.
        return preformatted(str(self))

    def __repr__(self) -> str:
        return f"<Explanation of trial {self.trial:,} of {self.name!r}: {len(self.steps):,} steps>"


class ShownAudit(Displayed, Audit):
    """An audit that shows itself."""

    def _show(self, screen: Screen) -> None:
        show_audit(screen, self)

    def __repr__(self) -> str:
        return f"<Audit of {self.name!r}: {'passed' if self.passed else 'FAILED'}, with {len(self.tests)} tests>"


def _shown(told: Explanation) -> ShownExplanation:
    fields: dict[str, Any] = vars(told) | {"versus": told.versus and _shown(told.versus)}
    return ShownExplanation(**fields)


def explain(scenario: Scenario, trial: int, *, seed: int | None = None, versus: Named | None = None) -> Explanation:
    """`versus` gives other values to some parameters, for the same trial beside this one."""
    return _shown(explain_trial(model_of(scenario), trial, seed, versus))


def audit(
    scenario: Scenario, *, trials: int | None = None, seed: int | None = None, engine: str | None = None
) -> Audit:
    """A sound clock fails at most one audit in 1,000. `trials` defaults to 100,000, or fewer for a long chain."""
    return ShownAudit(**vars(audit_model(model_of(scenario), Request(trials, seed, engine=engine))))


@dataclass(frozen=True, repr=False)
class Comparison(Displayed):
    """The same trials twice. `results` has for each column the share `changed`, its `shift` and its `exact_shift`."""

    result: Result
    versus: Result
    results: Changes
    change: str = ""

    @property
    def _contrast(self) -> Contrast:
        return Contrast(run_of(self.result), run_of(self.versus), self.results, self.change)

    def to_dict(self) -> PlainData:
        return self._contrast.to_dict()

    def _show(self, screen: Screen) -> None:
        show_comparison(screen, self._contrast)

    def __repr__(self) -> str:
        return f"<Comparison of {self.result.scenario.name!r} with {self.change}: {self.result.trials:,} trials>"


def compare(
    scenario: Scenario,
    versus: Named,
    *,
    trials: int | None = None,
    seed: int | None = None,
    first: int = 0,
    engine: str | None = None,
) -> Comparison:
    found = contrast(model_of(scenario), versus, Request(trials, seed, first, engine))
    return Comparison(Result(found.run, scenario), Result(found.versus), found.changes, found.change)


@dataclass(frozen=True)
class Point:
    """One point of a sweep, with its result.

    `parameters` are in radians, seconds and hertz, and `settings` are the same as text for `--set`.
    """

    parameters: dict[str, float]
    settings: dict[str, str]
    result: Result

    def to_dict(self) -> PlainData:
        return _grid_point(self).to_dict()


@dataclass(frozen=True, repr=False)
class Sweep(Displayed):
    """The results over a grid of parameters.

    `units` has "rad", "s", "Hz" or "" for each parameter. The last parameter varies fastest.
    """

    scenario: Scenario
    units: dict[str, str]
    points: list[Point]

    def to_dict(self) -> PlainData:
        return grid_of(self).to_dict()

    @property
    def table(self) -> "pa.Table":
        """One row for each point."""
        return grid_of(self).table()

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Writes `table` as CSV or Parquet."""
        with claimed(path, TABLE_SUFFIXES, force, single_file=True) as target:
            write_table(target, self.table)

    def _show(self, screen: Screen) -> None:
        show_sweep(screen, grid_of(self))

    def __repr__(self) -> str:
        return f"<Sweep of {self.scenario.name!r} over {', '.join(self.units)}: {len(self.points):,} points>"


def sweep(
    scenario: Scenario,
    over: Mapping[str, str | Iterable[object]],
    *,
    trials: int | None = None,
    seed: int | None = None,
    first: int = 0,
    engine: str | None = None,
    workers: int | None = None,
    scheduler: object = None,
    wait: str | float | None = None,
    progress: RunProgress | bool | None = None,
) -> Sweep:
    """`over` gives each parameter a list of values, or text: "START:STOP:COUNT" or "A,B,C".

    Point k runs the k-th range of `trials` trials from `first`, so that the points' errors are independent.
    """
    with chosen_progress(progress) as show:
        grid = run_grid(model_of(scenario), over, Request(trials, seed, first, engine, workers, scheduler, wait, show))
    return Sweep(scenario, grid.units, [Point(it.parameters, it.settings, Result(it.run)) for it in grid.points])


def grid_of(swept: Sweep) -> Grid:
    return Grid(model_of(swept.scenario), swept.units, list(map(_grid_point, swept.points)))


def _grid_point(point: Point) -> GridPoint:
    return GridPoint(point.parameters, point.settings, run_of(point.result))


class Optimum(Displayed):
    """The best `parameters`, the `value` there, and the `scenario` with them. With `learn`, also the `error` left."""

    def __init__(self, design: Design) -> None:
        self._design, self.scenario = design, scenario_of(design.model)
        self.parameters, self.value, self.error, self.notes = (
            design.parameters,
            design.value,
            design.error,
            design.notes,
        )

    def to_dict(self) -> PlainData:
        return self._design.to_dict()

    def _show(self, screen: Screen) -> None:
        show_design(screen, self._design)

    def __repr__(self) -> str:
        return f"<Optimum {self.value:.6g} at {self.parameters}>"


def optimize(
    scenario: Scenario,
    over: Mapping[str, object],
    *,
    maximize: str | None = None,
    minimize: str | None = None,
    learn: str | None = None,
    progress: SearchProgress | bool | None = None,
) -> Optimum:
    """`over` maps names to (low, high). The goal is a statistic, or the Fisher information about a parameter."""
    goals = {MAXIMIZE: maximize, MINIMIZE: minimize, LEARN: learn}
    with chosen_progress(progress, "value") as show:
        return Optimum(best_design(model_of(scenario), over, goals, show))

"""`Scenario` and `Result`. They show users what must keep working, and leave the work to the layers below."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import networkx as nx
import numpy as np

from simulator import limits
from simulator.clocks.clock import Clock
from simulator.errors import PathLike, ScenarioError, listing, quote, require_extra, unwarned, warn
from simulator.experiment.description import Description, Named, PlainData, kept, named
from simulator.experiment.devices import Device
from simulator.experiment.plan import Plan
from simulator.experiment.planning import make_plan
from simulator.experiment.topology import topology
from simulator.formats.plain import document_of, yaml_text
from simulator.results.clicks import Clicks, clicks_table
from simulator.results.files.destinations import REPORT_SUFFIXES, claimed, whole_file
from simulator.results.files.tables import to_table
from simulator.results.frequencies import Rows, undefined_note
from simulator.results.outcomes import OutcomeRows
from simulator.results.timing import Trains
from simulator.runs import curves, questions
from simulator.runs.clicks import clicks_of
from simulator.runs.curves import ClickCurve
from simulator.runs.model import Model, load_model
from simulator.runs.outputs import claimed_outputs
from simulator.runs.requests import Request
from simulator.runs.run import Run, open_run
from simulator.runs.running import execute
from simulator.runs.spectra import Spectrum, spectrum
from simulator.runs.states import states
from simulator.scenario.estimate import Estimate
from simulator.views.display import Displayed
from simulator.views.progress import RunProgress, chosen_progress
from simulator.views.report import scenario_fragment, write_report
from simulator.views.summaries import show_result
from simulator.views.terminal import Screen

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

T = TypeVar("T")
YAML_SUFFIXES = (".yaml", ".yml")


class _Key(Generic[T]):
    """A key of the file as an attribute, which can also be set."""

    def __init__(self, read: Callable[[Model], T]) -> None:
        self.read = read

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, scenario: "Scenario", owner: type | None = None) -> T:
        if scenario is None:
            raise AttributeError(self.name)
        return self.read(scenario._model)

    def __set__(self, scenario: "Scenario", value: T) -> None:
        change: dict[str, Any] = {self.name: value}
        with unwarned():
            scenario._model = scenario._model.described_as(replace(scenario._model.plan.description, **change))


class Scenario:
    """An experiment: its devices, paths and statistics.

    Arguments take what the keys of a scenario file take. Everything is checked here, before any trial runs.
    """

    name = _Key(lambda model: model.plan.name)
    description = _Key(lambda model: model.plan.description.description)
    trials = _Key(lambda model: model.plan.trials)
    seed = _Key(lambda model: model.plan.seed)

    def __init__(
        self,
        devices: Iterable[Device],
        paths: Named,
        *,
        statistics: Named | None = None,
        parameters: Named | None = None,
        bits: Named | None = None,
        distributions: Named | None = None,
        formulas: Named | None = None,
        alarms: Named | None = None,
        outputs: Named | None = None,
        draws: Named | None = None,
        name: str = "Scenario",
        description: str = "",
        trials: int | float | str = 10_000,
        seed: int | str = 0,
        period: str = "1 us",
        clock: str | Clock = "philox",
        selection: str = "phase",
    ) -> None:
        given = Description(
            kept(devices),
            named("paths", paths),
            named("statistics", statistics),
            named("parameters", parameters),
            named("bits", bits),
            str(name), str(description), trials, seed, period, clock, selection,
            named("distributions", distributions), named("formulas", formulas), named("alarms", alarms),
            named("outputs", outputs), named("draws", draws),
        )  # fmt: skip
        self._model = Model(make_plan(given))

    def run(
        self,
        trials: int | float | None = None,
        seed: int | None = None,
        first: int = 0,
        engine: str | None = None,
        workers: int | None = None,
        *,
        scheduler: object = None,
        wait: str | float | None = None,
        out: PathLike | None = None,
        events: PathLike | None = None,
        clicks: PathLike | None = None,
        keep_records: bool | None = None,
        force: bool = False,
        resume: bool = False,
        progress: RunProgress | bool | None = None,
    ) -> "Result":
        """Runs trials `first` onward. The arguments are those of the `simulate` command.

        `scheduler` is a Dask `Client` or an address, and `wait` is how long it may lack workers. Records stay in memory
        unless `out` is given or `keep_records` is false. `progress=True` shows a bar. A function in its place is
        called with the trials done and those in all.
        """
        with claimed_outputs(out, events, clicks, force, resume) as outputs, chosen_progress(progress) as show:
            request = Request(trials, seed, first, engine, workers, scheduler, wait, show)
            return Result(
                execute(self._model, request, outputs, out is None if keep_records is None else keep_records), self
            )

    @property
    def parameters(self) -> dict[str, Any]:
        """The value of each parameter, in radians, seconds and hertz."""
        return {name: value.content for name, value in self._model.plan.scope.parameters.items()}

    def with_parameters(self, parameters: Named) -> "Scenario":
        """The same scenario with other values for some parameters."""
        return scenario_of(self._model.with_parameters(parameters))

    @property
    def topology(self) -> nx.MultiDiGraph:
        """A new graph of the devices, joined by flights and by the results that they read."""
        return topology(self._model.plan)

    @property
    def exact(self) -> dict[str, float | np.ndarray | None]:
        """The exact value of each statistic, without running a trial. None if it is undefined or out of reach."""
        values = self._model.predictions.values
        return {name: np.array(it, float) if isinstance(it, list) else it for name, it in values.items()}

    @property
    def exact_budget(self) -> float:
        """How much work exact values may take, as a multiple of the default. Set it to raise the budget."""
        return self._model.exact_budget

    @exact_budget.setter
    def exact_budget(self, times: float) -> None:
        self._model = self._model.with_budget(times)

    def to_dict(self) -> PlainData:
        """Plain data that `load` turns into the same scenario."""
        return _document(self._model.plan)

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Writes the scenario as YAML. An existing file is replaced only with `force`."""
        with claimed(path, YAML_SUFFIXES, force) as target:
            write_scenario(self._model.plan, target)

    def __repr__(self) -> str:
        plan = self._model.plan
        return f"<Scenario {self.name!r}: {len(plan.apparatus)} devices, {len(plan.steps)} steps>"

    def _repr_html_(self) -> str:
        return scenario_fragment(self._model.plan)


class Result(Displayed):
    """The records and statistics of a run. Comes from `Scenario.run` or `open_result`."""

    def __init__(self, run: Run, scenario: Scenario | None = None) -> None:
        self._ran = run
        self.scenario = scenario or scenario_of(run.model)
        self.seed, self.first, self.trials, self.engine = run.seed, run.first, run.trials, run.engine

    def __reduce__(self) -> tuple[type["Result"], tuple[Run, Scenario]]:
        return Result, (self._ran, self.scenario)

    @property
    def _run(self) -> Run:
        # The scenario's budget for exact values may have been raised since.
        if (budget := self.scenario.exact_budget) != self._ran.model.exact_budget:
            self._ran = replace(self._ran, model=self._ran.model.with_budget(budget))
        return self._ran

    @property
    def statistics(self) -> dict[str, Estimate]:
        return {name: Estimate(self._run, name) for name in self._run.plan.statistics.named}

    @property
    def outcomes(self) -> OutcomeRows:
        """For each column: each `value`, its `count`, and its `exact` probability in a trial."""
        return self._run.outcomes

    def __getitem__(self, column: str) -> np.ndarray:
        """One column as floats, NaN where there is no result. For a device with several visits, trials × visits."""
        return questions.column(self._run, column)

    @property
    def distributions(self) -> dict[str, Rows]:
        """For each: a row for each combination, with its `values`, its `count` and its `exact` probability."""
        return self._run.distributions

    def estimate(self, statistic: str) -> Estimate:
        """A statistic that the scenario did not ask for, such as "mean(a*b)"."""
        return Estimate(questions.with_statistic(self._run, statistic), questions.ASKED)

    def distribution(self, *expressions: str) -> Rows:
        """The joint distribution of some expressions over results, as the rows of `distributions`."""
        asked = questions.with_distribution(self._run, expressions)
        if (seen := asked.tally.frequencies[0]) is None:
            raise ScenarioError("too many different values came to count them. Bin them, as in floor(x / 0.1).")
        if note := undefined_note(asked.plan.distributions[questions.ASKED], seen):
            warn(f"{note}.")
        return asked.distributions[questions.ASKED]

    def states(
        self, after: str, particles: Sequence[str] | None = None, *, trials: object = None, state: str = "trial"
    ) -> np.ndarray:
        """Reduced density matrices just after each step of a device, as trials × visits × d × d, by replaying.

        `trials` is how many from the first, or a slice, or a list of their numbers. NaN stands for a missing particle.
        With `state="observer"`, the matrices are those given the record.
        """
        return states(self._run, after, particles, trials, state)

    @cached_property
    def _clicks(self) -> Clicks:
        return clicks_of(self._run)

    @cached_property
    def clicks(self) -> "pa.Table":
        """One row for each click of a monitor, with the columns of `--clicks`."""
        return clicks_table(self._run.plan, self._clicks)

    def _trains(self, device: str | None, jump: str | None) -> Trains:
        return Trains.of(self._run.plan, self._clicks, self.first, self.trials, device, jump)

    def count_rate(self, device: str | None = None, jump: str | None = None, *, bins: int = 50) -> ClickCurve:
        """Clicks a second, against the time in the trial."""
        return curves.count_rate(self._run.plan, self._trains(device, jump), bins)

    def waiting_times(
        self, device: str | None = None, jump: str | None = None, *, bins: int = 40, longest: object = None
    ) -> ClickCurve:
        """The probability density of the time from a click to the next in its trial, up to `longest`."""
        return curves.waiting_times(self._run.plan, self._trains(device, jump), bins, longest)

    def g2(
        self, device: str | None = None, jump: str | None = None, *, bins: int = 40, longest: object = None,
        other_device: str | None = None, other_jump: str | None = None, period: object = None,
    ) -> ClickCurve:  # fmt: skip
        """g²(τ) up to `longest`: pairs of clicks τ apart in one trial, over such pairs in two different trials.

        With `other_device` or `other_jump`, τ is the delay of those clicks, and may be negative. With the `period` of a
        pulsed source, each bin is one whole peak.
        """
        own = self._trains(device, jump)
        other = self._trains(other_device or own.source[0], other_jump) if other_device or other_jump else None
        return curves.g2(self._run.plan, own, other, bins, longest, period)

    def spectrum(self, current: str | None = None, *, segment: int | None = None, skip: int = 0) -> Spectrum:
        """The power of a current such as "amp.i", or of a heterodyne pair's complex field, in units of the noise.

        After the first `skip` visits, each trace is cut into pieces of `segment` visits, by default of up to 256.
        """
        return spectrum(self._run.plan, self._run.records, current, segment, skip)

    def counts(self) -> dict[str, int]:
        """For a scenario with `bits`: how often each string of them came, written as Qiskit writes it."""
        if not self._run.plan.bit_strings:
            raise ScenarioError('this scenario has no `bits`. For its results, use result.distribution("a", "b").')
        if self._run.counts is None:
            raise ScenarioError("too many different strings of bits came to count them. Use result.records.")
        return dict(self._run.counts)

    @cached_property
    def records(self) -> "pa.Table":
        """One row for each trial, with the columns of `--out`."""
        return to_table(self._run.plan, self._run.records, self._run.threads)

    def to_pandas(self) -> "pd.DataFrame":
        """The records as floats, NaN where there is no result."""
        pandas = require_extra("pandas", "pandas", "A data frame")
        return pandas.DataFrame({column: self[column] for column in ("trial", *self._run.plan.columns)})

    @property
    def notes(self) -> list[str]:
        """What a reader of the numbers should know: why any is missing, and how the errors were found."""
        return self._run.notes

    def to_dict(self) -> PlainData:
        """What `--json` prints."""
        return self._run.to_dict()

    def rerun(self, **options: Any) -> "Result":
        """The same trials again. `options` are those of `Scenario.run`."""
        return self.scenario.run(**{"trials": self.trials, "seed": self.seed, "first": self.first, **options})

    def report(self, path: PathLike, *, force: bool = False) -> None:
        """Writes one self-contained HTML page."""
        with claimed(path, REPORT_SUFFIXES, force) as target:
            write_report(self._run, target)

    def __repr__(self) -> str:
        return f"<Result of {self.scenario.name!r}: {self.trials:,} trials from {self.first}, seed {self.seed}>"

    def _show(self, screen: Screen) -> None:
        show_result(screen, self._run)


def load(source: PathLike | Mapping[str, Any], parameters: Named | None = None) -> Scenario:
    """A scenario from a dictionary, a YAML, JSON or OpenQASM file, or an example's name.

    `parameters` override its own.
    """
    return scenario_of(load_model(source, parameters or {}))


def open_result(path: PathLike) -> Result:
    """The result that a run stored as Parquet, with its scenario and seed."""
    return Result(open_run(path))


def _document(plan: Plan) -> PlainData:
    if own := plan.description.own_classes:
        raise ScenarioError(f"a file cannot hold your own classes, and this scenario has {listing(own.values())}.")
    return document_of(plan)


def write_scenario(plan: Plan, target: Path) -> None:
    content = yaml_text(_document(plan)).encode()
    if len(content) > limits.FILE_BYTES:
        raise ScenarioError("as a file, this scenario would be over the limit of 16 MB, and could not be read.")
    with whole_file(target) as file:
        file.write(content)


def scenario_of(model: Model) -> Scenario:
    scenario = Scenario.__new__(Scenario)
    scenario._model = model
    return scenario


def model_of(scenario: Scenario) -> Model:
    if not isinstance(scenario, Scenario):
        raise ScenarioError(f"expected a Scenario, such as `simulator.load` gives, found {quote(scenario)}.")
    return scenario._model


def run_of(result: Result) -> Run:
    if not isinstance(result, Result):
        raise ScenarioError(f"expected a Result, such as `scenario.run` gives, found {quote(result)}.")
    return result._run

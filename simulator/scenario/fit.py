"""`fit`, and the `Fit` that it gives."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from simulator.errors import PathLike, ScenarioError, quote
from simulator.experiment.description import PlainData
from simulator.results.files.destinations import REPORT_SUFFIXES, claimed
from simulator.runs.requests import Request, whole_argument
from simulator.scenario.front import Result, Scenario, model_of, run_of, scenario_of
from simulator.studies.data.dataset import DataRequest
from simulator.studies.fit.fitting import FitRequest, Fitted
from simulator.studies.fit.hidden import inferred, observer_states
from simulator.studies.fit.real_trial import RealTrial, real_trial
from simulator.views.display import Displayed
from simulator.views.fit.report import write_fit_report
from simulator.views.fit.tables import show_fit, show_real_trial
from simulator.views.markup import preformatted
from simulator.views.progress import SearchProgress, chosen_progress
from simulator.views.terminal import Screen


class Entries(dict[str, Any]):
    """A dictionary whose keys are attributes too, so that `fit.test["p"]` and `fit.test.p` both work."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


class FittedParameter(Mapping[str, Any]):
    """A parameter's `value`, `error` and `interval`, as keys or attributes. The last two are found when read."""

    def __init__(self, fitted: Fitted, axis: int) -> None:
        self._fitted, self._axis = fitted, axis
        self.value = float(fitted.peak.x[axis])

    @property
    def error(self) -> float | None:
        return self._fitted.errors[self._axis]

    @property
    def interval(self) -> list[float | None]:
        return self._fitted.intervals[self._axis]

    def __getitem__(self, key: str) -> Any:
        if key not in list(iter(self)):
            raise KeyError(key)
        return getattr(self, key)

    def __iter__(self) -> Iterator[str]:
        return iter(("value", "error", "interval"))

    def __len__(self) -> int:
        return 3

    def __repr__(self) -> str:
        return f"<{self.value:.6g}{'' if self.error is None else f' ± {self.error:.2g}'}>"


class ShownRealTrial(Displayed, RealTrial):
    """A trial of real data that shows itself."""

    def _show(self, screen: Screen) -> None:
        show_real_trial(screen, self)

    def _repr_html_(self) -> str:
        return preformatted(str(self))

    def __repr__(self) -> str:
        return f"<Trial {self.trial:,} of {self.file!r}: {len(self.steps):,} steps>"


class Fit(Displayed):
    """A scenario fitted to data. It comes from `fit`, and has the keys of `simulate fit --json` as attributes."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self.format, self.trials, self.log_likelihood = fitted.format, fitted.data.trials, fitted.peak.value
        self.scenario = scenario_of(fitted.model)
        self.parameters = {name: FittedParameter(fitted, axis) for axis, name in enumerate(fitted.varied.names)}

    @property
    def log_likelihoods(self) -> np.ndarray:
        """That of one trial of each row, in the order of the data."""
        return self._fitted.log_likelihoods

    @property
    def correlations(self) -> list[list[float | None]]:
        return self._fitted.correlations

    @cached_property
    def statistics(self) -> dict[str, Entries]:
        """The exact `value` of each at the fitted parameters, with the `error` that follows from theirs."""
        return {name: Entries(found) for name, found in self._fitted.statistics.items()}

    @cached_property
    def test(self) -> Entries:
        """Whether the hidden phases look uniform and independent: `passed`, `p`, `tests` and `disagreements`."""
        return Entries(self._fitted.verdict.to_dict())

    @property
    def notes(self) -> list[str]:
        return self._fitted.notes

    def states(self, after: str, particles: Sequence[str] | None = None, trials: object = None) -> np.ndarray:
        """The observer's density matrices just after each step of a device, as rows × visits × d × d.

        `trials` is how many rows from the first, or a slice, or a list of their places from 0.
        """
        return observer_states(self._fitted, after, particles, trials)

    def infer(self, result: str) -> dict[float, np.ndarray]:
        """For each value of a result that the data lack, its chance given the whole record, as rows × visits."""
        return inferred(self._fitted, result)

    def explain(self, trial: int) -> RealTrial:
        """One row of the data, with the interval of ξ at each of its results."""
        return ShownRealTrial(**vars(real_trial(self._fitted, trial)))

    def to_dict(self) -> PlainData:
        """What `--json` prints."""
        return self._fitted.to_dict()

    def report(self, path: PathLike, *, force: bool = False) -> None:
        """Writes one self-contained HTML page."""
        with claimed(path, REPORT_SUFFIXES, force) as target:
            write_fit_report(self._fitted, target)

    def __repr__(self) -> str:
        return f"<Fit of {self.scenario.name!r} to {self.trials:,} trials: {self.parameters}>"

    def _show(self, screen: Screen) -> None:
        show_fit(screen, self._fitted)


def fit(
    scenario: Scenario,
    data: object,
    free: Mapping[str, object] | Iterable[str] | None = None,
    *,
    only: str | None = None,
    columns: Mapping[str, str] | None = None,
    values: Mapping[object, object] | None = None,
    trials: int | None = None,
    drop_outside: bool = False,
    workers: int | None = None,
    scheduler: object = None,
    wait: str | float | None = None,
    progress: SearchProgress | bool | None = None,
) -> Fit:
    """The parameters at which the data are likeliest. The arguments are those of `simulate fit`.

    `data` is a file, a data frame, an Arrow table, a `Result`, an array, a mapping from names to arrays, or a list of
    these. `free` has names, or maps each to (low, high) or to None. `progress=True` shows how the search goes. A
    function in its place is told how often the likelihood has been worked out, and its greatest value so far.
    """
    is_list = isinstance(data, list | tuple) and not any(
        isinstance(it, list | tuple | int | float) or getattr(it, "ndim", 2) < 2 for it in data
    )
    sources = [own for source in (data if is_list else [data]) for own in _sources(source, scenario)]  # type: ignore[attr-defined]
    count = whole_argument("trials", trials, 0, 1) or None
    request = DataRequest(sources, dict(columns or {}), dict(values or {}), count, drop_outside)
    work = Request(workers=workers, scheduler=scheduler, wait=wait)
    with chosen_progress(progress, "log-likelihood") as show:
        return Fit(Fitted(model_of(scenario), FitRequest(request, free, only, work, show)))


def _sources(source: object, scenario: Scenario) -> list[object]:
    """A result stands for its records and its clicks."""
    if not isinstance(source, Result):
        return [source]
    run = run_of(source)
    stored = run.storage.path if run.storage and not run.kept else None
    records = stored or {name: source[name] for name in ("trial", *run.plan.columns)}
    return (
        [records, source.clicks]
        if run.plan.counting_monitors and model_of(scenario).plan.counting_monitors
        else [records]
    )


def fitted_of(found: Fit) -> Fitted:
    if not isinstance(found, Fit):
        raise ScenarioError(f"expected a Fit, such as `simulator.fit` gives, found {quote(found)}.")
    return found._fitted

"""A fit: the parameters at which data are likeliest, and all that follows from them. Each part is found when asked."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from simulator import limits
from simulator.engines.blas import one_thread
from simulator.engines.likelihood.filter import FINE_ENOUGH, change_with_finer_draws
from simulator.errors import ScenarioError, at, listing, quote, unwarned, warn
from simulator.experiment.plan import Plan
from simulator.language.constant.units import quantity_text
from simulator.runs.checks.truncation import warn_of_truncation
from simulator.runs.model import Model
from simulator.runs.requests import Request
from simulator.runs.workers.cluster import connected
from simulator.studies.data.dataset import DataRequest, Dataset, Point
from simulator.studies.fit.likelihood import Likelihood
from simulator.studies.fit.uncertainty import Uncertainty
from simulator.studies.fit.verdict import PhaseTables, Verdict
from simulator.studies.ranges import Varied
from simulator.studies.search import Peak, Search

# A second peak is reported if its log-likelihood is within this of the top.
NEARLY_AS_HIGH = 3.0
# Is told how often the likelihood has been worked out, and its greatest value so far.
Progress = Callable[[int, float], None]
Free = Mapping[str, object] | Iterable[str] | str | None


@dataclass(frozen=True)
class FitRequest:
    """What to fit, and where to work."""

    data: DataRequest
    free: Free = None
    only: str | None = None
    work: Request = field(default_factory=Request)
    progress: Progress | None = None


class Fitted:
    """A scenario fitted to data. `model` has the fitted values."""

    format = limits.FORMAT

    def __init__(self, given: Model, request: FitRequest) -> None:
        self._given, self._progress, self.only = given, request.progress, request.only
        self.varied = Varied.of(given.plan.scope, request.free, "free")
        self.data = Dataset(given.plan, request.data)
        self.likelihood = Likelihood(self.data, self.varied.names, request.only, request.work.worker_count or 1)
        self._check_free()
        self._evaluations, self._best = 0, -math.inf
        self._search = Search(self._value, self.varied.ranges)
        with connected(request.work.scheduler, request.work.patience) as self.likelihood.cluster, one_thread():
            self._peaks = self._search.peaks() if self.varied.names else self._judged()
        self.likelihood.cluster = None
        if not self._peaks:
            raise self.likelihood.impossible_row(list(map(self.varied.settings, self._search.samples()[:12])))
        self.peak = self._peaks[0]
        self.settings = self.varied.settings(self.peak.x)
        self.model = given.with_parameters(self.settings) if self.settings else given
        warn_of_truncation(self.model.plan, given.plan.seed, 0, self.data.trials, with_monitors=True)
        self._check_draws()

    def _check_draws(self) -> None:
        for _, stages, sample in self.likelihood.at(self.settings) if self.model.plan.description.draws else ():
            if stages.summed_draws and change_with_finer_draws(stages, sample, len(stages.list)) > FINE_ENOUGH:
                name = stages.summed_draws[0].apparatus.name
                raise ScenarioError(
                    "the data lack this draw, and their likelihood changes too quickly with it to be summed "
                    "over a grid "
                    f"of {16 * stages.panels} values. Add the column {quote(name)}, or give the draw with `pick`.",
                    ("draws", name),
                )

    def _check_free(self) -> None:
        has_clicks = next(self.data.samples())[1].clicks is not None
        for point, model in self.likelihood.models.items():
            if both := dict(point).keys() & set(self.varied.names):
                raise ScenarioError(f"{quote(min(both))} is a column of the data, so it cannot be free.", ("free",))
            with at("free"):
                model.variation.check_continuous(has_clicks)

    def plan_at(self, point: Point) -> Plan:
        """With the fitted values, at one point of a scan."""
        return self.likelihood.models[point].planned(self.settings)

    def _judged(self) -> list[Peak]:
        value, nothing = self.likelihood.total({}), np.zeros(0)
        return [Peak(value, nothing, nothing, nothing, nothing)] if value > -math.inf else []

    def _value(self, x: np.ndarray) -> float:
        try:
            value = self.likelihood.total(self.varied.settings(x))
        except ScenarioError:
            value = -math.inf
        self._evaluations, self._best = self._evaluations + 1, max(self._best, value)
        if self._progress:
            self._progress(self._evaluations, self._best)
        return value

    @cached_property
    def log_likelihoods(self) -> np.ndarray:
        return self.likelihood.by_row(self.settings)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty(self._search, self.peak)

    @cached_property
    def errors(self) -> list[float | None]:
        with one_thread():
            return self.uncertainty.errors if self.settings else []

    @cached_property
    def intervals(self) -> list[list[float | None]]:
        with one_thread():
            return [self.uncertainty.interval(axis) for axis in range(len(self.settings))]

    @property
    def correlations(self) -> list[list[float | None]]:
        errors = list(enumerate(self.errors))
        return [
            [
                (1.0 if i == j else float(self.uncertainty.covariance[i, j] / (a * b))) if a and b else None
                for j, b in errors
            ]
            for i, a in errors
        ]

    @cached_property
    def statistics(self) -> dict[str, dict[str, object]]:
        """The exact value of each at the fitted parameters, and its error from theirs. A series has lists."""
        centre = self._exact(self.peak.x)
        variances, is_blind = np.zeros(len(centre)), np.zeros(len(centre), bool)
        if self.settings and len(centre):
            scales = self.uncertainty.peak.scales
            slopes = np.array([self._slope(centre, axis, 0.03 * scale) for axis, scale in enumerate(scales)])
            variances = np.einsum("is,ij,js->s", slopes, self.uncertainty.covariance, slopes)
            sizes = np.abs(slopes).T @ scales
            for direction in [*self.uncertainty.blind_directions, *np.diag(scales)[self.uncertainty.at_bound]]:
                is_blind |= np.abs(direction @ slopes) > 1e-2 * sizes + 1e-12 * np.abs(centre)
        errors = np.where(is_blind, np.nan, np.sqrt(variances.clip(0))) + 0 * centre
        pairs, found = iter(zip(map(_known, centre), map(_known, errors), strict=True)), dict[str, dict[str, object]]()
        for name, entries in self.model.plan.statistics.named.items():
            values, own = map(list, zip(*(next(pairs) for _ in entries), strict=True))
            found[name] = (
                {"value": values[0], "error": own[0]} if entries[0].visit is None else {"value": values, "error": own}
            )
        return found

    def _exact(self, x: np.ndarray) -> np.ndarray:
        with unwarned():
            model = self.model if x is self.peak.x else self._given.with_parameters(self.varied.settings(x))
            return np.array([model.predictions.of(it).value for it in model.plan.statistics.entries], float)

    def _slope(self, centre: np.ndarray, axis: int, step: float) -> np.ndarray:
        """Of each statistic. Beside an edge, it is taken on the valid side."""
        sides = {0.0: centre}
        for own in (-step, step):
            try:
                sides[own] = self._exact(self.peak.x + own * np.eye(len(self.peak.x))[axis])
            except ScenarioError:
                continue
        return (sides[max(sides)] - sides[min(sides)]) / ((max(sides) - min(sides)) or math.nan)

    @cached_property
    def verdict(self) -> Verdict:
        numbers = [(it.trials.min(), it.trials.max()) for _, it in self.data.samples() if it.trials is not None] or [
            (0, 0)
        ]
        first, last = int(min(it[0] for it in numbers)), int(max(it[1] for it in numbers))
        tables = PhaseTables(self.model.plan.seed, (first, last - first + 1))
        with one_thread(), unwarned(), np.errstate(all="ignore"):
            for point, stages, sample in self.likelihood.at(self.settings):
                tables.add(point, stages, sample)
        if not (verdict := tables.verdict()).passed:
            warn(disagreement(verdict))
        return verdict

    @cached_property
    def doubts(self) -> list[str]:
        """Sentences on parameters without an error, and on other peaks."""
        if not self.errors:
            return []
        names, uncertainty = self.varied.names, self.uncertainty
        found = [
            f"{names[axis]} lies at a bound, {self._text(axis, self.peak.x)}, so it has no error. See its interval."
            for axis in uncertainty.at_bound
        ]
        for own in uncertainty.undetermined:
            which = " and ".join(names[axis] for axis in own)
            found.append(
                f"The data cannot tell {which} apart: only a combination matters."
                if own[1:]
                else f"The data say nothing about {which}, so its value means nothing."
            )
        found += [
            f"{names[axis]} has more peaks than were tried, so the highest may have been missed. Narrow its range."
            for axis in sorted(self._search.unresolved)
        ]
        rivals = [it for it in self._peaks[1:] if self._is_rival(it)]
        for peak in rivals[:3]:
            drop, place = (
                self.peak.value - peak.value,
                listing(f"{name} = {self._text(axis, peak.x)}" for axis, name in enumerate(names)),
            )
            height = "is equally high" if drop < 0.01 else f"is only {drop:.2g} lower in log-likelihood"
            found.append(f"A second peak {height}, at {place}. Narrow the ranges to choose between them.")
        return found

    def _is_rival(self, peak: Peak) -> bool:
        widths = np.array(self.errors, float)
        widths[self.uncertainty.at_bound] = self.peak.scales[self.uncertainty.at_bound]
        is_apart = bool((np.abs(peak.x - self.peak.x) > widths).any())
        between = (self._search.value(peak.x + share * (self.peak.x - peak.x)) for share in (0.5, 0.3, 0.7))
        return (
            is_apart and peak.value > self.peak.value - NEARLY_AS_HIGH and any(it < peak.value - 0.1 for it in between)
        )

    def _text(self, axis: int, x: np.ndarray) -> str:
        return quantity_text(replace(self.varied.likes[axis], content=float(x[axis])), 6)

    @property
    def notes(self) -> list[str]:
        return [*self.data.notes, *self.doubts, *self.verdict.notes]

    def to_dict(self) -> dict[str, object]:
        each = zip(self.varied.names, self.peak.x.tolist(), self.errors, self.intervals, strict=True)
        return {
            "format": self.format,
            "trials": self.data.trials,
            "log_likelihood": self.peak.value,
            "parameters": {
                name: {"value": value, "error": error, "interval": ends} for name, value, error, ends in each
            },
            "correlations": self.correlations,
            "statistics": self.statistics,
            "test": self.verdict.to_dict(),
            "notes": self.notes,
        }


def disagreement(verdict: Verdict) -> str:
    said = list(dict.fromkeys(it.says for it in verdict.failures))
    more = f"; and {len(said) - 3} more" * (len(said) > 3)
    return f"these data do not look like this scenario's (p = {verdict.p:.2g}): {'; '.join(said[:3])}{more}."


def _known(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None

"""Data beside what the fitted scenario predicts, for pictures."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simulator.engines.exact.predictions import Predictions
from simulator.engines.likelihood.sample import NO_CLICKS, Sample
from simulator.errors import ScenarioError, quote, suggest, unwarned
from simulator.experiment.plan import Plan
from simulator.experiment.planning import make_plan_again, with_questions
from simulator.language.constant.units import as_text, scaled_unit
from simulator.language.formulas import Read
from simulator.language.registers import SETTING
from simulator.results.frequencies import Frequencies
from simulator.studies.fit.fitting import Fitted

MOST_RECORDS, MOST_COLUMNS, CURVE_POINTS = 40, 200, 300
# Stands for no result in a record.
NONE = -1e300


class Comparison(NamedTuple):
    """Points at `x`, or named by `labels`. `errors` are those that the scenario predicts. `curve` has x and y."""

    x_name: str
    y_name: str
    x: np.ndarray
    labels: list[str]
    observed: np.ndarray
    errors: np.ndarray
    predicted: np.ndarray
    curve: np.ndarray | None = None


def _columns(plan: Plan, sample: Sample) -> dict[str, np.ndarray]:
    """Those that an expression can name, with the counts that a table of clicks implies."""
    found = {read: sample.values(plan.outputs[read.device], read) for read in sample.columns}
    for name in plan.counting_monitors if sample.clicks is not None and not plan.bits else ():
        for visit in range(min(len(plan.visits[name]), MOST_COLUMNS)):
            rows = (sample.clicks or {}).get((name, visit), NO_CLICKS).rows
            found.setdefault(Read(name, visit, 0), np.bincount(rows, minlength=len(sample)) * 1.0)
    return {name: found[read] for name, read in plan.columns.items() if read in found and read.device.isidentifier()}


def _is_setting(column: str) -> bool:
    return column.endswith(f".{SETTING}")


def result_columns(fitted: Fitted) -> list[str]:
    point, sample = next(fitted.data.samples())
    return [name for name in _columns(fitted.data.plans[point], sample) if not _is_setting(name)]


def compared(fitted: Fitted, column: str | None = None) -> Comparison:
    """Along a scan, the mean of a column. Otherwise whole records if they are few, and else each column's mean."""
    columns = result_columns(fitted)
    if column not in (None, *columns) or not columns:
        raise ScenarioError(f"the data have no result {quote(column or 'to draw')}. {suggest(column or '', columns)}")
    with unwarned(), np.errstate(all="ignore"):
        if len(fitted.data.plans) > 1:
            return _along_scan(fitted, column or columns[-1])
        return (None if column else _of_records(fitted)) or _of_means(fitted, [column] if column else columns)


def _sums(fitted: Fitted, names: list[str]) -> dict[object, np.ndarray]:
    """For each point: how many trials have each result, and its sum over them."""
    found: dict[object, np.ndarray] = {}
    for point, sample in fitted.data.samples():
        columns = _columns(fitted.data.plans[point], sample)
        each = (columns.get(name, np.full(len(sample), np.nan)) for name in names)
        own = np.array([(sample.counts @ ~np.isnan(it), sample.counts @ np.nan_to_num(it)) for it in each]).T
        found[point] = found.get(point, 0) + own
    return found


def _moments(
    plan: Plan, names: list[str], only: str | None, kinds: tuple[str, ...] = ("mean", "variance")
) -> np.ndarray:
    """The exact values, as [kind, column]."""
    selection = f", {only}" if only else ""
    asked = {f"{kind} {name}": f"{kind}({name}{selection})" for kind in kinds for name in names if name in plan.columns}
    values = Predictions(with_questions(plan, asked, {})).values
    return np.array([[values.get(f"{kind} {name}") for name in names] for kind in kinds], float)


def _of_means(fitted: Fitted, names: list[str]) -> Comparison:
    names = names[:MOST_COLUMNS]
    ((point, (counts, sums)),) = _sums(fitted, names).items()
    means, variances = _moments(fitted.plan_at(point), names, fitted.only)  # type: ignore[arg-type]
    return Comparison("", "mean", np.arange(len(names)), names, sums / counts, np.sqrt(variances / counts), means)


def _along_scan(fitted: Fitted, name: str) -> Comparison:
    sums, plans = _sums(fitted, [name]), fitted.data.plans
    scanned = Counter(parameter for parameter, _ in {pair for point in plans for pair in point})
    along = scanned.most_common(1)[0][0]
    points = sorted(plans, key=lambda point: plans[point].scope.parameters[along].real())
    values = [plans[point].scope.parameters[along] for point in points]
    x, like = np.array([it.real() for it in values], float), max(values, key=lambda it: abs(it.real()))
    unit, size = scaled_unit(like.unit, like.real())
    counts, totals = np.array([sums[point][:, 0] for point in points]).T
    means, variances = np.array([_moments(fitted.plan_at(point), [name], fitted.only)[:, 0] for point in points]).T
    curve = None
    if sum(count > 1 for count in scanned.values()) == 1 and fitted.model.plan.workload < 100:
        fine = np.linspace(x[0], x[-1], CURVE_POINTS)
        settings = ({**dict(points[0]), along: as_text(replace(like, content=it))} for it in fine.tolist())
        curve = np.array([fine / size, list(_means_at(fitted, name, settings))])
        curve = curve if np.isfinite(curve).all() else None
    x_name = f"{along} ({unit})" if unit else along
    return Comparison(
        x_name, f"mean of {name}", x / size, [], totals / counts, np.sqrt(variances / counts), means, curve
    )


def _means_at(fitted: Fitted, name: str, points: Iterator[Mapping[str, str]]) -> Iterator[float]:
    for settings in points:
        try:
            plan = make_plan_again(fitted.model.plan.description.with_parameters(settings))
        except ScenarioError:
            # A number of visits has no values in between.
            yield np.nan
        else:
            yield _moments(plan, [name], fitted.only, ("mean",))[0, 0]


def _of_records(fitted: Fitted) -> Comparison | None:
    seen: Counter[tuple[float, ...]] = Counter()
    names: list[str] = []
    for point, sample in fitted.data.samples():
        columns = _columns(plan := fitted.plan_at(point), sample)
        if len(columns) > 8 or list(columns) != (names := names or list(columns)):
            return None
        records, which = np.unique(np.nan_to_num(list(columns.values()), nan=NONE), axis=1, return_inverse=True)
        seen.update(dict(zip(map(tuple, records.T.tolist()), np.bincount(which.ravel(), sample.counts), strict=True)))
        if len(seen) > MOST_RECORDS:
            return None
    asked = [*(f"either({name}, {NONE})" for name in names), f"where({fitted.only or 1}, 1, 0)"]
    exact = Predictions(with_questions(plan, {}, {"records": asked})).distributions["records"]
    if not isinstance(exact, Frequencies):
        return None
    chances = {
        tuple(it[:-1]): weight for it, weight in zip(exact.values.T.tolist(), exact.weights, strict=True) if it[-1]
    }

    def settings(record: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(value for name, value in zip(names, record, strict=True) if _is_setting(name))

    trials, totals = Counter[tuple](), Counter[tuple]()
    for record in {*seen, *chances}:
        trials.update({settings(record): seen[record]})
        totals.update({settings(record): chances.get(record, 0.0)})
    shares = {record: chance / totals[settings(record)] for record, chance in chances.items()}
    likely = (record for record, share in shares.items() if share * trials[settings(record)] > 0.1)
    shown = sorted({*seen, *likely}, key=lambda record: (settings(record), record))[: 2 * MOST_RECORDS]
    share, total = np.array([(shares.get(it, np.nan), trials[settings(it)]) for it in shown]).T
    labels = [" ".join("–" if value == NONE else f"{value:g}" for value in record) for record in shown]
    counts, errors = np.array([seen[it] for it in shown], float), np.sqrt(total * share * (1 - share))
    return Comparison(", ".join(names), "trials", np.arange(len(shown)), labels, counts, errors, total * share)

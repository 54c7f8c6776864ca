"""A fit and a real trial in words and tables, for the terminal and for pages."""

import math

from simulator.clocks.ticks import format_ticks
from simulator.language.constant.units import scaled_unit
from simulator.studies.data.dataset import CLICKS_ALONE
from simulator.studies.fit.fitting import Fitted
from simulator.studies.fit.real_trial import RealStep, RealTrial
from simulator.views.terminal import Screen
from simulator.views.wording import NOTHING, Table, abridged, counted, result_text, sampled

STRONG_CORRELATION = 0.7
MOST_STEPS = 60


def _to_error(value: float | None, error: float | None) -> str:
    """To the second digit of the error."""
    if value is None:
        return NOTHING
    if not error or not (size := max(abs(value), error)):
        return f"{value:.6g}"
    places = 1 - math.floor(math.log10(error))
    if 1e-4 <= size < 1e7:
        return f"{value:z.{max(0, places)}f}"
    return f"{value:.{min(16, max(0, places + math.floor(math.log10(abs(value) or error))))}e}"


def unit_of(fitted: Fitted, axis: int) -> tuple[str, float]:
    """The unit in which a parameter reads best, and its size."""
    return scaled_unit(fitted.varied.likes[axis].unit, max(abs(fitted.peak.x[axis]), fitted.errors[axis] or 0))


def parameter_table(fitted: Fitted) -> Table:
    rows = []
    for axis, (name, error, ends) in enumerate(zip(fitted.varied.names, fitted.errors, fitted.intervals, strict=True)):
        (unit, size), value = unit_of(fitted, axis), float(fitted.peak.x[axis])
        finest = (error or max(abs((value if it is None else it) - value) for it in ends)) / size
        shown, spread, low, high = (_to_error(it and it / size, finest) for it in (value, error, *ends))
        rows.append([name, shown, spread if error is None else f"± {spread}", unit, f"{low} to {high}"])
    return Table(("parameter", "value", "± error", "unit", "68% interval"), rows)


def statistic_table(fitted: Fitted) -> Table:
    rows = []
    for name, found in fitted.statistics.items():
        values, errors = found["value"], found["error"]
        each = [(name, values, errors)]
        if isinstance(values, list) and isinstance(errors, list):
            each = sampled([(f"{name}[{n}]", *pair) for n, pair in enumerate(zip(values, errors, strict=True))])
        for label, value, error in each:
            assert isinstance(value, float | None) and isinstance(error, float | None)
            rows.append([label, _to_error(value, error), f"± {_to_error(error, error)}" if error else NOTHING])
    return Table(("statistic", "exact at the fit", "± error"), rows)


def fit_line(fitted: Fitted) -> str:
    done = "fitted to" if fitted.settings else "judged on"
    return f"{done} {counted(fitted.data.trials, 'trial')}, log-likelihood {fitted.peak.value:.2f}"


def fit_remarks(fitted: Fitted) -> list[str]:
    names, verdict = fitted.varied.names, fitted.verdict
    pairs = [
        f"{names[i]} and {names[j]} are correlated ({value:+.2f})."
        for i, row in enumerate(fitted.correlations)
        for j, value in enumerate(row)
        if i < j and value and abs(value) > STRONG_CORRELATION
    ]
    outcome = (
        "The data could have come from this scenario" if verdict.passed else "The data FAIL the test of this scenario"
    )
    test = f"{outcome}: p = {verdict.p:.2g}, from {counted(len(verdict.tests), 'test')} of the hidden phases."
    disagreements = [f"  {says}" for says in list(dict.fromkeys(it.says for it in verdict.failures))[:8]]
    return [*[test] * bool(verdict.tests), *disagreements, *pairs, *fitted.notes]


def show_fit(screen: Screen, fitted: Fitted) -> None:
    tables, remarks = (parameter_table(fitted), statistic_table(fitted)), fit_remarks(fitted)
    screen.title(fitted.model.plan.name, fit_line(fitted))
    for table in tables:
        screen.table(*table)
    screen.notes(remarks)


def _what_came(step: RealStep) -> str:
    if "click" in step.result and step.about != "result":
        click = step.result["click"]
        return "no further click" if click is None else f"a click at +{format_ticks(int(click))}"
    texts = (it if isinstance(it, str) else "none" if it is None else result_text(it) for it in step.result.values())
    return ", ".join(
        text if name == step.step else f"{name.removeprefix(step.step).lstrip('.')} {text}"
        for name, text in zip(step.result, texts, strict=True)
    )


def show_real_trial(screen: Screen, trial: RealTrial) -> None:
    place = "" if trial.file == CLICKS_ALONE else f", row {trial.line} of {trial.file}"
    screen.title(trial.name, f"trial {trial.trial:,}{place}, log-likelihood {trial.log_likelihood:.4f}")
    rows = []
    for step in abridged(trial.steps, MOST_STEPS):
        if isinstance(step, int):
            rows.append([f"… {step:,} more", "", "", "", ""])
            continue
        low, high = step.interval
        first = min(19, int(20 * low))
        bar = "·" * first + "█" * max(1, math.ceil(20 * high - 1e-9) - first)
        where = f"{low:.4f} to {high:.4f}" if high > low else f"{low:.4f}"
        rows.append(
            [step.step, _what_came(step), bar.ljust(20, "·"), where, f"{high - low:.4g}" if high > low else NOTHING]
        )
    screen.table(("step", "what came", "ξ from 0 to 1", "ξ lay in", "chance"), rows, left=3)
    screen.notes(["Each chance is given the results above it. A reading or a click's time pins ξ to a point."])

"""What the commands print, but for `explain`."""

from collections import defaultdict
from typing import Any

from simulator.clocks.ticks import format_ticks
from simulator.engines.exact.predictions import outcome_notes
from simulator.errors import listing
from simulator.experiment.paths import Route
from simulator.results.outcomes import outcome_rows
from simulator.runs.run import Result
from simulator.scenario.scenario import Scenario
from simulator.studies.audit import FALSE_ALARM_RATE, Audit, Finding
from simulator.studies.compare import Comparison
from simulator.studies.sweep import Sweep
from simulator.views import wording
from simulator.views.terminal import Screen
from simulator.views.wording import abridged, counted, estimate_cells, number

MOST_COLUMNS = 8


def show_result(screen: Screen, result: Result) -> None:
    screen.title(result.scenario.name, wording.run_line(result))
    screen.table(wording.STATISTIC_HEADINGS, wording.statistic_rows(result))
    screen.table(wording.OUTCOME_HEADINGS, wording.outcome_cells(result.outcomes, result.trials, MOST_COLUMNS))
    screen.notes(wording.notes(result))


def _route_text(route: Route) -> str:
    return wording.joined(" → ", [_item_text(item) for item in route.items], 12)


def _item_text(item: str | int | Route) -> str:
    if isinstance(item, Route):
        return f"{item.count:,} × ({_route_text(item)})"
    return item if isinstance(item, str) else format_ticks(item)


def show_check(screen: Screen, scenario: Scenario) -> None:
    plan = scenario._plan
    size = f"{counted(len(plan.steps), 'step')} in {format_ticks(plan.span)}, every {format_ticks(plan.period)}"
    screen.title(scenario.name, f"valid. {size}; up to {counted(plan.largest_system, 'amplitude')} in a system")
    if scenario.description:
        screen.line(scenario.description.strip())
    paths = [[name, str(plan.dimensions[name]), _route_text(route)] for name, route in sorted(plan.routes.items())]
    screen.table(("particle", "dimension", "path"), _rows(paths, 3), left=3)
    steps = [
        [step.label, step.apparatus.device.kind, listing(step.apparatus.particles), listing(dict.fromkeys(step.awaits)),
         format_ticks(step.start), format_ticks(step.end)]
        if not isinstance(step, int) else [f"… {step:,} more", *[""] * 5]
        for step in abridged(plan.steps, 24)
    ]  # fmt: skip
    screen.table(("step", "kind", "particles", "waits for", "starts", "completes"), steps, left=4)

    predictions = scenario._predictions
    screen.table(
        ("statistic", "exact"),
        ([name, number(value, 15 if abs(value or 0) > 1e4 else 10)] for name, value in scenario.exact.items()),
    )
    outcomes = wording.outcome_cells(outcome_rows(plan, None, predictions.outcomes), 1, MOST_COLUMNS)
    screen.table(
        ("result", "value", "probability"), ([column, value, exact] for column, value, _, _, exact in outcomes)
    )
    screen.notes(check_notes(scenario))


def check_data(scenario: Scenario) -> dict[str, Any]:
    plan = scenario._plan
    return {
        "scenario": scenario.name,
        "steps": [{"step": step.label, "start": step.start, "time": step.end} for step in plan.steps],
        "statistics": {name: {"exact": value} for name, value in scenario.exact.items()},
        "outcomes": outcome_rows(plan, None, scenario._predictions.outcomes),
        "notes": check_notes(scenario),
    }


def check_notes(scenario: Scenario) -> list[str]:
    predictions = scenario._predictions
    notes = [f"{statistic.name}: {it.note}." for statistic, it in predictions.statistics.items() if it.note]
    return notes + outcome_notes(predictions.outcomes)


def _rows(rows: list[list[str]], width: int) -> list[list[str]]:
    return [[f"… {row:,} more", *[""] * (width - 1)] if isinstance(row, int) else row for row in abridged(rows, 24)]


def show_comparison(screen: Screen, comparison: Comparison, change: str) -> None:
    result, versus = comparison.result, comparison.versus
    screen.title(result.scenario.name, f"{wording.run_line(result)}, versus {change}")
    shares = [
        [column, *(wording.NOTHING if share is None else f"{share:.2%}" for share in found.values())]
        for column, found in comparison.results.items()
    ]
    screen.table(("result", "trials changed", "distribution moved", "exactly"), _rows(shares, 4))
    statistics = (
        [name, *estimate_cells(estimate)[:3], *estimate_cells(versus.statistics[name])[:3]]
        for name, estimate in result.statistics.items()
    )
    screen.table(("statistic", "value", "± error", "exact", "versus", "± error", "exact"), statistics)
    screen.notes(["A distribution has moved by the least share of trials that would have to change to move it so."])


def show_sweep(screen: Screen, sweep: Sweep, file: str, settings: dict[str, str]) -> None:
    first, last = sweep.points[0].result, sweep.points[-1]
    screen.title(
        sweep.scenario.name,
        f"{counted(len(sweep.points), 'point')} of {counted(first.trials, 'trial')}, seed {first.seed}",
    )
    for name in first.statistics:
        finest = min(filter(None, (point.result.statistics[name].error for point in sweep.points)), default=None)
        rows = (
            [*point.settings.values(), *estimate_cells(point.result.statistics[name], finest), str(point.result.first)]
            for point in sweep.points
        )
        screen.table((*sweep.units, name, *wording.STATISTIC_HEADINGS[2:], "first trial"), rows, left=0)
    notes = list(
        dict.fromkeys(
            f"{name}: {it.note}." for p in sweep.points for name, it in p.result.statistics.items() if it.note
        )
    )
    bounded = any(it.bounds for point in sweep.points for it in point.result.statistics.values())
    screen.notes(
        [
            *notes[:5],
            *[wording.BOUNDS] * bounded,
            f"To run a point alone: {wording.command(file, last.result, settings | last.settings)}",
        ]
    )


def show_audit(screen: Screen, scenario: Scenario, audit: Audit) -> None:
    verdict = "passed" if audit.passed else "FAILED"
    screen.title(
        scenario.name, f"audit {verdict}, with {len(audit.tests)} tests on {audit.trials:,} trials, seed {audit.seed}"
    )
    families: defaultdict[str, list[Finding]] = defaultdict(list)
    for test in audit.tests:
        families[test.family].append(test)
    rows = (
        [
            family,
            str(len(tests)),
            f"{min(test.p for test in tests):.2g}",
            "passed" if all(t.passed for t in tests) else "FAILED",
        ]
        for family, tests in families.items()
    )
    screen.table(("kind", "tests", "least p", ""), rows)
    rule = (
        f"A test fails below p = {audit.threshold:.2g}. A sound clock fails at most {FALSE_ALARM_RATE:.1%} of audits."
    )
    screen.notes([rule, *audit.notes])
    screen.notes(failure_lines(audit))


def failure_lines(audit: Audit) -> list[str]:
    failed = sorted((test for test in audit.tests if not test.passed), key=lambda test: test.p)
    lines = [f"Failed: {test.name} (p = {test.p:.2g})." for test in failed[:5]]
    lines += [f"… and {len(failed) - 5} more."] if len(failed) > 5 else []
    return lines + list(dict.fromkeys(test.advice for test in failed if test.advice))

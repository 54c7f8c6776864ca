"""What the commands print, but for `explain`."""

from collections import defaultdict
from dataclasses import replace

from simulator.clocks.ticks import format_ticks
from simulator.engines.exact.predictions import distribution_notes, outcome_notes
from simulator.errors import listing, shorten
from simulator.experiment.timing.paths import Route
from simulator.language.constant.units import quantity_text
from simulator.results.frequencies import Frequencies, Rows, distribution_rows
from simulator.results.outcomes import outcome_rows
from simulator.runs.estimates import joined_notes
from simulator.runs.model import Model
from simulator.runs.run import Run
from simulator.studies.audit import FALSE_ALARM_RATE, Audit, Finding
from simulator.studies.compare import Contrast
from simulator.studies.optimize import LEARN, MAXIMIZE, Design, text_at
from simulator.studies.sweep import Grid
from simulator.views import wording
from simulator.views.terminal import Screen
from simulator.views.wording import abridged, counted, estimate_cells, number

MOST_COLUMNS = 8


def show_result(screen: Screen, run: Run) -> None:
    screen.title(run.plan.name, wording.run_line(run))
    with screen.meanwhile(*wording.sampled_table(run), "Working out the exact values…"):
        statistics = wording.statistic_table(run)
    screen.table(*statistics)
    series = ((name, it.array("value")) for name, it in run.estimates.items() if it.is_series)
    screen.table(
        ("series", "entries", "shape"), ([name, f"{len(it):,}", wording.sparkline(it)] for name, it in series), 3
    )
    screen.table(wording.DISTRIBUTION_HEADINGS, wording.distribution_cells(run.distributions, run.trials))
    screen.table(*wording.mean_table(run))
    screen.table(wording.COUNT_HEADINGS, wording.count_cells(run))
    # Where the scenario asks about the chain as a whole, its single results matter less.
    is_summed_up = run.plan.distributions or any(it.is_series for it in run.estimates.values())
    screen.table(
        wording.OUTCOME_HEADINGS, wording.outcome_cells(run.outcomes, run.trials, 3 if is_summed_up else MOST_COLUMNS)
    )
    screen.notes(wording.notes(run))


def _route_text(route: Route) -> str:
    return wording.joined(" → ", [_item_text(item) for item in route.items], 12)


def _item_text(item: str | int | Route) -> str:
    if isinstance(item, Route):
        until = "" if item.until is None else f" until {shorten(str(item.until))}"
        return f"{item.count:,} × ({_route_text(item)}){until}"
    return item if isinstance(item, str) else format_ticks(item)


def show_check(screen: Screen, model: Model) -> None:
    plan = model.plan
    size = f"{counted(len(plan.steps), 'step')} in {format_ticks(plan.span)}, every {format_ticks(plan.period)}"
    screen.title(plan.name, f"valid. {size}; up to {counted(plan.largest_system, 'amplitude')} in a system")
    if plan.description.description:
        screen.line(plan.description.description.strip())
    paths = [[name, str(plan.dimensions[name]), _route_text(route)] for name, route in sorted(plan.routes.items())]
    screen.table(("particle", "dimension", "path"), _rows(paths, 3), left=3)
    steps = [
        [step.label, step.apparatus.device.kind, listing(step.apparatus.particles), listing(dict.fromkeys(step.awaits)),
         format_ticks(step.start), format_ticks(step.end)]
        if not isinstance(step, int) else [f"… {step:,} more", *[""] * 5]
        for step in abridged(plan.steps, 24)
    ]  # fmt: skip
    screen.table(("step", "kind", "particles", "waits for", "starts", "completes"), steps, left=4)

    watches = ([name, host, listing(plan.apparatus[name].particles)] for name, host in plan.watches.items())
    screen.table(("watch", "device", "particles"), watches, left=3)

    predictions = model.predictions
    entries = (entry for own in plan.statistics.named.values() for entry in wording.sampled(own))
    exact = ((entry.label, predictions.of(entry).value) for entry in entries)
    screen.table(("statistic", "exact"), ([name, number(it, 15 if abs(it or 0) > 1e4 else 10)] for name, it in exact))
    chances = wording.distribution_cells(_exact_distributions(model), 1000)
    screen.table(("distribution", "value", "probability"), ([name, value, p] for name, value, _, _, p in chances))
    outcomes = wording.outcome_cells(outcome_rows(plan, None, predictions.outcomes), 1, MOST_COLUMNS)
    screen.table(
        ("result", "value", "probability"), ([column, value, exact] for column, value, _, _, exact in outcomes)
    )
    screen.notes(check_notes(model))


def check_data(model: Model) -> dict[str, object]:
    plan = model.plan
    return {
        "scenario": plan.name,
        "steps": [{"step": step.label, "start": step.start, "time": step.end} for step in plan.steps],
        "statistics": {name: {"exact": value} for name, value in model.predictions.values.items()},
        **({"distributions": _exact_distributions(model)} if plan.distributions else {}),
        "outcomes": outcome_rows(plan, None, model.predictions.outcomes),
        "notes": check_notes(model),
    }


def check_notes(model: Model) -> list[str]:
    predictions = model.predictions
    notes = {
        name: joined_notes([predictions.of(entry).note for entry in entries], entries[0].visit is not None)
        for name, entries in model.plan.statistics.named.items()
    }
    others = distribution_notes(predictions.distributions) + outcome_notes(predictions.outcomes)
    return [f"{name}: {note}." for name, note in notes.items() if note] + others


def _exact_distributions(model: Model) -> dict[str, Rows]:
    return {
        name: distribution_rows(model.plan.distributions[name], None, known if isinstance(known, Frequencies) else None)
        for name, known in model.predictions.distributions.items()
    }


def _rows(rows: list[list[str]], width: int) -> list[list[str]]:
    return [[f"… {row:,} more", *[""] * (width - 1)] if isinstance(row, int) else row for row in abridged(rows, 24)]


def show_comparison(screen: Screen, comparison: Contrast) -> None:
    run, versus = comparison.run, comparison.versus
    screen.title(run.plan.name, f"{wording.run_line(run)}, versus {comparison.change}")
    shares = [
        [column, *(wording.NOTHING if share is None else f"{share:.2%}" for share in found.values())]
        for column, found in comparison.changes.items()
    ]
    screen.table(("result", "trials changed", "distribution moved", "exactly"), _rows(shares, 4))
    statistics = (
        [estimate.last.label, *estimate_cells(estimate.last)[:3], *estimate_cells(versus.estimates[name].last)[:3]]
        for name, estimate in run.estimates.items()
    )
    screen.table(("statistic", "value", "± error", "exact", "versus", "± error", "exact"), statistics)
    screen.notes(['"Distribution moved" is the total variation distance between the two runs.'])


def show_sweep(screen: Screen, sweep: Grid, file: str | None = None, settings: dict[str, str] | None = None) -> None:
    """With the `file` and the `settings` of a command, it ends with the command that runs one point."""
    first, last = sweep.points[0].run, sweep.points[-1]
    screen.title(
        sweep.model.plan.name,
        f"{counted(len(sweep.points), 'point')} of {counted(first.trials, 'trial')}, seed {first.seed}",
    )
    for name in first.estimates:
        finest = min(filter(None, (point.run.estimates[name].last.error for point in sweep.points)), default=None)
        entries = [point.run.estimates[name].last for point in sweep.points]
        rows = [
            [*point.settings.values(), *estimate_cells(entry, finest), str(point.run.first)]
            for point, entry in zip(sweep.points, entries, strict=True)
        ]
        heading = f"{name}[-1]" if last.run.estimates[name].is_series else name
        table = wording.Table((*sweep.units, heading, *wording.STATISTIC_HEADINGS[2:], "first trial"), rows)
        screen.table(*wording.with_counted(table, entries, first.trials), left=0)
    for point in abridged(sweep.points, 6) if sweep.model.plan.distributions else ():
        if not isinstance(point, int):
            where = ", ".join(f"{name} = {text}" for name, text in point.settings.items())
            cells = wording.distribution_cells(point.run.distributions, point.run.trials)
            screen.table((where, *wording.DISTRIBUTION_HEADINGS[1:]), cells)
    notes = list(
        dict.fromkeys(f"{name}: {it.note}." for p in sweep.points for name, it in p.run.estimates.items() if it.note)
    )
    entries = [it.last for point in sweep.points for it in point.run.estimates.values()]
    command = wording.command(file or "", last.run, (settings or {}) | last.settings)
    screen.notes(
        [
            *notes[:5],
            *[wording.BOUNDS] * any(entry.bounds for entry in entries),
            *[wording.COUNTED] * any(entry.counted < first.trials for entry in entries),
            *[f"To run a point alone: {command}"] * bool(file),
        ]
    )


def show_audit(screen: Screen, audit: Audit) -> None:
    verdict = "passed" if audit.passed else "FAILED"
    screen.title(
        audit.name, f"audit {verdict}, with {len(audit.tests)} tests on {audit.trials:,} trials, seed {audit.seed}"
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


def show_design(screen: Screen, design: Design) -> None:
    plan, lines = design.model.plan, []
    if design.goal == LEARN:
        like = plan.scope.parameters[design.subject]
        per = {"": "", "s": " per s²", "Hz": " per Hz²", "rad": " per rad²"}.get(like.unit, f" per ({like.unit})²")
        screen.title(
            plan.name, f"one trial has a Fisher information of at most {design.value:.6g}{per} on {design.subject}"
        )
        error = design.error and quantity_text(replace(like, content=design.error), 2)
        lines = [
            f"{wording.counted(plan.trials, 'trial')} would leave an error of ± {error}."
            if error
            else "The records say nothing about it."
        ]
    else:
        screen.title(
            plan.name, f"{design.subject} is at {'most' if design.goal == MAXIMIZE else 'least'} {design.value:.8g}"
        )
    each = zip(design.parameters.items(), design.varied.likes, strict=True)
    screen.table(("parameter", "best value"), ([name, text_at(like, value)] for (name, value), like in each))
    screen.notes([*lines, *design.notes])

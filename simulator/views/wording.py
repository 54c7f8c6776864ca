"""Numbers and users' text, as every view shows them."""

import math
import shlex
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from simulator.errors import shorten
from simulator.experiment.kinds.monitors.jump_meter import ELAPSED, TIME
from simulator.experiment.plan import Plan
from simulator.results.frequencies import Rows
from simulator.results.outcomes import OutcomeRows
from simulator.runs.estimates import Entry
from simulator.runs.run import Run

T = TypeVar("T")
NOTHING = "–"
STATISTIC_HEADINGS = ("statistic", "value", "± error", "exact", "off by")
COUNTED = (
    "Where fewer trials counted than ran, the others lacked a result or were not selected. "
    "For the share of all trials, write probability(clicked(m) and m == 1), not probability(m == 1)."
)
BOUNDS = "Where no trial differed from the others, a bound at 95% confidence stands in place of the error."
SERIES_ROWS, SPARK_WIDTH, MOST_STRINGS, MOST_MEANS = 5, 50, 16, 8
COUNT_HEADINGS = ("bits", "count", "share", "exact")
DISTRIBUTION_HEADINGS = ("distribution", "value", "count", "share", "exact")
OUTCOME_HEADINGS = ("result", "value", "count", "share", "exact")


class Table(NamedTuple):
    """A table as text, for any view."""

    headings: Sequence[str]
    rows: list[list[str]]


def number(value: float | None, digits: int = 6) -> str:
    return NOTHING if value is None else f"{value:.{digits}g}"


def share(fraction: float) -> str:
    """A small one is not shown as 0."""
    return f"{fraction:.2g}" if 0 < fraction < 5e-5 else f"{fraction:.4f}"


def result_text(value: float | list[float] | None) -> str:
    """Six digits, unless the value is so large that its neighbours may differ only in later ones."""
    if isinstance(value, list):
        return f"({', '.join(map(result_text, value))})"
    return number(value, 15 if value and abs(value) >= 1e4 else 6)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def estimate_cells(estimate: Entry, finest: float | None = None) -> list[str]:
    """Value, error, exact value and their distance, to the second digit of the error and at least four decimals.

    `finest` stands in for the error in that, so that the rows of a table line up. An error of 0 gives way to a bound.
    """
    value, error, exact, bounds = estimate.value, estimate.error, estimate.exact, estimate.bounds
    size = max(abs(each or 0) for each in (value, error, exact, *(bounds or ())))
    finest = finest or error or (bounds and bounds[1] - bounds[0])

    def written(each: float | None, digits: int = 6) -> str:
        if each is None:
            return NOTHING
        if size and not 1e-3 <= size < 1e6:
            needed = 2 + math.floor(math.log10(abs(each))) - math.floor(math.log10(finest)) if finest and each else 0
            return number(each, min(17, max(digits, needed)))
        # An error that twelve decimals cannot show comes from rounding alone.
        decimals = min(12, max(4, 1 - math.floor(math.log10(finest)))) if finest and finest > 5e-13 else 4
        return f"{each:z.{decimals}f}"

    spread = NOTHING if error is None else f"± {written(error, 2)}"
    if bounds and value is not None:
        low, high = (written(bound, 2) for bound in bounds)
        spread = f"< {high}" if bounds[0] == value else f"> {low}" if bounds[1] == value else f"{low} to {high}"
    distance = estimate.distance
    return [written(value), spread, written(exact), "" if distance is None else f"{distance:+z.1f}σ"]


def value_with_error(estimate: Entry) -> str:
    value, spread, *_ = estimate_cells(estimate)
    return value if spread == NOTHING else f"{value} {spread}" if spread[0] == "±" else f"{value} (95%: {spread})"


def notes(run: Run) -> list[str]:
    return run.notes + remarks(run)


def remarks(run: Run) -> list[str]:
    """On how to read its tables."""
    entries = shown_statistics(run)
    is_partial = any(entry.counted < run.trials for entry in entries + shown_means(run))
    return [BOUNDS] * any(entry.bounds for entry in entries) + [COUNTED] * is_partial


def statistic_table(run: Run) -> Table:
    entries = shown_statistics(run)
    rows = [[entry.label, *estimate_cells(entry)] for entry in entries]
    return with_counted(Table(STATISTIC_HEADINGS, rows), entries, run.trials)


def sampled_table(run: Run) -> Table:
    """The statistics without their exact values, which may take longer."""
    entries = shown_statistics(run)
    return Table(
        STATISTIC_HEADINGS[:3], [[it.label, number(it.value, 4), f"± {number(it.error, 2)}"] for it in entries]
    )


def mentioned(description: str, phrases: Iterable[str]) -> list[str]:
    """Those that a scenario's description has, in its order. Pages put first what it says to look for."""
    return sorted((it for it in phrases if it in description), key=description.index)


def main_statistic(plan: Plan) -> str | None:
    """The first that the description names in backticks, or else the last, which is usually the conclusion."""
    names = {f"`{name}`": name for name in plan.statistics.named}
    return next((names[it] for it in (*mentioned(plan.description.description, names), *reversed(names))), None)


def is_time(plan: Plan, column: str) -> bool:
    """Whether a column holds the time of a click or of a stop, which is in seconds."""
    read = plan.columns.get(column)
    return (
        read is not None
        and read.device in plan.counting_monitors
        and plan.outputs[read.device].fields[read.field] in (TIME, ELAPSED)
    )


def mean_table(run: Run) -> Table:
    rows = [[entry.label, *estimate_cells(entry)] for entry in shown_means(run)]
    return with_counted(Table(("result", "mean", *STATISTIC_HEADINGS[2:]), rows), shown_means(run), run.trials)


def with_counted(table: Table, entries: Sequence[Entry], trials: int) -> Table:
    """With a column of how many trials counted for each row's entry, if in any row that was not all."""
    if all(entry.counted == trials for entry in entries):
        return table
    rows = [[*row, f"{entry.counted:,} of {trials:,}"] for row, entry in zip(table.rows, entries, strict=True)]
    return Table((*table.headings, "counted"), rows)


def shown_statistics(run: Run) -> list[Entry]:
    return [entry for it in run.estimates.values() for entry in sampled(it.entries)]


def shown_means(run: Run) -> list[Entry]:
    """Of the real results that no statistic has shown already."""
    shown = {entry.expression for entry in run.plan.statistics.entries}
    means = [it for it in run.means.values() if it.last.statistic.expression not in shown][:MOST_MEANS]
    return [entry for it in means for entry in dict.fromkeys((it.entries[0], it.last))]


def sampled(entries: Sequence[T]) -> list[T]:
    """A few entries of a series, spread evenly from its first to its last."""
    places = dict.fromkeys(round(n * (len(entries) - 1) / (SERIES_ROWS - 1)) for n in range(SERIES_ROWS))
    return list(entries) if len(entries) <= SERIES_ROWS + 1 else [entries[place] for place in places]


def sparkline(values: np.ndarray) -> str:
    """The shape of a series in one line, with its range."""
    known = values[~np.isnan(values)]
    if not len(known):
        return NOTHING
    groups = (group[~np.isnan(group)] for group in np.array_split(values, min(len(values), SPARK_WIDTH)))
    levels = (round(7 * (group.mean() - known.min()) / (np.ptp(known) or 1)) if len(group) else -1 for group in groups)
    return f"{''.join('▁▂▃▄▅▆▇█ '[level] for level in levels)}  {known.min():.4g} to {known.max():.4g}"


def values_text(values: list[float]) -> str:
    return result_text(values if len(values) > 1 else values[0])


def worth_showing(rows: Rows, trials: int) -> Rows:
    """Without the far tails, which did not come and were not likely to."""
    notable = [place for place, row in enumerate(rows) if row["count"] or (row["exact"] or 0) * trials > 0.02]
    return rows[notable[0] : notable[-1] + 1] if notable else rows


def distribution_cells(distributions: Mapping[str, Rows], trials: int) -> list[list[str]]:
    shown = {name: worth_showing(rows, trials) for name, rows in distributions.items()}
    return outcome_cells(
        {name: [row | {"value": row["values"]} for row in rows] for name, rows in shown.items()}, trials, 99
    )


def count_cells(run: Run) -> list[list[str]]:
    """The most frequent strings of bits."""
    strings, counts = run.plan.bit_strings, run.counts
    if not (strings and counts):
        return []
    known = run.model.predictions.at_a_glance(strings)
    exact = {} if known is None else dict(zip(strings.texts(known.values), known.weights.tolist(), strict=True))
    rows = [
        [shorten(text, 100), f"{count:,}", share(count / run.trials), share(exact[text]) if text in exact else NOTHING]
        for text, count in Counter(counts).most_common(MOST_STRINGS)
    ]
    return rows + [[f"… {len(counts) - len(rows):,} more", "", "", ""]] * (len(counts) > len(rows))


def outcome_cells(outcomes: OutcomeRows, trials: int, most: int) -> list[list[str]]:
    """A row for each value of each column, with the middle of long lists left out."""
    rows: list[list[str]] = []
    for column in abridged(list(outcomes), most):
        if isinstance(column, int):
            rows.append([f"… {column:,} more", "", "", "", ""])
            continue
        for position, row in enumerate(abridged(outcomes[column], 16)):
            if isinstance(row, int):
                rows.append(["", f"… {row:,} more", "", "", ""])
                continue
            seen = [NOTHING] * 2 if row["count"] is None else [f"{row['count']:,}", share(row["count"] / trials)]
            exact = NOTHING if row["exact"] is None else share(row["exact"])
            shown = values_text(row["value"]) if isinstance(row["value"], list) else number(row["value"], 16)
            rows.append(["" if position else column, shown, *seen, exact])
    return rows


def abridged(items: Sequence[T], most: int) -> list[T | int]:
    """The start and the end of a long list, with the number left out between them."""
    if len(items) <= most + 1:
        return list(items)
    return [*items[: most - most // 3], len(items) - most, *items[len(items) - most // 3 :]]


def joined(separator: str, words: Sequence[str], most: int) -> str:
    return separator.join(f"… {word:,} more" if isinstance(word, int) else word for word in abridged(words, most))


def run_line(run: Run) -> str:
    start = f" from {run.first:,}" if run.first else ""
    return f"{counted(run.trials, 'trial')}{start}, seed {run.seed}, {run.engine} engine"


def command(file: str, run: Run, settings: dict[str, str] | None = None) -> str:
    """The command that runs the same trials."""
    words = ["simulate", file, "--trials", str(run.trials), "--seed", str(run.seed)]
    words += ["--first", str(run.first)] if run.first else []
    return shlex.join(words + [word for name, text in (settings or {}).items() for word in ("--set", f"{name}={text}")])

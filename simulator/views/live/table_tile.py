"""The live page's tile with the tables of results."""

import sys

from simulator.clocks.ticks import PER_SECOND, time_unit
from simulator.runs.estimates import Entry
from simulator.runs.run import Run
from simulator.views import wording
from simulator.views.live.charts import filling_panel
from simulator.views.live.playback import Playback
from simulator.views.live.tile import Tile
from simulator.views.markup import paragraphs, table

# So many lines, and letters in a cell, fit beside the main chart. Text grows with the window.
LINES, LONGEST_CELL = 14, 10


def _row(entry: Entry, run: Run) -> list[str]:
    """Without the distance from the exact value, which would only flicker, and without a long range of bounds."""
    numbers, label = (entry.value, entry.error, entry.exact), entry.label
    if wording.is_time(run.plan, label):
        unit, power = time_unit(round((entry.exact or entry.value or 0) * PER_SECOND))
        return [f"{label} ({unit})", *_short(*(it and it * PER_SECOND / 10**power for it in numbers))]
    cells = [wording.NOTHING if " to " in it else it for it in wording.estimate_cells(entry)[:3]]
    return [label, *(cells if max(map(len, cells)) <= LONGEST_CELL else _short(*numbers))]


def _short(value: float | None, error: float | None, exact: float | None) -> list[str]:
    return [wording.number(value, 4), f"± {error:.1g}" if error else wording.NOTHING, wording.number(exact, 4)]


def _estimates(headings: tuple[str, ...], entries: list[Entry], run: Run) -> wording.Table:
    is_partial = any(it.counted < run.trials for it in entries)
    rows = [_row(it, run) + [f"{it.counted:,}"] * is_partial for it in entries]
    return wording.Table([*headings, "± error", "exact", *["trials"] * is_partial], rows)


def results(is_whole: bool) -> Tile:
    """The whole tables scroll. Otherwise they end where the room does."""
    shown = filling_panel("counts", 0.95)

    def draw(playback: Playback, run: Run) -> tuple[str, str]:
        tables = (
            _estimates(("statistic", "value"), wording.shown_statistics(run), run),
            _estimates(("result", "mean"), wording.shown_means(run), run),
            wording.Table(wording.OUTCOME_HEADINGS, wording.outcome_cells(run.outcomes, run.trials, 24)),
        )
        parts, room = [], sys.maxsize if is_whole else LINES
        for headings, rows in (it for it in tables if it.rows):
            if room >= min(4, len(rows) + 1):
                parts.append(table(headings, rows if len(rows) < room else [*rows[: room - 2], ["…"]]))
            room -= len(rows) + 2
        shown.text = "".join(parts) + paragraphs(wording.remarks(run) if is_whole else ())
        return "", ""

    return Tile(shown, draw)

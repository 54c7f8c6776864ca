"""Tables of clicks: to which trial, monitor and visit each belongs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from simulator.clocks.ticks import PER_SECOND, format_ticks
from simulator.engines.likelihood.sample import StepClicks
from simulator.errors import ScenarioError, listing, quote, refusal
from simulator.experiment.plan import Plan
from simulator.formats.data.tables import Table, fault
from simulator.language.constant.scope import Scope
from simulator.studies.data.cells import Cells
from simulator.studies.data.headers import TRIAL

UNKNOWN = -1


class RawClicks(NamedTuple):
    """Clicks as they were saved, with UNKNOWN for what was not. `device` and `jump` index the lists of their names."""

    trial: np.ndarray
    device: np.ndarray
    visit: np.ndarray
    jump: np.ndarray
    time: np.ndarray
    # Whether the time counts from the start of the trial, and not of the run.
    is_delay: np.ndarray
    file: np.ndarray
    line: np.ndarray

    def only(self, which: np.ndarray) -> "RawClicks":
        return RawClicks(*(column[which] for column in self))


class ClickReader:
    """The reader of clicks for a plan's monitors. With `drops_outside`, it counts those in no visit as `dropped`."""

    def __init__(self, plan: Plan, drops_outside: bool) -> None:
        self.monitors = plan.counting_monitors
        self.jumps = sorted({jump for name in self.monitors for jump in plan.monitors[name].counted})
        self.drops_outside, self.dropped = drops_outside, 0
        self._files: dict[str, int] = {}

    def read(self, table: Table, cells: Mapping[str, Cells], unit: str) -> RawClicks:
        """`cells` are the columns by their role."""
        if "time" in cells and "delay" in cells:
            raise refusal(table.file, "a table of clicks has `time` or `delay`, but this has both. Rename one.")
        if "delay" in cells and TRIAL not in cells:
            raise refusal(
                table.file, "a click's `delay` counts from the start of its trial, so the table needs `trial`."
            )
        found = {role: cells[role].whole_numbers(f"a {role}", {}) for role in (TRIAL, "visit") if role in cells}
        named = ("device", self.monitors), ("jump", self.jumps)
        found |= {role: _indices(cells[role], names) for role, names in named if role in cells}
        count, file = len(table.lines), self._files.setdefault(table.file, len(self._files))
        trial, device, visit, jump = (
            found.get(it, np.full(count, UNKNOWN)) for it in ("trial", "device", "visit", "jump")
        )
        ticks = _ticks(cells.get("time") or cells["delay"], unit)
        return RawClicks(
            trial, device, visit, jump, ticks, np.full(count, "delay" in cells), np.full(count, file), table.lines
        )

    def fault(self, clicks: RawClicks, wrong: np.ndarray, problem: str) -> ScenarioError:
        first = wrong.argmax()
        return fault(list(self._files)[clicks.file[first]], int(clicks.line[first]), None, problem)

    def without_outside(self, clicks: RawClicks, is_outside: np.ndarray, reason: str) -> RawClicks:
        if is_outside.any() and not self.drops_outside:
            advice = f"To leave out such clicks, of which there are at least {is_outside.sum():,}, add --drop-outside."
            raise self.fault(clicks, is_outside, f"this click lies in no visit: {reason}. {advice}")
        self.dropped += int(is_outside.sum())
        return clicks.only(~is_outside)

    def placed(self, plan: Plan, clicks: RawClicks) -> RawClicks:
        """With every column known, and each time as a delay. A tick between two visits belongs to the later."""
        found = RawClicks(*(column.copy() for column in clicks))
        # A visit that holds a click counts 2, and one that only ends at it counts 1.
        best, rivals = np.zeros((2, len(clicks.time)), int)
        for device, name in enumerate(self.monitors):
            starts, ends = np.array([(it.start, it.end) for it in plan.visits[name]]).reshape(-1, 2).T
            jumps = [UNKNOWN, *map(self.jumps.index, plan.monitors[name].counted)]
            may_be = np.isin(clicks.device, (UNKNOWN, device)) & np.isin(clicks.jump, jumps)
            is_open = clicks.trial == UNKNOWN
            for back in range(min(ends[-1] - starts[0], 1000 * plan.period) // plan.period + 1 if is_open.any() else 1):
                trial = np.where(is_open, (clicks.time - starts[0]) // plan.period - back, clicks.trial)
                delay = np.where(clicks.is_delay, clicks.time, clicks.time - trial * plan.period)
                visit = np.where(clicks.visit == UNKNOWN, starts.searchsorted(delay, "right") - 1, clicks.visit)
                own = visit.clip(0, len(starts) - 1)
                is_inside = may_be & (is_open | (back == 0)) & (trial >= 0) & (own == visit) & (delay >= starts[own])
                score = is_inside * (np.sign(ends[own] - delay) + 1)
                rivals, wins = np.where(score > best, 0, rivals + ((score == best) & (score > 0))), score > best
                best = np.maximum(best, score)
                for column, values in (
                    (found.trial, trial),
                    (found.device, device),
                    (found.visit, visit),
                    (found.time, delay),
                ):
                    np.copyto(column, values, where=wins)
        if rivals.any():
            raise self.fault(clicks, rivals > 0, "this click could lie in two visits. Give its `trial` and `device`.")
        steps = {name: plan.visits[name] for name in self.monitors}
        spans = (f"{name} from {format_ticks(it[0].start)} to {format_ticks(it[-1].end)}" for name, it in steps.items())
        reason = f"a trial starts every {format_ticks(plan.period)}, with {listing(spans, 3)}"
        reason += ", and times without a unit are picoseconds"
        return self.without_outside(found._replace(is_delay=best >= 0), best == 0, reason)

    def by_step(self, plan: Plan, clicks: RawClicks, rows: np.ndarray) -> dict[tuple[str, int], StepClicks]:
        """From placed clicks, and the row of each."""
        order, found = np.lexsort((clicks.time, rows, clicks.visit, clicks.device)), {}
        changes = np.flatnonzero(np.diff(clicks.device[order]) | np.diff(clicks.visit[order])) + 1
        for own in np.split(order, changes) if len(order) else ():
            name, visit = self.monitors[clicks.device[own[0]]], int(clicks.visit[own[0]])
            counted, jumps = plan.monitors[name].counted, clicks.jump[own]
            if len(counted) > 1 and (jumps == UNKNOWN).any():
                problem = f"{quote(name)} has the jumps {listing(counted)}, so the table needs a column `jump`."
                raise self.fault(clicks.only(own), jumps == UNKNOWN, problem)
            places = np.array([counted.index(it) if it in counted else 0 for it in self.jumps])[jumps]
            found[name, visit] = StepClicks(rows[own], clicks.time[own] - plan.visits[name][visit].start, places)
        return found


def _indices(cells: Cells, names: Sequence[str]) -> np.ndarray:
    texts, which = cells.texts()
    known = {name.casefold(): place for place, name in enumerate(names)} | {name: n for n, name in enumerate(names)}
    found = np.array([known.get(it.removeprefix("'"), known.get(it.casefold(), UNKNOWN)) for it in texts], int)[which]
    if (found == UNKNOWN).any():
        raise cells.fault(found == UNKNOWN, f"expected one of {listing(names)}, found {{}}.")
    return found


def _ticks(cells: Cells, unit: str) -> np.ndarray:
    try:
        factor = round(Scope().seconds(f"1 {unit or 'ps'}") * PER_SECOND)
    except ScenarioError:
        raise refusal(cells.table.file, f"the unit of {quote(cells.header)} must be ps, ns, us, ms or s.") from None
    times = cells.numbers({})
    if (wrong := ~(np.abs(times * float(factor)) < 2**63)).any():
        raise cells.fault(wrong, "expected a time below 2^63 ps since the run began, found {}.")
    if (
        times.dtype.kind == "f"
        and not unit
        and len(times)
        and (wrong := times % 1 != 0).any()
        and np.abs(times).max() < 1e3
    ):
        raise cells.fault(wrong, "{} is no whole number of picoseconds. Give the unit in the header, as in `time (s)`.")
    return np.rint(times * factor).astype(np.int64) if times.dtype.kind == "f" else times.astype(np.int64) * factor

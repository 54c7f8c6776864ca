"""The test of the hidden phases: could these data have come from this scenario?

If so, a point drawn evenly from each result's interval of ξ is uniform, whatever came before it. So the points are
counted in bins, for each device and in groups of rows, and the counts are compared with the widths of the bins.
"""

import math
from collections import deque
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simulator.clocks.clock import Philox
from simulator.clocks.dials import dial
from simulator.engines.likelihood.phases import JUMP, RESULT, WAIT, Intervals, hidden_intervals
from simulator.engines.likelihood.sample import Sample
from simulator.engines.likelihood.stages import Stages
from simulator.engines.likelihood.states import TooLarge
from simulator.errors import listing
from simulator.language.registers import SETTING, CodedRegister
from simulator.studies.data.dataset import Point
from simulator.studies.fit.likelihood import halves

FALSE_ALARM_RATE = 0.001
# The p-values are raised by this factor, as a margin for the χ² approximation in its far tail.
MARGIN = 2
# The bins are finer towards both ends, where a rare result that comes too often shows.
_TAIL = 2.0 ** -np.array([14, 12, 10, 8, 6, 5, 4])
EDGES = np.array([0, *_TAIL, *np.arange(1, 8) / 8, *(1 - _TAIL[::-1]), 1])
LEAST_EXPECTED = 15
LAGS, SEGMENTS, MOST_VALUES, MOST_SINGLE_VISITS = 3, 32, 8, 8
DRIFT, PLAIN = "drift", "plain"


@dataclass(frozen=True)
class Finding:
    """One test. `p` is that of this test alone, and `says` is what disagrees if it fails."""

    name: str
    p: float
    says: str


@dataclass(frozen=True)
class Verdict:
    """The tests together. `p` allows for their number. `histograms` has each device's points in the bins of EDGES."""

    p: float
    tests: list[Finding]
    notes: list[str]
    histograms: dict[str, np.ndarray]

    @property
    def passed(self) -> bool:
        return self.p >= FALSE_ALARM_RATE

    @property
    def failures(self) -> list[Finding]:
        failed = (it for it in self.tests if it.p * MARGIN * len(self.tests) < FALSE_ALARM_RATE)
        return sorted(failed, key=lambda it: it.p)

    def to_dict(self) -> dict[str, object]:
        tests, said = [{"name": it.name, "p": it.p} for it in self.tests], [it.says for it in self.failures]
        return {"passed": self.passed, "p": self.p, "tests": tests, "disagreements": list(dict.fromkeys(said))}


def drawn_points(intervals: Intervals, sample: Sample, seed: int, draw: int = 0) -> np.ndarray:
    """A reading of the clock for each interval, from the row's place in the data."""
    rows = intervals.rows
    within = np.arange(len(rows)) - rows.searchsorted(rows)
    own = dial(f"{intervals.device}.{intervals.about}", intervals.visit * 2**32 + draw)
    return Philox().readings(seed, sample.places[rows] * 2**24 + within, own)


class _Binned(NamedTuple):
    """So many points of a row fell into a bin."""

    point: np.ndarray
    bin: np.ndarray
    count: np.ndarray  # type: ignore[assignment]


def _binned(intervals: Intervals, sample: Sample, seed: int) -> _Binned:
    counts, low, high = sample.counts[intervals.rows], intervals.low, intervals.high
    points = np.nan_to_num(low + (high - low) * drawn_points(intervals, sample, seed))
    is_split = (counts > 1) & (high > low)
    whole, many = np.flatnonzero(~is_split), np.flatnonzero(is_split)
    found = [(whole, EDGES[1:-1].searchsorted(points[whole], "right"), counts[whole])]
    if len(many):
        from scipy.stats import binom

        # The trials of one row are shared out among the bins that its interval covers, bin by bin.
        left, low, high = counts[many], low[many], high[many]
        for place, (start, end) in enumerate(pairwise(EDGES)):
            rest = high - np.maximum(low, start)
            share = np.divide(
                np.minimum(high, end) - np.maximum(low, start), rest, out=np.ones(len(rest)), where=rest > 0
            )
            readings = drawn_points(intervals, sample, seed, 1 + place)[many].clip(1e-16)
            taken = binom.ppf(readings, left, share.clip(0, 1)).astype(np.int64)
            found.append((many, np.full(len(many), place), taken))
            left = left - taken
    return _Binned(*map(np.concatenate, zip(*found, strict=True)))


class _Key(NamedTuple):
    """One table: whose points it counts, how it groups them, and for an earlier result its label."""

    subject: str
    grouping: str
    other: str = ""


class PhaseTables:
    """The counts of points by group and bin, gathered over all samples."""

    def __init__(self, seed: int, trials: tuple[int, int]) -> None:
        self._seed, self._trials = seed, trials
        self._tables: dict[_Key, dict[tuple[Hashable, int], np.ndarray]] = {}
        self._skipped: dict[str, None] = {}

    def add(self, point: Point, stages: Stages, sample: Sample) -> None:
        own = PhaseTables(self._seed, self._trials)
        try:
            own._count(point, stages, sample)
        except TooLarge:
            for half in halves(sample):
                self.add(point, stages, half)
            return
        self._skipped |= own._skipped
        for key, table in own._tables.items():
            for group, counts in table.items():
                self._put(key, group, counts)

    def _put(self, key: _Key, group: tuple[Hashable, int], counts: np.ndarray) -> None:
        table = self._tables.setdefault(key, {})
        table[group] = table.get(group, 0) + counts

    def _count(self, point: Point, stages: Stages, sample: Sample) -> None:
        earlier: deque[tuple[Intervals, np.ndarray]] = deque(maxlen=LAGS)
        settings = _clock_settings(stages, sample)
        for intervals in hidden_intervals(stages, sample):
            if isinstance(intervals, str):
                self._skipped[intervals] = None
                continue
            binned, ranks = _binned(intervals, sample, self._seed), _ranks(intervals, stages, sample)
            for key, offset, groups in self._groupings(intervals, ranks, earlier, settings, point, stages, sample):
                size, own = len(EDGES) - 1, groups[binned.point]
                table = np.bincount(own * size + binned.bin, binned.count, (own.max(initial=0) + 1) * size).reshape(
                    -1, size
                )
                for group in np.flatnonzero(table.any(axis=1)).tolist():
                    self._put(key, (offset, group), table[group])
            if intervals.about == RESULT:
                earlier.appendleft((intervals, ranks))

    def _groupings(
        self, intervals: Intervals, ranks: np.ndarray, earlier: deque[tuple[Intervals, np.ndarray]],
        settings: np.ndarray | None, point: Point, stages: Stages, sample: Sample,
    ) -> Iterator[tuple[_Key, Hashable, np.ndarray]]:  # fmt: skip
        """Each table, with what all these points have in common there, and each point's group."""
        rows, device, plan = intervals.rows, intervals.device, stages.plan
        visits = (plan.outputs if intervals.about == RESULT else plan.registers)[device].visits
        name = {WAIT: f"the wait for a click of {device}", JUMP: f"the jump of a click of {device}"}.get(
            intervals.about, device
        )
        label = intervals.label if intervals.about == RESULT and visits <= MOST_SINGLE_VISITS else name
        zeros, within = np.zeros(len(rows), int), np.arange(len(rows)) - rows.searchsorted(rows)
        yield _Key(name, PLAIN), None, zeros
        if visits > 1:
            yield _Key(name, "visit"), intervals.visit * min(visits, SEGMENTS) // visits, zeros
        if point:
            yield _Key(name, "scan"), point, zeros
        for read in intervals.columns[1:]:
            if plan.outputs[device].fields[read.field] == SETTING:
                yield (
                    _Key(name, "setting"),
                    point,
                    np.nan_to_num(sample.columns[read] + 1.0).astype(int) * _is_picked(stages, read.device),
                )
        if settings is not None:
            yield _Key(label, "settings"), point, settings[rows]
        for lag, (other, own) in enumerate(earlier, start=1):
            is_named = label == intervals.label and plan.outputs[other.device].visits <= MOST_SINGLE_VISITS
            before = other.label if is_named else f"the result {['', 'two ', 'three '][lag - 1]}before"
            yield _Key(label, "earlier", before), None, own[rows]
        if intervals.about != RESULT:
            yield _Key(name, "earlier", "the one before"), None, np.where(within, np.roll(ranks, 1), 0)
            yield _Key(name, "number"), None, np.log2(1 + within).astype(int)
        if sample.trials is not None:
            first, count = self._trials
            yield _Key(name, DRIFT), None, ((sample.trials[rows] - first) / count * SEGMENTS).astype(int)
            if intervals.about == RESULT:
                follows = np.append(False, np.diff(sample.trials) > 0)
                yield (
                    _Key(name, "earlier", "its result in the trial before"),
                    None,
                    np.where(follows, np.roll(ranks, 1), 0),
                )

    def verdict(self) -> Verdict:
        tests = [found for key, table in self._tables.items() if (found := _finding(key, table))]
        least = min((it.p for it in tests), default=1.0)
        notes = [f"Under --only, the test leaves out {listing(self._skipped, 4)}."] * bool(self._skipped)
        notes += ["There are too few trials to test the scenario."] * (not tests)
        plain = {key.subject: sum(table.values()) for key, table in self._tables.items() if key.grouping == PLAIN}
        return Verdict(min(1.0, least * MARGIN * len(tests)) if tests else 1.0, tests, notes, plain)  # type: ignore[arg-type]


def _is_picked(stages: Stages, device: str) -> bool:
    """Whether the clock picks the setting of a detector that always acts, so that it tells nothing of the result."""
    plan = stages.plan
    is_sure = not any(it.stops for it in plan.detectors.values() if it.name != device or len(plan.visits[device]) > 1)
    return is_sure and not any(step.is_conditional or step.choose is not None for step in plan.visits[device])


def _clock_settings(stages: Stages, sample: Sample) -> np.ndarray | None:
    """Each row's combination of the first few settings that are given, if there are several."""
    plan = stages.plan
    reads = [
        it for it in sorted(sample.columns) if not plan.bits and plan.outputs[it.device].fields[it.field] == SETTING
    ]
    columns = [
        np.nan_to_num(sample.columns[it] + 0.0).astype(int) % 16 for it in reads if _is_picked(stages, it.device)
    ][:3]
    return np.ravel_multi_index(columns, [16] * len(columns)) if len(columns) > 1 else None


def _ranks(intervals: Intervals, stages: Stages, sample: Sample) -> np.ndarray:
    """For each point, its result as a small number that rises with the value. 0 is no result."""
    if intervals.about == RESULT:
        first = intervals.columns[0]
        register = stages.plan.outputs[first.device]
        if isinstance(register, CodedRegister):
            count = len(register.values[first.field])
            return -(-sample.columns[first].astype(int) * min(count, MOST_VALUES) // count)
    return 1 + (np.nan_to_num(intervals.low + intervals.high) * 2).astype(int).clip(0, 3)


def _p_value(table: np.ndarray, edges: np.ndarray) -> float | None:
    """The G-test of each group's counts. Bins are joined until each expects enough, and small groups are left out."""
    from scipy.special import chdtrc, xlogy

    statistic, freedom = 0.0, 0
    for counts in table:
        total, cuts = counts.sum(), [0]
        for place in np.flatnonzero(np.isin(EDGES, edges[1:-1])).tolist():
            if min(EDGES[place] - EDGES[cuts[-1]], 1 - EDGES[place]) * total >= LEAST_EXPECTED:
                cuts.append(place)
        if len(cuts) > 1:
            seen, expected = np.add.reduceat(counts, cuts), np.diff([*EDGES[cuts], 1]) * total
            statistic, freedom = statistic + 2 * xlogy(seen, seen / expected).sum(), freedom + len(cuts) - 1
    return float(chdtrc(freedom, statistic)) if freedom else None


def _trend(table: np.ndarray, scores: np.ndarray) -> float:
    """In σ, how far the points lie above the middle where the scores are high."""
    middles, widths = (EDGES[1:] + EDGES[:-1]) / 2 - 0.5, np.diff(EDGES)
    variance = (scores**2 @ table.sum(axis=1)) * (widths @ middles**2)
    return float(scores @ table @ middles / math.sqrt(variance)) if variance > 0 else 0.0


def _finding(key: _Key, groups: dict[tuple[Hashable, int], np.ndarray]) -> Finding | None:
    table, sizes = np.array(list(groups.values())), np.array([it.sum() for it in groups.values()])
    if key.grouping != PLAIN and len(table) < 2:
        return None
    places = np.array([number + (offset if isinstance(offset, int) else 0) for offset, number in groups], float)
    scores = np.ones(1) if key.grouping == PLAIN else places - np.average(places, weights=sizes)
    # A device that is off in every group alike is the plain test's to report.
    tables = (
        [table]
        if key.grouping != DRIFT
        else [table, np.array([table[places // 8 == it].sum(axis=0) for it in range(4)])]
    )
    found = [p for own in tables for edges in (np.array([0, 0.5, 1]), EDGES) if (p := _p_value(own, edges)) is not None]
    if not found:
        return None
    trend = _trend(table, scores) if key.grouping != "scan" else 0.0
    found += [math.erfc(abs(trend) / math.sqrt(2))] * bool(trend)
    return Finding(_name(key), min(1.0, min(found) * len(found)), _sentence(key, trend if abs(trend) > 3 else 0.0))


_BY = {
    "visit": "from visit to visit", "scan": "along the scan", "setting": "from setting to setting",
    "settings": "with the settings of the trial", "number": "with the number of the click",
    DRIFT: "with the trial's number",
}  # fmt: skip


def _name(key: _Key) -> str:
    return key.subject if key.grouping == PLAIN else f"{key.subject} {_BY.get(key.grouping, f'after {key.other}')}"


def _sentence(key: _Key, trend: float) -> str:
    subject = key.subject
    if key.grouping == PLAIN:
        how = "is higher" if trend > 0 else "is lower" if trend else "has another distribution"
        return f"{subject} {how} than predicted"
    if key.grouping == DRIFT:
        return f"{subject} drifts"
    if key.grouping != "earlier":
        return f"{subject} changes {_BY[key.grouping]} otherwise than predicted"
    if trend:
        return f"{subject} follows {key.other} {'more' if trend > 0 else 'less'} often than predicted"
    return f"{subject} depends on {key.other} otherwise than predicted"

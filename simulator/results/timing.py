"""When clicks come: their rate, their waiting times and g²(τ).

Clicks of one trial depend on each other, so errors come from groups of whole trials, by the jackknife.
"""

from dataclasses import dataclass

import numpy as np

from simulator.clocks.ticks import PER_SECOND
from simulator.errors import ScenarioError, at, quote, suggest, warn
from simulator.experiment.plan import Plan
from simulator.language.constant.scope import Scope
from simulator.results.clicks import Clicks

GROUPS, PEAKS = 32, 5


@dataclass(frozen=True)
class Curve:
    """A histogram over time.

    A `value` and its standard `error` in each bin between `edges`, in seconds. NaN is where there is none.
    """

    edges: np.ndarray
    value: np.ndarray
    error: np.ndarray

    @property
    def time(self) -> np.ndarray:
        """The middle of each bin."""
        return (self.edges[1:] + self.edges[:-1]) / 2


@dataclass(frozen=True)
class Trains:
    """The clicks of one monitor in so many trials: each one's `trial` from 0, and its tick within that trial."""

    trials: int
    trial: np.ndarray
    tick: np.ndarray
    window: tuple[int, int]
    # The monitor, and the jump if only one is meant.
    source: tuple[str, str | None] = ("", None)

    @classmethod
    def of(cls, plan: Plan, clicks: Clicks, first: int, trials: int, device: str | None, jump: str | None) -> "Trains":
        counting = plan.counting_monitors
        if (name := next(iter(counting), "") if device is None else device) not in counting:
            raise ScenarioError(f"there is no monitor {quote(name or 'with jumps')}. {suggest(str(name), counting)}")
        if jump is not None and jump not in (known := plan.monitors[name].counted):
            raise ScenarioError(f"{quote(name)} has no jump {quote(jump)}. {suggest(str(jump), known)}")
        steps = plan.visits[name]
        wanted = np.isin(clicks.step, [step.index for step in steps])
        own = clicks.only(wanted if jump is None else wanted & (clicks.jump == plan.monitors[name].counted.index(jump)))
        return cls(
            trials, own.trial - first, own.time - own.trial * plan.period, (steps[0].start, steps[-1].end), (name, jump)
        )

    def marks(self, trials: int, places: int) -> tuple[np.ndarray, np.ndarray]:
        """The trial and tick of the clicks in the first trials. Of those in one of so many places, one is kept."""
        shown = self.trial.searchsorted(trials)
        trial, tick = self.trial[:shown], self.tick[:shown]
        place = (tick - self.window[0]) // max(1, (self.window[1] - self.window[0]) // places)
        is_first = (np.diff(place, prepend=-1) != 0) | (np.diff(trial, prepend=-1) != 0)
        return trial[is_first], tick[is_first]

    @property
    def _group(self) -> np.ndarray:
        return self.trial * self._groups // self.trials

    @property
    def _groups(self) -> int:
        return max(1, min(GROUPS, self.trials // 2))

    @property
    def _sizes(self) -> np.ndarray:
        return np.diff(-(-np.arange(self._groups + 1) * self.trials // self._groups))

    def _gaps(self) -> tuple[np.ndarray, np.ndarray]:
        within = np.diff(self.trial) == 0
        return np.diff(self.tick)[within], self._group[1:][within]

    def _edges(self, bins: object, longest: object, usual: float) -> np.ndarray:
        with at("bins"):
            count = Scope().whole(bins, 1, 2**16)
        with at("longest"):
            span = usual if longest is None else _ticks(longest)
        return np.arange(count + 1) * max(1, round(span / count))

    def _histograms(self, ticks: np.ndarray, groups: np.ndarray, edges: np.ndarray) -> np.ndarray:
        places, bins = (ticks - edges[0]) // (edges[1] - edges[0]), len(edges) - 1
        inside = places < bins
        return np.bincount(groups[inside] * bins + places[inside], minlength=self._groups * bins).reshape(-1, bins)

    def rate(self, bins: object = 50) -> Curve:
        """Clicks a second, against the time in the trial."""
        edges = self.window[0] + self._edges(bins, None, self.window[1] - self.window[0])
        counts = self._histograms(self.tick, self._group, edges)
        return _ratio(edges, counts, np.outer(self._sizes, np.diff(edges) / PER_SECOND))

    def waiting_times(self, bins: object = 40, longest: object = None) -> Curve:
        """The probability density of the time from one click to the next in the same trial."""
        gaps, groups = self._gaps()
        edges = self._edges(bins, longest, np.quantile(gaps, 0.98) if len(gaps) else self.window[1] - self.window[0])
        every = np.bincount(groups, minlength=self._groups)
        return _ratio(edges, self._histograms(gaps, groups, edges), np.outer(every, np.diff(edges) / PER_SECOND))

    def g2(
        self, bins: object = 40, longest: object = None, other: "Trains | None" = None, period: object = None
    ) -> Curve:
        """Pairs of clicks τ apart in one trial, over those in two trials, which allows for a changing rate.

        With `other`, τ is the delay of its clicks, of either sign. With `period`, each bin is one peak.
        """
        window = min(self.window[0], (other or self).window[0]), max(self.window[1], (other or self).window[1])
        gaps, span, unit = self._gaps()[0], window[1] - window[0], 1
        if period is None:
            edges = self._edges(bins, longest, min(span / 2, 5 * np.median(gaps)) if len(gaps) else span / 2)
            edges = np.append(-edges[:0:-1], edges) if other else edges
        else:
            with at("period"):
                if not (unit := _ticks(period)):
                    raise ScenarioError("expected the time from one pulse to the next, which is above 0.")
            with at("longest"):
                peaks = (
                    min(PEAKS, (span - 1) // unit // (1 + 15 * (self.trials == 1)))
                    if longest is None
                    else _ticks(longest) // unit
                )
                peaks = Scope().whole(peaks, 0, 2**15)
            edges = np.arange(-peaks, peaks + 2) * unit - unit // 2
        one, two = self, other or self
        if self.trials == 1:
            parts = int(np.clip(span // (8 * edges[-1]), 2, 2 * GROUPS))
            warn(
                f"g² compares pairs of clicks in one trial with pairs from two. This single trial is cut into {parts} "
                "for that, which is right only if its light is steady. Run more trials to be sure."
            )
            one, two = (it._cut_into(parts, window[0], (span // parts // unit + 1) * unit) for it in (one, two))
        return _ratio(edges, *one._pairs_with(two, edges))

    def _pairs_with(self, other: "Trains", edges: np.ndarray) -> np.ndarray:
        """For each group, those in one trial, and those in two for as many trials."""
        found, end = np.zeros((2, self._groups, len(edges) - 1)), max(self.window[1], other.window[1])
        starts = [it._group.searchsorted(np.arange(self._groups + 1)) for it in (self, other)]
        near, (name, jump) = edges.clip(-end - 1, end + 1), self.source
        shares_clicks = name == other.source[0] and (jump == other.source[1] or None in (jump, other.source[1]))
        for group, size in enumerate(self._sizes.tolist()):
            each = [
                (it.trial[own[group] : own[group + 1]], it.tick[own[group] : own[group + 1]])
                for it, own in zip((self, other), starts, strict=True)
            ]
            first = min((trial[0] for trial, _ in each if len(trial)), default=0)
            # Trials laid end to end, so far apart that no pair reaches from one to the next.
            a, b = ((trial - first) * (end + int(np.abs(near).max()) + 2) + tick for trial, tick in each)
            same, every = _pairs(a, b, near), _pairs(np.sort(each[0][1]), np.sort(each[1][1]), edges)
            # No click is a pair with itself.
            own = min(len(tick) for _, tick in each) * shares_clicks * ((edges[:-1] <= 0) & (edges[1:] > 0))
            found[:, group] = same - own, (every - same) / max(1, size - 1)
        return found

    def _cut_into(self, parts: int, start: int, length: int) -> "Trains":
        part, tick = np.divmod(self.tick - start, length)
        return Trains(parts, part, tick, (0, length), self.source)


def _ticks(time: object) -> int:
    """A plain number is in seconds, as a curve's own times are."""
    return Scope().ticks(f"{time} s" if isinstance(time, int | float) else time)


def _pairs(first: np.ndarray, second: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Of two lists of ascending ticks, in how many pairs the second is later by an amount in each bin."""
    return np.diff([second.searchsorted(first + edge).sum() for edge in edges.tolist()])


def _ratio(edges: np.ndarray, above: np.ndarray, below: np.ndarray) -> Curve:
    """Of sums over groups, which are the rows."""
    groups = len(above)
    with np.errstate(all="ignore"):
        value, without = above.sum(0) / below.sum(0), (above.sum(0) - above) / (below.sum(0) - below)
        # An empty bin is as doubtful as one with a single count.
        error = np.where(above.sum(0) > 0, without.std(axis=0) * np.sqrt(groups - 1), 1 / below.sum(0))
    return Curve(edges / PER_SECOND, *(np.where(np.isfinite(it), it, np.nan) for it in (value, error)))

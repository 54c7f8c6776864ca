"""The search for the greatest value of a function of some parameters. The same function gives the same answer.

The function is −∞ where a scenario is invalid, and a change of 1 in its value counts as noticeable.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

GOLDEN = (math.sqrt(5) - 1) / 2
MOST_ON_A_LINE, POINTS_FOR_A_PEAK, PEAKS_FROM_A_LINE = 4096, 7, 4
# A climb ends when the value rises by less than this.
COARSE, FINE = 1e-2, 1e-7
# A peak this far below the highest is not looked at closely.
FAR_BELOW = 8.0


class Range(NamedTuple):
    """Where one parameter is searched. Without finite ends, the search climbs from `start`."""

    start: float
    low: float = -math.inf
    high: float = math.inf


class Peak(NamedTuple):
    """A local maximum. `scales` are steps that change the value noticeably. `low` and `high` include invalid edges."""

    value: float
    x: np.ndarray
    scales: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Search:
    """One function with its ranges. `unresolved` are the parameters that have more peaks than could be told apart."""

    def __init__(self, function: Callable[[np.ndarray], float], ranges: Sequence[Range]) -> None:
        self._function = function
        self.start, self.low, self.high = np.array(ranges, float).reshape(-1, 3).T
        self._ranged: list[int] = np.flatnonzero(np.isfinite(self.high - self.low)).tolist()
        self._known: dict[bytes, float] = {}
        self.unresolved: set[int] = set()

    def value(self, x: np.ndarray) -> float:
        if ((x < self.low) | (x > self.high)).any():
            return -math.inf
        if (key := x.tobytes()) not in self._known:
            self._known[key] = found if (found := self._function(x)) > -math.inf else -math.inf
        return self._known[key]

    def samples(self) -> list[np.ndarray]:
        """The file's values, and points spread evenly over the ranges."""
        from scipy.stats import qmc

        start, count = self.start.clip(self.low, self.high), len(self._ranged)
        points = np.tile(start, (1 + (min(256, 8 * count**2) if count else 0), 1))
        shares = qmc.Halton(count, scramble=False).random(len(points))[1:] if count else np.zeros((0, 0))
        for axis, own in zip(self._ranged, shares.T, strict=True):
            points[1:, axis] = self._along(axis, own)
        return list(points)

    def _along(self, axis: int, shares: np.ndarray) -> np.ndarray:
        """Over several decades, every other point is placed on a logarithmic scale."""
        low, high = self.low[axis], self.high[axis]
        points = low + shares * (high - low)
        if 0 < 100 * low < high:
            points[2::3] = low * (high / low) ** shares[2::3]
        return points

    def peaks(self) -> list[Peak]:
        """All that were found, the highest first. There is none if the function was −∞ wherever it was tried."""
        starts = sorted(self.samples(), key=self.value, reverse=True)
        if (best := self._valid_near(starts[0])) is None:
            return []
        starts, rugged = [best, *starts[1 : 2 * len(self._ranged) + 2]] if len(self._ranged) > 1 else [best], []
        for axis in self._ranged:
            tops = self._tops_along(best, axis)
            starts += tops
            rugged += [axis] * (len(tops) > 1)
            best = max([best, *tops], key=self.value)
        starts = starts[1:] if len(self._ranged) == 1 and len(starts) > 1 else starts
        found: list[Peak] = []
        for start in _distinct([best, *starts]):
            found += self._roughly_climbed(start, found)
        # The other parameters are now right, so a line shows the peaks of a frequency at their true heights.
        for axis in rugged if len(self.start) > 1 else ():
            top = max(found, key=lambda it: it.value)
            for start in self._tops_along(top.x, axis):
                found += self._roughly_climbed(start, found) if self.value(start) > top.value - 30 * FAR_BELOW else []
        found.sort(key=lambda it: -it.value)
        kept: list[Peak] = []
        for peak in found:
            is_new = not any((np.abs(peak.x - it.x) < 2 * it.scales).all() for it in kept)
            kept += (
                [self.climb(peak.x, FINE, peak.scales)] if is_new and peak.value > found[0].value - FAR_BELOW else []
            )
        # Of peaks that are equally high, the one nearest to the file's values comes first.
        top_value, widths = (
            max(it.value for it in kept),
            np.where(np.isfinite(self.high - self.low), self.high - self.low, np.inf),
        )
        return sorted(
            kept, key=lambda it: (max(1e-4, top_value - it.value), np.abs((it.x - self.start) / widths).sum())
        )

    def _roughly_climbed(self, x: np.ndarray, known: Sequence[Peak]) -> list[Peak]:
        """The peak above a point, unless the climb leads to one that is known.

        A range is searched by an angle θ, with x = low + (high − low)·sin²θ, in which a small probability is as easy to
        find as a large one.
        """
        from scipy.optimize import minimize

        if self.value(x) == -math.inf or _is_near(x, known):
            return []
        ranged, scales = self._ranged, np.array([self.scale(x, axis) for axis in range(len(x))])
        low, width = self.low[ranged], (self.high - self.low)[ranged]
        origin, units, best = x.copy(), scales.copy(), [x]
        origin[ranged] = np.arcsin(np.sqrt(((x[ranged] - low) / width).clip(1e-4, 1 - 1e-4)))
        units[ranged] = np.minimum(0.2, scales[ranged] / (width * np.sin(2 * origin[ranged])))

        heights, top = [self.value(x)], max((it.value for it in known), default=-math.inf)

        def loss(steps: np.ndarray) -> float:
            point = origin + steps * units
            point[ranged] = low + width * np.sin(point[ranged]) ** 2
            best[0] = max(best[0], point, key=self.value)
            return self.value(x) - max(self.value(point), self.value(x) - 10 - np.abs(steps).sum())

        def stop_if_useless(_: np.ndarray) -> None:
            heights.append(self.value(best[0]))
            is_stuck = len(heights) > 3 and top - heights[-1] > 4 * FAR_BELOW + 30 * (heights[-1] - heights[-3])
            if is_stuck or _is_near(best[0], known):
                raise StopIteration

        options = {"ftol": COARSE / 1000, "gtol": 0.05, "eps": 1e-3, "maxiter": 40}
        minimize(loss, np.zeros(len(x)), method="L-BFGS-B", callback=stop_if_useless, options=options)
        is_useless = _is_near(best[0], known) or self.value(best[0]) < top - 4 * FAR_BELOW
        return [] if is_useless else [self.climb(best[0], COARSE)]

    def _valid_near(self, x: np.ndarray) -> np.ndarray | None:
        """A file may start a parameter where the data are impossible, as with an efficiency of 1."""
        others = np.where(np.isfinite(self.high - self.low), 0.0, 1.0)
        moves = [0 * others, *np.diag(others), others]
        for share in (-0.1, 0.1, -0.5, 1.0, -0.9, 9.0):
            for move in moves:
                if self.value(near := x + share * move * np.where(x, x, 0.1)) > -math.inf:
                    return near
        for axis in self._ranged:
            if tops := self._tops_along(x, axis):
                return tops[0]
        return None

    def _tops_along(self, x: np.ndarray, axis: int) -> list[np.ndarray]:
        """The highest local maxima on a line. Points are added until each peak has several."""
        count = 64 if len(self._ranged) <= 2 else 24
        while True:
            # Multiples of the golden ratio have no period, with which a frequency could beat.
            line = np.unique([*self._along(axis, np.arange(1, count) * GOLDEN % 1), self.low[axis], self.high[axis]])
            points = np.where(np.arange(len(x)) == axis, line[:, None], x)
            values = np.array([-math.inf, *map(self.value, points), -math.inf])
            slack = 1e-9 * (1 + np.abs(np.nan_to_num(values[1:-1], neginf=0)))
            tops = np.flatnonzero((values[1:-1] > values[:-2] + slack) & (values[1:-1] >= values[2:] - slack))
            if POINTS_FOR_A_PEAK * len(tops) <= count or count >= MOST_ON_A_LINE:
                self.unresolved.update([int(axis)] * (POINTS_FOR_A_PEAK * len(tops) > count))
                return list(points[tops[np.argsort(-values[1:-1][tops], kind="stable")][:PEAKS_FROM_A_LINE]])
            count *= 2

    def scale(self, x: np.ndarray, axis: int, guess: float | None = None) -> float:
        """The step over which the curvature changes the value by about 1, or the longest that makes sense."""
        width, centre = self.high[axis] - self.low[axis], self.value(x)
        longest = width / 4 if math.isfinite(width) else 10 * abs(x[axis]) or 1e15
        step = min(longest, guess or (1e-2 * width if math.isfinite(width) else 1e-2 * abs(x[axis]) or 1e-6))
        for _ in range(24):
            below, above = (self.value(moved(x, axis, it)) for it in (-step, step))
            if min(below, above) == -math.inf:
                side = 1 if above > -math.inf else -1
                change = abs(self.value(moved(x, axis, 2 * side * step)) - 2 * max(below, above) + centre)
            else:
                change = abs(below - 2 * centre + above)
            if not change < math.inf:
                longest = step = step / 4
            elif 0.2 < change < 5 or (change < 1 and step == longest):
                break
            else:
                step = min(longest, step * min(30.0, max(1 / 30, (change or 1e-9) ** -0.5)))
        return step

    def climb(self, x: np.ndarray, tolerance: float, scales: np.ndarray | None = None, held: int | None = None) -> Peak:
        """To the nearest peak, with one parameter `held` if that is given. Given scales are taken as they are."""
        free = [axis for axis in range(len(x)) if axis != held]
        own = np.array([self.scale(x, axis) for axis in range(len(x))]) if scales is None else scales.copy()
        low, high = self.low.copy(), self.high.copy()
        for round_ in range(12 if free else 0):
            before = self.value(x)
            x, met_invalid = self._quasi_newton(x, free, own, low, high, tolerance)
            if met_invalid:
                low, high = self._edges(x, free, own)
                x = self._along_edges(x, free, own, low, high)
            if self.value(x) - before < tolerance * 10 and (round_ or not met_invalid):
                break
            if held is not None and self.value(x) - before < 1 and not met_invalid:
                break
            own[free] = [self.scale(x, axis, own[axis]) for axis in free]
        return Peak(self.value(x), x, own, low, high)

    def _quasi_newton(
        self, x: np.ndarray, free: list[int], scales: np.ndarray, low: np.ndarray, high: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, bool]:
        """SciPy's L-BFGS-B in units of the scales. Also says whether it met a point where the function is −∞."""
        from scipy.optimize import minimize

        best, origin, met_invalid = [x], self.value(x), [False]
        # A logarithm is −∞ at the very bound, but finite just inside it.
        inside = np.minimum(1e-7 * scales, (high - low) / 4)
        step = max(1e-5, 3e-8 * math.sqrt(abs(origin)))

        def loss(units: np.ndarray) -> tuple[float, np.ndarray]:
            point = x.copy()
            point[free] += units * scales[free]
            if (value := self.value(point := point.clip(low, high))) == -math.inf:
                met_invalid[0] = True
                return 10 + float(np.abs(units).sum()), np.sign(units)
            best[0] = point if value > self.value(best[0]) else best[0]
            return origin - value, np.array([-self._slope(point, axis, step, scales[axis]) for axis in free])

        bounds = np.column_stack([np.minimum(0, low + inside - x), np.maximum(0, high - inside - x)]) / scales[:, None]
        options = {"ftol": tolerance / 100, "gtol": math.sqrt(tolerance) / 10, "maxfun": 40 + 10 * len(free)}
        minimize(loss, np.zeros(len(free)), jac=True, method="L-BFGS-B", bounds=bounds[free], options=options)
        found = best[0]
        for axis in free:
            for bound in (low[axis], high[axis]):
                if abs(found[axis] - bound) < 1e-3 * scales[axis]:
                    found = max(with_value(found, axis, bound), found, key=lambda it: round(self.value(it), 9))
        return found, met_invalid[0]

    def _slope(self, x: np.ndarray, axis: int, step: float, scale: float) -> float:
        """Per scale. A duration is rounded to ticks, so if a small step changes nothing, a long one is taken."""
        for length in (step, -step, 0.03, -0.03):
            if 0 < abs(change := self.value(moved(x, axis, length * scale)) - self.value(x)) < math.inf:
                return change / length
        return 0.0

    def _edges(self, x: np.ndarray, free: list[int], scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ranges, cut where the function becomes −∞ within a few scales."""
        low, high = self.low.copy(), self.high.copy()
        for axis in free:
            for ends, side in ((low, -1), (high, 1)):
                far = float(np.clip(x[axis] + 4 * side * scales[axis], self.low[axis], self.high[axis]))
                if self.value(with_value(x, axis, far)) == -math.inf:
                    ends[axis] = self.edge(x, axis, far)
        return low, high

    def edge(self, x: np.ndarray, axis: int, invalid: float) -> float:
        """The last valid value on the way to an invalid one. A round number is preferred."""
        valid, length = x[axis], abs(invalid - x[axis])
        for _ in range(30):
            middle = (valid + invalid) / 2
            valid, invalid = (
                (middle, invalid) if self.value(with_value(x, axis, middle)) > -math.inf else (valid, middle)
            )
        rounded = round(valid, 6 - math.floor(math.log10(length))) + 0.0
        return (
            rounded
            if self.value(with_value(x, axis, rounded)) > -math.inf and (rounded - x[axis]) * (invalid - x[axis]) >= 0
            else valid
        )

    def _along_edges(
        self, x: np.ndarray, free: list[int], scales: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> np.ndarray:
        """An edge that involves several parameters, as T2 ≤ 2·T1 does, is followed by Nelder and Mead's simplex."""
        from scipy.optimize import minimize

        at_edge = (np.abs(x - low) < 0.05 * scales) & (low > self.low) | (np.abs(high - x) < 0.05 * scales) & (
            high < self.high
        )
        if at_edge.sum() < 2:
            return x

        def point(units: np.ndarray) -> np.ndarray:
            return x + np.eye(len(x))[free].T @ units * scales

        options = {"initial_simplex": np.vstack([np.zeros(len(free)), np.eye(len(free))]), "fatol": 1e-7, "xatol": 1e-3}
        found = point(
            minimize(
                lambda it: min(1e300, -self.value(point(it))),
                np.zeros(len(free)),
                method="Nelder-Mead",
                options=options,
            ).x
        )
        low[:], high[:] = self._edges(found, free, scales)
        return found


def with_value(x: np.ndarray, axis: int, value: float) -> np.ndarray:
    changed = x.copy()
    changed[axis] = value
    return changed


def moved(x: np.ndarray, axis: int, step: float) -> np.ndarray:
    return with_value(x, axis, x[axis] + step)


def _is_near(x: np.ndarray, peaks: Sequence[Peak]) -> bool:
    return any((np.abs(x - peak.x) < 3 * peak.scales).all() for peak in peaks)


def _distinct(points: Sequence[np.ndarray]) -> list[np.ndarray]:
    return list({it.tobytes(): it for it in points}.values())

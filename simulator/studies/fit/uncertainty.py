"""How well the data fix the parameters: errors from the curvature at the top, and intervals from the profile."""

import math
from functools import cached_property
from itertools import combinations

import numpy as np

from simulator.studies.search import Peak, Search, moved, with_value

# In scales: the step for the curvature, and how near to a bound counts as on it.
STEP, ON_BOUND = 0.1, 1e-3
# Of the curvature in units of the scales: eigenvalues below the first are 0, and those below the second are in doubt.
FLAT, DOUBTFUL = 1e-6, 1e-2


class Uncertainty:
    """The surroundings of the highest peak. A parameter is at a bound, or `undetermined`, or has an error."""

    def __init__(self, search: Search, peak: Peak) -> None:
        self.search = search
        scales = np.array([search.scale(peak.x, axis, guess) for axis, guess in enumerate(peak.scales)])
        self.peak = peak._replace(scales=scales)
        self._profiles: list[dict[float, Peak]] = [{it: peak} for it in peak.x.tolist()]
        sides = [[search.value(moved(peak.x, axis, it * scale)) for it in (-1, 1)] for axis, scale in enumerate(scales)]
        self._flat = [
            axis
            for axis, own in enumerate(sides)
            if all(abs(it - peak.value) < FLAT or it == -math.inf for it in own) and max(own) > -math.inf
        ]
        self.at_bound = [axis for axis in range(len(scales)) if axis not in self._flat and self._step(axis) is None]
        self._inside = [axis for axis in range(len(scales)) if axis not in (*self._flat, *self.at_bound)]

    def _step(self, axis: int) -> float | None:
        """One that stays valid on both sides."""
        step = STEP * self.peak.scales[axis]
        while step > ON_BOUND * self.peak.scales[axis]:
            if min(self.search.value(moved(self.peak.x, axis, it)) for it in (-step, step)) > -math.inf:
                return step
            step /= 3
        return None

    @cached_property
    def _curvature(self) -> np.ndarray:
        """Minus the second derivatives in units of the scales, from two lengths of step, whose errors cancel."""
        x, value, axes = self.peak.x, self.search.value, self._inside
        steps = np.eye(len(x))[axes] * np.array([self._step(axis) for axis in axes], float).reshape(-1, 1)

        def differences(steps: np.ndarray) -> np.ndarray:
            found = np.diag([2 * value(x) - value(x + it) - value(x - it) for it in steps])
            for i, j in combinations(range(len(axes)), 2):
                both = 2 * value(x) - value(x + steps[i] + steps[j]) - value(x - steps[i] - steps[j])
                found[i, j] = found[j, i] = (both - found[i, i] - found[j, j]) / 2
            lengths = steps.sum(axis=1) / self.peak.scales[axes]
            return found / np.outer(lengths, lengths)

        with np.errstate(invalid="ignore"):
            while not np.isfinite(found := (4 * differences(steps / 2) - differences(steps)) / 3).all():
                steps = steps / 2
        return found

    @cached_property
    def _directions(self) -> tuple[np.ndarray, np.ndarray]:
        """The covariance of all parameters, and as rows the directions along which the data say nothing."""
        count, scales = len(self.peak.x), self.peak.scales
        covariance, blind = np.zeros((count, count)), list(np.diag(scales)[self._flat])
        strengths, vectors = np.linalg.eigh(self._curvature)
        for strength, vector in zip(strengths, vectors.T, strict=True):
            direction = np.eye(count)[self._inside].T @ vector * scales
            if strength < FLAT or (strength < DOUBTFUL and self._is_ridge(direction, strength)):
                blind.append(direction)
            else:
                covariance += np.outer(direction, direction) / strength
        return covariance, np.array(blind).reshape(-1, count)

    def _is_ridge(self, direction: np.ndarray, strength: float) -> bool:
        """Whether the profile stays level where this curvature would have it fall. A curved ridge can feign some."""
        axis = int(np.abs(direction / self.peak.scales).argmax())
        length = min(abs(direction[axis]) / math.sqrt(strength), 30 * self.peak.scales[axis])
        for share in (1, 0.25):
            expected = strength * (share * length / direction[axis]) ** 2 / 2
            for side in (-1, 1):
                start = self.peak.x + side * share * length * direction / abs(direction[axis])
                if self.search.value(start) > -math.inf:
                    top = self.search.climb(start, 1e-8, self.peak.scales, axis)
                    return (
                        self.peak.value - self.search.climb(top.x, 1e-8, self.peak.scales, axis).value < expected / 20
                    )
        return True

    @property
    def covariance(self) -> np.ndarray:
        return self._directions[0]

    @property
    def blind_directions(self) -> np.ndarray:
        return self._directions[1]

    @cached_property
    def undetermined(self) -> list[list[int]]:
        """The sets of parameters that the data cannot tell apart. A set of one is a parameter that has no effect."""
        return [np.flatnonzero(np.abs(it / self.peak.scales) > 1e-2).tolist() for it in self.blind_directions]

    @cached_property
    def errors(self) -> list[float | None]:
        without = {*self.at_bound, *(axis for own in self.undetermined for axis in own)}
        return [None if axis in without else math.sqrt(it) for axis, it in enumerate(self.covariance.diagonal())]

    def profile(self, axis: int, value: float) -> float:
        """How far the log-likelihood lies below the top at this value, at its greatest over the other parameters."""
        known, search = self._profiles[axis], self.search
        if value not in known:
            near = known[min((it for it in known if known[it].value > -math.inf), key=lambda it: abs(it - value))].x
            slope = self.covariance[axis] / (self.covariance[axis, axis] or math.inf)
            guess = with_value((near + slope * (value - near[axis])).clip(search.low, search.high), axis, value)
            start = max(guess, with_value(near, axis, value), key=search.value)
            is_valid = search.value(start) > -math.inf
            known[value] = (
                search.climb(start, 1e-4, self.peak.scales, axis) if is_valid else self.peak._replace(value=-math.inf)
            )
        return self.peak.value - known[value].value

    def interval(self, axis: int) -> list[float | None]:
        """Where the profile is within ½ of the top. An end is None if it never falls so far."""
        return [self._end(axis, side) for side in (-1, 1)]

    def _end(self, axis: int, side: int) -> float | None:
        centre, bound = self.peak.x[axis], (self.search.low if side < 0 else self.search.high)[axis]
        inside, outside, distance = 0.0, math.inf, self.errors[axis] or self.peak.scales[axis]
        for _ in range(40):
            distance = min(distance, abs(bound - centre))
            drop = self.profile(axis, bound if distance == abs(bound - centre) else centre + side * distance)
            if abs(drop - 0.5) < 2e-3:
                return float(centre + side * distance)
            inside, outside = (distance, outside) if drop < 0.5 else (inside, distance)
            if inside == abs(bound - centre):
                return float(bound)
            if outside - inside < 1e-6 * self.peak.scales[axis]:
                return float(centre + side * inside)
            # The profile is near a parabola, which says how far to go.
            distance *= min(8.0, math.sqrt(0.5 / max(drop, 1e-9)))
            distance = (
                distance
                if inside + (outside - inside if outside < math.inf else 0) / 50 < distance < outside
                else (inside + outside) / 2
            )
            if distance > 1e6 * self.peak.scales[axis]:
                return None
        return float(centre + side * inside)

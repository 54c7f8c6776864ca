"""How formulas use the results that have too many values to list: pointers, currents, draws, counts and times.

A polynomial in a pointer is integrated exactly on a grid, cut where a comparison changes. A polynomial in a count needs
only its moments, and a comparison only the counts up to its threshold.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from simulator import limits
from simulator.engines.exact.budget import OutOfReach
from simulator.errors import quote
from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step
from simulator.language.formulas import Apply, Formula, Read, evaluate, is_small, parts, reads
from simulator.language.operations import COMPARISONS, SNAPS

HIGHEST_DEGREE, MOST_CUTS, MOST_TRACKED = 12, 400, 256
_STEPPING, _BENDING = (*COMPARISONS, "floor"), ("abs", "min", "max")

# The degree in each pointer's reading, in all results of a monitor's step together, and in its time. It is infinite
# for what is no polynomial.
Degrees = Mapping[Hashable, float]


class Timed(NamedTuple):
    """The time of the first click in a monitor's step, or the time for which it ran."""

    step: Step


@dataclass
class CountsWanted:
    """What formulas need to know of one step of a monitor."""

    # The highest moment of its counts. If it is infinite, each count is listed.
    degree: float = 0
    # For each field, the count from which no comparison changes.
    thresholds: dict[int, int] = field(default_factory=dict)
    # The fields that are times.
    times: set[int] = field(default_factory=set)


class ContinuousUse:
    """A record of how formulas use such results. `cuts` are where a pointer's integral must be divided."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._is_needed = plan.continuous_steps > 0 or any(it.is_real_draw for it in plan.apparatus.values())
        self._degrees: dict[Apply, Degrees] = {}
        self.cuts: defaultdict[Read, set[float]] = defaultdict(set)
        # The highest power of each current.
        self.powers: defaultdict[Read, float] = defaultdict(float)
        self.counts: defaultdict[Step, CountsWanted] = defaultdict(CountsWanted)

    def degrees(self, formula: Formula) -> Degrees:
        if not self._is_needed or isinstance(formula, float):
            return {}
        if isinstance(formula, Read):
            step = self._plan.step_of(formula)
            if formula.device in self._plan.monitors:
                if is_time := formula.field >= self._plan.monitors[formula.device].count_fields:
                    self.counts[step].times.add(formula.field)
                return {Timed(step) if is_time else step: 1}
            own = step.apparatus
            is_real = own.records_currents or own.is_real_draw or (own.is_continuous and not formula.field)
            return {formula: 1} if is_real else {}
        for part in parts([formula], self._degrees) if formula not in self._degrees else ():
            self._degrees[part] = self._after(part)
        return self._degrees[formula]

    def admit(self, formula: Formula, power: float, is_listed: bool = False) -> None:
        """For a formula whose mean is wanted up to this power, or whose very values are, if that is infinite.

        A draw may enter in any way, unless the formula's values are to be listed.
        """
        self.admit_counts(formula, power)
        for key, degree in self.degrees(formula).items():
            if isinstance(key, Timed) and degree * power > 1:
                raise OutOfReach(f"of the time of {quote(key.step.label)}, only the mean is known")
            if not isinstance(key, Read):
                continue
            step, self.powers[key] = self._plan.step_of(key), max(self.powers[key], degree * power)
            if step.apparatus.is_draw and is_listed:
                raise OutOfReach(f"the draw {quote(step.label)} has endless values. Bin it, as in floor(x / 0.1)")
            if not step.apparatus.is_draw and degree * power > HIGHEST_DEGREE:
                what = f"{'current' if step.apparatus.records_currents else 'pointer'} {quote(step.label)}"
                raise OutOfReach(f"this is no polynomial in the {what}, nor a comparison of it with a number")

    def admit_counts(self, formula: Formula, power: float = math.inf) -> None:
        for key, degree in self.degrees(formula).items():
            if isinstance(key, Step):
                self.counts[key].degree = max(self.counts[key].degree, degree * power)

    def _after(self, part: Apply) -> Degrees:
        operation, each = part.operation, [self.degrees(operand) for operand in part.operands]
        keys = dict.fromkeys(key for own in each for key in own)
        if len(keys) > MOST_TRACKED and any(not isinstance(key, Step) for key in keys):
            raise OutOfReach("this joins too many pointers or times of clicks")
        if len(keys) > MOST_TRACKED:
            return self._without_counts(keys)
        if operation in SNAPS:
            return each[0]
        if operation == "clicked":
            return {}
        if operation in ("+", "negative", "either") or (operation == "only" and not each[0]):
            return {key: max(own.get(key, 0) for own in each) for key in keys}
        if operation == "*" or (operation == "/" and not each[1]):
            return {key: sum(own.get(key, 0) for own in each) for key in keys}
        if operation == "**" and isinstance(power := part.operands[1], float) and power >= 1 and power % 1 == 0:
            return {key: degree * power for key, degree in each[0].items()}
        sides = each[:2] if operation in COMPARISONS else each
        if keys and operation in (*_STEPPING, *_BENDING) and self._cut(part, sides):
            return {} if operation in _STEPPING else dict.fromkeys(keys, 1)
        if len(keys) == 1 and operation in COMPARISONS and self._threshold(part):
            return {}
        return self._without_counts(keys)

    def _without_counts(self, keys: Iterable[Hashable]) -> Degrees:
        """For what is no polynomial. Its counts are listed, and so need no more thought."""
        for key in keys:
            if isinstance(key, Step):
                self.counts[key].degree = math.inf
        return {key: math.inf for key in keys if not isinstance(key, Step)}

    def _threshold(self, comparison: Apply) -> bool:
        """Finds the count from which a comparison stays as it is, if both its sides are linear in that count."""
        sides = comparison.operands[:2]
        if not is_small(sides, 40) or len(found := reads(*sides)) > 1:
            return False
        read, step = found[0], self._plan.step_of(found[0])
        is_linear = all(it.operation in ("+", "*", "/", "negative") for it in parts(sides))
        if not is_linear or any(self.degrees(side) not in ({}, {step: 1}) for side in sides):
            return False
        left, right = (evaluate(side, lambda _: np.arange(2.0)) for side in sides)
        at_zero, at_one = np.subtract(left, right).tolist()
        if not (at_zero != at_one and (root := at_zero / (at_zero - at_one)) < limits.JUMPS):
            return False
        cap, thresholds = math.ceil(max(0.0, root)) + 1, self.counts[step].thresholds
        if np.ptp(evaluate(comparison, lambda _: np.array([cap, limits.JUMPS], float))):
            return False
        thresholds[read.field] = max(cap, thresholds.get(read.field, 0))
        return True

    def _cut(self, part: Apply, sides: list[Degrees]) -> bool:
        """Finds where it steps or bends, if it depends on one pointer alone and on that piecewise linearly."""
        if (
            not is_small([part], 400)
            or len(found := reads(part)) > 1
            or any(it != 1 for own in sides for it in own.values())
        ):
            return False
        (read,), plan = found, self._plan
        if read.device in plan.monitors:
            return False

        def piece(x: np.ndarray) -> np.ndarray:
            if part.operation in _STEPPING:
                return np.asarray(evaluate(part, lambda _: x))
            values = np.broadcast_arrays(*(evaluate(operand, lambda _: x) for operand in part.operands))
            return values[0] > 0 if part.operation == "abs" else getattr(np, f"arg{part.operation}")(values, axis=0)

        cuts, (least, most, *_) = self.cuts[read], plan.registers[read.device].extent(read.field)
        unbounded = np.outer([-1, 1], np.geomspace(1e-30, 1e30, 2 * MOST_CUTS)).ravel()
        grid = np.unique([*(np.linspace(least, most, 4 * MOST_CUTS) if most - least < math.inf else unbounded), *cuts])
        changes = np.flatnonzero(np.diff(piece(grid).astype(float)))
        low, high = grid[changes], grid[changes + 1]
        if len(cuts) + len(changes) > MOST_CUTS or (
            part.operation == "floor" and (np.abs(piece(high) - piece(low)) > 1).any()
        ):
            return False
        for _ in range(60):
            is_low = piece(middle := (low + high) / 2) == piece(low)
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        cuts.update(high.tolist())
        return True

"""A detector's clicks over time: dark clicks, dead time, and where a run must begin for both to be right."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simulator import limits
from simulator.clocks.dials import dial
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.plan import Plan

LONGEST_SEARCH = 2**22


class DarkClick(NamedTuple):
    """A dark click, with the reading that picks its value."""

    tick: int
    reading: float


class DarkClicks:
    """A Poisson process without state: time is cut into bins of about one click, and each bin is drawn alone."""

    def __init__(self, plan: Plan, meter: Meter, seed: int) -> None:
        self._clock, self._seed = plan.clock, seed
        self.rate = meter.electronics.dark_rate
        self.bin = max(1, round(1 / max(self.rate, 2.0**-60)))
        self.dial = dial(f"{meter.name}.dark")

    def between(self, first: int, last: int) -> Iterator[DarkClick]:
        if not self.rate or last < first:
            return
        for start in range(first - first % self.bin, last + 1, self.bin):
            elapsed, draw = 0.0, 0
            while (elapsed := elapsed - math.log1p(-self._draw(start, draw)) / self.rate) < self.bin:
                tick = start + int(elapsed)
                if tick > last:
                    return
                if tick >= first:
                    yield DarkClick(tick, self._draw(start, draw + 1))
                draw += 2

    def _draw(self, start: int, draw: int) -> float:
        # The tick moves with the dial, for the sake of clocks that have one dial only.
        return self._clock.reading(self._seed, start + draw, (self.dial + draw) % 2**64)


def dark_draws(plan: Plan) -> float:
    """About how many dark clicks a trial looks at, back to a quiet dead time or else all since the trial before."""
    draws = 0.0
    for electronics in (meter.electronics for meter in plan.dependence.dead.values() if meter.electronics.dark_rate):
        draws += min(
            math.exp(min(electronics.dark_rate * electronics.dead_time, 50)), plan.period / electronics.dead_time
        )
    return draws


def opening(plan: Plan, meter: Meter, trial: int) -> int:
    """The first tick at which a click can become a result of this trial."""
    early = meter.electronics.window - 1 if meter.electronics.dark_rate else 0
    return trial * plan.period + plan.visits[meter.name][0].end - early


class ClickCounter:
    """The electronics of one detector, switched on for a trial, and asked in order of time."""

    def __init__(self, plan: Plan, meter: Meter, seed: int, trial: int) -> None:
        self.electronics = meter.electronics
        self.darks = DarkClicks(plan, meter, seed)
        self.ready = opening(plan, meter, trial)
        self.seen = self.ready - 1
        self._recorded: deque[DarkClick] = deque()

    def click(self, tick: int) -> bool:
        """Whether a click at this tick is recorded. One that is starts the dead time."""
        if tick < self.ready:
            return False
        self.ready = tick + self.electronics.dead_time
        return True

    def advance(self, tick: int) -> Iterator[DarkClick]:
        """Lets the dark clicks up to this tick happen, and gives those that are recorded."""
        darks = self.darks.between(max(self.seen + 1, self.ready), tick)
        while dark := next(darks, None):
            if self.click(dark.tick):
                self._recorded += [dark] if dark.tick > tick - self.electronics.window else []
                yield dark
            if self.electronics.dead_time:
                darks = self.darks.between(self.ready, tick)
        self.seen = tick
        while self._recorded and self._recorded[0].tick <= tick - self.electronics.window:
            self._recorded.popleft()

    def earliest_dark(self, tick: int) -> DarkClick | None:
        """The first recorded dark click in the window that ends at this tick."""
        start = tick - self.electronics.window + 1
        if not (self.electronics.dead_time and self.electronics.dark_rate):
            return next(self.darks.between(start, tick), None)
        self._skip_towards(start)
        deque(self.advance(tick), maxlen=0)
        return self._recorded[0] if self._recorded else None

    def _skip_towards(self, tick: int) -> None:
        """After a whole dead time without clicks the detector is ready, whatever came before."""
        while tick - self.electronics.dead_time > self.seen:
            dark = next(self.darks.between(tick - self.electronics.dead_time + 1, tick - 1), None)
            if dark is None:
                self.seen = tick - 1
                return
            tick = dark.tick


def overhang(plan: Plan, stop: int) -> int:
    """How many trials from `stop` onward can still hide a click of an earlier one."""
    if all(len(plan.visits[name]) == 1 for name in plan.dependence.dead):
        return 0
    return min(plan.span // plan.period, (limits.TICKS - 1 - plan.span) // plan.period + 1 - stop)


def restart(plan: Plan, seed: int, first: int) -> int:
    """The latest trial up to `first` at which every detector is surely ready, so that earlier ones cannot matter."""
    dead = plan.dependence.dead.values()
    stop, size = first + 1, 256
    while dead and stop > 1 and first - stop < LONGEST_SEARCH:
        trials = np.arange(max(stop - size, 1), stop)
        quiet = np.logical_and.reduce([_free_of_real_clicks(plan, meter, seed, trials) for meter in dead])
        for trial in trials[quiet][::-1][:256].tolist():
            if all(_free_of_dark_clicks(plan, meter, seed, trial) for meter in dead):
                return trial
        stop, size = int(trials[0]), 2 * size
    return 0 if dead else first


def _free_of_real_clicks(plan: Plan, meter: Meter, seed: int, trials: np.ndarray) -> np.ndarray:
    electronics, steps = meter.electronics, plan.visits[meter.name]
    if _always_clicks(plan, meter):
        return trials % -(-electronics.dead_time // plan.period) == 0
    quiet = np.ones(len(trials), bool)
    for step in steps:
        hidden = (step.end - opening(plan, meter, 0) + electronics.dead_time - 1) // plan.period
        if hidden > LONGEST_SEARCH or not quiet.any():
            return np.zeros(len(trials), bool)
        earlier = np.arange(trials[0] - hidden, trials[-1])
        readings = plan.clock.readings(seed, np.maximum(earlier, 0) * plan.period + step.end, step.dial("efficiency"))
        clicks_before = np.concatenate([[0], np.cumsum((readings < electronics.efficiency) & (earlier >= 0))])
        quiet &= clicks_before[hidden:] == clicks_before[: len(trials)]
    return quiet


def _always_clicks(plan: Plan, meter: Meter) -> bool:
    step, *others = plan.visits[meter.name]
    if others or meter.electronics.efficiency < 1 or meter.electronics.dark_rate or step.is_conditional:
        return False
    on_the_way = {name for particle in meter.particles for name in plan.routes[particle].visits} - {meter.name}
    return not any(plan.detectors[name].stops for name in on_the_way & set(plan.detectors))


def _free_of_dark_clicks(plan: Plan, meter: Meter, seed: int, trial: int) -> bool:
    tick = opening(plan, meter, trial)
    return not any(DarkClicks(plan, meter, seed).between(tick - meter.electronics.dead_time + 1, tick - 1))

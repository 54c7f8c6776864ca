"""The clock, as the stations of one laboratory read it."""

import numpy as np

from simulator.clocks.clock import Philox
from simulator.experiment.plan import Plan

MOST_AHEAD, FEWEST_AHEAD, MOST_HELD = 512, 32, 2**17


class Readings:
    """A reader of the clock. Philox is quick only in NumPy, so each draw is read at once for many coming trials."""

    def __init__(self, plan: Plan, seed: int, trials: range) -> None:
        self._clock, self._period, self.seed, self.first_trial = plan.clock, plan.period, seed, trials.start
        ahead = min(MOST_AHEAD, trials.stop - trials.start, MOST_HELD // len(plan.steps))
        self._ahead = ahead if type(plan.clock) is Philox and ahead >= FEWEST_AHEAD else 0
        self._held: dict[int, dict[int, float]] = {}

    def alone(self, tick: int, dial: int) -> float:
        """For a dial that other trials are unlikely to read."""
        return self._clock.reading(self.seed, tick, dial)

    def of_many(self, tick: int, first: int, count: int) -> list[float]:
        """On consecutive dials."""
        return self._clock.on_dials(self.seed, tick, first, count)

    def at(self, tick: int, dial: int) -> float:
        if not self._ahead:
            return self._clock.reading(self.seed, tick, dial)
        if tick not in self._held.get(dial, ()):
            ticks = tick + self._period * np.arange(self._ahead)
            self._held[dial] = dict(
                zip(ticks.tolist(), self._clock.readings(self.seed, ticks, dial).tolist(), strict=True)
            )
        return self._held[dial][tick]

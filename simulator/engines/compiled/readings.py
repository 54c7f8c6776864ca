"""The clock, as the trials of a block read it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simulator.clocks.clock import Clock, Philox, Sine
from simulator.engines.compiled.kernels import trial_kernels
from simulator.experiment.steps import Step

# A stamp is read only when its phase is needed. An array is the sum of stamps that had to be read earlier.
Stamps = tuple[Step | np.ndarray, ...]


def read_clock(clock: Clock, seed: int, origins: np.ndarray, offset: int, dial: int) -> np.ndarray:
    if not (type(clock) is Philox or (type(clock) is Sine and seed < 2**63)):
        return clock.readings(seed, origins + offset, dial)
    readings = np.empty(len(origins))
    trial_kernels.read_clock(type(clock) is Sine, np.uint64(seed), origins, offset, np.uint64(dial), readings)
    return readings


class Readings(NamedTuple):
    """`origins` are the ticks at which the trials begin."""

    clock: Clock
    seed: int
    origins: np.ndarray

    def at(self, step: Step, draw: str = "", earlier: int = 0) -> np.ndarray:
        return read_clock(self.clock, self.seed, self.origins, step.end - earlier, step.dial(draw))

    def phases(self, stamps: Stamps) -> np.ndarray:
        each = (self.at(stamp) if isinstance(stamp, Step) else stamp for stamp in stamps)
        return sum(each, next(each))

    def unread(self, stamps: Stamps) -> list[Step]:
        """The stamps, if `words` can read them all."""
        steps = [stamp for stamp in stamps if isinstance(stamp, Step)]
        return steps if type(self.clock) is Philox and len(steps) == len(stamps) else []

    def words(self, stamps: Sequence[Step]) -> np.ndarray:
        """The sum of the first 32 bits of their readings, which wraps around as a phase does."""
        total = self._words(stamps[0])
        for stamp in stamps[1:]:
            total += self._words(stamp)
        return total

    def _words(self, step: Step) -> np.ndarray:
        words = np.empty(len(self.origins), np.uint32)
        trial_kernels.read_roughly(np.uint64(self.seed), self.origins, step.end, np.uint64(step.dial()), words)
        return words

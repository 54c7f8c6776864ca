"""The clock, as the trials of a block read it."""

from typing import NamedTuple

import numpy as np

from simulator.clocks.clock import Clock, Philox, Sine
from simulator.engines.kernels import trial_kernels
from simulator.engines.kernels.philox import BATCH
from simulator.experiment.steps import Step

# A stamp is read only when its phase is needed. An array is the sum of stamps that had to be read earlier.
Stamps = tuple[Step | np.ndarray, ...]
Unread = tuple[np.uint64, np.ndarray, np.ndarray, np.ndarray]


def read_clock(clock: Clock, seed: int, origins: np.ndarray, offset: int, dial: int) -> np.ndarray:
    if not (type(clock) is Philox or (type(clock) is Sine and seed < 2**63)):
        return clock.readings(seed, origins + offset, dial)
    readings = np.empty(len(origins))
    trial_kernels.read_clock(type(clock) is Sine, np.uint64(seed), origins, offset, np.uint64(dial), readings)
    return readings


class Readings(NamedTuple):
    """The clock for one block. `origins` are the ticks at which its trials begin."""

    clock: Clock
    seed: int
    origins: np.ndarray

    def at(self, step: Step, draw: str = "", earlier: int = 0, number: int = 0) -> np.ndarray:
        return read_clock(self.clock, self.seed, self.origins, step.end - earlier, step.dial(draw, number))

    def phases(self, stamps: Stamps) -> np.ndarray:
        each = (self.at(stamp) if isinstance(stamp, Step) else stamp for stamp in stamps)
        return sum(each, next(each))

    def unread(self, stamps: Stamps) -> Unread | None:
        """As the word kernels take them, if they can."""
        steps = [stamp for stamp in stamps if isinstance(stamp, Step)]
        if type(self.clock) is not Philox or len(steps) < len(stamps) or len(self.origins) < BATCH:
            return None
        offsets, dials = np.array([it.end for it in steps], np.int64), np.array([it.dial() for it in steps], np.uint64)
        return np.uint64(self.seed), self.origins, offsets, dials

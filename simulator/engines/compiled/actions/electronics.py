"""Detectors' electronics, for arrays of trials."""

import copy

import numpy as np

from simulator.clocks.clock import Sine
from simulator.engines.clicks import DarkClicks, opening
from simulator.engines.kernels import trial_kernels
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.plan import Plan
from simulator.results.records import Records

IDLE = -1


class ClickCounter:
    """A detector's dark clicks and dead time, which are applied to results that are otherwise complete."""

    def __init__(self, plan: Plan, meter: Meter, seed: int, trial: int) -> None:
        self.plan = plan
        self.meter = meter
        darks = DarkClicks(plan, meter, seed)
        self._darks = type(plan.clock) is Sine, np.uint64(seed), np.uint64(darks.dial), darks.rate, darks.bin
        ready = opening(plan, meter, trial)
        self._state, self._recent = np.array([ready, ready - 1, trial_kernels.NOT_SEARCHING, 0]), np.zeros(0, np.int64)

    def counted(self, ticks: np.ndarray, codes: np.ndarray, settings: np.ndarray) -> np.ndarray:
        """The recorded codes of steps in order of time. A step whose setting is IDLE has no result."""
        meter, electronics = self.meter, self.meter.electronics
        real = (codes > 0) & (codes < meter.first_codes[-1])
        recorded = real.copy()
        dead_time = electronics.dead_time if meter.name in self.plan.dependence.dead else 0
        readings, state, recent, done = np.full(len(ticks), -1.0), self._state.copy(), self._recent, 0
        while done < len(ticks):
            steps = ticks[done:], recorded[done:], readings[done:]
            recent = trial_kernels.count_clicks(self._darks, electronics.window, dead_time, *steps, state, recent)
            done += state[-1]
        if dead_time:
            self._state, self._recent = state, recent
        codes = np.where(real & ~recorded, np.take(meter.silent_codes, settings), codes)
        dark = np.flatnonzero((readings >= 0) & (settings != IDLE))
        setting, counts = settings[dark], np.array([len(own) for own in meter.value_codes])
        places = (np.cumsum(counts) - counts)[setting] + (counts[setting] * readings[dark]).astype(int)
        codes[dark] = np.concatenate(meter.value_codes)[places]
        return codes

    def pass_over(self, records: Records, settings: np.ndarray, first: int, count: int) -> None:
        """Applies dead time to some trials of `records`, whose other trials may overlap them in time."""
        plan, codes = self.plan, records.codes[self.meter.name]
        ends = np.array([step.end for step in plan.visits[self.meter.name]])
        ticks = np.add.outer(np.arange(records.first, records.first + records.count) * plan.period, ends).ravel()
        order = np.argsort(ticks, kind="stable")
        ticks, flat, settings = ticks[order], codes.T.ravel(), settings.T.ravel()[order]
        limits = [min(trial * plan.period + int(ends[0]), 2**63 - 1) for trial in (first, first + count)]
        start, stop = np.searchsorted(ticks, limits)
        flat[order[start:stop]] = self.counted(ticks[start:stop], flat[order[start:stop]], settings[start:stop])
        # Later clicks belong to the next chunk's pass as well, so a copy of the counter looks ahead at them.
        flat[order[stop:]] = copy.copy(self).counted(ticks[stop:], flat[order[stop:]], settings[stop:])
        codes[:] = flat.reshape(-1, len(ends)).T

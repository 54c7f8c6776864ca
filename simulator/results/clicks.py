"""The clicks of monitors, with a row for each."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from simulator.experiment.plan import Plan

if TYPE_CHECKING:
    import pyarrow as pa

COLUMNS = ("trial", "device", "visit", "jump", "time")


class Clicks(NamedTuple):
    """A table of clicks.

    `step` is an index into the order of steps, `jump` one into that monitor's operators, and `time` is the tag.
    """

    trial: np.ndarray
    step: np.ndarray
    jump: np.ndarray
    time: np.ndarray

    @classmethod
    def joined(cls, pieces: Sequence["Clicks"]) -> "Clicks":
        if len(pieces) == 1:
            return pieces[0]
        return cls(*(np.concatenate([np.zeros(0, np.int64), *(piece[n] for piece in pieces)]) for n in range(4)))

    def only(self, which: np.ndarray) -> "Clicks":
        return Clicks(*(column[which] for column in self))

    def in_order(self, first: int, count: int) -> "Clicks":
        """Those of these trials, by trial and then by time."""
        later, same = np.diff(self.trial), np.diff(self.time)
        is_ordered = ((later > 0) | ((later == 0) & ((same > 0) | ((same == 0) & (np.diff(self.step) >= 0))))).all()
        clicks = self if is_ordered else self.only(np.lexsort((self.step, self.time, self.trial)))
        start, stop = clicks.trial.searchsorted([first, first + count])
        return Clicks(*(column[start:stop] for column in clicks))


def clicks_table(plan: Plan, clicks: Clicks, as_text: Callable[[str], str] = str) -> "pa.Table":
    import pyarrow as pa

    monitors = list(plan.monitors.values())
    firsts = dict(zip(plan.monitors, np.cumsum([0, *(len(it.counted) for it in monitors)]), strict=False))
    device, visit, first = np.zeros((3, len(plan.steps)), np.int64)
    for number, monitor in enumerate(monitors):
        places = [step.index for step in plan.visits[monitor.name]]
        device[places], visit[places], first[places] = number, range(len(places)), firsts[monitor.name]
    devices = pa.array([as_text(monitor.name) for monitor in monitors], pa.string())
    jumps = pa.array([name for monitor in monitors for name in monitor.counted], pa.string())
    step = clicks.step
    columns = clicks.trial, devices.take(device[step]), visit[step], jumps.take(first[step] + clicks.jump), clicks.time
    return pa.table(dict(zip(COLUMNS, columns, strict=True)))

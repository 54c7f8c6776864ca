"""States along given clicks, for a monitor whose operators change in time. All rows share its time steps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simulator.clocks.ticks import PER_SECOND
from simulator.engines.kernels.filter_kernels import ALL_RATES, END, OWN_RATE, RATES_BEFORE, START, Trains
from simulator.quantum.dynamics.series import Series
from simulator.quantum.dynamics.varying import Varying


class Driven(NamedTuple):
    """The evolution between clicks, and the jump of each name. `trace` is as in `Propagators`."""

    series: Series
    jumps: Sequence[Varying]
    trace: np.ndarray


class _Follower:
    """Normalised states with their logarithms, each at its time `now` and before its next `click`."""

    def __init__(
        self, blocks: np.ndarray, logs: np.ndarray, trains: Trains, monitor: Driven, details: np.ndarray
    ) -> None:
        self.blocks, self.logs, self.trains, self.monitor, self.details = blocks, logs, trains, monitor, details
        self.now, self.click = trains.begins / PER_SECOND, trains.first.copy()
        self._ticks = np.append(trains.ticks, 0)

    def due(self) -> np.ndarray:
        return np.where(self.click < self.trains.stop, self._ticks[self.click], self.trains.ends) / PER_SECOND

    def weights(self, blocks: np.ndarray) -> np.ndarray:
        trace = self.monitor.trace
        return (blocks.real * trace if len(trace) else np.abs(blocks) ** 2).sum(axis=(-2, -1))

    def put(self, rows: np.ndarray, blocks: np.ndarray) -> None:
        weights = self.weights(blocks).clip(0)
        scales = np.where(weights > 0, weights if len(self.monitor.trace) else np.sqrt(weights), np.inf)
        self.blocks[rows] = blocks / scales[:, None, None]
        self.logs[rows] += np.log(weights)

    def note(self, row: int, rows: np.ndarray, logs: np.ndarray) -> None:
        if self.details.shape[1]:
            np.logaddexp.at(self.details[row], (self.trains.point + self.click - self.trains.first)[rows], logs)

    def wait(self, step: int, rows: np.ndarray, stops: np.ndarray) -> None:
        series, starts = self.monitor.series, self.now[rows]
        is_whole = (starts == series.grid[step]) & (stops == series.grid[step + 1])
        if is_whole.sum() > series.generator.size:
            self.put(rows[is_whole], series.matrix_terms(step, step + 1).sum(axis=0) @ self.blocks[rows[is_whole]])
        else:
            is_whole[:] = False
        if len(own := np.flatnonzero(~is_whole & (stops > starts))):
            terms = series.terms(np.full(len(own), step), starts[own], stops[own], self.blocks[rows[own]])
            self.put(rows[own], terms.sum(axis=0))
        self.now[rows] = stops

    def jump(self, step: int, rows: np.ndarray) -> None:
        self.note(END, rows, self.logs[rows])
        names, each, times, blocks = (
            self.trains.jumps[self.click[rows]],
            np.arange(len(rows)),
            self.now[rows],
            self.blocks[rows],
        )
        jumped = np.array([it.at_each(times) @ blocks for it in self.monitor.jumps])
        # A tag is a rounded time. Where the rate is 0 just then, the click came a little later or earlier.
        for shift in (0.3 / PER_SECOND, -0.3 / PER_SECOND):
            if len(dark := np.flatnonzero(~(self.weights(jumped[names, each]) > 0))):
                moved = self.monitor.series.terms(
                    np.full(len(dark), step), times[dark], times[dark] + abs(shift), blocks[dark]
                )
                jumped[:, dark] = [it.at_each(times[dark] + shift) @ moved.sum(axis=0) for it in self.monitor.jumps]
        rates = self.weights(jumped).clip(0)
        before = np.where(np.arange(len(rates))[:, None] < names, rates, 0.0).sum(axis=0)
        for row, own in ((RATES_BEFORE, before), (OWN_RATE, rates[names, each]), (ALL_RATES, rates.sum(axis=0))):
            self.note(row, rows, self.logs[rows] + np.log(own))
        self.put(rows, jumped[names, each])
        self.click[rows] += 1
        self.note(START, rows, self.logs[rows])


def along_driven_clicks(
    blocks: np.ndarray, logs: np.ndarray, trains: Trains, monitor: Driven, details: np.ndarray
) -> None:
    """As the kernel `along_clicks`."""
    follower, every = _Follower(blocks, logs, trains, monitor, details), np.arange(len(logs))
    with np.errstate(divide="ignore"):
        follower.note(START, every, logs)
        for step, end in enumerate(monitor.series.grid[1:].tolist()):
            rows = np.flatnonzero(trains.acts & (follower.now <= end))
            while len(rows):
                due = follower.due()[rows]
                follower.wait(step, rows, np.maximum(np.minimum(due, end), follower.now[rows]))
                if len(rows := rows[(due <= end) & (follower.click < trains.stop)[rows]]):
                    follower.jump(step, rows)
        follower.note(END, every, logs)
    logs[~trains.acts & (trains.first < trains.stop)] = -np.inf

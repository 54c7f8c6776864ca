"""Data as the likelihood engine takes them: rows of results, in the terms of one plan."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simulator.language.formulas import Read
from simulator.language.registers import CodedRegister, Register


class StepClicks(NamedTuple):
    """The clicks of one visit of a monitor, in order of row and time. `ticks` count from the visit's start."""

    rows: np.ndarray
    ticks: np.ndarray
    jumps: np.ndarray


NO_CLICKS = StepClicks(*np.zeros((3, 0), np.int64))


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows of data, each standing for `counts` trials. A result that is not among the `columns` is unknown.

    A column of a detector or a bit holds *ranks*: 0 for no result, and then 1, 2, … for its values in ascending order.
    Any other holds floats, with NaN for no result. `clicks` is None if there is no table of them.
    """

    counts: np.ndarray
    columns: dict[Read, np.ndarray]
    clicks: dict[tuple[str, int], StepClicks] | None
    # Each row's place among all the data, and for messages its file and its line there.
    places: np.ndarray
    file: str
    lines: np.ndarray
    # Each row's trial number, where rows are single trials.
    trials: np.ndarray | None

    def __len__(self) -> int:
        return len(self.counts)

    def between(self, start: int, stop: int) -> "Sample":
        rows, clicks = slice(start, stop), None
        if self.clicks is not None:
            spans = ((step, own, slice(*own.rows.searchsorted([start, stop]))) for step, own in self.clicks.items())
            clicks = {step: StepClicks(own.rows[it] - start, own.ticks[it], own.jumps[it]) for step, own, it in spans}
        return replace(
            self,
            counts=self.counts[rows],
            columns={read: column[rows] for read, column in self.columns.items()},
            clicks=clicks,
            places=self.places[rows],
            lines=self.lines[rows],
            trials=None if self.trials is None else self.trials[rows],
        )

    def values(self, register: Register, read: Read) -> np.ndarray:
        """A column as floats."""
        if isinstance(register, CodedRegister):
            return np.append(np.nan, register.values[read.field])[self.columns[read]]
        return self.columns[read]


def rank_table(register: CodedRegister) -> np.ndarray:
    """The rank of each field of each code."""
    pairs = zip(register.values, register.table, strict=True)
    ranks = np.array([np.where(np.isnan(row), 0, values.searchsorted(row) + 1) for values, row in pairs])
    return ranks.astype(np.min_scalar_type(ranks.max()))

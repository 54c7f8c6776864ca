"""The records of a range of trials, held as codes."""

import mmap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from simulator.experiment.plan import Plan
from simulator.language.formulas import Evaluation, Read, Reader, shared_parts
from simulator.language.registers import Register
from simulator.results.clicks import Clicks

Registers = Mapping[str, Register]


@dataclass(frozen=True)
class Records:
    """The results of `count` trials from `first`.

    `codes[name]` is the array of the register of that name, with a column for each trial.
    """

    first: int
    count: int
    codes: dict[str, np.ndarray]
    is_shared: bool = False
    # Engines add to this list, if there is one, in any order and perhaps for trials nearby too.
    clicks: list[Clicks] | None = None

    @classmethod
    def blank(cls, registers: Registers, first: int, count: int, is_shared: bool = False) -> "Records":
        """Processes that are forked later can write into shared records."""
        return cls(
            first, count, {name: _blank(*it.layout, count, is_shared) for name, it in registers.items()}, is_shared
        )

    def window(self, first: int, count: int) -> "Records":
        """A view of some of the trials."""
        start = first - self.first
        codes = {name: codes[:, start : start + count] for name, codes in self.codes.items()}
        return Records(first, count, codes, clicks=self.clicks)

    def fill(self, piece: "Records") -> None:
        for name, codes in self.window(piece.first, piece.count).codes.items():
            if not np.may_share_memory(codes, piece.codes[name]):
                codes[:] = piece.codes[name]

    def values(self, registers: Registers, read: Read) -> np.ndarray:
        register = registers[read.device]
        return register.decode(self.codes[read.device][register.row(read)], read)

    def reader(self, registers: Registers) -> Reader:
        return partial(self.values, registers)


def _blank(rows: int, kind: np.dtype, count: int, is_shared: bool) -> np.ndarray:
    shared = mmap.mmap(-1, max(1, rows * count * kind.itemsize)) if is_shared else None
    array = np.zeros((rows, count), kind) if shared is None else np.ndarray((rows, count), kind, shared)
    if kind.kind == "f":
        array.fill(np.nan)
    return array


# Gives empty records for a first trial and a count.
Blank = Callable[[int, int], Records]


def shown(plan: Plan, results: Records) -> Records:
    """What the records show of the detectors' results: all of them, or the scenario's bits."""
    if not plan.bits:
        return results
    bits = Records.blank(
        {it: own for it, own in plan.outputs.items() if it not in plan.watches}, results.first, results.count
    )
    bits.codes.update({name: results.codes[name] for name in plan.watches})
    evaluation = Evaluation(results.reader(plan.registers), shared_parts(plan.bits.values()))
    for bit, formula in plan.bits.items():
        value = evaluation.value(formula)
        bits.codes[bit.device][bit.visit] = np.nan_to_num(value + 1) if bit.device in plan.coded_outputs else value
    return bits


def split(first: int, count: int, size: int) -> Iterator[tuple[int, int]]:
    """A range of trials as (first, count) of at most `size` each."""
    for start in range(first, first + count, size):
        yield start, min(size, first + count - start)

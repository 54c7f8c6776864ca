"""The records of a range of trials, held as codes."""

import mmap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from simulator.experiment.plan import Plan
from simulator.language.formulas import Read, Reader, evaluate
from simulator.language.registers import Register

Registers = Mapping[str, Register]


@dataclass(frozen=True)
class Records:
    """`codes[name][visit, trial]` indexes the table of the register of that name."""

    first: int
    count: int
    codes: dict[str, np.ndarray]
    is_shared: bool = False

    @classmethod
    def blank(cls, registers: Registers, first: int, count: int, is_shared: bool = False) -> "Records":
        """Processes that are forked later can write into shared records."""
        zeros: Callable[[tuple[int, int], np.dtype], np.ndarray] = _shared_zeros if is_shared else np.zeros
        return cls(
            first, count, {name: zeros((it.visits, count), it.code_type) for name, it in registers.items()}, is_shared
        )

    def window(self, first: int, count: int) -> "Records":
        """A view of some of the trials."""
        start = first - self.first
        return Records(first, count, {name: codes[:, start : start + count] for name, codes in self.codes.items()})

    def fill(self, piece: "Records") -> None:
        for name, codes in self.window(piece.first, piece.count).codes.items():
            if not np.may_share_memory(codes, piece.codes[name]):
                codes[:] = piece.codes[name]

    def values(self, registers: Registers, read: Read) -> np.ndarray:
        return registers[read.device].table[read.field].take(self.codes[read.device][read.visit])

    def reader(self, registers: Registers) -> Reader:
        return partial(self.values, registers)


def _shared_zeros(shape: tuple[int, int], kind: np.dtype) -> np.ndarray:
    return np.ndarray(shape, kind, mmap.mmap(-1, max(1, shape[0] * shape[1] * kind.itemsize)))


# Gives empty records for a first trial and a count.
Blank = Callable[[int, int], Records]


def shown(plan: Plan, results: Records) -> Records:
    """What the records show of the detectors' results: all of them, or the scenario's bits."""
    if not plan.bits:
        return results
    bits = Records.blank(plan.outputs, results.first, results.count)
    for bit, formula in plan.bits.items():
        value = evaluate(formula, results.reader(plan.registers))
        bits.codes[bit.device][bit.visit] = np.nan_to_num(value + 1)
    return bits


def split(first: int, count: int, size: int) -> Iterator[tuple[int, int]]:
    """A range of trials as (first, count) of at most `size` each."""
    for start in range(first, first + count, size):
        yield start, min(size, first + count - start)

"""Signals: numbers that depend on time, with their values at given times and bounds over stretches of time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from simulator.language.constant.tables import Table
from simulator.language.functions import NUMBER_FUNCTIONS

TIME, CONSTANT, CONTROL, TABLE, WHERE = "t", "constant", "control", "table", "where"
# These have steps. All other functions with steps or corners are written with them.
SWITCHES = ("<", "<=", "floor", TABLE)
_OF_ARRAYS: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add,
    "*": np.multiply,
    "inverse": lambda x: 1 / x,
    "conjugate": np.conj,
    "<": lambda a, b: (a < b) * 1.0,
    "<=": lambda a, b: (a <= b) * 1.0,
    WHERE: np.where,
    **{name: function.of_arrays for name, function in NUMBER_FUNCTIONS.items()},
}


@dataclass(frozen=True, eq=False)
class Signal:
    """An operation on other signals. `detail` is a constant's value, a control's place, an exponent, or a table."""

    operation: str
    operands: tuple["Signal", ...] = ()
    detail: complex | Table = 0
    is_real: bool = True

    @classmethod
    def of(cls, operation: str, *operands: "Signal", detail: complex | Table = 0) -> "Signal":
        is_real = operation == "abs" or (all(it.is_real for it in operands) and _is_real(detail))
        return cls(operation, operands, detail, is_real)

    @classmethod
    def constant(cls, number: complex) -> "Signal":
        return cls.of(CONSTANT, detail=complex(number) if complex(number).imag else complex(number).real)

    def __call__(self, times: np.ndarray, is_strict: bool = False) -> np.ndarray:
        """At some times. A signal that has controls and no time takes `controls[control, case]` in their place.

        The root of a negative real number is 0, unless `is_strict` and it is more than rounding: then it is NaN.
        """
        known: dict[Signal, np.ndarray] = {}
        with np.errstate(all="ignore"):
            for part in self.parts():
                known[part] = _value(part, [known[it] for it in part.operands], times, is_strict)
        return np.broadcast_to(known[self], times.shape[-1:])

    def parts(self) -> list["Signal"]:
        """Each once, after its operands."""
        found: dict[Signal, None] = {}
        waiting = [self]
        while waiting:
            if missing := [it for it in waiting[-1].operands if it not in found]:
                waiting += missing
            else:
                found[waiting.pop()] = None
        return list(found)


def _is_real(detail: complex | Table) -> bool:
    return not np.iscomplexobj(detail.series if isinstance(detail, Table) else detail)


def _value(signal: Signal, operands: list[np.ndarray], times: np.ndarray, is_strict: bool) -> np.ndarray:
    if isinstance(signal.detail, Table):
        return signal.detail.at(operands[0])
    if signal.operation == CONTROL:
        return times[int(signal.detail.real)]
    if signal.operation in (TIME, CONSTANT):
        return times if signal.operation == TIME else np.array(signal.detail)
    if signal.operation == "sqrt" and signal.is_real:
        x = operands[0]
        is_negative = is_strict & (x < -1e-13 * np.abs(np.where(np.isfinite(x), x, 0)).max())
        return np.sqrt(np.where(is_negative, np.nan, np.maximum(x, 0)))
    return operands[0] ** signal.detail if signal.operation == "**" else _OF_ARRAYS[signal.operation](*operands)


class Range(NamedTuple):
    """Bounds on a real number, for each of some stretches of time."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, *values: np.ndarray) -> "Range":
        return cls(reduce(np.minimum, values), reduce(np.maximum, values))

    @property
    def width(self) -> np.ndarray:
        return np.where(self.high == self.low, 0.0, self.high - self.low)

    @property
    def distance(self) -> np.ndarray:
        """From 0."""
        return np.maximum(np.maximum(self.low, -self.high), 0.0)

    @property
    def reach(self) -> np.ndarray:
        return np.maximum(-self.low, self.high)

    def plus(self, other: "Range") -> "Range":
        return Range(self.low + other.low, self.high + other.high)

    def times(self, other: "Range") -> "Range":
        return Range.of(*(np.where((a == 0) | (b == 0), 0.0, a * b) for a in self for b in other))

    def negative(self) -> "Range":
        return Range(-self.high, -self.low)


class Box(NamedTuple):
    """Bounds on a complex number."""

    real: Range
    imaginary: Range

    @property
    def width(self) -> np.ndarray:
        return self.real.width + self.imaginary.width

    @property
    def modulus(self) -> Range:
        real, imaginary = self
        return Range(np.hypot(real.distance, imaginary.distance), np.hypot(real.reach, imaginary.reach))

    def times(self, other: "Box") -> "Box":
        (a, b), (c, d) = self, other
        return Box(a.times(c).plus(b.times(d).negative()), a.times(d).plus(b.times(c)))


_ZERO = Range(np.zeros(1), np.zeros(1))


def bounds(signal: Signal, low: np.ndarray, high: np.ndarray) -> dict[Signal, Box]:
    """For each part of a signal, between each `low` and `high` time."""
    known: dict[Signal, Box] = {}
    with np.errstate(all="ignore"):
        for part in signal.parts():
            operands = [known[it] for it in part.operands]
            if part.operation == TIME:
                known[part] = Box(Range(low, high), _ZERO)
            elif part.is_real and all(it.is_real for it in part.operands):
                known[part] = Box(_real_bounds(part, [it.real for it in operands]), _ZERO)
            else:
                known[part] = _complex_bounds(part, operands, low, high)
    return known


def _real_bounds(signal: Signal, operands: list[Range]) -> Range:
    operation, detail = signal.operation, signal.detail
    if isinstance(detail, Table):
        return Range(*detail.bounds(*operands[0]))
    if operation == CONSTANT:
        return Range.of(np.full(1, detail))
    if operation in ("+", "*"):
        return operands[0].plus(operands[1]) if operation == "+" else operands[0].times(operands[1])
    if operation in ("<", "<="):
        a, b = operands
        return Range(_OF_ARRAYS[operation](a.high, b.low), _OF_ARRAYS[operation](a.low, b.high))
    return _chosen(*operands) if operation == WHERE else _of_one_real(operation, detail.real, operands[0])


def _chosen(condition: Range, yes: Range, no: Range) -> Range:
    both = np.minimum(yes.low, no.low), np.maximum(yes.high, no.high)
    ends = zip(yes, no, both, strict=True)
    return Range(*(np.where(condition.low > 0, a, np.where(condition.high > 0, c, b)) for a, b, c in ends))


def _of_one_real(operation: str, exponent: float, x: Range) -> Range:
    if operation in ("sin", "cos"):
        return _cosine(x.plus(Range.of(np.full(1, -np.pi / 2))) if operation == "sin" else x)
    if operation == "cosh" or (operation == "**" and exponent % 2 == 0):
        x = Range(x.distance, x.reach)
    elif operation in ("sqrt", "log") or (operation == "**" and exponent % 1):
        x = Range(x.low.clip(0), x.high.clip(0))
    elif operation in ("asin", "acos"):
        x = Range(x.low.clip(-1, 1), x.high.clip(-1, 1))
    found = Range.of(*(end**exponent if operation == "**" else _OF_ARRAYS[operation](end) for end in x))
    if operation != "inverse":
        return found
    return Range(np.where(x.distance > 0, found.low, -np.inf), np.where(x.distance > 0, found.high, np.inf))


def _cosine(x: Range) -> Range:
    ends, low, high = Range.of(np.cos(x.low), np.cos(x.high)), x.low / (2 * np.pi), x.high / (2 * np.pi)
    has_trough, has_crest = (~(np.ceil(low - shift) > high - shift) for shift in (0.5, 0))
    return Range(np.where(has_trough, -1.0, ends.low), np.where(has_crest, 1.0, ends.high))


def _complex_bounds(signal: Signal, operands: list[Box], low: np.ndarray, high: np.ndarray) -> Box:
    operation = signal.operation
    if operation == "+":
        return Box(*(a.plus(b) for a, b in zip(*operands, strict=True)))
    if operation == "*":
        return operands[0].times(operands[1])
    if operation == WHERE:
        return Box(*(_chosen(operands[0].real, yes, no) for yes, no in zip(*operands[1:], strict=True)))
    if operation == "exp":
        size, angle = operands[0]
        turns = (_of_one_real(name, 0, angle) for name in ("cos", "sin"))
        return Box(*map(_of_one_real("exp", 0, size).times, turns))
    if operation == "conjugate":
        return Box(operands[0].real, operands[0].imaginary.negative())
    if operation == "abs":
        return Box(operands[0].modulus, _ZERO)
    # For the rare rest, samples stand in for bounds. Their arguments still have true ones, which keep the pieces short.
    values = [signal(low + (high - low) * share) for share in np.linspace(0, 1, 5)]
    return Box(Range.of(*(it.real for it in values)), Range.of(*(it.imag for it in values)))

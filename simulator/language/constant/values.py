"""The values of constant expressions, and arithmetic on them."""

import cmath
import math
import operator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from simulator import limits
from simulator.errors import ScenarioError, quote, warn
from simulator.language.operations import EQUALITY, LARGEST_WHOLE, operate, rounding_size
from simulator.quantum.matrices import Matrix, as_dense, as_sparse, identity_like, is_sparse
from simulator.quantum.validity import largest

OVERFLOW = "a number overflows or is not finite: the limit is about 1.8e308, and NaN and infinity are refused."
_ARITHMETIC = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "%": operator.mod,
}


@dataclass(frozen=True, slots=True)
class Noise:
    """A preset channel, which gets its operators once the dimension is known."""

    name: str
    arguments: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class Value:
    """A number or an array in SI units, a string, or a preset channel. A large operator may be sparse.

    `time` is the power of time: 1 for a duration, −1 for a rate. `angular` says that deg, rad or π went into it,
    and `timed` that times did, even if they cancelled. `size` is the largest term that was added to make a number.
    `precision` is the relative spacing of the coarsest floats that went into it, or 0 for double precision.
    `of_wholes` says that all the terms behind a `size` were whole numbers.
    """

    content: complex | np.ndarray | str | Noise
    time: float = 0
    angular: bool = False
    timed: bool = False
    size: float = 0.0
    precision: float = 0.0
    of_wholes: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.content, int):
            finite = self.content.bit_length() < 1024
        elif self.rank > 0:
            finite = bool(np.isfinite(self.matrix.data if is_sparse(self.content) else self.matrix).all())
        else:
            finite = not self.is_number or cmath.isfinite(self.number)
        if not finite:
            raise ScenarioError(OVERFLOW)

    @property
    def is_number(self) -> bool:
        return isinstance(self.content, int | float | complex)

    @property
    def is_exactly_whole(self) -> bool:
        """Whether it is a whole number in whose making nothing was rounded."""
        is_whole = self.is_number and abs(self.number) % 1 == 0
        return is_whole and (not self.size or (self.of_wholes and self.size < LARGEST_WHOLE))

    @property
    def rank(self) -> int:
        """0 for a number, 1 for a state, 2 for an operator, 3 for a list of operators, −1 for anything else."""
        return getattr(self.content, "ndim", 0 if self.is_number else -1)

    @property
    def number(self) -> complex:
        assert isinstance(self.content, int | float | complex)
        return self.content

    @property
    def array(self) -> np.ndarray:
        """Dense."""
        if is_sparse(self.content):
            limits.check_operator_dimension(self.shape[0])
        return as_dense(self.matrix)

    @property
    def matrix(self) -> Matrix:
        """Dense or sparse, as it is."""
        assert self.rank > 0
        return self.content

    @property
    def shape(self) -> tuple[int, ...]:
        return getattr(self.content, "shape", ())

    @property
    def entries(self) -> int:
        return self.matrix.size if self.rank > 0 else 0

    def equals(self, other: "Value") -> bool:
        if self.shape == other.shape and (is_sparse(self.content) or is_sparse(other.content)):
            return not largest(self.matrix - other.matrix)
        return self.shape == other.shape and bool(np.all(self.content == other.content))

    def describe(self) -> str:
        if self.is_number:
            kind = {0.0: "the number", 1.0: "the time", -1.0: "the rate"}.get(self.time, "the quantity")
            return f"{kind} {self.number:.6g}{f' {self.unit}' if self.time else ''}"
        if isinstance(self.content, str):
            return f"the text {quote(self.content)}"
        if isinstance(self.content, Noise):
            return f"the channel {self.content.name}"
        shape = self.shape
        kinds = {1: f"a state of {shape[0]} amplitudes", 2: f"a {shape[0]}×{shape[-1]} operator"}
        return kinds.get(self.rank, "a list of operators")

    @property
    def unit(self) -> str:
        if self.time:
            return "s" if self.time == 1 else "Hz" if self.time == -1 else f"s^{self.time:g}"
        return "rad" if self.angular else ""

    def real(self) -> float:
        if not self.is_number or abs(self.number.imag) > 1e-12 * max(abs(self.number.real), self.size):
            raise ScenarioError(f"expected a real number, found {self.describe()}.")
        return self.number.real

    def whole(self) -> int:
        number = self.real()
        if self.time or abs(number - round(number)) > 1e-9:
            raise ScenarioError(f"expected a whole number, found {self.describe()}.")
        return round(number)

    def fraction(self, most: float = 1.0) -> float:
        # A sum such as 0.7 + 0.2 + 0.1 may miss an end of the range by rounding.
        slack = 1e-15 * self.size + self.precision
        if self.time or not -slack <= self.real() <= most + slack:
            raise ScenarioError(f"expected a number from 0 to {most:.6g}, found {self.describe()}.")
        return min(max(float(self.real()), 0.0), most)

    def seconds(self) -> float:
        seconds = 0.0 if abs(self.real()) < 1e-15 * self.size else self.real()
        if seconds and abs(self.time - 1) > 1e-9:
            # So small a number was meant in seconds.
            example = "10 ns" if self.time else f"{seconds:g} {'s' if abs(seconds) < 0.1 else 'ns'}"
            raise ScenarioError(
                f"expected a time, found {self.describe()}. "
                f"A time needs a unit, as in `{example}`: ps, ns, us, ms or s."
            )
        return seconds

    def state(self) -> np.ndarray:
        if self.rank != 1:
            raise ScenarioError(f"expected a state such as ket('0') or [1, 0], found {self.describe()}.")
        return self.array

    def operator(self) -> np.ndarray:
        self.square()
        return self.array

    def square(self) -> Matrix:
        """As an operator that may be sparse."""
        if self.rank != 2 or len(set(self.shape)) != 1:
            raise ScenarioError(f"expected a square operator such as Z or [[1, 0], [0, -1]], found {self.describe()}.")
        return self.matrix


def with_precision(value: Value, precision: float) -> Value:
    size = abs(value.number) * precision / EQUALITY if value.is_number else 0.0
    return replace(value, size=max(value.size, size), precision=precision)


def holds(sign: str, left: Value, right: Value) -> bool:
    """A comparison of two numbers, with the tolerance that results have."""
    size = combine("-", left, right).size
    sides = float(left.real()), float(right.real())
    return bool(operate(sign, sides if left.is_exactly_whole and right.is_exactly_whole else (*sides, size)))


def is_true(value: Value) -> bool:
    return holds("!=", value, Value(0)) if value.is_number else bool(value.real())


def matrix_products(sign: str, right: Value) -> float:
    """How many it takes to combine an operator with this."""
    if sign == "**" and right.is_number:
        return 2 * math.log2(1 + abs(right.number))
    return float(sign in ("*", "@") and right.rank == 2)


def combine(sign: str, left: Value, right: Value) -> Value:
    try:
        with np.errstate(all="ignore"):
            content = _content(sign, left, right)
    except OverflowError:
        raise ScenarioError(OVERFLOW) from None
    except (ZeroDivisionError, np.linalg.LinAlgError):
        raise ScenarioError("this divides by zero.") from None
    timed = any(value.time or value.timed for value in (left, right))
    # A factor in single precision scales an operator as a whole, and so splits none of its eigenvalues.
    precision = max(value.precision for value in (left, right) if value.rank or left.rank == right.rank)
    size = 0.0
    if left.is_number and right.is_number and not isinstance(content, np.ndarray):
        size = max(_size(sign, left, right), rounding_size(content, [left.number, right.number]))
    of_wholes = left.is_exactly_whole and right.is_exactly_whole
    return Value(
        content, power_of_time(sign, left, right), left.angular or right.angular, timed, size, precision, of_wholes
    )


def _size(sign: str, left: Value, right: Value) -> float:
    a, b = float(abs(left.number)), float(abs(right.number))
    if sign in "+-%":
        return max(a, b, left.size, right.size)
    if sign == "**":
        return left.size / a * abs(a**right.number) if left.size and a else 0.0
    return left.size / b if sign == "/" else max(left.size * b, a * right.size)


def _content(sign: str, left: Value, right: Value) -> complex | np.ndarray:
    # The ranks say what these are, which a type checker cannot follow.
    a: Any = left.content
    b: Any = right.content
    ranks = left.rank, right.rank
    if ranks == (0, 0) and sign in _ARITHMETIC:
        if sign == "%":
            a, b = left.real(), right.real()
        # Whole numbers stay exact, for seeds such as 2**64 - 1, but only while they are small.
        if sign == "**" and isinstance(a, int) and abs(b) * math.log2(abs(a) or 1) > 128:
            a = float(a)
        return _ARITHMETIC[sign](a, b)
    if min(ranks) >= 0:
        if ranks == (2, 2) and (is_sparse(a) or is_sparse(b)):
            a, b = as_sparse(a), as_sparse(b)
        if sign in "+-" and left.shape == right.shape:
            _warn_if_drowned(a, b)
            return _ARITHMETIC[sign](a, b)
        if sign == "*" and 0 in ranks:
            return (complex(a) * b) if left.is_number else (a * complex(b))
        if sign == "/" and right.is_number:
            return a * (1 / b) if b == 0 else a / complex(b)
        if sign in ("*", "@") and ranks in ((2, 1), (2, 2)) and a.shape[1] == b.shape[0] <= a.shape[0]:
            return sparse_product(a, b) if is_sparse(b) else a @ b
        if sign == "**" and ranks == (2, 0):
            return _power(left, right.whole())
    hints = {(1, 1): " For a product state, use kron(a, b).", (2, 2): " To act on a larger system, use kron(A, I)."}
    hint = " For a multiple of the identity, write x*I." if sign in "+-" and set(ranks) == {0, 2} else ""
    raise ScenarioError(f"cannot apply `{sign}` to {left.describe()} and {right.describe()}.{hints.get(ranks, hint)}")


def _power(base: Value, exponent: int) -> Matrix:
    if is_sparse(base.content) and 0 <= exponent <= 8:
        return reduce(sparse_product, [base.matrix] * exponent, identity_like(base.matrix))
    return np.linalg.matrix_power(base.operator(), exponent)


def sparse_product(a: Matrix, b: Matrix) -> Matrix:
    """It is refused beforehand if it could fill the memory."""
    limits.check_sparse_entries(int(np.diff(as_sparse(b).indptr)[as_sparse(a).indices].sum()))
    return a @ b


def _warn_if_drowned(*terms: np.ndarray) -> None:
    # Beside numbers of ordinary size, so small a term is what rounding leaves of 0, as in cos(90 deg).
    small, large = sorted(map(largest, terms))
    offset = max(terms, key=largest) if large > 1e9 and 0 < small < 1e-13 * large else None
    if isinstance(offset, np.ndarray) and offset.ndim == 2 and (offset == offset[0, 0] * np.eye(*offset.shape)).all():
        warn(
            f"beside an offset of {large:.3g}, rounding leaves little or nothing of a term of {small:.3g}, "
            "so that levels merge into one outcome. Take the offset out."
        )


def power_of_time(sign: str, left: Value, right: Value) -> float:
    if sign == "**":
        return left.time * right.real() if left.time else 0
    if sign not in "+-%":
        return left.time - right.time if sign == "/" else left.time + right.time
    for one, other in ((left, right), (right, left)):
        # A plain number may stand for a rate, in rad/s, but never for a time.
        if one.time > 0 and one.time != other.time and (largest(other.matrix) if other.rank else other.number):
            raise ScenarioError(f"cannot add {one.describe()} and {other.describe()}. A time needs a unit, as in 5 ns.")
    return left.time or right.time

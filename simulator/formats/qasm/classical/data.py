"""OpenQASM's classical types, their values, and the casts between them."""

import math
import struct
from fractions import Fraction
from typing import NamedTuple

from simulator.errors import ScenarioError
from simulator.formats.qasm.classical import terms
from simulator.formats.qasm.classical.terms import Live, Term

# The specification leaves the widths of `int`, `uint` and `angle` to the machine.
UNSIZED = {"int": 64, "uint": 64, "angle": 52, "bit": 1, "bool": 1, "float": 64, "complex": 64, "duration": 64}
WHOLE = ("bool", "bit", "int", "uint")
_PACKED = {16: "e", 32: "f"}


class Type(NamedTuple):
    """A classical type, such as `uint[8]`."""

    kind: str
    width: int

    def __str__(self) -> str:
        return self.kind if self.width == UNSIZED[self.kind] else f"{self.kind}[{self.width}]"


BOOL, BIT, INT, FLOAT, COMPLEX, DURATION = (
    Type(kind, UNSIZED[kind]) for kind in ("bool", "bit", "int", "float", "complex", "duration")
)


class Datum(NamedTuple):
    """A classical value with its type.

    `content` is a number, or else `pattern` has its bits, the lowest first. An angle counts steps of 2π/2^width. One
    that `is_of_bits` was read from a variable of bits.
    """

    type: Type
    content: Term = 0
    pattern: tuple[Term, ...] = ()
    is_of_bits: bool = False

    @property
    def bits(self) -> tuple[Term, ...]:
        if self.type.kind not in (*WHOLE, "angle"):
            raise ScenarioError(f"a `{self.type}` has no bits.")
        return self.pattern or tuple(terms.digit(self.content, place) for place in range(self.type.width))

    @property
    def number(self) -> Term:
        if not self.pattern:
            return self.content
        count, is_signed = len(self.pattern), self.type.kind == "int"
        # Copies of the sign add nothing but size.
        while is_signed and count > 1 and self.pattern[count - 1] == self.pattern[count - 2]:
            count -= 1
        weights = [2**place for place in range(count)]
        weights[-1] *= -1 if is_signed else 1
        return terms.weighted(self.pattern[:count], weights)

    @property
    def real(self) -> Term:
        """An angle in radians, and a duration in seconds."""
        if self.type.kind == "complex":
            if (number := complex(self.content)).imag:  # type: ignore[arg-type]
                raise ScenarioError(f"expected a real number, found {number}.")
            return number.real
        if self.type.kind != "angle":
            return self.number
        if self.pattern:
            steps = [math.ldexp(math.tau, place - self.type.width) for place in range(self.type.width)]
            return terms.weighted(self.pattern, steps, False)
        return terms.combined("*", self.content, math.ldexp(math.tau, -self.type.width), False)

    @property
    def truth(self) -> Term:
        if self.pattern:
            return terms.some(self.pattern)
        return self.content if self.type == BOOL else terms.compared("!=", self.content, 0, self.type.kind in WHOLE)


def fitted(number: Term, to: Type) -> Datum:
    """A number of this kind, wrapped or rounded to its width."""
    if to.kind in ("int", "uint", "angle", "bit"):
        return Datum(to, terms.wrapped(number, to.width, to.kind == "int"))
    if to.kind == "float" and not isinstance(number, Live):
        form = _PACKED.get(to.width)
        return Datum(to, struct.unpack(f"<{form}", struct.pack(f"<{form}", number))[0] if form else float(number))
    return Datum(to, number)


def cast(value: Datum, to: Type) -> Datum:
    found = _cast(value, to) if value.type != to else value
    return found._replace(is_of_bits=True) if value.is_of_bits else found


def _cast(value: Datum, to: Type) -> Datum:
    kind = value.type.kind
    if to == BOOL:
        return Datum(BOOL, value.truth)
    if to.kind == "complex":
        if isinstance(number := value.content if kind == "complex" else terms.settled(value.real), Live):
            raise ScenarioError("a `complex` number cannot depend on a measurement.")
        return Datum(to, complex(number))  # type: ignore[arg-type]
    if to.kind in ("float", "duration"):
        return fitted(value.real, to)
    if to.kind == "angle":
        return _angle(value, to)
    if kind in ("float", "duration", "complex") or (kind == "angle" and to.kind != "bit"):
        if to.kind == "bit":
            raise ScenarioError(f"a `{value.type}` cannot become bits. Cast it to an integer first.")
        number = terms.truncated(value.real)
        if not isinstance(number, Live) and fitted(number, to).content != number:
            raise ScenarioError(f"{number} does not fit in `{to}`.")
        return fitted(number, to)
    if not value.pattern:
        return fitted(value.content, to)
    filler = value.pattern[-1] if kind == "int" else 0
    return Datum(to, pattern=(value.pattern + (filler,) * to.width)[: to.width])


def _angle(value: Datum, to: Type) -> Datum:
    """To the nearest step, and from a finer angle by dropping its last bits."""
    if value.type.kind == "bit" and value.type.width == to.width:
        return Datum(to, pattern=value.bits)
    if value.type.kind == "bit":
        raise ScenarioError(f"a `{value.type}` cannot become an `{to}`: their widths differ.")
    if value.type.kind == "angle":
        return Datum(to, pattern=((0,) * to.width + value.bits)[-to.width :])
    if not isinstance(radians := terms.settled(value.real), Live):
        return fitted(round(Fraction(radians) / Fraction(math.tau) * 2**to.width), to)
    turns = terms.live("(({} / {}) % 1)", [radians, math.tau], 0, 1)
    steps = terms.combined("*", turns, 2**to.width, False)
    nearest = terms.floored(terms.combined("+", steps, 0.5, False))
    is_tie = terms.live("({} % 2 == 0.5)", [steps], 0, 1)
    return fitted(terms.where(is_tie, terms.floored(steps), nearest), to)


def either(condition: Term, yes: Datum, no: Datum) -> Datum:
    """Of two values of one type."""
    if yes is no:
        return yes
    if yes.pattern or no.pattern:
        bits = (a if a is b else terms.where(condition, a, b) for a, b in zip(yes.bits, no.bits, strict=True))
        return Datum(yes.type, pattern=tuple(bits))
    return Datum(yes.type, terms.where(condition, yes.content, no.content))

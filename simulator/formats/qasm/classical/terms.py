"""Numbers that are known beforehand, or *live*: they depend on what was measured. A live one knows its bounds."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple
from weakref import WeakValueDictionary

from simulator.errors import ScenarioError
from simulator.language.extents import Extent, bounds_after

# Double precision holds every whole number up to the first, and no tolerance joins two below the second.
EXACT, COMPARABLE = 2**53, 10**8
# Registers with live bits beyond so many are compared bit by bit.
WIDEST = 40
COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
}  # fmt: skip
ARITHMETIC: dict[str, Callable] = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_OPPOSITE = {"==": "!=", "!=": "==", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_MIRRORED = {"==": "==", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}


class Node:
    """A formula over results: a `template` with a {} for each operand. Equal ones are one object."""

    __slots__ = ("__weakref__", "operands", "template")

    def __init__(self, template: str, operands: tuple["Node | float", ...]) -> None:
        self.template, self.operands = template, operands


class Fact(NamedTuple):
    """Bounds on a formula that hold under some condition."""

    node: Node
    low: float
    high: float


class Live(NamedTuple):
    """A number that depends on measurements.

    A condition has `facts` for where it is false, and for where it is true.
    """

    node: Node
    low: float
    high: float
    facts: tuple[tuple[Fact, ...], tuple[Fact, ...]] = ((), ())


Term = float | Live
_NODES: WeakValueDictionary[tuple[str, tuple], Node] = WeakValueDictionary()


class NeedsValueError(Exception):
    """The statement can only be translated for one value of this whole number at a time."""

    def __init__(self, live: Live) -> None:
        self.live = live


def live(template: str, operands: Sequence[Term], low: float, high: float) -> Live:
    key = template, tuple(it.node if isinstance(it, Live) else it for it in operands)
    return Live(_NODES.setdefault(key, Node(*key)), low, high)


def bounds(term: Term) -> tuple[float, float]:
    return (term.low, term.high) if isinstance(term, Live) else (term, term)


def bounds_of(operation: str, *operands: Term) -> tuple[float, float]:
    return bounds_after(operation, [Extent(*bounds(it)) for it in operands])


def settled(term: Term) -> Term:
    """A plain number, if it can only have one value."""
    return term.low if isinstance(term, Live) and term.low == term.high else term


def negation(a: Term) -> Term:
    if not isinstance(a, Live):
        return int(not a)
    return live("(not {})", [a], 1 - a.high, 1 - a.low)._replace(facts=(a.facts[1], a.facts[0]))


def every(conditions: Sequence[Term]) -> Term:
    """Live ones stay even beside a false one: a device waits for all that it reads, and its tick decides records."""
    lives = [it for it in conditions if isinstance(it, Live) or not it]
    if not any(isinstance(it, Live) for it in lives):
        return int(not lives)
    if len(lives) == 1:
        return lives[0]
    lows, highs = zip(*map(bounds, lives), strict=True)
    facts = tuple(fact for it in lives if isinstance(it, Live) for fact in it.facts[1])
    return live(f"({' and '.join(['{}'] * len(lives))})", lives, min(lows), min(highs))._replace(facts=((), facts))


def some(conditions: Sequence[Term]) -> Term:
    lives = [it for it in conditions if isinstance(it, Live) or it]
    if not any(isinstance(it, Live) for it in lives):
        return int(bool(lives))
    if len(lives) == 1:
        return lives[0]
    lows, highs = zip(*map(bounds, lives), strict=True)
    facts = tuple(fact for it in lives if isinstance(it, Live) for fact in it.facts[0])
    return live(f"({' or '.join(['{}'] * len(lives))})", lives, max(lows), max(highs))._replace(facts=(facts, ()))


def where(condition: Term, yes: Term, no: Term) -> Term:
    if not isinstance(condition, Live):
        return yes if condition else no
    if not (isinstance(yes, Live) or isinstance(no, Live)) and yes == no:
        return yes
    if isinstance(yes, complex) or isinstance(no, complex):
        raise ScenarioError("a `complex` number cannot depend on a measurement.")
    ends = [*(bounds(yes) if condition.high else ()), *(() if condition.low else bounds(no))]
    if isinstance(yes, Live) and isinstance(no, Live) and yes.node is no.node:
        return Live(yes.node, min(ends), max(ends))
    return live("where({}, {}, {})", [condition, yes, no], min(ends), max(ends))


def compared(sign: str, a: Term, b: Term, is_whole: bool = True) -> Term:
    if not isinstance(a, Live):
        return compared(_MIRRORED[sign], b, a, is_whole) if isinstance(b, Live) else int(COMPARISONS[sign](a, b))
    low, high = bounds(b)
    gaps = a.low - high, a.high - low
    answers = [int(COMPARISONS[sign](gap, 0)) for gap in (*gaps, min(max(gaps[0], 0), gaps[1]))]
    is_large = is_whole and max(-a.low, a.high, -low, high) >= COMPARABLE
    template = f"(whole({{}} - {{}}) {sign} 0)" if is_large else f"({{}} {sign} {{}})"
    found = live(template, [a, b], min(answers), max(answers))
    if not is_whole or low < high:
        return found
    return found._replace(facts=((_given(a, _OPPOSITE[sign], low),), (_given(a, sign, low),)))


def _given(a: Live, sign: str, number: float) -> Fact:
    if sign == "!=":
        return Fact(a.node, a.low + (a.low == number), a.high - (a.high == number))
    low = {">": number + 1, ">=": number, "==": number}.get(sign, a.low)
    return Fact(a.node, low, {"<": number - 1, "<=": number, "==": number}.get(sign, a.high))


def narrowed(term: Term, facts: Sequence[Fact]) -> Term:
    for node, low, high in facts:
        if isinstance(term, Live) and term.node is node and max(low, term.low) <= min(high, term.high):
            term = term._replace(low=max(low, term.low), high=min(high, term.high))
    return term


def combined(sign: str, a: Term, b: Term, is_whole: bool = True) -> Term:
    """A sum, difference, product or true quotient."""
    if not (isinstance(a, Live) or isinstance(b, Live)):
        return ARITHMETIC[sign](a, b)
    if b == (0 if sign in "+-" else 1):
        return a
    if sign == "/" and bounds(b)[0] <= 0 <= bounds(b)[1]:
        raise ScenarioError("the divisor depends on a measurement, and could be 0. Rule that out with an `if`.")
    low, high = bounds_of(sign, a, b)
    if is_whole and max(-low, high) > EXACT:
        raise NeedsValueError(min((it for it in (a, b) if isinstance(it, Live)), key=lambda it: it.high - it.low))
    return live(f"whole({{}} {sign} {{}})" if is_whole else f"({{}} {sign} {{}})", [a, b], low, high)


def floored(a: Term) -> Term:
    if not isinstance(a, Live):
        return math.floor(a)
    if not max(-a.low, a.high) <= EXACT:
        raise ScenarioError("this depends on a measurement, and could be too large for a whole number.")
    return live("floor({})", [a], math.floor(a.low), math.floor(a.high + min(1e-3, 1e-9 * abs(a.high))))


def truncated(a: Term) -> Term:
    """Towards 0."""
    if not isinstance(a, Live) or a.low >= 0:
        return floored(a) if isinstance(a, Live) else int(a)
    mirrored = combined("-", 0, floored(combined("-", 0, a, False)))
    return where(compared("<", a, 0, False), mirrored, floored(a))


def quotient(a: Term, b: Term) -> Term:
    """Of whole numbers, towards 0."""
    if isinstance(a, Live) or isinstance(b, Live):
        return truncated(combined("/", a, b, False))
    return abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)


def remainder(a: Term, b: Term) -> Term:
    """With the sign of the dividend."""
    rest, most = combined("-", a, combined("*", quotient(a, b), b)), max(map(abs, bounds(b))) - 1
    low, high = bounds(a)
    return Live(rest.node, max(min(low, 0), -most), min(max(high, 0), most)) if isinstance(rest, Live) else rest


def wrapped(a: Term, width: int, is_signed: bool) -> Term:
    size, least = 2**width, -(2 ** (width - 1)) if is_signed else 0
    if not isinstance(a, Live):
        return (a - least) % size + least
    if (turns := (a.low - least) // size) == (a.high - least) // size:
        return combined("-", a, turns * size)
    if size > EXACT // 2:
        raise NeedsValueError(a)
    return combined("+", live("({} % {})", [combined("-", a, least), size], 0, size - 1), least)


def digit(a: Term, place: int) -> Term:
    """One bit, in two's complement."""
    if not isinstance(a, Live):
        return int(a) >> place & 1
    place = min(place, int(max(-a.low, a.high)).bit_length())
    if (low := int(a.low) >> place) == int(a.high) >> place:
        return low & 1
    return a if (a.low, a.high) == (0, 1) else live("(floor({} / {}) % 2)", [a, 2**place], 0, 1)


def weighted(bits: Sequence[Term], weights: Sequence[float], is_whole: bool = True) -> Term:
    pairs = [(bit, weight) for bit, weight in zip(bits, weights, strict=True) if isinstance(bit, Live)]
    fixed = sum(bit * weight for bit, weight in zip(bits, weights, strict=True) if not isinstance(bit, Live))
    if not pairs:
        return fixed
    if not fixed and [weight for _, weight in pairs] == [1]:
        return pairs[0][0]
    ends = [(bit.low * weight, bit.high * weight) for bit, weight in pairs]
    low, high = fixed + sum(map(min, ends)), fixed + sum(map(max, ends))
    if is_whole and max(-low, high) > EXACT:
        raise ScenarioError("a number that depends on a measurement has at most 53 bits. Use ==, &, |, ^ or a slice.")
    total = " + ".join(["{} * {}"] * len(pairs) + ["{}"])
    return live(f"whole({total})" if is_whole else f"({total})", [*(x for it in pairs for x in it), fixed], low, high)

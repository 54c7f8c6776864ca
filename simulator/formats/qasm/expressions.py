"""OpenQASM's expressions: what a name or an index refers to, and its value."""

import cmath
import math
from collections import ChainMap
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from openqasm3 import ast

from simulator import limits
from simulator.errors import ScenarioError, quote, suggest, warn
from simulator.formats.qasm.classical import operators, terms
from simulator.formats.qasm.classical.data import BOOL, COMPLEX, DURATION, FLOAT, INT, UNSIZED, WHOLE, Datum, Type, cast
from simulator.formats.qasm.classical.flow import Flow, Variable
from simulator.formats.qasm.classical.terms import Live, Term
from simulator.formats.qasm.text.parsing import name_of, refusal
from simulator.formats.qasm.text.shapes import stands_for_number
from simulator.language.constant.values import OVERFLOW

# The length of `dt` belongs to a device, and a circuit does not say it.
IN_A_SECOND = {"dt": 1e9, "ns": 1e9, "us": 1e6, "ms": 1e3, "s": 1.0}
WIDEST = 2**16
CONSTANTS = {
    name: Datum(FLOAT, number)
    for number, names in ((math.pi, ("pi", "π")), (math.tau, ("tau", "τ")), (math.e, ("euler", "ℇ")))
    for name in names
}


class Qubits(NamedTuple):
    """A register of qubits, or a part of one."""

    names: Sequence[str]


class Bits(NamedTuple):
    """Single bits of variables."""

    places: Sequence[tuple[Variable, int]]


class Subroutine(NamedTuple):
    """A `def`, with the file that it stands in."""

    node: ast.Expression
    file: str


# What a name or an expression stands for. A list is an array.
Thing = Datum | Variable | Bits | Qubits | list[Any]
Names = ChainMap[str, Any]

_ARITHMETIC = "+", "-", "*", "/", "**"
_OF_REALS = "sin", "cos", "tan", "arcsin", "arccos", "arctan", "exp", "log", "ln", "sqrt"


@lru_cache(maxsize=256, typed=True)
def literal(number: float) -> Datum:
    if isinstance(number, int):
        return Datum(INT if number < 2**63 else Type("int", number.bit_length() + 1), number)
    if not math.isfinite(number):
        raise ScenarioError(OVERFLOW)
    return Datum(FLOAT, number)


_LITERALS: dict[type, Callable[[ast.Expression], Datum]] = {
    **dict.fromkeys((ast.IntegerLiteral, ast.FloatLiteral), lambda node: literal(node.value)),
    ast.BooleanLiteral: lambda node: Datum(BOOL, int(node.value)),
    ast.BitstringLiteral: lambda node: Datum(Type("bit", node.width), node.value),
    ast.ImaginaryLiteral: lambda node: Datum(COMPLEX, node.value * 1j),
    ast.DurationLiteral: lambda node: Datum(DURATION, node.value / IN_A_SECOND[node.unit.name]),
}


class Context(NamedTuple):
    """What expressions need of the translation: the control flow, a way to call subroutines, and the rule for `/`."""

    flow: Flow
    call: Callable[[ast.FunctionCall, "Evaluator"], Thing]
    has_real_division: Callable[[], bool]


class Evaluator:
    """Works out OpenQASM expressions. With `is_real`, it warns of a division of whole numbers."""

    def __init__(self, context: Context, names: Names, is_real: bool = False) -> None:
        self.context, self.flow, self.names, self.is_real = context, context.flow, names, is_real

    def value(self, node: ast.Expression) -> Datum:
        return self.read(self._named(name_of(node)) if type(node) is ast.Identifier else self.thing(node))

    def real(self, node: ast.Expression) -> Term:
        return terms.settled(Evaluator(self.context, self.names, True).value(node).real)

    def argument(self, node: ast.Expression) -> Datum:
        """Of a gate. Plain numbers give a fraction there, as in the specification's own `rz(pi - arccos(3 / 5))`."""
        match node:
            case ast.BinaryExpression() if node.op.name == "/" and _is_plain(node):
                a, b = self.argument(node.lhs), self.argument(node.rhs)
                if a.type.kind in WHOLE and b.type.kind in WHOLE and self.combined("%", a, b).content != 0:
                    a = cast(a, FLOAT)
                    if not self.context.has_real_division():
                        warn("in an angle, 1/2 is taken as a half here, and as 0 by some tools. Write 1.0/2 for all.")
                return self.combined("/", a, b)
            case ast.BinaryExpression() | ast.UnaryExpression() if node.op.name in _ARITHMETIC:
                return self._worked_out(node, self.argument)
            case ast.FunctionCall() if name_of(node.name) in _OF_REALS and node.name.name not in self.names:
                return self._worked_out(node, self.argument)
        return self.value(node)

    def fixed(self, node: ast.Expression) -> float:
        """A real number that is known, or takes few enough values to be translated for each."""
        value = Evaluator(self.context, self.names, True).value(node)
        if value.type.kind in WHOLE:
            return self.flow.known(value.number)
        if isinstance(number := terms.settled(value.real), Live):
            raise ScenarioError(f"this needs a whole number, or a `{value.type}` that is known beforehand.")
        return number

    def whole(self, node: ast.Expression) -> int:
        if type(node) is ast.IntegerLiteral:
            return node.value
        return self.flow.known(operators.whole(self.value(node)))

    def qubits(self, node: ast.Expression) -> Sequence[str]:
        if not isinstance(found := self.thing(node), Qubits) or not found.names:
            raise ScenarioError("expected a qubit or a register of qubits, found something classical or empty.")
        return found.names

    def type(self, node: ast.ClassicalType) -> Type:
        if (kind := type(node).__name__.removesuffix("Type").lower()) not in UNSIZED:
            raise refusal(node)
        if getattr(node, "size", None) is None:
            return Type(kind, UNSIZED[kind])
        if not 1 <= (width := self.whole(node.size)) <= (most := limits.STEPS if kind == "bit" else WIDEST):
            raise ScenarioError(
                f"a width is from 1 to {most:,} here, with a limit of 10^6 for bits, not {quote(width)}."
            )
        if kind == "float" and width not in (16, 32, 64):
            warn(f"`float[{width}]` is taken as `float[64]`.")
        return Type(kind, width)

    def read(self, thing: Thing) -> Datum:
        if isinstance(thing, Datum):
            return thing
        if isinstance(thing, Variable):
            value = self.flow.here.values[thing]
            return value._replace(is_of_bits=True) if thing.type.kind in ("bit", "bool") else value
        if isinstance(thing, Bits) and thing.places:
            patterns = {it: self.flow.here.values[it].bits for it in dict(thing.places)}
            bits = tuple(patterns[variable][place] for variable, place in thing.places)
            return Datum(Type("bit", len(bits)), pattern=bits, is_of_bits=True)
        found = {Qubits: "qubits", Bits: "no bits"}.get(type(thing), "an array, or no value")
        raise ScenarioError(f"expected a classical value, found {found}.")

    def store(self, target: Thing, source: Thing) -> None:
        if isinstance(target, list):
            if not isinstance(source, list) or len(source) != len(target):
                raise ScenarioError(f"expected an array of {len(target)} entries.")
            for pair in zip(target, self._copied(source), strict=True):
                self.store(*pair)
            return
        if not isinstance(target, Variable | Bits):
            raise ScenarioError("this cannot be assigned: constants and qubits never change.")
        to, value = target.type if isinstance(target, Variable) else Type("bit", len(target.places)), self.read(source)
        if to.kind == "bit" and value.type.kind == "bit" and value.type.width > to.width:
            raise ScenarioError(f"{value.type.width} bits do not fit in {to.width}.")
        value = cast(value, to)
        if isinstance(target, Variable):
            self.flow.write(target, Datum(to, pattern=value.bits) if to.kind == "bit" else Datum(*value[:3]))
            return
        patterns = {it: list(self.flow.here.values[it].bits) for it in dict(target.places)}
        for (variable, place), bit in zip(target.places, value.bits, strict=True):
            patterns[variable][place] = bit
        for variable, bits in patterns.items():
            self.flow.write(variable, Datum(variable.type, pattern=tuple(bits)))

    def _copied(self, source: Thing) -> Any:
        return [self._copied(it) for it in source] if isinstance(source, list) else self.read(source)

    def thing(self, node: ast.Expression) -> Thing:
        match node:
            case ast.Identifier():
                return self._named(name_of(node))
            case ast.IndexedIdentifier():
                found = self._named(name_of(node.name))
                for index in node.indices:
                    found = self._indexed(found, index if isinstance(index, list) else [index])
                return found
            case ast.IndexExpression():
                index = node.index
                return self._indexed(self.thing(node.collection), index if isinstance(index, list) else [index])
            case _ if type(node) in _LITERALS:
                return _LITERALS[type(node)](node)
            case ast.ArrayLiteral():
                return [self.thing(item) for item in node.values]
            case ast.Concatenation():
                return self._joined(self.thing(node.lhs), self.thing(node.rhs))
            case ast.SizeOf():
                return self._size(self.thing(node.target), self.whole(node.index) if node.index else 0)
            case ast.FunctionCall() if isinstance(self.names.get(name_of(node.name)), Subroutine):
                return self.context.call(node, self)
            case ast.BinaryExpression() if node.op.name in ("&&", "||"):
                return self._logical(node)
        return self._worked_out(node, self.value)

    def _worked_out(self, node: ast.Expression, part: Callable[[ast.Expression], Datum]) -> Datum:
        match node:
            case ast.UnaryExpression():
                return self.operated(lambda a: operators.unary(node.op.name, a), part(node.expression))
            case ast.BinaryExpression():
                return self.combined(node.op.name, part(node.lhs), part(node.rhs))
            case ast.Cast():
                to = self.type(node.type)
                inner = Evaluator(self.context, self.names, to.kind in ("float", "angle"))
                return self.operated(lambda a: cast(a, to), inner.value(node.argument))
            case ast.FunctionCall():
                name, values = name_of(node.name), map(part, node.arguments)
                return self.operated(lambda *each: operators.function(name, each, self.flow.known), *values)
        raise refusal(node)

    def combined(self, sign: str, a: Datum, b: Datum) -> Datum:
        if sign == "/" and a.type.kind in WHOLE and b.type.kind in WHOLE:
            if self.context.has_real_division():
                a = cast(a, FLOAT)
            elif self.is_real and self.combined("%", a, b).content != 0:
                warn("whole numbers divide as whole numbers, so 1/2 is 0. For a fraction, write 1.0/2.")
        return self.operated(lambda *pair: operators.binary(sign, pair[0], pair[1], self.flow.known), a, b)

    def operated(self, operation: Callable[..., Datum], *operands: Datum) -> Datum:
        try:
            found = operation(*operands)
            if isinstance(found.content, float | complex) and not cmath.isfinite(found.content):
                raise OverflowError
        except ScenarioError:
            raise
        except OverflowError:
            raise ScenarioError(OVERFLOW) from None
        except (ArithmeticError, TypeError, ValueError) as error:
            raise ScenarioError(f"this arithmetic fails: {error}.") from None
        return found._replace(is_of_bits=True) if any(it.is_of_bits for it in operands) else found

    def _logical(self, node: ast.BinaryExpression) -> Datum:
        """The right side is left out where the left decides, which shows if it calls a subroutine."""
        left, is_and = self.value(node.lhs), node.op.name == "&&"
        goes_on = left.truth if is_and else terms.negation(left.truth)
        is_plain = not _calls(node.rhs)
        if terms.settled(goes_on) == 0 and not (is_plain and (left.is_of_bits or isinstance(goes_on, Live))):
            return Datum(BOOL, int(not is_and), is_of_bits=left.is_of_bits)
        if is_plain or terms.settled(goes_on) == 1:
            right = self.value(node.rhs)
            both = (terms.every if is_and else terms.some)([left.truth, right.truth])
            return Datum(BOOL, both, is_of_bits=left.is_of_bits or right.is_of_bits)
        self.store(answer := Variable(BOOL), left)
        self.flow.branch(
            (terms.negation(goes_on), lambda: None), (goes_on, lambda: self.store(answer, self.value(node.rhs)))
        )
        return self.flow.here.values.pop(answer)

    def _named(self, name: str) -> Thing:
        for scope in self.names.maps:
            if name in scope:
                return scope[name]
        if name.startswith("$"):
            return Qubits([name])
        raise ScenarioError(f"unknown name {quote(name)}. {suggest(name, self.names)}")

    def _joined(self, a: Thing, b: Thing) -> Thing:
        if isinstance(a, Qubits) and isinstance(b, Qubits):
            limits.check_steps(len(a.names) + len(b.names))
            return Qubits([*a.names, *b.names])
        if isinstance(a, list) and isinstance(b, list):
            limits.check_steps(len(a) + len(b))
            return a + b
        limits.check_steps(len(places := [*bits_of(a).places, *bits_of(b).places]))
        return Bits(places)

    def _size(self, array: Thing, axis: int) -> Datum:
        if not isinstance(array, list) or axis < 0:
            raise ScenarioError("`sizeof` takes an array, and one of its dimensions.")
        return self._size(array[0], axis - 1) if axis else literal(len(array))

    def members(self, node: ast.Expression, length: int | None = None) -> Sequence[int]:
        """Of a set or a range. A range includes its end, and one that indexes a register may leave its ends open."""
        if isinstance(node, ast.DiscreteSet):
            return [self.whole(item) for item in node.values]
        if length is None and not (node.start and node.end):
            raise ScenarioError("a `for` loop needs both bounds, as in [0:9].")
        if (step := self.whole(node.step) if node.step else 1) == 0:
            raise ScenarioError("a range cannot have a step of 0.")
        defaults = (0, -1) if step > 0 else (-1, 0)
        start, end = (
            self.whole(it) if it else usual for it, usual in zip((node.start, node.end), defaults, strict=True)
        )
        if length is not None:
            start, end = (bound + length if bound < 0 else bound for bound in (start, end))
        limits.check_steps((end - start) // step)
        return range(start, end + (1 if step > 0 else -1), step)

    def walked(self, loop: ast.ForInLoop) -> Sequence[Datum]:
        """The values of a `for` loop."""
        if isinstance(node := loop.set_declaration, ast.DiscreteSet):
            return [self.value(item) for item in node.values]
        if isinstance(node, ast.RangeDefinition):
            return list(map(literal, self.members(node)))
        if isinstance(found := self.thing(node), list):
            return list(map(self.read, found))
        return [Datum(Type("bit", 1), pattern=(bit,)) for bit in self.read(found).bits]

    def _indexed(self, whole: Thing, indices: Sequence[ast.Expression]) -> Thing:
        node, *others = indices
        if others and not isinstance(whole, list):
            raise ScenarioError("a register takes one index.")
        items: Sequence[Any]
        if isinstance(whole, Qubits | list):
            items = whole if isinstance(whole, list) else whole.names
        else:
            items = whole.bits if isinstance(whole, Datum) else bits_of(whole).places
        is_many = isinstance(node, ast.DiscreteSet | ast.RangeDefinition)
        places = self.members(node, len(items)) if is_many else [self.whole(node)]
        for place in places:
            if not -len(items) <= place < len(items):
                raise ScenarioError(f"there is no index {quote(place)}: the register has {len(items)}, counted from 0.")
        picked: list[Any] = [items[place] for place in places]
        if isinstance(whole, Qubits):
            return Qubits(picked)
        if isinstance(whole, list):
            picked = [self._indexed(it, others) for it in picked] if others else picked
            return picked if is_many else picked[0]
        return Datum(Type("bit", len(picked)), pattern=tuple(picked)) if isinstance(whole, Datum) else Bits(picked)


def bits_of(thing: Thing | None) -> Bits:
    if isinstance(thing, Variable) and thing.type.kind in (*WHOLE, "angle"):
        return Bits([(thing, place) for place in range(thing.type.width)])
    if not isinstance(thing, Bits):
        raise ScenarioError("expected bits, or a variable that has bits.")
    return thing


def _is_plain(node: ast.Expression) -> bool:
    """Whether it is arithmetic on numbers that are written out, and so have no declared type."""
    match node:
        case ast.BinaryExpression():
            return node.op.name in _ARITHMETIC and _is_plain(node.lhs) and _is_plain(node.rhs)
        case ast.UnaryExpression():
            return node.op.name in _ARITHMETIC and _is_plain(node.expression)
    return isinstance(node, ast.IntegerLiteral | ast.FloatLiteral) or stands_for_number(node)


def _calls(node: ast.Expression) -> bool:
    parts = node if isinstance(node, list) else vars(node).values() if isinstance(node, ast.QASMNode) else ()
    return isinstance(node, ast.FunctionCall) or any(map(_calls, parts))

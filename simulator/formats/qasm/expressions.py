"""OpenQASM's expressions. Numbers are worked out now, and measured bits become conditions on results."""

import math
import operator
from collections import ChainMap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from openqasm3 import ast

from simulator import limits
from simulator.errors import ScenarioError, quote, suggest
from simulator.formats.qasm.parsing import name_of
from simulator.language.values import OVERFLOW

# The length of `dt` belongs to a device, and a circuit does not say it.
SECONDS = {"dt": 1e-9, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}
# Results are compared to a relative 10⁻⁹, which tells whole numbers apart up to this many bits.
WIDEST_NUMBER = 29
LONGEST_CONDITION = 10**5
CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "ℇ": math.e}
_FUNCTIONS = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "floor", "pow")},
    **{name: getattr(math, f"a{base}") for base in ("sin", "cos", "tan") for name in (f"arc{base}", f"a{base}")},
    "ln": math.log,
    "ceiling": math.ceil,
    "mod": operator.mod,
}
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "%": operator.mod, "**": pow,
    "==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "&": operator.and_, "|": operator.or_, "^": operator.xor, "<<": operator.lshift, ">>": operator.rshift,
    "&&": lambda a, b: bool(a and b), "||": lambda a, b: bool(a or b),
}  # fmt: skip
_BITWISE = {"&": "and", "|": "or", "^": "!=", "&&": "and", "||": "or"}


@dataclass(eq=False)
class Bit:
    """A classical bit: the latest of `writers` that acted, or else `initial`. All are expressions over results."""

    initial: str = "0"
    writers: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        return f"either({', '.join(self.writers)}, {self.initial})" if self.writers else self.initial


# Registers are lists, least significant first. A qubit is the name of its particle.
Names = ChainMap[str, Any]


def joined(word: str, texts: Sequence[str]) -> str:
    text = f"({f' {word} '.join(texts)})" if len(texts) > 1 else texts[0]
    if len(text) > LONGEST_CONDITION:
        raise ScenarioError(f"a condition has grown over the limit of {LONGEST_CONDITION:,} characters.")
    return text


def is_register(value: Any, of: type) -> bool:
    return isinstance(value, list) and all(isinstance(item, of) for item in value[:1])


def as_bits(value: Any, width: int = 1) -> list[str]:
    if is_register(value, Bit):
        return [bit.text for bit in value] + ["0"] * (width - len(value))
    if not isinstance(value, int) or value < 0:
        raise ScenarioError(f"expected bits or a whole number that is not negative, found {quote(value)}.")
    return [str(value >> place & 1) for place in range(max(width, value.bit_length()))]


def as_condition(value: Any) -> str:
    return joined("or", as_bits(value if isinstance(value, list) else bool(value)) or ["0"])


class Evaluator:
    """In an angle, 1/2 is a half. Elsewhere whole numbers divide as whole numbers."""

    def __init__(self, names: Names, is_angle: bool = False) -> None:
        self.names = names
        self.is_angle = is_angle

    def number(self, node: Any) -> Any:
        value = self.value(node)
        if isinstance(value, list):
            raise ScenarioError("this needs a number that is known beforehand, not qubits or measured bits.")
        return value

    def real(self, node: Any) -> float:
        if abs(value := self.number(node)) > 1e300:
            raise ScenarioError(OVERFLOW)
        return float(value)

    def whole(self, node: Any) -> int:
        if (value := self.number(node)) != int(value):
            raise ScenarioError(f"expected a whole number, found {value}.")
        return int(value)

    def value(self, node: Any) -> Any:
        try:
            value = self._value(node)
            if not isinstance(value, list) and (
                value.bit_length() > 2**16 if isinstance(value, int) else not math.isfinite(value)
            ):
                raise OverflowError
        except ScenarioError:
            raise
        except OverflowError:
            raise ScenarioError(OVERFLOW) from None
        except (ArithmeticError, TypeError, ValueError) as error:
            raise ScenarioError(f"this arithmetic fails: {error}.") from None
        return value

    def _value(self, node: Any) -> Any:
        match node:
            case ast.IntegerLiteral() | ast.FloatLiteral() | ast.BooleanLiteral() | ast.BitstringLiteral():
                return node.value
            case ast.DurationLiteral():
                return node.value * SECONDS[node.unit.name]
            case ast.Identifier():
                return self._named(name_of(node))
            case ast.IndexedIdentifier():
                return self._indexed(self.value(node.name), node.indices)
            case ast.IndexExpression():
                return self._indexed(self.value(node.collection), [node.index])
            case ast.Concatenation():
                limits.check_steps(len(both := list(self.value(node.lhs)) + list(self.value(node.rhs))))
                return both
            case ast.UnaryExpression():
                return self._unary(node.op.name, self.value(node.expression))
            case ast.BinaryExpression():
                return self._binary(node.op.name, self.value(node.lhs), self.value(node.rhs))
            case ast.Cast():
                return cast(node.type, self.value(node.argument))
            case ast.FunctionCall() if name_of(node.name) in _FUNCTIONS:
                return _FUNCTIONS[name_of(node.name)](*map(self.number, node.arguments))
            case ast.FunctionCall():
                raise ScenarioError(
                    f"there is no function {quote(name_of(node.name))}. {suggest(name_of(node.name), _FUNCTIONS)}"
                )
        raise ScenarioError(f"Phasestamp cannot work out this kind of expression ({type(node).__name__}).")

    def _named(self, name: str) -> Any:
        if name.startswith("$"):
            return [name]
        if name not in self.names:
            raise ScenarioError(f"unknown name {quote(name)}. {suggest(name, self.names)}")
        return self.names[name]

    def members(self, node: Any, length: int | None = None) -> Sequence[Any]:
        """Of a set or a range. A range includes its end, and one that indexes a register may leave its ends open."""
        if isinstance(node, ast.DiscreteSet):
            return [self.number(item) for item in node.values]
        if not isinstance(node, ast.RangeDefinition) or (length is None and not (node.start and node.end)):
            raise ScenarioError("a `for` loop needs fixed bounds, such as [0:9] or {1, 3, 5}.")
        step = self.whole(node.step) if node.step else 1
        if step == 0:
            raise ScenarioError("a range cannot have a step of 0.")
        defaults = (0, -1) if step > 0 else (-1, 0)
        start, end = (
            self.whole(bound) if bound else default
            for bound, default in zip((node.start, node.end), defaults, strict=True)
        )
        if length is not None:
            start, end = (bound + length if bound < 0 else bound for bound in (start, end))
        limits.check_steps((end - start) // step)
        return range(start, end + (1 if step > 0 else -1), step)

    def _indexed(self, register: Any, indices: Sequence[Any]) -> Any:
        for index in indices:
            if not isinstance(register, list) or (isinstance(index, list) and len(index) != 1):
                raise ScenarioError("only a register can be indexed, and with one index.")
            node = index[0] if isinstance(index, list) else index
            is_many = isinstance(node, ast.DiscreteSet | ast.RangeDefinition)
            places = self.members(node, len(register)) if is_many else [self.whole(node)]
            for place in places:
                if not -len(register) <= place < len(register):
                    raise ScenarioError(
                        f"there is no index {quote(place)}: the register has {len(register)}, counted from 0."
                    )
            register = [register[place] for place in places]
        return register

    def _unary(self, sign: str, operand: Any) -> Any:
        if not isinstance(operand, list):
            return -operand if sign == "-" else not operand if sign == "!" or isinstance(operand, bool) else ~operand
        if sign == "-":
            raise ScenarioError("Phasestamp cannot do arithmetic on measured bits.")
        return [Bit(f"(not {text})") for text in (as_bits(operand) if sign == "~" else [as_condition(operand)])]

    def _binary(self, sign: str, left: Any, right: Any) -> Any:
        if not (isinstance(left, list) or isinstance(right, list)):
            if sign == "/" and isinstance(left, int) and isinstance(right, int) and not self.is_angle:
                return int(left / right)
            if sign in ("**", "<<") and abs(right) > 2**16 // max(1, int(left).bit_length()):
                left = float(left)
            return _OPERATORS[sign](left, right)
        if sign in ("&&", "||"):
            return [Bit(joined(_BITWISE[sign], [as_condition(left), as_condition(right)]))]
        if sign in ("<<", ">>") and isinstance(right, int) and right >= 0:
            bits, zeros = as_bits(left), ["0"] * min(right, len(left))
            return [Bit(text) for text in ((zeros + bits)[: len(bits)] if sign == "<<" else bits[right:] + zeros)]
        width = max(len(as_bits(left)), len(as_bits(right)))
        pairs = list(zip(as_bits(left, width), as_bits(right, width), strict=True))
        if sign in _BITWISE:
            return [Bit(joined(_BITWISE[sign], pair)) for pair in pairs]
        if sign in ("==", "!="):
            return [Bit(joined("and" if sign == "==" else "or", [joined(sign, pair) for pair in pairs]))]
        if sign not in ("<", "<=", ">", ">=") or width > WIDEST_NUMBER:
            raise ScenarioError(f"Phasestamp cannot apply `{sign}` to {width} measured bits. Use ==, !=, &, |, ^ or !.")
        numbers = [
            joined("+", [f"{2**place}*{text}" for place, text in enumerate(bits)]) for bits in zip(*pairs, strict=True)
        ]
        return [Bit(joined(sign, numbers))]


def cast(kind: Any, value: Any) -> Any:
    """Measured bits stay as they are, and so count as a number without a sign."""
    if isinstance(kind, ast.BoolType):
        return [Bit(as_condition(value))] if isinstance(value, list) else bool(value)
    return int(value) if isinstance(kind, ast.IntType | ast.UintType) and not isinstance(value, list) else value

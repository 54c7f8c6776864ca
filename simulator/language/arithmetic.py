"""What expressions over results and expressions over statistics share: numbers, parameters, signs and functions."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from simulator.errors import ScenarioError, quote
from simulator.language.algebra import Remainder
from simulator.language.constant import library
from simulator.language.constant.scope import Scope
from simulator.language.trees.nodes import Call, Chain, Node, Unary
from simulator.language.trees.parser import COMPARISONS, parse

T = TypeVar("T")
_INVERSES = {"-": "+", "/": "*"}


def tree_of(given: object) -> Node:
    if isinstance(given, bool):
        return parse(str(int(given)))
    if not isinstance(given, str | int | float):
        raise ScenarioError(f"expected an expression, found {'nothing' if given is None else quote(given)}.")
    return parse(str(given))


class Arithmetic(ABC, Generic[T]):
    """A subclass says what the other names and calls mean."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope

    @abstractmethod
    def leaf(self, node: Node) -> T | float | None:
        """The meaning of a name, index, field or call, or None if it is ordinary arithmetic."""

    @abstractmethod
    def apply(self, operation: str, *operands: T | float) -> T: ...

    @abstractmethod
    def is_constant(self, node: Node) -> bool:
        """Whether the scope alone can work it out."""

    def bind(self, node: Node) -> T | float:
        if (leaf := self.leaf(node)) is not None:
            return leaf
        match node:
            case Unary(sign, inner):
                operand = self.bind(inner)
                return operand if sign == "+" else self.apply("negative" if sign == "-" else "not", operand)
            case Chain(signs, operands):
                return self.chain(signs, [self.bind(operand) for operand in operands])
            case Call(function, arguments) if function in library.NUMERIC_FUNCTIONS and not self.is_constant(node):
                library.check_arguments(function, len(arguments))
                return self.apply(function, *map(self.bind, arguments))
        value = self.scope.evaluate(node)
        return Remainder.of(value.real(), value.size, value.is_exactly_whole)

    def chain(self, signs: tuple[str, ...], operands: list[T | float]) -> T:
        apply = self.apply
        if "@" in signs:
            raise ScenarioError("`@` multiplies operators. For numbers, write `*`.")
        if signs[0] in COMPARISONS:
            tests = [apply(sign, a, b) for sign, a, b in zip(signs, operands, operands[1:], strict=False)]
            return apply("and", *tests) if len(tests) > 1 else tests[0]
        if signs == ("/",) or "%" in signs:
            result = apply(signs[0], *operands[:2])
            for sign, operand in zip(signs[1:], operands[2:], strict=True):
                result = apply(sign, result, operand)
            return result
        # Differences and quotients become sums and products, so that a chain of any length is one operation.
        for position, sign in enumerate(signs, start=1):
            if sign in _INVERSES:
                operand = operands[position]
                operands[position] = apply("negative", operand) if sign == "-" else apply("/", 1.0, operand)
        return apply(_INVERSES.get(signs[0], signs[0]), *operands)

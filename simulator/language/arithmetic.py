"""What expressions over results and expressions over statistics share: numbers, parameters, signs and functions."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import TypeVar

from simulator.errors import ScenarioError, quote
from simulator.language.algebra import Remainder
from simulator.language.constant import library
from simulator.language.constant.scope import Scope
from simulator.language.functions import NUMERIC_FUNCTIONS
from simulator.language.trees.evaluator import Evaluator
from simulator.language.trees.nodes import Call, Chain, Node, Unary
from simulator.language.trees.parser import parse

T = TypeVar("T")
_INVERSES = {"-": "+", "/": "*"}


def tree_of(given: object) -> Node:
    if isinstance(given, bool):
        return parse(str(int(given)))
    if not isinstance(given, str | int | float):
        raise ScenarioError(f"expected an expression, found {'nothing' if given is None else quote(given)}.")
    return parse(str(given))


class Arithmetic(Evaluator[T | float]):
    """An evaluator of real numbers. It works out constants, and a subclass says what other names and calls mean."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope

    @abstractmethod
    def named(self, node: Node) -> T | float | None:
        """The meaning of a name, index, field or call, or None if it is ordinary arithmetic."""

    @abstractmethod
    def is_constant(self, node: Node) -> bool:
        """Whether the scope alone can work it out."""

    def leaf(self, node: Node) -> T | float | None:
        if (named := self.named(node)) is not None or isinstance(node, Unary | Chain):
            return named
        if isinstance(node, Call) and node.function in (*NUMERIC_FUNCTIONS, "where") and not self.is_constant(node):
            if node.function != "where":
                library.check_arguments(node.function, len(node.arguments))
            return None
        value = self.scope.evaluate(node)
        return Remainder.of(value.real(), value.size, value.is_exactly_whole)

    def chain(self, signs: tuple[str, ...], given: Iterator[T | float]) -> T | float:
        if "@" in signs:
            raise ScenarioError("`@` multiplies operators. For numbers, write `*`.")
        if signs == ("/",) or "%" in signs:
            return super().chain(signs, given)
        apply, operands = self.apply, list(given)
        # Differences and quotients become sums and products, so that a chain of any length is one operation.
        for position, sign in enumerate(signs, start=1):
            if sign in _INVERSES:
                operand = operands[position]
                operands[position] = apply("negative", operand) if sign == "-" else apply("/", 1.0, operand)
        return apply(_INVERSES.get(signs[0], signs[0]), *operands)

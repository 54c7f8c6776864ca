"""The one walk that works out an expression's tree, whatever its values are."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import pairwise
from typing import Generic, TypeVar

from simulator.errors import ScenarioError
from simulator.language.trees.nodes import Call, Chain, Items, Node, Unary
from simulator.language.trees.parser import COMPARISONS

T = TypeVar("T")
LIST = "list of items"


class Evaluator(ABC, Generic[T]):
    """Works out trees. A subclass has its own values: constants, formulas, statistics, or operators for feedback."""

    @abstractmethod
    def leaf(self, node: Node) -> T | None:
        """The value of a node that is not made from the values of its children, or else None."""

    @abstractmethod
    def apply(self, operation: str, *operands: T) -> T:
        """The operation is a sign, `negative`, or the name of a function."""

    @abstractmethod
    def where(self, condition: Node, yes: Node, no: Node) -> T:
        """It takes trees, since a branch that is not chosen must have no effect."""

    def evaluate(self, node: Node) -> T:
        if (leaf := self.leaf(node)) is not None:
            return leaf
        match node:
            case Unary(sign, inner):
                operand = self.evaluate(inner)
                return operand if sign == "+" else self.apply("negative" if sign == "-" else "not", operand)
            case Chain(signs, operands) if signs[0] in COMPARISONS:
                pairs = zip(signs, pairwise(map(self.evaluate, operands)), strict=True)
                tests = [self.apply(sign, *sides) for sign, sides in pairs]
                return self.apply("and", *tests) if len(tests) > 1 else tests[0]
            case Chain(signs, operands):
                return self.chain(signs, map(self.evaluate, operands))
            case Call("where", arguments):
                if len(arguments) != 3:
                    raise ScenarioError("where takes a condition and two values, as in where(m == 1, a, b).")
                return self.where(*arguments)
            case Call(function, arguments):
                return self.call(function, map(self.evaluate, arguments))
            case Items(items):
                return self.call(LIST, map(self.evaluate, items))
        raise ScenarioError("`[ ]` and `.` after a name read results, which only conditions, gates and statistics do.")

    def chain(self, signs: tuple[str, ...], operands: Iterator[T]) -> T:
        result = next(operands)
        for sign in signs:
            result = self.apply(sign, result, next(operands))
        return result

    def call(self, function: str, arguments: Iterator[T]) -> T:
        return self.apply(function, *arguments)

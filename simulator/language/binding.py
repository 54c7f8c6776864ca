"""From expressions over results to formulas: `when`, `choose`, and the insides of statistics."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Generic, TypeVar

import numpy as np

from simulator import limits
from simulator.errors import ScenarioError, listing, quote, suggest, warn
from simulator.language import library
from simulator.language.algebra import Algebra, Remainder
from simulator.language.constants import Scope
from simulator.language.formulas import Formula, Read
from simulator.language.nodes import Call, Chain, Field, Index, Name, Node, Unary, descendants
from simulator.language.operations import EQUALITY, equal
from simulator.language.registers import Register
from simulator.language.syntax import COMPARISONS, parse

T = TypeVar("T")
_INVERSES = {"-": "+", "/": "*"}


def tree_of(given: object) -> Node:
    if isinstance(given, bool):
        return parse(str(int(given)))
    if not isinstance(given, str | int | float):
        raise ScenarioError(f"expected an expression, found {'nothing' if given is None else quote(given)}.")
    return parse(str(given))


class Arithmetic(ABC, Generic[T]):
    """Binds numbers, parameters and operators. A subclass says what the other names and calls mean."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope

    @abstractmethod
    def leaf(self, node: Node) -> T | None:
        """The meaning of a name, index, field or call, or None if it is ordinary arithmetic."""

    @abstractmethod
    def apply(self, operation: str, *operands: T | float) -> T: ...

    def bind(self, node: Node) -> T | float:
        if (leaf := self.leaf(node)) is not None:
            return leaf
        match node:
            case Unary(sign, inner):
                operand = self.bind(inner)
                return operand if sign == "+" else self.apply("negative" if sign == "-" else "not", operand)
            case Chain(signs, operands):
                return self.chain(signs, [self.bind(operand) for operand in operands])
            case Call(function, (argument,)) if function in library.NUMERIC_FUNCTIONS:
                if not isinstance(operand := self.bind(argument), float):
                    return self.apply(function, operand)
        value = self.scope.evaluate(node)
        return Remainder.of(value.real(), value.size)

    def chain(self, signs: tuple[str, ...], operands: list[T | float]) -> T:
        apply = self.apply
        if "@" in signs:
            raise ScenarioError("`@` multiplies operators. For numbers, write `*`.")
        if signs[0] in COMPARISONS:
            tests = [apply(sign, a, b) for sign, a, b in zip(signs, operands, operands[1:], strict=False)]
            return apply("and", *tests) if len(tests) > 1 else tests[0]
        if signs == ("/",):
            return apply("/", *operands)
        # Differences and quotients become sums and products, so that a chain of any length is one operation.
        for position, sign in enumerate(signs, start=1):
            if sign in _INVERSES:
                operand = operands[position]
                operands[position] = apply("negative", operand) if sign == "-" else apply("/", 1.0, operand)
        return apply(_INVERSES.get(signs[0], signs[0]), *operands)


class Binder(Arithmetic[Formula]):
    """Binds the names of results. `visit` is what the bare name of a device with several visits means."""

    def __init__(self, scope: Scope, registers: Mapping[str, Register], others: Mapping[str, str]) -> None:
        super().__init__(scope)
        self.registers = registers
        self.others = others
        self.algebra = Algebra(registers)
        self.visit: int | None = None
        self._sums: dict[Node, Formula] = {}
        self._warned: set[tuple[str, int, float | None]] = set()

    def apply(self, operation: str, *operands: Formula) -> Formula:
        return self.algebra.apply(operation, *operands)

    def formula(self, node: Node, visit: int | None = None) -> Formula:
        self.visit = visit
        return self.bind(node)

    def condition(self, node: Node, visit: int | None = None) -> Formula:
        formula = self.formula(node, visit)
        if isinstance(formula, Read) and 0 not in self._values(formula):
            self._warn_once(formula, None, "is never 0, so as a condition it always holds. Compare it to a value")
        return self.algebra.truth(formula)

    def leaf(self, node: Node) -> Formula | None:
        match node:
            case Call("clicked", (result,)):
                return self.apply("clicked", self._read(result, any_part=True))
            case Call("sum", (body,)):
                return self._sum(body)
            case Call("either", options) if options:
                return self.apply("either", *map(self.bind, options))
            case Call("clicked" | "sum" | "either" as function, _):
                raise ScenarioError(f"{function} takes one result, as in {function}(probe).")
            case Call(function, _) if function not in library.FUNCTIONS:
                advice = suggest(function, ("clicked", "sum", "either", *library.NUMERIC_FUNCTIONS))
                raise ScenarioError(f"there is no function {quote(function)} of results. {advice}")
            case Name(name) if name not in self.registers and self.scope.knows(name):
                return None
        return self._read(node) if isinstance(node, Name | Index | Field) else None

    def chain(self, signs: tuple[str, ...], operands: list[Formula]) -> Formula:
        for sign, *sides in zip(signs, operands, operands[1:], strict=False) if signs[0] in COMPARISONS else ():
            for read, number in (sides, sides[::-1]):
                if isinstance(read, Read) and isinstance(number, float):
                    self._check_comparison(read, sign, number)
        return super().chain(signs, operands)

    def _check_comparison(self, read: Read, sign: str, number: float) -> None:
        values, blur = self._values(read), self.registers[read.device].blur
        size = max(blur / EQUALITY, number.size if isinstance(number, Remainder) else 0.0)
        matches = values[equal(values, number, size)]
        if not len(matches) and sign in ("==", "!="):
            self._warn_once(read, number, f"is never {number:.12g}")
        # Values are rounded to 12 digits, which explains any smaller difference.
        elif len(matches) > 1 or (np.abs(matches - number) > blur + 1e-11 * max(size, np.abs(values).max())).any():
            problem = f"counts as equal to {number:.15g} within 10⁻⁹ of that number. Take the offset out of the values"
            self._warn_once(read, number, problem)

    def _values(self, read: Read) -> np.ndarray:
        return self.registers[read.device].values[read.field]

    def _warn_once(self, read: Read, number: float | None, problem: str) -> None:
        if (read.device, read.field, number) not in self._warned:
            self._warned.add((read.device, read.field, number))
            values = listing(f"{value:.15g}" for value in self._values(read))
            warn(f"{quote(self.registers[read.device].column(read))} {problem}: its values are {values}.")

    def _sum(self, body: Node) -> Formula:
        if body not in self._sums:
            nodes = list(descendants(body))
            indexed = {id(node.of) for node in nodes if isinstance(node, Index)}
            bare = [node.name for node in nodes if isinstance(node, Name) and id(node) not in indexed]
            counts = {self.registers[name].visits for name in bare if name in self.registers}
            counts = counts - {1} or counts
            if len(counts) != 1:
                self.formula(body, 0)
                raise ScenarioError("sum runs over the visits of a detector, or of several with equally many visits.")
            limits.check_steps(max(counts) * len(nodes) // 10)
            outer = self.visit
            terms = [self.formula(body, visit) for visit in range(max(counts))]
            self.visit = outer
            self._sums[body] = self.apply("+", *terms) if terms else 0.0
        return self._sums[body]

    def _read(self, node: Node, any_part: bool = False) -> Read:
        field, node = (node.name, node.of) if isinstance(node, Field) else ("", node)
        index, node = (node.index, node.of) if isinstance(node, Index) else (None, node)
        if not isinstance(node, Name):
            raise ScenarioError("a result is written as `alice`, `probe[0]`, `station.a` or `probe[0].setting`.")
        register = self._register(node.name)
        if field not in register.fields and (field or not any_part):
            choices = [f"{register.name}.{name}".removesuffix(".") for name in register.fields]
            wanted = f"{register.name}.{field}".removesuffix(".")
            advice = suggest(wanted, choices) if field else f"Name one of its parts: {listing(choices)}."
            raise ScenarioError(f"{quote(wanted)} is not a result. {advice}")
        position = register.fields.index(field) if field in register.fields else 0
        return Read(register.name, self._visit(register, index), position)

    def _register(self, name: str) -> Register:
        if name in self.registers:
            return self.registers[name]
        if name in self.others:
            raise ScenarioError(f"{quote(name)} is a {self.others[name]}, which has no result that can be read here.")
        advice = suggest(name, [*self.registers, *self.scope.parameters])
        if any(name in known and not known.isidentifier() for known in self.registers):
            advice += " To be read in an expression, a name must be letters, digits and _."
        raise ScenarioError(f"unknown name {quote(name)}. {advice}")

    def _visit(self, register: Register, index: Node | None) -> int:
        name, visits = register.name, register.visits
        if index is not None:
            visit = self.scope.evaluate(index).whole()
        elif visits == 1:
            visit = 0
        elif self.visit is None:
            raise ScenarioError(f"{quote(name)} has {visits} visits. Write {name}[0], {name}[-1] or sum({name}).")
        else:
            visit = self.visit
        if not -visits <= visit < visits:
            raise ScenarioError(f"{quote(name)} has no visit {quote(visit)}: it has {visits}, counted from 0.")
        return visit % visits

"""Constant expressions: numbers, times, states and operators, over a scenario's parameters."""

import copy
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import lru_cache

import numpy as np

from simulator import limits
from simulator.clocks.ticks import format_ticks, to_ticks
from simulator.errors import ScenarioError, at, quote, warn
from simulator.language.constant import arrays, library
from simulator.language.constant.allowance import Allowance
from simulator.language.constant.values import Value, combine, holds, is_true, matrix_products, with_precision
from simulator.language.foreign_words import suggest_name
from simulator.language.trees.evaluator import LIST, Evaluator
from simulator.language.trees.nodes import Name, Node, Number, Text, descendants
from simulator.language.trees.parser import COMPARISONS, KEYWORDS, SCALED_UNITS, parse
from simulator.language.trees.visits import VISIT
from simulator.quantum.matrices import is_sparse

# Rounding a time by more than this share of it gets a warning.
NOTICEABLE = 2e-3
SMALL_ARRAY = 256
# The seconds since a step's start, and since the trial's beginning.
TIMES = ("t", "now")


class Scope(Evaluator[Value]):
    """The evaluator of constants. Each parameter may use earlier ones, and may hide a built-in name."""

    def __init__(self, parameters: Mapping[str, object] | None = None) -> None:
        self.parameters: dict[str, Value] = {}
        self.allowance = Allowance()
        self._visit: Value | None = None
        self.used_visit = False
        self._declared = dict(parameters or {})
        self._known_texts: dict[str, Value] = {}
        self._known_arrays: dict[object, Value] = {}
        for name, given in (parameters or {}).items():
            with at("parameters", str(name)):
                if not isinstance(name, str) or not name.isidentifier() or name in KEYWORDS:
                    raise ScenarioError("a parameter's name is letters, digits and _, and starts with a letter.")
                value = self.value(given)
                if value.entries > SMALL_ARRAY and not any(value is it for it in self.parameters.values()):
                    self.allowance.hold(value.entries)
                self.parameters[name] = value
            self._known_texts.clear()

    def afresh(self) -> "Scope":
        """With a new allowance, for values that are worked out while a scenario runs."""
        scope = copy.copy(self)
        scope.allowance = Allowance()
        return scope

    def at_visit(self, visit: int) -> "Scope":
        """In which `visit` has a value. It then notes whether that was used."""
        scope = object.__new__(Scope)
        vars(scope).update(vars(self))
        scope._visit, scope._known_texts, scope.used_visit = Value(visit), {}, False
        return scope

    def with_values(self, values: Mapping[str, Value]) -> "Scope":
        """With some more names, and a new allowance."""
        scope = self.afresh()
        scope.parameters = self.parameters | dict(values)
        return scope

    def _side_by_side(self, values: Iterable[Value]) -> list[Value]:
        gathered = []
        for value in values:
            gathered.append(value)
            self.allowance.hold(value.entries)
        self.allowance.hold(-sum(value.entries for value in gathered))
        return gathered

    def value(self, given: object, depth: int = 0) -> Value:
        """The value of an expression, a number, an array, or a list of these."""
        if isinstance(given, np.ndarray) and given.size <= SMALL_ARRAY and not given.flags.writeable:
            key = given.tobytes(), given.shape, given.dtype
            return self._known_arrays.get(key) or self._known_arrays.setdefault(key, self.value(given.copy(), depth))
        if isinstance(given, str):
            if given in self._known_texts:
                return self._known_texts[given]
            value = self.evaluate(parse(given))
            if value.entries <= SMALL_ARRAY:
                self._known_texts[given] = value
            return value
        if isinstance(given, Node):
            return self.evaluate(given)
        if isinstance(given, numbers.Integral) and not isinstance(given, bool):
            return Value(int(given))
        if isinstance(given, np.inexact) and (precision := arrays.precision_of(given.dtype)):
            return with_precision(Value(given.item()), precision)
        if isinstance(given, numbers.Complex) and not isinstance(given, bool):
            return Value(float(given) if isinstance(given, numbers.Real) else complex(given))
        if arrays.is_array(given):
            array, precision = arrays.to_array(given)
            return Value(array, precision=precision)
        if isinstance(given, list | tuple):
            limits.check_nesting(depth)
            return _stack(self._side_by_side(self.value(item, depth + 1) for item in given))
        found = "nothing" if given is None else quote(given)
        raise ScenarioError(f"expected a number, an expression or a list, found {found}.")

    def leaf(self, node: Node) -> Value | None:
        match node:
            case Number(number, unit):
                return _number(number, unit)
            case Text(text):
                return Value(text)
            case Name(name):
                return self._lookup(name)
        return None

    def apply(self, operation: str, *operands: Value) -> Value:
        if operation in COMPARISONS:
            return Value(int(holds(operation, *operands)))
        if operation in ("not", "and"):
            return Value(int(all(map(is_true, operands)) == (operation == "and")))
        sign, (left, right) = ("*", (Value(-1), operands[0])) if operation == "negative" else (operation, operands)
        if left.rank == 2 and not is_sparse(left.content) and (products := matrix_products(sign, right)):
            self.allowance.multiply(len(left.array), products)
        return self._counted(combine(sign, left, right))

    def where(self, condition: Node, yes: Node, no: Node) -> Value:
        return self.evaluate(yes if is_true(self.evaluate(condition)) else no)

    def call(self, function: str, arguments: Iterator[Value]) -> Value:
        values = self._side_by_side(arguments)
        if function in library.PRODUCTS and values and values[0].rank == 2:
            self.allowance.multiply(min(values[0].shape[0], limits.OPERATOR_DIMENSION), library.PRODUCTS[function])
        if function == "displace" and values and values[0].is_number:
            self.allowance.multiply(min(values[0].whole(), limits.OPERATOR_DIMENSION), 8)
        return self._counted(_stack(values) if function == LIST else library.call(function, values))

    def chain(self, signs: tuple[str, ...], operands: Iterator[Value]) -> Value:
        if signs[0] in ("and", "or"):
            return Value(int((all if signs[0] == "and" else any)(map(is_true, operands))))
        result = next(operands)
        for sign in signs:
            self.allowance.hold(result.entries)
            operand = next(operands)
            self.allowance.hold(-result.entries)
            result = self.apply(sign, result, operand)
        return result

    def _counted(self, value: Value) -> Value:
        self.allowance.make(value.entries)
        return value

    def knows(self, name: str) -> bool:
        return name in self.parameters or name in library.CONSTANTS

    def with_definitions(self, tree: Node) -> Iterator[Node]:
        """The nodes of a tree, and those of the parameters that it uses, directly or not."""
        waiting, seen = [tree], set()
        while waiting:
            for node in descendants(waiting.pop()):
                yield node
                if (
                    isinstance(node, Name)
                    and node not in seen
                    and isinstance(text := self._declared.get(node.name), str)
                ):
                    seen.add(node)
                    waiting.append(parse(text))

    def _lookup(self, name: str) -> Value:
        if self.knows(name):
            return self.parameters.get(name) or library.CONSTANTS[name]
        if name == VISIT and self._visit:
            self.used_visit = True
            return self._visit
        if name == VISIT and name not in self._declared:
            advice = "It may stand in operators, `sharpness`, `when`, `choose` and statistics, but not in a source."
        elif name in self._declared:
            advice = "A parameter may only use those above it."
        elif name in TIMES:
            advice = (
                "The time has a meaning only inside a step: write it in a `hamiltonian`, or in a monitor's operators. "
                "Elsewhere, `visit` counts a device's steps."
            )
        elif name in library.FUNCTIONS:
            advice = f"It is a function: write {name}(…)."
        elif name in ("i", "j"):
            advice = "The imaginary unit is 1j or 1i."
        elif name.lower() in ("nan", "inf", "infinity"):
            advice = "Numbers must be finite: infinity and NaN are refused."
        else:
            advice = suggest_name(name, [*self.parameters, *library.CONSTANTS])
        raise ScenarioError(f"unknown name {quote(name)}. {advice}")

    def whole(self, given: object, least: int, below: int = 2**63) -> int:
        number = self.value(given).whole()
        if number < least:
            raise ScenarioError(f"expected a whole number of at least {least}, found {quote(number)}.")
        if number >= below:
            limit = f"2^{below.bit_length() - 1}"
            raise ScenarioError(f"{quote(number)} is over the limit: it must be below {limit}.")
        return number

    def ticks(self, given: object) -> int:
        seconds = self.seconds(given)
        ticks = to_ticks(seconds)
        if ticks >= limits.TICKS:
            raise ScenarioError(f"{quote(given)} is over the limit of 2^63 ticks, about 106 days.")
        if abs(ticks - seconds * 1e12) > NOTICEABLE * seconds * 1e12:
            warn(
                f"{seconds * 1e12:.4g} ps is rounded to {format_ticks(ticks)}, since time is in whole picoseconds. "
                "Give a whole number of them, or stretch all times and lower all rates by one factor."
            )
        return ticks

    def seconds(self, given: object) -> float:
        seconds = self.value(given).seconds()
        if seconds < 0:
            raise ScenarioError(f"a time cannot be negative, but {quote(given)} is.")
        return seconds

    def rate(self, given: object) -> float:
        value = self.value(given)
        if value.time not in (0, -1) or value.real() < 0:
            raise ScenarioError(f"expected a rate such as `100 Hz`, found {value.describe()}.")
        return float(value.real())


@lru_cache(maxsize=1024)
def _number(number: Decimal, unit: str | None) -> Value:
    if unit in SCALED_UNITS:
        power, time = SCALED_UNITS[unit]
        return Value(float(number.scaleb(power)), time)
    if unit in ("deg", "rad"):
        return Value(math.radians(number) if unit == "deg" else float(number), angular=True)
    if unit:
        return Value(complex(0, number))
    is_whole = number.adjusted() < 30 and number == number.to_integral_value()
    return Value(int(number) if is_whole else float(number))


def _stack(items: Sequence[Value]) -> Value:
    if not items:
        raise ScenarioError("this list is empty.")
    for item in items:
        if item.rank < 0:
            raise ScenarioError(f"a list holds numbers, rows or operators, not {item.describe()}.")
        if not (item.rank == items[0].rank == 0 or item.shape == items[0].shape):
            raise ScenarioError(f"the items of this list differ in size: {items[0].describe()} and {item.describe()}.")
    arrays.check_shape((len(items), *items[0].shape))
    time = next((item.time for item in items if item.time), 0)
    return Value(
        np.array([item.array if item.rank else item.content for item in items], dtype=complex),
        time,
        precision=max(item.precision for item in items),
    )

"""From an operator's expression in `t` or `now` to a sum of fixed operators times signals."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from simulator.errors import ScenarioError, warn
from simulator.language.constant import library
from simulator.language.constant.scope import TIMES, Scope
from simulator.language.constant.tables import TABLE_FUNCTIONS, table_of
from simulator.language.constant.values import Value, combine, is_true, power_of_time
from simulator.language.controls import control_place
from simulator.language.drives import scalars
from simulator.language.drives.features import edges_of
from simulator.language.drives.scalars import ONE
from simulator.language.drives.signals import CONTROL, TABLE, TIME, WHERE, Signal, bounds
from simulator.language.functions import NUMERIC_FUNCTIONS
from simulator.language.trees.evaluator import LIST, Evaluator
from simulator.language.trees.nodes import Name, Node, descendants
from simulator.language.trees.parser import COMPARISONS, KEYWORDS, parse
from simulator.quantum.dynamics.varying import Varying, total
from simulator.quantum.matrices import Matrix
from simulator.quantum.validity import adjoint, largest

MOST_TERMS = 512
_NEEDS_A_PURE_NUMBER = ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh")


class Term(NamedTuple):
    """A signal times a constant. The constant has the unit."""

    signal: Signal
    value: Value


# A constant is one term with the signal ONE, and a number that changes is one term with the value 1.
Sum = list[Term]


def times_in(given: object, scope: Scope) -> set[str]:
    """Which of `t` and `now` stand in some expressions. A parameter of the same name hides them."""
    if isinstance(given, list | tuple | dict):
        return set().union(*(times_in(it, scope) for it in (given.values() if isinstance(given, dict) else given)))
    tree = parse(given) if isinstance(given, str) else given
    names = {it.name for it in descendants(tree) if isinstance(it, Name)} if isinstance(tree, Node) else set()
    return {name for name in TIMES if name in names and not scope.knows(name)}


def terms_of(given: object, scope: Scope, start: float, seconds: float, keeps_controls: bool = False) -> Sum:
    """`start` is the step's, in seconds from the trial's beginning. Controls are constants, or else kept as signals."""
    return _Separator(scope, start, seconds, keeps_controls).given(given)


def varying_of(terms: Sequence[tuple[Signal, Matrix]], seconds: float) -> Varying:
    zero, known = terms[0][1] * 0, dict[Signal, np.ndarray]()
    parts = [Varying(zero)]
    for signal, matrix in terms:
        if signal is ONE:
            parts.append(Varying(matrix))
        elif seconds:
            known[signal] = known[signal] if signal in known else edges_of(signal, seconds)
            parts.append(Varying(zero, ((signal, matrix),), known[signal]))
    return total(parts)


def _is_constant(terms: Sum) -> bool:
    return len(terms) == 1 and terms[0].signal is ONE


def _signal(terms: Sum) -> Signal:
    """Of a number."""
    if not terms[0].value.is_number:
        raise ScenarioError(f"expected a number, found {terms[0].value.describe()}.")
    return Signal.constant(terms[0].value.number) if _is_constant(terms) else terms[0].signal


def _number(signal: Signal, time: float = 0) -> Sum:
    return [Term(signal, Value(1.0, time, timed=True))]


def _tidy(terms: Sum) -> Sum:
    """Numbers become one term, as do terms with the same signal."""
    if terms[0].value.is_number:
        parts = (scalars.product(signal, Signal.constant(value.number)) for signal, value in terms)
        return _number(reduce(scalars.plus, parts), terms[0].value.time)
    found: dict[Signal, Value] = {}
    for signal, value in terms:
        found[signal] = combine("+", found[signal], value) if signal in found else value
    if len(found) > MOST_TERMS:
        raise ScenarioError(f"multiplied out, this has more terms in `t` than the limit of {MOST_TERMS}.")
    return [Term(*pair) for pair in found.items()]


def _products(left: Sum, right: Sum, times: Callable[[Value, Value], Value]) -> Sum:
    return _tidy([Term(scalars.product(f, g), times(a, b)) for f, a in left for g, b in right])


def _conjugates(terms: Sum, conjugate: Callable[[Value], Value]) -> Sum:
    return [Term(it if it.is_real else Signal.of("conjugate", it), conjugate(value)) for it, value in terms]


class _Separator(Evaluator[Sum]):
    """Works out an expression with its dependence on time kept apart from its arrays."""

    def __init__(self, scope: Scope, start: float, seconds: float, keeps_controls: bool) -> None:
        self.scope, self.seconds, self._keeps_controls, time = scope, seconds, keeps_controls, Signal(TIME)
        self._times = dict(zip(TIMES, (time, scalars.plus(time, Signal.constant(start))), strict=True))

    def given(self, given: object) -> Sum:
        if not (times_in(given, self.scope) or (self._keeps_controls and isinstance(given, list | Node))):
            return [Term(ONE, self.scope.value(given))]
        if isinstance(given, list | tuple):
            return self._stacked([self.given(item) for item in given])
        return self.evaluate(given if isinstance(given, Node) else parse(str(given)))

    def leaf(self, node: Node) -> Sum | None:
        has_controls = self._keeps_controls and any(control_place(it) is not None for it in descendants(node))
        if not (has_controls or times_in(node, self.scope)):
            return [Term(ONE, self.scope.evaluate(node))]
        if (place := control_place(node)) is not None:
            return _number(Signal(CONTROL, detail=place), self.scope.evaluate(node).time)
        return _number(self._times[node.name], 1) if isinstance(node, Name) else None

    def where(self, condition: Node, yes: Node, no: Node) -> Sum:
        if _is_constant(test := self.evaluate(condition)):
            return self.evaluate(yes if is_true(test[0].value) else no)
        holds, zero, a, b = scalars.truth(_signal(test)), Signal.constant(0), self.evaluate(yes), self.evaluate(no)
        if a[0].value.is_number and b[0].value.is_number:
            return _number(Signal.of(WHERE, holds, _signal(a), _signal(b)), power_of_time("+", a[0].value, b[0].value))
        chosen = [Term(Signal.of(WHERE, holds, it, zero), value) for it, value in a]
        chosen += [Term(Signal.of(WHERE, holds, zero, it), value) for it, value in b]
        # A plain 0 may stand for the operator 0.
        chosen = [it for it in chosen if not (it.value.is_number and it.value.number == 0)]
        if len({it.value.shape for it in chosen}) > 1:
            raise ScenarioError("the two values of `where` differ in size.")
        return chosen

    def apply(self, operation: str, *operands: Sum) -> Sum:
        if all(map(_is_constant, operands)):
            return [Term(ONE, self.scope.apply(operation, *(it[0].value for it in operands)))]
        if operation == "negative":
            return self.apply("*", [Term(ONE, Value(-1))], *operands)
        if operation in KEYWORDS:
            return _number(scalars.logic(operation, [_signal(it) for it in operands]))
        left, right = operands
        if operation in (*COMPARISONS, "%"):
            time = power_of_time("+", left[0].value, right[0].value)
            return _number(scalars.of_two(operation, _signal(left), _signal(right)), time * (operation == "%"))
        if operation == "**":
            return self._power(left, right)
        if operation in ("+", "-"):
            time = combine("+", left[0].value, right[0].value).time
            right = right if operation == "+" else self.apply("negative", right)
            return _tidy([Term(it, replace(value, time=time)) for it, value in (*left, *right)])
        if operation == "/" and not _is_constant(right):
            right, operation = _number(Signal.of("inverse", _signal(right)), -right[0].value.time), "*"
        return _products(left, right, lambda a, b: self.scope.apply(operation, a, b))

    def _power(self, base: Sum, exponent: Sum) -> Sum:
        if not base[0].value.is_number:
            if not _is_constant(exponent) or not 0 < (count := exponent[0].value.whole()) <= 64:
                raise ScenarioError("with `t`, an operator's power must be a whole number from 1 to 64.")
            return reduce(lambda a, b: self.apply("*", a, b), [base] * count)
        if _is_constant(exponent):
            power = exponent[0].value.real()
            return _number(scalars.power(_signal(base), power), base[0].value.time * power)
        logarithm = self.call("log", iter([base]))
        return self.call("exp", iter([self.apply("*", exponent, logarithm)]))

    def call(self, function: str, arguments: Iterator[Sum]) -> Sum:
        given = list(arguments)
        if all(map(_is_constant, given)):
            return [Term(ONE, self.scope.call(function, (it[0].value for it in given)))]
        if function == LIST:
            return self._stacked(given)
        library.check_arguments(function, len(given))
        if function in NUMERIC_FUNCTIONS:
            return self._numeric(function, given)
        if function in TABLE_FUNCTIONS and all(map(_is_constant, given[1:])):
            table = table_of(function, *(it[0].value for it in given))
            return _number(Signal.of(TABLE, _signal(given[0]), detail=table), given[2][0].value.time)
        return self._of_operators(function, given)

    def _numeric(self, function: str, given: list[Sum]) -> Sum:
        signals, values = [_signal(it) for it in given], [it[0].value for it in given]
        time = max((power_of_time("+", values[0], it) for it in values), key=abs)
        if function in _NEEDS_A_PURE_NUMBER and time > 0 and not self._keeps_controls:
            change = bounds(signals[0], np.zeros(1), np.full(1, self.seconds))[signals[0]].width.max()
            if change < 1e-2:
                warn(
                    f"the argument of {function} is in seconds, and changes by only {change:.2g} in this step. Give "
                    f"its rate a unit, as in {function}(2*pi * 5 MHz * t)."
                )
        kept = time / 2 if function == "sqrt" else time * (function in ("abs", "min", "max"))
        return _number(scalars.function(function, signals), kept)

    def _of_operators(self, function: str, given: list[Sum]) -> Sum:
        def constant(*values: Value) -> Value:
            return self.scope.call(function, iter(values))

        if function == "kron":
            return reduce(lambda a, b: _products(a, b, constant), given)
        if function == "dagger":
            return _conjugates(given[0], constant)
        if function in ("outer", "proj"):
            bras = _conjugates(given[-1], lambda value: value)
            outer = _products(given[0], bras, lambda a, b: library.call("outer", (a, b)))
            return outer if function == "outer" else self.apply("/", outer, self._of_operators("trace", [outer]))
        if function == "trace":
            return _tidy([Term(it, constant(value)) for it, value in given[0]])
        if function in ("rx", "ry", "rz"):
            function, given = (
                "expm",
                [[Term(_signal(given[0]), Value(-1j * library.CONSTANTS[f"s{function[1]}"].array))]],
            )
        if function == "expm" and len(given[0]) == 1 and (terms := _exponential(*given[0][0])):
            return terms
        raise ScenarioError(
            f"{function} cannot take `t` here. Write the operator as a sum of fixed operators times functions of time, "
            "as in cos(w*t) * X + sin(w*t) * Y."
        )

    def _stacked(self, items: list[Sum]) -> Sum:
        zeros = [combine("*", Value(0), it[0].value) for it in items]
        placed = (
            Term(signal, self.scope.call(LIST, iter([*zeros[:place], value, *zeros[place + 1 :]])))
            for place, item in enumerate(items)
            for signal, value in item
        )
        return _tidy(list(placed))


def _exponential(signal: Signal, value: Value) -> Sum | None:
    """exp(f·A) = Σ exp(f·a)·Pₐ, if A is a multiple of a Hermitian operator by 1 or i."""
    for factor in (1, 1j):
        operator = value.operator() / factor
        if largest(operator - adjoint(operator)) <= 1e-15 * largest(operator):
            values, kets = np.linalg.eigh(operator)
            exponents = (scalars.product(signal, Signal.constant(factor * it)) for it in values)
            projectors = (Value(np.outer(ket, ket.conj())) for ket in kets.T)
            return _tidy([Term(Signal.of("exp", it), own) for it, own in zip(exponents, projectors, strict=True)])
    return None

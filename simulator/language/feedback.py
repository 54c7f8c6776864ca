"""Operators that depend on results, worked out for many values at once.

The real numbers in such an expression that read results are its *controls*. They are formulas like any other, and the
operator is a function of their values.
"""

from collections.abc import Callable, Container, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from simulator.errors import ScenarioError
from simulator.language.constant import library
from simulator.language.constant.scope import Scope
from simulator.language.constant.values import Value, combine
from simulator.language.trees.nodes import (
    Call,
    Chain,
    Field,
    Index,
    Items,
    Name,
    Node,
    Number,
    Text,
    Unary,
    descendants,
)
from simulator.language.trees.parser import parse
from simulator.language.trees.visits import FOLDS, LAST, VISIT
from simulator.quantum import standard
from simulator.quantum.validity import adjoint

_OF_RESULTS = ("clicked", "either", "where", "whole", LAST, *FOLDS)
_ELEMENTWISE = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power}
_PAULIS = {"rx": standard.X, "ry": standard.Y, "rz": standard.Z}
_ANALYTIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "sqrt", "log", "abs")

# Takes the controls as [control, case]. What it gives has a first axis over the cases, or of length 1 for all.
Batch = Callable[[np.ndarray], np.ndarray]


class FeedbackOperator(NamedTuple):
    controls: tuple[Node, ...]
    operators: Batch


def feedback_operator(given: object, scope: Scope, devices: Container[str]) -> FeedbackOperator | None:
    """None if the operator reads no result. A parameter or a constant comes before a device of its name."""
    compiler = _Compiler(scope, devices)
    if not compiler.reads_results(given):
        return None
    operators = compiler.given(given)
    return FeedbackOperator(tuple(compiler.controls), operators)


class _Compiler:
    def __init__(self, scope: Scope, devices: Container[str]) -> None:
        self.scope = scope
        self.devices = devices
        self.controls: list[Node] = []

    def reads_results(self, given: object) -> bool:
        if isinstance(given, list | tuple):
            return any(map(self.reads_results, given))
        return isinstance(given, str) and any(map(self._is_result, descendants(parse(given))))

    def _is_result(self, node: Node) -> bool:
        if isinstance(node, Name):
            return node.name in self.devices and not self.scope.knows(node.name)
        return isinstance(node, Index | Field) or (isinstance(node, Call) and node.function in _OF_RESULTS)

    def _varies(self, node: Node) -> bool:
        is_visit = not self.scope.knows(VISIT) and Name(VISIT) in descendants(node)
        return is_visit or any(map(self._is_result, descendants(node)))

    def _is_real(self, node: Node) -> bool:
        match node:
            case Index() | Field():
                return True
            case Call(function, arguments):
                return function in _OF_RESULTS or (
                    function in library.NUMERIC_FUNCTIONS and all(map(self._is_real, arguments))
                )
            case Name(name):
                return not self.scope.knows(name) or isinstance(self.scope.evaluate(node).content, int | float)
            case Unary(_, operand):
                return self._is_real(operand)
            case Chain(_, operands):
                return all(map(self._is_real, operands))
        return isinstance(node, Number) and node.unit not in ("i", "j")

    def given(self, given: object) -> Batch:
        if isinstance(given, list | tuple):
            return _stacked([self.given(item) for item in given])
        return self._node(parse(given)) if isinstance(given, str) else _constant(self.scope.value(given))

    def _node(self, node: Node) -> Batch:
        if not self._varies(node) or isinstance(node, Text):
            return _constant(self.scope.evaluate(node))
        if self._is_real(node):
            self.controls += [] if node in self.controls else [node]
            place = self.controls.index(node)
            return lambda controls: controls[place]
        match node:
            case Items(items):
                return _stacked([self._node(item) for item in items])
            case Call(function, arguments):
                library.check_arguments(function, len(arguments))
                parts = [self._node(argument) for argument in arguments]
                return lambda controls: _call(function, [part(controls) for part in parts])
            case Unary("-" | "+" as sign, inner):
                operand = self._node(inner)
                return lambda controls: -operand(controls) if sign == "-" else operand(controls)
            case Chain(signs, (leading, *operands)):
                first, steps = self._node(leading), list(map(self._step, signs, operands))
                return lambda controls: reduce(
                    lambda a, step: _combine(step[0], a, step[1](controls)), steps, first(controls)
                )
        raise ScenarioError("`not` takes a condition on results, not an operator.")

    def _step(self, sign: str, operand: Node) -> tuple[str, Batch]:
        if sign == "/" and self._varies(operand) and self._is_real(operand):
            # As a control, the reciprocal is a missing result where it is undefined.
            return "*", self._node(Chain(("/",), (parse("1"), operand)))
        return sign, self._node(operand)


def _constant(value: Value) -> Batch:
    if value.rank < 0:
        raise ScenarioError(f"expected a number or an operator, found {value.describe()}.")
    array = np.asarray(value.content, float if isinstance(value.content, int | float) else complex)[None]
    return lambda _: array


def _stacked(items: Sequence[Batch]) -> Batch:
    def stack(controls: np.ndarray) -> np.ndarray:
        arrays = [item(controls) for item in items]
        if len({array.shape[1:] for array in arrays}) != 1:
            raise ScenarioError("the items of this list differ in size.")
        return np.stack(np.broadcast_arrays(*arrays), axis=1)

    return stack


def _combine(sign: str, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    ranks = a.ndim - 1, b.ndim - 1
    if ranks == (0, 0) and sign in _ELEMENTWISE:
        return _ELEMENTWISE[sign](a + 0j if sign == "**" else a, b)
    if sign in ("+", "-") and a.shape[1:] == b.shape[1:]:
        return _ELEMENTWISE[sign](a, b)
    if (sign == "*" and 0 in ranks) or (sign == "/" and ranks[1] == 0):
        return _ELEMENTWISE[sign](a.T, b.T).T
    if sign in ("*", "@") and ranks == (2, 2) and a.shape[2] == b.shape[1]:
        return a @ b
    return _one_by_one(lambda left, right: combine(sign, left, right), [a, b])


def _call(function: str, arguments: list[np.ndarray]) -> np.ndarray:
    x, ranks = arguments[0], {argument.ndim - 1 for argument in arguments}
    if function in _ANALYTIC and ranks == {0}:
        return getattr(np, function)(x + 0j)
    if function in _PAULIS and ranks == {0} and not x.imag.any():
        half = x.real[:, None, None] / 2
        return np.cos(half) * standard.IDENTITY - 1j * np.sin(half) * _PAULIS[function]
    if ranks == {2} and all(argument.shape[1] == argument.shape[2] for argument in arguments):
        if function == "dagger":
            return adjoint(x)
        if function == "kron" and np.prod([argument.shape[1] for argument in arguments], dtype=float) <= 256:
            return reduce(_kron, arguments)
        if function == "expm" and np.abs(x + adjoint(x)).max() <= 1e-14 * np.abs(x).max():
            energies, kets = np.linalg.eigh(1j * x)
            return (kets * np.exp(-1j * energies)[:, None]) @ adjoint(kets)
    return _one_by_one(lambda *values: library.call(function, values), arguments)


def _kron(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    product = a[:, :, None, :, None] * b[:, None, :, None, :]
    return product.reshape(len(product), a.shape[1] * b.shape[1], -1)


def _one_by_one(function: Callable[..., Value], arguments: Sequence[np.ndarray]) -> np.ndarray:
    """What has no quick form, and what is a mistake, goes the way of constants."""

    def value(entry: np.ndarray) -> Value:
        return (
            Value(entry + 0j)
            if entry.ndim
            else Value(complex(entry) if entry.imag else float(entry.real), angular=True)
        )

    cases = range(max(map(len, arguments)))
    values = [function(*(value(argument[case % len(argument)]) for argument in arguments)) for case in cases]
    return np.concatenate([_constant(each)(np.zeros(0)) for each in values])

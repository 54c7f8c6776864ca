"""Operators that depend on results, worked out for many values at once.

The real numbers in such an expression that read results are its *controls*. They are formulas like any other, and the
operator is a function of their values.
"""

from collections.abc import Callable, Container, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from simulator.errors import ScenarioError
from simulator.language.constant import library
from simulator.language.constant.scope import Scope
from simulator.language.constant.values import Value, combine
from simulator.language.functions import NUMBER_FUNCTIONS, NUMERIC_FUNCTIONS
from simulator.language.trees.evaluator import LIST, Evaluator
from simulator.language.trees.nodes import (
    Call,
    Chain,
    Field,
    Index,
    Name,
    Node,
    Number,
    Text,
    Unary,
    descendants,
)
from simulator.language.trees.parser import COMPARISONS, KEYWORDS, parse
from simulator.language.trees.visits import FOLDS, LAST, VISIT
from simulator.quantum import standard
from simulator.quantum.validity import adjoint

_OF_RESULTS = ("clicked", "either", "where", "whole", LAST, *FOLDS)
_ZERO, _ONE = parse("0"), parse("1")
_ELEMENTWISE = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power}
_PAULIS = {"rx": standard.X, "ry": standard.Y, "rz": standard.Z}

# Takes the controls as [control, case]. What it gives has a first axis over the cases, or of length 1 for all.
Batch = Callable[[np.ndarray], np.ndarray]


class FeedbackOperator(NamedTuple):
    """An operator as a function of its controls."""

    controls: tuple[Node, ...]
    operators: Batch


class FourierOperator(str):
    """Σ exp(i·k·angles)·W over rows k of `harmonics` and W of `weights`. Its text serves only to save it in a file."""

    angles: Sequence[str]
    harmonics: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, angles: Sequence[str], harmonics: np.ndarray, weights: np.ndarray) -> "FourierOperator":
        turns = (" + ".join(f"{k} * {angle}" for k, angle in zip(row, angles, strict=True)) for row in harmonics)
        matrices = (str(weight.tolist()).replace("(", "").replace(")", "") for weight in weights)
        made = cls(" + ".join(f"exp(1j * ({turn})) * {matrix}" for turn, matrix in zip(turns, matrices, strict=True)))
        made.angles, made.harmonics, made.weights = angles, harmonics, weights
        return made

    def operators(self, controls: np.ndarray) -> np.ndarray:
        return np.tensordot(np.exp(1j * self.harmonics @ controls).T, self.weights, 1)


def feedback_operator(given: object, scope: Scope, devices: Container[str]) -> FeedbackOperator | None:
    """None if the operator reads no result. A parameter or a constant comes before a device of its name."""
    if isinstance(given, FourierOperator):
        return FeedbackOperator(tuple(map(parse, given.angles)), given.operators)
    compiler = _Compiler(scope, devices)
    if not compiler.reads_results(given):
        return None
    operators = compiler.given(given)
    return FeedbackOperator(tuple(compiler.controls), operators)


class _Compiler(Evaluator[Batch]):
    """Turns an operator's tree into a function of its controls, and collects those."""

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
                if function in (*NUMERIC_FUNCTIONS, "where"):
                    return all(map(self._is_real, arguments[function == "where" :]))
                return function in _OF_RESULTS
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
        return self.evaluate(parse(given)) if isinstance(given, str) else _constant(self.scope.value(given))

    def leaf(self, node: Node) -> Batch | None:
        if not self._varies(node) or isinstance(node, Text):
            return _constant(self.scope.evaluate(node))
        if self._is_real(node):
            self.controls += [] if node in self.controls else [node]
            place = self.controls.index(node)
            return lambda controls: controls[place]
        if not (isinstance(node, Chain) and "/" in node.signs):
            return None
        signs, operands = list(node.signs), list(node.operands)
        for place, divisor in enumerate(node.operands[1:]):
            if signs[place] == "/" and self._varies(divisor) and self._is_real(divisor):
                # As a control, the reciprocal is a missing result where it is undefined.
                signs[place], operands[place + 1] = "*", Chain(("/",), (_ONE, divisor))
        return self.chain(tuple(signs), map(self.evaluate, operands))

    def apply(self, operation: str, *operands: Batch) -> Batch:
        if operation in (*COMPARISONS, *KEYWORDS):
            raise ScenarioError(f"`{operation}` takes real numbers, not operators.")
        if operation == "negative":
            return lambda controls: -operands[0](controls)
        if operation == LIST:
            return _stacked(operands)
        library.check_arguments(operation, len(operands))
        return lambda controls: _call(operation, [part(controls) for part in operands])

    def chain(self, signs: tuple[str, ...], operands: Iterator[Batch]) -> Batch:
        first, steps = next(operands), list(zip(signs, operands, strict=True))
        return lambda controls: reduce(lambda a, step: _combine(step[0], a, step[1](controls)), steps, first(controls))

    def where(self, condition: Node, yes: Node, no: Node) -> Batch:
        """One control says which branch is taken. The controls of the other are 0, and so cannot be missing."""
        compilers = _Compiler(self.scope, self.devices), _Compiler(self.scope, self.devices)
        branches, start = (compilers[0].evaluate(yes), compilers[1].evaluate(no)), len(self.controls)
        # This is 1, unless a result that the first branch reads is missing.
        needed = [_ONE, *(Chain(("*",), (_ZERO, it)) for it in compilers[0].controls)]
        is_first = Call("where", (condition, Chain(("+",) * len(needed), (*needed, _ZERO)), _ZERO))
        self.controls += [is_first, *(Call("where", (is_first, it, _ZERO)) for it in compilers[0].controls)]
        middle = len(self.controls)
        self.controls += [Call("where", (is_first, _ZERO, it)) for it in compilers[1].controls]
        rows = slice(start + 1, middle), slice(middle, len(self.controls))

        def chosen(controls: np.ndarray) -> np.ndarray:
            taken = zip(branches, rows, (controls[start] != 0, controls[start] == 0), strict=True)
            found = [(cases, branch(controls[own, cases])) for branch, own, cases in taken if cases.any()]
            if len({values.shape[1:] for _, values in found}) > 1:
                raise ScenarioError("the two values of `where` differ in size.")
            result = np.empty((controls.shape[1], *found[0][1].shape[1:]), complex)
            for cases, values in found:
                result[cases] = values
            return result

        return chosen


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
    if function in NUMBER_FUNCTIONS and not NUMBER_FUNCTIONS[function].rounding and ranks == {0}:
        return NUMBER_FUNCTIONS[function].of_arrays(x + 0j)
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

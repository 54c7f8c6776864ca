"""Operators that depend on results, worked out for many values of their controls at once."""

from collections.abc import Callable, Container, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from simulator.errors import ScenarioError
from simulator.language.constant import library
from simulator.language.constant.scope import Scope
from simulator.language.constant.values import Value, combine
from simulator.language.controls import Controls, control_place
from simulator.language.functions import NUMBER_FUNCTIONS
from simulator.language.trees.evaluator import LIST, Evaluator
from simulator.language.trees.nodes import (
    Node,
    descendants,
)
from simulator.language.trees.parser import COMPARISONS, KEYWORDS, parse
from simulator.quantum import standard
from simulator.quantum.validity import adjoint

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
    """None if the operator reads no result."""
    if isinstance(given, FourierOperator):
        return FeedbackOperator(tuple(map(parse, given.angles)), given.operators)
    controls = Controls(scope, devices, takes_visit=True)
    if not controls.reads_results(given):
        return None
    operators = batch_of(controls.template(given), scope)
    return FeedbackOperator(tuple(controls.found), operators)


def batch_of(template: object, scope: Scope) -> Batch:
    if isinstance(template, list | tuple):
        return _stacked([batch_of(item, scope) for item in template])
    return _Compiler(scope).evaluate(template) if isinstance(template, Node) else _constant(scope.value(template))


class _Compiler(Evaluator[Batch]):
    """Turns a template into a function of its controls."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope

    def leaf(self, node: Node) -> Batch | None:
        if (place := control_place(node)) is not None:
            return lambda controls: controls[place]
        is_constant = all(control_place(it) is None for it in descendants(node))
        return _constant(self.scope.evaluate(node)) if is_constant else None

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
        test, branches = self.evaluate(condition), (self.evaluate(yes), self.evaluate(no))

        def chosen(controls: np.ndarray) -> np.ndarray:
            holds = np.broadcast_to(test(controls) != 0, controls.shape[1])
            taken = zip(branches, (holds, ~holds), strict=True)
            found = [(cases, branch(controls[:, cases])) for branch, cases in taken if cases.any()]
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
            energies, kets = _eigen(1j * x)
            return (kets * np.exp(-1j * energies)[:, None]) @ adjoint(kets)
    return _one_by_one(lambda *values: library.call(function, values), arguments)


def _eigen(operators: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Multiples of one operator, as in expm(angle * A), share their eigenvectors."""
    flat = operators.reshape(len(operators), -1)
    case, place = np.unravel_index(np.abs(flat).argmax(), flat.shape)
    factors = (flat[:, place] / (flat[case, place] or 1)).real
    if len(flat) < 4 or np.abs(flat - np.outer(factors, flat[case])).max() > 1e-15 * abs(flat[case, place]):
        return np.linalg.eigh(operators)
    energies, kets = np.linalg.eigh(operators[case])
    return np.outer(factors, energies), kets[None]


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

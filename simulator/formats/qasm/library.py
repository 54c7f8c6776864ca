"""The gates that a circuit can call: the built-in ones and its own."""

from collections import ChainMap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from openqasm3 import ast

from simulator import limits
from simulator.errors import ScenarioError, quote, suggest
from simulator.formats.qasm import gates
from simulator.formats.qasm.expressions import Evaluator, Names
from simulator.formats.qasm.parsing import name_of
from simulator.quantum.validity import adjoint

# A gate of the circuit's own on more qubits than this runs as its parts, which costs less than its matrix.
LARGEST_COMPOSED = 4


class Definition(NamedTuple):
    """`size` and `depth` are those of the body with every call expanded."""

    node: Any
    names: Names
    size: int
    depth: int


class Application(NamedTuple):
    label: str
    matrix: np.ndarray
    qubits: Sequence[Any]


def _called(call: Any) -> str:
    return "gphase" if isinstance(call, ast.QuantumPhase) else name_of(call.name)


class GateLibrary:
    def __init__(self, opaque: set[str]) -> None:
        self._opaque = opaque
        self._own: dict[str, Definition] = {}
        self._composed: dict[tuple[str, tuple[float, ...]], np.ndarray] = {}

    def define(self, node: Any, names: Names) -> None:
        name = name_of(node.name)
        if name in self._own:
            raise ScenarioError(f"the gate {quote(name)} is defined twice.")
        size, depth = 1, 1
        for call in node.body:
            if isinstance(call, ast.QuantumBarrier):
                continue
            if not isinstance(call, ast.QuantumGate | ast.QuantumPhase):
                raise ScenarioError(f"the body of the gate {quote(name)} may only call other gates.")
            self._arity(_called(call))
            if _called(call) == name:
                raise ScenarioError(f"the gate {quote(name)} calls itself.")
            inner = self._own.get(_called(call))
            size, depth = size + (inner.size if inner else 1), max(depth, 1 + inner.depth if inner else 1)
        limits.check_nesting(depth)
        limits.check_steps(size)
        self._own[name] = Definition(node, names, size, depth)

    def _arity(self, name: str) -> tuple[int, int]:
        if name in self._own:
            return len(self._own[name].node.arguments), len(self._own[name].node.qubits)
        if name in gates.BUILTINS:
            return gates.BUILTINS[name][:2]
        if name in self._opaque:
            raise ScenarioError(f"{quote(name)} is `opaque`, so there is nothing to run. Define it with `gate`.")
        raise ScenarioError(f"unknown gate {quote(name)}. {suggest(name, [*self._own, *gates.BUILTINS])}")

    def applications(self, call: Any, qubits: Sequence[Any], names: Names) -> Iterator[Application]:
        """What one call does, on single qubits."""
        name, evaluator = _called(call), Evaluator(names, is_angle=True)
        angles = tuple(map(evaluator.real, [call.argument] if isinstance(call, ast.QuantumPhase) else call.arguments))
        modifiers = [(it.modifier.name, evaluator.real(it.argument) if it.argument else 1) for it in call.modifiers]
        counts = [count for kind, count in modifiers if kind in ("ctrl", "negctrl")]
        if any(count < 1 or count % 1 for count in counts):
            raise ScenarioError("the number of controls must be a whole number of at least 1.")
        wanted_angles, wanted_qubits = self._arity(name)
        if name == "gphase":
            qubits = qubits[: int(sum(counts))]
        if (len(angles), len(qubits)) != (wanted_angles, wanted_qubits + sum(counts)):
            raise ScenarioError(
                f"{quote(name)} takes {wanted_angles} angles and {wanted_qubits + sum(counts):g} qubits here, "
                f"but got {len(angles)} and {len(qubits)}."
            )
        if len(set(qubits)) < len(qubits):
            raise ScenarioError(f"{quote(name)} is given the same qubit twice.")
        if name in self._own and not modifiers and len(qubits) > LARGEST_COMPOSED:
            yield from self._body(name, angles, qubits)
            return
        limits.check_operator_dimension(2 ** min(len(qubits), 62))
        matrix = self._matrix(name, angles)
        for kind, amount in reversed(modifiers):
            if kind in ("inv", "pow"):
                matrix = adjoint(matrix) if kind == "inv" else gates.power(matrix, amount)
            else:
                matrix = gates.controlled(matrix, int(amount), on=kind == "ctrl")
        yield Application(name, matrix, qubits)

    def _body(self, name: str, angles: Sequence[float], qubits: Sequence[Any]) -> Iterator[Application]:
        node, outer, _, _ = self._own[name]
        local: dict[str, Any] = dict(zip(map(name_of, node.arguments), angles, strict=True))
        operands = dict(zip(map(name_of, node.qubits), qubits, strict=True))
        for call in node.body:
            if isinstance(call, ast.QuantumBarrier):
                continue
            if not all(isinstance(qubit, ast.Identifier) and name_of(qubit) in operands for qubit in call.qubits):
                raise ScenarioError(f"the gate {quote(name)} may only act on its own qubits: {', '.join(operands)}.")
            yield from self.applications(
                call, [operands[name_of(qubit)] for qubit in call.qubits], ChainMap(local, *outer.maps)
            )

    def _matrix(self, name: str, angles: tuple[float, ...]) -> np.ndarray:
        if name not in self._own:
            return gates.BUILTINS[name].matrix(*angles)
        if (name, angles) not in self._composed:
            count = len(self._own[name].node.qubits)
            whole = np.eye(2**count, dtype=complex).reshape(*[2] * count, -1)
            for _, matrix, axes in self._body(name, angles, range(count)):
                moved = np.moveaxis(whole, axes, range(len(axes)))
                whole = np.moveaxis(
                    (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape), range(len(axes)), axes
                )
            self._composed[name, angles] = whole.reshape(2**count, -1)
        return self._composed[name, angles]

"""The gates that a circuit can call: the built-in ones and its own."""

from collections import ChainMap
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from openqasm3 import ast

from simulator import limits
from simulator.errors import ScenarioError, quote, suggest
from simulator.formats.qasm import dialects, gates
from simulator.formats.qasm.classical import terms
from simulator.formats.qasm.classical.data import FLOAT, Datum
from simulator.formats.qasm.classical.terms import Live
from simulator.formats.qasm.expressions import Context, Evaluator, Names, Qubits
from simulator.formats.qasm.text.parsing import Reader, name_of
from simulator.formats.qasm.turning import Turning
from simulator.quantum.validity import adjoint

# A gate of the circuit's own on more qubits than this runs as its parts, which costs less than its matrix.
LARGEST_COMPOSED = 4
Modifiers = list[tuple[str, float]]


class Definition(NamedTuple):
    """A circuit's own gate. `size` and `depth` are those of its body with every call expanded."""

    node: ast.QASMNode
    names: Names
    size: int
    depth: int
    resets: bool


class Application(NamedTuple):
    """One gate on given qubits. A reset has no `operator`."""

    label: str
    operator: np.ndarray | Turning | None
    qubits: Sequence[Any]


def _called(call: ast.QASMNode) -> str:
    return "gphase" if isinstance(call, ast.QuantumPhase) else name_of(call.name)


class GateLibrary:
    """The gates that are known so far, with their matrices."""

    def __init__(self, reader: Reader, context: Context) -> None:
        self._reader, self._context = reader, context
        self._own: dict[str, Definition] = {}
        self._matrices: dict[tuple[str, tuple[Datum, ...]], np.ndarray] = {}

    def define(self, node: ast.QuantumGateDefinition, names: Names) -> None:
        name = name_of(node.name)
        if name in self._own:
            raise ScenarioError(f"the gate {quote(name)} is defined twice.")
        size, depth, resets = 1, 1, False
        for call in _calls(node.body):
            if isinstance(call, ast.QuantumGate | ast.QuantumPhase):
                self._arity(_called(call))
                if _called(call) == name:
                    raise ScenarioError(f"the gate {quote(name)} calls itself.")
                inner = self._own.get(_called(call))
                size, depth = size + (inner.size if inner else 1), max(depth, 1 + inner.depth if inner else 1)
                resets |= bool(inner and inner.resets)
            elif not isinstance(call, ast.QuantumBarrier | ast.DelayInstruction):
                raise ScenarioError(f"the body of the gate {quote(name)} may only call other gates, or `reset`.")
            resets |= isinstance(call, ast.QuantumGate) and _called(call) == "reset"
        limits.check_nesting(depth)
        limits.check_steps(size)
        self._own[name] = Definition(node, names, size, depth, resets)
        self._matrices.clear()

    def _builtin(self, name: str) -> gates.Builtin | None:
        if name in gates.BUILTINS:
            return gates.BUILTINS[name]
        if self._reader.is_for_quantinuum:
            return dialects.QUANTINUUM.get(name)
        return None if name in self._reader.opaque else dialects.BRAKET.get(name)

    def _arity(self, name: str) -> tuple[int, int]:
        if name in self._own:
            return len(self._own[name].node.arguments), len(self._own[name].node.qubits)
        if builtin := self._builtin(name):
            return builtin[:2]
        if name == "reset":
            return 0, 1
        if name in self._reader.opaque:
            raise ScenarioError(f"{quote(name)} is `opaque`, so there is nothing to run. Define it with `gate`.")
        raise ScenarioError(f"unknown gate {quote(name)}. {suggest(name, [*self._own, *gates.BUILTINS])}")

    def applications(self, call: ast.QASMNode, qubits: Sequence[Any], names: Names) -> list[Application]:
        """What one call does, on single qubits."""
        name, evaluator = _called(call), Evaluator(self._context, names, is_real=True)
        arguments = [call.argument] if isinstance(call, ast.QuantumPhase) else call.arguments
        angles = tuple(_angle(evaluator.argument(it)) for it in arguments)
        modifiers = [(it.modifier.name, evaluator.fixed(it.argument) if it.argument else 1) for it in call.modifiers]
        counts = [count for kind, count in modifiers if kind in ("ctrl", "negctrl")]
        if any(count < 1 or count % 1 for count in counts):
            raise ScenarioError("the number of controls must be a whole number of at least 1.")
        (wanted_angles, wanted_qubits), controls = self._arity(name), int(sum(counts))
        if name == "gphase":
            qubits = qubits[:controls]
        if (len(angles), len(qubits)) != (wanted_angles, wanted_qubits + controls):
            raise ScenarioError(
                f"{quote(name)} takes {wanted_angles} angles and {wanted_qubits + controls:g} qubits here, "
                f"but got {len(angles)} and {len(qubits)}."
            )
        if len(set(qubits)) < len(qubits):
            raise ScenarioError(f"{quote(name)} is given the same qubit twice.")
        own, is_live = self._own.get(name), any(isinstance(it.content, Live) for it in angles)
        if name == "reset":
            return [Application(name, None, qubits)]
        if own and (own.resets or is_live or (not modifiers and len(qubits) > LARGEST_COMPOSED)):
            return _modified(list(self._body(name, angles, qubits[controls:])), modifiers, qubits[:controls])
        if is_live and (builtin := self._builtin(name)):
            turning = Application(name, Turning([it.real for it in angles], builtin.matrix), qubits[controls:])
            return _modified([turning], modifiers, qubits[:controls])
        if name in dialects.QUANTINUUM and name.startswith(("order", "group")) and not own:
            return []
        limits.check_operator_dimension(2 ** min(len(qubits), 62))
        matrix = self._matrix(name, angles)
        for kind, amount in reversed(modifiers):
            if kind in ("inv", "pow"):
                matrix = adjoint(matrix) if kind == "inv" else gates.power(matrix, amount)
            else:
                matrix = gates.controlled(matrix, int(amount), on=kind == "ctrl")
        return [Application(name, matrix, qubits)]

    def _body(self, name: str, angles: Sequence[Datum], qubits: Sequence[Any]) -> Iterator[Application]:
        node, outer = self._own[name][:2]
        local: dict[str, Any] = dict(zip(map(name_of, node.arguments), angles, strict=True))
        operands = {name_of(it): Qubits([qubit]) for it, qubit in zip(node.qubits, qubits, strict=True)}
        yield from self._block(name, node.body, operands, ChainMap(local, *outer.maps))

    def _block(
        self, name: str, body: Sequence[ast.Statement], operands: dict[str, Qubits], names: Names
    ) -> Iterator[Application]:
        for call in body:
            if isinstance(call, ast.ForInLoop):
                for member in Evaluator(self._context, names).walked(call):
                    yield from self._block(
                        name, call.block, operands, names.new_child({name_of(call.identifier): member})
                    )
            elif isinstance(call, ast.QuantumGate | ast.QuantumPhase):
                if not all(isinstance(qubit, ast.Identifier) and name_of(qubit) in operands for qubit in call.qubits):
                    raise ScenarioError(
                        f"the gate {quote(name)} may only act on its own qubits: {', '.join(operands)}."
                    )
                yield from self.applications(call, [operands[name_of(it)].names[0] for it in call.qubits], names)

    def _matrix(self, name: str, angles: tuple[Datum, ...]) -> np.ndarray:
        """Equal calls share one, which therefore cannot be written to."""
        if (name, angles) not in self._matrices:
            builtin = None if name in self._own else self._builtin(name)
            matrix = builtin.matrix(*(it.real for it in angles)) if builtin else self._composed(name, angles)
            self._matrices[name, angles] = matrix = np.array(matrix)
            matrix.flags.writeable = False
        return self._matrices[name, angles]

    def _composed(self, name: str, angles: tuple[Datum, ...]) -> np.ndarray:
        count = len(self._own[name].node.qubits)
        whole = np.eye(2**count, dtype=complex).reshape(*[2] * count, -1)
        for _, matrix, axes in self._body(name, angles, range(count)):
            if not isinstance(matrix, np.ndarray):
                raise ScenarioError(f"the gate {quote(name)} reads a measured variable. Pass it as an angle.")
            moved = np.moveaxis(whole, axes, range(len(axes)))
            whole = np.moveaxis((matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape), range(len(axes)), axes)
        return whole.reshape(2**count, -1)


def _angle(value: Datum) -> Datum:
    """Qiskit passes complex numbers to gates that never use them."""
    if value.type.kind == "complex":
        return value
    number = terms.settled(value.real)
    return Datum(FLOAT, number if isinstance(number, Live) else float(number))


def _calls(body: Sequence[ast.Statement]) -> Iterator[Any]:
    for statement in body:
        yield from _calls(statement.block) if isinstance(statement, ast.ForInLoop) else [statement]


def _modified(parts: list[Application], modifiers: Modifiers, controls: Sequence[Any]) -> list[Application]:
    """Of a gate that has no one matrix."""
    if modifiers and any(part.operator is None for part in parts):
        raise ScenarioError("a gate with a `reset` inside takes no modifiers.")
    for kind, amount in reversed(modifiers):
        if kind == "inv" or (kind == "pow" and amount < 0):
            parts = [_changed(part, adjoint, ()) for part in reversed(parts)]
        if kind == "pow":
            if amount % 1:
                raise ScenarioError("`pow` of a gate whose angle depends on a measurement needs a whole number.")
            limits.check_steps(len(parts) * int(abs(amount)))
            parts = parts * int(abs(amount))
        elif kind != "inv":
            controls, own = controls[: -int(amount)], controls[-int(amount) :]
            change = partial(gates.controlled, controls=int(amount), on=kind == "ctrl")
            parts = [_changed(part, change, own) for part in parts]
    return parts


def _changed(part: Application, change: Callable[..., np.ndarray], controls: Sequence[Any]) -> Application:
    operator = part.operator.then(change) if isinstance(part.operator, Turning) else change(part.operator)
    return Application(part.label, operator, [*controls, *part.qubits])

"""Walks a circuit's statements. Loops are unrolled, and each `if` becomes a `when` on what it encloses."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from openqasm3 import ast

from simulator import limits
from simulator.errors import Locator, ScenarioError, at, listing, located, quote
from simulator.formats.qasm.circuit import Circuit
from simulator.formats.qasm.expressions import (
    CONSTANTS,
    Bit,
    Evaluator,
    Names,
    as_bits,
    as_condition,
    cast,
    is_register,
)
from simulator.formats.qasm.library import GateLibrary
from simulator.formats.qasm.parsing import LIBRARIES, Reader, name_of
from simulator.language.constants import Scope

_REFUSED = {
    "WhileLoop": "while", "CalibrationDefinition": "defcal", "CalibrationStatement": "cal",
    "CalibrationGrammarDeclaration": "defcalgrammar", "SubroutineDefinition": "def", "ExternDeclaration": "extern",
    "BreakStatement": "break", "ContinueStatement": "continue", "EndStatement": "end", "ReturnStatement": "return",
    "SwitchStatement": "switch", "ExpressionStatement": "an expression as a statement",
    "ArrayType": "array", "StretchType": "stretch", "ComplexType": "complex",
}  # fmt: skip
_NUMBERS = (ast.IntType, ast.UintType, ast.FloatType, ast.AngleType, ast.DurationType)


def translate(text: str, path: Path, inputs: Mapping[str, Any]) -> tuple[dict[str, Any], Locator]:
    """A scenario's data, and where in the circuit each of its devices came from."""
    translator = _Translator(path, inputs)
    with located(lambda _: translator.circuit.place):
        statements = translator.reader.statements(text, str(path))
        if not statements:
            raise ScenarioError("the circuit is empty.")
        translator.block(statements, ChainMap({}, CONSTANTS), str(path))
    return translator.circuit.document(), translator.circuit.locate


def _refusal(node: Any) -> ScenarioError:
    word = _REFUSED.get(type(node).__name__, type(node).__name__)
    return ScenarioError(
        f"Phasestamp cannot run `{word}`. It runs gates, measure, reset, barrier, delay, if and fixed for loops."
    )


class _Translator:
    def __init__(self, path: Path, inputs: Mapping[str, Any]) -> None:
        self.inputs = inputs
        self.reader = Reader(path)
        self.circuit = Circuit(str(path))
        self.library = GateLibrary(self.reader.opaque)
        self.work = 0
        self.depth = 0
        # For each variable with a fixed value: under how many conditions it was declared, or None for a constant.
        self._declared_under: dict[str, int | None] = {}

    def block(self, statements: Sequence[Any], names: Names, file: str) -> None:
        self.depth += 1
        limits.check_nesting(self.depth)
        for statement in statements:
            self.circuit.place = f"{file}:{statement.span.start_line}"
            self.work += 1
            limits.check_steps(self.work // 2)
            self._statement(statement, names, file)
        self.depth -= 1

    def _statement(self, node: Any, names: Names, file: str) -> None:
        circuit, evaluator = self.circuit, Evaluator(names)
        match node:
            case ast.QuantumGate() | ast.QuantumPhase():
                for qubits in _broadcast([self._qubits(operand, names) for operand in node.qubits]):
                    for label, matrix, targets in self.library.applications(node, qubits, names):
                        if targets:
                            circuit.add("gates", label, targets, unitary=matrix)
            case ast.QuantumMeasurementStatement():
                self._measure(node.measure, node.target and evaluator.value(node.target), names)
            case ast.QuantumReset():
                for qubit in self._qubits(node.qubits, names):
                    circuit.add("channels", "reset", [qubit], kraus="reset()")
            case ast.QuantumBarrier() | ast.DelayInstruction():
                qubits = [
                    qubit for operand in node.qubits for qubit in self._qubits(operand, names)
                ] or circuit.qubits()
                circuit.wait(qubits, evaluator.real(node.duration) if isinstance(node, ast.DelayInstruction) else 0)
            case ast.BranchingStatement():
                self._branch(node, names, file)
            case ast.ForInLoop():
                self._loop(node, names, file)
            case ast.Box():
                self.block(node.body, names.new_child(), file)
            case ast.CompoundStatement():
                self.block(node.statements, names.new_child(), file)
            case ast.Include():
                if node.filename not in LIBRARIES:
                    statements, included = self.reader.include(node.filename)
                    self.block(statements, names, included)
            case ast.QuantumGateDefinition():
                self.library.define(node, names)
            case ast.QubitDeclaration():
                name = name_of(node.qubit)
                self._declare(
                    name, [f"{name}[{n}]" for n in self._size(node.size, names)] if node.size else [name], names
                )
            case ast.AliasStatement():
                self._declare(name_of(node.target), evaluator.value(node.value), names)
            case ast.ClassicalDeclaration() | ast.ConstantDeclaration():
                self._variable(node, node.init_expression, names)
            case ast.IODeclaration() if node.io_identifier.name == "output":
                self._variable(node, None, names)
            case ast.IODeclaration():
                self._input(node, names)
            case ast.ClassicalAssignment():
                self._assignment(node, names)
            case ast.Pragma():
                pass
            case _:
                raise _refusal(node)

    def _qubits(self, operand: Any, names: Names) -> list[str]:
        qubits = Evaluator(names).value(operand)
        if not qubits or not is_register(qubits, str):
            raise ScenarioError("expected a qubit or a register of qubits, found something classical or empty.")
        return qubits

    def _size(self, node: Any, names: Names) -> range:
        size = Evaluator(names).whole(node)
        self.work += size
        if size < 1 or self.work > 2 * limits.STEPS:
            raise ScenarioError(
                f"a register holds at least 1, and the limit for all together is 10^6, but this has {quote(size)}."
            )
        return range(size)

    def _declare(self, name: str, value: Any, names: Names) -> None:
        if name in names.maps[0]:
            raise ScenarioError(f"{quote(name)} is declared twice.")
        names[name] = value

    def _variable(self, node: Any, initial: Any, names: Names) -> None:
        name, is_constant = name_of(node.identifier), isinstance(node, ast.ConstantDeclaration)
        if isinstance(node.type, _NUMBERS) or is_constant:
            value = (
                Evaluator(names, isinstance(node.type, ast.FloatType | ast.AngleType)).number(initial) if initial else 0
            )
            self._declare(name, cast(node.type, value), names)
            self._declared_under[name] = None if is_constant else len(self.circuit.conditions)
            return
        if not isinstance(node.type, ast.BitType | ast.BoolType):
            raise _refusal(node.type)
        size = getattr(node.type, "size", None)
        bits = [Bit() for _ in (self._size(size, names) if size else range(1))]
        self._declare(name, bits, names)
        if isinstance(node.type, ast.BitType) and len(names.maps) == 2:
            self.circuit.registers[name] = bits if size else bits[0]
        if isinstance(initial, ast.QuantumMeasurement):
            self._measure(initial, bits, names)
        elif initial:
            self._store(bits, cast(node.type, Evaluator(names).value(initial)))

    def _input(self, node: Any, names: Names) -> None:
        name = name_of(node.identifier)
        if not isinstance(node.type, _NUMBERS):
            raise ScenarioError(f"the input {quote(name)} must be a number, an angle or a duration.")
        if name not in self.inputs:
            raise ScenarioError(f"the input {quote(name)} needs a value. Give it one with --set {name}=VALUE.")
        with at("parameters", name):
            value = Scope().value(self.inputs[name])
            self._declare(
                name, value.whole() if isinstance(node.type, ast.IntType | ast.UintType) else value.real(), names
            )
        self.circuit.parameters[name] = self.inputs[name]

    def _assignment(self, node: Any, names: Names) -> None:
        evaluator, sign = Evaluator(names), node.op.name.removesuffix("=")
        source = ast.BinaryExpression(ast.BinaryOperator[sign], node.lvalue, node.rvalue) if sign else node.rvalue
        target = evaluator.value(node.lvalue)
        if is_register(target, Bit):
            self._store(target, evaluator.value(source))
            return
        name = name_of(node.lvalue) if isinstance(node.lvalue, ast.Identifier) else ""
        if self._declared_under.get(name) != len(self.circuit.conditions) or isinstance(target, list):
            raise ScenarioError(
                "this cannot be assigned: a constant never changes, and only bits can depend on a measurement."
            )
        next(scope for scope in names.maps if name in scope)[name] = evaluator.number(source)

    def _store(self, bits: list[Bit], value: Any) -> None:
        texts = as_bits(value, len(bits))
        if len(texts) > len(bits):
            raise ScenarioError(f"{len(texts)} bits do not fit in {len(bits)}.")
        for bit, text in zip(bits, texts, strict=True):
            self.circuit.assign(bit, text)

    def _measure(self, measurement: Any, bits: Any, names: Names) -> None:
        if not isinstance(measurement, ast.QuantumMeasurement):
            raise _refusal(measurement)
        qubits = self._qubits(measurement.qubit, names)
        if bits is not None and not (is_register(bits, Bit) and len(bits) == len(qubits)):
            raise ScenarioError(f"measuring {len(qubits)} qubits needs exactly as many bits to write to.")
        for position, qubit in enumerate(qubits):
            self.circuit.measure(qubit, bits[position] if bits else None)

    def _branch(self, node: Any, names: Names, file: str) -> None:
        value = Evaluator(names).value(node.condition)
        if not isinstance(value, list):
            self.block(node.if_block if value else node.else_block, names.new_child(), file)
            return
        # The condition names measurements and not bits, so that writing a bit inside the block does not change it.
        condition = as_condition(value)
        for text, statements in ((condition, node.if_block), (f"(not {condition})", node.else_block)):
            self.circuit.conditions.append(text)
            self.block(statements, names.new_child(), file)
            self.circuit.conditions.pop()

    def _loop(self, node: Any, names: Names, file: str) -> None:
        members, place = Evaluator(names).members(node.set_declaration), self.circuit.place
        start = self.circuit.size, self.work
        for done, member in enumerate(members, start=1):
            self.work += 1
            self.block(node.block, names.new_child({name_of(node.identifier): member}), file)
            # Judging by the rounds so far refuses an endless circuit at once.
            self.circuit.place = place
            if done >= 8:
                limits.check_steps((self.circuit.size - start[0]) * len(members) // done)
                limits.check_steps((self.work - start[1]) * len(members) // done // 2)


def _broadcast(operands: list[list[str]]) -> list[list[str]]:
    """A gate on whole registers is that gate on each of their qubits in turn."""
    sizes = {len(operand) for operand in operands} - {1}
    if len(sizes) > 1:
        raise ScenarioError(
            f"registers in one gate must be equally long, but these have {listing(sorted(sizes))} qubits."
        )
    return [[operand[position % len(operand)] for operand in operands] for position in range(max(sizes, default=1))]

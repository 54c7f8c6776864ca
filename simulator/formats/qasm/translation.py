"""Walks a circuit's statements, and makes a device of each quantum operation."""

from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from openqasm3 import ast

from simulator import limits
from simulator.errors import Locator, ScenarioError, listing, located, quote
from simulator.experiment.description import PlainData
from simulator.formats.qasm import pragmas
from simulator.formats.qasm.circuit import Circuit
from simulator.formats.qasm.classical import terms
from simulator.formats.qasm.classical.data import Datum, Type
from simulator.formats.qasm.classical.flow import Flow, Variable
from simulator.formats.qasm.control import Control
from simulator.formats.qasm.declarations import Declarations, declare
from simulator.formats.qasm.expressions import (
    CONSTANTS,
    Context,
    Evaluator,
    Names,
    Qubits,
    Subroutine,
    Thing,
    bits_of,
    literal,
)
from simulator.formats.qasm.library import Application, GateLibrary
from simulator.formats.qasm.text.parsing import Reader, name_of, refusal
from simulator.formats.qasm.text.shapes import Shaped
from simulator.formats.qasm.turning import Turning

_LEAVING = {
    ast.BreakStatement: ("break", "loop"),
    ast.ContinueStatement: ("continue", "round"),
    ast.ReturnStatement: ("return", "def"),
    ast.EndStatement: ("end", "program"),
}
# No name in a circuit can be this.
_RETURNED = "return value"


def translate(text: str, path: Path, inputs: Mapping[str, object]) -> tuple[PlainData, Locator]:
    """A scenario's data, and where in the circuit each of its devices came from."""
    translator = _Translator(path, inputs)
    with located(lambda _: translator.circuit.place):
        if not (statements := translator.reader.statements(text, str(path))):
            raise ScenarioError("the circuit is empty.")
        return translator.program(statements), translator.circuit.locate


class _Translator:
    """The walk through one circuit."""

    def __init__(self, path: Path, inputs: Mapping[str, object]) -> None:
        self.file, self.depth = str(path), 0
        self.reader, self.circuit, self.flow = Reader(path), Circuit(self.file), Flow()
        self.context = Context(self.flow, self._call, lambda: self.reader.has_real_division)
        self.library = GateLibrary(self.reader, self.context)
        self.declarations = Declarations(inputs, self.circuit.sections["parameters"])
        self.control = Control(self.flow, self.circuit, self.declarations, self.block)
        self.globals: Names = ChainMap({}, CONSTANTS)
        self._seen_gates: dict[str, Application] = {}
        self._plain_gate: Application | None = None
        self._handlers: dict[type, Callable[[ast.Statement, Evaluator], None]] = {
            **dict.fromkeys((ast.QuantumGate, ast.QuantumPhase), self._gate),
            **dict.fromkeys(_LEAVING, self._leave),
            ast.BranchingStatement: self.control.branch,
            ast.SwitchStatement: self.control.switch,
            ast.ForInLoop: self.control.for_loop,
            ast.WhileLoop: self.control.while_loop,
            ast.ClassicalAssignment: self._assignment,
        }

    def program(self, statements: Sequence[ast.Statement]) -> PlainData:
        with self.flow.meeting("program"):
            self._statements(statements, self.globals)
        self.control.raise_alarm()
        registers: dict[str, Any] = {}
        for name, (variable, is_single) in self.declarations.registers.items():
            bits = self.flow.here.values.get(variable, Datum(variable.type)).bits
            registers[name] = bits[0] if is_single else list(bits)
        outputs = {
            name: self.flow.here.values.get(variable, Datum(variable.type)).real
            for name, variable in self.declarations.outputs.items()
        }
        return self.circuit.document(registers, outputs)

    def block(self, statements: Sequence[ast.Statement], names: Names) -> None:
        made, before = self.declarations.made, len(self.declarations.made)
        self._statements(statements, names)
        for variable in made[before:] if self.flow.way else ():
            self.flow.here.values.pop(variable, None)
        del made[before:]

    def _statements(self, statements: Sequence[ast.Statement], names: Names) -> None:
        self.depth += 1
        limits.check_nesting(self.depth)
        for node in statements:
            if not self.flow.way:
                break
            self.control.count_work()
            if isinstance(node, Shaped):
                self._shaped(node, names)
            else:
                self._seen_gates.clear()
                self._by_cases(node, names, f"{self.file}:{node.span.start_line}")
        self.depth -= 1

    def _shaped(self, node: Shaped, names: Names) -> None:
        """A line that was one plain gate is that gate again, until anything but a gate has come between."""
        self.circuit.place = f"{self.file}:{node.line}"
        if seen := self._seen_gates.get(node.text):
            self._apply(seen)
            return
        size, writes, self._plain_gate = self.circuit.size, self.flow.writes, None
        numbers = ChainMap({name: literal(it) for name, it in node.numbers.items()}, *names.maps)
        self._by_cases(node.statement, numbers, self.circuit.place)
        if self.flow.writes != writes or not isinstance(node.statement, ast.QuantumGate):
            self._seen_gates.clear()
        elif self._plain_gate and self.circuit.size == size + 1:
            self._seen_gates[node.text] = self._plain_gate

    def _by_cases(self, node: ast.QASMNode, names: Names, place: str) -> None:
        self.circuit.place, before = place, (self.circuit.size, self.flow.writes)
        try:
            self._statement(node, Evaluator(self.context, names))
        except terms.NeedsValueError as needed:
            is_declaration = isinstance(node, ast.ClassicalDeclaration) and node.init_expression
            is_fixed = isinstance(node, ast.AliasStatement | ast.ConstantDeclaration | ast.QubitDeclaration)
            if before != (self.circuit.size, self.flow.writes) or is_fixed or needed.live.node in self.flow.assumed:
                raise ScenarioError(
                    "this needs a number that is known beforehand. Keep a measured one in a narrow variable first."
                ) from None
            if is_declaration and name_of(node.identifier) not in names.maps[0]:
                self.declarations.variable(node, None, Evaluator(self.context, names), names is self.globals)
                node = ast.ClassicalAssignment(node.identifier, ast.AssignmentOperator["="], node.init_expression)
            self.control.for_each_value(needed.live, partial(self._by_cases, node, names, place))

    def _statement(self, node: ast.Statement, evaluator: Evaluator) -> None:
        names = evaluator.names
        match node:
            case _ if type(node) in self._handlers:
                self._handlers[type(node)](node, evaluator)
            case ast.QuantumMeasurementStatement():
                self._measure(node.measure, node.target and evaluator.thing(node.target), evaluator)
            case ast.QuantumReset():
                for qubit in evaluator.qubits(node.qubits):
                    self._add("channels", "reset", [qubit], kraus="reset()")
            case ast.QuantumBarrier() | ast.DelayInstruction():
                qubits = [qubit for operand in node.qubits for qubit in evaluator.qubits(operand)]
                seconds = evaluator.fixed(node.duration) if isinstance(node, ast.DelayInstruction) else 0
                self.circuit.wait(qubits or self.circuit.qubits(), seconds)
            case ast.Box(duration=duration) if duration is not None:
                with self.circuit.box(evaluator.fixed(duration)):
                    self.block(node.body, names.new_child())
            case ast.Box() | ast.CompoundStatement():
                self.block(node.body if isinstance(node, ast.Box) else node.statements, names.new_child())
            case ast.ExpressionStatement():
                evaluator.thing(node.expression)
            case ast.Pragma():
                for section, label, targets, keys in pragmas.operations(node.command, self.reader, evaluator):
                    self._add(section, label, targets, **keys)
            case _ if type(node).__name__ != "QuantumNop":
                self._declaration(node, evaluator)

    def _declaration(self, node: ast.QASMNode, evaluator: Evaluator) -> None:
        names = evaluator.names
        match node:
            case ast.Include():
                outer, (statements, self.file) = self.file, self.reader.include(node.filename)
                self._statements(statements, names)
                self.file = outer
            case ast.QuantumGateDefinition():
                self.library.define(node, names)
            case ast.SubroutineDefinition():
                declare(name_of(node.name), Subroutine(node, self.file), names)
            case ast.QubitDeclaration():
                self.declarations.qubits(node, evaluator)
            case ast.AliasStatement():
                declare(name_of(node.target), evaluator.thing(node.value), names)
            case ast.IODeclaration() if node.io_identifier.name == "input":
                self.declarations.input(node, evaluator)
            case ast.ClassicalDeclaration() | ast.ConstantDeclaration() | ast.IODeclaration():
                given, is_real = (
                    getattr(node, "init_expression", None),
                    isinstance(node.type, ast.FloatType | ast.AngleType),
                )
                is_measured = isinstance(given, ast.QuantumMeasurement)
                initial = None if is_measured or not given else Evaluator(self.context, names, is_real).thing(given)
                qubits = evaluator.qubits(given.qubit) if given and is_measured else ()
                made = self.declarations.variable(node, initial, evaluator, names is self.globals)
                if isinstance(node, ast.IODeclaration):
                    self.declarations.output(name_of(node.identifier), made)
                if qubits:
                    self._measure(given, made, evaluator)
            case _:
                raise refusal(node)

    def _add(self, section: str, label: str, qubits: Sequence[str], **keys: Any) -> str:
        return self.circuit.add(section, label, qubits, self.flow.here.condition, **keys)

    def _gate(self, node: ast.QASMNode, evaluator: Evaluator) -> None:
        for qubits in _broadcast([evaluator.qubits(operand) for operand in node.qubits]):
            for application in self.library.applications(node, qubits, evaluator.names):
                self._apply(application)

    def _apply(self, application: Application) -> None:
        label, operator, targets = application
        if operator is None:
            self._add("channels", label, targets, kraus="reset()")
        elif targets and isinstance(operator, Turning):
            self._add("gates", label, targets, unitary=operator.operator(self.circuit.text))
        elif targets:
            self._add("gates", label, targets, unitary=operator)
            self._plain_gate = application if self.flow.here.condition == 1 else None

    def _measure(self, measurement: ast.QASMNode, target: Thing | None, evaluator: Evaluator) -> None:
        if not isinstance(measurement, ast.QuantumMeasurement):
            raise refusal(measurement)
        qubits, bits = evaluator.qubits(measurement.qubit), []
        is_number = (
            isinstance(target, Variable) and target.type.kind in ("int", "uint") and target.type.width > len(qubits)
        )
        if target is not None and not is_number and len(bits_of(target).places) != len(qubits):
            raise ScenarioError(f"measuring {len(qubits)} qubits needs exactly as many bits to write to.")
        earlier = (0,) * len(qubits) if target is None else evaluator.read(target).bits
        for qubit, before in zip(qubits, earlier, strict=False):
            name = self._add("detectors", "measure", [qubit], observable="proj(ket('1'))")
            is_sure = self.flow.here.condition == 1
            bits.append(terms.live(name, [], 0, 1) if is_sure else terms.live(f"either({name}, {{}})", [before], 0, 1))
        if target is not None:
            evaluator.store(target, Datum(Type("bit", len(bits)), pattern=tuple(bits)))

    def _assignment(self, node: ast.ClassicalAssignment, evaluator: Evaluator) -> None:
        target, sign = evaluator.thing(node.lvalue), node.op.name.removesuffix("=")
        if isinstance(node.rvalue, ast.QuantumMeasurement):
            return self._measure(node.rvalue, target, evaluator)
        is_real = isinstance(target, Variable) and target.type.kind in ("float", "angle")
        source = Evaluator(self.context, evaluator.names, is_real).thing(node.rvalue)
        if sign == "~":
            raise ScenarioError("`~=` has no meaning. Write `x = ~x`.")
        evaluator.store(
            target, evaluator.combined(sign, evaluator.read(target), evaluator.read(source)) if sign else source
        )

    def _leave(self, node: ast.QASMNode, evaluator: Evaluator) -> None:
        (word, kind), returned = _LEAVING[type(node)], evaluator.names.get(_RETURNED)
        if word == "return" and (node.expression is None) != (returned is None):
            raise ScenarioError("`return` has a value just if its subroutine declares one with `->`.")
        if word == "return" and isinstance(node.expression, ast.QuantumMeasurement):
            self._measure(node.expression, returned, evaluator)
        elif word == "return" and returned is not None:
            evaluator.store(returned, evaluator.thing(node.expression))
        if not self.flow.leave(kind):
            raise ScenarioError(f"this `{word}` is outside anything that it could leave.")

    def _call(self, call: ast.QASMNode, caller: Evaluator) -> Thing:
        name = name_of(call.name)
        (node, file), names = caller.names[name], self.globals.new_child()
        if len(call.arguments) != len(node.arguments):
            raise ScenarioError(f"{quote(name)} takes {len(node.arguments)} arguments, but got {len(call.arguments)}.")
        callee, things = Evaluator(self.context, names), [caller.thing(it) for it in call.arguments]
        for formal, thing in zip(node.arguments, things, strict=True):
            declare(name_of(formal.name), self._argument(formal, thing, callee), names)
        if node.return_type:
            names[_RETURNED] = self.declarations.fresh(node.return_type, callee)
        outer, self.file = (self.file, self.circuit.place), file
        entry = self.flow.here.given(1)
        with self.flow.meeting("def"):
            self.block(node.body, names.new_child())
        self.file, self.circuit.place = outer
        if not self.flow.way:
            # Every way has ended the program, so no trial takes the one that finishes this statement.
            self.flow.way = entry.given(0)
        return self.flow.here.values.get(names.get(_RETURNED), [])  # type: ignore[arg-type]

    def _argument(self, formal: ast.QASMNode, thing: Thing, callee: Evaluator) -> Thing:
        """Qubits and arrays are passed themselves, and anything else as a copy."""
        name = quote(name_of(formal.name))
        if isinstance(formal, ast.QuantumArgument):
            size = callee.whole(formal.size) if formal.size else 1
            if not isinstance(thing, Qubits) or len(thing.names) != size:
                raise ScenarioError(f"the argument {name} must be {size} qubits.")
            return thing
        if isinstance(formal.type, ast.ArrayReferenceType):
            if not isinstance(thing, list):
                raise ScenarioError(f"the argument {name} must be an array.")
            return thing
        callee.store(variable := self.declarations.fresh(formal.type, callee), thing)
        return variable


def _broadcast(operands: Sequence[Sequence[str]]) -> list[list[str]]:
    """A gate on whole registers is that gate on each of their qubits in turn."""
    sizes = {len(operand) for operand in operands} - {1}
    if len(sizes) > 1:
        raise ScenarioError(
            f"registers in one gate must be equally long, but these have {listing(sorted(sizes))} qubits."
        )
    return [[operand[position % len(operand)] for operand in operands] for position in range(max(sizes, default=1))]

"""Declarations of qubits, variables and inputs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from openqasm3 import ast

from simulator import limits
from simulator.errors import ScenarioError, at, quote, warn
from simulator.formats.qasm.classical.data import WHOLE, Datum, Type, cast
from simulator.formats.qasm.classical.flow import Variable
from simulator.formats.qasm.classical.terms import Live
from simulator.formats.qasm.expressions import Evaluator, Names, Qubits, Thing, literal
from simulator.formats.qasm.text.parsing import name_of
from simulator.language.constant.scope import Scope


def declare(name: str, thing: object, names: Names) -> None:
    if name in names.maps[0]:
        raise ScenarioError(f"{quote(name)} is declared twice.")
    names[name] = thing


class Declarations:
    """The qubits, variables and inputs declared so far.

    `registers` are the bits that a trial records, each with whether it is a single one. `made` has the variables in
    order, so that a block can drop its own.
    """

    def __init__(self, inputs: Mapping[str, object], parameters: dict[str, Any]) -> None:
        self.registers: dict[str, tuple[Variable, bool]] = {}
        self.outputs: dict[str, Variable] = {}
        self.made: list[Variable] = []
        self._inputs, self._parameters = inputs, parameters
        self._entries = 0

    def _count(self, size: int) -> range:
        self._entries += size
        if size < 1 or self._entries > 2 * limits.STEPS:
            raise ScenarioError(
                f"a register holds at least 1, and the limit for all together is 10^6, but this has {quote(size)}."
            )
        return range(size)

    def qubits(self, node: ast.QASMNode, evaluator: Evaluator) -> None:
        name = name_of(node.qubit)
        names = [f"{name}[{n}]" for n in self._count(evaluator.whole(node.size))] if node.size else [name]
        declare(name, Qubits(names), evaluator.names)

    def fresh(self, node: ast.ClassicalType, evaluator: Evaluator) -> Thing:
        """A variable or an array of this type, at 0."""
        if not isinstance(node, ast.ArrayType):
            return self._variable(evaluator.type(node), evaluator)
        shape = [evaluator.whole(it) for it in node.dimensions]
        self._count(math.prod(shape) if min(shape) > 0 else 0)
        return self._array(evaluator.type(node.base_type), shape, evaluator)

    def _array(self, of: Type, shape: Sequence[int], evaluator: Evaluator) -> Thing:
        return (
            [self._array(of, shape[1:], evaluator) for _ in range(shape[0])] if shape else self._variable(of, evaluator)
        )

    def _variable(self, of: Type, evaluator: Evaluator) -> Variable:
        self.made.append(variable := Variable(of))
        pattern = (0,) * len(self._count(of.width)) if of.kind == "bit" else ()
        evaluator.flow.here.values[variable] = Datum(of, pattern=pattern)
        return variable

    def variable(self, node: ast.QASMNode, initial: Thing | None, evaluator: Evaluator, is_recorded: bool) -> Thing:
        name, made = name_of(node.identifier), self.fresh(node.type, evaluator)
        if initial is not None:
            evaluator.store(made, initial)
        if isinstance(node, ast.ConstantDeclaration):
            made = Datum(*evaluator.read(made)[:3])
            if any(isinstance(it, Live) for it in (made.content, *made.pattern)):
                raise ScenarioError("a `const` cannot depend on a measurement.")
        declare(name, made, evaluator.names)
        if is_recorded and isinstance(made, Variable) and made.type.kind == "bit":
            self.registers[name] = made, node.type.size is None
        return made

    def output(self, name: str, made: Thing) -> None:
        """Bits are recorded anyway. A number gets a column of its own."""
        if not isinstance(made, Variable) or made.type.kind == "complex":
            warn(f"the output {quote(name)} is not recorded. Only bits and single real numbers can be.")
        elif made.type.kind != "bit":
            self.outputs[name] = made

    def given(self, name: str, usual: object = None) -> object:
        """The value of a parameter of the scenario."""
        if (value := self._inputs.get(name, usual)) is None:
            raise ScenarioError(f"the input {quote(name)} needs a value. Give it one with --set {name}=VALUE.")
        return self._parameters.setdefault(name, value)

    def input(self, node: ast.IODeclaration, evaluator: Evaluator) -> None:
        name, to = name_of(node.identifier), evaluator.type(node.type)
        given = self.given(name)
        with at("parameters", name):
            value = Scope().value(int(given) if isinstance(given, bool) else given)
            number = value.whole() if to.kind in WHOLE else value.real()
            if (found := cast(literal(number), to)).number != number and to.kind in WHOLE:
                raise ScenarioError(f"{quote(number)} does not fit in `{to}`.")
        self.variable(node, found, evaluator, False)

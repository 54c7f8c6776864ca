"""The *controls* of an operator: the real numbers in its expression that read results.

They are formulas like any other. What is left is a template, in which the k-th control is the name `#k`.
"""

from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import replace

from simulator.language.constant.scope import TIMES, Scope
from simulator.language.constant.values import Value, is_true
from simulator.language.functions import NUMERIC_FUNCTIONS
from simulator.language.trees.evaluator import Evaluator
from simulator.language.trees.nodes import Call, Chain, Field, Index, Items, Name, Node, Number, Unary, descendants
from simulator.language.trees.parser import parse
from simulator.language.trees.visits import FOLDS, LAST, VISIT

_OF_RESULTS = ("clicked", "either", LAST, *FOLDS)
_ZERO, _ONE = parse("0"), parse("1")


def control_name(place: int) -> str:
    return f"#{place}"


def control_place(node: Node) -> int | None:
    return int(node.name[1:]) if isinstance(node, Name) and node.name.startswith("#") else None


class Controls:
    """Collects the controls of some expressions. A parameter or a constant comes before a device of its name."""

    def __init__(self, scope: Scope, devices: Container[str], takes_visit: bool = False) -> None:
        self.scope, self.devices, self.takes_visit = scope, devices, takes_visit
        self.found: list[Node] = []
        # The condition under which the part that is being read is needed.
        self._needed: Node | None = None

    def reads_results(self, given: object) -> bool:
        if isinstance(given, list | tuple | Mapping):
            return any(map(self.reads_results, given.values() if isinstance(given, Mapping) else given))
        return isinstance(given, str) and any(map(self.is_result, descendants(parse(given))))

    def template(self, given: object) -> object:
        if not (self.reads_results(given) or (self.takes_visit and isinstance(given, str | list | tuple))):
            return given
        if isinstance(given, Mapping):
            return {key: self.template(value) for key, value in given.items()}
        return list(map(self.template, given)) if isinstance(given, list | tuple) else self._tree(parse(str(given)))

    def is_result(self, node: Node) -> bool:
        if isinstance(node, Name):
            return node.name in self.devices and not self.scope.knows(node.name)
        return isinstance(node, Index | Field) or (isinstance(node, Call) and node.function in _OF_RESULTS)

    def _varies(self, node: Node) -> bool:
        is_visit = self.takes_visit and not self.scope.knows(VISIT) and Name(VISIT) in descendants(node)
        return is_visit or any(map(self.is_result, descendants(node)))

    def _is_real(self, node: Node) -> bool:
        match node:
            case Index() | Field():
                return True
            case Call(function, arguments):
                if function in (*NUMERIC_FUNCTIONS, "where"):
                    return all(map(self._is_real, arguments))
                return function in _OF_RESULTS
            case Name(name) if self.scope.knows(name):
                return isinstance(self.scope.evaluate(node).content, int | float)
            case Name(name):
                return name not in TIMES or name in self.devices
            case Unary(_, operand):
                return self._is_real(operand)
            case Chain(_, operands):
                return all(map(self._is_real, operands))
        return isinstance(node, Number) and node.unit not in ("i", "j")

    def _control(self, node: Node) -> Name:
        node = Call("where", (self._needed, node, _ZERO)) if self._needed else node
        self.found += [] if node in self.found else [node]
        return Name(control_name(self.found.index(node)))

    def _tree(self, node: Node) -> Node:
        if not self._varies(node):
            return node
        if self._is_real(node):
            return self._control(node)
        match node:
            case Call("where", (condition, yes, no)) if self._is_real(condition):
                return self._where(condition, yes, no)
            case Call(function, arguments):
                return Call(function, tuple(map(self._tree, arguments)))
            case Items(items):
                return Items(tuple(map(self._tree, items)))
            case Unary(sign, operand):
                return Unary(sign, self._tree(operand))
        assert isinstance(node, Chain)
        signs, operands = list(node.signs), list(node.operands)
        for place, divisor in enumerate(node.operands[1:]):
            if signs[place] == "/" and self._varies(divisor) and self._is_real(divisor):
                # As a control, the reciprocal is a missing result where it is undefined.
                signs[place], operands[place + 1] = "*", Chain(("/",), (_ONE, divisor))
        return Chain(tuple(signs), tuple(map(self._tree, operands)))

    def _where(self, condition: Node, yes: Node, no: Node) -> Node:
        """One control says which branch is taken. The controls of the other are 0, and so cannot be missing."""
        own = Controls(self.scope, self.devices, self.takes_visit)
        own._tree(yes)
        # This is 1, unless a result that the first branch reads is missing.
        there = (_ONE, *(Chain(("*",), (_ZERO, it)) for it in own.found), _ZERO)
        is_first, outer = Call("where", (condition, Chain(("+",) * (len(there) - 1), there), _ZERO)), self._needed
        parts: list[Node] = [self._control(is_first)]
        for needed, branch in ((is_first, yes), (Unary("not", is_first), no)):
            self._needed = Chain(("and",), (outer, needed)) if outer else needed
            parts.append(self._tree(branch))
        self._needed = outer
        return Call("where", tuple(parts))


class Examples(Evaluator[Value]):
    """Works out a control for results that could come. `example` gives one, for a name and a field."""

    def __init__(self, controls: Controls, scope: Scope, example: Callable[[str, str], Value]) -> None:
        self._controls, self._scope, self._example = controls, scope, example

    def leaf(self, node: Node) -> Value | None:
        if not any(map(self._controls.is_result, descendants(node))):
            return self._scope.evaluate(node)
        if isinstance(node, Call) and node.function in _OF_RESULTS:
            is_a_count = node.function in ("clicked", "count", "first") or not node.arguments
            return Value(1) if is_a_count else self.evaluate(node.arguments[0])
        field, node = (node.name, node.of) if isinstance(node, Field) else ("", node)
        node = node.of if isinstance(node, Index) else node
        return replace(self._example(node.name, field), angular=True) if isinstance(node, Name) else None

    def apply(self, operation: str, *operands: Value) -> Value:
        return self._scope.apply(operation, *operands)

    def chain(self, signs: tuple[str, ...], operands: Iterator[Value]) -> Value:
        if signs[0] not in ("+", "-"):
            return self._scope.chain(signs, operands)
        # Formulas have no units, so a result may be added to any quantity.
        values = list(operands)
        time = max((it.time for it in values), key=abs)
        return self._scope.chain(signs, (replace(it, time=time) for it in values))

    def call(self, function: str, arguments: Iterator[Value]) -> Value:
        return self._scope.call(function, arguments)

    def where(self, condition: Node, yes: Node, no: Node) -> Value:
        """With the unit of either branch, since the other may be a plain 0."""
        chosen, other = (yes, no) if is_true(self.evaluate(condition)) else (no, yes)
        value = self.evaluate(chosen)
        return value if value.time or value.content else replace(value, time=self.evaluate(other).time)

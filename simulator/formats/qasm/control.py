"""Branches and loops. All are written out, and what depends on a measurement gets a `when`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from openqasm3 import ast

from simulator import limits
from simulator.errors import ScenarioError, at
from simulator.formats.qasm.circuit import Circuit
from simulator.formats.qasm.classical import operators, terms
from simulator.formats.qasm.classical.flow import Flow
from simulator.formats.qasm.classical.terms import Live, Term
from simulator.formats.qasm.declarations import Declarations
from simulator.formats.qasm.expressions import Evaluator, Names
from simulator.formats.qasm.text.parsing import name_of
from simulator.language.constant.scope import Scope

ROUNDS, USUAL_ROUNDS = "while_rounds", 100
MOST_CASES = 1024
Block = Callable[[Sequence[ast.Statement], Names], None]


class Control:
    """The translator of branches and loops. `cut_short` holds in the trials that reach the bound of a `while`."""

    def __init__(self, flow: Flow, circuit: Circuit, declarations: Declarations, block: Block) -> None:
        self.flow, self.circuit, self.declarations, self.block = flow, circuit, declarations, block
        self.work = 0
        self.cut_short: Term = 0
        self.cut_at = ""

    def count_work(self) -> None:
        self.work += 1
        limits.check_steps(self.work // 2)

    def branch(self, node: ast.BranchingStatement, evaluator: Evaluator) -> None:
        value = evaluator.value(node.condition)
        yes, no = (partial(self.block, it, evaluator.names.new_child()) for it in (node.if_block, node.else_block))
        holds = value.truth
        # A branch on bits has its devices even if it is never taken. Their numbers pick the dials of all later ones.
        if value.is_of_bits and not self.flow.is_inside("while", "def"):
            holds = holds if isinstance(holds, Live) else terms.live("{}", [holds], holds, holds)
        elif not isinstance(holds := terms.settled(holds), Live):
            return yes() if holds else no()
        self.flow.branch((holds, yes), (terms.negation(holds), no))

    def switch(self, node: ast.SwitchStatement, evaluator: Evaluator) -> None:
        number, seen = operators.whole(evaluator.value(node.target)), set[int]()
        cases: list[tuple[Term, Sequence[Any]]] = []
        for labels, body in node.cases:
            values = [evaluator.whole(label) for label in labels]
            if seen.intersection(values):
                raise ScenarioError("a `switch` has the same value in two cases.")
            seen.update(values)
            cases.append((terms.some([terms.compared("==", number, it) for it in values]), body.statements))
        rest = terms.negation(terms.some([holds for holds, _ in cases]))
        cases.append((rest, node.default.statements if node.default else []))
        walks = [
            (terms.settled(holds), partial(self.block, body, evaluator.names.new_child())) for holds, body in cases
        ]
        self.flow.branch(*(walk for walk in walks if walk[0] != 0))

    def for_each_value(self, live: Live, walk: Callable[[], None]) -> None:
        if live.high - live.low >= MOST_CASES:
            raise ScenarioError(
                f"an index, a bound, a shift, a power or a number beyond 53 bits here depends on a measurement, and "
                f"could have more values than the limit of {MOST_CASES:,}. Declare it with fewer bits."
            )

        def assuming(value: int) -> None:
            self.flow.assumed[live.node] = value
            walk()
            del self.flow.assumed[live.node]

        values = range(int(live.low), int(live.high) + 1)
        self.flow.branch(*((terms.compared("==", live, it), partial(assuming, it)) for it in values))

    def _round(self, body: Sequence[ast.Statement], names: Names) -> None:
        place = self.circuit.place
        self.count_work()
        with self.flow.meeting("round"):
            self.block(body, names)
        self.circuit.place = place

    def for_loop(self, node: ast.ForInLoop, evaluator: Evaluator) -> None:
        members, start, names = evaluator.walked(node), (self.circuit.size, self.work), evaluator.names.new_child()
        variable = names[name_of(node.identifier)] = self.declarations.fresh(node.type, evaluator)
        with self.flow.meeting("loop"):
            for done, member in enumerate(members, start=1):
                evaluator.store(variable, member)
                self._round(node.block, names.new_child())
                if not self.flow.way:
                    break
                # Judging by the rounds so far refuses an endless circuit at once.
                if done >= 1000:
                    limits.check_steps((self.circuit.size - start[0]) * len(members) // done)
                    limits.check_steps((self.work - start[1]) * len(members) // done // 2)

    def while_loop(self, node: ast.WhileLoop, evaluator: Evaluator) -> None:
        """The bound holds only once going on depends on a measurement."""
        flow, entry, rounds = self.flow, self.flow.here.condition, 0
        with flow.meeting("while"), flow.meeting("loop"):
            while flow.way and (holds := terms.settled(evaluator.value(node.while_condition).truth)) != 0:
                if isinstance(holds, Live):
                    flow.branch((terms.negation(holds), partial(flow.leave, "loop")), (holds, lambda: None))
                rounds += 1
                if flow.here.condition is not entry and rounds > self.most_rounds():
                    self.cut_short = terms.some([self.cut_short, flow.here.condition])
                    self.cut_at = self.cut_at or self.circuit.place
                    break
                before = flow.writes, flow.here.condition
                self._round(node.block, evaluator.names.new_child())
                if flow.way and before[0] == flow.writes and before[1] is flow.here.condition is entry:
                    raise ScenarioError("this `while` never ends: its body changes no variable.")

    def most_rounds(self) -> int:
        with at("parameters", ROUNDS):
            return Scope().whole(self.declarations.given(ROUNDS, USUAL_ROUNDS), 1)

    def raise_alarm(self) -> None:
        if self.cut_at:
            name, most = "cut_short", self.most_rounds()
            while name in self.declarations.registers:
                name += "_"
            sentence = (
                f"a `while` was cut short at its bound of {most:,} rounds, and the program went on after it. "
                f"Raise the bound, as with --set {ROUNDS}={5 * most}"
            )
            self.circuit.alarm(name, self.cut_short, sentence, self.cut_at)

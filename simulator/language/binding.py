"""From expressions over results to formulas: conditions, the angles of feedback, and the insides of statistics."""

import math
from collections.abc import Callable, Container, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from simulator import limits
from simulator.errors import Key, ScenarioError, current_key, listing, quote, suggest, warn
from simulator.language.algebra import Algebra
from simulator.language.arithmetic import Arithmetic
from simulator.language.comparisons import ComparisonChecks
from simulator.language.constant import library
from simulator.language.constant.scope import Scope
from simulator.language.constant.tables import table_of
from simulator.language.constant.values import Value
from simulator.language.foreign_words import suggest_name
from simulator.language.formulas import MISSING, Formula, Read
from simulator.language.functions import NUMERIC_FUNCTIONS
from simulator.language.registers import Register
from simulator.language.trees.nodes import Call, Chain, Field, Index, Name, Node, Slice, Unary, descendants
from simulator.language.trees.parser import COMPARISONS
from simulator.language.trees.visits import (
    FOLDS,
    LAST,
    VISIT,
    Mention,
    growing_slices,
    mentions,
    uses_visit,
    uses_visit_beside_slices,
)
from simulator.language.undefined import Suspect, UndefinedChecks

OF_RESULTS = ("clicked", "either", "chance", "where", LAST, *FOLDS)
# For a device's name: how many of its visits come before the reader on a path that they share, or None without one.
VisitsBefore = Callable[[str], int | None]


@dataclass(frozen=True)
class _Place:
    """Where an expression is read: what `visit` and a bare name mean, and inside a fold, each slice's visit."""

    visit: int | None = None
    bare: int | None = None
    slices: Mapping[Mention, int] = field(default_factory=dict)
    is_in_series: bool = False
    # What `chance` is taken to give. None where it may not stand.
    chance: float | None = None
    # None in a statistic, which comes after everything.
    before: VisitsBefore | None = None
    is_in_fold: bool = False
    # The formulas of `_placed` that have been bound for this reader.
    named: dict[str, Formula] = field(default_factory=dict)


class Binder(Arithmetic[Formula]):
    """An evaluator that turns expressions over results into formulas.

    Binds the names of results. `others` gives the kind of each device, for those that cannot be read. The devices that
    are `ending_early` have their last visit in a loop that may leave it out.
    """

    def __init__(
        self, scope: Scope, registers: Mapping[str, Register], others: Mapping[str, str], ending_early: Container[str]
    ) -> None:
        super().__init__(scope)
        self.registers = registers
        self.others = others
        self.algebra = Algebra(registers)
        self.has_visit = not (VISIT in others or VISIT in registers or scope.knows(VISIT))
        self._ending_early = ending_early
        self._place = _Place()
        # The named formulas that use `last`, and so depend on who reads them.
        self._placed: set[str] = set()
        self._latest: dict[tuple[str, int], list[Formula]] = {}
        self._said: set[tuple[Key, str]] = set()
        self.undefined = UndefinedChecks(self.algebra)
        self.comparisons = ComparisonChecks(self.algebra)
        self._node: Node | None = None
        self._named: dict[str, Formula] = {}
        self._named_trees: dict[str, Node] = {}
        self._folds: dict[Hashable, list[Formula]] = {}

    def apply(self, operation: str, *operands: Formula) -> Formula:
        for read, number in (operands, operands[::-1]) if operation in COMPARISONS else ():
            if isinstance(read, Read) and isinstance(number, float) and not math.isnan(number):
                self.comparisons.check_against_number(read, operation, number)
        for operand in operands if operation in (*COMPARISONS, "%", "floor") else ():
            self.comparisons.check_digits(operand)
        formula = self.algebra.apply(operation, *operands)
        self.undefined.note(self._node, operation, operands, formula)
        return formula

    def evaluate(self, node: Node) -> Formula:
        outer, self._node = self._node, node
        try:
            return super().evaluate(node)
        finally:
            self._node = outer

    def suspects(self, *trees: Node) -> tuple[Suspect, ...]:
        """The parts of expressions, already bound, that can be undefined."""
        return self.undefined.suspects(trees, self._named_trees)

    def in_device(self, formula: Formula, tree: Node, needed: Sequence[Formula] = ()) -> Formula:
        """With undefined arithmetic as a missing result. The device works it out only if all of `needed` hold."""
        if not self.undefined.can_be_undefined(formula):
            return formula
        return self.undefined.as_missing(formula, needed, self.suspects(tree))

    def define(self, name: str, node: Node) -> None:
        """Gives a formula a name, by which later ones share it."""
        if not name.isidentifier() or name in self.others or self.scope.knows(name) or name == VISIT:
            raise ScenarioError("a formula needs a name of letters, digits and _ that nothing else has.")
        self._named[name], self._named_trees[name] = self.formula(node), node
        self._placed.update([name] if self._uses_last(node) else [])

    def _uses_last(self, node: Node) -> bool:
        return any(
            (isinstance(it, Call) and it.function == LAST) or (isinstance(it, Name) and it.name in self._placed)
            for it in descendants(node)
        )

    def formula(
        self, node: Node, visit: int | None = None, is_in_series: bool = False, before: VisitsBefore | None = None
    ) -> Formula:
        return self._bound(node, _Place(visit, visit, is_in_series=is_in_series, before=before))

    def condition(
        self, node: Node, visit: int | None = None, is_in_series: bool = False, before: VisitsBefore | None = None
    ) -> Formula:
        return self._truth(self.formula(node, visit, is_in_series, before))

    def condition_given_chance(self, node: Node, visit: int, outcome: bool, before: VisitsBefore) -> Formula:
        return self._truth(self._bound(node, _Place(visit, visit, chance=float(outcome), before=before)))

    def _named_formula(self, name: str) -> Formula:
        place = self._place
        if not (place.before and name in self._placed):
            return self._named[name]
        if name not in place.named:
            place.named[name] = self._bound(self._named_trees[name], _Place(before=place.before, named=place.named))
        return place.named[name]

    def _truth(self, formula: Formula) -> Formula:
        self.comparisons.check_truth(formula)
        return self.algebra.truth(formula)

    def _bound(self, node: Node, place: _Place) -> Formula:
        outer, self._place = self._place, place
        try:
            return self.evaluate(node)
        finally:
            self._place = outer

    def is_constant(self, node: Node) -> bool:
        for part in descendants(node):
            match part:
                case Name(name) if name in self.registers or not self.scope.knows(name):
                    return False
                case Call(function, _) if function in OF_RESULTS:
                    return False
                case Chain(signs, _) if signs[0] in (*COMPARISONS, "and", "or"):
                    return False
                case Unary("not", _):
                    return False
        return True

    def named(self, node: Node) -> Formula | None:
        match node:
            case Call("interpolate", (x, points, values)) if not self.is_constant(x):
                return self._interpolated(self.evaluate(x), *map(self.scope.evaluate, (points, values)))
            case Call(function, arguments):
                return None if function in (*library.FUNCTIONS, "where") else self._of_results(function, arguments)
            case Name(name) if name in self._named:
                return self._named_formula(name)
            case Name(name) if name == VISIT and self.has_visit:
                if self._place.visit is None:
                    raise ScenarioError("`visit` has no meaning here. It stands in a device's keys and in a series.")
                return float(self._place.visit)
            case Name(name) if name not in self.registers and self.scope.knows(name):
                return None
        return self._read(node) if isinstance(node, Name | Index | Field) else None

    def _interpolated(self, x: Formula, points: Value, values: Value) -> Formula:
        """The first value, and a ramp for each segment."""
        table = table_of("interpolate", Value(0), points, values)
        terms: list[Formula] = [Value(table.at(table.edges[:1]).item()).real()]
        for (start, end), rise in zip(pairwise(table.edges.tolist()), table.series[:, 1].tolist(), strict=True):
            ramp = self.apply("+", self.apply("min", self.apply("max", x, start), end), -start)
            terms.append(self.apply("*", ramp, Value(2 * rise / (end - start)).real()))
        return self.apply("+", *terms)

    def _of_results(self, function: str, arguments: Sequence[Node]) -> Formula:
        if function not in OF_RESULTS:
            advice = suggest_name(function, (*OF_RESULTS, *NUMERIC_FUNCTIONS))
            raise ScenarioError(f"there is no function {quote(function)} of results. {advice}")
        if function == "chance":
            if self._place.chance is None:
                raise ScenarioError("chance(p) stands only in `when`, once, and outside sum, count and first.")
            return self._place.chance
        if function == "either" and arguments:
            return self.apply("either", *map(self.evaluate, arguments))
        if len(arguments) != 1:
            raise ScenarioError(f"{function} takes one result, as in {function}(probe).")
        if function == "clicked":
            return self.apply("clicked", self._read(arguments[0], any_part=True))
        return self._last(arguments[0]) if function == LAST else self._fold(function, arguments[0])

    def where(self, condition: Node, yes: Node, no: Node) -> Formula:
        chosen = self.apply("only", self._truth(self.evaluate(condition)), self.evaluate(yes))
        return self.apply("either", chosen, self.evaluate(no))

    def _fold(self, function: str, body: Node) -> Formula:
        """A slice that grows with `visit` gives a chain in which each value is the one before it and one term more."""
        outer, grows = self._place, self.has_visit and bool(growing_slices(body))
        # In a statistic whose slices do not grow, `visit` inside a fold counts the fold's own terms.
        counts_itself = not grows and (outer.visit is None or outer.is_in_series)
        length, ranges = self._ranges(function, body, counts_itself)
        depends = self.has_visit and not counts_itself and uses_visit_beside_slices(body)
        starts = tuple((it.start, it.step) for it in ranges.values())
        key = function, body, starts, counts_itself, outer.visit if depends or _has_inner_fold(body) else None
        # What `last` means differs from reader to reader, so such a fold is not kept for the next.
        folds = {} if outer.before and self._uses_last(body) else self._folds
        inside = replace(outer, chance=None, is_in_fold=True)

        def term(position: int) -> Formula:
            slices = {mention: visits[position] for mention, visits in ranges.items()}
            place = replace(inside, visit=position if counts_itself else outer.visit, bare=position, slices=slices)
            formula = self._bound(body, place)
            if function == "sum":
                return formula
            holds = self._truth(formula)
            return (
                self.apply("either", holds, 0.0) if function == "count" else self.apply("only", holds, float(position))
            )

        limits.check_formulas(length * sum(1 for _ in descendants(body)) // 3)
        if not length:
            # Even an empty fold must be one that could be read.
            self._bound(body, replace(inside, visit=outer.visit or 0, bare=-1, slices=dict.fromkeys(ranges, -1)))
            return MISSING if function == "first" else 0.0
        if not grows and function != "first":
            if (key, length) not in folds:
                folds[key, length] = [self.apply("+", *map(term, range(length)))]
            return folds[key, length][0]
        running = folds.setdefault(key, [])
        while len(running) < length:
            following = term(len(running))
            running.append(
                self.apply("either" if function == "first" else "+", running[-1], following) if running else following
            )
        return running[length - 1]

    def _ranges(self, function: str, body: Node, counts_itself: bool) -> tuple[int, dict[Mention, range]]:
        """How many terms a fold has, and the visits of each of its slices."""
        found = list(dict.fromkeys(mentions(body)))
        ranges = {
            it: self._slice(self._register(it.name), it.subscript) for it in found if isinstance(it.subscript, Slice)
        }
        results = [(it, self.registers[it.name].visits) for it in found if it.name in self.registers]
        lengths = {f"{it.name}[…]": len(visits) for it, visits in ranges.items()}
        every = [*map(len, ranges.values())]
        for it, visits in results:
            if it.subscript is None and visits != 1:
                lengths[it.name] = visits
                every.append(visits)
        stepped = [visits for it, visits in results if counts_itself and self.has_visit and uses_visit(it.subscript)]
        every = every or stepped[:1] or [1 for it, _ in results if it.subscript is None]
        if not every:
            self._bound(body, replace(self._place, visit=self._place.visit or 0, bare=0))
            raise ScenarioError(
                f"{function} runs over the visits of a detector, as in {function}(probe) or over a slice."
            )
        if len(set(every)) > 1:
            raise ScenarioError(
                f"{function} runs over the visits of a detector, or of several with equally many visits. Here the "
                f"lengths are {listing(every)} ({listing(lengths)}). Slices pair up, as in m[1:] and m[:-1]."
            )
        return every[0], ranges

    def _slice(self, register: Register, index: Node | None) -> range:
        assert isinstance(index, Slice)
        start, stop, step = (None if it is None else self._whole(it) for it in (index.start, index.stop, index.step))
        if step == 0:
            raise ScenarioError("a slice cannot have a step of 0.")
        # A bound that uses `visit` does not wrap round.
        beyond = -register.visits - 1
        start, stop = (
            beyond if bound is not None and bound < 0 and self.has_visit and uses_visit(node) else bound
            for bound, node in ((start, index.start), (stop, index.stop))
        )
        return range(register.visits)[start:stop:step]

    def _whole(self, node: Node) -> int:
        if self.is_constant(node):
            return self.scope.evaluate(node).whole()
        if not isinstance(number := self.evaluate(node), float):
            raise ScenarioError("an index may use `visit` and parameters, but no results.")
        if not math.isfinite(number) or abs(number - round(number)) > 1e-9:
            raise ScenarioError(f"expected a whole number as an index, found {number:g}. Use floor(…).")
        return round(number)

    def _read(self, node: Node, any_part: bool = False) -> Formula:
        if isinstance(node, Call) and node.function == LAST and len(node.arguments) == 1:
            return self._last(node.arguments[0], any_part)
        register, index, position = self._result(node, any_part)
        visit = self._visit(register, index)
        # To ask whether the last round took place is a proper use of it.
        if index is not None and not any_part:
            self._check_end(register, index, visit)
        return Read(register.name, visit, position) if 0 <= visit < register.visits else MISSING

    def _last(self, node: Node, any_part: bool = False) -> Formula:
        register, index, position = self._result(node, any_part)
        if index is not None:
            raise ScenarioError(f"last takes a name without an index, as in last({register.name}).")
        count = self._place.before(register.name) if self._place.before else None
        count = register.visits if count is None else count
        # Entry n is the latest of the first n visits.
        chain = self._latest.setdefault((register.name, position), [MISSING])
        for visit in range(len(chain) - 1, count):
            read = Read(register.name, visit, position)
            chain.append(self.apply("either", read, chain[-1]) if visit else read)
        return chain[count]

    def _result(self, node: Node, any_part: bool) -> tuple[Register, Node | None, int]:
        """Its register, its index as written, and the position of its field."""
        field, node = (node.name, node.of) if isinstance(node, Field) else ("", node)
        index, node = (node.index, node.of) if isinstance(node, Index) else (None, node)
        if not isinstance(node, Name):
            raise ScenarioError(
                "a result is written as `alice`, `probe[0]`, `station.a`, `probe[0].setting` or `last(probe.setting)`."
            )
        register = self._register(node.name)
        field = register.aliases.get(field, field)
        if field not in register.fields and (field or not any_part):
            choices = [f"{register.name}.{name}".removesuffix(".") for name in (*register.fields, *register.aliases)]
            wanted = f"{register.name}.{field}".removesuffix(".")
            advice = suggest(wanted, choices) if field else f"Name one of its parts: {listing(choices)}."
            raise ScenarioError(f"{quote(wanted)} is not a result. {advice}")
        return register, index, register.fields.index(field) if field in register.fields else 0

    def _check_end(self, register: Register, index: Node, visit: int) -> None:
        name = register.name
        is_fixed = name in self._ending_early and not isinstance(index, Slice) and self.is_constant(index)
        if is_fixed and (written := self._whole(index)) < 0:
            self._say_once(
                name,
                f"`{name}[{written}]` is visit {visit} of the schedule, and is missing in each trial whose loop "
                f"ends before it. For the latest result that is there, write last({name}).",
            )

    def _check_latest(self, name: str, visit: int) -> None:
        place = self._place
        if place.before and not place.is_in_fold and (latest := (place.before(name) or 0) - 1) > visit:
            self._say_once(
                name,
                f"{quote(name)} here means its visit of the same number, {name}[{visit}], though {name}[{latest}] has "
                f"come by then. For the latest result write last({name}), and to keep this meaning, {name}[visit].",
            )

    def _say_once(self, name: str, problem: str) -> None:
        if (current_key(), name) not in self._said:
            self._said.add((current_key(), name))
            warn(problem)

    def _register(self, name: str) -> Register:
        if name in self.registers:
            return self.registers[name]
        if self.others.get(name) == "watch":
            raise ScenarioError(
                f"{quote(name)} is a watch, which no device or bit may read. It shows the state, which also holds "
                "outcomes that nobody recorded and that came far away, so acting on it would allow signalling. "
                "Read a detector instead, or give the watch `state: observer`, which knows only the record."
            )
        if name in self.others:
            raise ScenarioError(f"{quote(name)} is a {self.others[name]}, which has no result that can be read here.")
        advice = suggest_name(name, [*self.registers, *self.scope.parameters])
        if any(name in known and not known.isidentifier() for known in self.registers):
            advice += " To be read in an expression, a name must be letters, digits and _."
        raise ScenarioError(f"unknown name {quote(name)}. {advice}")

    def _visit(self, register: Register, index: Node | None) -> int:
        """Outside the device's visits, if the result is to be missing."""
        name, visits, place = register.name, register.visits, self._place
        if isinstance(index, Slice):
            if Mention(name, index) not in place.slices:
                raise ScenarioError(f"a slice stands inside sum, count or first, as in sum({name}[:3]).")
            return place.slices[Mention(name, index)]
        if index is not None:
            visit = self._whole(index)
            if self.has_visit and uses_visit(index):
                return visit
        elif visits == 1:
            visit = 0
        elif place.bare is None:
            raise ScenarioError(f"{quote(name)} has {visits} visits. Write {name}[0], {name}[-1] or sum({name}).")
        elif (visit := place.bare) < 0:
            return visit
        else:
            self._check_latest(name, visit)
        if not -visits <= visit < visits:
            raise ScenarioError(f"{quote(name)} has no visit {quote(visit)}: it has {visits}, counted from 0.")
        return visit % visits


def _has_inner_fold(body: Node) -> bool:
    return any(isinstance(it, Call) and it.function in FOLDS and uses_visit(it) for it in descendants(body))

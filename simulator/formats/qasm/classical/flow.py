"""Control flow on measured values. Every way through the program is walked, under the condition for taking it.

Ways part at a branch, each with its own variables, and where they meet again a variable becomes a choice.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from simulator.formats.qasm.classical import terms
from simulator.formats.qasm.classical.data import Datum, Type, either
from simulator.formats.qasm.classical.terms import Live, Node, Term


@dataclass(eq=False)
class Variable:
    """A classical variable. Its value is kept by each branch of the program."""

    type: Type


@dataclass(eq=False)
class Branch:
    """One way through the program: the condition for taking it, and the variables' values on it."""

    condition: Term = 1
    values: dict[Variable, Datum] = field(default_factory=dict)

    def given(self, condition: Term) -> "Branch":
        values = dict(self.values)
        for variable, value in values.items() if isinstance(condition, Live) and (facts := condition.facts[1]) else ():
            if value.pattern:
                bits = tuple(terms.narrowed(bit, facts) for bit in value.pattern)
                values[variable] = value._replace(pattern=bits) if bits != value.pattern else value
            elif (content := terms.narrowed(value.content, facts)) is not value.content:
                values[variable] = value._replace(content=content)
        both = terms.every([self.condition, condition])
        return Branch(Live(*both[:3]) if isinstance(both, Live) else both, values)


@dataclass(eq=False)
class Join:
    """A point where branches meet: after an `if`, a round, a loop, a subroutine or the program."""

    kind: str
    way: Branch | None = None
    is_complete: bool = True

    def add(self, way: Branch) -> None:
        if self.way is not None:
            # A variable that only one way has declared is 0 on the other.
            values, others = dict(way.values), self.way.values
            for it in {**others, **values} if self.kind == "program" else values.keys() & others.keys():
                values[it] = either(way.condition, values.get(it) or Datum(it.type), others.get(it) or Datum(it.type))
            way = Branch(terms.some([self.way.condition, way.condition]), values)
        self.way = way


class Flow:
    """The branches of a program. `way` is the current one, or None after `break`, `continue`, `return` or `end`."""

    def __init__(self) -> None:
        self.way: Branch | None = Branch()
        self.assumed: dict[Node, int] = {}
        self.writes = 0
        self._meetings: list[Join] = []

    @property
    def here(self) -> Branch:
        assert self.way is not None
        return self.way

    def write(self, variable: Variable, value: Datum) -> None:
        self.here.values[variable] = value
        self.writes += 1

    def known(self, term: Term) -> int:
        if not isinstance(term := terms.settled(term), Live):
            return int(term)
        if term.node not in self.assumed:
            raise terms.NeedsValueError(term)
        return self.assumed[term.node]

    def is_inside(self, *kinds: str) -> bool:
        return any(meeting.kind in kinds for meeting in self._meetings)

    @contextmanager
    def meeting(self, kind: str) -> Iterator[Join]:
        entry = self.here.condition
        self._meetings.append(meeting := Join(kind))
        try:
            yield meeting
        finally:
            self._meetings.pop()
        if self.way:
            meeting.add(self.way)
        self.way = meeting.way
        if self.way and meeting.is_complete:
            self.way.condition = entry

    def leave(self, kind: str) -> bool:
        """For the nearest meeting of this kind. False if there is none, where a subroutine hides the loops outside."""
        for meeting in reversed(self._meetings):
            if meeting.kind == kind:
                meeting.add(self.here)
                self.way = None
                return True
            if meeting.kind == "def" and kind != "program":
                break
            meeting.is_complete = False
        return False

    def branch(self, *cases: tuple[Term, Callable[[], object]]) -> None:
        """Their conditions exclude each other, and one holds."""
        start = self.here
        with self.meeting("branch") as meeting:
            for condition, walk in cases:
                self.way = start.given(condition)
                walk()
                if self.way:
                    meeting.add(self.way)
            self.way = None

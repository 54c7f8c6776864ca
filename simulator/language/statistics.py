"""Statistics: arithmetic over means, probabilities and correlations of results."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from simulator import limits
from simulator.errors import ScenarioError, at, listing, quote
from simulator.language.arithmetic import Arithmetic, tree_of
from simulator.language.binding import OF_RESULTS, Binder
from simulator.language.constant import library
from simulator.language.constant.values import is_true
from simulator.language.extents import Extent, extent_after
from simulator.language.foreign_words import suggest_name
from simulator.language.formulas import Apply, Formula, Read, parts
from simulator.language.functions import NUMERIC_FUNCTIONS
from simulator.language.trees.nodes import Call, Field, Index, Name, Node, children, descendants
from simulator.language.trees.parser import COMPARISONS, KEYWORDS
from simulator.language.trees.visits import VISIT, growing_slices, mentions, uses_visit
from simulator.language.undefined import Suspect

_ARGUMENTS = {"mean": ("x",), "probability": ("condition",), "variance": ("x",), "correlation": ("x", "y")}


@dataclass(frozen=True, eq=False)
class Term:
    """One `mean`, `variance` or `correlation` of `quantities`, in the trials of `selection`.

    A mean's value is `offset` more than that of its quantity. `extent` bounds the value, and `blur` is its rounding.
    `suspects` are its parts that can be undefined. If it `is_open_ended`, only the limit on clicks bounds it.
    """

    kind: str
    selection: Formula
    quantities: tuple[Formula, ...]
    offset: float
    extent: Extent
    blur: float = 0.0
    suspects: tuple[Suspect, ...] = ()
    is_open_ended: bool = False

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return self.selection, *self.quantities


@dataclass(frozen=True, eq=False)
class Combination:
    """Arithmetic on statistics."""

    operation: str
    operands: tuple["Expression", ...]


@dataclass(frozen=True, eq=False, repr=False)
class Statistic:
    """A named expression over terms. `terms` are all that it depends on, also through the statistics that it `uses`."""

    name: str
    expression: "Expression"
    terms: tuple[Term, ...]
    uses: tuple["Statistic", ...]
    # Its place in a series.
    visit: int | None = None
    is_summary: bool = False

    @property
    def label(self) -> str:
        return self.name if self.visit is None else f"{self.name}[{self.visit}]"


Expression = float | Term | Statistic | Combination
# Terms whose covariances are kept.
Group = tuple[Term, ...]
Series = dict[str, tuple[Statistic, ...]]


@dataclass(frozen=True)
class Statistics:
    """All statistics of a plan.

    A name has one statistic, or one for each visit if it is a series. `summaries` are the means of real results.
    `group_of` gives each statistic its place in `groups`. One that a later one uses shares that one's group.
    """

    named: Series
    summaries: Series
    groups: list[Group]
    group_of: dict[Statistic, int]

    @classmethod
    def of(cls, named: Series, summaries: Series) -> "Statistics":
        places: dict[Group, int] = {}
        group_of: dict[Statistic, int] = {}
        for statistic in (entry for entries in (*reversed(named.values()), *summaries.values()) for entry in entries):
            if statistic not in group_of:
                group_of[statistic] = places.setdefault(statistic.terms, len(places))
            for earlier in statistic.uses:
                group_of.setdefault(earlier, group_of[statistic])
        limits.check_covariances(sum(len(group) ** 2 for group in places))
        return cls(named, summaries, list(places), group_of)

    @property
    def entries(self) -> list[Statistic]:
        return [entry for entries in self.named.values() for entry in entries]


def bind_statistics(given: Mapping[str, object], results: Binder) -> Statistics:
    binder = _StatisticBinder(results)
    for name, text in given.items():
        with at("statistics", name):
            binder.earlier[name] = binder.entries(name, tree_of(text))
    with at("statistics"):
        return Statistics.of(binder.earlier, binder.summaries())


class _StatisticBinder(Arithmetic[Expression]):
    """The evaluator of statistics."""

    def __init__(self, results: Binder) -> None:
        super().__init__(results.scope)
        self.results = results
        self.earlier: Series = {}
        self._visit: int | None = None
        self._made: dict[Hashable, Term] = {}
        self._terms: dict[Term, None] = {}
        self._uses: dict[Statistic, None] = {}
        self._dependencies = 0
        self._has_counts = any(it.has_means and it.extent(0).whole for it in results.registers.values())
        self._open_extents: dict[Apply, Extent] = {}

    def entries(self, name: str, tree: Node) -> tuple[Statistic, ...]:
        length = self._length(tree)
        return tuple(self._statistic(name, tree, visit) for visit in ([None] if length is None else range(length)))

    def _length(self, tree: Node) -> int | None:
        """Of the series that this is, if it is one."""
        registers, has_visit = self.results.registers, self.results.has_visit and VISIT not in self.earlier
        terms = [it for it in descendants(tree) if isinstance(it, Call) and it.function in _ARGUMENTS]
        inside = [mention for term in terms for mention in mentions(term)]
        lengths = {name: len(self.earlier[name]) for name in _names_between_terms(tree) if self._is_series(name)}
        lengths |= {
            name: registers[name].visits
            for name, index in inside
            if index is None and name in registers and registers[name].visits > 1
        }
        stepped = [name for name, index in inside if uses_visit(index)] + growing_slices(tree) if has_visit else []
        if len(set(lengths.values())) > 1:
            found = listing(f"{length} for {name}" for name, length in lengths.items())
            raise ScenarioError(
                f"a series has an entry for each visit, but here those number {found}. Index one, as in m[0]."
            )
        counts = [*lengths.values()] or [registers[name].visits for name in stepped if name in registers]
        return min(counts, default=0) or None

    def _is_series(self, name: str) -> bool:
        return name in self.earlier and self.earlier[name][0].visit is not None

    def is_constant(self, node: Node) -> bool:
        names = (it.name for it in descendants(node) if isinstance(it, Name))
        has_terms = any(isinstance(it, Call) and it.function not in library.FUNCTIONS for it in descendants(node))
        return not has_terms and all(self.scope.knows(name) and name not in self.earlier for name in names)

    def _statistic(self, name: str, tree: Node, visit: int | None) -> Statistic:
        self._terms, self._uses, self._visit = {}, {}, visit
        expression = self.evaluate(tree)
        self._dependencies += len(self._terms)
        limits.check_covariances(max(self._dependencies, len(self._terms) ** 2))
        return Statistic(name, expression, tuple(self._terms), tuple(self._uses), visit)

    def apply(self, operation: str, *operands: Expression | float) -> Expression:
        if operation in (*COMPARISONS, *KEYWORDS):
            raise ScenarioError(f"`{operation}` belongs inside probability(…). Between statistics, use + - * / **.")
        return Combination(operation, operands)

    def where(self, condition: Node, yes: Node, no: Node) -> Expression:
        if not self.is_constant(condition):
            raise ScenarioError("between statistics, the condition of `where` may only use parameters.")
        return self.evaluate(yes if is_true(self.scope.evaluate(condition)) else no)

    def named(self, node: Node) -> Expression | None:
        match node:
            case Call(function, arguments) if function in _ARGUMENTS:
                term = self._term(function, arguments)
                self._terms[term] = None
                return term
            case Name(name) if name in self.earlier:
                return self._used(self.earlier[name][self._visit or 0 if self._is_series(name) else 0])
            case Index(Name(name), index) if self._is_series(name):
                entries, place = self.earlier[name], self.scope.evaluate(index).whole()
                if not -len(entries) <= place < len(entries):
                    raise ScenarioError(f"the series {quote(name)} has no entry {place}: it has {len(entries)}.")
                return self._used(entries[place])
            case Name(name) if name == VISIT and self.results.has_visit:
                if self._visit is None:
                    raise ScenarioError(
                        "`visit` makes a series, which must read a device with it, as in mean(m[visit])."
                    )
                return float(self._visit)
            case Name(name) if self.scope.knows(name):
                return None
            case Name(name) if name not in self.results.registers:
                known = [*self.earlier, *self.scope.parameters, *self.results.registers]
                raise ScenarioError(f"unknown name {quote(name)}. {suggest_name(name, known)}")
            case Call("where", _):
                return None
            case Name() | Index() | Field() | Call() if not isinstance(node, Call) or node.function in OF_RESULTS:
                raise ScenarioError(
                    "a result belongs inside mean(…), probability(…), variance(…) or correlation(…, …)."
                )
            case Call(function, _) if function not in NUMERIC_FUNCTIONS:
                advice = suggest_name(function, [*_ARGUMENTS, *NUMERIC_FUNCTIONS])
                raise ScenarioError(f"there is no statistic {quote(function)}. {advice}")
        return None

    def _used(self, earlier: Statistic) -> Statistic:
        if earlier not in self._uses:
            self._uses[earlier] = None
            self._terms.update(dict.fromkeys(earlier.terms))
        return earlier

    def _term(self, kind: str, arguments: Sequence[Node]) -> Term:
        needed, results = len(_ARGUMENTS[kind]), self.results
        if len(arguments) not in (needed, needed + 1):
            form = ", ".join(_ARGUMENTS[kind])
            raise ScenarioError(
                f"{kind} got {len(arguments)} arguments. Write {kind}({form}) or {kind}({form}, selection)."
            )
        selection = results.condition(arguments[-1], self._visit, True) if len(arguments) > needed else 1.0
        bind = results.condition if kind == "probability" else results.formula
        quantities = tuple(bind(argument, self._visit, True) for argument in arguments[:needed])
        offset, extent = 0.0, Extent(-1.0, 1.0)
        if kind != "correlation":
            extent = results.algebra.extent(quantities[0])
            varying, offset = results.algebra.apart_from_offset(quantities[0])
            kind, quantities = "variance" if kind == "variance" else "mean", (varying,)
        if kind == "variance":
            # Its bound is for a small share of trials at the far end, which adds that share of the width squared.
            width = extent.high - extent.low
            offset, extent = 0.0, Extent(0.0, width * width)
        return self._made_once(Term(kind, selection, quantities, offset, extent, 0.0, results.suspects(*arguments)))

    def _made_once(self, term: Term) -> Term:
        key = term.kind, term.formulas, term.offset
        if key not in self._made:
            blurs = (self.results.registers[read.device].blur for read in term.quantities if isinstance(read, Read))
            term = replace(term, is_open_ended=term.kind != "correlation" and self._is_open_ended(term.quantities[0]))
            self._made[key] = replace(term, blur=max(blurs, default=0.0)) if term.kind == "mean" else term
        return self._made[key]

    def _is_open_ended(self, formula: Formula) -> bool:
        algebra, known = self.results.algebra, self._open_extents

        def extent(it: Formula) -> Extent:
            if isinstance(it, Apply):
                return known[it]
            is_count = isinstance(it, Read) and algebra.extent(it) == Extent.counting(limits.JUMPS)
            return Extent(0.0, math.inf) if is_count else algebra.extent(it)

        if not self._has_counts:
            return False
        for part in list(parts([formula], known)):
            known[part] = extent_after(part.operation, [extent(it) for it in part.operands])
        return extent(formula).reach == math.inf

    def summaries(self) -> Series:
        found: Series = {}
        for name, register in self.results.registers.items():
            for place, field in enumerate(register.fields if register.has_means else ()):
                label, extent = f"{name}.{field}".removesuffix("."), register.extent(place)
                terms = (
                    self._made_once(Term("mean", 1.0, (Read(name, visit, place),), 0.0, extent))
                    for visit in range(register.visits)
                )
                found[label] = tuple(
                    Statistic(label, term, (term,), (), visit if register.indexed else None, is_summary=True)
                    for visit, term in enumerate(terms)
                )
        return found


def _names_between_terms(node: Node) -> Iterator[str]:
    if isinstance(node, Name):
        yield node.name
    elif not (isinstance(node, Index) or (isinstance(node, Call) and node.function in _ARGUMENTS)):
        for child in children(node):
            yield from _names_between_terms(child)

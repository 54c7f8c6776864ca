"""Statistics: arithmetic over means, probabilities and correlations of results."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

from simulator import limits
from simulator.errors import ScenarioError, at, quote, suggest
from simulator.language import library
from simulator.language.binding import Arithmetic, Binder, tree_of
from simulator.language.extents import Extent
from simulator.language.formulas import Formula
from simulator.language.nodes import Call, Field, Index, Name, Node, Unary

_ARGUMENTS = {"mean": ("x",), "probability": ("condition",), "correlation": ("x", "y")}


@dataclass(frozen=True, eq=False)
class Term:
    """One `mean` or `correlation` of `quantities`, in the trials of `selection`.

    A mean's value is `offset` more than that of its quantity. `extent` bounds the value.
    """

    kind: str
    selection: Formula
    quantities: tuple[Formula, ...]
    offset: float
    extent: Extent

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return self.selection, *self.quantities


@dataclass(frozen=True, eq=False)
class Combination:
    operation: str
    operands: tuple["Expression", ...]


@dataclass(frozen=True, eq=False, repr=False)
class Statistic:
    """`terms` are all that it depends on, also through the earlier statistics that it `uses`."""

    name: str
    expression: "Expression"
    terms: tuple[Term, ...]
    uses: tuple["Statistic", ...]


Expression = float | Term | Statistic | Combination
# Terms whose covariances are kept.
Group = tuple[Term, ...]


@dataclass(frozen=True)
class Statistics:
    """`group_of` gives each statistic its place in `groups`. One that a later one uses shares that one's group."""

    named: dict[str, Statistic]
    groups: list[Group]
    group_of: dict[Statistic, int]


def bind_statistics(given: Mapping[str, object], results: Binder) -> Statistics:
    binder = _StatisticBinder(results)
    for name, text in given.items():
        with at("statistics", name):
            binder.earlier[name] = binder.statistic(name, tree_of(text))
    places: dict[Group, int] = {}
    group_of: dict[Statistic, int] = {}
    for statistic in reversed(binder.earlier.values()):
        if statistic not in group_of:
            group_of[statistic] = places.setdefault(statistic.terms, len(places))
        for earlier in statistic.uses:
            group_of.setdefault(earlier, group_of[statistic])
    with at("statistics"):
        limits.check_covariances(sum(len(group) ** 2 for group in places))
    return Statistics(binder.earlier, list(places), group_of)


class _StatisticBinder(Arithmetic[Expression]):
    def __init__(self, results: Binder) -> None:
        super().__init__(results.scope)
        self.results = results
        self.earlier: dict[str, Statistic] = {}
        self._made: dict[Hashable, Term] = {}
        self._terms: dict[Term, None] = {}
        self._uses: dict[Statistic, None] = {}
        self._dependencies = 0

    def statistic(self, name: str, tree: Node) -> Statistic:
        self._terms, self._uses = {}, {}
        expression = self.bind(tree)
        self._dependencies += len(self._terms)
        limits.check_covariances(max(self._dependencies, len(self._terms) ** 2))
        return Statistic(name, expression, tuple(self._terms), tuple(self._uses))

    def apply(self, operation: str, *operands: Expression | float) -> Expression:
        return Combination(operation, operands)

    def leaf(self, node: Node) -> Term | Statistic | None:
        match node:
            case Call(function, arguments) if function in _ARGUMENTS:
                term = self._term(function, arguments)
                self._terms[term] = None
                return term
            case Name(name) if name in self.earlier:
                if (earlier := self.earlier[name]) not in self._uses:
                    self._uses[earlier] = None
                    self._terms.update(dict.fromkeys(earlier.terms))
                return earlier
            case Name(name) if self.scope.knows(name):
                return None
            case Name(name) if name not in self.results.registers:
                known = [*self.earlier, *self.scope.parameters, *self.results.registers]
                raise ScenarioError(f"unknown name {quote(name)}. {suggest(name, known)}")
            case Name() | Index() | Field() | Call("sum" | "clicked", _):
                raise ScenarioError("a result belongs inside mean(…), probability(…) or correlation(…, …).")
            case Call(function, _) if function not in library.NUMERIC_FUNCTIONS:
                advice = suggest(function, [*_ARGUMENTS, *library.NUMERIC_FUNCTIONS])
                raise ScenarioError(f"there is no statistic {quote(function)}. {advice}")
            case Unary("not", _):
                raise ScenarioError("`not` belongs inside probability(…).")
        return None

    def chain(self, signs: tuple[str, ...], operands: list[Expression | float]) -> Expression:
        if signs[0] not in ("+", "-", "*", "/", "**", "@"):
            raise ScenarioError(f"`{signs[0]}` belongs inside probability(…). Between statistics, use + - * / **.")
        return super().chain(signs, operands)

    def _term(self, kind: str, arguments: Sequence[Node]) -> Term:
        needed, results = len(_ARGUMENTS[kind]), self.results
        if len(arguments) not in (needed, needed + 1):
            form = ", ".join(_ARGUMENTS[kind])
            raise ScenarioError(
                f"{kind} got {len(arguments)} arguments. Write {kind}({form}) or {kind}({form}, selection)."
            )
        selection = results.condition(arguments[-1]) if len(arguments) > needed else 1.0
        quantities = tuple(map(results.condition if kind == "probability" else results.formula, arguments[:needed]))
        if kind == "correlation":
            offset, extent = 0.0, Extent(-1.0, 1.0)
        else:
            extent = results.algebra.extent(quantities[0])
            varying, offset = results.algebra.apart_from_offset(quantities[0])
            kind, quantities = "mean", (varying,)
        key = kind, selection, quantities, offset
        return self._made.setdefault(key, Term(*key, extent))

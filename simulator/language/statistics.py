"""Statistics: arithmetic over means, probabilities and correlations of results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simulator.errors import ScenarioError, at, quote, suggest
from simulator.language import library
from simulator.language.binding import Arithmetic, Binder, tree_of
from simulator.language.formulas import Formula, apply
from simulator.language.syntax import Node

_ARGUMENTS = {"mean": ("x",), "probability": ("condition",), "correlation": ("x", "y")}


@dataclass(frozen=True, eq=False)
class Term:
    """One mean or correlation. `formulas` are the selection, then x, and for a correlation y."""

    formulas: tuple[Formula, ...]

    @property
    def width(self) -> int:
        return 2 if len(self.formulas) == 2 else 4

    def moments(self, values: Sequence[Any], length: int) -> np.ndarray:
        """What each trial adds to the sums: 1 and x, or 1, xy, x² and y². A trial that does not count adds 0."""
        selection, *quantities = (np.broadcast_to(value, length) for value in values)
        counts = (selection != 0) & ~np.isnan(selection) & ~np.isnan(quantities[0]) & ~np.isnan(quantities[-1])
        x, *others = (np.where(counts, quantity, 0.0) for quantity in quantities)
        with np.errstate(all="ignore"):
            return np.array([counts, x * others[0], x * x, others[0] ** 2] if others else [counts, x])


@dataclass(frozen=True, eq=False)
class Statistic:
    """The leaves of `formula` are numbers, terms and earlier statistics. `terms` are all that it depends on."""

    name: str
    formula: Any
    terms: tuple[Term, ...]


def bind_statistics(given: Mapping[str, Any], results: Binder) -> dict[str, Statistic]:
    binder = _StatisticBinder(results)
    for name, text in given.items():
        with at("statistics", name):
            binder.terms = {}
            formula = binder.bind(tree_of(text))
            binder.earlier[name] = Statistic(name, formula, tuple(binder.terms))
    return binder.earlier


class _StatisticBinder(Arithmetic):
    def __init__(self, results: Binder) -> None:
        super().__init__(results.scope)
        self.results = results
        self.earlier: dict[str, Statistic] = {}
        self.terms: dict[Term, None] = {}

    def leaf(self, node: Node) -> Term | Statistic | None:
        if node.kind == "call" and node.value in _ARGUMENTS:
            term = self._term(node.value, node.children)
            self.terms[term] = None
            return term
        if node.kind == "name" and node.value in self.earlier:
            self.terms.update(dict.fromkeys(self.earlier[node.value].terms))
            return self.earlier[node.value]
        is_unknown = node.kind == "name" and not self.scope.knows(node.value)
        reads_result = node.kind in ("index", "field") or (node.kind == "call" and node.value in ("sum", "clicked"))
        if reads_result or (is_unknown and node.value in self.results.registers):
            raise ScenarioError("a result belongs inside mean(…), probability(…) or correlation(…, …).")
        if is_unknown:
            known = [*self.earlier, *self.scope.parameters, *self.results.registers]
            raise ScenarioError(f"unknown name {quote(node.value)}. {suggest(node.value, known)}")
        if node.kind == "call" and node.value not in library.NUMERIC_FUNCTIONS:
            advice = suggest(node.value, [*_ARGUMENTS, *library.NUMERIC_FUNCTIONS])
            raise ScenarioError(f"there is no statistic {quote(node.value)}. {advice}")
        return None

    def chain(self, signs: tuple[str, ...], operands: list[Any]) -> Any:
        if signs[0] not in ("+", "-", "*", "/", "**", "@"):
            raise ScenarioError(f"`{signs[0]}` belongs inside probability(…). Between statistics, use + - * / **.")
        return super().chain(signs, operands)

    def bind(self, node: Node) -> Any:
        if node.kind == "unary" and node.value == "not":
            raise ScenarioError("`not` belongs inside probability(…).")
        return super().bind(node)

    def _term(self, kind: str, arguments: Sequence[Node]) -> Term:
        needed = len(_ARGUMENTS[kind])
        if len(arguments) not in (needed, needed + 1):
            form = ", ".join(_ARGUMENTS[kind])
            raise ScenarioError(
                f"{kind} got {len(arguments)} arguments. Write {kind}({form}) or {kind}({form}, selection)."
            )
        selection = self.results.condition(arguments[-1]) if len(arguments) > needed else 1.0
        if kind == "probability":
            return Term((selection, apply("!=", self.results.condition(arguments[0]), 0.0)))
        return Term((selection, *(self.results.formula(argument) for argument in arguments[:needed])))

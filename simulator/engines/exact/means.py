"""The exact values of a set of statistics."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from simulator.engines.exact.budget import OutOfReach
from simulator.engines.exact.linearity import LongSums, Mean, mean_of
from simulator.engines.exact.questions import Question, Questioner
from simulator.engines.exact.solver import Solver
from simulator.language.formulas import Formula
from simulator.language.operations import Numbers
from simulator.language.statistics import Statistic, Term
from simulator.results.agreement import Branches
from simulator.results.delta import Linearisation
from simulator.results.moments import Moments, Span, Undefined, trial_moments

MOST_KEPT_BRANCHES, MOST_JOINT_TERMS = 2**13, 32
# What is left when equal and opposite parts cancel to this share is rounding error, and is shown as 0.
CANCELLED = 1e-14


class Prediction(NamedTuple):
    """An exact value, or the reason why there is none."""

    value: float | None
    note: str | None


class Expected(NamedTuple):
    """A term's sums for one trial, and the distribution that they came from, if that is known and small."""

    moments: Moments
    branches: Branches | None


class Means:
    """The exact values of some series of statistics. Nothing is worked out until one is asked for."""

    def __init__(self, series: Iterable[Sequence[Statistic]], questioner: Questioner, solver: Solver) -> None:
        self._series = list(series)
        self._questioner = questioner
        self._solver = solver
        self._known: dict[Statistic, Prediction] = {}
        self._joint: dict[tuple[Term, ...], Branches | None] = {}

    @cached_property
    def _terms(self) -> dict[Term, Expected | OutOfReach]:
        groups, seen = [], dict[Term, None]()
        for entries in self._series:
            groups.append([*dict.fromkeys(term for entry in entries for term in entry.terms if term not in seen)])
            seen.update(dict.fromkeys(groups[-1]))
        found = self._by_linearity([term for term in seen if term.kind == "mean" and term.selection == 1.0])
        asked = {term: self._question(term) for term in seen if term not in found}
        answers = self._solver.answers([[asked[term] for term in group if term in asked] for group in groups])
        return found | {term: answers[question] for term, question in asked.items()}

    def _question(self, term: Term) -> Question:
        question = self._questioner.about(
            term.formulas, partial(_expected, term, True), 1 if term.kind == "mean" else 2
        )
        # A mean may be found from branches that stand in for the true ones, and say nothing of the spread.
        of_moments = partial(_expected, term, False)
        answer = of_moments if question.has_stand_ins else question.answer
        return replace(question, answer=answer, from_stand_ins=of_moments)

    def _by_linearity(self, terms: Sequence[Term]) -> dict[Term, Expected]:
        quantities = [term.quantities[0] for term in terms]
        sums = LongSums(quantities, [it for it in quantities if self._questioner.is_continuous(it)])
        asked = {leaf: self._questioner.about((1.0, leaf), mean_of, 1) for leaf in sums.leaves}
        answers = self._solver.answers([list(asked.values())])
        means = sums.means({leaf: answers[it] for leaf, it in asked.items() if isinstance(answers[it], Mean)})
        return {term: _only_mean(means[term.quantities[0]]) for term in terms if term.quantities[0] in means}

    @cached_property
    def linearisation(self) -> Linearisation:
        moments = {term: found.moments for term, found in self._terms.items() if isinstance(found, Expected)}
        return Linearisation(moments, "the results that it reads, with its selection, have probability 0")

    def of(self, statistic: Statistic) -> Prediction:
        if statistic not in self._known:
            self._known[statistic] = self._predicted(statistic)
        return self._known[statistic]

    def _predicted(self, statistic: Statistic) -> Prediction:
        for found in map(self._terms.__getitem__, statistic.terms):
            if isinstance(found, OutOfReach):
                return Prediction(None, f"no exact values: {found}")
        try:
            return Prediction(_tidy(self.linearisation.of(statistic).value), None)
        except Undefined as reason:
            return Prediction(None, f"no exact value: {reason}")

    def spread_of(self, quantity: Formula) -> Branches | None:
        """Its values and their chances, if a plain mean of it is among the statistics."""
        return self._spreads.get(quantity)

    @cached_property
    def _spreads(self) -> dict[Formula, Branches]:
        return {
            term.quantities[0]: Branches(found.branches.values[1:], found.branches.chances)
            for term, found in self._terms.items()
            if term.kind == "mean" and term.selection == 1.0 and isinstance(found, Expected) and found.branches
        }

    def branches(self, statistic: Statistic, ask: Callable[[Question], object]) -> Branches | None:
        """The joint distribution of all that a statistic reads, where that is cheap to have."""
        terms = statistic.terms
        known = [found.branches if isinstance(found := self._terms[term], Expected) else None for term in terms]
        if len(terms) == 1 or not all(known) or not 0 < len(terms) <= MOST_JOINT_TERMS:
            return known[0] if len(terms) == 1 else None
        if terms not in self._joint:
            answer = ask(self._questioner.about([formula for term in terms for formula in term.formulas], _branches))
            self._joint[terms] = answer if isinstance(answer, Branches) else None
        return self._joint[terms]


def _only_mean(mean: Mean) -> Expected:
    value = 0.0 if abs(mean.value) < CANCELLED * mean.size else mean.value
    return Expected(Moments((Span(value, value),), np.array([1.0, 0.0])), None)


def _expected(term: Term, are_true: bool, values: list[Numbers], weights: np.ndarray) -> Expected:
    with np.errstate(all="ignore"):
        spans, rows = trial_moments(term, values, len(weights))
        rows *= weights
        sums = rows.sum(axis=1)
        sums[np.abs(sums) < CANCELLED * np.abs(rows).sum(axis=1)] = 0.0
    return Expected(Moments(spans, sums), _branches(values, weights) if are_true else None)


def _branches(values: list[Numbers], weights: np.ndarray) -> Branches | None:
    return Branches(values, weights) if len(weights) <= MOST_KEPT_BRANCHES and weights.min() >= 0 else None


def _tidy(value: float) -> float:
    """Without the last digit, which is rounding error, unless the value is so large that this digit is a whole one."""
    return float(f"{value:.15g}" if abs(value) < 1e14 else value) + 0.0

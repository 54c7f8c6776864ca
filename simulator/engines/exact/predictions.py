"""Exact values of statistics, distributions and outcomes, each worked out when first asked for."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from simulator.engines.exact.budget import OutOfReach
from simulator.engines.exact.inquiry import Inquiry
from simulator.engines.exact.linearity import LongSums, Mean, mean_of
from simulator.engines.exact.questions import Question
from simulator.experiment.plan import Plan
from simulator.language.distributions import Distribution
from simulator.language.formulas import Formula, Read, Substitution
from simulator.language.operations import Numbers
from simulator.language.statistics import Statistic, Term
from simulator.results.agreement import Branches
from simulator.results.delta import Linearisation
from simulator.results.frequencies import Frequencies
from simulator.results.moments import Moments, Span, Undefined, trial_moments

MOST_KEPT_BRANCHES, MOST_JOINT_TERMS = 2**13, 32
# What is left when equal and opposite parts cancel to this share is rounding error, and is shown as 0.
CANCELLED = 1e-14

Answer = Callable[[list[Numbers], np.ndarray], object]


class Prediction(NamedTuple):
    value: float | None
    note: str | None


class Expected(NamedTuple):
    """A term's sums for one trial, and the distribution that they came from, if that is small enough to keep."""

    moments: Moments
    branches: Branches | None


class Predictions:
    """`budget` multiplies the work that each of the statistics, the distributions and the outcomes may take."""

    def __init__(self, plan: Plan, budget: float = 1.0) -> None:
        self.plan = plan
        self._budget = budget
        self._bits = Substitution(plan.bits)
        self._joint: dict[tuple[Term, ...], Branches | None] = {}
        # For what only decorates a table, and must not keep it waiting.
        self._extras = Inquiry(plan, budget / 8)

    @cached_property
    def _terms(self) -> dict[Term, Expected | OutOfReach]:
        inquiry = Inquiry(self.plan, self._budget)
        terms = dict.fromkeys(term for group in self.plan.statistics.groups for term in group)
        found = self._by_linearity([it for it in terms if it.kind == "mean" and it.selection == 1.0], inquiry)
        asked = {term: self._question(term.formulas, partial(_expected, term)) for term in terms if term not in found}
        groups, waiting = [], dict(asked)
        for entries in self.plan.statistics.named.values():
            if group := [waiting.pop(term) for entry in entries for term in entry.terms if term in waiting]:
                groups.append(group)
        answers = inquiry.answers(groups)
        return found | {term: answers[question] for term, question in asked.items()}

    def _by_linearity(self, terms: Sequence[Term], inquiry: Inquiry) -> dict[Term, Expected]:
        sums = LongSums(term.quantities[0] for term in terms)
        asked = {leaf: self._question([leaf], mean_of) for leaf in sums.leaves}
        answers = inquiry.answers([list(asked.values())])
        means = sums.means({leaf: answers[it] for leaf, it in asked.items() if isinstance(answers[it], Mean)})
        return {term: _only_mean(means[term.quantities[0]]) for term in terms if term.quantities[0] in means}

    @cached_property
    def linearisation(self) -> Linearisation:
        moments = {term: found.moments for term, found in self._terms.items() if isinstance(found, Expected)}
        return Linearisation(moments, "the results that it reads, with its selection, have probability 0")

    @cached_property
    def statistics(self) -> dict[Statistic, Prediction]:
        obstacles = {term: found for term, found in self._terms.items() if isinstance(found, OutOfReach)}
        predictions = {}
        for statistic in self.plan.statistics.entries:
            obstacle = (
                next((obstacles[term] for term in statistic.terms if term in obstacles), None) if obstacles else None
            )
            try:
                value = None if obstacle else _tidy(self.linearisation.of(statistic).value)
                predictions[statistic] = Prediction(value, f"no exact values: {obstacle}" if obstacle else None)
            except Undefined as reason:
                predictions[statistic] = Prediction(None, f"no exact value: {reason}")
        return predictions

    @property
    def values(self) -> dict[str, float | list[float | None] | None]:
        """Of each statistic, with a list for a series."""
        return {
            name: self.last(name) if entries[0].visit is None else [self.statistics[entry].value for entry in entries]
            for name, entries in self.plan.statistics.named.items()
        }

    def last(self, name: str) -> float | None:
        return self.statistics[self.plan.statistics.named[name][-1]].value

    def branches(self, statistic: Statistic) -> Branches | None:
        """The joint distribution of all that a statistic reads, where that is cheap to have."""
        terms = statistic.terms
        known = [found.branches if isinstance(found := self._terms[term], Expected) else None for term in terms]
        if len(terms) == 1 or not all(known) or not 0 < len(terms) <= MOST_JOINT_TERMS:
            return known[0] if len(terms) == 1 else None
        if terms not in self._joint:
            question = self._question([formula for term in terms for formula in term.formulas], _branches)
            found = self._extras.answers([[question]])[question]
            self._joint[terms] = found if isinstance(found, Branches) else None
        return self._joint[terms]

    @cached_property
    def distributions(self) -> dict[str, Frequencies | OutOfReach]:
        asked = {name: self._question(it.formulas, Frequencies.of) for name, it in self.plan.distributions.items()}
        answers = Inquiry(self.plan, self._budget).answers([[question] for question in asked.values()])
        return {name: answers[question] for name, question in asked.items()}

    def at_a_glance(self, distribution: Distribution) -> Frequencies | None:
        question = self._question(distribution.formulas, Frequencies.of)
        return found if isinstance(found := self._extras.answers([[question]])[question], Frequencies) else None

    @cached_property
    def outcomes(self) -> dict[tuple[str, int], np.ndarray | OutOfReach]:
        """For each visit of each register in the records, the probability of each code."""
        plan, inquiry = self.plan, Inquiry(self.plan, self._budget)
        if plan.bits:
            asked = {bit[:2]: self._question((bit,), _bit_probabilities) for bit in plan.bits}
            answers = inquiry.answers([list(asked.values())])
            return {place: answers[question] for place, question in asked.items()}
        steps = [step for step in plan.steps if step.apparatus.name in plan.coded_outputs]
        answers = inquiry.answers([steps])
        return {(step.apparatus.name, step.visit): answers[step] for step in steps}

    def histories(self, groups: Sequence[Sequence[Read]]) -> list[dict[tuple[float, ...], float] | OutOfReach]:
        """For each group of detectors' results, the probability of each combination, with infinity for no result."""
        asked = [Question(tuple(group), _joint_probabilities) for group in groups]
        answers = Inquiry(self.plan, self._budget).answers([[question] for question in asked])
        return [answers[question] for question in asked]

    def _question(self, formulas: Sequence[Formula], answer: Answer) -> Question:
        return Question(tuple(map(self._bits.of, formulas)), answer)


def outcome_notes(outcomes: Mapping[tuple[str, int], object]) -> list[str]:
    """Why some of these outcomes have no probabilities, if any have none."""
    obstacle = next((it for it in outcomes.values() if isinstance(it, OutOfReach)), None)
    return [f"Some outcomes have no exact probability: {obstacle}."] if obstacle else []


def distribution_notes(found: Mapping[str, object]) -> list[str]:
    return [f"{name}: no exact values: {it}." for name, it in found.items() if isinstance(it, OutOfReach)]


def _only_mean(mean: Mean) -> Expected:
    value = 0.0 if abs(mean.value) < CANCELLED * mean.size else mean.value
    return Expected(Moments((Span(value, value),), np.array([1.0, 0.0])), None)


def _expected(term: Term, values: list[Numbers], weights: np.ndarray) -> Expected:
    with np.errstate(all="ignore"):
        spans, rows = trial_moments(term, values, len(weights))
        rows *= weights
        sums = rows.sum(axis=1)
        sums[np.abs(sums) < CANCELLED * np.abs(rows).sum(axis=1)] = 0.0
    return Expected(Moments(spans, sums), _branches(values, weights))


def _branches(values: list[Numbers], weights: np.ndarray) -> Branches | None:
    return Branches(values, weights) if len(weights) <= MOST_KEPT_BRANCHES else None


def _bit_probabilities(values: list[Numbers], weights: np.ndarray) -> np.ndarray:
    return np.bincount(np.nan_to_num(np.broadcast_to(values[0], len(weights)) + 1).astype(int), weights, 3)


def _joint_probabilities(values: list[Numbers], weights: np.ndarray) -> dict[tuple[float, ...], float]:
    histories, which = np.unique(np.nan_to_num(np.array(values).T, nan=np.inf), axis=0, return_inverse=True)
    return dict(zip(map(tuple, histories.tolist()), np.bincount(which.ravel(), weights).tolist(), strict=True))


def _tidy(value: float) -> float:
    """Without the last digit, which is rounding error, unless the value is so large that this digit is a whole one."""
    return float(f"{value:.15g}" if abs(value) < 1e14 else value) + 0.0

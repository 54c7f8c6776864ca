"""Exact values of statistics and exact probabilities of outcomes, each worked out when first asked for."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from simulator.engines.exact import linearity
from simulator.engines.exact.budget import MOST_AMPLITUDES, PLANNING, WORK, Budget, OutOfReach
from simulator.engines.exact.evolution import Evolution, Question
from simulator.errors import located
from simulator.experiment.plan import Plan
from simulator.experiment.schedule import Step
from simulator.language.formulas import Formula, Read, Substitution
from simulator.language.operations import Numbers
from simulator.language.statistics import Statistic, Term
from simulator.results.agreement import Branches
from simulator.results.delta import Linearisation
from simulator.results.moments import Moments, Span, Undefined, trial_moments

# Asking everything in one pass is quickest while that stays small.
MOST_AMPLITUDES_TOGETHER = 2**12
STEPS_IN_SEPARATE_PASSES = 50_000
MOST_KEPT_BRANCHES, MOST_JOINT_TERMS = 2**13, 32


class Prediction(NamedTuple):
    value: float | None
    note: str | None


class Expected(NamedTuple):
    """A term's sums for one trial, and the distribution that they came from, if that is small enough to keep."""

    moments: Moments
    branches: Branches | None


class Predictions:
    def __init__(self, plan: Plan, budget: float = 1.0) -> None:
        """`budget` multiplies the work that the statistics may take, and that which the outcomes may."""
        self._work, self._amplitudes = budget * WORK, budget * MOST_AMPLITUDES
        self.plan = plan
        self._bits = Substitution(plan.bits)
        self._joint: dict[tuple[Term, ...], Branches | None] = {}

    @cached_property
    def _terms(self) -> dict[Term, Expected | OutOfReach]:
        terms = {term: None for group in self.plan.statistics.groups for term in group}
        found = {term: sums for term in terms if (sums := self._by_linearity(term)) is not None}
        others = [term for term in terms if term not in found]
        questions = [self._question(term.formulas, partial(_expected, term)) for term in others]
        return found | dict(zip(others, self._answers(questions), strict=True))

    @cached_property
    def linearisation(self) -> Linearisation:
        moments = {term: found.moments for term, found in self._terms.items() if isinstance(found, Expected)}
        return Linearisation(moments, "the results that it reads, with its selection, have probability 0")

    @cached_property
    def statistics(self) -> dict[Statistic, Prediction]:
        obstacles = {term: found for term, found in self._terms.items() if isinstance(found, OutOfReach)}
        predictions = {}
        for statistic in self.plan.statistics.named.values():
            obstacle = next((obstacles[term] for term in statistic.terms if term in obstacles), None)
            try:
                value = None if obstacle else _tidy(self.linearisation.of(statistic).value)
                predictions[statistic] = Prediction(value, f"no exact values: {obstacle}" if obstacle else None)
            except Undefined as reason:
                predictions[statistic] = Prediction(None, f"no exact value: {reason}")
        return predictions

    @property
    def values(self) -> dict[str, float | None]:
        return {statistic.name: prediction.value for statistic, prediction in self.statistics.items()}

    def branches(self, statistic: Statistic) -> Branches | None:
        """The joint distribution of all that a statistic reads, where that is cheap to have."""
        terms = statistic.terms
        known = [found.branches if isinstance(found := self._terms[term], Expected) else None for term in terms]
        if len(terms) == 1 or not all(known) or not 0 < len(terms) <= MOST_JOINT_TERMS:
            return known[0] if len(terms) == 1 else None
        if terms not in self._joint:
            question = self._question([formula for term in terms for formula in term.formulas], _branches)
            answers: dict[Question | Step, Any] = {}
            self._ask([question], Budget(self._work / 64, MOST_AMPLITUDES_TOGETHER), answers)
            self._joint[terms] = answers.get(question)
        return self._joint[terms]

    @cached_property
    def outcomes(self) -> dict[tuple[str, int], np.ndarray | OutOfReach]:
        """For each visit of each register in the records, the probability of each code."""
        plan = self.plan
        if plan.bits:
            questions = [self._question((bit,), _bit_probabilities) for bit in plan.bits]
            return dict(zip((bit[:2] for bit in plan.bits), self._answers(questions), strict=True))
        steps = [step for step in plan.steps if step.apparatus.name in plan.registers]
        return dict(zip(((step.apparatus.name, step.visit) for step in steps), self._answers(steps), strict=True))

    def histories(self, groups: Sequence[Sequence[Read]]) -> list[dict[tuple[float, ...], float] | OutOfReach]:
        """For each group of detectors' results, the probability of each combination, with infinity for no result."""
        return self._answers([Question(tuple(group), _joint_probabilities) for group in groups])

    def _by_linearity(self, term: Term) -> Expected | None:
        if term.kind != "mean" or term.selection != 1.0:
            return None
        with np.errstate(all="ignore"):
            parts = list(linearity.summands(term.quantities[0]))
            is_long = len(parts) > linearity.SHORT_SUM
            added = linearity.contributions(parts, self.plan.outputs, self.outcomes) if is_long else None
        if added is None:
            return None
        mean = float(_summed(added))
        return Expected(Moments((Span(mean, mean),), np.array([1.0, 0.0])), None)

    def _question(self, formulas: Sequence[Formula], answer: Any) -> Question:
        return Question(tuple(map(self._bits.of, formulas)), answer)

    def _answers(self, queries: Sequence[Question | Step]) -> list[Any]:
        if not queries:
            return []
        answers: dict[Question | Step, Any] = {}
        # Counting outcomes needs no memory, so those can share a pass at any size.
        is_crowded = len(queries) > 1 and any(isinstance(query, Question) for query in queries)
        total = Budget(self._work, self._amplitudes)

        def ask(asked: Sequence[Question | Step], share: float, amplitudes: float) -> OutOfReach | None:
            own = Budget(total.work * share, amplitudes)
            total.work -= own.work
            obstacle = self._ask(asked, own, answers)
            total.work += own.work
            return obstacle

        obstacle = ask(queries, *((2 / 3, MOST_AMPLITUDES_TOGETHER) if is_crowded else (7 / 8, total.amplitudes)))
        left = [query for query in queries if query not in answers] if len(queries) > 1 else []
        for query in left[: 4 + STEPS_IN_SEPARATE_PASSES // len(self.plan.steps)]:
            # No question may use up what the others need.
            obstacle = ask([query], 1 if query is left[-1] else 2 / 3, total.amplitudes) or obstacle
        return [answers.get(query, obstacle) for query in queries]

    def _ask(self, queries: Sequence[Question | Step], budget: Budget, answers: dict) -> OutOfReach | None:
        questions = [query for query in queries if isinstance(query, Question)]
        # The key of a clock is empty, and exact values need no clock.
        if any(self.plan.description.lacking):
            return OutOfReach("the devices were classes in a script")
        try:
            with located(self.plan.description.locator):
                budget.spend_on_steps(len(self.plan.steps), PLANNING)
                Evolution(self.plan, questions, [it for it in queries if isinstance(it, Step)], budget, answers).run()
        except OutOfReach as obstacle:
            return OutOfReach(*obstacle.args)
        return None


def outcome_notes(outcomes: Mapping[tuple[str, int], Any]) -> list[str]:
    """Why some of these outcomes have no probabilities, if any have none."""
    obstacle = next((it for it in outcomes.values() if isinstance(it, OutOfReach)), None)
    return [f"Some outcomes have no exact probability: {obstacle}."] if obstacle else []


def _expected(term: Term, values: list[Numbers], weights: np.ndarray) -> Expected:
    with np.errstate(all="ignore"):
        spans, rows = trial_moments(term, values, len(weights))
        return Expected(Moments(spans, _summed(rows * weights)), _branches(values, weights))


def _branches(values: list[Numbers], weights: np.ndarray) -> Branches | None:
    return Branches(values, weights) if len(weights) <= MOST_KEPT_BRANCHES else None


def _summed(contributions: np.ndarray) -> np.ndarray:
    """What is left when equal and opposite parts cancel is rounding error, and is shown as 0."""
    sums = contributions.sum(axis=-1)
    return np.where(np.abs(sums) < 1e-14 * np.abs(contributions).sum(axis=-1), 0.0, sums)


def _bit_probabilities(values: list[Any], weights: np.ndarray) -> np.ndarray:
    return np.bincount(np.nan_to_num(np.broadcast_to(values[0], len(weights)) + 1).astype(int), weights, 3)


def _joint_probabilities(values: list[Any], weights: np.ndarray) -> dict[tuple[float, ...], float]:
    histories, which = np.unique(np.nan_to_num(np.transpose(values), nan=np.inf), axis=0, return_inverse=True)
    return dict(zip(map(tuple, histories.tolist()), np.bincount(which.ravel(), weights).tolist(), strict=True))


def _tidy(value: float) -> float:
    """Without the last digit, which is rounding error, unless the value is so large that this digit is a whole one."""
    return float(f"{value:.15g}" if abs(value) < 1e14 else value) + 0.0

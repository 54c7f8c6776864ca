"""Exact values of statistics, distributions and outcomes, each worked out when first asked for."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from simulator.engines.exact.budget import OutOfReach
from simulator.engines.exact.means import Means, Prediction
from simulator.engines.exact.questions import Question, Questioner
from simulator.engines.exact.solver import Solver
from simulator.experiment.plan import Plan
from simulator.language.distributions import Distribution
from simulator.language.formulas import Read, Substitution
from simulator.language.operations import Numbers
from simulator.language.statistics import Statistic
from simulator.results.agreement import Branches
from simulator.results.frequencies import Frequencies


class Predictions:
    """A plan's exact values. `budget` multiplies the work for each of statistics, distributions and outcomes."""

    def __init__(self, plan: Plan, budget: float = 1.0) -> None:
        self.plan = plan
        self._budget = budget
        self._questioner = Questioner(plan)
        self._named = Means(plan.statistics.named.values(), self._questioner, Solver(plan, budget))
        # A table shows the means of the first and the last visit only, and should not wait for those between.
        ends = [(entries[0], entries[-1]) for entries in plan.statistics.summaries.values()]
        between = [entries[1:-1] for entries in plan.statistics.summaries.values()]
        self._is_at_an_end = {entry for pair in ends for entry in pair}
        self._ends, self._between = (Means(it, self._questioner, Solver(plan, budget / 2)) for it in (ends, between))
        # For what only decorates a table, and must not keep it waiting.
        self._extras = Solver(plan, budget / 8)

    def means_with(self, statistic: Statistic) -> Means:
        if not statistic.is_summary:
            return self._named
        return self._ends if statistic in self._is_at_an_end else self._between

    def of(self, statistic: Statistic) -> Prediction:
        return self.means_with(statistic).of(statistic)

    @property
    def values(self) -> dict[str, float | list[float | None] | None]:
        """Of each statistic, with a list for a series."""
        return {
            name: self.last(name) if entries[0].visit is None else [self.of(entry).value for entry in entries]
            for name, entries in self.plan.statistics.named.items()
        }

    def last(self, name: str) -> float | None:
        return self.of(self.plan.statistics.named[name][-1]).value

    def branches(self, statistic: Statistic) -> Branches | None:
        return self.means_with(statistic).branches(statistic, self._extra)

    def _extra(self, question: Question) -> object:
        return self._extras.answers([[question]])[question]

    @cached_property
    def distributions(self) -> dict[str, Frequencies | OutOfReach]:
        asked = {
            name: self._questioner.about(it.formulas, Frequencies.of) for name, it in self.plan.distributions.items()
        }
        answers = Solver(self.plan, self._budget).answers([[question] for question in asked.values()])
        return {name: answers[question] for name, question in asked.items()}

    def at_a_glance(self, distribution: Distribution) -> Frequencies | None:
        question = self._questioner.about(distribution.formulas, Frequencies.of)
        return found if isinstance(found := self._extra(question), Frequencies) else None

    @cached_property
    def outcomes(self) -> dict[tuple[str, int], np.ndarray | OutOfReach]:
        """For each visit of each register in the records, the probability of each code."""
        plan, solver = self.plan, Solver(self.plan, self._budget)
        if plan.bits:
            bits = [bit for bit in plan.bits if bit.device in plan.coded_outputs]
            # A circuit's statistics are the means of its bits, and one pass serves both.
            known = {bit: it for bit in bits if (it := self._named.spread_of(bit))}
            asked = {bit: self._questioner.about((bit,), _bit_probabilities) for bit in bits if bit not in known}
            answers = solver.answers([list(asked.values())])
            return {bit[:2]: _bit_probabilities(*known[bit]) if bit in known else answers[asked[bit]] for bit in bits}
        steps = [step for step in plan.steps if step.apparatus.name in plan.coded_outputs]
        answers = solver.answers([steps])
        return {(step.apparatus.name, step.visit): answers[step] for step in steps}

    def histories(
        self, groups: Sequence[Sequence[Read]], are_columns: bool = False
    ) -> list[dict[tuple[float, ...], float] | OutOfReach]:
        """For each group of results or columns, the probability of each combination, with infinity for no result."""
        bits = Substitution(self.plan.bits if are_columns else {})
        asked = [Question(tuple(map(bits.of, group)), _joint_probabilities) for group in groups]
        answers = Solver(self.plan, self._budget).answers([[question] for question in asked])
        return [answers[question] for question in asked]


def outcome_notes(outcomes: Mapping[tuple[str, int], object]) -> list[str]:
    """Why some of these outcomes have no probabilities, if any have none."""
    obstacle = next((it for it in outcomes.values() if isinstance(it, OutOfReach)), None)
    return [f"Some outcomes have no exact probability: {obstacle}."] if obstacle else []


def distribution_notes(found: Mapping[str, object]) -> list[str]:
    return [f"{name}: no exact values: {it}." for name, it in found.items() if isinstance(it, OutOfReach)]


def _bit_probabilities(values: Sequence[Numbers], weights: np.ndarray) -> np.ndarray:
    return np.bincount(np.nan_to_num(np.broadcast_to(values[0], len(weights)) + 1).astype(int), weights, 3)


def _joint_probabilities(values: list[Numbers], weights: np.ndarray) -> dict[tuple[float, ...], float]:
    histories, which = np.unique(np.nan_to_num(np.array(values).T, nan=np.inf), axis=0, return_inverse=True)
    return dict(zip(map(tuple, histories.tolist()), np.bincount(which.ravel(), weights).tolist(), strict=True))

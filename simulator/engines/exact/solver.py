"""Puts questions to the exact engine, in as few passes as the budget allows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simulator.engines.blas import one_thread
from simulator.engines.exact.budget import MOST_AMPLITUDES, PLANNING, STEP, WORK, Budget, OutOfReach
from simulator.engines.exact.evolution import Evolution
from simulator.engines.exact.questions import Query, Question
from simulator.errors import located
from simulator.experiment.plan import Plan

# Asking everything in one pass is quickest while that stays small, or within so many states of the largest system.
MOST_AMPLITUDES_TOGETHER, STATES_TOGETHER = 2**15, 12
STEPS_IN_SEPARATE_PASSES = 50_000
# The first grid for a real-valued draw, and the change that a finer one may make, as a share of a sum's terms.
FEWEST_PANELS, SETTLED = 3, 1e-9
LEAN_STEP = 2.25 * (PLANNING + STEP)
NOT_LINEAR = "this is not linear in the density matrix, so it takes a list of all pure histories"


class Solver:
    """The exact engine for one plan. All its questions share one budget, which is `times` the default."""

    def __init__(self, plan: Plan, times: float) -> None:
        self._plan = plan
        self._budget = Budget(times * WORK, max(times, 1 / 8) * MOST_AMPLITUDES)
        self._answers: dict[Query, Any] = {}
        self._passes = 4 + int(max(1, times) * STEPS_IN_SEPARATE_PASSES) // len(plan.steps)

    def answers(self, groups: Sequence[Sequence[Query]]) -> dict[Query, Any]:
        """Without an answer, a question has an `OutOfReach`."""
        found: dict[Query, Any] = {}
        for is_pure in (False, True):
            own = [[it for it in group if (isinstance(it, Question) and it.is_pure) == is_pure] for group in groups]
            found |= self._in_rounds([group for group in own if group], is_pure)
        return found

    def _in_rounds(self, groups: Sequence[Sequence[Query]], is_pure: bool) -> dict[Query, Any]:
        """Asks all together, then each group, then each alone, unless it is the histories that are too many."""
        every = list(dict.fromkeys(query for group in groups for query in group))
        obstacles: dict[Query, OutOfReach] = {}
        # Counting outcomes needs no memory, so those can share a pass at any size.
        is_crowded = len(groups) > 1 and any(isinstance(query, Question) for query in every)
        rounds = [[every]] * is_crowded + [
            groups if is_crowded else [every],
            [[query] for query in every if not is_pure],
        ]
        tried: set[tuple[Query, ...]] = set()
        for number, batches in enumerate(rounds):
            is_first_try = is_crowded and number == 0
            waiting = [it for batch in batches if (it := self._unanswered(batch)) and it not in tried]
            for batch in waiting:
                if (batch := self._unanswered(batch)) and (self._passes > 0 or batch[0] not in obstacles):
                    # No question may use up what the others need.
                    is_last = not is_first_try and len(waiting) == len(batch) == 1
                    obstacle = self._ask(batch, 1 if is_last else 7 / 8 if len(waiting) == 1 else 2 / 3, is_first_try)
                    obstacles.update(dict.fromkeys(batch, obstacle) if obstacle else {})
                    tried.update([] if is_first_try else [batch])
        return {query: self._answers[query] if query in self._answers else obstacles[query] for query in every}

    def _unanswered(self, batch: Sequence[Query]) -> tuple[Query, ...]:
        return tuple(query for query in batch if query not in self._answers)

    def _refine(self, queries: Sequence[Query], budget: Budget) -> None:
        """An answer that depends on a real-valued draw counts once a grid twice as fine gives the same."""
        panels, coarser = FEWEST_PANELS, dict[Query, np.ndarray]()
        while queries := self._unanswered(queries):
            budget.spend_on_steps(len(self._plan.steps), PLANNING)
            answers: dict[Query, object] = {}
            evolution = Evolution(self._plan, queries, budget, answers, panels)
            try:
                evolution.run()
            finally:
                for query, answer in answers.items():
                    sums = evolution.sums.get(query) if evolution.has_grid else None
                    if sums is None or (
                        query in coarser and (np.abs(sums[0] - coarser[query][0]) <= SETTLED * sums[1]).all()
                    ):
                        self._answers[query] = answer
            if not evolution.has_grid:
                return
            panels, coarser = 2 * panels + 1, evolution.sums

    def _ask(self, queries: Sequence[Query], share: float, must_be_small: bool) -> OutOfReach | None:
        plan, total = self._plan, self._budget
        # A missing clock class is listed under the name "", which `any` passes over: exact values need no clock.
        if any(plan.description.lacking):
            return OutOfReach("the devices were classes in a script")
        # What a pass costs whose ensemble stays small. A large one stops in time to leave that for the next.
        lean = min(total.work, LEAN_STEP * len(plan.steps))
        small = max(MOST_AMPLITUDES_TOGETHER, min(STATES_TOGETHER * plan.largest_system, total.amplitudes))
        own = Budget(max(total.work * share, lean), small if must_be_small else total.amplitudes)
        is_pure = any(isinstance(query, Question) and query.is_pure for query in queries)
        own.amplitudes = min(own.amplitudes, total.amplitudes / 16) if is_pure else own.amplitudes
        own.reserve = max(own.work / 2 * must_be_small, lean * (share < 1))
        total.work -= own.work
        self._passes -= 1
        try:
            with located(plan.description.locator), one_thread():
                self._refine(queries, own)
        except OutOfReach as obstacle:
            return OutOfReach(f"{NOT_LINEAR}, and {obstacle}" if is_pure else str(obstacle))
        finally:
            total.work += own.work
        return None

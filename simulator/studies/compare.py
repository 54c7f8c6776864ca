"""The same trials under two sets of parameters: how many results change, and how much their distribution does."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simulator.errors import ScenarioError, located
from simulator.runs.choice import choose_engine
from simulator.runs.jobs import Job, chunk_size, tallier_of
from simulator.runs.run import Result
from simulator.runs.running import trial_range, warn_of_reuse
from simulator.runs.spreading import spread
from simulator.scenario.scenario import Scenario


@dataclass(frozen=True)
class Comparison:
    """`results` has, for each column of both runs:

    `changed`, the share of trials with another result; `shift`, the total variation distance between the two
    distributions, which is the least share that could have changed; and `exact_shift`, the same without sampling.
    """

    result: Result
    versus: Result
    results: dict[str, dict[str, float | None]]

    def to_dict(self) -> dict[str, Any]:
        return self.result.to_dict() | {"results": self.results, "versus": self.versus.to_dict()}


def compare(
    scenario: Scenario,
    versus: Mapping[str, Any],
    *,
    trials: int | None = None,
    seed: int | None = None,
    first: int = 0,
    engine: str | None = None,
) -> Comparison:
    if not versus:
        raise ScenarioError("name a parameter to change, as in --versus theta1=90deg.")
    scenarios = scenario, scenario.with_parameters(versus)
    plans = [each._plan for each in scenarios]
    for each in scenarios:
        trials, seed, first = trial_range(each, trials, seed, first)
        warn_of_reuse(each, trials, seed, first)
    assert trials is not None and seed is not None
    engines = [choose_engine(plan, seed, 2 * trials, engine) for plan in plans]
    chunk = min(map(chunk_size, plans, engines))
    streams = [
        spread([(Job(plan, seed, it, chunk, keeps_records=True), first, trials)], 1)
        for plan, it in zip(plans, engines, strict=True)
    ]

    talliers = [tallier_of(plan) for plan in plans]
    tallies = [tallier.empty() for tallier in talliers]
    changed = {column: 0 for column in plans[0].columns if column in plans[1].columns}
    with located(scenario._locator):
        for pieces in zip(*streams, strict=True):
            sides = [(plan, piece.records) for plan, piece in zip(plans, pieces, strict=True) if piece.records]
            for side, (_, records) in enumerate(sides):
                tallies[side] = talliers[side].add(tallies[side], talliers[side].of(records))
            for column in changed:
                one, other = (records.values(plan.outputs, plan.columns[column]) for plan, records in sides)
                changed[column] += int(np.count_nonzero((one != other) & ~(np.isnan(one) & np.isnan(other))))

    before, after = (
        Result(each, seed, first, trials, it, tally=tally)
        for each, it, tally in zip(scenarios, engines, tallies, strict=True)
    )
    results = {
        column: {
            "changed": count / trials,
            "shift": _distance(before.outcomes[column], after.outcomes[column], "count", trials),
            "exact_shift": _distance(before.outcomes[column], after.outcomes[column], "exact", 1),
        }
        for column, count in changed.items()
    }
    return Comparison(before, after, results)


def _distance(one: list[dict[str, Any]], other: list[dict[str, Any]], key: str, total: int) -> float | None:
    if any(row[key] is None for row in one + other):
        return None
    p, q = ({row["value"]: row[key] / total for row in rows} for rows in (one, other))
    gaps = [p.get(value, 0) - q.get(value, 0) for value in p | q]
    # The last term is that of having no result.
    return round((sum(map(abs, gaps)) + abs(sum(gaps))) / 2, 12)

"""The same trials under two sets of parameters: how many results change, and how much their distribution does."""

from dataclasses import dataclass

import numpy as np

from simulator.errors import ScenarioError, located
from simulator.experiment.description import Named
from simulator.experiment.readings import warn_of_reuse
from simulator.results.frequencies import Rows
from simulator.runs.choice import choose_engine, chunk_size
from simulator.runs.jobs import Job
from simulator.runs.model import Model
from simulator.runs.requests import Request
from simulator.runs.run import Run
from simulator.runs.workers.spreading import Work, spread
from simulator.studies.explain import change_text

# For each column of both runs: `changed`, the share of trials with another result; `shift`, the total variation
# distance between the two distributions, which is the least share that could have changed; and `exact_shift`, the
# same without sampling.
Changes = dict[str, dict[str, float | None]]


@dataclass(frozen=True)
class Contrast:
    """Two runs of the same trials, and how their results differ under the `change` of parameters."""

    run: Run
    versus: Run
    changes: Changes
    change: str = ""

    def to_dict(self) -> dict[str, object]:
        return self.run.to_dict() | {"results": self.changes, "versus": self.versus.to_dict()}


def contrast(model: Model, versus: Named, request: Request) -> Contrast:
    if not versus:
        raise ScenarioError("name a parameter to change, as in --versus theta1=90deg.")
    models = model, model.with_parameters(versus)
    plans = [each.plan for each in models]
    seed, first, trials = request.trials_of(model.plan)
    for plan in plans:
        plan.check_trials(first, trials)
        warn_of_reuse(plan, seed, first, trials)
    engines = [choose_engine(plan, seed, 2 * trials, request.engine) for plan in plans]
    chunk = min(map(chunk_size, plans, engines))
    jobs = [Job(plan, seed, engine, chunk, keeps_records=True) for plan, engine in zip(plans, engines, strict=True)]

    tallies = [job.tallier.empty() for job in jobs]
    changed = {column: 0 for column in plans[0].columns if column in plans[1].columns}
    with located(model.plan.description.locator):
        for pieces in zip(*(spread([Work(job, first, trials)], 1) for job in jobs), strict=True):
            sides = [(plan, piece.records) for plan, piece in zip(plans, pieces, strict=True) if piece.records]
            for side, (_, records) in enumerate(sides):
                tallies[side] = jobs[side].tallier.add(tallies[side], jobs[side].tallier.of(records))
            for column in changed:
                one, other = (records.values(plan.outputs, plan.columns[column]) for plan, records in sides)
                blur = plans[0].outputs[plans[0].columns[column].device].blur
                are_same = (np.abs(one - other) <= blur) | (np.isnan(one) & np.isnan(other))
                changed[column] += int(np.count_nonzero(~are_same))

    before, after = (
        Run(each, seed, first, trials, engine.name, summed=tally)
        for each, engine, tally in zip(models, engines, tallies, strict=True)
    )
    changes = {
        column: {
            "changed": count / trials,
            "shift": _distance(before.outcomes.get(column), after.outcomes.get(column), "count", trials),
            "exact_shift": _distance(before.outcomes.get(column), after.outcomes.get(column), "exact", 1),
        }
        for column, count in changed.items()
    }
    return Contrast(before, after, changes, change_text(versus))


def _distance(one: Rows | None, other: Rows | None, key: str, total: int) -> float | None:
    if one is None or other is None or any(row[key] is None for row in one + other):
        return None
    p, q = ({row["value"]: row[key] / total for row in rows} for rows in (one, other))
    gaps = [p.get(value, 0) - q.get(value, 0) for value in p | q]
    # The last term is that of having no result.
    return round((sum(map(abs, gaps)) + abs(sum(gaps))) / 2, 12)

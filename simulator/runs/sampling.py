"""Trials with the hidden variable in view."""

from collections.abc import Sequence

import numpy as np

from simulator.engines.protocol import Engine, TrialRange
from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step
from simulator.results.records import Records
from simulator.runs.choice import chunk_size


def sample(
    plan: Plan, seed: int, first: int, count: int, engine: Engine, steps: Sequence[Step]
) -> tuple[Records, dict[Step, np.ndarray]]:
    """The detectors' results, and ξ at some steps, NaN where the step did not act. Dead time must be off."""
    records = Records.blank(plan.registers, first, count)
    xi = {step: np.full(count, np.nan) for step in steps}

    def see(step: Step, trials: np.ndarray, values: np.ndarray) -> None:
        if step in xi:
            xi[step][trials - first] = values

    asked = TrialRange(plan, seed, first, first, count, chunk_size(plan, engine))
    for chunk in engine.run(asked, records.window, see if steps else None):
        records.fill(chunk)
    return records, xi

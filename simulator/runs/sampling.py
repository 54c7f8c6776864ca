"""Trials with the hidden variable in view."""

from collections.abc import Sequence

import numpy as np

from simulator.engines.events.trial import Event
from simulator.experiment.plan import Plan
from simulator.experiment.schedule import Step
from simulator.results.records import Records
from simulator.runs.choice import engine_run
from simulator.runs.jobs import chunk_size


def sample(
    plan: Plan, seed: int, first: int, count: int, engine: str, steps: Sequence[Step]
) -> tuple[Records, dict[Step, np.ndarray]]:
    """The detectors' results, and ξ at some steps, NaN where the step did not act. Dead time must be off."""
    records = Records.blank(plan.registers, first, count)
    xi = {step: np.full(count, np.nan) for step in steps}

    def see_block(step: Step, trials: np.ndarray | int, values: np.ndarray | float) -> None:
        if step in xi:
            xi[step][trials - first] = values

    def see_event(event: Event) -> None:
        if event.step and event.trial is not None and event.xi is not None:
            see_block(event.step, event.trial, event.xi)

    observer = None if not steps else see_event if engine == "events" else see_block
    for chunk in engine_run(engine)(
        plan, seed, first, first, count, chunk_size(plan, engine), observer, records.window
    ):
        records.fill(chunk)
    return records, xi

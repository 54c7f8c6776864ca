"""A look at the first trials of a run, for gates that take an oscillator to its top level."""

from collections import deque
from functools import partial

from simulator.engines.events.engine import Events
from simulator.engines.events.trial import Event
from simulator.engines.protocol import TrialRange
from simulator.errors import held_warnings, located, repeat_warning
from simulator.experiment.apparatus import Apparatus
from simulator.experiment.plan import Plan
from simulator.results.records import Records
from simulator.runs.checks.slices import warn_of_coarse_slices

MOST_TRIALS, MOST_SECONDS = 64, 0.1


def warn_of_truncation(plan: Plan, seed: int, first: int, trials: int, with_monitors: bool = False) -> None:
    """In a run, monitors look for themselves, in every trial. Gates do not, so that they stay quick."""
    warn_of_coarse_slices(plan)
    cut_gates = (step for step in plan.steps if step.apparatus.cut)
    has_edges = with_monitors and any(
        monitor.edge.any() for monitor in (plan.monitors | plan.current_monitors).values()
    )
    if plan.description.own_classes or not (has_edges or next(cut_gates, None)):
        return
    reached: dict[str, Apparatus] = {}

    def look(event: Event) -> None:
        gate = event.step.apparatus if event.step else None
        is_due = gate and event.kind == "gate" and gate.name not in reached
        if is_due and gate and gate.cut and event.after and gate.cut.was_reached(event.after.block(gate.particles)):
            reached[gate.name] = gate

    engine = Events(look)
    count = max(1, min(trials, MOST_TRIALS, int(MOST_SECONDS / engine.seconds(plan, 1))))
    with located(plan.description.locator):
        with held_warnings() as said:
            asked = TrialRange(plan, seed, first, first, count, count)
            deque(engine.run(asked, partial(Records.blank, plan.registers)), maxlen=0)
        for sentence in said if with_monitors else ():
            repeat_warning(sentence)
        for gate in reached.values():
            gate.warn_of_cut()

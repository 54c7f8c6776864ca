"""Which readings of the clock decide what, and whether one decides two things."""

from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx

from simulator.clocks.clock import CheckedClock, Clock, Sine, WeightedClock
from simulator.errors import warn
from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step


class Use(NamedTuple):
    """One reading of the clock, and what it decides."""

    tick: int
    dial: int
    decides: str


def warn_of_reuse(plan: Plan, seed: int, first: int, trials: int) -> None:
    if coarse := coarse_sine(plan, seed, first + trials):
        warn(f"{coarse}. Use a smaller seed, a shorter period or fewer trials, or use `philox`.")
    if not plan.clock.dials and (reuse := reused_reading(plan, trials)):
        warn(f"this clock has one dial, and {reuse}. Change a flight time, a duration or the period, or use `philox`.")


def coarse_sine(plan: Plan, seed: int, stop: int) -> str | None:
    """A sentence on a sine clock whose argument is too large for double precision before this trial, if it is."""
    if not _has_sine(plan.clock) or (stop - 1) * plan.period + plan.span + seed <= 2**53:
        return None
    first = max(0, (2**53 - seed - plan.span) // plan.period + 1)
    cause = "the seed is so large that" if seed > 2**52 else "the run is so long that"
    return (
        f"{cause} the sine clock's tick + seed passes 2^53 from trial {first:,} on. It then loses its last digits, "
        "so that readings repeat and results are not those of quantum mechanics"
    )


def _has_sine(clock: Clock) -> bool:
    if isinstance(clock, WeightedClock):
        return all(_has_sine(part) for _, part in clock.parts)
    return _has_sine(clock.clock) if isinstance(clock, CheckedClock) else isinstance(clock, Sine)


def reused_reading(plan: Plan, trials: int) -> str | None:
    """A sentence on the first reading that would decide two things in a run of so many trials, if any would."""
    seen: dict[tuple[int, int], Use] = {}
    for use in sorted(_uses(plan), key=lambda use: use.tick):
        slot = use.tick % plan.period, use.dial if plan.clock.dials else 0
        earlier, seen[slot] = seen.get(slot), use
        if earlier is None or earlier._replace(dial=use.dial) == use:
            continue
        apart = (use.tick - earlier.tick) // plan.period
        if apart == 0:
            return f"one reading decides both {earlier.decides} and {use.decides}"
        if apart < trials:
            return f"one reading decides {use.decides} in trial n and {earlier.decides} in trial n + {apart}"
    return None


def _uses(plan: Plan) -> Iterator[Use]:
    systems = nx.utils.UnionFind()
    # For each system, the stamps in its phase that no measurement has read yet.
    stamps: dict[str, list[Step]] = {}
    for step in plan.steps:
        apparatus = step.apparatus
        roots = dict.fromkeys(systems[particle] for particle in apparatus.particles)
        unread = [stamp for root in roots for stamp in stamps.pop(root, ())]
        systems.union(*roots)
        if apparatus.particles:
            stamps[systems[apparatus.particles[0]]] = [step] if apparatus.stamps else unread
        if apparatus.measures:
            deciding = [step] if plan.selection == "clock" else unread
            yield from (Use(stamp.end, stamp.dial(), step.label) for stamp in deciding)
        for label, decides, at_start, jump in step.draws():
            yield Use(step.start if at_start else step.end, step.dial(label, jump), decides.format(step.label))

"""Which readings of the clock decide what, and whether one decides two things."""

from collections.abc import Iterator
from typing import NamedTuple

from simulator.experiment.apparatus import Emitter, Meter
from simulator.experiment.plan import Plan
from simulator.experiment.schedule import Step


class Use(NamedTuple):
    tick: int
    dial: int
    decides: str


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
    # Particles of one system share one set: the stamps in its phase that no measurement has read yet.
    members: dict[str, list[str]] = {}
    stamps: dict[str, set[Step]] = {}
    for step in plan.steps:
        apparatus = step.apparatus
        home = apparatus.particles[0]
        if isinstance(apparatus, Emitter):
            members.update(dict.fromkeys(apparatus.particles, list(apparatus.particles)))
            stamps.update(dict.fromkeys(apparatus.particles, {step}))
            if len(apparatus.states) > 1:
                yield Use(step.end, step.dial("mixture"), f"the member of {step.label}")
            continue
        for other in apparatus.particles[1:]:
            if members[other] is not members[home]:
                small, large = sorted((home, other), key=lambda particle: len(members[particle]))
                joining = members[small]
                members[large] += joining
                stamps[large] |= stamps[small]
                members.update(dict.fromkeys(joining, members[large]))
                stamps.update(dict.fromkeys(joining, stamps[large]))
        if isinstance(apparatus, Meter):
            deciding = [step] if plan.selection == "clock" else sorted(stamps[home], key=lambda stamp: stamp.index)
            yield from (Use(stamp.end, stamp.dial(), step.label) for stamp in deciding)
            stamps[home].clear()
            stamps[home].add(step)
            if len(apparatus.instruments) > 1 and step.choose is None:
                yield Use(step.start, step.dial("setting"), f"the setting of {step.label}")
            if 0 < apparatus.sheet.efficiency < 1:
                yield Use(step.end, step.dial("efficiency"), f"whether {step.label} clicks")

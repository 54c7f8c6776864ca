"""How detectors link trials: through dead time, and through dark clicks that two windows share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from simulator.experiment.kinds.meter import Meter
from simulator.experiment.steps import Step

# A block of trials is this many times as long as one click's influence, so that blocks are nearly independent.
BLOCK_LENGTHS = 16


@dataclass(frozen=True)
class Dependence:
    """The links between trials.

    `dead` are the detectors whose dead time can hide a click, by name. `block` trials make one independent unit.
    """

    dead: Mapping[str, Meter]
    sharing_within_trial: frozenset[str]
    block: int
    feeds_forward: bool


def dependence_of(meters: Iterable[Meter], visits: Mapping[str, list[Step]], period: int) -> Dependence:
    links = {
        meter: meter.electronics.links([step.end for step in visits[meter.name]], period)
        for meter in meters
        if visits[meter.name] and meter.electronics.has_memory
    }
    dead = {meter.name: meter for meter, link in links.items() if link.hides}
    sharing = frozenset(meter.name for meter, link in links.items() if link.shares_within_trial)
    reach = max((link.reach for link in links.values()), default=0)
    feeds_forward = bool(dead) and any(name in dead for own in visits.values() for step in own for name in step.awaits)
    return Dependence(dead, sharing, BLOCK_LENGTHS * (1 + reach // period) if reach else 1, feeds_forward)

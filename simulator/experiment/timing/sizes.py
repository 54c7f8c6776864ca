"""How large a system can grow, found from the schedule alone."""

import math
from collections.abc import Mapping, Sequence

from simulator import limits
from simulator.errors import at
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.steps import Step


def largest_system(steps: Sequence[Step], dimensions: Mapping[str, int]) -> int:
    """The amplitudes of the largest system, supposing that every merge happens and no doubtful absorption does."""
    systems = {particle: {particle} for particle in dimensions}
    stopped: set[str] = set()
    # A particle that is stopped while entangled stays in its system, whatever absorber comes later.
    stranded: set[str] = set()
    largest = 1
    for step in (it for it in steps if it.apparatus.particles):
        apparatus = step.apparatus
        particles = apparatus.particles
        system = systems[particles[0]]
        if not system.issuperset(particles):
            system = system.union(*(systems[particle] for particle in particles))
            systems.update(dict.fromkeys(system, system))
        if step.visit == 0 or len(particles) > 1:
            size = math.prod(dimensions[particle] for particle in system)
            if size > largest:
                largest = size
                with at(*apparatus.key):
                    limits.check_amplitudes(size)
        if isinstance(apparatus, Meter) and apparatus.stops:
            hindered = stopped if len(particles) > 1 else stranded
            if apparatus.absorb and not step.is_conditional and hindered.isdisjoint(particles):
                system.difference_update(particles)
                systems.update({particle: {particle} for particle in particles})
            elif len(system) > 1 and not apparatus.absorb:
                stranded.update(particles)
            stopped.update(particles)
    return largest

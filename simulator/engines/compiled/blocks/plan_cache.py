"""What all blocks of a plan share, kept from one run to the next."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from simulator.engines.compiled.blocks.results import Lookups
from simulator.engines.compiled.cost import opening_steps
from simulator.engines.compiled.states.bundles import Bundle, Systems
from simulator.engines.compiled.states.ray_tables import RayTables
from simulator.engines.compiled.states.readings import Readings
from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step

# Of plans with larger systems only the last keeps its cache, so that a sweep does not pile up their states.
LARGEST_KEPT_SYSTEM = 2**14


class PlanCache:
    """What blocks of one plan share. It is kept under a weak reference to the plan, so it must not refer to it."""

    def __init__(self, plan: Plan) -> None:
        self.tables = RayTables(plan)
        self.lookups = Lookups(plan)
        self.opening = opening_steps(plan)
        self._readings = Readings(plan.clock, 0, np.zeros(1, np.int64))
        self.leaving: dict[Step, list[str]] = {}
        last_steps = {
            name: step for step in plan.steps for it in (step, *step.watches) for name in it.apparatus.particles
        }
        for particle, step in last_steps.items():
            self.leaving.setdefault(step, []).append(particle)
        self.left_early = {particle for step in self.opening for particle in self.leaving.get(step, ())}

    @cached_property
    def opened(self) -> list[Bundle]:
        """The systems after the opening, which are the same rays in every trial."""
        systems = Systems(self.tables, self._readings)
        for step in self.opening:
            if step.apparatus.is_fixed_unitary:
                systems.turn(step.apparatus, None)
            else:
                systems.put(Bundle(self.tables.born(step.apparatus), systems.zeros, (step,), None))
        systems.discard(self.left_early, self.left_early)
        bundles = systems.bundles(self.tables.dimensions)
        return [it if it.rays.listed else systems.worked_out(it.rays.particles) for it in bundles]


_idle: WeakKeyDictionary[Plan, list[PlanCache]] = WeakKeyDictionary()
_guard = threading.Lock()


@contextmanager
def cache_of(plan: Plan) -> Iterator[PlanCache]:
    """One that no other thread is using."""
    with _guard:
        if plan.largest_system > LARGEST_KEPT_SYSTEM:
            for other in [it for it in _idle if it is not plan and it.largest_system > LARGEST_KEPT_SYSTEM]:
                del _idle[other]
        idle = _idle.setdefault(plan, [])
        cache = idle.pop() if idle else None
    yield (cache := cache or PlanCache(plan))
    idle.append(cache)

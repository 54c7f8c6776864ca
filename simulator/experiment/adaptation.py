"""The apparatus for one visit of a device that decides in Python."""

import copy
from collections.abc import Sequence
from typing import TypeVar, cast

from simulator.errors import at
from simulator.experiment.apparatus import Apparatus
from simulator.experiment.kinds.catalogue import kind_of
from simulator.experiment.plan import Plan
from simulator.experiment.reader import DeviceReader
from simulator.experiment.steps import Step

A = TypeVar("A", bound=Apparatus)


def adapted(plan: Plan, step: Step[A], answer: object, controls: Sequence[float] = ()) -> A:
    """With `answer` in place of the declared state or operators, checked as they were. None changes nothing."""
    apparatus = step.apparatus
    if answer is None:
        return apparatus.at_controls(controls) if controls else apparatus
    device = copy.copy(apparatus.device)
    kind = kind_of(device)
    reader = DeviceReader(
        device,
        apparatus.particles,
        plan.dimensions,
        plan.scope.afresh(),
        len(plan.visits[device.name]),
        None,
        step.visit,
        step.start,
    )
    setattr(device, reader.main_key(kind.main_keys) if len(kind.main_keys) > 1 else kind.main_keys[0], answer)
    with at(*apparatus.key, "adapt()"):
        changed = cast(A, kind.build(reader))
        apparatus.check_adapted(changed)
    return changed

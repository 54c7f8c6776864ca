"""What all devices have as users declare them. A field takes what its key takes in a file, and arrays too."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

# The shapes that the schema of files gives to keys.
SCALAR, ARRAY, CONDITION, NAME, NAMES, FLAG = "scalar", "array", "condition", "name", "names", "flag"
OPERATORS, SCALARS = "operators", "scalars"
SETTINGS, ARRAYS_BY_NAME, ARRAYS_BY_VALUE = "settings", "arrays by name", "arrays by value"


def key(shape: str, description: str, required: bool = False) -> Any:
    """A key of a device: a field of its class, and an entry of the schema."""
    return field(default=None, metadata={"shape": shape, "description": description, "required": required})


@dataclass(frozen=True)
class Visit:
    """What a device of your own knows when it acts.

    `results` maps each column that is complete in this trial to its value, in the order of the steps.
    `draw(label)` reads the clock on the dial `NAME.label`. `state(particles)` is the reduced density matrix just
    before the step, or None if a particle is not there. `memory` belongs to this device in this trial.
    """

    trial: int
    number: int
    time: int
    results: Mapping[str, float]
    draw: Callable[[str], float]
    state: Callable[..., np.ndarray | None] = lambda particles=None: None
    memory: dict[Hashable, Any] = field(default_factory=dict)


@dataclass(eq=False)
class Device:
    """A part of an experiment, as its user declares it."""

    name: str
    _: KW_ONLY
    particles: Sequence[str] | None = key(NAMES, "The particles, in the order of the factors. Needed on several paths.")

    kind: ClassVar[str]
    starts_path: ClassVar[bool] = False
    lies_on_path: ClassVar[bool] = True

    def adapt(self, visit: Visit) -> object:
        """Override this to decide at each visit. Return what replaces the device's state or operators, or None."""
        return None

    def reads(self) -> Sequence[str]:
        """Override this to name the results that `adapt` needs. Each visit waits for them."""
        return ()

    def declared(self) -> dict[str, object]:
        """The keys that were given, as a file would hold them."""
        # A subclass may have fields of its own, or give a key another default.
        stock = next(kind for kind in type(self).__mro__ if kind.__module__.startswith("simulator."))
        keys = (it.name for it in fields(stock) if it.name != "name")
        return {key: value for key in keys if (value := getattr(self, key)) is not None}

    @property
    def adapts(self) -> bool:
        return type(self).adapt is not Device.adapt


@dataclass(eq=False, kw_only=True)
class Stage(Device):
    """A device that particles pass."""

    duration: object = key(SCALAR, "From the start of a step to its completion. Default 0.")
    when: object = key(CONDITION, "A condition on results. If it is false, the particles pass untouched.")

"""Devices as users declare them. Each field takes what its key takes in a file, and also arrays and QuTiP objects."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar


@dataclass(frozen=True)
class Visit:
    """What a device of your own knows when it acts.

    `results` maps each column that is complete in this trial to its value, in the order of the steps.
    `draw(label)` reads the clock on the dial `NAME.label`.
    """

    trial: int
    number: int
    time: int
    results: Mapping[str, float]
    draw: Callable[[str], float]


@dataclass(eq=False)
class Device:
    name: str
    _: KW_ONLY
    particles: Sequence[str] | None = None

    kind: ClassVar[str]

    def adapt(self, visit: Visit) -> Any:
        """Override this to decide at each visit. Return what replaces the device's state or operators, or None."""
        return None

    def reads(self) -> Sequence[str]:
        """Override this to name the results that `adapt` needs. Each visit waits for them."""
        return ()

    @property
    def adapts(self) -> bool:
        return type(self).adapt is not Device.adapt

    def declared(self) -> dict[str, Any]:
        """The keys that were given, as a file would hold them."""
        stock = next(stock for stock in SECTIONS.values() if isinstance(self, stock))
        given = {field.name: getattr(self, field.name) for field in fields(stock) if field.name != "name"}
        return {key: value for key, value in given.items() if value is not None}


@dataclass(eq=False, kw_only=True)
class Source(Device):
    """Makes a system, and stamps it."""

    state: Any = None
    dimension: Any = None
    at: Any = None

    kind = "source"


@dataclass(eq=False, kw_only=True)
class Stage(Device):
    """A device that particles pass."""

    duration: Any = None
    when: Any = None


@dataclass(eq=False, kw_only=True)
class Gate(Stage):
    """Applies a unitary, or evolves under a Hamiltonian for its duration. It does not stamp."""

    unitary: Any = None
    hamiltonian: Any = None

    kind = "gate"


@dataclass(eq=False, kw_only=True)
class Channel(Stage):
    """Noise: a measurement whose outcome is not recorded."""

    kraus: Any = None

    kind = "channel"


@dataclass(eq=False, kw_only=True)
class Detector(Stage):
    """Applies μ, collapses the state and stamps it again, all at its completion."""

    observable: Any = None
    observables: Mapping[str, Any] | None = None
    kraus: Mapping[Any, Any] | None = None
    settings: Sequence[Any] | None = None
    choose: Any = None
    sharpness: Any = None
    keep: Any = None
    absorb: bool | None = None
    efficiency: Any = None
    dead_time: Any = None
    dark_rate: Any = None
    window: Any = None
    jitter: Any = None

    kind = "detector"


SECTIONS: dict[str, type[Device]] = {"sources": Source, "gates": Gate, "channels": Channel, "detectors": Detector}

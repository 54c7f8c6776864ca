"""An apparatus: a device with its expressions worked out and checked, which is what the engines act with.

Each kind of device has its own in `kinds/`. This is what the rest of the plan may ask of any.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

from simulator.errors import at, warn
from simulator.experiment.devices import Device
from simulator.language.registers import Register
from simulator.quantum.oscillator import NOTICEABLE_EDGE, Cut
from simulator.quantum.systems import Particles


class Draw(NamedTuple):
    """A reading on the dial `NAME.label` that decides something. `decides` has {} for the step."""

    label: str
    decides: str
    at_start: bool = False
    jump: int = 0


@dataclass(eq=False)
class Apparatus:
    device: Device
    particles: Particles
    duration: int
    # For a gate that acts on an oscillator with only so many levels.
    cut: Cut | None = field(default=None, kw_only=True)

    # Whether it reads the phase of its system, and whether it sets a new one.
    measures: ClassVar[bool] = False
    stamps: ClassVar[bool] = False
    needs_dials: ClassVar[bool] = False
    dials_in_a_visit: ClassVar[int] = 1

    @cached_property
    def name(self) -> str:
        return self.device.name

    @property
    def key(self) -> tuple[str, str]:
        return key_of(self.device)

    @property
    def only_waits(self) -> bool:
        """Whether it leaves every state as it is."""
        return False

    def register(self, visits: int) -> Register | None:
        """Its columns in the records, if it has any."""
        return None

    def conformed_to(self, first: "Apparatus") -> "Apparatus":
        """For a later visit, with the results of the first."""
        return self

    def draws(self) -> Iterator[Draw]:
        """Its readings, other than the stamp."""
        return iter(())

    def warn_of_cut(self) -> None:
        with at(*self.key):
            warn(
                f"the top level of an oscillator holds over {NOTICEABLE_EDGE:.1%} of the state in some trials, so the "
                "truncation is too small and changes the physics. Give it more levels."
            )


def key_of(device: Device) -> tuple[str, str]:
    """Where a device stands in a scenario file."""
    return f"{device.kind}{'es' if device.kind.endswith('ch') else 's'}", str(device.name)

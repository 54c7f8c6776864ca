"""An apparatus: a device with its expressions worked out and checked, which is what the engines act with.

Each kind of device has its own in `kinds/`. This is what the rest of the plan may ask of any.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from simulator.errors import at, warn
from simulator.experiment.devices import Device
from simulator.language.constant.scope import Scope
from simulator.language.constant.values import Value
from simulator.language.drives.modulation import Modulated
from simulator.language.extents import Extent
from simulator.language.registers import Register
from simulator.language.trees.nodes import Node
from simulator.quantum.oscillator import NOTICEABLE_EDGE, Cut
from simulator.quantum.systems import Particles


class Draw(NamedTuple):
    """A reading on the dial `NAME.label` that decides something. `decides` has {} for the step."""

    label: str
    decides: str
    at_start: bool = False
    jump: int = 0


class Reaction(NamedTuple):
    """How a device depends on the results that its operators read, the first of them under `key`.

    `variant` gives its apparatus for some values of the `controls`. `modulated` gives its Hamiltonian for all at once,
    if that can be had. `template` is the device with names in place of the controls, which `scope` knows.
    """

    key: str
    controls: tuple[Node, ...]
    variant: Callable[[tuple[float, ...]], Any]
    modulated: Callable[[], Modulated | None]
    scope: Scope
    template: Any


@dataclass(eq=False)
class Apparatus:
    """A device, ready to act. Its properties say what kind of thing it does, so that nobody need test its class."""

    device: Device
    particles: Particles
    duration: int
    # For a gate that acts on an oscillator with only so many levels.
    cut: Cut | None = field(default=None, kw_only=True)
    # With a reaction, its own operators are only an example.
    reaction: Reaction | None = field(default=None, kw_only=True)
    uses_now: bool = field(default=False, kw_only=True)

    USUAL_RESULTS: ClassVar = Value(1.0), Value(0.5), Value(0.0), Value(-1.0)

    # Whether it makes its particles, reads the phase of their system, and sets a new phase.
    creates: ClassVar[bool] = False
    measures: ClassVar[bool] = False
    stamps: ClassVar[bool] = False
    # Whether it applies one and the same unitary wherever it acts.
    is_fixed_unitary: ClassVar[bool] = False
    # Whether its results are real numbers, which leave each trial in a state of its own.
    is_continuous: ClassVar[bool] = False
    # The dial that decides in place of the phase, under `selection: clock`.
    deciding_dial: ClassVar[str] = ""
    needs_dials: ClassVar[bool] = False
    records_currents: ClassVar[bool] = False
    # Whether it is classical noise, which has no particles.
    is_draw: ClassVar[bool] = False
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

    @property
    def is_observer(self) -> bool:
        """Whether it reads the state given the record, and not the trial's own."""
        return False

    @property
    def is_real_draw(self) -> bool:
        """Whether it is classical noise with a continuum of values."""
        return False

    @property
    def readings(self) -> int:
        """How many readings of the clock make up its operator."""
        return 0

    @property
    def controls(self) -> tuple[str, tuple[Node, ...]]:
        """The key that reads results, and the real numbers that it reads."""
        return self.reaction[:2] if self.reaction else ("", ())

    def check_controls(self, extents: Sequence[Extent], visits: int) -> None:
        """Once their bounds are known."""

    def at_controls(self, controls: Iterable[float]) -> Self:
        return self.reaction.variant(tuple(controls)) if self.reaction else self

    def by_case(self, controls: np.ndarray, cases: np.ndarray) -> Iterator[tuple[Self, np.ndarray]]:
        """Its variant for each column of `controls` that occurs in `cases`, and where it does."""
        order = np.argsort(cases, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(cases[order])) + 1) if len(order) else ():
            yield self.at_controls(controls[:, cases[own[0]]].tolist()), own

    def example_results(self, field: str) -> Sequence[Value]:
        """Some values that a field of its result can have."""
        return self.USUAL_RESULTS

    def sample_shares(self, shares: np.ndarray) -> np.ndarray:
        """After which shares of its duration a watch reads the state, if it asks for these."""
        return shares

    @property
    def birth(self) -> int:
        """The earliest tick of a trial at which it can start."""
        return 0

    @property
    def branches(self) -> float:
        """Into how many different states it can turn one state."""
        return 1 if self.is_fixed_unitary else math.inf

    @property
    def leaves_basis_state(self) -> bool:
        """Whether its particles are each in a basis state afterwards, or gone."""
        return False

    @property
    def setting_count(self) -> int:
        return 1

    def setting(self, chosen: float) -> int:
        """The setting that `choose` or `adapt` gave, checked."""
        return 0

    def may_lack(self, field: int) -> bool:
        """Whether this field of its result can be missing although it acted."""
        return False

    def check_adapted(self, changed: Self) -> None:
        """Refuses what `adapt` has made of it, if the records could not hold its results."""

    def register(self, visits: int) -> Register | None:
        """Its columns in the records, if it has any."""
        return None

    def conformed_to(self, first: Self) -> Self:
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

"""Devices with their expressions worked out and checked: what the engines act with."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate

import numpy as np

from simulator.experiment.devices import Device
from simulator.language.registers import NO_RESULT, SETTING, code_type_of
from simulator.quantum.instruments import Instrument, Outcome
from simulator.quantum.systems import Particles


@dataclass(eq=False)
class Apparatus:
    device: Device
    particles: Particles
    duration: int

    @cached_property
    def name(self) -> str:
        return self.device.name

    @property
    def key(self) -> tuple[str, str]:
        """Where the device stands in a scenario file."""
        return f"{self.device.kind}s", self.name


@dataclass(eq=False)
class Emitter(Apparatus):
    """A source. A pure state is a mixture with one member."""

    birth: int
    weights: list[float]
    states: list[np.ndarray]


@dataclass(eq=False)
class Evolver(Apparatus):
    """A gate."""

    unitary: np.ndarray


@dataclass(frozen=True)
class DataSheet:
    """A detector's flaws. Times are in ticks, and `dark_rate` is per tick."""

    efficiency: float = 1.0
    dead_time: int = 0
    dark_rate: float = 0.0
    window: int = 1000
    jitter: int = 0

    @cached_property
    def changes_records(self) -> bool:
        return self.efficiency < 1 or self.dead_time > 0 or self.dark_rate > 0


@dataclass(eq=False)
class Meter(Apparatus):
    """A detector or a channel, with one instrument for each setting.

    A result is coded as a small number: 0 for none, then each outcome of each setting, then each setting alone.
    """

    instruments: list[Instrument]
    parts: tuple[str, ...] = ("",)
    has_settings: bool = False
    keep: set[Outcome] | None = None
    absorb: bool = False
    sheet: DataSheet = field(default_factory=DataSheet)
    blur: float = 0.0

    @cached_property
    def recorded(self) -> bool:
        return self.device.kind == "detector"

    @cached_property
    def first_codes(self) -> list[int]:
        """The code of each setting's first outcome, and last the first code after all outcomes."""
        return list(accumulate((len(instrument.outcomes) for instrument in self.instruments), initial=1))

    @property
    def outcome_count(self) -> int:
        """Over all settings."""
        return self.first_codes[-1] - 1

    @cached_property
    def silent_codes(self) -> list[int]:
        """For each setting, the code of a click that was not recorded."""
        return (
            [self.first_codes[-1] + setting for setting in range(len(self.instruments))] if self.has_settings else [0]
        )

    @cached_property
    def code_type(self) -> np.dtype:
        return code_type_of(self.table)

    @cached_property
    def passes(self) -> np.ndarray:
        """For the code of each true outcome, whether the particles go on."""
        outcomes = [outcome for instrument in self.instruments for outcome in instrument.outcomes]
        return np.array([True] + [not self.absorb and (self.keep is None or each in self.keep) for each in outcomes])

    @cached_property
    def stops(self) -> bool:
        return not self.passes.all()

    @property
    def fields(self) -> tuple[str, ...]:
        return (*self.parts, SETTING) if self.has_settings else self.parts

    @cached_property
    def table(self) -> np.ndarray:
        """`table[field, code]`, NaN where there is no value."""
        rows = [(*outcome, setting) for setting, each in enumerate(self.instruments) for outcome in each.outcomes]
        if self.has_settings:
            rows += [(np.nan, setting) for setting in range(len(self.instruments))]
        rows.insert(NO_RESULT, (np.nan,) * len(rows[0]))
        return np.array(rows).T[: len(self.fields)].copy()

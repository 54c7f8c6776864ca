"""The apparatus of a detector, and of a channel, which is a detector without results."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from simulator.errors import ScenarioError, listing
from simulator.experiment.apparatus import Apparatus, Draw
from simulator.experiment.kinds.electronics import Electronics
from simulator.language.registers import NO_RESULT, SETTING, CodedRegister, Register, code_type_of
from simulator.quantum.instruments import Instrument, Outcome
from simulator.quantum.selection import intervals


class Misreadings(NamedTuple):
    """For each true code, the `codes` that may be recorded for it, their `chances`, and where their intervals end."""

    codes: np.ndarray
    chances: np.ndarray
    ends: np.ndarray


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
    electronics: Electronics = field(default_factory=Electronics)
    blur: float = 0.0
    readout: np.ndarray | None = None

    measures = stamps = True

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
    def value_codes(self) -> list[list[int]]:
        """For each setting, the first code of each of its values. A value with several operators has several."""
        return [
            [first + place for place, value in enumerate(it.outcomes) if not place or value != it.outcomes[place - 1]]
            for first, it in zip(self.first_codes, self.instruments, strict=False)
        ]

    @cached_property
    def misreadings(self) -> Misreadings | None:
        if self.readout is None:
            return None
        codes = np.tile(np.arange(self.table.shape[1])[:, None], len(self.readout))
        chances, ends = np.eye(len(self.readout))[np.zeros(len(codes), int)], np.ones(codes.shape)
        for setting, own in enumerate(self.value_codes):
            for code in range(*self.first_codes[setting : setting + 2]):
                codes[code], chances[code], ends[code] = own, self.readout[bisect_right(own, code) - 1], 0.0
                for place, _, end in intervals(chances[code].tolist()):
                    ends[code, place:] = end
        return Misreadings(codes, chances, ends)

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

    @cached_property
    def results(self) -> list[tuple[float, ...]]:
        """For each code, the value of each part."""
        return list(map(tuple, self.table[: len(self.parts)].T.tolist()))

    def register(self, visits: int) -> Register | None:
        return (
            CodedRegister(self.name, visits, self.fields, visits > 1, self.table, blur=self.blur)
            if self.recorded
            else None
        )

    def draws(self) -> Iterator[Draw]:
        if len(self.instruments) > 1 and getattr(self.device, "choose", None) is None:
            yield Draw("setting", "the setting of {}", at_start=True)
        if self.readout is not None:
            yield Draw("readout", "what {} records")
        if 0 < self.electronics.efficiency < 1:
            yield Draw("efficiency", "whether {} clicks")

    def conformed_to(self, first: Apparatus) -> Apparatus:
        assert isinstance(first, Meter)
        for own, theirs in zip(self.instruments, first.instruments, strict=True) if self.recorded else ():
            # The last of their 12 digits may have been rounded the other way.
            slack = 2e-11 * np.abs(theirs.outcomes).max() + self.blur
            if (
                len(own.outcomes) != len(theirs.outcomes)
                or np.abs(np.subtract(own.outcomes, theirs.outcomes)).max() > slack
            ):
                now, then = (listing(f"{value:.6g}" for value, *_ in it.outcomes) for it in (own, theirs))
                raise ScenarioError(
                    f"the values are {now}, but at visit 0 they are {then}. A detector's values must be the same at "
                    "every visit. Scale its results in a statistic instead."
                )
            own.outcomes = theirs.outcomes
        return self

    def setting(self, chosen: float) -> int:
        """The one that `choose` or `adapt` gave, checked."""
        count = len(self.instruments)
        if not -0.5 < chosen < count - 0.5 or abs(chosen - round(chosen)) > 1e-9:
            problem = f"this gives {chosen:g}, but the settings are numbered 0 to {count - 1}."
            advice = "For a result of ±1, write a condition such as `alice == 1`."
            raise ScenarioError(f"{problem} {advice}", (*self.key, "choose"))
        return round(chosen)

"""The apparatus of a detector, and of a channel, which is a detector without results."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import ClassVar, NamedTuple, Self

import numpy as np

from simulator.errors import ScenarioError, listing
from simulator.experiment.apparatus import Apparatus, Draw
from simulator.experiment.kinds.electronics import Electronics
from simulator.language.constant.values import Value
from simulator.language.registers import NO_RESULT, SETTING, CodedRegister, Register, code_type_of
from simulator.quantum.instruments import Instrument, Outcome
from simulator.quantum.selection import interval_ends


class Misreadings(NamedTuple):
    """Readout errors: for each true code, the `codes` that may be recorded, their `chances`, and their intervals."""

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

    recorded: ClassVar[bool] = True
    measures = stamps = True

    @property
    def setting_count(self) -> int:
        return len(self.instruments)

    @property
    def branches(self) -> float:
        return math.inf if self.is_continuous or self.reaction else self.outcome_count

    @cached_property
    def leaves_basis_state(self) -> bool:
        # A large instrument would take too long to look into.
        if self.absorb or self.is_continuous or self.reaction or self.instruments[0].dimension > 16:
            return self.absorb
        operators = (each.operator(outcome) for each in self.instruments for outcome in range(len(each.outcomes)))
        return all(np.count_nonzero(operator.any(axis=1)) <= 1 for operator in operators)

    def may_lack(self, field: int) -> bool:
        return self.electronics.changes_records

    def recording(self, setting: int, true: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each of some true codes, the codes r that may be recorded and their chances c(r|a), without dead time.

        The completely positive map of a recorded code r is ρ → Σₐ c(r|a)·KₐρKₐ†, over the instrument's operators.
        """
        misread, electronics, each = self.misreadings, self.electronics, np.ones((len(true), 1))
        codes, chances = (misread.codes[true], misread.chances[true]) if misread else (true[:, None], each)
        if not electronics.changes_records:
            return codes, chances
        dark, kept = electronics.dark_chance, electronics.efficiency
        darks = np.array(self.value_codes[setting] if dark else [], int)
        lost = np.where(true == NO_RESULT, NO_RESULT, self.silent_codes[setting])
        shares = (
            (1 - dark) * kept * chances,
            (1 - dark) * (1 - kept) * each,
            each * dark / np.full(len(darks), len(darks)),
        )
        return np.column_stack([codes, lost, np.tile(darks, (len(true), 1))]), np.column_stack(shares)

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
        chances = np.eye(len(self.readout))[np.zeros(len(codes), int)]
        for setting, own in enumerate(self.value_codes):
            for code in range(*self.first_codes[setting : setting + 2]):
                codes[code], chances[code] = own, self.readout[bisect_right(own, code) - 1]
        return Misreadings(codes, chances, interval_ends(chances.T).T)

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

    def example_results(self, field: str) -> Sequence[Value]:
        if self.is_continuous or field not in self.fields:
            return self.USUAL_RESULTS
        own = self.table[self.fields.index(field)]
        return [Value(it) for it in np.unique(own[~np.isnan(own)])[::-1].tolist()]

    def draws(self) -> Iterator[Draw]:
        if len(self.instruments) > 1 and getattr(self.device, "choose", None) is None:
            yield Draw("setting", "the setting of {}", at_start=True)
        if self.readout is not None:
            yield Draw("readout", "what {} records")
        if 0 < self.electronics.efficiency < 1:
            yield Draw("efficiency", "whether {} clicks")

    def conformed_to(self, first: Self) -> Self:
        for own, theirs in zip(self.instruments, first.instruments, strict=True) if self.recorded else ():
            # The last of their 12 digits may have been rounded the other way.
            slack = 2e-11 * np.abs(theirs.outcomes).max() + self.blur
            if (
                len(own.outcomes) != len(theirs.outcomes)
                or np.abs(np.subtract(own.outcomes, theirs.outcomes)).max() > slack
            ):
                now, then = (listing(f"{value:.6g}" for value, *_ in it.outcomes) for it in (own, theirs))
                where = "at visit 0" if self.reaction or not first.reaction else "for other results"
                raise ScenarioError(
                    f"the values are {now}, but {where} they are {then}. A detector's values must be the same at "
                    "every visit, whatever it reads. Scale its results in a statistic instead."
                )
            own.outcomes = theirs.outcomes
        return self

    def check_adapted(self, changed: Self) -> None:
        declared, found = self.instruments[0].outcomes, changed.instruments[0].outcomes
        if self.recorded and (changed.parts != self.parts or not set(found) <= set(declared)):
            raise ScenarioError(
                f"the outcomes are {listing(found)}, but the detector was declared with {listing(declared)}. "
                "Declare it with an observable that has every value that it can give."
            )

    def setting(self, chosen: float) -> int:
        count = len(self.instruments)
        if not -0.5 < chosen < count - 0.5 or abs(chosen - round(chosen)) > 1e-9:
            problem = f"this gives {chosen:g}, but the settings are numbered 0 to {count - 1}."
            advice = "For a result of ±1, write a condition such as `alice == 1`."
            raise ScenarioError(f"{problem} {advice}", (*self.key, "choose"))
        return round(chosen)

"""A statistic as it was measured, beside its exact value."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simulator.clocks.ticks import PER_SECOND
from simulator.engines.exact.budget import TOO_LONG
from simulator.errors import listing
from simulator.language.formulas import reads
from simulator.language.statistics import Statistic
from simulator.results.agreement import cautious_distance, exact_distance
from simulator.results.delta import Measured, Measurement, share_unseen
from simulator.runs.model import Model


@dataclass(frozen=True)
class Entry:
    """One statistic, or one visit of a series. Where `value`, `error` or `exact` is None, `note` says why."""

    statistic: Statistic
    measurement: Measurement
    model: Model

    @property
    def _measured(self) -> Measured:
        return self.measurement.of(self.statistic)

    @property
    def value(self) -> float | None:
        return self._measured.value

    @property
    def error(self) -> float | None:
        return self._measured.error

    @property
    def counted(self) -> int:
        return self._measured.counted

    @property
    def label(self) -> str:
        return self.statistic.label

    @property
    def bounds(self) -> tuple[float, float] | None:
        return None if self._is_open_ended else self._measured.bounds

    @property
    def _is_open_ended(self) -> bool:
        """Whether no trial differed, and one that did could have any number of clicks."""
        return bool(self._measured.bounds) and any(term.is_open_ended for term in self.statistic.terms)

    @property
    def exact(self) -> float | None:
        return self.model.predictions.of(self.statistic).value

    @property
    def note(self) -> str | None:
        measured, exact = self._measured.note, self.model.predictions.of(self.statistic).note
        if self._is_open_ended:
            share = share_unseen(self.counted / self.model.plan.dependence.block)
            measured = f"no trial differed from the others. At 95% confidence, fewer than {share:.2g} of all would"
        if measured and exact and measured.partition(": ")[2] == exact.partition(": ")[2]:
            return f"no value, and {exact}"
        return "; ".join(note for note in (measured, exact) if note) or None

    @property
    def distance(self) -> float | None:
        """From the exact value, in σ."""
        statistic, predictions, exact = self.statistic, self.model.predictions, self.exact
        if exact is None or self.value is None:
            return None
        if self._differs_by_rounding_alone(self.value - exact):
            return None
        sample = self.measurement.linearisation(statistic)
        with np.errstate(all="ignore"):
            if self.model.plan.dependence.block == 1 and (branches := predictions.branches(statistic)):
                return exact_distance(
                    statistic,
                    sample,
                    self.measurement.trials,
                    predictions.means_with(statistic).linearisation,
                    branches,
                )
            return cautious_distance(statistic, sample, self._measured, exact)

    def _differs_by_rounding_alone(self, gap: float) -> bool:
        """As does a watch that has one value in all trials, such as the entropy of a pure state."""
        slopes = self.measurement.linearisation(self.statistic).of(self.statistic).slopes
        return max(abs(gap), self.error or 0) <= sum(abs(slope) * term.blur for term, slope in slopes.items())


@dataclass(frozen=True)
class Estimated:
    """A named statistic: one entry, or one for each visit of a series."""

    entries: tuple[Entry, ...]

    @property
    def is_series(self) -> bool:
        return self.last.statistic.visit is not None

    @property
    def last(self) -> Entry:
        return self.entries[-1]

    @cached_property
    def times(self) -> np.ndarray | None:
        """For a series of samples inside a step, or of currents: the seconds since the trial's beginning."""
        plan, terms = self.last.model.plan, self.last.statistic.terms
        for read in (
            reads(*(it for term in terms[:4] for it in term.formulas)) if self.is_series and not plan.bits else ()
        ):
            steps = plan.visits.get(read.device, [])
            if len(steps) == len(self.entries) and (steps[0].share or steps[0].apparatus.records_currents):
                return np.array([(step.start + step.end) / (2 * PER_SECOND) for step in steps])
        return None

    def array(self, key: str) -> np.ndarray:
        return np.array([getattr(entry, key) for entry in self.entries], float)

    @property
    def note(self) -> str | None:
        return joined_notes([entry.note for entry in self.entries], self.is_series)

    def to_dict(self) -> dict[str, object]:
        keys = ["value", "error", "exact", "counted", *["bounds"] * any(entry.bounds for entry in self.entries)]
        found = {key: [getattr(entry, key) for entry in self.entries] for key in keys}
        found |= {"bounds": [it and list(it) for it in found["bounds"]]} if "bounds" in found else {}
        found |= {} if self.times is None else {"time": self.times.tolist()}
        note = {"note": self.note} if self.note else {}
        return {**{key: each if self.is_series else each[0] for key, each in found.items()}, **note}


def joined_notes(notes: Sequence[str | None], is_series: bool) -> str | None:
    """Those of a series, each once, with the visits that it is about. Exact values that take too long are one."""
    visits: dict[str, list[int]] = {}
    too_long = next((note for note in notes if note and TOO_LONG in note), "")
    for visit, note in enumerate(notes):
        if note:
            visits.setdefault(too_long if TOO_LONG in note else note, []).append(visit)
    if not is_series or list(map(len, visits.values())) == [len(notes)]:
        return notes[0]
    told = [f"at visit{'s' * (len(own) > 1)} {listing(own, 3)}: {note}" for note, own in list(visits.items())[:3]]
    return ". Also ".join(told) or None

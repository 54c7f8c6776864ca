"""A statistic as it was measured, beside its exact value."""

from dataclasses import dataclass

import numpy as np

from simulator.language.statistics import Statistic
from simulator.results.agreement import cautious_distance, exact_distance
from simulator.results.delta import Measured, Measurement
from simulator.runs.model import Model


@dataclass(frozen=True)
class Entry:
    """Where `value`, `error` or `exact` is None, `note` says why."""

    statistic: Statistic
    measurement: Measurement
    model: Model

    @property
    def _measured(self) -> Measured:
        return self.measurement.values[self.statistic]

    @property
    def value(self) -> float | None:
        return self._measured.value

    @property
    def error(self) -> float | None:
        return self._measured.error

    @property
    def bounds(self) -> tuple[float, float] | None:
        return self._measured.bounds

    @property
    def exact(self) -> float | None:
        return self.model.predictions.statistics[self.statistic].value

    @property
    def note(self) -> str | None:
        notes = self._measured.note, self.model.predictions.statistics[self.statistic].note
        return "; ".join(note for note in notes if note) or None

    @property
    def distance(self) -> float | None:
        """From the exact value, in σ."""
        statistic, predictions, exact = self.statistic, self.model.predictions, self.exact
        if exact is None or self.value is None:
            return None
        sample = self.measurement.linearisation(statistic)
        with np.errstate(all="ignore"):
            if self.model.plan.dependence.block == 1 and (branches := predictions.branches(statistic)):
                return exact_distance(statistic, sample, self.measurement.trials, predictions.linearisation, branches)
            return cautious_distance(statistic, sample, self._measured, exact)

    def to_dict(self) -> dict[str, object]:
        bounds = {"bounds": list(self.bounds)} if self.bounds else {}
        note = {"note": self.note} if self.note else {}
        return {"value": self.value, "error": self.error, "exact": self.exact, **bounds, **note}

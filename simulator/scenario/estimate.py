"""A statistic of a result, as users see it."""

from typing import Any

import numpy as np

from simulator.experiment.description import PlainData
from simulator.runs.estimates import Estimated
from simulator.runs.run import Run


class Estimate:
    """A statistic's `value`, its standard `error`, its `exact` value, and how many trials `counted`.

    Where one is None, `note` says why. For a series they are arrays, with NaN for None.
    """

    def __init__(self, run: Run, name: str) -> None:
        self._run = run
        self._name = name

    @property
    def _estimated(self) -> Estimated:
        return self._run.estimates[self._name]

    def _each(self, key: str, kind: type = float) -> Any:
        found = [getattr(entry, key) for entry in self._estimated.entries]
        return np.array(found, kind) if self._estimated.is_series else found[0]

    @property
    def value(self) -> float | np.ndarray | None:
        return self._each("value")

    @property
    def error(self) -> float | np.ndarray | None:
        return self._each("error")

    @property
    def exact(self) -> float | np.ndarray | None:
        return self._each("exact")

    @property
    def counted(self) -> int | np.ndarray:
        return self._each("counted", int)

    @property
    def bounds(self) -> tuple[float, float] | list[tuple[float, float] | None] | None:
        """Where the error is 0 only because no trial has differed: the range of the true value, at 95% confidence."""
        found = [entry.bounds for entry in self._estimated.entries]
        return found if self._estimated.is_series else found[0]

    @property
    def time(self) -> np.ndarray | None:
        """For a series of samples inside a step, or of currents: each entry's seconds since the trial's beginning."""
        return self._estimated.times

    @property
    def note(self) -> str | None:
        return self._estimated.note

    def to_dict(self) -> PlainData:
        return self._estimated.to_dict()

    def __repr__(self) -> str:
        shown = self.to_dict() | {key: getattr(self, key) for key in ("value", "error", "exact", "counted")}
        return f"Estimate({', '.join(f'{key}={value!r}' for key, value in shown.items())})"

"""A statistic of a result, as users see it."""

from typing import Any

from simulator.runs.estimates import Entry
from simulator.runs.run import Run


class Estimate:
    """A statistic's `value`, its standard `error` and its `exact` value. Where one is None, `note` says why."""

    def __init__(self, run: Run, name: str) -> None:
        self._run = run
        self._name = name

    @property
    def _entry(self) -> Entry:
        return self._run.estimates[self._name]

    @property
    def value(self) -> float | None:
        return self._entry.value

    @property
    def error(self) -> float | None:
        return self._entry.error

    @property
    def bounds(self) -> tuple[float, float] | None:
        """Where the error is 0 only because no trial has differed: the range of the true value, at 95% confidence."""
        return self._entry.bounds

    @property
    def exact(self) -> float | None:
        return self._entry.exact

    @property
    def note(self) -> str | None:
        return self._entry.note

    def to_dict(self) -> dict[str, Any]:
        return self._entry.to_dict()

    def __repr__(self) -> str:
        return f"Estimate({', '.join(f'{key}={value!r}' for key, value in self.to_dict().items())})"

"""The result of a run. Statistics, exact values and tables are worked out when they are first read."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from simulator import limits
from simulator.engines.exact.budget import OutOfReach
from simulator.engines.exact.predictions import Prediction, outcome_notes
from simulator.errors import PathLike, ScenarioError, listing, located, quote, refusal, require_extra, suggest
from simulator.experiment.plan import Plan
from simulator.results.agreement import cautious_distance, exact_distance
from simulator.results.delta import Measured, Measurement
from simulator.results.destinations import REPORT_SUFFIXES, claimed
from simulator.results.outcomes import outcome_rows
from simulator.results.records import Records
from simulator.results.stored import Provenance, Stored
from simulator.results.tables import to_table
from simulator.results.tally import Tally
from simulator.runs.jobs import tallier_of

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

    from simulator.scenario.scenario import Scenario

FEW_BLOCKS = 20


class Estimate:
    """A statistic's `value`, its standard `error` and its `exact` value. Where one is None, `note` says why."""

    def __init__(self, result: "Result", name: str) -> None:
        self._result = result
        self._name = name

    @property
    def value(self) -> float | None:
        return self._measured.value

    @property
    def error(self) -> float | None:
        return self._measured.error

    @property
    def bounds(self) -> tuple[float, float] | None:
        """Where the error is 0 only because no trial has differed: the range of the true value, at 95% confidence."""
        return self._measured.bounds

    @property
    def _measured(self) -> Measured:
        return self._result._measurement.values[self._result._plan.statistics.named[self._name]]

    @property
    def _distance(self) -> float | None:
        result, exact = self._result, self.exact
        if exact is None or self.value is None:
            return None
        statistic, predictions = result._plan.statistics.named[self._name], result.scenario._predictions
        sample = result._measurement.linearisation(statistic)
        with np.errstate(all="ignore"):
            if result._plan.dependence.block == 1 and (branches := predictions.branches(statistic)):
                return exact_distance(statistic, sample, result.trials, predictions.linearisation, branches)
            return cautious_distance(statistic, sample, self._measured, exact)

    @property
    def exact(self) -> float | None:
        return self._result._predicted(self._name).value

    @property
    def note(self) -> str | None:
        notes = self._measured.note, self._result._predicted(self._name).note
        return "; ".join(note for note in notes if note) or None

    def to_dict(self) -> dict[str, Any]:
        bounds = {"bounds": list(self.bounds)} if self.bounds else {}
        note = {"note": self.note} if self.note else {}
        return {"value": self.value, "error": self.error, "exact": self.exact, **bounds, **note}

    def __repr__(self) -> str:
        return f"Estimate({', '.join(f'{key}={value!r}' for key, value in self.to_dict().items())})"


class Result:
    """Comes from `Scenario.run` or `open_result`."""

    def __init__(
        self,
        scenario: "Scenario",
        seed: int,
        first: int,
        trials: int,
        engine: str,
        records: Records | None = None,
        tally: Tally | None = None,
        path: Path | None = None,
        lacking: Mapping[str, str] | None = None,
        provenance: Provenance | None = None,
        planned: int = 0,
    ) -> None:
        self.scenario = scenario
        self.seed = seed
        self.first = first
        self.trials = trials
        self.engine = engine
        self._plan = scenario._plan
        self._kept = records
        self._summed = tally
        self._path = path
        self._provenance = provenance
        self._planned = planned
        # The user's own classes, which a stored result names but cannot bring back.
        self._lacking = lacking or {}

    @property
    def statistics(self) -> dict[str, Estimate]:
        return {name: Estimate(self, name) for name in self._plan.statistics.named}

    @cached_property
    def outcomes(self) -> dict[str, list[dict[str, Any]]]:
        """For each column: each `value`, its `count`, and its `exact` probability in a trial."""
        return outcome_rows(self._plan, self._tally.counts, self._exact_outcomes)

    def __getitem__(self, column: str) -> np.ndarray:
        """One column as floats, NaN where there is no result."""
        if column == "trial":
            return np.arange(self.first, self.first + self.trials)
        if column not in self._plan.columns:
            raise KeyError(f"there is no column {quote(column)}. {suggest(str(column), self._plan.columns)}")
        return self._records().values(self._plan.outputs, self._plan.columns[column])

    @cached_property
    def records(self) -> "pa.Table":
        """One row for each trial, with the columns of `--out`."""
        return to_table(self._plan, self._records())

    def to_pandas(self) -> "pd.DataFrame":
        """The records as floats, NaN where there is no result."""
        pandas = require_extra("pandas", "pandas", "A data frame")
        return pandas.DataFrame({column: self[column] for column in ("trial", *self._plan.columns)})

    @property
    def notes(self) -> list[str]:
        """What a reader of the numbers should know: why any is missing, and how the errors were found."""
        notes = [f"{name}: {estimate.note}." for name, estimate in self.statistics.items() if estimate.note]
        if self._planned > self.trials:
            notes.append(
                f"This run has {self.trials:,} of the {self._planned:,} trials asked for. --resume completes it."
            )
        notes += outcome_notes(self._exact_outcomes)
        if (block := self._plan.dependence.block) > 1 and self._plan.statistics.named:
            rough = " This run has few such blocks, so they are rough." if self.trials < FEW_BLOCKS * block else ""
            notes.append(f"Detectors link neighbouring trials, so errors come from blocks of {block:,} trials.{rough}")
        return notes

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        run = {"seed": self.seed, "first": self.first, "trials": self.trials, "engine": self.engine}
        statistics = {name: estimate.to_dict() for name, estimate in self.statistics.items()}
        found = {"statistics": statistics, "outcomes": self.outcomes, "notes": self.notes}
        return {"format": limits.FORMAT, "scenario": self.scenario.name, **run, **found}

    def rerun(self, **options: Any) -> "Result":
        """The same trials again. `options` are those of `Scenario.run`."""
        run: dict[str, Any] = {"trials": self.trials, "seed": self.seed, "first": self.first}
        return self._repeatable_scenario().run(**run | options)

    def report(self, path: PathLike, *, force: bool = False) -> None:
        """Writes one self-contained HTML page."""
        from simulator.views.report import write_report

        with claimed(path, REPORT_SUFFIXES, force) as target:
            write_report(self, target)

    def _repeatable_scenario(self) -> "Scenario":
        if self._lacking:
            raise ScenarioError(
                f"this result came from classes in a script ({listing(self._lacking.values())}). Run that."
            )
        return self.scenario

    def _stored_chunks(self) -> Iterator[Records]:
        assert self._path and self._provenance
        stored = Stored(self._path)
        if stored.provenance.differences(self._provenance) or stored.first != self.first or stored.trials < self.trials:
            raise refusal(self._path, "this now holds another run. Open it again.")
        return stored.chunks(self._plan, self.trials)

    def _records(self) -> Records:
        if self._kept is None:
            if self._path is None:
                raise ScenarioError(
                    "this run kept no records. Run it with keep_records=True, or with out=NAME.parquet."
                )
            check_memory(self._plan, self.trials)
            records = Records.blank(self._plan.outputs, self.first, self.trials)
            for chunk in self._stored_chunks():
                records.fill(chunk)
            self._kept = records
        return self._kept

    @cached_property
    def _tally(self) -> Tally:
        if self._summed:
            return self._summed
        tallier = tallier_of(self._plan)
        if self._kept or not self._path:
            return tallier.of(self._records())
        return reduce(tallier.add, map(tallier.of, self._stored_chunks()))

    @cached_property
    def _measurement(self) -> Measurement:
        return Measurement(self._plan.statistics, self._tally, self._plan.dependence.block)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_measurement", "records")}

    @property
    def _lacks_devices(self) -> OutOfReach | None:
        # The key of a clock is empty, and exact values need no clock.
        return OutOfReach("the devices were classes in a script") if any(self._lacking) else None

    def _predicted(self, name: str) -> Prediction:
        if self._lacks_devices:
            return Prediction(None, f"no exact value: {self._lacks_devices}")
        with located(self.scenario._locator):
            return self.scenario._predictions.statistics[self._plan.statistics.named[name]]

    @property
    def _exact_outcomes(self) -> Mapping[tuple[str, int], Any]:
        if self._lacks_devices:
            return dict.fromkeys((read[:2] for read in self._plan.columns.values()), self._lacks_devices)
        with located(self.scenario._locator):
            return self.scenario._predictions.outcomes

    def __repr__(self) -> str:
        return f"<Result of {self.scenario.name!r}: {self.trials:,} trials from {self.first}, seed {self.seed}>"

    def _repr_html_(self) -> str:
        from simulator.views.report import result_fragment

        return result_fragment(self)


def check_memory(plan: Plan, trials: int) -> None:
    # A code and a typical value for each column, and the trial's number.
    needed = trials * (
        8 + sum(it.visits * (it.code_type.itemsize + 4 * len(it.fields)) for it in plan.outputs.values())
    )
    if needed > 2**28 and needed > (memory := _memory()):
        raise ScenarioError(
            f"the records of {trials:,} trials need {needed / 1e9:,.0f} GB of memory, "
            f"and there are {memory / 1e9:.0f} GB. "
            'Stream them to disk with run(out="NAME.parquet"), or keep only statistics with run(keep_records=False).'
        )


def _memory() -> float:
    sizes = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(sizes)

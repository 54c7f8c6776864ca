"""A finished run. Its statistics, exact values and tables are worked out when they are first read."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property, reduce
from pathlib import Path
from typing import NamedTuple

from simulator import limits
from simulator.engines.exact.predictions import distribution_notes, outcome_notes
from simulator.errors import PathLike, ScenarioError, refusal
from simulator.experiment.plan import Plan
from simulator.language.statistics import Series
from simulator.results.clicks import Clicks
from simulator.results.delta import Measurement
from simulator.results.files.stored import Provenance, Stored
from simulator.results.frequencies import MOST_ROWS, Frequencies, Rows, distribution_rows, undefined_note
from simulator.results.outcomes import OutcomeRows, outcome_rows
from simulator.results.records import Records
from simulator.results.tally import Tallier, Tally
from simulator.runs.checks.memory import check_room_for_records
from simulator.runs.estimates import Entry, Estimated
from simulator.runs.model import Model, stored_model

FEW_BLOCKS = 20


class Storage(NamedTuple):
    """Where a run's records lie, what run they must be of, and how many trials that was asked for."""

    path: Path
    provenance: Provenance
    planned: int = 0


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run.

    It has its records in memory (`kept`), or their sums (`summed`), or its records in `storage`, or several.
    """

    model: Model
    seed: int
    first: int
    trials: int
    engine: str
    kept: Records | None = None
    summed: Tally | None = None
    storage: Storage | None = None
    clicks: Clicks | None = None
    # How many may pass over its records.
    threads: int = 1

    def __reduce__(self) -> tuple[type["Run"], tuple[object, ...]]:
        return Run, tuple(getattr(self, field.name) for field in fields(self))

    @property
    def plan(self) -> Plan:
        return self.model.plan

    def chunks(self) -> Iterator[Records]:
        """The records in pieces that fit in memory."""
        if self.kept:
            return iter([self.kept])
        if self.storage is None:
            raise ScenarioError("this run kept no records. Run it with keep_records=True, or with out=NAME.parquet.")
        path, provenance, _ = self.storage
        stored = Stored(path)
        if stored.provenance.differences(provenance) or stored.first != self.first or stored.trials < self.trials:
            raise refusal(path, "this now holds another run. Open it again.")
        return stored.chunks(self.plan, self.trials)

    @cached_property
    def records(self) -> Records:
        if self.kept:
            return self.kept
        chunks = self.chunks()
        check_room_for_records(self.plan, self.trials)
        records = Records.blank(self.plan.outputs, self.first, self.trials)
        for chunk in chunks:
            records.fill(chunk)
        return records

    @cached_property
    def tally(self) -> Tally:
        if self.summed:
            return self.summed
        tallier = Tallier(self.plan)
        return reduce(tallier.add, (tallier.of(chunk, self.threads) for chunk in self.chunks()))

    @cached_property
    def measurement(self) -> Measurement:
        return Measurement(self.plan.statistics, self.tally, self.plan.dependence.block)

    @cached_property
    def estimates(self) -> dict[str, Estimated]:
        return self._estimated(self.plan.statistics.named)

    @cached_property
    def means(self) -> dict[str, Estimated]:
        """Of the results that are real numbers."""
        return self._estimated(self.plan.statistics.summaries)

    def _estimated(self, series: Series) -> dict[str, Estimated]:
        return {
            name: Estimated(tuple(Entry(entry, self.measurement, self.model) for entry in entries))
            for name, entries in series.items()
        }

    @cached_property
    def distributions(self) -> dict[str, Rows]:
        exact = self.model.predictions.distributions
        return {
            name: distribution_rows(it, seen, known if isinstance(known := exact[name], Frequencies) else None)
            for (name, it), seen in zip(self.plan.distributions.items(), self.tally.frequencies, strict=False)
        }

    @cached_property
    def counts(self) -> dict[str, int] | None:
        """Of each string of bits that came. None without bits, or if too many different ones came."""
        if not self.plan.bit_strings or (seen := self.tally.frequencies[-1]) is None:
            return None
        return dict(sorted(zip(self.plan.bit_strings.texts(seen.values), seen.weights.tolist(), strict=True)))

    @cached_property
    def outcomes(self) -> OutcomeRows:
        return outcome_rows(self.plan, self.tally.counts, self.model.predictions.outcomes)

    @property
    def alarms(self) -> dict[str, str]:
        """A sentence for each that some trial has raised."""
        given = self.plan.description.alarms
        raised = {name: int(self.tally.counts[name][0, -1]) for name in given}
        return {
            name: f"in {count:,} of {self.trials:,} trials, {given[name]['says']}."
            for name, count in raised.items()
            if count
        }

    @property
    def notes(self) -> list[str]:
        """What a reader of the numbers should know: why any is missing, and how the errors were found."""
        notes = [f"{name}: {estimate.note}." for name, estimate in self.estimates.items() if estimate.note]
        notes += [f"{name}: {sentence}" for name, sentence in self.alarms.items()]
        if self.storage and (planned := self.storage.planned) > self.trials:
            notes.append(f"This run has {self.trials:,} of the {planned:,} trials asked for. --resume completes it.")
        for name, seen in zip([*self.plan.distributions, "counts"], self.tally.frequencies, strict=False):
            if seen is None:
                notes.append(f"{name}: more than {MOST_ROWS:,} values came, too many to count. Bin them with floor.")
            elif name in self.plan.distributions and (note := undefined_note(self.plan.distributions[name], seen)):
                notes.append(f"{name}: {note}.")
        notes += distribution_notes(self.model.predictions.distributions)
        notes += outcome_notes(self.model.predictions.outcomes)
        if (block := self.plan.dependence.block) > 1 and self.plan.statistics.named:
            rough = " This run has few such blocks, so they are rough." if self.trials < FEW_BLOCKS * block else ""
            notes.append(f"Detectors link neighbouring trials, so errors come from blocks of {block:,} trials.{rough}")
        return notes

    def to_dict(self) -> dict[str, object]:
        """What `--json` prints."""
        run = {"seed": self.seed, "first": self.first, "trials": self.trials, "engine": self.engine}
        statistics = {name: estimate.to_dict() for name, estimate in self.estimates.items()}
        found: dict[str, object] = {"statistics": statistics}
        found |= {"distributions": self.distributions} if self.plan.distributions else {}
        found |= {"counts": self.counts} if self.plan.bit_strings else {}
        found |= {"means": {name: it.to_dict() for name, it in self.means.items()}} if self.means else {}
        found |= {"outcomes": self.outcomes, "notes": self.notes}
        return {"format": limits.FORMAT, "scenario": self.plan.name, **run, **found}


def open_run(path: PathLike) -> Run:
    stored = Stored(Path(path).expanduser())
    storage = Storage(stored.path.absolute(), stored.provenance, stored.planned if stored.path.is_dir() else 0)
    seed, engine = stored.provenance.seed, stored.provenance.engine
    return Run(stored_model(stored), seed, stored.first, stored.trials, engine, storage=storage)

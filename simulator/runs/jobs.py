"""A job: trials to run, and what to bring back from each chunk of them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from simulator.engines.clicks import restart
from simulator.engines.protocol import Engine, TrialRange
from simulator.errors import held_warnings
from simulator.experiment.plan import Plan
from simulator.results.clicks import Clicks, clicks_table
from simulator.results.files.sinks import as_spreadsheet_text
from simulator.results.files.stored import RANGE_KEY
from simulator.results.files.tables import Encoding, to_table
from simulator.results.records import Records, shown
from simulator.results.tally import Tallier, Tally
from simulator.runs.checks.undefined import warn_of_undefined


class ChunkResult(NamedTuple):
    """What a worker brings back from one chunk of trials."""

    first: int
    trials: int
    records: Records | None
    tally: Tally | None
    encoded: bytes | None = None
    clicks: Clicks | None = None
    encoded_clicks: bytes | None = None
    # What a worker had to warn of, for the process that the user sees.
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Job:
    """What workers need to run chunks of trials.

    With `keeps_records`, pieces hold records and the sums are left until they are read.
    """

    plan: Plan
    seed: int
    engine: Engine
    chunk: int
    keeps_records: bool = False
    encoding: Encoding | None = None
    # Where records are kept in this process, or shared with it, engines write straight into them.
    store: Records | None = None
    keeps_clicks: bool = False
    click_encoding: Encoding | None = None
    _restarts: dict[int, int] = field(default_factory=dict)

    def restart(self, first: int) -> int:
        """The trial from which dead time makes a run from `first` begin. The search may be long, so it is kept."""
        if first not in self._restarts:
            self._restarts[first] = restart(self.plan, self.seed, first)
        return self._restarts[first]

    @cached_property
    def tallier(self) -> Tallier:
        return Tallier(self.plan)

    @property
    def brings_only_sums(self) -> bool:
        return not (self.keeps_records or self.encoding or self.keeps_clicks or self.click_encoding)

    def _blank(self, first: int, count: int) -> Records:
        is_direct = self.store and not self.plan.bits
        records = (
            self.store.window(first, count)
            if self.store and is_direct
            else Records.blank(self.plan.registers, first, count)
        )
        return replace(records, clicks=[] if self.keeps_clicks or self.click_encoding else None)

    def seconds(self, trials: int) -> float:
        return self.engine.seconds(self.plan, trials)

    def pieces(self, first: int, count: int) -> Iterator[ChunkResult]:
        asked = TrialRange(self.plan, self.seed, self.restart(first), first, count, self.chunk)
        for results in self.engine.run(asked, self._blank):
            warn_of_undefined(self.plan, results)
            records = replace(shown(self.plan, results), clicks=None)
            encoded = self.encoding.of(to_table(self.plan, records)) if self.encoding else None
            piece = self.piece(records)._replace(encoded=encoded)
            yield piece if results.clicks is None else self._with_clicks(piece, Clicks.joined(results.clicks))

    def _with_clicks(self, piece: ChunkResult, found: Clicks) -> ChunkResult:
        clicks, encoding = found.in_order(piece.first, piece.trials), self.click_encoding
        if encoding:
            table = clicks_table(self.plan, clicks, as_spreadsheet_text if encoding.metadata is None else str)
            piece = piece._replace(encoded_clicks=encoding.of(table, {RANGE_KEY: f"{piece.first} {piece.trials}"}))
        return piece._replace(clicks=clicks if self.keeps_clicks else None)

    def piece(self, records: Records) -> ChunkResult:
        kept, tally = (records, None) if self.keeps_records else (None, self.tallier.of(records))
        return ChunkResult(records.first, records.count, kept, tally)

    def task(self, first: int, count: int) -> ChunkResult:
        """All of a range as one piece. It is one chunk, unless only sums are wanted."""
        with held_warnings() as held:
            pieces = self.pieces(first, count)
            whole = next(pieces)
            for piece in pieces:
                assert whole.tally and piece.tally
                whole = whole._replace(tally=self.tallier.add(whole.tally, piece.tally))
        return whole._replace(trials=count, warnings=tuple(held))

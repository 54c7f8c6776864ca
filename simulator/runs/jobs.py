"""A job: trials to run, and what to bring back from each chunk of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

from simulator.engines.clicks import restart
from simulator.errors import held_warnings
from simulator.experiment.plan import Plan
from simulator.results.records import Records, shown
from simulator.results.tables import csv_bytes, parquet_bytes, to_table
from simulator.results.tally import Tallier, Tally
from simulator.runs import choice

MOST_TRIALS_IN_A_CHUNK = 2**20
MOST_RESULTS_IN_A_CHUNK = 2**24
CHUNK_SECONDS = {"events": 0.5, "compiled": 2.0}
# Compiled trials with one history share their states, which takes many trials side by side.
FEWEST_FOR_SPEED = {"events": 1, "compiled": 2**13}


class Piece(NamedTuple):
    first: int
    trials: int
    records: Records | None
    tally: Tally | None
    encoded: bytes | None
    # What a worker had to warn of, for the process that the user sees.
    warnings: tuple[str, ...] = ()


def tallier_of(plan: Plan) -> Tallier:
    return Tallier(plan.outputs, plan.statistics, plan.dependence.block)


def chunk_size(plan: Plan, engine: str) -> int:
    """A power of two that depends on the scenario alone, so that every run of it is cut in the same places."""
    size = MOST_TRIALS_IN_A_CHUNK
    results = sum(register.visits * len(register.fields) for register in plan.registers.values())
    longest = CHUNK_SECONDS[engine] + 4 * choice.seconds(plan, engine, 1)
    while size > FEWEST_FOR_SPEED[engine] and choice.seconds(plan, engine, size) > longest:
        size //= 2
    while size > 1 and size * results > MOST_RESULTS_IN_A_CHUNK:
        size //= 2
    return size


@dataclass(frozen=True)
class Job:
    """With `keeps_records`, pieces hold records and the sums are left until they are read."""

    plan: Plan
    seed: int
    engine: str
    chunk: int
    keeps_records: bool = False
    encoding: str | None = None
    metadata: dict[str, str] | None = None
    # Where records are kept in this process, or shared with it, engines write straight into them.
    store: Records | None = None
    _restarts: dict[int, int] = field(default_factory=dict)

    def restart(self, first: int) -> int:
        """The trial from which dead time makes a run from `first` begin. The search may be long, so it is kept."""
        if first not in self._restarts:
            self._restarts[first] = restart(self.plan, self.seed, first)
        return self._restarts[first]

    @cached_property
    def tallier(self) -> Tallier:
        return tallier_of(self.plan)

    def pieces(self, first: int, count: int, observer: Callable[..., Any] | None = None) -> Iterator[Piece]:
        blank = self.store.window if self.store and not self.plan.bits else partial(Records.blank, self.plan.registers)
        run = choice.engine_run(self.engine)
        for results in run(self.plan, self.seed, self.restart(first), first, count, self.chunk, observer, blank):
            records = shown(self.plan, results)
            kept, tally = (records, None) if self.keeps_records else (None, self.tallier.of(records))
            yield Piece(records.first, records.count, kept, tally, self._encoded(records))

    def task(self, first: int, count: int) -> Piece:
        """All of a range as one piece. It is one chunk, unless only sums are wanted."""
        with held_warnings() as held:
            pieces = self.pieces(first, count)
            whole = next(pieces)
            for piece in pieces:
                assert whole.tally and piece.tally
                whole = whole._replace(tally=self.tallier.add(whole.tally, piece.tally))
        return whole._replace(trials=count, warnings=tuple(held))

    def _encoded(self, records: Records) -> bytes | None:
        if self.encoding is None:
            return None
        table = to_table(self.plan, records)
        return csv_bytes(table) if self.encoding == "csv" else parquet_bytes(table, self.metadata or {})

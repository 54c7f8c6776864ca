"""A tally: all that is kept of a run that keeps no records."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simulator.experiment.plan import Plan
from simulator.language.formulas import Evaluation, is_small, reads, shared_parts
from simulator.language.registers import Register
from simulator.language.statistics import Group, Statistics
from simulator.results.moments import Moments, trial_moments
from simulator.results.records import Records, split
from simulator.results.sums import Sums

# Up to this many combinations of results, counting each is quicker than evaluating every trial.
FEW_COMBINATIONS = 4096
MOST_TRIALS_AT_ONCE, MOST_VALUES_AT_ONCE = 2**18, 2**23

# Visits of registers, and the combinations of their codes that occur, with how often each does.
Sources = tuple[tuple[str, int], ...]
Combinations = tuple[Records, np.ndarray]


@dataclass(frozen=True)
class Tally:
    """`sums` has an entry for each group of terms. `counts[name][visit, code]` is how often a result came."""

    trials: int
    sums: tuple[Sums, ...]
    counts: dict[str, np.ndarray]


class Tallier:
    """Makes tallies of records, and adds them up. `block` is the number of trials in an independent unit."""

    def __init__(self, registers: Mapping[str, Register], statistics: Statistics, block: int) -> None:
        self.registers = registers
        self.groups = statistics.groups
        self.block = block
        self._sources = [self._few_sources(group) if block == 1 else None for group in self.groups]
        by_trial = [group for group, sources in zip(self.groups, self._sources, strict=True) if sources is None]
        self._shared = shared_parts(formula for group in by_trial for term in group for formula in term.formulas)
        held = max(map(len, by_trial), default=0) * 4 + len(self._shared)
        self._at_once = max(16, min(MOST_TRIALS_AT_ONCE, MOST_VALUES_AT_ONCE // max(1, held)))

    @classmethod
    def of_plan(cls, plan: Plan) -> "Tallier":
        return cls(plan.outputs, plan.statistics, plan.dependence.block)

    def _few_sources(self, group: Group) -> Sources | None:
        formulas = [formula for term in group for formula in term.formulas]
        if not all(is_small([formula], 256) for formula in formulas):
            return None
        sources = tuple(sorted({read[:2] for read in reads(*formulas)}))
        return sources if sources and math.prod(self._sizes(sources)) <= FEW_COMBINATIONS else None

    def _sizes(self, sources: Sources) -> list[int]:
        return [self.registers[name].table.shape[1] for name, _ in sources]

    def empty(self) -> Tally:
        counts = {name: np.zeros((it.visits, it.table.shape[1]), np.int64) for name, it in self.registers.items()}
        return Tally(0, tuple(map(Sums.empty, self.groups)), counts)

    def of(self, records: Records) -> Tally:
        pieces = (self._of_piece(records.window(*it)) for it in split(records.first, records.count, self._at_once))
        tally = next(pieces)
        for piece in pieces:
            tally = self.add(tally, piece)
        return tally

    def add(self, one: Tally, other: Tally) -> Tally:
        with np.errstate(all="ignore"):
            sums = [a.plus(b, group, self.block) for a, b, group in zip(one.sums, other.sums, self.groups, strict=True)]
        counts = {name: counts + other.counts[name] for name, counts in one.counts.items()}
        return Tally(one.trials + other.trials, tuple(sums), counts)

    def _of_piece(self, records: Records) -> Tally:
        with np.errstate(all="ignore"):
            sums = tuple(self._sums(records))
        counts = {name: _histograms(it, self.registers[name].table.shape[1]) for name, it in records.codes.items()}
        return Tally(records.count, sums, counts)

    def _sums(self, records: Records) -> Iterator[Sums]:
        evaluation = Evaluation(records.reader(self.registers), self._shared)
        counted: dict[Sources, Combinations] = {}
        for group, sources in zip(self.groups, self._sources, strict=True):
            if not group:
                yield Sums.empty(group)
            elif sources:
                if sources not in counted:
                    counted[sources] = _combinations(records, sources, self._sizes(sources))
                distinct, repeats = counted[sources]
                own = Evaluation(distinct.reader(self.registers), {})
                yield Sums.of_trials(_moments(group, own, distinct.count), repeats)
            elif self.block > 1:
                yield Sums.of_blocks(_moments(group, evaluation, records.count), records.first, self.block)
            else:
                yield Sums.of_trials(_moments(group, evaluation, records.count))


def _moments(group: Group, evaluation: Evaluation, count: int) -> list[Moments]:
    return [trial_moments(term, [evaluation.value(it) for it in term.formulas], count) for term in group]


def _histograms(codes: np.ndarray, size: int) -> np.ndarray:
    visits, trials = codes.shape
    if trials >= 1024 and visits:
        return np.array([_histogram(row, size) for row in codes])
    return np.bincount((codes + size * np.arange(visits)[:, None]).ravel(), minlength=visits * size).reshape(-1, size)


def _histogram(codes: np.ndarray, size: int) -> np.ndarray:
    if size <= 16:
        return np.array([np.count_nonzero(codes == code) for code in range(size)])
    return np.bincount(codes, minlength=size)


def _combinations(records: Records, sources: Sources, sizes: Sequence[int]) -> Combinations:
    combined = np.zeros(records.count, np.min_scalar_type(math.prod(sizes)))
    for (name, visit), size in zip(sources, sizes, strict=True):
        combined *= size
        combined += records.codes[name][visit]
    repeats = _histogram(combined, math.prod(sizes))
    seen = np.flatnonzero(repeats)
    distinct: dict = {name: {} for name, _ in sources}
    for (name, visit), codes in zip(sources, np.unravel_index(seen, sizes), strict=True):
        distinct[name][visit] = codes
    return Records(0, len(seen), distinct), repeats[seen]

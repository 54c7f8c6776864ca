"""A tally: all that is kept of a run that keeps no records."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from simulator.experiment.plan import Plan
from simulator.language.distributions import Distribution
from simulator.language.formulas import Evaluation, Formula, is_small, reads, shared_parts
from simulator.language.statistics import Group, Statistics
from simulator.results.frequencies import Frequencies, added
from simulator.results.moments import Moments, trial_moments
from simulator.results.records import Records, split
from simulator.results.sums import Sums
from simulator.results.threads import mapped

# Up to this many combinations of results, counting each is quicker than evaluating every trial.
FEW_COMBINATIONS = 4096
MOST_TRIALS_AT_ONCE, MOST_VALUES_AT_ONCE = 2**18, 2**23
# In smaller pieces, threads would only take turns at Python.
WORTH_A_THREAD = 2**16

# Visits of registers, and the combinations of their codes that occur, with how often each does.
Sources = tuple[tuple[str, int], ...]
Combinations = tuple[Records, np.ndarray]


@dataclass(frozen=True)
class Tally:
    """The sums and counts of some trials.

    `sums` has an entry for each group of terms, and `frequencies` for each distribution, then for any bit strings.
    `counts[name][visit, code]` is how often a result came.
    """

    trials: int
    sums: tuple[Sums, ...]
    counts: dict[str, np.ndarray]
    frequencies: tuple[Frequencies | None, ...]


class Tallier:
    """Makes tallies of records, and adds them up. `block` is the number of trials in an independent unit."""

    def __init__(self, plan: Plan, only: Statistics | None = None) -> None:
        """With `only`, it sums those statistics and nothing else."""
        self.registers, self.block = plan.outputs, plan.dependence.block
        self.groups = (only or plan.statistics).groups
        self._counted = {} if only else plan.coded_outputs
        self._distributions = [] if only else [*plan.distributions.values(), *filter(None, [plan.bit_strings])]
        formulas = [[it for term in group for it in term.formulas] for group in self.groups]
        formulas += [list(distribution.formulas) for distribution in self._distributions]
        self._sizes = {name: register.table.shape[1] for name, register in plan.coded_outputs.items()}
        self._sources = [self._few_sources(own) if self.block == 1 else None for own in formulas]
        by_trial = [own for own, sources in zip(formulas, self._sources, strict=True) if sources is None]
        self._shared = shared_parts(formula for own in by_trial for formula in own)
        held = max(map(len, by_trial), default=0) * 2 + len(self._shared)
        # Where combinations are only counted, a trial takes a byte or two of the cache in place of several floats.
        most = MOST_TRIALS_AT_ONCE if any(by_trial) else 4 * MOST_TRIALS_AT_ONCE
        self._at_once = max(16, min(most, MOST_VALUES_AT_ONCE // max(1, held)))

    def _few_sources(self, formulas: Sequence[Formula]) -> Sources | None:
        if not all(is_small([formula], 256) for formula in formulas):
            return None
        sources = tuple(sorted({read[:2] for read in reads(*formulas)}))
        combinations = math.prod(self._sizes.get(name, 2 * FEW_COMBINATIONS) for name, _ in sources)
        return sources if sources and combinations <= FEW_COMBINATIONS else None

    def empty(self) -> Tally:
        counts = {name: np.zeros((it.visits, self._sizes[name]), np.int64) for name, it in self._counted.items()}
        none = (Frequencies(np.zeros((len(it.formulas), 0)), np.zeros(0, np.int64)) for it in self._distributions)
        return Tally(0, tuple(map(Sums.empty, self.groups)), counts, tuple(none))

    def of(self, records: Records, threads: int = 1) -> Tally:
        """The pieces and their order are the same for any number of threads, and so are the sums."""
        pieces = (records.window(*it) for it in split(records.first, records.count, self._at_once))
        return reduce(self.add, mapped(self._of_piece, pieces, threads if self._at_once >= WORTH_A_THREAD else 1))

    def add(self, one: Tally, other: Tally) -> Tally:
        with np.errstate(all="ignore"):
            sums = [a.plus(b, group, self.block) for a, b, group in zip(one.sums, other.sums, self.groups, strict=True)]
        counts = {name: counts + other.counts[name] for name, counts in one.counts.items()}
        return Tally(
            one.trials + other.trials, tuple(sums), counts, tuple(map(added, one.frequencies, other.frequencies))
        )

    def _of_piece(self, records: Records) -> Tally:
        cases = self._cases(records)
        with np.errstate(all="ignore"):
            sums = tuple(self._sums(group, records.first, *next(cases)) for group in self.groups)
            frequencies = tuple(_frequencies(it, *next(cases)) for it in self._distributions)
        counts = {name: _histograms(records.codes[name], self._sizes[name]) for name in self._counted}
        return Tally(records.count, sums, counts, frequencies)

    def _cases(self, records: Records) -> Iterator[tuple[Evaluation, int, np.ndarray | None]]:
        """For each group and distribution: how to work out its cases, their number, and how often each came."""
        evaluation = Evaluation(records.reader(self.registers), self._shared)
        counted: dict[Sources, Combinations] = {}
        for sources in self._sources:
            if sources is None:
                yield evaluation, records.count, None
                continue
            if sources not in counted:
                counted[sources] = _combinations(records, sources, [self._sizes[name] for name, _ in sources])
            distinct, repeats = counted[sources]
            yield Evaluation(distinct.reader(self.registers), {}), distinct.count, repeats

    def _sums(self, group: Group, first: int, evaluation: Evaluation, count: int, repeats: np.ndarray | None) -> Sums:
        if not group:
            return Sums.empty(group)
        moments = _moments(group, evaluation, count)
        return Sums.of_blocks(moments, first, self.block) if self.block > 1 else Sums.of_trials(moments, repeats)


def _frequencies(
    distribution: Distribution, evaluation: Evaluation, count: int, repeats: np.ndarray | None
) -> Frequencies:
    columns = [evaluation.value(formula) for formula in distribution.formulas]
    return Frequencies.of(columns, np.ones(count, np.int64) if repeats is None else repeats)


def _moments(group: Group, evaluation: Evaluation, count: int) -> list[Moments]:
    return [trial_moments(term, [evaluation.value(it) for it in term.formulas], count) for term in group]


def _histograms(codes: np.ndarray, size: int) -> np.ndarray:
    visits, trials = codes.shape
    if trials >= 1024 and visits:
        return np.array([_histogram(row, size) for row in codes])
    return np.bincount((codes + size * np.arange(visits)[:, None]).ravel(), minlength=visits * size).reshape(-1, size)


def _histogram(codes: np.ndarray, size: int) -> np.ndarray:
    if size > 16:
        return np.bincount(codes, minlength=size)
    counts, highest = np.zeros(size, np.int64), int(codes.max())
    for code in range(codes.min(), highest):
        counts[code] = np.count_nonzero(codes == code)
    counts[highest] = len(codes) - counts.sum()
    return counts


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

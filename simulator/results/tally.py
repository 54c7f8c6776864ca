"""Sums over trials, which add up across chunks and are all that statistics need."""

import math
from dataclasses import dataclass, field

import numpy as np

from simulator.experiment.plan import Plan
from simulator.language.formulas import evaluate, reads
from simulator.language.statistics import Statistic
from simulator.results.records import Records, split

# Up to this many combinations of results, counting each is quicker than evaluating every trial.
FEW_COMBINATIONS = 4096
PIECE = 2**18

# Visits of registers, and the combinations of their codes that occur, with how often each does.
Sources = tuple[tuple[str, int], ...]
Combinations = tuple[Records, np.ndarray]


@dataclass
class Sums:
    """Of one statistic: its moments summed over trials, and their products summed over independent units.

    A unit is one trial, or a block of consecutive trials where trials depend on each other. A block that a chunk
    cuts waits in `unfinished`, as (trials, moments), for the rest of it.
    """

    moments: np.ndarray
    products: np.ndarray
    units: int = 0
    unfinished: dict[int, tuple[int, np.ndarray]] = field(default_factory=dict)

    @classmethod
    def of_units(cls, moments: np.ndarray, repeats: np.ndarray) -> "Sums":
        weighted = moments * repeats
        return cls(weighted.sum(axis=1), np.einsum("it,jt->ij", weighted, moments), int(repeats.sum()))

    def add(self, other: "Sums", block: int) -> None:
        self.moments += other.moments
        self.products += other.products
        self.units += other.units
        for number, (trials, moments) in other.unfinished.items():
            earlier_trials, earlier = self.unfinished.pop(number, (0, 0))
            self.unfinished[number] = earlier_trials + trials, earlier + moments
            if earlier_trials + trials == block:
                self.add(Sums.of_units(self.unfinished.pop(number)[1][:, None], np.ones(1)), block)

    def finished(self) -> "Sums":
        """With the blocks at both ends of the run counted as they are."""
        whole = Sums(self.moments.copy(), self.products.copy(), self.units)
        with np.errstate(all="ignore"):
            for _, moments in self.unfinished.values():
                whole.add(Sums.of_units(moments[:, None], np.ones(1)), 0)
        return whole


@dataclass
class Tally:
    """`counts[name][visit, code]` is how often a result came. `block` is the number of trials in a unit."""

    block: int
    trials: int
    sums: dict[str, Sums]
    counts: dict[str, np.ndarray]

    @classmethod
    def empty(cls, plan: Plan) -> "Tally":
        widths = {name: sum(term.width for term in it.terms) for name, it in plan.statistics.items()}
        sums = {name: Sums(np.zeros(width), np.zeros((width, width))) for name, width in widths.items()}
        counts = {name: np.zeros((it.visits, it.table.shape[1]), np.int64) for name, it in plan.outputs.items()}
        return cls(plan.dependence.block, 0, sums, counts)

    @classmethod
    def of(cls, plan: Plan, records: Records) -> "Tally":
        tally = cls.empty(plan)
        tally.trials = records.count
        with np.errstate(all="ignore"):
            for first, count in split(records.first, records.count, PIECE):
                piece = records.window(first, count)
                combinations: dict[Sources, Combinations] = {}
                for name, statistic in plan.statistics.items():
                    if statistic.terms:
                        tally.sums[name].add(_sums(plan, statistic, piece, combinations), tally.block)
                for name, codes in piece.codes.items():
                    tally.counts[name] += _histograms(codes, tally.counts[name].shape[1])
        return tally

    def add(self, other: "Tally") -> None:
        self.trials += other.trials
        with np.errstate(all="ignore"):
            for name, sums in other.sums.items():
                self.sums[name].add(sums, self.block)
        for name, counts in other.counts.items():
            self.counts[name] += counts


def _histograms(codes: np.ndarray, size: int) -> np.ndarray:
    visits, trials = codes.shape
    if trials >= 1024 and visits:
        return np.array([_histogram(row, size) for row in codes])
    return np.bincount((codes + size * np.arange(visits)[:, None]).ravel(), minlength=visits * size).reshape(-1, size)


def _histogram(codes: np.ndarray, size: int) -> np.ndarray:
    if size <= 16:
        return np.array([np.count_nonzero(codes == code) for code in range(size)])
    return np.bincount(codes, minlength=size)


def trial_moments(plan: Plan, statistic: Statistic, records: Records) -> np.ndarray:
    """What each trial adds to the sums of a statistic, as [moment, trial]."""
    rows = [np.zeros((0, records.count))]
    for term in statistic.terms:
        values = [evaluate(formula, lambda read: records.values(plan.outputs, read)) for formula in term.formulas]
        rows.append(term.moments(values, records.count))
    return np.vstack(rows)


def _sums(plan: Plan, statistic: Statistic, records: Records, combinations: dict[Sources, Combinations]) -> Sums:
    """`combinations` keeps what was counted, for other statistics that read the same results."""
    if plan.dependence.block > 1:
        return _block_sums(trial_moments(plan, statistic, records), records.first, plan.dependence.block)
    sources = tuple(sorted({read[:2] for term in statistic.terms for read in reads(*term.formulas)}))
    sizes = [plan.outputs[name].table.shape[1] for name, _ in sources[:16]]
    if math.prod(sizes) > FEW_COMBINATIONS or not sources:
        return Sums.of_units(trial_moments(plan, statistic, records), np.ones(records.count))
    if sources not in combinations:
        combinations[sources] = _combinations(records, sources, sizes)
    distinct, repeats = combinations[sources]
    return Sums.of_units(trial_moments(plan, statistic, distinct), repeats)


def _combinations(records: Records, sources: Sources, sizes: list[int]) -> Combinations:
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


def _block_sums(moments: np.ndarray, first: int, block: int) -> Sums:
    count = moments.shape[1]
    starts = np.unique([0, *range(-first % block, count, block)])
    lengths = np.diff(starts, append=count)
    blocks = np.add.reduceat(moments, starts, axis=1)
    whole = lengths == block
    sums = Sums.of_units(blocks[:, whole], np.ones(whole.sum()))
    sums.unfinished = {
        (first + int(starts[i])) // block: (int(lengths[i]), blocks[:, i]) for i in np.flatnonzero(~whole)
    }
    return sums

"""The sums of a group of terms over trials, which add up across chunks and are all that their statistics need."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise

import numpy as np

from simulator.language.statistics import Group
from simulator.results.moments import POWERS, Moments, Span, Spans, reframing


def rows_of(group: Group) -> list[slice]:
    """Where the sums of each term lie among those of its group."""
    return [slice(*ends) for ends in pairwise(accumulate((len(POWERS[term.kind]) for term in group), initial=0))]


@dataclass(frozen=True)
class Sums:
    """The sums of a group of terms.

    `totals` are summed over trials, and `products` are their products summed over independent units. A unit is one
    trial, or a block of consecutive trials where trials depend on each other. A block that a chunk cuts waits in
    `unfinished`, as (trials, totals), for the rest of it.
    """

    spans: tuple[Spans, ...]
    totals: np.ndarray
    products: np.ndarray
    units: int = 0
    unfinished: dict[int, tuple[int, np.ndarray]] = field(default_factory=dict)

    @classmethod
    def empty(cls, group: Group) -> "Sums":
        width = sum(len(POWERS[term.kind]) for term in group)
        return cls(tuple((Span(),) * len(term.quantities) for term in group), np.zeros(width), np.zeros((width, width)))

    @classmethod
    def of_trials(cls, terms: Sequence[Moments], repeats: np.ndarray | None = None) -> "Sums":
        """From what each trial adds to each term. `repeats` says how often each such trial occurred."""
        rows = np.vstack([term.sums for term in terms]) if len(terms) > 1 else terms[0].sums
        weighted, units = (rows, rows.shape[1]) if repeats is None else (rows * repeats, int(repeats.sum()))
        # BLAS would start threads for a product that is over in a moment.
        products = np.einsum("it,jt->ij", weighted, rows) if len(rows) < 16 else weighted @ rows.T
        return cls(tuple(term.spans for term in terms), weighted.sum(axis=1), products, units)

    @classmethod
    def of_blocks(cls, terms: Sequence[Moments], first: int, block: int) -> "Sums":
        count = terms[0].sums.shape[1]
        starts = np.unique([0, *range(-first % block, count, block)])
        lengths = np.diff(starts, append=count)
        blocks = [np.add.reduceat(term.sums, starts, axis=1) for term in terms]
        whole = cls.of_trials(
            [Moments(it.spans, sums[:, lengths == block]) for it, sums in zip(terms, blocks, strict=True)]
        )
        unfinished = {
            (first + int(starts[at])) // block: (int(lengths[at]), np.concatenate([sums[:, at] for sums in blocks]))
            for at in np.flatnonzero(lengths != block)
        }
        return replace(whole, unfinished=unfinished)

    def moments(self, group: Group) -> list[Moments]:
        return [Moments(spans, self.totals[rows]) for spans, rows in zip(self.spans, rows_of(group), strict=True)]

    def plus(self, other: "Sums", group: Group, block: int) -> "Sums":
        if not (self.units or self.unfinished):
            return other
        if self.spans != other.spans:
            spans = tuple(tuple(map(Span.joined, *pair)) for pair in zip(self.spans, other.spans, strict=True))
            self, other = self._reframed(group, spans), other._reframed(group, spans)
        unfinished = dict(self.unfinished)
        for number, (trials, totals) in other.unfinished.items():
            earlier_trials, earlier = unfinished.get(number, (0, 0))
            unfinished[number] = earlier_trials + trials, earlier + totals
        totals, products = self.totals + other.totals, self.products + other.products
        return Sums(self.spans, totals, products, self.units + other.units, unfinished).finished(block)

    def finished(self, least: int = 0) -> "Sums":
        """With the blocks counted that have at least so many trials. Those at the ends of a run stay short."""
        done = [totals for trials, totals in self.unfinished.values() if trials >= least]
        if not done:
            return self
        waiting = {number: entry for number, entry in self.unfinished.items() if entry[0] < least}
        products = self.products + sum(np.outer(totals, totals) for totals in done)
        return Sums(self.spans, self.totals + sum(done), products, self.units + len(done), waiting)

    def _reframed(self, group: Group, spans: tuple[Spans, ...]) -> "Sums":
        products = self.products.copy()
        vectors = np.array([self.totals, *(totals for _, totals in self.unfinished.values())])
        for term, rows, old, new in zip(group, rows_of(group), self.spans, spans, strict=True):
            if [span.frame() for span in old] != [span.frame() for span in new]:
                matrix = reframing(term, old, new)
                vectors[:, rows] = vectors[:, rows] @ matrix.T
                products[rows] = matrix @ products[rows]
                products[:, rows] = products[:, rows] @ matrix.T
        waiting = {
            number: (entry[0], it) for (number, entry), it in zip(self.unfinished.items(), vectors[1:], strict=True)
        }
        return Sums(spans, vectors[0], products, self.units, waiting)

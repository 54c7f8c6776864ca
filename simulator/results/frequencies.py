"""How often each combination of values came, and the rows that show it beside the exact probabilities."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simulator.experiment.description import PlainData
from simulator.language.distributions import Distribution
from simulator.language.operations import EQUALITY, Numbers
from simulator.language.undefined import described
from simulator.results.outcomes import tidy_chance

MOST_ROWS = 2**20
Rows = list[PlainData]


class Frequencies(NamedTuple):
    """The rows of a distribution.

    `values[column, row]` are distinct and in ascending order. `weights` are counts or probabilities.
    """

    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, columns: Sequence[Numbers], weights: np.ndarray) -> "Frequencies":
        """Of the cases in which all values are there. Undefined ones have rows, which are not shown."""
        values = np.array([np.broadcast_to(column, len(weights)) for column in columns]) + 0.0
        if not (present := ~np.isnan(values).any(axis=0)).all():
            values, weights = values[:, present], weights[present]
        order = np.lexsort(values[::-1]) if len(values) > 1 else np.argsort(values[0])
        values = values[:, order]
        starts = np.flatnonzero(np.concatenate([[True], (values[:, 1:] != values[:, :-1]).any(axis=0)])[: len(order)])
        return cls(values[:, starts], np.add.reduceat(weights[order], starts) if len(order) else weights)

    def defined(self) -> "Frequencies":
        are_defined = np.isfinite(self.values).all(axis=0)
        return Frequencies(self.values[:, are_defined], self.weights[are_defined])


def undefined_note(distribution: Distribution, seen: Frequencies) -> str | None:
    count = int(seen.weights.sum() - seen.defined().weights.sum())
    return f"{count:,} of the trials are in no row, since {described(distribution.suspects)}" if count else None


def added(one: Frequencies | None, other: Frequencies | None) -> Frequencies | None:
    """None stands for more rows than are kept."""
    if one is None or other is None:
        return None
    both = Frequencies.of(list(np.hstack([one.values, other.values])), np.concatenate([one.weights, other.weights]))
    return both if len(both.weights) <= MOST_ROWS else None


def distribution_rows(distribution: Distribution, seen: Frequencies | None, exact: Frequencies | None) -> Rows:
    """Each combination that came or that can come. What is not known is None."""
    seen, exact = seen and seen.defined(), exact and exact.defined()
    sides = [side for side in (seen, exact) if side is not None]
    if not sides:
        return []
    values = np.hstack([side.values for side in sides])
    columns = [_equated(it) if computed else it for it, computed in zip(values, distribution.computed, strict=True)]
    counts, chances = np.zeros(values.shape[1], np.int64), np.zeros(values.shape[1])
    if seen is not None:
        counts[: len(seen.weights)] = seen.weights
    if exact is not None:
        chances[len(chances) - len(exact.weights) :] = exact.weights
    (rows, counts), (_, chances) = Frequencies.of(columns, counts), Frequencies.of(columns, chances)
    return [
        {
            "values": row,
            "count": None if seen is None else count,
            "exact": None if exact is None else tidy_chance(chance),
        }
        for row, count, chance in zip(rows.T.tolist(), counts.tolist(), chances.tolist(), strict=True)
    ]


def _equated(column: np.ndarray) -> np.ndarray:
    """Values that are equal by the rule of comparisons become one, written as shortly as rounding allows."""
    if not len(column) or (column % 1 == 0).all():
        return column
    distinct, places = np.unique(column, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > EQUALITY * np.abs(distinct)
    return np.array([_shortest(value) for value in distinct[is_new].tolist()])[np.cumsum(is_new)[places] - 1]


def _shortest(value: float) -> float:
    short = float(f"{value:.9g}")
    return short if abs(short - value) < 2e-11 * abs(value) else float(f"{value:.12g}")

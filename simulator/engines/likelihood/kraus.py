"""Completely positive maps as the filter's kernels take them, with the forms that are worked out from them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from simulator.engines.kernels.filter_kernels import Maps
from simulator.quantum.selection import NEGLIGIBLE
from simulator.quantum.validity import adjoint

# What rounding leaves of a density matrix that a map should have made 0, as a share of the map's squared norm.
ROUNDING = 4e-15


class KrausMaps:
    """A map for each case, with the `operators` from `starts[case]` on. Each is times exp(`logs[case]`), if given.

    A case with a floor of 0 is never taken for impossible, however little of a state it leaves.
    """

    def __init__(self, operators: np.ndarray, starts: np.ndarray, floors: np.ndarray, logs: np.ndarray | None = None):
        self.for_vectors = Maps(operators, starts, floors)
        self.operators, self.starts, self.floors, self.logs = operators, starts, floors, logs
        self.keeps_pure = len(operators) == len(floors)
        self._after: tuple[KrausMaps, KrausMaps] | None = None

    @classmethod
    def of(
        cls, cases: Sequence[Sequence[np.ndarray]], shape: tuple[int, int], floor: float = NEGLIGIBLE
    ) -> "KrausMaps":
        """From each case's Kraus operators. A case without any gets the operator 0."""
        operators = np.array([it for own in cases for it in (own if len(own) else [np.zeros(shape)])], complex)
        starts = np.cumsum([0, *(max(1, len(own)) for own in cases)])
        return cls(operators.reshape(-1, *shape), starts, np.full(len(cases), floor))

    @cached_property
    def first_case(self) -> "KrausMaps":
        return KrausMaps(self.operators[: self.starts[1]], self.starts[:2], self.floors[:1])

    @cached_property
    def adjoint(self) -> "KrausMaps":
        return KrausMaps(np.ascontiguousarray(adjoint(self.operators)), self.starts, 0 * self.floors, self.logs)

    @cached_property
    def one_by_one(self) -> Maps:
        """With a case for each operator."""
        return Maps(self.operators, np.arange(len(self.operators) + 1), np.repeat(self.floors, np.diff(self.starts)))

    @cached_property
    def for_densities(self) -> Maps:
        norms = np.add.reduceat((np.abs(self.operators) ** 2).sum(axis=(1, 2)), self.starts[:-1])
        return Maps(self.operators, self.starts, np.maximum(self.floors, ROUNDING * norms * (self.floors > 0)))

    @cached_property
    def superoperators(self) -> Maps:
        """With one matrix for each case, which acts on a density matrix as a vector of its rows."""
        count, rows, columns = self.operators.shape
        each = self.operators[:, :, None, :, None] * self.operators.conj()[:, None, :, None, :]
        sums = np.add.reduceat(each.reshape(count, rows**2, columns**2), self.starts[:-1])
        return Maps(sums, self.starts, self.for_densities.floors)

    def after(self, earlier: "KrausMaps") -> "KrausMaps":
        """Each case after the one map of `earlier`."""
        if (last := self._after) is None or last[0] is not earlier:
            products = (self.operators[:, None] @ earlier.operators).reshape(-1, *self.operators.shape[1:])
            self._after = last = earlier, KrausMaps(products, self.starts * len(earlier.operators), self.floors)
        return last[1]

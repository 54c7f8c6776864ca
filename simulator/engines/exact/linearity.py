"""The mean of a long sum is the sum of the means, which needs no memory of the history."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from simulator.language.formulas import Apply, Formula, parts
from simulator.language.operations import Numbers

SHORT_SUM = 64

Summand = tuple[float, Formula]


class Mean(NamedTuple):
    """The mean of a formula that is never missing. `size` is the sum of the moduli of all that was added to it."""

    value: float
    size: float


def mean_of(values: list[Numbers], weights: np.ndarray) -> Mean | None:
    """None if the formula can be missing, since it would then select the trials of the other summands."""
    with np.errstate(all="ignore"):
        added = values[-1] * weights
    return Mean(float(added.sum()), float(np.abs(added).sum())) if np.isfinite(added).all() else None


def summands(formula: Formula) -> list[Summand] | None:
    """One level of a sum, or of a multiple. None for anything else."""
    if not isinstance(formula, Apply):
        return None
    operation, operands = formula.operation, formula.operands
    varying = [operand for operand in operands if not isinstance(operand, float)]
    if operation in ("+", "negative"):
        return [(1.0 if operation == "+" else -1.0, operand) for operand in operands]
    if operation == "*" and len(varying) == 1:
        return [(math.prod(it for it in operands if isinstance(it, float)), varying[0])]
    if operation == "/" and isinstance(divisor := operands[1], float) and divisor:
        return [(1 / divisor, operands[0])]
    return None


class _NotSums:
    """The set of all formulas that are neither sums nor multiples."""

    def __contains__(self, part: object) -> bool:
        return isinstance(part, Apply) and summands(part) is None


class LongSums:
    """Those of some formulas that are sums of more than `SHORT_SUM` summands, or that are sums and `wanted`."""

    def __init__(self, formulas: Iterable[Formula], wanted: Iterable[Formula] = ()) -> None:
        formulas, lengths = list(formulas), dict[Formula, int]()
        for part in parts(formulas, _NotSums()):
            lengths[part] = min(2 * SHORT_SUM, sum(lengths.get(it, 1) for _, it in summands(part) or ()))
        long = [it for it in formulas if lengths.get(it, 0) > SHORT_SUM] + [it for it in wanted if it in lengths]
        self._sums = {part: summands(part) or [] for part in parts(long, _NotSums())}
        every = (it for own in self._sums.values() for _, it in own)
        self.leaves = [it for it in dict.fromkeys(every) if it not in self._sums and not isinstance(it, float)]

    def means(self, of_leaves: Mapping[Formula, Mean]) -> dict[Formula, Mean]:
        means = dict(of_leaves)
        for part, own in self._sums.items():
            known = [(factor, Mean(it, abs(it)) if isinstance(it, float) else means.get(it)) for factor, it in own]
            terms = [Mean(factor * mean.value, abs(factor) * mean.size) for factor, mean in known if mean]
            if len(terms) == len(own) and math.isfinite(size := sum(term.size for term in terms)):
                means[part] = Mean(math.fsum(term.value for term in terms), size)
        return {part: mean for part, mean in means.items() if part in self._sums}

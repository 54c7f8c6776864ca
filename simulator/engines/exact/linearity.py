"""The mean of a long sum is the sum of the means, which needs no memory of the history."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from simulator.language.formulas import Apply, Formula, evaluate, reads
from simulator.language.registers import Register

SHORT_SUM = 64

Summand = tuple[float, Formula]


def summands(formula: Formula, factor: float = 1.0) -> Iterator[Summand]:
    operation, operands = (formula.operation, formula.operands) if isinstance(formula, Apply) else ("", ())
    varying = [operand for operand in operands if not isinstance(operand, float)]
    if operation in ("+", "negative"):
        for operand in operands:
            yield from summands(operand, factor if operation == "+" else -factor)
    elif operation == "*" and len(varying) == 1:
        yield from summands(varying[0], factor * np.prod([it for it in operands if isinstance(it, float)]))
    elif operation == "/" and isinstance(operands[1], float) and operands[1]:
        yield from summands(operands[0], factor / operands[1])
    else:
        yield factor, formula


def contributions(
    parts: list[Summand], registers: Mapping[str, Register], chances: Mapping[tuple[str, int], Any]
) -> np.ndarray | None:
    """What each outcome of each summand adds to the mean.

    None unless each summand reads one step and is never missing, since one that is would select the others' trials.
    """
    added = []
    for factor, formula in parts:
        steps = {read[:2] for read in reads(formula)}
        known = chances[min(steps)] if steps else np.ones(1)
        if len(steps) > 1 or not isinstance(known, np.ndarray):
            return None
        values = evaluate(formula, lambda read: registers[read.device].table[read.field])
        added.append(factor * known[known > 0] * np.broadcast_to(values, known.shape)[known > 0])
    every = np.concatenate(added)
    return every if np.isfinite(every).all() else None

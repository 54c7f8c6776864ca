"""Formulas over results, and their evaluation.

Formulas share their parts: a running sum is the one before it plus a term. So they can be as deep as a chain is
long, and nothing here recurses or visits a part twice.
"""

from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simulator.language.operations import ASSOCIATIVE, Numbers, operate


class Read(NamedTuple):
    """One result: a column of the records."""

    device: str
    visit: int
    field: int


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Apply:
    """An operation on formulas."""

    operation: str
    operands: tuple["Formula", ...]


Formula = float | Read | Apply
# A result that is known beforehand not to be there, such as that of visit −1.
MISSING = float("nan")
Reader = Callable[[Read], Numbers]


def parts(formulas: Iterable[Formula | None], known: Container[Apply] = ()) -> Iterator[Apply]:
    """Each operation once, after its operands. Those that are `known` are passed over with all that they hold."""
    seen: set[Apply] = set()
    stack: list[tuple[Apply | None, Iterator[Formula | None]]] = [(None, iter(formulas))]
    while stack:
        for operand in stack[-1][1]:
            if isinstance(operand, Apply) and operand not in seen and operand not in known:
                seen.add(operand)
                stack.append((operand, iter(operand.operands)))
                break
        else:
            if done := stack.pop()[0]:
                yield done


def reads(*formulas: Formula | None) -> list[Read]:
    leaves = (*formulas, *(operand for part in parts(formulas) for operand in part.operands))
    return list(dict.fromkeys(leaf for leaf in leaves if isinstance(leaf, Read)))


def is_small(formulas: Iterable[Formula], most: int) -> bool:
    """Whether they have at most so many operands when nothing is shared. It takes no longer than that to tell."""
    waiting = list(formulas)
    while waiting and most >= 0:
        if isinstance(formula := waiting.pop(), Apply):
            most -= len(formula.operands)
            waiting += formula.operands[: max(0, most + len(formula.operands))]
    return most >= 0


def shared_parts(formulas: Iterable[Formula | None]) -> dict[Apply, int]:
    """The parts that are used more than once in working out each of these formulas, and how often."""
    roots = list(formulas)
    uses = Counter(root for root in roots if isinstance(root, Apply))
    uses.update(operand for part in parts(roots) for operand in part.operands if isinstance(operand, Apply))
    return {part: count for part, count in uses.items() if count > 1}


class Evaluation:
    """The values of formulas in one trial or in arrays of trials. A `shared` part is held until its last use."""

    def __init__(self, read: Reader, shared: Mapping[Apply, int]) -> None:
        self._read = read
        self._shared = shared
        self._held: dict[Apply, tuple[Numbers, int]] = {}

    def value(self, formula: Formula) -> Numbers:
        if not isinstance(formula, Apply) or formula in self._held:
            return self._known(formula)
        stack: list[tuple[Apply, Iterator[Formula], list[Numbers]]] = [(formula, iter(formula.operands), [])]
        with np.errstate(all="ignore"):
            while True:
                part, waiting, values = stack[-1]
                if len(values) == 2 < len(part.operands) and part.operation in ASSOCIATIVE:
                    # Two operands at a time, since a long sum would otherwise hold every column at once.
                    values[:] = [operate(part.operation, values)]
                operand = next(waiting, None)
                if isinstance(operand, Apply) and operand not in self._held:
                    stack.append((operand, iter(operand.operands), []))
                elif operand is not None:
                    values.append(self._known(operand))
                else:
                    is_folded = len(values) == 1 and part.operation in ASSOCIATIVE
                    value = values[0] if is_folded else operate(part.operation, values)
                    if part in self._shared:
                        self._held[part] = value, self._shared[part] - 1
                    stack.pop()
                    if not stack:
                        return value
                    stack[-1][2].append(value)

    def _known(self, formula: Formula) -> Numbers:
        if not isinstance(formula, Apply):
            return self._read(formula) if isinstance(formula, Read) else formula
        value, uses = self._held.pop(formula)
        if uses > 1:
            self._held[formula] = value, uses - 1
        return value


def evaluate(formula: Formula, read: Reader) -> Numbers:
    return Evaluation(read, shared_parts([formula])).value(formula)


class Substitution:
    """Puts other formulas in place of results."""

    def __init__(self, replacements: Mapping[Read, Formula]) -> None:
        self._replacements = replacements
        self._done: dict[Apply, Apply] = {}

    def of(self, formula: Formula) -> Formula:
        for part in parts([formula], self._done) if self._replacements else ():
            self._done[part] = Apply(part.operation, tuple(map(self._replaced, part.operands)))
        return self._replaced(formula) if self._replacements else formula

    def _replaced(self, formula: Formula) -> Formula:
        if isinstance(formula, Apply):
            return self._done[formula]
        return self._replacements.get(formula, formula) if isinstance(formula, Read) else formula

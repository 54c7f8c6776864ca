"""What must be remembered of a history: only the parts of formulas that are known and still to be used.

`sum(probe)` is carried as one running sum, and not as each result, which is what lets branches merge.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import NamedTuple, Protocol

import numpy as np

from simulator.language.formulas import Apply, Formula, Read, parts
from simulator.language.operations import ASSOCIATIVE, Numbers, operate


class Histories(Protocol):
    """Histories side by side, with a classical memory that has an entry for each."""

    memory: dict[Hashable, np.ndarray]

    def remember(self, key: Hashable, values: np.ndarray | float) -> None: ...


class Cell(NamedTuple):
    """A place in memory, filled at a position in the order of steps."""

    number: int
    position: int


Operand = Cell | float


class Memory:
    """A plan of the classical memory: which cells are computed at each position, and when they can be forgotten."""

    def __init__(self, position_of: Callable[[Read], int]) -> None:
        self._position_of = position_of
        self._cells: dict[Hashable, Cell] = {}
        self._placed: dict[Apply, Operand] = {}
        self._last_use: dict[Cell, int] = {}
        self.reads: defaultdict[int, list[tuple[Cell, Read]]] = defaultdict(list)
        self._operations: defaultdict[int, list[tuple[Cell, str, tuple[Operand, ...]]]] = defaultdict(list)

    def hold(self, formula: Formula, until: int = 0) -> Operand:
        """Has a formula computed as early as it can be, and kept until a position."""
        for part in parts([formula], self._placed):
            self._placed[part] = self._applied(part)
        operand = self._place(formula)
        self.keep(operand, until)
        return operand

    def keep(self, operand: Operand, until: int) -> None:
        if isinstance(operand, Cell):
            self._last_use[operand] = max(self._last_use.get(operand, 0), until, operand.position)

    def _place(self, formula: Formula) -> Operand:
        if isinstance(formula, Read):
            if formula not in self._cells:
                cell = self._cells[formula] = Cell(len(self._cells), self._position_of(formula))
                self.reads[cell.position].append((cell, formula))
            return self._cells[formula]
        return self._placed[formula] if isinstance(formula, Apply) else formula

    def _applied(self, formula: Apply) -> Operand:
        operands = [self._place(operand) for operand in formula.operands]
        if formula.operation not in ASSOCIATIVE:
            return self._operation(formula.operation, tuple(operands))
        result, *others = sorted(operands, key=position)
        for other in others:
            result = self._operation(formula.operation, (result, other))
        return result

    def _operation(self, operation: str, operands: tuple[Operand, ...]) -> Cell:
        if (operation, operands) not in self._cells:
            cell = self._cells[operation, operands] = Cell(len(self._cells), max(map(position, operands)))
            self._operations[cell.position].append((cell, operation, operands))
            for operand in operands:
                self.keep(operand, cell.position)
        return self._cells[operation, operands]

    def compute(self, at: int, ensemble: Histories) -> None:
        if at not in self._operations:
            return
        with np.errstate(all="ignore"):
            for cell, operation, operands in self._operations[at]:
                ensemble.remember(cell, operate(operation, [recall(ensemble, operand) for operand in operands]))

    def expiring(self) -> dict[int, list[Cell]]:
        cells = defaultdict(list)
        for cell, last in self._last_use.items():
            cells[last].append(cell)
        return cells


def position(operand: Operand) -> int:
    return operand.position if isinstance(operand, Cell) else 0


def recall(ensemble: Histories, operand: Operand) -> Numbers:
    return ensemble.memory[operand] if isinstance(operand, Cell) else operand

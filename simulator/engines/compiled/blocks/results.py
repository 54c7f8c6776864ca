"""The results of a block's trials as they fill in, and the conditions that are worked out from them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step
from simulator.language.formulas import Apply, Evaluation, Formula, Read, evaluate, is_small, reads
from simulator.language.registers import CodedRegister
from simulator.results.records import Records

FEW_COMBINATIONS = 1024


class Lookup(NamedTuple):
    """A table of formulas that read few results: their `values[formula, case]`, and each combination's case."""

    sources: tuple[Read, ...]
    sizes: tuple[int, ...]
    values: np.ndarray
    cases: np.ndarray


class Lookups:
    """The tables of a plan's conditions, each made once for all blocks."""

    def __init__(self, plan: Plan) -> None:
        self._registers = plan.registers
        self._known: dict[tuple[Formula, ...], Lookup | None] = {}

    def of(self, formulas: tuple[Formula, ...]) -> Lookup | None:
        if formulas not in self._known:
            self._known[formulas] = self._made(formulas) if is_small(formulas, 200) else None
        return self._known[formulas]

    def _made(self, formulas: Sequence[Formula]) -> Lookup | None:
        sources = tuple(dict.fromkeys(read._replace(field=0) for read in reads(*formulas)))
        tables = [it.table for read in sources if isinstance(it := self._registers[read.device], CodedRegister)]
        sizes = tuple(table.shape[1] for table in tables)
        if len(tables) < len(sources) or not sources or math.prod(sizes) > FEW_COMBINATIONS:
            return None
        codes = np.indices(sizes).reshape(len(sizes), -1)

        def read_all(read: Read) -> np.ndarray:
            place = sources.index(read._replace(field=0))
            return tables[place][read.field, codes[place]]

        values = np.array([np.broadcast_to(evaluate(formula, read_all), codes.shape[1]) for formula in formulas])
        distinct, cases = _distinct(values)
        return Lookup(sources, sizes, distinct, cases)


def _distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct columns, and which each is. All with a missing value are one."""
    keys = np.where(np.isnan(values).any(axis=0), -np.inf, values)
    _, firsts, cases = np.unique(keys[0] if len(keys) == 1 else keys, True, True, axis=None if len(keys) == 1 else 1)
    return values[:, firsts], cases.ravel().astype(np.uint32)


class BlockResults:
    """A block's part of the records. `trials` are its places in `records`, or None if it has them all."""

    def __init__(self, plan: Plan, lookups: Lookups, records: Records, trials: np.ndarray | None = None) -> None:
        self.plan = plan
        self.records = records
        self.trials = trials
        self.count = records.count if trials is None else len(trials)
        self._lookups = lookups
        self._evaluation: Evaluation | None = None
        self._going: dict[Formula, np.ndarray] = {}

    def of_some(self, trials: np.ndarray) -> "BlockResults":
        results = BlockResults(
            self.plan, self._lookups, self.records, trials if self.trials is None else self.trials[trials]
        )
        results._going = {formula: going[trials] for formula, going in self._going.items()}
        return results

    def blank_row(self, name: str, row: int, is_kept: bool = False) -> np.ndarray:
        """To fill, and then to `write`. If it `is_kept`, it has what was written before."""
        own = self.records.codes[name][row]
        if is_kept and self.trials is not None:
            return own[self.trials]
        return own if self.trials is None else np.full(self.count, np.nan if own.dtype == float else 0, own.dtype)

    def stored(self, read: Read) -> np.ndarray:
        return _Reader(self.plan, self.records, self.trials).stored(read)

    def write(self, name: str, row: int, values: np.ndarray) -> None:
        self.write_into(self.records.codes[name][row], values)

    def write_fields(self, step: Step, trials: np.ndarray, fields: Sequence[np.ndarray]) -> None:
        """Of a step whose results are real numbers, in some of the block's trials."""
        rows = self.records.codes[step.apparatus.name][step.visit * len(fields) :]
        for row, values in zip(rows, fields, strict=False):
            row[trials if self.trials is None else self.trials[trials]] = values

    def write_into(self, whole: np.ndarray, values: np.ndarray) -> None:
        if self.trials is not None:
            whole[self.trials] = values
        elif not np.may_share_memory(whole, values):
            whole[:] = values

    def value(self, formula: Formula) -> np.ndarray:
        if lookup := self._lookups.of((formula,)):
            return lookup.values[0, lookup.cases].take(self._combined(lookup))
        # The evaluation must not refer to `self`: that cycle would keep the arrays until the garbage collector runs.
        self._evaluation = self._evaluation or Evaluation(
            _Reader(self.plan, self.records, self.trials).value, self.plan.shared_conditions
        )
        return np.broadcast_to(self._evaluation.value(formula), self.count)

    def holds(self, formula: Formula) -> np.ndarray:
        if isinstance(formula, Apply) and formula.operation == "unless":
            return self._is_going(formula)
        if lookup := self._lookups.of((formula,)):
            return (lookup.values[0] > 0)[lookup.cases].take(self._combined(lookup))
        return self.value(formula) > 0

    def _is_going(self, formula: Apply) -> np.ndarray:
        """Each round of a loop adds one condition to those of the round before."""
        rounds: list[Apply] = []
        earlier: Formula = formula
        while isinstance(earlier, Apply) and earlier not in self._going:
            rounds.append(earlier)
            earlier = earlier.operands[0]
        going = self._going[earlier] if isinstance(earlier, Apply) else np.full(self.count, earlier == 1.0)
        for each in reversed(rounds):
            going = going & ~self.holds(each.operands[1])
        if rounds:
            # Paths that share a loop's condition may lag each other a little.
            self._going = dict([*self._going.items()][-15:]) | {formula: going}
        return going

    def cases(self, formulas: tuple[Formula, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The distinct values of some formulas as [formula, case], and the case of each trial."""
        if lookup := self._lookups.of(formulas):
            return lookup.values, lookup.cases.take(self._combined(lookup))
        return _distinct(np.array([self.value(formula) for formula in formulas]))

    def _combined(self, lookup: Lookup) -> np.ndarray:
        first, *others = map(self.stored, lookup.sources)
        combined = first.astype(np.uint16) if others else first
        for codes, size in zip(others, lookup.sizes[1:], strict=True):
            combined *= size
            combined += codes
        return combined


class _Reader(NamedTuple):
    """A view of the results of some trials."""

    plan: Plan
    records: Records
    trials: np.ndarray | None

    def stored(self, read: Read) -> np.ndarray:
        row = self.records.codes[read.device][self.plan.registers[read.device].row(read)]
        return row if self.trials is None else row.take(self.trials)

    def value(self, read: Read) -> np.ndarray:
        return self.plan.registers[read.device].decode(self.stored(read), read)

"""The classical side of following records: which rows have agreed so far, and what may have happened unrecorded."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

# Keys in memory while a step is being made: the branch that each came from, and the logarithm of a classical chance.
SOURCE, LOG_CHANCE = "source", "log chance"
# Once the groups are more than this share of the rows, sharing saves less than it costs.
HARDLY_SHARED = 0.5


def spread(starts: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lays ranges end to end. It gives the range that each member belongs to, and the member."""
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (starts - np.cumsum(counts) + counts)[which]


def distinct(keys: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ones of some whole numbers below `size`, and which each is."""
    if size > 8 * len(keys) + 1024:
        return np.unique(keys, return_inverse=True)
    occurs = np.zeros(int(size), bool)
    occurs[keys] = True
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1).take(keys)


@dataclass
class Branches:
    """Rows that have agreed so far form a *group*. A group has a *branch* for each unrecorded history that matters.

    `memory` holds what later steps need to know of each branch. `leaders` has one row of each group.
    """

    group: np.ndarray
    group_of_row: np.ndarray
    leaders: np.ndarray
    memory: dict[Hashable, np.ndarray] = field(default_factory=dict)
    # Whether branch n is simply that of group n, and whether group n is simply row n.
    is_plain: bool = True
    is_unshared: bool = False

    @classmethod
    def of(cls, rows: int) -> "Branches":
        return cls(np.zeros(1, int), np.zeros(rows, int), np.zeros(1, int), is_unshared=rows == 1)

    def __len__(self) -> int:
        return len(self.group)

    def copy(self) -> "Branches":
        return replace(self, memory=dict(self.memory))

    def remember(self, key: Hashable, values: np.ndarray | float) -> None:
        self.memory[key] = values if isinstance(values, np.ndarray) and values.ndim else np.full(len(self), values)

    def forget(self, keys: Iterable[Hashable]) -> None:
        for key in keys:
            self.memory.pop(key, None)

    def take(self, which: np.ndarray, chances: np.ndarray | None = None) -> "Branches":
        """Some branches, perhaps several times over, each with a further classical chance."""
        memory = {SOURCE: which} | {key: values[which] for key, values in self.memory.items()}
        if chances is not None:
            memory[LOG_CHANCE] = memory.get(LOG_CHANCE, 0.0) + np.log(chances)
        group = self.group[which]
        is_plain = len(group) == len(self.leaders) and np.array_equal(group, np.arange(len(group)))
        return replace(self, group=group, memory=memory, is_plain=is_plain)

    def only(self, mask: np.ndarray) -> "Branches":
        return self if mask.all() else self.take(np.flatnonzero(mask))

    def split(self, keys: np.ndarray, size: int) -> "Branches":
        """Divides the groups so that all rows of one have the same key, a whole number below `size`."""
        if self.is_unshared:
            return self
        found, group_of_row = distinct(self.group_of_row * size + keys, len(self.leaders) * size)
        if len(found) == len(self.leaders):
            return self
        rows, parents, leaders = np.arange(len(keys)), found // size, np.empty(len(found), int)
        leaders[group_of_row] = rows
        if is_unshared := len(found) > HARDLY_SHARED * len(keys):
            parents, group_of_row, leaders = self.group_of_row, rows, rows
        if self.is_plain:
            which, group = parents, np.arange(len(parents))
        else:
            sizes = np.bincount(self.group, minlength=len(self.leaders))
            group, places = spread((np.cumsum(sizes) - sizes)[parents], sizes[parents])
            which = np.argsort(self.group, kind="stable")[places]
        memory = {SOURCE: which} | {key: values[which] for key, values in self.memory.items()}
        return Branches(group, group_of_row, leaders, memory, self.is_plain, is_unshared)

    def split_by_values(self, column: np.ndarray) -> "Branches":
        if self.is_unshared:
            return self
        values, keys = np.unique(column, return_inverse=True)
        return self.split(keys, len(values))

    def seen(self, column: np.ndarray) -> np.ndarray:
        """Each branch's entry of a column by which the groups have been divided."""
        by_group = column if self.is_unshared else column[self.leaders]
        return by_group if self.is_plain else by_group[self.group]

    def merged(self) -> tuple["Branches", np.ndarray | None, np.ndarray | None]:
        """Branches of one group with equal memory as one.

        Also gives the old branches in their new order, if it changed, and where each new one starts, if any merged.
        """
        memory = dict(self.memory)
        sources = memory.pop(SOURCE, None)
        if self.is_plain or not len(self):
            return replace(self, memory=memory), sources, None
        values = (np.nan_to_num(np.asarray(it, float), nan=-np.inf, posinf=np.inf) for it in memory.values())
        # Sums taken in another order differ in their last bits, which must not keep branches apart.
        keys = np.array([*(((it + 0.0).view(np.int64) + 2) >> 2 for it in values), self.group])
        order = np.lexsort(keys)
        starts = np.flatnonzero(np.append(True, (np.diff(keys[:, order]) != 0).any(axis=0)))
        merged = replace(self, memory=memory).take(order[starts])
        del merged.memory[SOURCE]
        return merged, order if sources is None else sources[order], starts if len(starts) < len(order) else None

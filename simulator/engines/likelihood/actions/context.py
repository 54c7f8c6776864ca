"""What the actions of all devices share: whether a step acts, and how branches multiply."""

import math
from collections.abc import Callable, Hashable, Sequence
from enum import Enum
from functools import partial
from typing import NamedTuple

import numpy as np

from simulator.engines.exact.actions import stopped_key
from simulator.engines.exact.memory import recall
from simulator.engines.likelihood.branches import LOG_CHANCE, SOURCE, Branches, distinct, spread
from simulator.engines.likelihood.layers import Origins, Recipe
from simulator.engines.likelihood.maps import IDLE
from simulator.engines.likelihood.sample import Sample
from simulator.engines.likelihood.stages import Stages
from simulator.engines.likelihood.states import TooLarge
from simulator.experiment.steps import Step
from simulator.language.formulas import Formula
from simulator.language.operations import Numbers

MOST_BRANCHES = 2**23
# Keys in memory while a step is being made.
SETTING, PRESENT, _LUCKY = "setting", "present", "lucky"


class Mode(Enum):
    """Which records a stage follows: those of the data, all that come before them in the order of ρ, or all."""

    SEEN, BELOW, ALL = range(3)


class Successor(NamedTuple):
    """One way in which a step can go: its case, and what to remember of it."""

    case: Hashable
    values: tuple[float, ...]


def origins(branches: Branches) -> Origins:
    return Origins(len(branches), branches.memory.pop(SOURCE, None), branches.memory.pop(LOG_CHANCE, None))


def expanded(branches: Branches, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For so many successors of each branch: the branch of each, and its number among them."""
    if counts.sum() > MOST_BRANCHES:
        raise TooLarge
    return spread(np.zeros(len(branches), int), counts)


def fitting(ranks: np.ndarray, seen: np.ndarray, mode: Mode) -> np.ndarray:
    """Which columns of `ranks[field, result]` a stage follows. Earlier fields count first, as they do for ρ."""
    if mode is Mode.ALL or not len(seen):
        return np.full(ranks.shape[1], mode is not Mode.BELOW)
    differs = ranks != seen[:, None]
    first = differs.argmax(axis=0)
    return ~differs.any(axis=0) if mode is Mode.SEEN else ranks[first, np.arange(len(first))] < seen[first]


class StepContext:
    """The stages and the sample that steps work on, with what they have worked out so far."""

    def __init__(self, stages: Stages, sample: Sample) -> None:
        self.stages, self.plan, self.sample = stages, stages.plan, sample
        # The devices whose layers hold something that was worked out from their parameters.
        self.depends_on: set[str] = set()
        self._recipes: dict[Hashable, Recipe] = {}
        self.successors: dict[Hashable, list[Successor]] = {}

    def recipe(self, step: Step, make: Callable, *arguments: Hashable) -> Recipe:
        if (key := (step.apparatus, make, arguments)) not in self._recipes:
            self._recipes[key] = Recipe(partial(make, *arguments))
        return self._recipes[key]

    def value(self, formula: Formula, branches: Branches) -> Numbers:
        return formula if isinstance(formula, float) else recall(branches, self.stages.held[formula])

    def controls(self, step: Step, branches: Branches, acts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their distinct values as [control, case], and each branch's case, or −1 where the device does not act."""
        cases = np.where(acts, 0, -1)
        if not step.controls:
            return np.zeros((0, 1)), cases
        values = np.array([np.broadcast_to(self.value(it, branches), len(acts))[acts] for it in step.controls])
        controls, which = np.unique(values, axis=1, return_inverse=True)
        cases[acts] = which.ravel()
        return controls, cases

    def situations(self, step: Step, branches: Branches, given: np.ndarray | None = None) -> Branches:
        """Remembers each branch's setting, or IDLE, and whether its particles are there, unless nothing can differ.

        `given` has for each row the setting that the clock picked, or −1 if that is unknown.
        """
        apparatus = step.apparatus
        stoppable = [key for key in map(stopped_key, apparatus.particles) if key in branches.memory]
        if apparatus.setting_count == 1 and not stoppable and not step.formulas:
            return branches
        branches, enabled = self._enabled(step, branches)
        chosen = np.zeros(len(branches)) + (0 if step.choose is None else self.value(step.choose, branches))
        enabled &= ~np.isnan(chosen)
        for value in set(chosen[enabled].tolist()):
            apparatus.setting(value)
        branches.remember(SETTING, np.where(enabled, np.rint(chosen), IDLE).astype(int))
        branches.remember(PRESENT, ~np.any([branches.memory[key] for key in stoppable], axis=0))
        if apparatus.setting_count > 1 and step.choose is None:
            picked = np.where(enabled, -1 if given is None else branches.seen(given), IDLE)
            counts = np.where(enabled & (picked < 0), apparatus.setting_count, 1)
            which, number = expanded(branches, counts)
            branches = branches.take(which, 1 / counts[which]) if len(which) > len(counts) else branches
            branches.remember(SETTING, np.where(counts[which] > 1, number, picked[which]))
        return branches

    def _enabled(self, step: Step, branches: Branches) -> tuple[Branches, np.ndarray]:
        if step.chance:
            chance = np.clip(np.nan_to_num(self.value(step.chance.probability, branches)), 0, 1) * np.ones(
                len(branches)
            )
            chances = np.column_stack([1 - chance, chance]).ravel()
            possible = np.flatnonzero(chances)
            branches = branches.take(possible // 2, chances[possible])
            branches.remember(_LUCKY, possible % 2)
        enabled = np.ones(len(branches), bool)
        for guard in step.guards:
            enabled &= self.value(guard.going, branches) > 0
        for needed in (*step.controls, *(step.chance or ())[:1]):
            enabled &= ~np.isnan(self.value(needed, branches))
        holds = 1.0 if step.when is None else self.value(step.when, branches)
        if step.chance:
            holds = np.where(branches.memory.pop(_LUCKY), holds, self.value(step.chance.otherwise, branches))
        return branches, enabled & (holds > 0)

    def acting(self, branches: Branches) -> tuple[np.ndarray, np.ndarray]:
        """Takes each branch's situation out of its memory: its setting, and whether the device acts."""
        setting = branches.memory.pop(SETTING, np.zeros(len(branches), int))
        return setting, (setting != IDLE) & branches.memory.pop(PRESENT, True)

    def patterns(self, columns: Sequence[np.ndarray], sizes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rows of some columns of ranks, as [pattern, column], and the pattern of each row."""
        if len(columns) == 1 and sizes[0] <= 8:
            return np.arange(sizes[0])[:, None], columns[0]
        patterns, of_row = np.zeros((1, 0), int), np.zeros(len(self.sample), int)
        for column, size in zip(columns, sizes, strict=True):
            found, of_row = distinct(of_row * size + column, len(patterns) * size)
            patterns = np.column_stack([patterns[found // size], found % size])
        return patterns, of_row

    def branched(
        self, branches: Branches, keys: Sequence[Hashable], pattern: np.ndarray, count: int,
        successors: Callable[[int, int, bool], list[Successor]], dead_end: Hashable,
    ) -> tuple[Branches, tuple, np.ndarray]:  # fmt: skip
        """Gives each branch the successors of its pattern, setting and presence, and remembers their values.

        It returns the new branches, the distinct cases, and the case of each.
        """
        if SETTING in branches.memory:
            setting, present = branches.memory.pop(SETTING) + 1, branches.memory.pop(PRESENT)
            found, kind = distinct((setting * count + pattern) * 2 + present, 2 * count * (setting.max(initial=0) + 1))
            each = [successors(it // 2 % count, it // 2 // count - 1, bool(it % 2)) for it in found.tolist()]
        else:
            kind, each = pattern, [successors(it, 0, True) for it in range(count)]
            if branches.is_plain:
                # A row that cannot happen keeps a branch, with the state 0, so that the others need not move.
                each = [own or [Successor(dead_end, (math.nan,) * len(keys))] for own in each]
        flat, counts = [it for own in each for it in own], np.array([len(own) for own in each], int)
        if (counts != 1).any():
            which, number = expanded(branches, counts[kind])
            branches, kind = branches.take(which), (np.cumsum(counts) - counts)[kind[which]] + number
        for place, key in enumerate(keys):
            branches.remember(key, np.array([it.values[place] for it in flat], float)[kind])
        return branches, tuple(it.case for it in flat) or (dead_end,), kind


def by_values(members: np.ndarray, values: np.ndarray) -> dict[tuple[float, ...], tuple[int, ...]]:
    """Sorts some results by their `values[field, result]`."""
    found: dict[tuple[float, ...], tuple[int, ...]] = {}
    for member in members.tolist():
        # NaN equals nothing, but one and the same object is one key.
        key = tuple(math.nan if math.isnan(it) else it for it in values[:, member].tolist())
        found[key] = (*found.get(key, ()), member)
    return found

"""Hindsight: the chance of an unrecorded result, given the whole record.

One pass forwards gives each branch its state ρ from the earlier results. One pass backwards, through the adjoint maps,
gives it an effect E from the later ones. The branch's chance is in proportion to tr(Eρ).
"""

from collections.abc import Sequence

import numpy as np

from simulator.engines.exact.memory import recall
from simulator.engines.kernels.filter_kernels import Weighted
from simulator.engines.likelihood.actions.context import Mode
from simulator.engines.likelihood.filter import Filter
from simulator.engines.likelihood.sample import Sample
from simulator.engines.likelihood.stages import Stages
from simulator.engines.likelihood.states import MOST_NUMBERS, States, TooLarge
from simulator.language.formulas import Read
from simulator.language.operations import equal


def chances_in_hindsight(stages: Stages, sample: Sample, reads: Sequence[Read], values: np.ndarray) -> np.ndarray:
    """As [value, row, read], for reads that the stages were told to keep."""
    follower, marks, held = Filter(stages, sample, {}, keeps_layers=True), [], 0
    follower.unshare()
    places = {read: place for place, read in enumerate(reads)}
    while follower.done < len(stages.list):
        stage = stages.list[follower.done]
        if layer := follower.begin(Mode.SEEN):
            follower.apply(layer)
        for read, operand in (
            stages.inferred.get(stage.position, ()) if stage.what is stages.order[stage.position] else ()
        ):
            states, branches = follower.states.settled().mixed(), follower.branches
            own = np.broadcast_to(recall(branches, operand), len(branches))
            marks.append((len(follower.layers), places[read], states, branches.group, own))
            if (held := held + states.held.numbers.size) > MOST_NUMBERS:
                raise TooLarge
        follower.finish()
    effects, found = _identities(follower.states), np.zeros((len(values), len(sample), len(reads)))
    for done in range(len(follower.layers), 0, -1):
        while marks and marks[-1][0] == done:
            _, place, states, rows, own = marks.pop()
            shares = _shares(effects, states, rows, len(sample))
            for number, value in enumerate(values):
                found[number, :, place] = np.bincount(rows, shares * equal(own, value), len(sample))
        if not marks:
            break
        layer, count = follower.layers[done - 1]
        effects = layer.back(effects, count)
    return found


def _identities(states: States) -> States:
    size, count = states.size(), states.branches
    if count * size**2 > MOST_NUMBERS:
        raise TooLarge
    held = Weighted(
        np.tile(np.eye(size, dtype=complex).ravel(), (count, 1)), np.full(count, float(size)), np.zeros(count)
    )
    return States(states.dimensions, states.peak, states.particles, held, count, True)


def _shares(effects: States, states: States, rows: np.ndarray, count: int) -> np.ndarray:
    overlaps = (effects.blocks(states.particles).conj() * states.blocks(states.particles)).real.sum(axis=(1, 2))
    with np.errstate(divide="ignore", invalid="ignore"):
        logs, totals = np.log(overlaps.clip(0)) + effects.held.logs + states.held.logs, np.full(count, -np.inf)
        np.logaddexp.at(totals, rows, logs)
        return np.exp(logs - totals[rows])

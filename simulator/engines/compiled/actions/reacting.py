"""Detectors and channels whose operators read results. Each trial may have an instrument of its own."""

from contextlib import suppress

import numpy as np

from simulator.errors import ScenarioError
from simulator.experiment.kinds.meter import Meter
from simulator.language.feedback import batch_of
from simulator.quantum.selection import interval_ends
from simulator.quantum.validity import adjoint, largest

FEW_CASES = 8


def measured(
    meter: Meter, setting: int, controls: np.ndarray, cases: np.ndarray, blocks: np.ndarray, xi: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each trial's outcome, and its normalised block."""
    used, cases = np.unique(cases, return_inverse=True)
    if len(used) > FEW_CASES and (operators := _of_observables(meter, controls[:, used])) is not None:
        return _collapsed(operators[cases] @ blocks[:, None], xi)
    outcomes, after = np.empty(len(xi), int), np.empty_like(blocks)
    for variant, own in meter.by_case(controls[:, used], cases):
        instrument = variant.instruments[setting]
        branches = np.stack([instrument.apply(it, blocks[own]) for it in range(len(instrument.outcomes))], axis=1)
        outcomes[own], after[own] = _collapsed(branches, xi[own])
    return outcomes, after


def _collapsed(branches: np.ndarray, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From Kψ as [trial, outcome, row, column]."""
    chances, each = (np.abs(branches) ** 2).sum(axis=(2, 3)), np.arange(len(xi))
    outcomes = (interval_ends(chances.T) <= xi).sum(axis=0)
    return outcomes, branches[each, outcomes] / np.sqrt(chances[each, outcomes])[:, None, None]


def _of_observables(meter: Meter, controls: np.ndarray) -> np.ndarray | None:
    """The projectors of a sharp observable as [case, outcome, row, column], if its values are right to rounding."""
    assert meter.reaction
    declared, instrument = meter.reaction.template, meter.instruments[0]
    if getattr(declared, "observable", None) is None or declared.sharpness is not None or instrument.dimension > 16:
        return None
    with suppress(ScenarioError), np.errstate(all="ignore"):
        operators = batch_of(declared.observable, meter.reaction.scope)(controls)
        ranks = [len(instrument.factor(outcome)) for outcome in range(len(instrument.outcomes))]
        spaces, wanted = np.repeat(np.eye(len(ranks)), ranks, axis=1), np.repeat(np.ravel(instrument.outcomes), ranks)
        if largest(operators - adjoint(operators)) <= 1e-14 * largest(wanted):
            values, kets = np.linalg.eigh(operators)
            if largest(values - wanted) <= 1e-11 * largest(wanted):
                return (kets[:, None] * spaces[:, None]) @ adjoint(kets)[:, None]
    return None


def without_targets(blocks: np.ndarray) -> np.ndarray:
    """What is left of products when the particles of their rows are absorbed."""
    norms = np.linalg.norm(blocks, axis=2)
    each, rows = np.arange(len(blocks)), norms.argmax(axis=1)
    return blocks[each, rows] / norms[each, rows, None]

"""Any monitor on a block of trials, whose operators may read results."""

from typing import Any

import numpy as np

from simulator import limits
from simulator.engines.compiled.actions import currents, jumps
from simulator.engines.compiled.actions.continuous import Followed, Visit
from simulator.engines.compiled.layout.packing_cache import PackingCache
from simulator.experiment.kinds.monitors.current_meter import CurrentMeter
from simulator.experiment.kinds.monitors.jump_meter import JumpMeter
from simulator.quantum.dynamics.lindblad import TIMES_FOR_A_RATE
from simulator.quantum.validity import adjoint

AnyMonitor = JumpMeter | CurrentMeter
LARGEST_SHARED, ENTRIES_AT_ONCE = 64, 2**20
# Up to so many cases are built one by one, since each can then keep its own packed matrices.
FEW_CASES = 4


def monitored(
    monitor: AnyMonitor, visit: Visit, packings: PackingCache, controls: np.ndarray, cases: np.ndarray
) -> Followed:
    """`cases` has for each trial its column of `controls`."""
    if not monitor.reaction:
        return _followed(monitor, visit, packings)
    used, cases = np.unique(cases, return_inverse=True)
    if len(used) > FEW_CASES and (together := _all_at_once(monitor, visit, packings, controls[:, used], cases)):
        return together
    parts = [
        (own, _followed(it, visit.of_some(own), packings)) for it, own in monitor.by_case(controls[:, used], cases)
    ]
    back = np.argsort(np.concatenate([own for own, _ in parts]))

    def joined(arrays: list, axis: int) -> np.ndarray:
        return np.concatenate(arrays, axis).take(back, axis)

    found = [it for _, it in parts]
    return Followed(
        joined([it.after for it in found], 0),
        joined([it.stamps for it in found], 0),
        list(joined([it.results for it in found], 1)),
        [np.array([own[place], jump, ticks]) for own, it in parts for place, jump, ticks in it.clicks],
        None if found[0].sampled_values is None else joined([it.sampled_values for it in found], 2),
        None if found[0].sampled_states is None else joined([it.sampled_states for it in found], 1),
    )


def _followed(monitor: Any, visit: Visit, packings: PackingCache) -> Followed:
    return (
        jumps.followed(monitor, visit, packings)
        if not monitor.records_currents
        else currents.followed(monitor, visit, packings)
    )


def _all_at_once(
    monitor: Any, visit: Visit, packings: PackingCache, controls: np.ndarray, cases: np.ndarray
) -> Followed | None:
    """None, unless the controls only scale the terms of a small Hamiltonian, which is valid in every case."""
    rule, shared = monitor.rule, monitor.reaction and monitor.reaction.modulated()
    if not shared or rule.size > LARGEST_SHARED:
        return None
    is_constant = shared.is_constant and not rule.decay.terms
    times = np.arange(1 if is_constant else TIMES_FOR_A_RATE) * rule.seconds / (TIMES_FOR_A_RATE - 1)
    batch, rates, decay = ENTRIES_AT_ONCE // (len(times) * rule.size**2) + 1, [], rule.decay.at_each(times)
    for first in range(0, controls.shape[1], batch):
        own = shared.at(controls[:, first : first + batch], times)
        if not np.abs(own - adjoint(own)).max() <= 1e-13 * np.abs(own).max():
            return None
        rates.append(np.abs(-1j * own - decay / 2).sum(axis=3).max(axis=(1, 2)))
    fastest = np.concatenate(rates)
    if not monitor.records_currents:
        if not fastest.max() * rule.seconds < 1e5:
            return None
        each = jumps.cases_of(monitor, shared.operator, shared.factors_at(controls)[cases], fastest[cases])
        return jumps.followed(monitor, visit, packings, each)
    if not (is_constant and not any(it.terms for it in rule.operators)):
        return None
    found = currents.Cases(shared.at(controls, times)[:, 0], fastest, cases)
    return currents.followed(monitor, visit, packings, found) if found.slices(monitor).max() <= limits.SLICES else None

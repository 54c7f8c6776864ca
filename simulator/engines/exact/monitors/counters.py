"""Classical counters that extend a monitor's state, so that its master equation also tells of its clicks.

The extended state is a list of matrices, the *blocks*. A click moves weight from one block to another.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from simulator.experiment.kinds.monitors.jump_meter import TIME, JumpMeter


class Counters(NamedTuple):
    """What a click of each counted jump does to the blocks, and what the whole duration does to them."""

    clicks: tuple[sparse.csr_array, ...]
    flow: sparse.csr_array
    # Whether block n simply has n clicks, and the last block that many or more.
    is_ladder: bool = False
    # 0 for each block in which the monitor has stopped. `start` is each block's share of the state, if not the first's.
    running: np.ndarray | None = None
    start: np.ndarray | None = None


class Branching(NamedTuple):
    """How blocks become branches: each is a row of `mixing` times the blocks, with `values[field, branch]`."""

    mixing: sparse.csr_array
    values: np.ndarray


def _adds_to(field: int, jump: int) -> bool:
    return field in (0, jump + 1)


def _exponents(count: int, degree: int) -> np.ndarray:
    """Of each monomial in so many variables, the constant first, then the variables in their order."""
    factors = [it for order in range(degree + 1) for it in combinations_with_replacement(range(count), order)]
    return np.array([[own.count(variable) for variable in range(count)] for own in factors], int)


def moment_counters(monitor: JumpMeter, centres: Mapping[int, float], unit: float, degree: int) -> Counters:
    """Block α is Σ xᵅ·ρₙ, where x is each field's count n less its centre, over the unit."""
    exponents = _exponents(len(centres), degree)
    lowered = exponents[:, None] - exponents[None]
    choices = np.vectorize(math.comb, otypes=[float])(exponents[:, None], exponents[None]).prod(axis=2)
    steps = ([_adds_to(field, jump) / unit for field in centres] for jump in range(len(monitor.counted)))
    clicks = tuple(sparse.csr_array(choices * np.power(step, lowered.clip(0)).prod(axis=2)) for step in steps)
    # The centre is taken off evenly over the duration, so that no two large numbers are subtracted.
    flow = -choices * (lowered.sum(axis=2) == 1) * (lowered @ np.array(list(centres.values()), float)) / unit
    return Counters(clicks, sparse.csr_array(flow))


def branches_for_means(monitor: JumpMeter, fields: Sequence[int]) -> Branching:
    """From the first moments about 0. Over a number M that no count reaches, each is a branch whose value is M."""
    size, bound = 1 + len(fields), monitor.rule.jump_range[1]
    many = 2.0 ** math.ceil(math.log2(size * (2 * bound + 64)))
    mixing, values = np.eye(size) / many, np.zeros((len(monitor.fields), size))
    mixing[0] = [1, *[-1 / many] * len(fields)]
    values[fields, range(1, size)] = many
    return Branching(sparse.csr_array(mixing), values)


def branches_for_moments(
    monitor: JumpMeter, centres: Mapping[int, float], unit: float, degree: int, spacing: float
) -> Branching:
    """A few counts, `spacing` apart, whose weights give the same moments. Some weights may be negative."""
    exponents = _exponents(len(centres), degree)
    nodes = (exponents - degree // 2) * spacing
    vandermonde = ((nodes[None] / unit) ** exponents[:, None]).prod(axis=2)
    values = np.zeros((len(monitor.fields), len(nodes)))
    values[list(centres)] = (nodes + list(centres.values())).T
    return Branching(sparse.csr_array(np.linalg.inv(vandermonde)), values)


def listing_counters(
    monitor: JumpMeter, caps: Mapping[int, int], timed: int | None = None
) -> tuple[Counters, Branching]:
    """A block for each reachable combination of counts. A count stays at its cap once it is there.

    For a `timed` field, a second set of blocks gathers the share of the duration since the first click, or since the
    last. That share of each branch has the time 0, and the rest has the whole duration, which gives the right mean.
    """
    limit = np.array([caps.get(field, int(timed is not None and not field)) for field in range(monitor.count_fields)])
    moves = np.array([[_adds_to(field, jump) for field in range(len(limit))] for jump in range(len(monitor.counted))])
    places, known = {(0,) * len(limit): 0}, [(0,) * len(limit)]
    targets: list[list[int]] = []
    for counts in known:
        own = moves.reshape(-1, len(limit)) * (counts[0] != monitor.stop_after)
        following = list(map(tuple, np.minimum(own + counts, limit).tolist()))
        known += [it for it in dict.fromkeys(following) if it not in places]
        places.update({it: len(places) + n for n, it in enumerate(known[len(places) :])})
        targets.append([places[it] for it in following])
    size = len(known)
    clicks = [sparse.csr_array((np.ones(size), (own, range(size))), (size, size)) for own in np.array(targets).T]
    values = np.vstack([np.array(known).T, np.full((len(monitor.fields) - len(limit), size), np.nan)])
    one, running = sparse.eye_array(size, format="csr"), (values[0] != monitor.stop_after) * 1.0
    if timed is None:
        is_ladder = len(caps) == 1 and running.all()
        return Counters(tuple(clicks), sparse.csr_array((size, size)), bool(is_ladder), running), Branching(one, values)
    is_first = monitor.fields[timed] == TIME
    has_come = values[0] > 0 if is_first else running == 0
    flow, values = sparse.kron([[0, 0], [1, 0]], sparse.diags_array(has_come * 1.0), "csr"), np.tile(values, 2)
    values[timed] = np.where(
        np.tile(has_come, 2) | (not is_first), np.repeat([monitor.rule.seconds, 0.0], size), np.nan
    )
    doubled = tuple(sparse.kron(np.eye(2), click, "csr") for click in clicks)
    return Counters(doubled, flow, False, np.tile(running, 2)), Branching(
        sparse.kron([[1, -1], [0, 1]], one, "csr"), values
    )

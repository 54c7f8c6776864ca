"""Classical counters that extend a monitor's state, so that its master equation also tells of its clicks.

The extended state is a list of matrices, the *blocks*. A click moves weight from one block to another.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from simulator.experiment.kinds.monitor import JumpMeter


class Counters(NamedTuple):
    """What a click of each counted jump does to the blocks, and what the whole duration does to them."""

    clicks: tuple[sparse.csr_array, ...]
    flow: sparse.csr_array
    # Whether block n simply has n clicks, and the last block that many or more.
    is_ladder: bool = False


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
    size, bound = 1 + len(fields), np.linalg.norm(monitor.unravelling.decay, np.inf) * monitor.unravelling.seconds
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


def listing_counters(monitor: JumpMeter, caps: Mapping[int, int], is_timed: bool) -> tuple[Counters, Branching]:
    """A block for each reachable combination of counts. A count stays at its cap once it is there.

    With `is_timed`, a second set of blocks gathers the share of the duration since the first click. That share of
    each branch has the time 0, and the rest has the whole duration, which gives the right mean.
    """
    limit = np.array([caps.get(field, int(is_timed and not field)) for field in range(len(monitor.fields) - 1)])
    moves = np.array([[_adds_to(field, jump) for field in range(len(limit))] for jump in range(len(monitor.counted))])
    places, known = {(0,) * len(limit): 0}, [(0,) * len(limit)]
    targets: list[list[int]] = []
    for counts in known:
        following = list(map(tuple, np.minimum(moves.reshape(-1, len(limit)) + counts, limit).tolist()))
        known += [it for it in dict.fromkeys(following) if it not in places]
        places.update({it: len(places) + n for n, it in enumerate(known[len(places) :])})
        targets.append([places[it] for it in following])
    size = len(known)
    clicks = [sparse.csr_array((np.ones(size), (own, range(size))), (size, size)) for own in np.array(targets).T]
    values, one = np.vstack([np.array(known).T, np.full(size, np.nan)]), sparse.eye_array(size, format="csr")
    if not is_timed:
        return Counters(tuple(clicks), sparse.csr_array((size, size)), len(caps) == 1), Branching(one, values)
    flow = sparse.kron([[0, 0], [1, 0]], sparse.diags_array((values[0] > 0) * 1.0), "csr")
    values = np.tile(values, 2)
    values[-1] = np.where(values[0] > 0, np.repeat([monitor.unravelling.seconds, 0.0], size), np.nan)
    doubled = tuple(sparse.kron(np.eye(2), click, "csr") for click in clicks)
    return Counters(doubled, flow), Branching(sparse.kron([[1, -1], [0, 1]], one, "csr"), values)

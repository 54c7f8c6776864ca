"""What a monitor of currents does to an ensemble, by the master equation with a counting field.

Currents are in units of their noise here. For a polynomial, a few values with signed weights have the right moments.
For a comparison, a Fourier integral gives the density on a grid that is cut at the threshold.
"""

import math
from collections.abc import Collection, Mapping
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from simulator.engines.exact.budget import Budget, OutOfReach
from simulator.engines.exact.ensemble import NEGATIVE, Ensemble
from simulator.engines.exact.monitors.counters import Counters
from simulator.engines.exact.monitors.master_equation import MasterEquation, traces
from simulator.engines.exact.pointers import panels
from simulator.experiment.kinds.monitors.current_meter import CurrentMeter

REACH, HIGHEST_MOMENT = 8.5, 6
# A branch of the grid with less than this share of the weight is rounding error.
UNRESOLVED = 3e-16


class Field(NamedTuple):
    """The blocks of one current: what a kick and the duration do to them, their start, and their branches."""

    kick: np.ndarray
    flow: np.ndarray
    start: np.ndarray
    mixing: np.ndarray
    values: np.ndarray


def _moments(signal: float, degree: int) -> Field:
    """Block a is the mean of (y/unit)ᵃ·ρ. The unit is a power of two, so that sums over visits coincide."""
    unit, orders = 2.0 ** math.ceil(math.log2(1.5 + signal)), np.arange(degree + 1)
    nodes = 2.0 * orders - degree
    kick, flow = (
        np.diag(orders[1:] / unit, -1),
        np.diag((orders * (orders - 1))[2:] / (2 * unit**2), -2)[: degree + 1, : degree + 1],
    )
    return Field(kick, flow, np.eye(1, degree + 1)[0], np.linalg.inv(nodes ** orders[:, None]), nodes * unit)


def _grid(signal: float, cuts: Collection[float]) -> Field:
    """Block k is the mean of exp(iky)·ρ."""
    step, (y, weights) = math.pi / (signal + REACH), panels(-signal - REACH, signal + REACH, 1.0, cuts)
    k = (np.arange(-(half := math.ceil(REACH / step)), half) + 0.5) * step
    mixing = weights[:, None] * np.exp(-1j * np.outer(y, k)) * step / (2 * math.pi)
    return Field(np.diag(1j * k), np.diag(-(k**2) / 2), np.ones(len(k)), mixing, y)


@lru_cache(maxsize=32)
def _counters(monitor: CurrentMeter, wanted: tuple[tuple[int, frozenset[float]], ...]) -> tuple[Counters, list[Field]]:
    root = math.sqrt(monitor.rule.seconds)
    fields = [
        _grid(signal, [it * root for it in cuts]) if cuts else _moments(signal, degree)
        for signal, (degree, cuts) in zip(monitor.signals, wanted, strict=True)
    ]
    ones = [sparse.eye_array(len(it.start)) for it in fields]

    def spread(place: int, matrix: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(reduce(sparse.kron, [*ones[:place], sparse.csr_array(matrix), *ones[place + 1 :]]))

    kicks = tuple(spread(place, np.eye(len(it.start)) + it.kick) for place, it in enumerate(fields))
    flow = sum(spread(place, it.flow) for place, it in enumerate(fields))
    return Counters(kicks, sparse.csr_array(flow), start=reduce(np.kron, (it.start for it in fields))), fields


def listened(
    equation: MasterEquation, budget: Budget, monitor: CurrentMeter, ensemble: Ensemble, degrees: Mapping[int, float],
    cuts: Mapping[int, Collection[float]],
) -> tuple[Ensemble, np.ndarray]:  # fmt: skip
    """The branches after it, and the value of each current in each. Only what is wanted of them is right."""
    wanted = tuple((int(degrees.get(it, 0)), frozenset(cuts.get(it, ()))) for it in range(len(monitor.fields)))
    if any(degree > HIGHEST_MOMENT and not own for degree, own in wanted):
        raise OutOfReach(f"of a current, only the moments up to the power {HIGHEST_MOMENT} are known")
    sizes = [(6 * (it + REACH)) ** 2 if own else 1 for it, (_, own) in zip(monitor.signals, wanted, strict=True)]
    budget.spend(math.ceil(math.prod(sizes)), 1, 0)
    is_signed = NEGATIVE in ensemble.memory or any(degree and not own for degree, own in wanted)
    leaders, densities = ensemble.densities(monitor.particles, budget, adds_signs=True)
    counters, fields = _counters(monitor, wanted)
    budget.spend(math.prod(len(it.values) for it in fields), densities.size, 2)
    blocks = equation.blocks(monitor, counters, densities, wanted).reshape(*(len(it.start) for it in fields), -1)
    for axis, field in enumerate(fields):
        blocks = np.moveaxis(np.tensordot(field.mixing, blocks, (1, axis)), 0, axis)
    branches = blocks.reshape(-1, *densities.shape)
    if not is_signed:
        branches[traces(branches) < UNRESOLVED * traces(densities[None])] = 0
    after, which = leaders.from_densities(monitor.particles, branches, budget, 1e-14, is_signed)
    values = np.array(np.meshgrid(*(it.values for it in fields), indexing="ij")).reshape(len(fields), -1)
    return after, values[:, which] / math.sqrt(monitor.rule.seconds)

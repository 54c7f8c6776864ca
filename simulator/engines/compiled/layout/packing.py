"""States, gates and instruments, laid out as the kernels take them."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from simulator.engines.compiled.layout.buffers import floats
from simulator.engines.compiled.layout.fusion import by_target, fused
from simulator.engines.compiled.layout.packing_cache import Dimensions
from simulator.engines.kernels.lanes import WIDTH
from simulator.engines.kernels.state_kernels import AMPLITUDE, Collapse, Factors, Gates
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.unitaries import FixedGate
from simulator.experiment.kinds.watch import Watcher
from simulator.quantum.systems import Particles

_NO_FLOATS, _NO_OFFSETS = np.zeros(0), np.zeros(0, np.int64)
NO_COLLAPSE = Collapse(np.zeros((0, 0, 2, WIDTH)), _NO_OFFSETS, _NO_OFFSETS, _NO_OFFSETS, _NO_OFFSETS, 0)
NO_FACTORS = Factors(_NO_FLOATS, *[_NO_OFFSETS] * 4)


def new_pool(count: int, dimension: int) -> np.ndarray:
    return floats(-(-count // WIDTH), dimension, 2, WIDTH)


def padded(indices: np.ndarray) -> np.ndarray:
    """Filled up to whole tiles with copies, so that every lane holds a valid state."""
    spare = -len(indices) % WIDTH
    return np.concatenate([indices, indices[-1:].repeat(spare)]) if spare else indices


def to_pool(states: np.ndarray) -> np.ndarray:
    pool = new_pool(*states.shape)
    tiles = states[padded(np.arange(len(states)))].reshape(len(pool), WIDTH, -1).swapaxes(1, 2)
    pool[:, :, 0], pool[:, :, 1] = tiles.real, tiles.imag
    return pool


def from_pool(pool: np.ndarray, count: int) -> np.ndarray:
    return (pool[:, :, 0] + 1j * pool[:, :, 1]).swapaxes(1, 2).reshape(-1, pool.shape[1])[:count]


def _flattened(matrices: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0, complex), *(matrix.ravel() for matrix in matrices)]).view(float)


def amplitudes_by_target(particles: Particles, targets: Particles, dimensions: Dimensions) -> np.ndarray:
    return by_target(tuple(dimensions[name] for name in particles), tuple(map(particles.index, targets)))


def _bases_and_within(particles: Particles, targets: Particles, dimensions: Dimensions) -> list[np.ndarray]:
    amplitudes = amplitudes_by_target(particles, targets, dimensions)
    return [amplitudes[0] * AMPLITUDE, amplitudes[:, 0] * AMPLITUDE]


def pairing(left: Particles, right: Particles, dimensions: Dimensions) -> np.ndarray:
    """For each amplitude of a merged system, the offsets of its two factors."""
    amplitudes = amplitudes_by_target(tuple(sorted(left + right)), left, dimensions)
    pairs = np.empty((amplitudes.size, 2), np.int64)
    pairs[amplitudes] = np.moveaxis(np.indices(amplitudes.shape), 0, -1) * AMPLITUDE
    return pairs


def pack_gates(particles: Particles, gates: Sequence[FixedGate], dimensions: Dimensions) -> Gates:
    products = fused(gates, dimensions)
    places, extents = [_NO_OFFSETS], []
    matrix_start = start = 0
    for targets, matrix in products:
        bases, within = _bases_and_within(particles, targets, dimensions)
        places += [bases, within]
        extents.append((matrix_start, start, start + len(bases), start + len(bases) + len(within)))
        matrix_start, start = matrix_start + 2 * matrix.size, extents[-1][-1]
    matrices = _flattened([matrix for _, matrix in products])
    return Gates(matrices, np.concatenate(places), np.array(extents, np.int64).reshape(-1, 4))


def factors(meter: Meter) -> list[np.ndarray]:
    return [each.factor(outcome) for each in meter.instruments for outcome in range(len(each.outcomes))]


def operators(meter: Meter) -> np.ndarray:
    """As [outcome, row, column]."""
    if meter.absorb:
        # A factor of rank one is the bra that takes the particles out. That of an impossible outcome has no rows.
        return np.array([factor.sum(axis=0, keepdims=True) for factor in factors(meter)], complex)
    return np.array([each.operator(outcome) for each in meter.instruments for outcome in range(len(each.outcomes))])


def pack_factors(particles: Particles, meter: Meter, dimensions: Dimensions) -> Factors:
    rows = factors(meter)
    first_rows = np.array(list(accumulate(map(len, rows), initial=0)))
    bases, within = _bases_and_within(particles, meter.particles, dimensions)
    return Factors(_flattened(rows), bases, within, first_rows, np.array(meter.first_codes) - 1)


def pack_spectrum(particles: Particles, watcher: Watcher, dimensions: Dimensions) -> tuple[np.ndarray, ...]:
    assert watcher.spectrum
    values, kets = watcher.spectrum
    return values.copy(), _flattened([kets.conj().T]), *_bases_and_within(particles, watcher.particles, dimensions)


def pack_collapse(particles: Particles, meter: Meter, dimensions: Dimensions) -> Collapse:
    bases, within = _bases_and_within(particles, meter.particles, dimensions)
    new = (np.arange(len(bases)) * AMPLITUDE, np.zeros(1, np.int64)) if meter.absorb else (bases, within)
    matrices = to_pool(operators(meter).reshape(meter.outcome_count, -1))
    return Collapse(matrices, bases, within, new[0], new[1], meter.outcome_count)

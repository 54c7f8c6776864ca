"""States, gates and instruments, laid out as the kernels take them."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from simulator.engines.compiled.buffers import floats
from simulator.engines.compiled.kernels.lanes import WIDTH
from simulator.engines.compiled.kernels.state_kernels import AMPLITUDE
from simulator.experiment.kinds.gate import Evolver
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.watch import Watcher
from simulator.quantum.systems import Particles

Dimensions = Mapping[str, int]
LARGEST_FUSED_GATE = 4


class Gates(NamedTuple):
    matrices: np.ndarray
    places: np.ndarray
    extents: np.ndarray


class Collapse(NamedTuple):
    """The operators are laid out as a pool, since each lane fetches its own."""

    matrices: np.ndarray
    bases: np.ndarray
    within: np.ndarray
    new_bases: np.ndarray
    new_within: np.ndarray


class Factors(NamedTuple):
    rows: np.ndarray
    bases: np.ndarray
    within: np.ndarray
    first_rows: np.ndarray
    first_outcomes: np.ndarray


_NO_FLOATS, _NO_OFFSETS = np.zeros(0), np.zeros(0, np.int64)
NO_COLLAPSE = Collapse(np.zeros((0, 0, 2, WIDTH)), *[_NO_OFFSETS] * 4)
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


def _offsets(particles: Particles, targets: Particles, dimensions: Dimensions) -> np.ndarray:
    """The offset of each amplitude, as [index over targets, index over the other particles]."""
    shape = [dimensions[name] for name in particles]
    offsets = (np.arange(math.prod(shape)) * AMPLITUDE).reshape(shape)
    moved = np.moveaxis(offsets, [particles.index(name) for name in targets], range(len(targets)))
    return moved.reshape(math.prod(dimensions[name] for name in targets), -1)


def amplitudes_by_target(particles: Particles, targets: Particles, dimensions: Dimensions) -> np.ndarray:
    return _offsets(particles, targets, dimensions) // AMPLITUDE


def _bases_and_within(particles: Particles, targets: Particles, dimensions: Dimensions) -> list[np.ndarray]:
    offsets = _offsets(particles, targets, dimensions)
    return [offsets[0].copy(), offsets[:, 0].copy()]


def pairing(left: Particles, right: Particles, dimensions: Dimensions) -> np.ndarray:
    """For each amplitude of a merged system, the offsets of its two factors."""
    amplitudes = _offsets(tuple(sorted(left + right)), left, dimensions) // AMPLITUDE
    pairs = np.empty((amplitudes.size, 2), np.int64)
    pairs[amplitudes] = np.moveaxis(np.indices(amplitudes.shape), 0, -1) * AMPLITUDE
    return pairs


def pack_gates(particles: Particles, gates: Sequence[Evolver], dimensions: Dimensions) -> Gates:
    fused = _fused(gates, dimensions)
    places, extents = [_NO_OFFSETS], []
    matrix_start = start = 0
    for targets, matrix in fused:
        bases, within = _bases_and_within(particles, targets, dimensions)
        places += [bases, within]
        extents.append((matrix_start, start, start + len(bases), start + len(bases) + len(within)))
        matrix_start, start = matrix_start + 2 * matrix.size, extents[-1][-1]
    matrices = _flattened([matrix for _, matrix in fused])
    return Gates(matrices, np.concatenate(places), np.array(extents, np.int64).reshape(-1, 4))


def _fused(gates: Sequence[Evolver], dimensions: Dimensions) -> list[tuple[Particles, np.ndarray]]:
    """Multiplies each gate with those just before it on its particles, while the product stays as cheap as they."""
    fused: dict[int, tuple[Particles, np.ndarray]] = {}
    latest: dict[str, int] = {}
    for number, gate in enumerate(gates):
        targets, matrix = gate.particles, gate.unitary
        for earlier in dict.fromkeys(latest[name] for name in gate.particles if name in latest):
            others, factor = fused[earlier]
            union = targets + tuple(name for name in others if name not in targets)
            is_small = math.prod(dimensions[name] for name in union) <= max(
                LARGEST_FUSED_GATE, len(matrix), len(factor)
            )
            if is_small and all(latest[name] == earlier for name in others):
                matrix = _extended(matrix, targets, union, dimensions) @ _extended(factor, others, union, dimensions)
                targets = union
                del fused[earlier]
        fused[number] = targets, matrix
        latest.update(dict.fromkeys(targets, number))
    return list(fused.values())


def _extended(matrix: np.ndarray, targets: Particles, particles: Particles, dimensions: Dimensions) -> np.ndarray:
    if targets == particles:
        return matrix
    amplitudes = _offsets(particles, targets, dimensions) // AMPLITUDE
    whole = np.zeros((amplitudes.size, amplitudes.size), complex)
    whole[amplitudes[:, None], amplitudes[None, :]] = matrix[..., None]
    return whole


def pack_factors(particles: Particles, meter: Meter, dimensions: Dimensions) -> Factors:
    factors = [each.factor(outcome) for each in meter.instruments for outcome in range(len(each.outcomes))]
    first_rows = np.array(list(accumulate(map(len, factors), initial=0)))
    bases, within = _bases_and_within(particles, meter.particles, dimensions)
    return Factors(_flattened(factors), bases, within, first_rows, np.array(meter.first_codes) - 1)


def pack_spectrum(particles: Particles, watcher: Watcher, dimensions: Dimensions) -> tuple[np.ndarray, ...]:
    assert watcher.spectrum
    values, kets = watcher.spectrum
    return values.copy(), _flattened([kets.conj().T]), *_bases_and_within(particles, watcher.particles, dimensions)


def pack_collapse(particles: Particles, meter: Meter, dimensions: Dimensions) -> Collapse:
    outcomes = [(each, outcome) for each in meter.instruments for outcome in range(len(each.outcomes))]
    bases, within = _bases_and_within(particles, meter.particles, dimensions)
    if not meter.absorb:
        operators = np.array([each.operator(outcome).ravel() for each, outcome in outcomes])
        return Collapse(to_pool(operators), bases, within, bases, within)
    # A factor of rank one is the bra that takes the particles out. That of an impossible outcome has no rows.
    bras = [each.factor(outcome).sum(axis=0) for each, outcome in outcomes]
    return Collapse(to_pool(np.array(bras)), bases, within, np.arange(len(bases)) * AMPLITUDE, np.zeros(1, np.int64))

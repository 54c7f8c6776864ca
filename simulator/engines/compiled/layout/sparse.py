"""Sparse matrices as the kernels take them, spread over the whole system that they act in."""

from collections.abc import Sequence

import numpy as np

from simulator.engines.kernels.amplitudes import AMPLITUDE
from simulator.engines.kernels.sparse_tiles import Sparse
from simulator.quantum.matrices import Matrix, entries_of

# An entry below this share of the largest in its matrix is what rounding has left of 0.
NO_ENTRY = 2e-16
Entries = tuple[np.ndarray, np.ndarray]


def packed(matrices: Sequence[Matrix], places: np.ndarray) -> Sparse:
    """`places[row, rest]` says where in a state each amplitude lies."""
    listed = [entries_of(matrix) for matrix in matrices]
    values = np.concatenate([np.zeros(0, complex), *(it[2] for it in listed)])
    return _spread([it[:2] for it in listed], values, places)


def packed_versions(versions: np.ndarray, places: np.ndarray) -> tuple[Sparse, int]:
    """From dense `versions[version, matrix, row, column]`. Also how many floats the values of one version take."""
    sizes = np.abs(versions).max(axis=0)
    is_kept = sizes > NO_ENTRY * sizes.max(axis=(1, 2), keepdims=True)
    entries = [(rows, columns) for rows, columns in map(np.nonzero, is_kept)]
    return _spread(entries, versions[:, is_kept].ravel(), places), 2 * int(is_kept.sum())


def _spread(entries: Sequence[Entries], values: np.ndarray, places: np.ndarray) -> Sparse:
    size, nothing = places.size, [np.zeros(0, np.int64)]
    rows = np.concatenate(nothing + [(n * size + places[own]).ravel() for n, (own, _) in enumerate(entries)])
    columns = np.concatenate(nothing + [places[own].ravel() for _, own in entries])
    order = np.argsort(rows, kind="stable")
    starts: np.ndarray = rows[order].searchsorted(np.arange(len(entries) * size + 1))
    starts, columns, own = (
        it.astype(np.uint32) for it in (starts, columns[order] * AMPLITUDE, 2 * (order // places.shape[1]))
    )
    return Sparse(size, starts, columns, own, np.ascontiguousarray(values, complex).view(float))

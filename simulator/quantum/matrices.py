"""Operators that may be dense or sparse. SciPy is imported only where one is sparse."""

from typing import Any, TypeAlias

import numpy as np

# A NumPy array, or a SciPy sparse array.
Matrix: TypeAlias = Any
# Operators of up to so many levels are always dense.
LARGEST_DENSE = 256


def is_sparse(matrix: object) -> bool:
    return hasattr(matrix, "tocsr")


def as_sparse(matrix: Matrix) -> Matrix:
    from scipy import sparse

    return sparse.csr_array(matrix, dtype=complex)


def as_dense(matrix: Matrix) -> np.ndarray:
    return matrix.toarray() if is_sparse(matrix) else matrix


def identity(size: int, sparse: bool) -> Matrix:
    if not sparse:
        return np.eye(size, dtype=complex)
    from scipy.sparse import eye_array

    return eye_array(size, dtype=complex, format="csr")


def identity_like(matrix: Matrix) -> Matrix:
    return identity(matrix.shape[0], is_sparse(matrix))


def kron(a: Matrix, b: Matrix) -> Matrix:
    if not (is_sparse(a) or is_sparse(b)):
        return np.kron(a, b)
    from scipy import sparse

    return as_sparse(sparse.kron(a, b, "csr"))


def nonzeros(matrix: Matrix) -> int:
    return int(matrix.count_nonzero() if is_sparse(matrix) else np.count_nonzero(matrix))


def entries_of(matrix: Matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, columns and values of those that are not 0, row by row."""
    if not is_sparse(matrix):
        rows, columns = np.nonzero(matrix)
        return rows, columns, matrix[rows, columns]
    listed = matrix.tocsr().tocoo()
    kept = listed.data != 0
    return listed.row[kept].astype(np.int64), listed.col[kept].astype(np.int64), listed.data[kept]


def row_sum(matrix: Matrix) -> float:
    """The greatest sum of moduli over a row, which bounds the eigenvalues."""
    return float(abs(matrix).sum(axis=1).max())


def norm_bound(matrix: Matrix) -> float:
    """A bound on how much it can stretch a vector."""
    return row_sum(matrix) ** 0.5 * row_sum(matrix.T) ** 0.5


def eigenvalue_range(hermitian: Matrix) -> tuple[float, float]:
    """The least and the greatest eigenvalue. For a large or sparse operator, Gershgorin's bounds on them."""
    if not is_sparse(hermitian) and len(hermitian) <= LARGEST_DENSE:
        values = np.linalg.eigvalsh(hermitian)
        return float(values[0]), float(values[-1])
    centres = hermitian.diagonal().real
    radii = (abs(hermitian).sum(axis=1) - np.abs(centres)).clip(0)
    return float((centres - radii).min()), float((centres + radii).max())


def on_blocks(matrix: Matrix, blocks: np.ndarray) -> np.ndarray:
    """The matrix times one block, or times each of an array of them."""
    if not is_sparse(matrix) or blocks.ndim == 2:
        return matrix @ blocks
    if len(blocks) == 1:
        return (matrix @ blocks[0])[None]
    turned = np.moveaxis(blocks, -2, 0)
    return np.moveaxis((matrix @ turned.reshape(len(turned), -1)).reshape(turned.shape), 0, -2)

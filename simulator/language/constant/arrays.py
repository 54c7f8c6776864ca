"""States and operators as Python users hold them: arrays, sparse matrices, and objects of QuTiP and Qiskit."""

from functools import cache
from typing import Any

import numpy as np

from simulator import limits
from simulator.errors import ScenarioError
from simulator.quantum.matrices import LARGEST_DENSE, as_sparse, is_sparse


def _is_qobj(found: Any) -> bool:
    # Recognised by their methods, so that neither QuTiP nor SciPy is imported for the question.
    return hasattr(found, "dims") and hasattr(found, "full")


def is_array(found: Any) -> bool:
    is_dense = hasattr(found, "__array__") and not isinstance(found, np.generic | type)
    return is_dense or _is_qobj(found) or hasattr(found, "toarray")


@cache
def precision_of(kind: np.dtype) -> float:
    """The relative spacing of floats coarser than double precision, and 0 for any other type."""
    spacing = float(np.finfo(kind).eps) if kind.kind in "fc" else 0.0
    return spacing if spacing > np.finfo(float).eps else 0.0


def to_array(found: Any) -> tuple[np.ndarray, float]:
    """A complex copy, and the precision that it came in. A single column becomes a state. A large one stays sparse."""
    if _is_qobj(found) and not (found.isket or found.isoper):
        raise ScenarioError(f"expected a ket or an operator, found a Qobj of type {found.type}.")
    if (held := _sparse_form(found)) is not None:
        limits.check_sparse_dimension(held.shape[0])
        matrix = as_sparse(held).copy()
        matrix.sum_duplicates()
        return matrix, precision_of(held.dtype)
    # What an object says of its size is checked first, since a sparse or symbolic one may be huge when dense.
    if hasattr(found, "shape"):
        check_shape(_as_state(tuple(found.shape)))
    elif isinstance(size := getattr(found, "dim", None), int | tuple):
        check_shape((size,) if isinstance(size, int) else size)
    try:
        dense = np.asarray(found.full() if _is_qobj(found) else found.toarray() if hasattr(found, "toarray") else found)
        array = np.array(dense, dtype=complex)
    except (TypeError, ValueError, RuntimeError):
        raise ScenarioError(f"expected an array of numbers, but this {type(found).__name__} is none.") from None
    check_shape(_as_state(array.shape))
    return array.reshape(_as_state(array.shape)), precision_of(dense.dtype)


def _sparse_form(found: Any) -> Any:
    """The SciPy form of a large square operator that comes sparse, or else None."""
    shape = tuple(getattr(found, "shape", ()))
    if len(shape) != 2 or not LARGEST_DENSE < shape[0] == shape[1]:
        return None
    if _is_qobj(found) and "Dense" not in type(found.data).__name__:
        return found.to("csr").data.as_scipy()
    return found if is_sparse(found) else None


def _as_state(shape: tuple[int, ...]) -> tuple[int, ...]:
    return shape[:1] if len(shape) == 2 and shape[1] == 1 < shape[0] else shape


def check_shape(shape: tuple[int, ...]) -> None:
    if 0 in shape or not 1 <= len(shape) <= 3:
        raise ScenarioError(f"expected a state, an operator or a list of operators, found an array of shape {shape}.")
    if len(shape) == 1:
        limits.check_amplitudes(shape[0])
    else:
        limits.check_operator_dimension(max(shape[-2:]))


def factor_dimensions(found: Any, count: int) -> list[int] | None:
    """The dimensions of the tensor factors, where the object says them for so many particles."""
    return [int(size) for size in found.dims[0]] if _is_qobj(found) and len(found.dims[0]) == count else None

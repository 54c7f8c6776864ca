"""States and operators as Python users hold them: NumPy arrays, SciPy sparse matrices and QuTiP objects."""

from typing import Any

import numpy as np

from simulator import limits
from simulator.errors import ScenarioError


def _is_qobj(found: Any) -> bool:
    # Recognised by their methods, so that neither QuTiP nor SciPy is imported for the question.
    return hasattr(found, "dims") and hasattr(found, "full")


def is_array(found: Any) -> bool:
    return isinstance(found, np.ndarray) or _is_qobj(found) or hasattr(found, "toarray")


def to_array(found: Any) -> np.ndarray:
    """A complex copy. A single column becomes a state."""
    if _is_qobj(found) and not (found.isket or found.isoper):
        raise ScenarioError(f"expected a ket or an operator, found a Qobj of type {found.type}.")
    is_column = len(found.shape) == 2 and found.shape[1] == 1 < found.shape[0]
    check_shape(found.shape[:1] if is_column else found.shape)
    dense = found.full() if _is_qobj(found) else found.toarray() if hasattr(found, "toarray") else found
    try:
        array = np.array(dense, dtype=complex)
    except (TypeError, ValueError):
        raise ScenarioError(f"expected an array of numbers, found one of type {dense.dtype}.") from None
    return array[:, 0] if is_column else array


def check_shape(shape: tuple[int, ...]) -> None:
    if 0 in shape or not 1 <= len(shape) <= 3:
        raise ScenarioError(f"expected a state, an operator or a list of operators, found an array of shape {shape}.")
    if len(shape) == 1:
        limits.check_amplitudes(shape[0])
    else:
        limits.check_operator_dimension(max(shape[-2:]))


def factor_dimensions(found: Any) -> list[int] | None:
    """The dimensions of the tensor factors, where the object says them."""
    return [int(size) for size in found.dims[0]] if _is_qobj(found) else None

"""Sparse operators as text, so that a scenario that holds one can be saved."""

import base64
import zlib

import numpy as np

from simulator import limits
from simulator.errors import ScenarioError
from simulator.quantum.matrices import LARGEST_DENSE, Matrix, as_sparse, entries_of

_BYTES_OF_AN_ENTRY = 24


def packed(matrix: Matrix) -> str:
    """The steps from each entry's place to the next, row by row, and then the values: compressed, in Base64."""
    rows, columns, values = entries_of(matrix)
    content = (
        np.diff(rows * matrix.shape[0] + columns, prepend=0).astype("<i8").tobytes() + values.astype("<c16").tobytes()
    )
    return f"sparse({matrix.shape[0]}, '{base64.b64encode(zlib.compress(content)).decode()}')"


def unpacked(size: int, text: object) -> Matrix:
    from scipy.sparse import coo_array

    limits.check_sparse_dimension(size)
    try:
        reader = zlib.decompressobj()
        content = reader.decompress(
            base64.b64decode(str(text), validate=True), _BYTES_OF_AN_ENTRY * limits.HELD_ENTRIES
        )
        count, rest = divmod(len(content), _BYTES_OF_AN_ENTRY)
        if rest or not reader.eof:
            raise ValueError
        places, values = np.frombuffer(content, "<i8", count).cumsum(), np.frombuffer(content, "<c16", count, 8 * count)
        if count and not 0 <= places.min() <= places.max() < size**2:
            raise ValueError
        matrix = as_sparse(coo_array((values, np.divmod(places, size)), (size, size)))
    except (ValueError, zlib.error):
        raise ScenarioError("the text in sparse(…) is damaged. Save the scenario from Python again.") from None
    return matrix if size > LARGEST_DENSE else matrix.toarray()

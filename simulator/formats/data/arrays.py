"""Data without a header: arrays from NumPy, MATLAB or text, and Qiskit's counts of bit strings."""

import json
import re
import warnings
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from simulator.errors import ScenarioError, listing, quote, refusal, suggest
from simulator.formats.data.tables import Expected, Table, fault


def array_table(file: str, arrays: Mapping[str, np.ndarray], expected: Expected, lines: np.ndarray | None) -> Table:
    """From the one of these arrays that has the scenario's results along an axis."""
    numeric = {name: it for name, it in arrays.items() if it.dtype.kind in "biuf"}
    fitting = {name: found for name, it in numeric.items() if (found := _arranged(it, expected.layouts))}
    if len(fitting) > 1:
        # A single number beside the data is a setting of the experiment.
        fitting = {name: it for name, it in fitting.items() if it[1].size > 1} or fitting
    if len(fitting) > 1:
        raise refusal(
            file, f"several arrays fit: {listing(fitting)}. Pick one, as in {Path(file).name}:{min(fitting)}."
        )
    if not fitting:
        shapes = listing(f"{name} {'×'.join(map(str, it.shape))}".strip() for name, it in numeric.items()) or "none"
        wanted = expected.layouts[0]
        raise refusal(
            file,
            f"an array needs an axis for the scenario's {len(wanted)} results ({listing(wanted, 4)}), and one for "
            f"trials. Of real numbers, this has {shapes}. For other columns, save a table with their names.",
        )
    ((name, (headers, by_column, is_turned)),) = fitting.items()
    lines = np.arange(1, by_column.shape[1] + 1) if lines is None or is_turned else lines
    notes = [f"{file}: the array {quote(name)} was taken."] * (len(arrays) > 1)
    return Table(file, headers, list(np.ascontiguousarray(by_column)), lines, notes)


def _arranged(array: np.ndarray, layouts: Sequence[Sequence[str]]) -> tuple[Sequence[str], np.ndarray, bool] | None:
    """The headers, the array as [result, trial], and whether its own rows were not the trials."""
    array = array.squeeze()
    for headers in layouts if array.ndim <= 2 else ():
        if array.ndim < 2 and len(headers) in (1, array.size):
            return headers, array.reshape(len(headers), -1), True
        if array.ndim == 2 and len(headers) in array.shape:
            is_turned = array.shape[1] != len(headers)
            return headers, array if is_turned else array.T, is_turned
    return None


def stored_arrays(path: Path, name: str | None) -> dict[str, np.ndarray]:
    """Those of a .npy, .npz or .mat file, or only the one of this name."""
    try:
        arrays = _matlab(path) if path.suffix.lower() == ".mat" else _numpy(path)
    except NotImplementedError:
        raise refusal(path, "this is MATLAB's format 7.3. Save it again with the option '-v7'.") from None
    except ScenarioError:
        raise
    except (ValueError, TypeError, OSError, EOFError, LookupError, zipfile.BadZipFile, zlib.error, Warning) as error:
        raise refusal(path, f"cannot read this as an array of numbers: {str(error).partition('. ')[0]}.") from None
    if name is not None and name not in arrays:
        raise refusal(path, f"there is no array {quote(name)} here. {suggest(name, arrays)}")
    return arrays if name is None else {name: arrays[name]}


def _numpy(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as file:
        found = np.load(file, allow_pickle=False)
        return {"": found} if isinstance(found, np.ndarray) else {name: np.asarray(found[name]) for name in found}


def _matlab(path: Path) -> dict[str, np.ndarray]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        with warnings.catch_warnings(action="error"):
            waiting, arrays = list(loadmat(path, simplify_cells=True).items()), {}
    except MatReadError as error:
        raise ValueError(error) from None
    for name, content in waiting:
        if isinstance(content, dict):
            waiting += [(f"{name}.{field}", it) for field, it in content.items()]
        elif not name.startswith("__") and not isinstance(content, list):
            arrays[name] = np.asarray(content.toarray() if hasattr(content, "toarray") else content)
    return arrays


def json_counts(file: str, text: str) -> list[tuple[str, object]]:
    """The pairs of a JSON object of counts, which may stand under the key `counts`."""
    try:
        pairs = json.loads(text, object_pairs_hook=tuple)
    except (ValueError, RecursionError) as error:
        raise refusal(file, f"this is not valid JSON: {error}.") from None
    pairs = dict(pairs).get("counts", pairs) if isinstance(pairs, tuple) else None
    if not isinstance(pairs, tuple):
        raise refusal(file, 'expected bit strings with their counts, as in {"00": 480, "11": 520}.')
    return list(pairs)


def bit_string_table(file: str, counts: Sequence[tuple[str, object]], expected: Expected) -> Table:
    """Bit 0 is on the right, and the register that was declared last on the left."""
    headers = [column for register in expected.bits for column in register]
    if not headers:
        raise refusal(file, "these are counts of bit strings, but the scenario has no `bits`. Give a table of results.")
    widths, rows = [len(register) for register in reversed(expected.bits) if register], []
    for line, (string, count) in enumerate(counts, start=1):
        is_hex = re.fullmatch("0x[0-9a-fA-F]+", string)
        words = [f"{int(string, 16):0{len(headers)}b}"] if is_hex else string.split()
        if set("".join(words)) - {"0", "1"} or list(map(len, words)) not in (widths, [len(headers)]):
            form = " ".join("0" * width for width in widths)
            raise fault(file, line, None, f"{quote(string)} is no string of this scenario's bits, as {quote(form)} is.")
        if isinstance(count, bool) or not isinstance(count, int | float | np.number) or not -1e18 < count < 1e18:
            raise fault(file, line, None, f"expected a count, found {quote(count)}.")
        rows.append([*map(int, reversed("".join(words))), count])
    columns = np.array(rows, float).reshape(len(rows), len(headers) + 1).T
    return Table(file, [*headers, BIT_STRING_COUNT], list(columns), np.arange(1, len(rows) + 1))


# No bit can have this name, although one can be called `count`.
BIT_STRING_COUNT = "count of the string"

"""Python values as the plain data of a scenario file."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from simulator import limits
from simulator.language.arrays import is_array, precision_of, to_array


def copied(given: Any, depth: int = 0) -> Any:
    """A copy of nested lists and mappings, so that later changes to them do not reach the scenario."""
    if isinstance(given, Mapping | list | tuple):
        limits.check_nesting(depth + 1)
    if isinstance(given, Mapping):
        return {key: copied(value, depth + 1) for key, value in given.items()}
    if isinstance(given, list | tuple):
        return [copied(item, depth + 1) for item in given]
    if isinstance(given, np.ndarray) and given.flags.writeable:
        return given.copy()
    return given.item() if isinstance(given, np.generic) and not precision_of(given.dtype) else given


def plain(given: Any) -> Any:
    """Only mappings, lists, text and real numbers, which read back to the last bit."""
    if isinstance(given, Mapping):
        return {str(plain(key) if isinstance(key, np.floating) else key): plain(value) for key, value in given.items()}
    if is_array(given):
        array, precision = to_array(given)
        entries = first = plain(array.tolist())
        if precision:
            # A list has the precision of its coarsest entry, so one entry says it for all.
            while isinstance(first[0], list):
                first = first[0]
            first[0] = _marked(first[0], precision)
        return entries
    if isinstance(given, list | tuple):
        return [plain(item) for item in given]
    if isinstance(given, np.generic):
        entry, precision = plain(given.item()), precision_of(given.dtype)
        return _marked(entry, precision) if precision else entry
    if isinstance(given, complex):
        return f"{given.real!r}{given.imag:+}j" if given.imag else given.real
    return given if isinstance(given, str | int | float | None) else float(given)


def _marked(entry: object, precision: float) -> str:
    return f"{'float32' if precision < 1e-6 else 'float16'}({entry})"


def yaml_text(document: Mapping[str, Any]) -> str:
    from ruamel.yaml import YAML

    yaml = YAML(typ="safe", pure=True)
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.width = 120
    text = io.StringIO()
    # Escapes keep the reader's repairs of pasted quotes and spaces away from what was meant as it stands.
    yaml.allow_unicode = not any(character in str(document) for character in ("“", "„", "‘", "\\xa0", "\\u20"))
    yaml.dump(dict(document), text)
    return text.getvalue()

"""Python values as the plain data of a scenario file."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from simulator import limits
from simulator.language.arrays import is_array, to_array


def copied(given: Any, depth: int = 0) -> Any:
    """A copy of nested lists and mappings, so that later changes to them do not reach the scenario."""
    if isinstance(given, Mapping | list | tuple):
        limits.check_nesting(depth + 1)
    if isinstance(given, Mapping):
        return {key: copied(value, depth + 1) for key, value in given.items()}
    if isinstance(given, list | tuple):
        return [copied(item, depth + 1) for item in given]
    return given.item() if isinstance(given, np.generic) else given


def plain(given: Any) -> Any:
    """Only mappings, lists, text and real numbers, which read back to the last bit."""
    if isinstance(given, Mapping):
        return {str(key): plain(value) for key, value in given.items()}
    if is_array(given):
        return plain(to_array(given).tolist())
    if isinstance(given, list | tuple):
        return [plain(item) for item in given]
    if isinstance(given, np.generic):
        given = given.item()
    if isinstance(given, complex):
        return f"{given.real!r}{given.imag:+}j" if given.imag else given.real
    return given if isinstance(given, str | int | float | None) else float(given)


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

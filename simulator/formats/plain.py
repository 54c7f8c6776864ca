"""A description as the plain data of a scenario file."""

import io
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from ruamel.yaml import YAML
from ruamel.yaml.representer import SafeRepresenter

from simulator import limits
from simulator.clocks.clock import NAMED_CLOCKS
from simulator.experiment.apparatus import Apparatus
from simulator.experiment.description import PlainData
from simulator.experiment.kinds.catalogue import KINDS
from simulator.experiment.plan import Plan
from simulator.language.constant.arrays import factor_dimensions, is_array, precision_of, to_array
from simulator.language.constant.packed import packed
from simulator.quantum.matrices import is_sparse


def document_of(plan: Plan) -> PlainData:
    """Of the user's own classes it has only the declared keys."""
    given = plan.description
    document: dict[str, object] = {"format": limits.FORMAT} | {
        key: getattr(given, key) for key in ("name", "description", "trials", "seed", "period", "clock", "selection")
    }
    document["clock"] = next((name for name, kind in NAMED_CLOCKS.items() if type(plan.clock) is kind), None)
    document["parameters"] = None if given.translate else given.parameters
    document["draws"] = given.draws
    for section, kind in KINDS.items():
        names = (device.name for device in given.devices if isinstance(device, kind.declared))
        document[section] = {name: _declared(plan.apparatus[name]) for name in names}
    document |= {
        "paths": given.paths,
        "formulas": given.formulas,
        "bits": given.bits,
        "outputs": given.outputs,
        "alarms": given.alarms,
        "statistics": given.statistics,
        "distributions": given.distributions,
    }
    return plain({key: value for key, value in document.items() if value not in (None, "", {})})


def _declared(apparatus: Apparatus) -> dict[str, object]:
    keys = apparatus.device.declared()
    if dimensions := factor_dimensions(keys.get("state"), len(apparatus.particles)):
        keys.setdefault("dimension", dimensions)
    if isinstance(dimension := keys.get("dimension"), Iterable) and not isinstance(dimension, str):
        keys["dimension"] = list(dimension)
    return keys | ({"particles": list(apparatus.particles)} if "particles" in keys else {})


def plain(given: Any) -> Any:
    """Only mappings, lists, text and real numbers, which read back to the last bit."""
    if isinstance(given, Mapping):
        return {str(plain(key) if isinstance(key, np.floating) else key): plain(value) for key, value in given.items()}
    if is_array(given):
        array, precision = to_array(given)
        if is_sparse(array):
            return _marked(packed(array), precision) if precision else packed(array)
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
    return str(given) if isinstance(given, str) else given if isinstance(given, int | float | None) else float(given)


def _marked(entry: object, precision: float) -> str:
    return f"{'float32' if precision < 1e-6 else 'float16'}({entry})"


class _Representer(SafeRepresenter):
    """A YAML writer that quotes text such as `?a`, which the library would write bare and then refuse to read."""

    def represent_scalar(self, tag: Any, value: Any, style: Any = None, anchor: Any = None) -> Any:
        return super().represent_scalar(tag, value, '"' if value[:1] in ("?", ":") else style, anchor)


def yaml_text(document: Mapping[str, Any]) -> str:
    yaml = YAML(typ="safe", pure=True)
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.Representer = _Representer
    yaml.width = 120
    text = io.StringIO()
    # Escapes keep the reader's repairs of pasted quotes and spaces away from what was meant as it stands.
    yaml.allow_unicode = not any(character in str(document) for character in ("“", "„", "‘", "\\xa0", "\\u20"))
    yaml.dump(dict(document), text)
    return text.getvalue()

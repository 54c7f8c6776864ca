"""The cells of a column as numbers: results, counts and parameters."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simulator.errors import ScenarioError, listing, quote, unwarned
from simulator.formats.data.tables import Column, Table
from simulator.language.constant.scope import Scope
from simulator.language.constant.values import Value

EMPTY = ("", "nan", "na", "n/a", "null", "none", "<na>")
# A value that is typed to a few digits may be off by this share of the distance to the next value.
TYPED = 2e-3
Replacements = Mapping[str | float, float]
_GROUPED = r"^\s*[1-9]\d{0,2}[.,]\d{3}\s*$"


def number_in(text: str) -> float | None:
    """NaN for an empty cell, and None for other text."""
    plain = text.strip().lower().replace(",", ".").replace("−", "-")
    if plain in (*EMPTY, "true", "false"):
        return {"true": 1.0, "false": 0.0}.get(plain, math.nan)
    return float(plain) if re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?", plain) else None


class Cells(NamedTuple):
    """One column of a table, with its header for messages."""

    table: Table
    header: str
    column: Column

    def fault(self, wrong: np.ndarray, problem: str) -> ScenarioError:
        """For the first cell that is `wrong`. The problem has {} for its content."""
        row = int(wrong.argmax())
        cell = self.column[row] if isinstance(self.column, np.ndarray) else self.column[row].as_py().strip()
        shown = (
            "an empty cell" if str(cell) in ("", "nan") else quote(f"{cell:.12g}" if isinstance(cell, float) else cell)
        )
        return self.table.fault(row, self.header, problem.replace("{}", shown, 1))

    def texts(self) -> tuple[list[str], np.ndarray]:
        """The distinct cells, and which each is."""
        if isinstance(self.column, np.ndarray):
            values, which = np.unique(self.column, return_inverse=True)
            return [repr(it).removesuffix(".0") for it in values.tolist()], which
        encoded = self.column.dictionary_encode()
        return [it.strip() for it in encoded.dictionary.to_pylist()], encoded.indices.to_numpy()

    def are_empty(self) -> np.ndarray:
        if isinstance(self.column, np.ndarray):
            return self.column != self.column
        texts, which = self.texts()
        return np.array([text.lower() in EMPTY for text in texts], bool)[which]

    def numbers(self, replacements: Replacements, advice: str = "") -> np.ndarray:
        """Floats with NaN for an empty cell, or else whole numbers."""
        column = self.column if isinstance(self.column, np.ndarray) else _plain_numbers(self.column)
        if column is None:
            texts, which = self.texts()
            values = [replacements.get(text, replacements.get(it := number_in(text), it)) for text in texts]  # type: ignore[arg-type]
            if None in values:
                raise self.fault(np.array([it is None for it in values])[which], f"{{}} is no number.{advice}")
            column = np.array(values, float)[which]
        elif numeric := [theirs for theirs in replacements if not isinstance(theirs, str)]:
            column = np.select([column == it for it in numeric], [replacements[it] for it in numeric], column)
        if column.dtype.kind == "f" and np.isinf(column).any():
            raise self.fault(np.isinf(column), "{} is not finite.")
        return column

    def whole_numbers(self, what: str, replacements: Replacements, may_lack: bool = False) -> np.ndarray:
        if not isinstance(self.column, np.ndarray):
            from pyarrow import compute

            if (grouped := compute.match_substring_regex(self.column, _GROUPED).to_numpy(False)).any():
                raise self.fault(grouped, f"{{}} could be in thousands or have decimals. Write {what} as digits alone.")
        column = self.numbers(replacements)
        wrong = ~((column >= 0) & (column < 2**62) & (column == np.floor(column)))
        if (wrong := wrong & (column == column) if may_lack else wrong).any():
            raise self.fault(wrong, f"expected {what}, a whole number from 0 up, found {{}}.")
        return column.astype(float if may_lack else np.int64)

    def ranks(self, values: np.ndarray, replacements: Replacements, name: str, flag: str) -> np.ndarray:
        """0 for an empty cell, and 1, 2, … for the `values` that the result of this name can have."""
        gives = f"{quote(name)} gives {listing(f'{it:.12g}' for it in values)}"
        is_plain = isinstance(self.column, np.ndarray) and not replacements
        column = (
            self.column if is_plain else self.numbers(replacements, f" {gives}. Replace it with {flag}THEIRS=OURS.")
        )
        ranks = np.zeros(len(column), np.min_scalar_type(len(values)))
        for rank, value in enumerate(values.tolist() if len(values) <= 4 else (), start=1):
            ranks += (column == value).view(np.uint8) * np.uint8(rank)
        if ranks.all() or not len(rest := np.flatnonzero((ranks == 0) & (column == column))):
            return ranks
        nearest = ((values[1:] + values[:-1]) / 2).searchsorted(column[rest])
        slack = TYPED * np.diff(values).min(initial=np.abs(values).max())
        if (wrong := np.abs(values[nearest] - column[rest]) > slack).any():
            seen = np.unique(column[column == column])
            pairs = zip(seen, values[::-1], strict=False) if len(seen) == len(values) <= 4 and not replacements else ()
            example = " ".join(f"{flag}{theirs:g}={ours:g}" for theirs, ours in pairs) or f"{flag}THEIRS=OURS"
            problem = f"{{}} is no value of the scenario: {gives}. Say which is which, as in {example}."
            raise self.fault(np.arange(len(column)) == rest[wrong.argmax()], problem)
        ranks[rest] = nearest + 1
        return ranks

    def quantities(self, unit: str, like: Value) -> tuple[list[Value], np.ndarray]:
        """The distinct values of a parameter, and which each cell has. Without a unit they are in SI units."""
        (texts, which), values = self.texts(), []
        for place, text in enumerate(texts):
            try:
                values.append(_quantity(text, unit, like))
            except ScenarioError as error:
                raise self.fault(which == place, f"cannot take {{}} for this parameter: {error.problem}") from None
        return values, which


def _plain_numbers(column: Column) -> np.ndarray | None:
    """Of text that needs no thought."""
    import pyarrow as pa
    from pyarrow import compute

    if compute.any(compute.match_substring_regex(column, "[^-+0-9.eE]")).as_py():
        return None
    for kind in (pa.int64(), pa.float64()):
        try:
            return compute.if_else(compute.equal(column, ""), None, column).cast(kind).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            continue
    return None


def _quantity(text: str, unit: str, like: Value) -> Value:
    if text.lower() in EMPTY:
        raise ScenarioError("each row needs a value.")
    number = number_in(text)
    written = re.sub(r"(?<=\d),(?=\d)", ".", text) if number is None else f"{number!r} {unit}"
    with unwarned():
        value = Scope().value(written)
    if (value.time and like.time != value.time and like.number) or (value.angular and like.time):
        raise ScenarioError(f"this is {value.describe()}, but the scenario has {like.describe()}.")
    is_plain = not (value.time or value.angular)
    return replace(like, content=value.real(), size=0.0) if is_plain else replace(value, content=value.real())

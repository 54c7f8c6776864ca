"""Tables in text, as spreadsheets and scripts save them: with title rows, any usual separator, and decimal commas."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from simulator.errors import ScenarioError, listing, quote, refusal
from simulator.formats.data.arrays import array_table
from simulator.formats.data.tables import Expected, Table, fault, rows_in_a_table

SEPARATORS = (";", "\t", ",", "|", " ")
# A header is looked for in so many lines.
HEAD = 200
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|nan|", re.IGNORECASE)


def _rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        # A unit in brackets stays with its name.
        return (re.split(r"\s+(?![(\[])", line.strip()) if line.strip() else [] for line in lines)
    # One line is one row, so that a stray quote cannot swallow the rows below it.
    return (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else line.split(separator)
        for line in lines
    )


def _header(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(_rows([line.lstrip("#%").lstrip(" ")], separator))]


def _are_numbers(cells: Sequence[str]) -> bool:
    return any(map(str.strip, cells)) and all(_NUMBER.fullmatch(cell.strip()) for cell in cells)


def text_tables(file: str, text: str, expected: Expected) -> Iterator[Table]:
    lines = text.removesuffix("\n").split("\n")
    try:
        scores = {
            (number, separator): sum(map(expected.is_known, _header(line, separator)))
            for number, line in enumerate(lines[:HEAD])
            for separator in SEPARATORS
            if re.search(r"[^\W\deE]|(?<![\d.])[eE]", line)
        }
        if not any(scores.values()):
            yield _without_known_header(file, lines, expected)
            return
        # A title may mention a result too, but it has another number of cells than the row below.
        start, separator = max(scores, key=lambda it: (scores[it] > 0, _is_like_next(lines, *it), scores[it]))
        yield from _below_header(file, lines, start, separator)
    except csv.Error as error:
        raise refusal(file, f"cannot read this as a table: {error}.") from None


def _is_like_next(lines: Sequence[str], number: int, separator: str) -> bool:
    following = next(filter(str.strip, islice(lines, number + 1, None)), None)
    cells = [] if following is None else next(_rows([following], separator))
    is_data = any(re.match(r"\s*[-+−.,]?\d", cell) for cell in cells)
    return is_data and len(cells) == len(_header(lines[number], separator))


def _titles(file: str, lines: Sequence[str], separator: str) -> list[str]:
    titles = [title for line in lines if (title := line.strip(f" {separator}"))]
    return [f"{file}: taken for a title, and passed over: {listing(map(quote, titles), 3)}."] if titles else []


def _below_header(file: str, lines: Sequence[str], start: int, separator: str) -> Iterator[Table]:
    import pyarrow as pa

    headers, notes = _header(lines[start], separator), _titles(file, lines[:start], separator)
    width, size = len(headers), rows_in_a_table(8 * len(headers))
    for first in range(start + 1, max(len(lines), start + 2), size):
        rows, numbers = [], []
        for number, row in enumerate(_rows(lines[first : first + size], separator), start=first + 1):
            if len(row) != width and any(map(str.strip, row)):
                if len(row) < width or any(map(str.strip, row[width:])):
                    raise fault(file, number, None, f"this has {len(row)} cells, but the header has {width}.")
                row = row[:width]
            # In a table of one column, a blank line is an empty cell.
            if len(row) == width or width == 1:
                rows.append(row or [""])
                numbers.append(number)
        columns = [pa.array(cells, pa.string()) for cells in (zip(*rows, strict=True) if rows else [()] * width)]
        yield Table(file, headers, columns, np.array(numbers, int), notes)
        notes = []


def _without_known_header(file: str, lines: Sequence[str], expected: Expected) -> Table:
    """An array of numbers, or else a table whose header is of no use."""
    for start in range(min(HEAD, len(lines))):
        separator = next((it for it in SEPARATORS if it in lines[start].strip()), ";")
        if _are_numbers(cells := next(_rows([lines[start]], separator))):
            break
    else:
        raise refusal(
            file, f"there is no row of numbers here, and no header with a result of the scenario. {_names(expected)}"
        )
    above = _header(lines[start - 1], separator) if start else []
    if len(above) == len(cells) > 1 and any(_are_numbers([cell]) for cell in above):
        raise fault(file, start, None, f"expected {len(cells)} numbers, as in the row below.")
    if len(above) == len(cells) and all(above) and not lines[start - 1].startswith(("#", "%")):
        advice = f"Rename one, as in --column {above[-1]}={expected.layouts[0][0]}. {_names(expected)}"
        raise ScenarioError(f"none of the columns {listing(above)} is a known result. {advice}", (), file)
    rows, numbers = [], []
    for number, row in enumerate(_rows(lines[start:], separator), start=start + 1):
        if len(row) == len(cells) or any(map(str.strip, row)):
            if len(row) != len(cells) or not all(_NUMBER.fullmatch(cell.strip()) for cell in row):
                raise fault(file, number, None, f"expected {len(cells)} numbers, as in row {start + 1}.")
            rows.append([float(cell.replace(",", ".").replace("−", "-").strip() or "nan") for cell in row])
            numbers.append(number)
    array = np.array(rows)
    has_spare = np.isnan(array[:, -1]).all() and all(len(cells) != len(it) for it in expected.layouts)
    table = array_table(file, {"": array[:, :-1] if has_spare else array}, expected, np.array(numbers))
    return table._replace(notes=_titles(file, lines[:start], separator))


def _names(expected: Expected) -> str:
    return f"The scenario's results are {listing(expected.layouts[0])}."

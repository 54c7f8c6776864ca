"""Long circuits repeat a few shapes of line with other numbers, so the parser need see each shape only once."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from openqasm3 import ast

FEWEST_LINES = 200
_NUMBER = re.compile(r"(?<![\w.$])((?:\d{1,18}(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?)(?![\w.])")
_PLAIN = ast.QuantumGate, ast.QuantumMeasurementStatement, ast.QuantumReset, ast.QuantumBarrier
_MOST_SHAPES = 2000


class Shaped(NamedTuple):
    """A parsed line, in whose `statement` the names in `numbers` stand for its numbers."""

    statement: ast.Statement
    numbers: dict[str, float]
    line: int
    text: str


def stands_for_number(node: ast.QASMNode) -> bool:
    return isinstance(node, ast.Identifier) and node.name[0] == "Ω" and node.name[1:].isdigit()


def split(text: str, parse: Callable[[str], Any]) -> tuple[list[Shaped], str]:
    """The lines that are one plain statement outside all brackets, and the text with those left blank.

    `parse` gives a text's one statement, or None.
    """
    lines = text.split("\n")
    if len(lines) < FEWEST_LINES or "Ω" in re.sub(r"(?<=[a-z])Ω", "", text):
        return [], text
    found, shapes = list[Shaped](), dict[tuple[str, ...], Any]()
    depth, is_between, taken, ending = 0, True, None, ""
    for index, whole in enumerate(lines):
        if not (line := whole.strip()):
            continue
        statement = None
        if is_between and not depth and line.endswith(";") and line.count(";") == 1:
            pieces = _NUMBER.split(line)
            if (shape := tuple(pieces[::2])) not in shapes and len(shapes) < _MOST_SHAPES:
                shapes[shape] = parse("".join(f"{it}Ω{n}" for n, it in enumerate(shape[:-1])) + shape[-1])
            statement = shapes.get(shape)
        if isinstance(statement, _PLAIN):
            numbers = {f"Ω{n}": int(it) if it.isdigit() else float(it) for n, it in enumerate(pieces[1::2])}
            found.append(Shaped(statement, numbers, index + 1, line))
            lines[index], taken = "", True
        elif (taken and line.startswith("else")) or (found and "OPENQASM" in line):
            return [], text
        elif not line.startswith("#pragma "):
            depth += line.count("{") - line.count("}")
            # The brace of a set, as in `for int i in {1, 2}`, ends no statement.
            ending = (ending + "".join(line[-200:].split()))[-2:]
            is_between, taken = ending.endswith((";", ";}", "{}", "}}")), False
    # The parser is slow even on empty lines.
    return found, "\n".join(lines).rstrip() + "\n"

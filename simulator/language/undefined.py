"""Undefined arithmetic, such as 0/0: which formulas can meet it, and how to tell the user.

A statistic that meets it has no value. A device takes it for a missing result, with a warning.
"""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from simulator.errors import Key, current_key, quote, warn
from simulator.language.algebra import Algebra
from simulator.language.formulas import Apply, Formula, parts
from simulator.language.trees.nodes import Call, Chain, Name, Node, Number, descendants
from simulator.language.trees.writing import written

MOST_NAMED = 3
_ZERO, _ONE = Number(Decimal(0), None), Number(Decimal(1), None)
_WITH_A_DOMAIN = ("/", "**", "sqrt", "log", "asin", "acos")


class Suspect(NamedTuple):
    """An expression that can be undefined, and a condition under which it is not, if one is known."""

    text: str
    cure: str | None


def described(suspects: Sequence[Suspect]) -> str:
    """The start of a sentence."""
    subject = " or ".join(quote(it.text) for it in suspects[:MOST_NAMED]) or "the arithmetic"
    return f"{subject} is undefined (it divides by zero, overflows or leaves a function's domain)"


def cure(suspects: Sequence[Suspect]) -> str:
    cures = dict.fromkeys(it.cure for it in suspects[:MOST_NAMED] if it.cure)
    return " and ".join(cures) or "CONDITION"


class UndefinedChecks:
    """The search for undefined arithmetic.

    Finds what can be undefined from the bounds of formulas. `in_devices` has what a run must look at: for each key and
    warning, the formulas that call for it if undefined.
    """

    def __init__(self, algebra: Algebra) -> None:
        self._algebra = algebra
        self._origins: set[Formula] = set()
        self._nodes: set[Node] = set()
        self._can_be: dict[Apply, bool] = {}
        self._as_missing: dict[Apply, Formula] = {}
        self.in_devices: dict[tuple[Key, str], list[Formula]] = {}

    def note(self, node: Node | None, operation: str, operands: Sequence[Formula], formula: Formula) -> None:
        """Of each operation as it is made from a node."""
        if isinstance(formula, float):
            is_origin = math.isinf(formula) and not any(isinstance(it, float) and math.isinf(it) for it in operands)
        elif operation == "%":
            divisor = self._algebra.extent(operands[1])
            is_origin = divisor.low <= 0 <= divisor.high
        else:
            is_origin = not self._is_bounded(formula) and (
                operation in _WITH_A_DOMAIN or all(map(self._is_bounded, operands))
            )
        if is_origin:
            self._origins.add(formula)
            self._nodes.update([node] if node else [])

    def _is_bounded(self, formula: Formula) -> bool:
        return math.isfinite(self._algebra.extent(formula).reach)

    def can_be_undefined(self, formula: Formula) -> bool:
        if not (self._origins and isinstance(formula, Apply)):
            return isinstance(formula, float) and math.isinf(formula)
        for part in parts([formula], self._can_be) if formula not in self._can_be else ():
            self._can_be[part] = part in self._origins or any(map(self.can_be_undefined, part.operands))
        return self._can_be[formula]

    def suspects(self, trees: Sequence[Node], named: Mapping[str, Node]) -> tuple[Suspect, ...]:
        """In these expressions, and in the `named` ones that they use."""
        waiting, seen, found = list(trees), set[str](), dict[Suspect, None]()
        for tree in waiting if self._nodes else ():
            for node in descendants(tree):
                if isinstance(node, Name) and node.name in named and node.name not in seen:
                    seen.add(node.name)
                    waiting.append(named[node.name])
                elif isinstance(node, Chain | Call) and node in self._nodes:
                    found[Suspect(written(node), _condition_for(node))] = None
        return tuple(found)

    def as_missing(self, formula: Formula, needed: Sequence[Formula], suspects: Sequence[Suspect]) -> Formula:
        """As a device reads it. The warning is due where it is undefined and all of `needed` hold."""
        met = formula
        for condition in needed:
            met = self._algebra.plain("only", condition, met)
        sentence = (
            f"{described(suspects)} in some trials, and is then taken for a missing result. "
            f"To decide such trials yourself, test `{cure(suspects)}` first, with `and`, `or` or `where`."
        )
        if not isinstance(met, float):
            self.in_devices.setdefault((current_key(), sentence), []).append(met)
        elif math.isinf(met) and (current_key(), sentence) not in self.in_devices:
            self.in_devices[current_key(), sentence] = []
            warn(sentence)
        for part in parts([formula], self._as_missing):
            self._as_missing[part] = self._rebuilt(part) if self.can_be_undefined(part) else part
        return self._defined(formula)

    def _rebuilt(self, part: Apply) -> Formula:
        # `count`, `first` and `where` are made of `either`, and pass over what is missing.
        each = self._defined if part.operation == "either" else self._inside
        return self._algebra.plain(part.operation, *map(each, part.operands))

    def _inside(self, formula: Formula) -> Formula:
        return self._as_missing[formula] if isinstance(formula, Apply) else formula

    def _defined(self, formula: Formula) -> Formula:
        inside = self._inside(formula)
        return self._algebra.plain("defined", inside) if self.can_be_undefined(formula) else inside


def _condition_for(node: Node) -> str | None:
    match node:
        case Chain(signs, (_, *others)) if "/" in signs or "%" in signs:
            divisors = (it for sign, it in zip(signs, others, strict=True) if sign in ("/", "%"))
            tests = [written(Chain(("!=",), (it, _ZERO))) for it in divisors if not isinstance(it, Number)]
            return " and ".join(tests) or None
        case Call("log", (argument,)) | Chain(("**",), (argument, _)):
            return written(Chain((">",), (argument, _ZERO)))
        case Call("sqrt", (argument,)):
            return written(Chain((">=",), (argument, _ZERO)))
        case Call("asin" | "acos", arguments):
            return written(Chain(("<=",), (Call("abs", arguments), _ONE)))
    return None

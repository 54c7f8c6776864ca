"""From the text of an expression to its tree."""

import re
from decimal import Decimal
from functools import lru_cache

from simulator import limits
from simulator.errors import ScenarioError, quote
from simulator.language.trees.nodes import Call, Chain, Field, Index, Items, Name, Node, Number, Slice, Text, Unary

# Each unit's power of ten in SI, and its power of time.
SCALED_UNITS = {
    "ps": (-12, 1), "ns": (-9, 1), "us": (-6, 1), "µs": (-6, 1), "μs": (-6, 1), "ms": (-3, 1), "s": (0, 1),
    "Hz": (0, -1), "kHz": (3, -1), "MHz": (6, -1), "GHz": (9, -1),
}  # fmt: skip
UNITS = ("deg", "rad", *SCALED_UNITS)
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
KEYWORDS = ("and", "or", "not")

# What keyboards, word processors and PDFs put where ASCII was meant.
_PLAIN = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("‘’“”„′", "'")
    | dict.fromkeys("°º˚", " deg ")
    | dict.fromkeys("\u200b\ufeff\u00ad", "")
    | {"^": "**", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!=", "²": "**2", "³": "**3"}
)
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_TOKEN = re.compile(
    rf"""\s*(?:
        (?P<number>0x[0-9a-fA-F]+|(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d][\w\u0300-\u036f]*)
      | (?P<text>'[^']*'|"[^"]*")
      | (?P<sign>\*\*|[=!<>]=|\S)
    )""",
    re.VERBOSE,
)
_NOT, _COMPARE, _SIGN = 3, 4, 7
LEVELS = {
    "or": 1,
    "and": 2,
    **dict.fromkeys(COMPARISONS, _COMPARE),
    "+": 5,
    "-": 5,
    "*": 6,
    "/": 6,
    "@": 6,
    "%": 6,
    "**": 8,
}
_HINTS = {
    "=": "To compare, write `==`.",
    "&": "Write `and`.",
    "|": "Write `or` in a condition, or ket('0') for a state.",
    "⊗": "Write kron(A, B).",
    "†": "Write dagger(A).",
    "√": "Write sqrt(x).",
}


def level_of_sign(sign: str) -> int:
    """Of one that stands before its operand."""
    return _NOT if sign == "not" else _SIGN


def parse(text: str) -> Node:
    # Text in quotes, such as that of a sparse operator, is one token and costs little.
    limits.check_expression(len(text) if len(text) < 500 else sum(map(len, text.split("'")[::2])))
    return _parse_short(text) if len(text) < 500 else _Parser(text).whole()


@lru_cache(maxsize=1024)
def _parse_short(text: str) -> Node:
    return _Parser(text).whole()


class _Parser:
    """A parser for one expression, by precedence climbing."""

    def __init__(self, text: str) -> None:
        self.text = text
        plain = text.translate(_PLAIN).rstrip()
        self.tokens = [(str(match.lastgroup), match.group().lstrip()) for match in _TOKEN.finditer(plain)]
        self.tokens.append(("end", ""))
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> str:
        return self.tokens[self.position][1]

    def take(self) -> str:
        self.position += 1
        return self.tokens[self.position - 1][1]

    def accept(self, sign: str) -> bool:
        found = self.next == sign
        self.position += found
        return found

    def expect(self, sign: str) -> None:
        if not self.accept(sign):
            raise self.unexpected(f"`{sign}`")

    def whole(self) -> Node:
        tree = self.expression(0)
        if self.next:
            raise self.unexpected("an operator or the end")
        return tree

    def nested(self, level: int = 0) -> Node:
        self.depth += 1
        limits.check_nesting(self.depth)
        tree = self.expression(level)
        self.depth -= 1
        return tree

    def expression(self, above: int) -> Node:
        if self.next in ("-", "+", "not"):
            sign = self.take()
            left: Node = Unary(sign, self.nested(level_of_sign(sign)))
        else:
            left = self.suffixed(self.atom())
        while (level := LEVELS.get(self.next, 0)) > above:
            signs, operands = [], [left]
            while LEVELS.get(self.next) == level:
                signs.append(self.take())
                # A power groups to the right, and its exponent may carry a sign.
                operands.append(self.nested(_SIGN) if signs[-1] == "**" else self.expression(level))
            left = Chain(tuple(signs), tuple(operands))
        return left

    def atom(self) -> Node:
        kind, word = self.tokens[self.position]
        if kind == "number":
            return self.number()
        if kind == "text":
            return Text(self.take()[1:-1])
        if kind == "name" and word not in KEYWORDS:
            self.take()
            return Call(word, self.items(")")) if self.accept("(") else Name(word)
        if self.accept("["):
            return Items(self.items("]"))
        if self.accept("("):
            inner = self.nested()
            self.expect(")")
            return inner
        raise self.unexpected("a number, a name or `(`")

    def number(self) -> Node:
        digits = self.take()
        if len(digits) > 400 or (re.search(r"[eE][-+]?[0-9]{5}", digits) and "x" not in digits):
            raise ScenarioError(f"{quote(digits)} overflows: the limit for numbers is about 1.8e308.")
        number = Decimal(int(digits, 16)) if "x" in digits else Decimal(digits)
        unit = self.take() if self.next in (*UNITS, "i", "j") else None
        return Number(number, unit)

    def suffixed(self, tree: Node) -> Node:
        depth = self.depth
        while self.next in ("[", "."):
            depth += 1
            limits.check_nesting(depth)
            if self.accept("["):
                tree = Index(tree, self.index())
                self.expect("]")
            else:
                self.take()
                if self.tokens[self.position][0] != "name":
                    raise self.unexpected("a name after the dot")
                tree = Field(tree, self.take())
        return tree

    def index(self) -> Node:
        bounds = [None if self.next == ":" else self.nested()]
        while len(bounds) < 3 and self.accept(":"):
            bounds.append(None if self.next in (":", "]") else self.nested())
        return bounds[0] if len(bounds) == 1 and bounds[0] else Slice(*bounds)

    def items(self, closing: str) -> tuple[Node, ...]:
        items = []
        while not self.accept(closing):
            items.append(self.nested())
            if self.next != closing and not self.accept(","):
                raise self.unexpected(f"`,` or `{closing}`")
        return tuple(items)

    def unexpected(self, wanted: str) -> ScenarioError:
        found = quote(self.next) if self.next else "its end"
        return ScenarioError(f"cannot read {quote(self.text)}: expected {wanted}, found {found}. {self.hint()}".strip())

    def hint(self) -> str:
        kind, word = self.tokens[self.position]
        before = self.tokens[self.position - 1][0]
        if word == "," and before == self.tokens[self.position + 1][0] == "number":
            return "Write decimals with a point, not a comma, and thousands without one: 0.5, 10000."
        if self.tokens[self.position - 1][1] == "%":
            return "For a percentage, write a fraction, such as 0.8."
        if word in UNITS:
            return f"A unit follows a plain number. Write `x * 1 {word}`."
        if kind == "name" and before == "number":
            return f"For a product, write `*`. The units are {', '.join(UNITS)}."
        if word.lower() in ("inf", "nan") or self.text.lower().lstrip("+-") in (".inf", ".nan"):
            return "Numbers must be finite: infinity and NaN are refused."
        return _HINTS.get(word, "")

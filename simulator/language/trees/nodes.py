"""The tree of an expression."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal


@dataclass(frozen=True, slots=True)
class Number:
    """A number with its unit."""

    value: Decimal
    unit: str | None


@dataclass(frozen=True, slots=True)
class Text:
    """Text in quotes."""

    text: str


@dataclass(frozen=True, slots=True)
class Name:
    """A name."""

    name: str


@dataclass(frozen=True, slots=True)
class Items:
    """A list in square brackets."""

    items: tuple["Node", ...]


@dataclass(frozen=True, slots=True)
class Call:
    """A call of a function."""

    function: str
    arguments: tuple["Node", ...]


@dataclass(frozen=True, slots=True)
class Unary:
    """A sign, or `not`, before its operand."""

    sign: str
    operand: "Node"


@dataclass(frozen=True, slots=True)
class Chain:
    """Operands with signs of one level between them. It is flat, so that a long sum is not a deep tree."""

    signs: tuple[str, ...]
    operands: tuple["Node", ...]


@dataclass(frozen=True, slots=True)
class Index:
    """An index or a slice after a name."""

    of: "Node"
    index: "Node"


@dataclass(frozen=True, slots=True)
class Slice:
    """start:stop:step."""

    start: "Node | None"
    stop: "Node | None"
    step: "Node | None" = None


@dataclass(frozen=True, slots=True)
class Field:
    """A name after a dot."""

    of: "Node"
    name: str


Node = Number | Text | Name | Items | Call | Unary | Chain | Index | Slice | Field


def children(node: Node) -> tuple[Node, ...]:
    match node:
        case Items(nodes) | Call(_, nodes) | Chain(_, nodes):
            return nodes
        case Unary(_, child) | Field(child, _):
            return (child,)
        case Index(of, index):
            return of, index
        case Slice(start, stop, step):
            return tuple(bound for bound in (start, stop, step) if bound is not None)
    return ()


def descendants(node: Node) -> Iterator[Node]:
    yield node
    for child in children(node):
        yield from descendants(child)

"""Which visits an expression runs over: those of a series, and those inside `sum`, `count` and `first`."""

from collections.abc import Iterator
from typing import NamedTuple

from simulator.language.trees.nodes import Call, Index, Name, Node, Slice, children, descendants

VISIT = "visit"
FOLDS = ("sum", "count", "first")
LAST = "last"


class Mention(NamedTuple):
    """A name that stands bare, or with an index or a slice."""

    name: str
    subscript: Node | None


def mentions(node: Node) -> Iterator[Mention]:
    """Those that do not belong to a `sum`, `count`, `first` or `last` inside."""
    match node:
        case Name(name):
            yield Mention(name, None)
        case Index(Name(name), index):
            yield Mention(name, index)
        case Call(function, _) if function in (*FOLDS, LAST):
            pass
        case _:
            for child in children(node):
                yield from mentions(child)


def uses_visit(node: Node | None) -> bool:
    return node is not None and any(isinstance(it, Name) and it.name == VISIT for it in descendants(node))


def growing_slices(node: Node) -> list[str]:
    """The names that are sliced with a bound that uses `visit`, at any depth."""
    indexed = (it for it in descendants(node) if isinstance(it, Index) and isinstance(it.index, Slice))
    return [it.of.name for it in indexed if isinstance(it.of, Name) and uses_visit(it.index)]


def uses_visit_beside_slices(node: Node) -> bool:
    if isinstance(node, Index) and isinstance(node.index, Slice):
        return False
    return node == Name(VISIT) or any(map(uses_visit_beside_slices, children(node)))

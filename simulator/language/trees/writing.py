"""From the tree of an expression back to its text, for messages."""

from simulator.language.trees.nodes import Call, Chain, Field, Index, Items, Name, Node, Number, Slice, Text, Unary
from simulator.language.trees.parser import LEVELS, level_of_sign


def written(node: Node, above: int = 0) -> str:
    """In brackets, unless it binds more tightly than the level `above`."""
    match node:
        case Chain(signs, (first, *others)):
            level = LEVELS[signs[0]]
            rest = (f" {sign} {written(it, level)}" for sign, it in zip(signs, others, strict=True))
            text = written(first, level) + "".join(rest)
        case Unary(sign, operand):
            level = level_of_sign(sign)
            text = f"{sign}{' ' * (sign == 'not')}{written(operand, level)}"
        case _:
            return _atom(node)
    return text if level > above else f"({text})"


def _atom(node: Node) -> str:
    match node:
        case Number(value, unit):
            return f"{value}{'' if unit in ('i', 'j') else ' '}{unit}" if unit else str(value)
        case Text(text):
            return repr(text)
        case Items(items):
            return f"[{', '.join(map(written, items))}]"
        case Call(function, arguments):
            return f"{function}({', '.join(map(written, arguments))})"
        case Index(of, index):
            return f"{written(of)}[{written(index)}]"
        case Slice(start, stop, step):
            return ":".join(written(it) if it else "" for it in (start, stop, step)[: 3 if step else 2])
        case Field(of, name):
            return f"{written(of)}.{name}"
    assert isinstance(node, Name)
    return node.name

"""Text and tables as HTML. Nothing that a user wrote is ever read as markup."""

import re
from collections.abc import Iterable, Sequence
from html import escape

from simulator.errors import printable


def text(words: str) -> str:
    # The span keeps Jupyter from reading a pair of dollar signs as a formula.
    return escape(printable(words)).replace("$", "<span>$</span>")


def prose(words: str) -> str:
    """Text in which names between backticks are set as code."""
    return re.sub(r"`([^`\n]+)`", r"<code>\1</code>", text(words))


def paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{prose(paragraph)}</p>" for paragraph in texts if paragraph)


def preformatted(words: str) -> str:
    return f'<pre style="line-height:1.25;overflow-x:auto;white-space:pre">{text(words)}</pre>'


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> str:
    """The first `left` columns are text, and the others are numbers."""

    def row(tag: str, cells: Sequence[str]) -> str:
        return "".join(
            f'<{tag} style="text-align:{"left" if place < left else "right"}">{text(cell)}</{tag}>'
            for place, cell in enumerate(cells)
        )

    body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in rows)
    return f"<table><tr>{row('th', headings)}</tr>{body}</table>" if body else ""

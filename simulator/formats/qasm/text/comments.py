"""Takes out of a circuit's text what is no code: comments, and the free text of pragmas and annotations."""

import re

from simulator.errors import ScenarioError

# As in the reference lexer, whichever begins first hides the others.
_NO_CODE = re.compile(
    r"""(?P<comment>//[^\r\n]*|/\*.*?\*/)|(?P<unclosed>/\*)|\b(?:include|defcalgrammar)\s*(?:"[^"\n]*"|'[^'\n]*')"""
    r"""|(?:\#|(?<![\w$]))pragma\b(?P<pragma>[^\r\n]*)|(?P<annotation>@[^\W\d][\w.]*)[^\r\n]*""",
    re.DOTALL,
)


def only_code(text: str, file: str) -> tuple[str, list[str]]:
    """The text, with the same lines, and its pragmas' commands. In the text, each of these is just its number."""
    commands: list[str] = []

    def replacement(found: re.Match[str]) -> str:
        if found["unclosed"]:
            line = text.count("\n", 0, found.start()) + 1
            raise ScenarioError("this comment is never closed. End it with `*/`.", (), f"{file}:{line}")
        if found["pragma"] is not None and found["pragma"].strip(" \t"):
            commands.append(found["pragma"].lstrip(" \t"))
            return f"#pragma {len(commands) - 1}"
        return " " + "\n" * found[0].count("\n") if found["comment"] else found["annotation"] or found[0]

    return _NO_CODE.sub(replacement, text), commands


def without_comments(command: str) -> str:
    return re.sub(r"//.*|/\*.*?\*/", " ", command)

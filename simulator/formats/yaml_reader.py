"""From YAML or JSON text to plain data, with the line of each key.

The data is built from the parser's events. So no tag can construct an object, and the limits on nesting and on
aliases apply before anything large exists.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from simulator import limits
from simulator.errors import Key, ScenarioError, quote

# The parser written in C, if it is installed, reads longer texts sooner. It follows an older YAML, so the one in Python
# has the last word on errors, and reads any text with anchors, tags, explicit keys, block text or unusual characters.
SMALL_TEXT = 50_000
_BEYOND_C = re.compile(
    r"[^\n -~\xa1-\u2027\u2030-\ud7ff]|^[.-]{3}|^%|:[,\]}]|\S#"
    r"|(?<![^\s\[{,:])(?:[&?]|:\S|![^=]|[|>][-+\d]*(?: *$| +#))",
    re.MULTILINE,
)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_FREE_TEXT = ("name", "description")
_NO_KEY: Any = object()
_CURLY_SCALAR = re.compile(r"""(^[ -]*|[:,] +|[\[{] *)[“„‘]([^“”"\n]*?)[”“’](?= *(?:[,\]}:#]|$))""", re.MULTILINE)
_DECIMAL_COMMA = re.compile(r"(?<![\w.])\d+,\d+")


class Document:
    """A file's plain data, with the line of each key."""

    def __init__(self, text: str, name: str) -> None:
        self.name = name
        self.text = _straightened(text)
        self.lines: dict[Key, int] = {}
        self.data = self._parsed()

    def _parsed(self) -> Any:
        if len(self.text) >= SMALL_TEXT and not _BEYOND_C.search(self.text):
            with suppress(ScenarioError):
                return _Builder(self).build(in_python=False)
            self.lines.clear()
        return _Builder(self).build(in_python=True)

    def line_of(self, key: Key) -> int:
        while key and key not in self.lines:
            key = key[:-1]
        return self.lines.get(key, 1)

    def place(self, key: Key) -> str:
        return f"{self.name}:{self.line_of(key)}"

    def line(self, number: int) -> str:
        return "".join(self.text.split("\n", number)[number - 1 : number])

    def comma_advice(self, number: int) -> str:
        line = self.line(number).partition(" #")[0]
        if "[[" in line or not (found := _DECIMAL_COMMA.search(line)):
            return ""
        return f" If {quote(found[0])} has a decimal comma, write {quote(found[0].replace(',', '.'))}."

    @contextmanager
    def advice_on_commas(self) -> Iterator[None]:
        try:
            yield
        except ScenarioError as error:
            advice = "" if "comma" in error.problem else self.comma_advice(self.line_of(error.key))
            raise ScenarioError(error.problem + advice, error.key, error.place) from None


def _straightened(text: str) -> str:
    """Undoes what pasting from a PDF or a word processor does to the syntax, and leaves free text alone."""
    if text.lstrip().startswith("{"):
        # JSON may be indented with tabs, and has none inside its strings.
        text = text.replace("\t", " ")
    if text.isascii():
        return text
    lines = re.sub("[\u00a0\u2007\u2009\u202f]", " ", text).split("\n")
    in_free_text = False
    for number, line in enumerate(lines):
        if line[:1].strip():
            in_free_text = line.startswith(_FREE_TEXT)
        is_quoted_whole = re.fullmatch(r"\w+: +“[^“”]*” *", line)
        if '"' not in line and (not in_free_text or is_quoted_whole):
            lines[number] = _CURLY_SCALAR.sub(r'\1"\2"', line)
    return "\n".join(lines)


@dataclass
class _Open:
    """A list or mapping that is still being read."""

    content: Any
    key: Key
    anchor: str | None
    is_flow: bool
    size_before: int
    line: int
    height: int = 1
    pending: Any = _NO_KEY
    merged: dict[str, Any] = field(default_factory=dict)


class _Builder:
    """Builds the data from the parser's events."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.stack: list[_Open] = []
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        self.results: list[Any] = []
        self.size = 0
        self.line = 1

    def build(self, in_python: bool) -> Any:
        text = self.document.text
        try:
            for event in YAML(typ="safe", pure=in_python).parse(text):
                self.line = event.start_mark.line + 1 if event.start_mark else self.line
                if not in_python and self._is_bare_pair(event):
                    raise ScenarioError("the parsers differ on a key inside [ ].")
                self._read(event)
        except ScenarioError as error:
            raise ScenarioError(error.problem, self._key()[:8], f"{self.document.name}:{self.line}") from None
        except (YAMLError, AssertionError, ValueError, OverflowError) as error:
            raise self._syntax_error(error) from None
        return self.results[0] if self.results else None

    def _is_bare_pair(self, event: Any) -> bool:
        """Whether this starts a mapping without braces inside brackets, as in `[a: 1]`."""
        is_flow = isinstance(event, events.MappingStartEvent) and event.flow_style
        return bool(is_flow) and event.start_mark.column == event.end_mark.column

    def _key(self) -> Key:
        if not self.stack:
            return ()
        top = self.stack[-1]
        if isinstance(top.content, list):
            return (*top.key, len(top.content))
        return top.key if top.pending is _NO_KEY else (*top.key, top.pending)

    def _read(self, event: Any) -> None:
        if getattr(event, "tag", None) not in (None, "!", "tag:yaml.org,2002:str"):
            raise ScenarioError(f"a scenario is plain data, and cannot use the tag {quote(event.tag)}.")
        if isinstance(event, events.ScalarEvent):
            self._add(self._scalar(event), event.anchor, len(event.value) + 1, 0, self.line)
        elif isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise ScenarioError(f"the alias {quote(f'*{event.anchor}')} has no complete anchor above it.")
            value, size, height = self.anchors[event.anchor]
            limits.check_nesting(len(self.stack) + height)
            self._add(value, None, size, height, self.line)
        elif isinstance(event, events.CollectionStartEvent):
            limits.check_nesting(len(self.stack) + 1)
            content: Any = {} if isinstance(event, events.MappingStartEvent) else []
            self.stack.append(_Open(content, self._key(), event.anchor, bool(event.flow_style), self.size, self.line))
        elif isinstance(event, events.CollectionEndEvent):
            done = self.stack.pop()
            size, self.size = self.size - done.size_before + 1, done.size_before
            self._add(
                done.merged | done.content if done.merged else done.content, done.anchor, size, done.height, done.line
            )

    def _scalar(self, event: Any) -> Any:
        # JSON writes characters beyond the first plane as two halves.
        text = event.value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
        if event.style or event.tag or not self.stack:
            return text
        top = self.stack[-1]
        if top.is_flow and text.count("(") > text.count(")") and top.pending not in _FREE_TEXT:
            whole = _balanced(self.document.line(self.line)[event.start_mark.column :])
            raise ScenarioError(
                f"inside [ ] or {{ }}, YAML splits an expression at a comma, and found {quote(text)}. "
                f'Put it in quotes: "{whole}".'
            )
        if isinstance(top.content, dict) and top.pending is _NO_KEY:
            return text
        if not text and top.key and isinstance(top.content, dict):
            raise ScenarioError(
                "this key has no value. Give it one, after `: `." + self.document.comma_advice(self.line)
            )
        if text.lower() in _WORDS:
            return _WORDS[text.lower()]
        # Other spellings of numbers stay text, which the expression language reads.
        for kind in (int, float) if len(text) < 25 and text[-1].isdigit() else ():
            try:
                return number if repr(number := kind(text)) == text else text
            except ValueError:
                continue
        return text

    def _add(self, value: Any, anchor: str | None, size: int, height: int, line: int) -> None:
        self.size += size
        if self.size > limits.FILE_BYTES:
            raise ScenarioError("with its aliases expanded, the file is over the limit of 16 MB.")
        if anchor:
            self.anchors[anchor] = value, size, height
        if not self.stack:
            if self.results and value not in (None, ""):
                raise ScenarioError("a file holds one scenario, but `---` starts a second here.")
            self.results.append(value)
            return
        top = self.stack[-1]
        top.height = max(top.height, height + 1)
        if isinstance(top.content, list):
            if line != top.line:
                self.document.lines[self._key()] = line
            top.content.append(value)
        elif top.pending is _NO_KEY:
            self._begin_entry(top, value, line)
        else:
            self._end_entry(top, value)

    def _begin_entry(self, top: _Open, key: Any, line: int) -> None:
        if not isinstance(key, str):
            raise ScenarioError(f"a key must be a name, not {quote(key)}.")
        top.pending = key
        if key in top.content:
            raise ScenarioError(f"this key is repeated: it is also on line {self.document.line_of(self._key())}.")
        self.document.lines[self._key()] = line

    def _end_entry(self, top: _Open, value: Any) -> None:
        if top.pending == "<<":
            for mapping in value if isinstance(value, list) else [value]:
                if not isinstance(mapping, dict):
                    raise ScenarioError("`<<` takes the alias of a mapping.")
                top.merged = mapping | top.merged
        else:
            top.content[top.pending] = value
        top.pending = _NO_KEY

    def _syntax_error(self, error: Exception) -> ScenarioError:
        mark = getattr(error, "problem_mark", None)
        number = mark.line + 1 if mark else self.document.text.count("\n", 0, getattr(error, "position", 0)) + 1
        line = self.document.line(number)
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        opened = getattr(error, "context_mark", None)
        if "\t" in line:
            advice = "This line has a tab. YAML is indented with spaces only."
        elif line.startswith("```"):
            advice = "Remove the lines of ``` that were copied with the scenario."
        elif self.stack and self.stack[-1].is_flow:
            start = opened.line + 1 if opened else self.stack[-1].line
            advice = (
                f"Close the bracket on line {start}, and inside it put quotes round any expression with [ ] or a comma."
            )
        else:
            advice = "Check the indentation, put a space after each `:`, and quote any text that holds `: `."
        return ScenarioError(f"not valid YAML: {problem}. {advice}", (), f"{self.document.name}:{number}")


def _balanced(text: str) -> str:
    """The start of a line, up to the first comma or closing bracket outside all brackets."""
    depth = 0
    for position, character in enumerate(text[:200]):
        depth += (character in "([") - (character in ")]")
        if depth < 0 or (depth == 0 and character in ",}"):
            return text[:position].strip()
    return text[:200].strip()

"""From a file's bytes to its text, however it was saved."""

import codecs
import re
from pathlib import Path

from simulator import limits
from simulator.errors import ScenarioError, suggest

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        raise ScenarioError(f"there is no such file.{_nearest(path)}", (), str(path)) from None
    except (OSError, ValueError) as error:
        raise ScenarioError(f"cannot read this: {getattr(error, 'strerror', error)}.", (), str(path)) from None
    if len(content) > limits.FILE_BYTES:
        raise ScenarioError("the file is over the limit of 16 MB.", (), str(path))
    text = _decoded(content)
    if text is None or "\0" in text:
        raise ScenarioError("this is not a text file. Save it as plain text, in UTF-8.", (), str(path))
    # Control-Z ends files from DOS.
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def _decoded(content: bytes) -> str | None:
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not encodings and b"\0" in content[:200]:
        encodings = ["utf-16-be" if content[:200:2].count(0) > content[1:200:2].count(0) else "utf-16-le"]
    for encoding in encodings or ("utf-8", "cp1252"):
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


def _nearest(path: Path) -> str:
    try:
        advice = suggest(path.name, [entry.name for entry in path.parent.iterdir()])
    except OSError:
        return ""
    return f" {advice}" if advice.startswith("Did") else ""

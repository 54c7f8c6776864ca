"""From a file's bytes to its text, however it was saved."""

import codecs
import os
import re
from contextlib import suppress
from pathlib import Path

from simulator import limits
from simulator.errors import Everywhere, ScenarioError, located, quote, suggest, warn

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path, longest: int = limits.FILE_BYTES) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(min(longest, max(limits.FILE_BYTES, os.fstat(file.fileno()).st_size)) + 1)
    except FileNotFoundError:
        raise ScenarioError(f"there is no such file.{_nearest(path)}", (), str(path)) from None
    except (OSError, ValueError) as error:
        raise ScenarioError(f"cannot read this: {getattr(error, 'strerror', error)}.", (), str(path)) from None
    if len(content) > longest:
        raise ScenarioError(f"the file is over the limit of {longest // 10**6:,} MB.", (), str(path))
    with located(Everywhere(str(path))):
        text = _decoded(content)
    # Control-Z ends files from DOS.
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def _decoded(content: bytes) -> str:
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not encodings and b"\0" in content[:200]:
        encodings = ["utf-16-be" if content[:200:2].count(0) > content[1:200:2].count(0) else "utf-16-le"]
    for encoding in encodings or ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            text = content.decode(encoding)
            if "\0" in text:
                break
            # Signs such as ° and µ are safe to guess. Letters differ from one code page to the next.
            if encoding == "cp1252" and (word := re.search("[A-Za-z]*[À-ÖØ-öø-ÿ]\\S*", text)):
                warn(f"this is not UTF-8, and as Windows-1252 it has {quote(word[0])}. If not, save it as UTF-8.")
            return text
    raise ScenarioError("this is not text in UTF-8, UTF-16 or Windows-1252. Save it as plain text, in UTF-8.")


def _nearest(path: Path) -> str:
    try:
        advice = suggest(path.name, [entry.name for entry in path.parent.iterdir()])
    except OSError:
        return ""
    return f" {advice}" if advice.startswith("Did") else ""

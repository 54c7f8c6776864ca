"""A seal on a Parquet file: the SHA-256 of all its bytes, kept in its own footer.

Parquet's checksums cover the data of pages, but neither their headers nor the footer with the scenario and the seed.
"""

import hashlib

from simulator.errors import ScenarioError

SEAL_KEY = "phasestamp.sha256"
# No name or JSON text can hold this control character, so a seal cannot be mistaken.
_MARK = b"\x01sha256:"
_ZEROS = b"0" * 64
BLANK_SEAL = (_MARK + _ZEROS).decode()


def sealed(content: bytes) -> bytes:
    """Of a file that was written with a blank seal."""
    start = content.rindex(_MARK) + len(_MARK)
    return b"".join([content[:start], _digest(content, start), content[start + len(_ZEROS) :]])


def check_seal(content: bytes) -> bool:
    """Whether the file has a seal. Parts from before seals have none."""
    start = content.rfind(_MARK) + len(_MARK)
    if start < len(_MARK):
        return False
    if content[start : start + len(_ZEROS)] != _digest(content, start):
        raise damage()
    return True


def damage() -> ScenarioError:
    return ScenarioError(
        "this part is damaged or was changed: it does not match its checksum. "
        "Remove it and the parts after it, and make them again with --resume."
    )


def _digest(content: bytes, start: int) -> bytes:
    digest, view = hashlib.sha256(), memoryview(content)
    digest.update(view[:start])
    digest.update(view[start + len(_ZEROS) :])
    return digest.hexdigest().encode()

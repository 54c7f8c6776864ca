"""Dials: each draw of each device reads the clock on its own, so that draws at one tick are independent."""

import hashlib
from functools import lru_cache


def dial(name: str, visit: int = 0) -> int:
    return (_first_dial(name) + visit) % 2**64


@lru_cache(maxsize=4096)
def _first_dial(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "little")

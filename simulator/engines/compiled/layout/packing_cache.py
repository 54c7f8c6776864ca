"""A bounded cache of what was laid out for the kernels."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeVar

T = TypeVar("T")
Dimensions = Mapping[str, int]
MOST_PACKED_BYTES = 2**26


def dimension_of(particles: Iterable[str], dimensions: Dimensions) -> int:
    return math.prod(map(dimensions.__getitem__, particles))


class PackingCache:
    """A cache of packed operators. It is emptied when it is full."""

    def __init__(self, dimensions: Dimensions) -> None:
        self.dimensions = dimensions
        self._packed: dict[Hashable, Any] = {}
        self._bytes = 0

    def pack(self, packer: Callable[..., T], *arguments: Hashable) -> T:
        """What `packer` makes of the arguments and of the particles' dimensions."""
        packed: Any = self._packed.get((packer, arguments))
        if packed is None:
            packed = packer(*arguments, self.dimensions)
            if self._bytes > MOST_PACKED_BYTES:
                self._packed, self._bytes = {}, 0
            self._packed[packer, arguments] = packed
            self._bytes += 1000 + _bytes_of(packed)
        return packed


def _bytes_of(packed: object) -> int:
    return sum(map(_bytes_of, packed)) if isinstance(packed, tuple) else getattr(packed, "nbytes", 0)

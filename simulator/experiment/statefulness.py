"""Notices a device of the user's own that keeps something from one visit to the next."""

from collections import deque
from collections.abc import Hashable, Mapping

import numpy as np

from simulator.errors import at, quote, warn
from simulator.experiment.apparatus import key_of
from simulator.experiment.devices import Device

# Every visit is looked at until there have been so many, and after that one in so many.
ALWAYS_UNTIL, THEN_EVERY = 2000, 61
DEPTH, BREADTH = 4, 64


class MutationCheck:
    """A check that a device of the user's own holds what it held before its first visit."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._held: dict[str, Hashable] | None = self._fingerprints()
        self._visits = 0

    def after_visit(self) -> None:
        self._visits += 1
        if self._held is None or (self._visits > ALWAYS_UNTIL and self._visits % THEN_EVERY):
            return
        now = self._fingerprints()
        if changed := [name for name in now | self._held if now.get(name) != self._held.get(name)]:
            self._held = None
            with at(*key_of(self._device), "adapt()"):
                warn(
                    f"this changes {quote(f'self.{changed[0]}')}, which all trials share. Trials may overlap in time "
                    "or run in other processes, so a visit can find another trial's value there, and results that "
                    "depend on it are wrong. Keep it in `visit.memory` instead."
                )

    def _fingerprints(self) -> dict[str, Hashable]:
        classes = type(self._device).__mro__
        shared = {name: it for kind in classes[: classes.index(Device)] for name, it in vars(kind).items()}
        slots = {name: getattr(self._device, name, None) for name in shared.get("__slots__", ())}
        held = shared | slots | vars(self._device)
        return {name: _fingerprint(it, DEPTH) for name, it in held.items() if it is not None and name[:2] != "__"}


def _fingerprint(held: object, depth: int) -> Hashable:
    if isinstance(held, str | bytes | int | float | complex | np.generic | None):
        return repr(held)
    if isinstance(held, np.ndarray):
        return held.shape, held.flat[: BREADTH**2].tobytes()
    if isinstance(held, np.random.Generator):
        return repr(held.bit_generator.state)
    # A QuTiP object is callable, and fills in private members as it is used.
    if not depth or callable(held):
        return type(held).__name__
    if isinstance(held, Mapping):
        held = list(held.items())
    if isinstance(held, list | tuple | set | deque):
        items = list(held)
        return len(items), tuple(_fingerprint(it, depth - 1) for it in items[:BREADTH] + items[BREADTH:][-BREADTH:])
    return _fingerprint(getattr(held, "__dict__", None), depth)

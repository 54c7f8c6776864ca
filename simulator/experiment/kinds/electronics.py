"""A detector's electronics: efficiency, dead time, dark clicks and jitter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

from simulator.clocks.ticks import PER_SECOND
from simulator.errors import ScenarioError, quote
from simulator.experiment.devices import SCALAR, key
from simulator.experiment.reader import DeviceReader
from simulator.language.constant.scope import Scope

# One dark click a tick is the most that whole ticks can tell apart.
HIGHEST_DARK_RATE = PER_SECOND
# Without these keys, a detector's trials are independent.
LINKING_KEYS = ("dead_time", "dark_rate")


@dataclass(eq=False, kw_only=True)
class ElectronicsKeys:
    """The keys of a detector's electronics."""

    efficiency: object = key(SCALAR, "The chance that a result is recorded. Default 1.")
    dead_time: object = key(SCALAR, "How long after a recorded click no other is recorded.")
    dark_rate: object = key(SCALAR, "The rate of dark clicks, such as 100 Hz.")
    window: object = key(SCALAR, "How long before its completion a step accepts a dark click. Default 1 ns.")
    jitter: object = key(SCALAR, "The standard deviation of the time tag.")


class Links(NamedTuple):
    """How a detector links visits: whether dead time hides clicks, whether windows overlap, and how far."""

    hides: bool
    shares_within_trial: bool
    reach: int


@dataclass(frozen=True)
class Electronics:
    """A detector's electronics. Times are in ticks, and `dark_rate` is per tick."""

    efficiency: float = 1.0
    dead_time: int = 0
    dark_rate: float = 0.0
    window: int = 1000
    jitter: int = 0

    @cached_property
    def has_memory(self) -> bool:
        return self.dead_time > 0 or self.dark_rate > 0

    @cached_property
    def changes_records(self) -> bool:
        return self.efficiency < 1 or self.has_memory

    @property
    def dark_chance(self) -> float:
        """Of a dark click in one window."""
        return -math.expm1(-self.dark_rate * self.window)

    def links(self, ends: Sequence[int], period: int) -> Links:
        """For a detector whose visits complete at these times of a trial."""
        in_period = sorted(end % period for end in ends)
        closest = min(b - a for a, b in pairwise([*in_period, in_period[0] + period]))
        memory = self.dead_time + (self.window if self.dark_rate else 0)
        hides = self.dead_time > (0 if self.dark_rate else closest)
        shares = self.dark_rate > 0 and any(b - a < self.window for a, b in pairwise(ends))
        return Links(hides, shares, memory + ends[-1] - ends[0] if hides or memory > closest else 0)


def read_electronics(reader: DeviceReader) -> Electronics:
    return Electronics(
        reader.optional("efficiency", reader.fraction, 1.0),
        reader.optional("dead_time", reader.scope.ticks, 0),
        reader.optional("dark_rate", partial(_dark_rate, reader.scope), 0.0),
        reader.optional("window", partial(_window, reader.scope), Electronics.window),
        reader.optional("jitter", reader.scope.ticks, 0),
    )


def _dark_rate(scope: Scope, given: object) -> float:
    rate = scope.rate(given)
    if rate > HIGHEST_DARK_RATE:
        raise ScenarioError(f"{quote(given)} is over the limit of one dark click a tick, 1000 GHz.")
    return rate / PER_SECOND


def _window(scope: Scope, given: object) -> int:
    if (ticks := scope.ticks(given)) < 1:
        raise ScenarioError(f"a window lasts at least 1 ps, not {quote(given)}.")
    return ticks

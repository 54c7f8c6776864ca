"""The pseudo-random clocks χ."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from itertools import count
from numbers import Integral
from typing import Any

import numpy as np

from simulator.errors import ScenarioError, quote

LOW_WORD = 2**32 - 1
PHILOX_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
PHILOX_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
PHILOX_ROUNDS = 10


class Clock(ABC):
    """A pseudo-random function of seed, tick and dial.

    A clock has no state. A subclass defines `reading`, and sets `dials` to False if it ignores the dial.
    """

    dials = True

    @abstractmethod
    def reading(self, seed: int, tick: int, dial: int) -> float:
        """χ(t), in [0, 1)."""

    def readings(self, seed: int, ticks: np.ndarray, dial: int) -> np.ndarray:
        """`reading` at each of many ticks."""
        return np.array([self.reading(seed, tick, dial) for tick in ticks.tolist()], dtype=float)

    def on_dials(self, seed: int, tick: int, first: int, count: int) -> list[float]:
        """`reading` on each of some consecutive dials."""
        return [self.reading(seed, tick, (first + place) % 2**64) for place in range(count)]

    def words(self, *, seed: int = 0, stride: int = 1, dial: int = 0) -> Iterator[bytes]:
        """The readings at ticks 0, stride, 2·stride, … as little-endian 32-bit words, in blocks, without end."""
        block = 2**14
        for start in count(0, block):
            readings = self.readings(seed, np.arange(start, start + block) * stride, dial)
            yield (readings * 2**32).astype("<u4").tobytes()


class Philox(Clock):
    """Philox4x32-10, with the tick and the dial as its counter and the seed as its key."""

    def reading(self, seed: int, tick: int, dial: int) -> float:
        return _philox(seed, tick % 2**64, dial)

    def readings(self, seed: int, ticks: np.ndarray, dial: int) -> np.ndarray:
        return _philox(seed, ticks.astype(np.uint64), dial)

    def on_dials(self, seed: int, tick: int, first: int, count: int) -> list[float]:
        if count < 8 or type(self).reading is not Philox.reading:
            return super().on_dials(seed, tick, first, count)
        return _philox(
            seed, np.full(count, tick % 2**64, np.uint64), np.arange(count, dtype=np.uint64) + np.uint64(first)
        ).tolist()


def _philox(seed: int, tick: Any, dial: Any) -> Any:
    """Written so that `tick` and `dial` may each be one integer or an array."""
    x0, x1, x2, x3 = tick & LOW_WORD, tick >> 32, dial & LOW_WORD, dial >> 32
    key0, key1 = seed & LOW_WORD, seed >> 32
    (times0, times1), (step0, step1) = PHILOX_MULTIPLIERS, PHILOX_KEY_STEPS
    for _ in range(PHILOX_ROUNDS):
        first, second = times0 * x0, times1 * x2
        x0, x1, x2, x3 = (second >> 32) ^ x1 ^ key0, second & LOW_WORD, (first >> 32) ^ x3 ^ key1, first & LOW_WORD
        key0, key1 = (key0 + step0) & LOW_WORD, (key1 + step1) & LOW_WORD
    return ((x1 << 32 | x0) >> 11) / 2**53


class Sine(Clock):
    """The paper's generator: frac(10⁶·sin(t + seed))."""

    dials = False

    def reading(self, seed: int, tick: int, dial: int) -> float:
        value = 1e6 * math.sin(tick + seed)
        return value - math.floor(value)


class WeightedClock(Clock):
    """Σ weight·χ modulo 1. With whole weights that is uniform, which a weighted mean is not."""

    def __init__(self, parts: Iterable[tuple[int, Clock]]) -> None:
        self.parts = list(parts)
        if not self.parts:
            raise ScenarioError("a weighted clock needs at least one pair of a weight and a clock.")
        for weight, clock in self.parts:
            if not isinstance(weight, Integral) or weight == 0:
                raise ScenarioError(f"a clock's weight must be a whole number other than 0, not {quote(weight)}.")
            if not isinstance(clock, Clock):
                raise ScenarioError(f"expected a clock such as Philox() beside its weight, found {quote(clock)}.")
        self.dials = any(clock.dials for _, clock in self.parts)

    def reading(self, seed: int, tick: int, dial: int) -> float:
        # The second modulo takes a sum just below a whole number, which the first rounds up to 1, to 0.
        return sum(weight * clock.reading(seed, tick, dial) for weight, clock in self.parts) % 1.0 % 1.0

    def readings(self, seed: int, ticks: np.ndarray, dial: int) -> np.ndarray:
        terms = [weight * clock.readings(seed, ticks, dial) for weight, clock in self.parts]
        return np.sum(terms, axis=0) % 1.0 % 1.0


class CheckedClock(Clock):
    """A user's clock, held to readings in [0, 1)."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.dials = clock.dials

    def reading(self, seed: int, tick: int, dial: int) -> float:
        value = self.clock.reading(seed, tick, dial)
        if not 0 <= value < 1:
            raise self._fault(value, tick)
        return value

    def readings(self, seed: int, ticks: np.ndarray, dial: int) -> np.ndarray:
        values = np.array(self.clock.readings(seed, ticks, dial), dtype=float)
        for wrong in np.flatnonzero(~((values >= 0) & (values < 1))):
            raise self._fault(values[wrong], ticks[wrong])
        return values

    def _fault(self, value: float, tick: int) -> ScenarioError:
        return ScenarioError(f"{type(self.clock).__name__} read {value} at tick {tick}. A reading must lie in [0, 1).")


NAMED_CLOCKS: dict[str, type[Clock]] = {"philox": Philox, "sine": Sine}

"""The parameters that a search may vary, with their ranges and units."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simulator.errors import ScenarioError, at, quote, suggest, warn
from simulator.language.constant.library import LARGEST_PLAIN_ANGLE
from simulator.language.constant.scope import Scope
from simulator.language.constant.units import as_text
from simulator.language.constant.values import Value
from simulator.studies.search import Range


class Varied(NamedTuple):
    """Some parameters. Each of `likes` has the unit of one, and the `ranges` are in radians, seconds and hertz."""

    names: list[str]
    likes: list[Value]
    ranges: list[Range]

    @classmethod
    def of(cls, scope: Scope, given: Mapping[str, object] | Iterable[str] | str | None, key: str) -> "Varied":
        """From names, or from a mapping of each to None, to (low, high) or to "LOW:HIGH"."""
        if not isinstance(given, Iterable | None):
            raise ScenarioError(f"expected names, or a mapping from names to ranges, found {quote(given)}.", (key,))
        named = (
            given if isinstance(given, Mapping) else dict.fromkeys([given] if isinstance(given, str) else given or ())
        )
        found = cls([], [], [])
        for name, ends in named.items():
            with at(key):
                if name not in scope.parameters:
                    advice = (
                        suggest(str(name), scope.parameters)
                        if scope.parameters
                        else "The scenario has no `parameters`."
                    )
                    raise ScenarioError(f"there is no parameter {quote(name)}. {advice}")
            with at(key, name):
                like, own = _range(scope.parameters[name], ends, scope)
            found.names.append(name)
            found.likes.append(like)
            found.ranges.append(own)
        return found

    def settings(self, x: np.ndarray) -> dict[str, str]:
        """As text for `--set`, which gives these very numbers."""
        return {
            name: as_text(replace(like, content=it))
            for name, like, it in zip(self.names, self.likes, x.tolist(), strict=True)
        }


def _range(declared: Value, given: object, scope: Scope) -> tuple[Value, Range]:
    like = Value(float(declared.real()), declared.time, declared.angular and not declared.time)
    if given is None:
        return like, Range(like.real())
    ends = (
        given.split(":") if isinstance(given, str) else list(given) if isinstance(given, Sequence | np.ndarray) else []
    )
    if len(ends) != 2:
        raise ScenarioError(f"expected LOW:HIGH, as in 0:1 or 1us:50us, or a pair of numbers, found {quote(given)}.")
    low, high = map(scope.value, ends)
    for end, other, written in ((low, high, ends[0]), (high, low, ends[1])):
        if end.time and end.time != like.time and (like.time or (like.real() and end.time > 0)):
            raise ScenarioError(f"this range has {end.describe()}, but the scenario has {declared.describe()}.")
        lacks_unit = isinstance(written, str) and end.real() and not (end.time or end.angular)
        if lacks_unit and (other.time or "deg" in str(ends)):
            raise ScenarioError(f"one end of {quote(given)} lacks the other's unit. Give it to both.")
        if lacks_unit and (like.time or (like.angular and abs(end.real()) > LARGEST_PLAIN_ANGLE)):
            warn(f"{quote(written)} has no unit, so it is in {like.unit}.")
    if not low.real() < high.real():
        raise ScenarioError(f"the range {quote(given)} is empty: its low end must lie below its high end.")
    time = like.time or low.time or high.time
    like = Value(like.real(), time, not time and (like.angular or low.angular or high.angular))
    return like, Range(like.real(), float(low.real()), float(high.real()))

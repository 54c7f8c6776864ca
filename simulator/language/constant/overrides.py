"""Other values for a scenario's parameters, read in the light of the values that they replace."""

import numbers
from collections.abc import Mapping
from contextlib import suppress

from simulator.errors import ScenarioError, at, unwarned, warn
from simulator.language.constant.library import LARGEST_PLAIN_ANGLE
from simulator.language.constant.scope import Scope
from simulator.language.constant.values import Value


def with_units(parameters: Mapping[str, object], overrides: Mapping[str, object]) -> dict[str, object]:
    """The overrides, in which a plain number from Python for a time or a rate has become seconds or hertz."""
    try:
        with unwarned():
            scope = Scope(parameters if overrides else {})
    except ScenarioError:
        # The overrides may mend this. If they do not, it is said when the scenario is planned.
        return dict(overrides)
    found = {}
    for name, given in overrides.items():
        with at("parameters", name):
            found[name] = _in_place_of(parameters[name], scope.parameters[name], given, scope)
    return found


def _in_place_of(written: object, old: Value, given: object, scope: Scope) -> object:
    is_plain = isinstance(given, numbers.Real) and not isinstance(given, bool)
    if old.rank < 0 and isinstance(given, type(old.content)) and given == old.content:
        return written
    if is_plain and old.is_number and old.time:
        return f"{given} {old.unit}" if abs(old.time) == 1 else f"{given} * (1 s)**{old.time}"
    if not (old.is_number and old.angular):
        return given
    with suppress(ScenarioError):
        with unwarned():
            new = scope.value(given)
        if new.angular or new.time or new.timed or not new.real():
            return given
        is_large = abs(new.real()) > LARGEST_PLAIN_ANGLE
        if "deg" in str(written) and (not is_plain or is_large) and new.real() != old.number:
            warn("the scenario gives this in degrees, but a number without a unit is in radians. Add `deg` or `rad`.")
        elif new.real() != old.number:
            return given
        # With its unit, it is not blamed again on the lines that use it.
        return f"({given}) * 1 rad" if is_large else given
    return given

"""Numbers with their units, as text."""

import math

from simulator.language.constant.values import Value


def as_text(value: Value) -> str:
    """An expression that gives this very number, with its unit."""
    number = value.real()
    if value.time:
        return f"{number!r} {value.unit}" if abs(value.time) == 1 else f"{number!r} * (1 s)**{value.time!r}"
    if not value.angular:
        return repr(number)
    degrees = round(math.degrees(number), 9)
    return f"{degrees:.12g} deg" if math.radians(degrees) == number else f"{number!r} rad"


def quantity_text(value: Value, digits: int = 10) -> str:
    """A real parameter as one would type it."""
    if value.angular and not value.time:
        return f"{math.degrees(value.real()):.{digits}g} deg"
    if abs(value.time) not in (0, 1):
        # A unit binds tighter than a power, so `2 s^-2` would be read as (2 s)^-2.
        return f"{value.real():.{digits}g} {'*' if value.time > 0 else '/'} (1 s)**{abs(value.time):g}"
    unit, size = scaled_unit(value.unit, value.real())
    return f"{value.real() / size:.{digits}g} {unit}".strip()


def scaled_unit(unit: str, size: float) -> tuple[str, float]:
    """The unit in which numbers of this size read best, and how large it is in SI."""
    if unit == "rad":
        return "deg", math.radians(1)
    prefixes = {"s": {"": 1, "m": 1e-3, "µ": 1e-6, "n": 1e-9, "p": 1e-12}, "Hz": {"G": 1e9, "M": 1e6, "k": 1e3, "": 1}}
    fitting = [(prefix + unit, scale) for prefix, scale in prefixes.get(unit, {}).items() if abs(size) >= scale]
    return fitting[0] if fitting else (unit, 1)

"""Time, in whole picoseconds."""

from decimal import Decimal

PER_SECOND = 10**12
UNITS = (("s", 12), ("ms", 9), ("µs", 6), ("ns", 3), ("ps", 0))


def to_ticks(seconds: float) -> int:
    # Going through the shortest decimal keeps long times exact, where a product of floats would not.
    return round(Decimal(repr(seconds)).scaleb(12))


def time_unit(ticks: int) -> tuple[str, int]:
    """The largest unit that this time fills, and its power of ten in ticks."""
    return next((unit for unit in UNITS if abs(ticks) >= 10 ** unit[1]), UNITS[-1])


def format_ticks(ticks: int) -> str:
    name, power = time_unit(ticks)
    return f"{Decimal(ticks).scaleb(-power).normalize():f} {name}"

"""Tables: functions of one number that are a polynomial on each of some segments."""

from dataclasses import dataclass

import numpy as np

from simulator.errors import ScenarioError
from simulator.language.constant.values import Value, combine

TABLE_FUNCTIONS = ("interpolate", "chebyshev")


@dataclass(frozen=True, eq=False)
class Table:
    """A Chebyshev series, `series[segment, order]`, between each two `edges`. It may stay constant beyond them."""

    edges: np.ndarray
    series: np.ndarray
    goes_on: bool

    def segment(self, x: np.ndarray) -> np.ndarray:
        """From −1, before the first edge."""
        return self.edges.searchsorted(x, "right") - 1

    def at(self, x: np.ndarray) -> np.ndarray:
        own = self.segment(x).clip(0, len(self.series) - 1)
        place = 2 * (x - self.edges[own]) / np.diff(self.edges)[own] - 1
        values = np.polynomial.chebyshev.chebval(place.clip(-1, 1), self.series[own].T, tensor=False)
        return values if self.goes_on else np.where(np.abs(place) <= 1 + 1e-6, values, np.nan)

    def bounds(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of a real table, between two arguments."""
        low, high = (end.clip(self.edges[0], self.edges[-1]) for end in (low, high))
        first, last = (self.segment(end).clip(0, len(self.series) - 1) for end in (low, high))
        slopes = np.abs(self.series) @ np.arange(self.series.shape[1]) ** 2 * 2 / np.diff(self.edges)
        slope = np.where(last - first > 1, slopes.max(), np.maximum(slopes[first], slopes[last]))
        middle, radius = self.at((low + high) / 2), slope * (high - low) / 2
        return middle - radius, middle + radius


def table_of(function: str, x: Value, points: Value, values: Value) -> Table:
    """`x` only shows the unit of the argument."""
    is_linear = function == "interpolate"
    if points.rank != 1 or points.array.imag.any() or values.rank != (1 if is_linear else 2):
        form = "[0, 4 us], [1 MHz, 2 MHz]" if is_linear else "[0, 4 us], [[1 MHz, 0.5 MHz]]"
        raise ScenarioError(f"{function} takes a number and two lists, as in {function}(t, {form}).")
    edges, numbers = points.array.real, values.array if values.array.imag.any() else values.array.real
    if len(edges) != len(numbers) + (not is_linear):
        raise ScenarioError(f"{function} has {len(edges)} points, but {len(numbers)} values. Give one for each.")
    combine("+", x, Value(float(np.abs(edges).max()), points.time))
    if (faults := np.flatnonzero(np.diff(edges) <= 0)).size:
        earlier, later = (Value(float(edges[faults[0] + n]), points.time).describe() for n in (0, 1))
        raise ScenarioError(
            f"the points of {function} must rise, but {later} follows {earlier}. Sort them, and write a step with "
            "where(t < …, a, b)."
        )
    if not is_linear:
        return Table(edges, numbers, False)
    if len(edges) == 1:
        edges, numbers = np.append(edges, edges[0] + 1 + abs(edges[0])), numbers.repeat(2)
    return Table(edges, np.column_stack([numbers[1:] + numbers[:-1], np.diff(numbers)]) / 2, True)


def looked_up(function: str, x: Value, points: Value, values: Value) -> Value:
    return Value(table_of(function, x, points, values).at(np.array([float(x.real())])).item(), values.time)

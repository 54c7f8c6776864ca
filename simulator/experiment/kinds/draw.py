"""Draws: classical noise that is drawn afresh at each trial's beginning."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from simulator import limits
from simulator.errors import ScenarioError, at, quote, suggest
from simulator.experiment.apparatus import Apparatus, Draw
from simulator.experiment.devices import Device
from simulator.language.arithmetic import tree_of
from simulator.language.constant.scope import Scope
from simulator.language.constant.values import Value, power_of_time
from simulator.language.extents import Extent
from simulator.language.registers import RealRegister, Register
from simulator.language.trees.nodes import Call
from simulator.quantum.pointer import LEAST_XI, normal_quantiles
from simulator.quantum.selection import interval_ends

FORMS = {"uniform": "uniform(a, b)", "normal": "normal(mean, deviation)", "pick": "pick([values], [weights])"}
NORMAL_REACH = -NormalDist().inv_cdf(LEAST_XI)
# A real-valued draw is summed over in panels of so many points.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


@dataclass(eq=False, kw_only=True)
class Drawn(Device):
    """An entry of `draws`, as it was given."""

    given: object

    kind, lies_on_path = "draw", False


@dataclass(eq=False)
class Randomiser(Apparatus):
    """The apparatus of a draw. `numbers` are the arguments, or the values that `pick` has with these `weights`."""

    distribution: str
    numbers: np.ndarray
    weights: np.ndarray
    time: float

    needs_dials = is_draw = True

    @property
    def is_real_draw(self) -> bool:
        return self.distribution != "pick" and self.extent.low < self.extent.high

    @property
    def extent(self) -> Extent:
        if self.distribution == "pick":
            return Extent.of(sorted(set(self.numbers.tolist())))
        return Extent(*self.values(np.array([0.0, 1.0])).tolist())

    def values(self, readings: np.ndarray) -> np.ndarray:
        if self.distribution == "pick":
            return self.numbers[interval_ends(self.weights).searchsorted(readings, "right")]
        a, b = self.numbers
        return a + (b - a) * readings if self.distribution == "uniform" else a + b * normal_quantiles(readings)

    def grid(self, panels: int, cuts: Sequence[float] = ()) -> tuple[np.ndarray, np.ndarray]:
        """Values and chances that stand for all of it. For a real-valued draw, more panels stand for it better."""
        if not self.is_real_draw:
            values = self.numbers if self.distribution == "pick" else self.numbers[:1]
            return values[self.weights > 0], self.weights[self.weights > 0]
        low, high = self.extent[:2]
        ends = np.union1d(np.linspace(low, high, panels + 1), [it for it in cuts if low < it < high])
        values = (ends[:-1, None] + np.outer(np.diff(ends), _NODES + 1) / 2).ravel()
        chances = np.outer(np.diff(ends), _WEIGHTS).ravel()
        if self.distribution == "normal":
            chances *= np.exp(-(((values - self.numbers[0]) / self.numbers[1]) ** 2) / 2)
        return values, chances / chances.sum()

    def example_results(self, field: str) -> Sequence[Value]:
        return [
            Value(it, self.time, timed=bool(self.time)) for it in self.values(np.array([0.7, 0.3, 0.99, 0])).tolist()
        ]

    def register(self, visits: int) -> Register:
        return RealRegister(self.name, visits, ("",), visits > 1, (self.extent,))

    def draws(self) -> Iterator[Draw]:
        yield Draw("draw", "the value of {}")


def read_draw(device: Drawn, scope: Scope) -> tuple[Randomiser, int]:
    """Also how many values it has in a trial."""
    given, count = device.given, 1
    if isinstance(given, Mapping):
        for key in given:
            if key not in ("from", "count"):
                raise ScenarioError(f"unknown key {quote(key)}. {suggest(str(key), ('from', 'count'))}")
        with at("count"):
            limits.check_steps(count := scope.whole(given.get("count", 1), 1))
        given = given.get("from")
    tree = tree_of(given) if isinstance(given, str) else None
    if not isinstance(tree, Call) or tree.function not in FORMS:
        found = "nothing" if given is None else quote(given)
        raise ScenarioError(f"expected {', '.join(FORMS.values())}, found {found}.")
    values = list(map(scope.evaluate, tree.arguments))
    if len(values) not in ((1, 2) if tree.function == "pick" else (2,)):
        raise ScenarioError(f"{tree.function} got {len(values)} arguments. Write {FORMS[tree.function]}.")
    own = _pick(*values) if tree.function == "pick" else _spread(tree.function, *values)
    return Randomiser(device, (), 0, tree.function, *own), count


def _spread(distribution: str, a: Value, b: Value) -> tuple[np.ndarray, np.ndarray, float]:
    numbers = np.array([a.real(), b.real()], float)
    if distribution == "normal" and numbers[1] < 0:
        raise ScenarioError(f"a standard deviation cannot be negative, but {b.describe()} is.")
    if distribution == "uniform" and numbers[1] < numbers[0]:
        raise ScenarioError(f"the lower end comes first, but {a.describe()} is above {b.describe()}.")
    if not np.abs(numbers).max() < 1e300:
        raise ScenarioError("these numbers overflow: the limit is 1e300.")
    return numbers, np.ones(1), power_of_time("+", a, b)


def _pick(values: Value, weights: Value | None = None) -> tuple[np.ndarray, np.ndarray, float]:
    if any(it.rank != 1 or it.array.imag.any() for it in (values, weights or values)):
        raise ScenarioError("pick takes lists of real numbers, as in pick([0, 1], [3, 1]).")
    own = weights.array.real if weights else np.ones(values.shape)
    if own.shape != values.shape or own.min() < 0 or not own.any():
        raise ScenarioError(f"pick needs a weight for each of its {values.shape[0]} values: none below 0, not all 0.")
    return values.array.real.copy(), own / own.max() / (own / own.max()).sum(), values.time

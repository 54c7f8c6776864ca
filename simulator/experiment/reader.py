"""Reads and checks the keys of one device, on behalf of its kind."""

import hashlib
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from simulator import limits
from simulator.clocks.ticks import PER_SECOND
from simulator.errors import ScenarioError, at, listing
from simulator.experiment.apparatus import Apparatus
from simulator.experiment.devices import Device
from simulator.language.constant.arrays import factor_dimensions
from simulator.language.constant.scope import Scope
from simulator.language.constant.values import Value
from simulator.language.drives.operators import terms_of, times_in, varying_of
from simulator.language.drives.signals import Signal
from simulator.language.trees.nodes import Node
from simulator.language.trees.visits import VISIT
from simulator.quantum import validity
from simulator.quantum.dynamics.varying import Varying
from simulator.quantum.matrices import LARGEST_DENSE, Matrix, as_dense, as_sparse, entries_of, identity, is_sparse
from simulator.quantum.systems import Particles

T = TypeVar("T")
D = TypeVar("D", bound=Device)
_SIZE_ADVICE = "Check the device's `particles` and the source's `dimension`."


class DeviceReader(Generic[D]):
    """The reader of a device's keys for one visit. `precision` is that of the coarsest array that it has read.

    `devices` are the names whose results it may read, with their apparatus if that is made yet. `start` is the step's
    tick. Until the schedule gives it, an operator that uses `now` is taken for 0.
    """

    def __init__(
        self,
        device: D,
        particles: Particles,
        dimensions: Mapping[str, int],
        scope: Scope,
        visits: int,
        devices: Mapping[str, Apparatus | None] | None = None,
        visit: int = 0,
        start: int | None = None,
    ) -> None:
        self.device = device
        self.particles = particles
        self.shape = [dimensions[name] for name in particles]
        self.dimension = math.prod(self.shape)
        self.scope = scope
        self.visits = visits
        self.devices = devices or {}
        self.visit, self.start = visit, start
        self.uses_now = self._has_adopted_visit = False
        self.power_of_time = 0.0
        self.precision = 0.0
        self._read: list[Value] = []

    @cached_property
    def _at_visit(self) -> Scope:
        return self.scope.at_visit(self.visit)

    def value(self, given: object) -> Value:
        """Of an operator, or of another key in which `visit` may stand."""
        self._read.append((self._at_visit if _may_vary(given) else self.scope).value(given))
        return self._read[-1]

    @property
    def varies(self) -> bool:
        return self._at_visit.used_visit or self._has_adopted_visit or (self.uses_now and self.start is not None)

    def of(self, device: D, scope: Scope) -> "DeviceReader[D]":
        """A reader of other keys, for the same step."""
        dimensions = dict(zip(self.particles, self.shape, strict=True))
        return DeviceReader(device, self.particles, dimensions, scope, self.visits, None, self.visit, self.start)

    def adopt(self, other: "DeviceReader") -> None:
        """Takes over what such a reader has found."""
        self.uses_now, self._has_adopted_visit = other.uses_now, other.varies
        self._read.append(self._of_this_step)

    @property
    def _of_this_step(self) -> Value:
        """Stands in the fingerprint for what cannot be compared between visits."""
        return Value(f"visit {self.visit}")

    @property
    def fingerprint(self) -> Hashable:
        return tuple(_digest(it.matrix) if it.rank > 0 else repr(it.content) for it in self._read)

    def main_key(self, choices: Sequence[str]) -> str:
        """The one key that says what the device does."""
        given = [key for key in choices if getattr(self.device, key) is not None]
        if len(given) != 1:
            wanted = f"exactly one of {listing(choices)}" if len(choices) > 1 else f"`{choices[0]}`"
            raise ScenarioError(f"a {self.device.kind} needs {wanted}, but this one has {listing(given) or 'none'}.")
        return given[0]

    def optional(self, key: str, read: Callable[[object], T], default: T) -> T:
        given = getattr(self.device, key)
        if given is None:
            return default
        with at(key):
            return read(given)

    def duration(self, may_be_sparse: bool = False) -> int:
        """Of a device that acts with operators."""
        (limits.check_sparse_dimension if may_be_sparse else limits.check_operator_dimension)(self.dimension)
        return self.optional("duration", self.scope.ticks, 0)

    def fraction(self, given: object) -> float:
        return self.scope.value(given).fraction()

    def operator(self, given: object, is_decomposed: bool = True) -> np.ndarray:
        return self._checked(given, self.value(given), is_decomposed)

    def matrix(self, given: object, value: Value | None = None) -> Matrix:
        """An operator, which is sparse if it is large."""
        value = value or self.value(given)
        matrix, self.precision = value.square(), max(self.precision, value.precision)
        self.check_size(given, matrix.shape[0], _SIZE_ADVICE)
        self.power_of_time = value.time
        matrix = as_sparse(matrix) if self.dimension > LARGEST_DENSE else as_dense(matrix)
        self.scope.allowance.hold(matrix.size)
        return matrix

    def varying(self, given: object, duration: int) -> Varying:
        """One that may use `t` or `now`. Its unit is left in `power_of_time`."""
        if not (times := times_in(given, self.scope)):
            return Varying(self.matrix(given))
        self.uses_now |= "now" in times
        if "now" in times and self.start is None:
            self.power_of_time = 0.0
            return Varying(identity(self.dimension, self.dimension > LARGEST_DENSE) * 0)
        self._read.append(self._of_this_step)
        return varying_of(self.terms(given, duration), duration / PER_SECOND)

    def terms(self, given: object, duration: int, keeps_controls: bool = False) -> list[tuple[Signal, Matrix]]:
        start, seconds = (self.start or 0) / PER_SECOND, duration / PER_SECOND
        terms = terms_of(given, self._at_visit, start, seconds, keeps_controls)
        return [(signal, self.matrix(None, value)) for signal, value in terms]

    def has_unit(self, given: object) -> bool:
        if times_in(given, self.scope):
            return True
        value = self.value(given)
        return bool(value.time or value.timed)

    def operators(self, given: object) -> list[np.ndarray]:
        """One, or a list of them."""
        value = self.value(given)
        each = [replace(value, content=operator) for operator in value.array] if value.rank == 3 else [value]
        return [self._checked(given, it, True) for it in each]

    def _checked(self, given: object, value: Value, is_decomposed: bool) -> np.ndarray:
        operator, self.precision = value.operator(), max(self.precision, value.precision)
        self.check_size(given, len(operator), _SIZE_ADVICE)
        self.afford(operator, is_decomposed)
        return operator

    def check_size(self, given: object, size: int, advice: str) -> None:
        factors = factor_dimensions(given, len(self.shape))
        if size != self.dimension or (factors and factors != self.shape):
            found = "×".join(map(str, factors or [size]))
            wanted = "×".join(map(str, self.shape)) + (f" = {self.dimension}" if len(self.shape) > 1 else "")
            subject = "the particles have" if len(self.shape) > 1 else "the particle has"
            raise ScenarioError(
                f"this has dimension {found}, but {subject} {wanted} ({listing(self.particles)}). {advice}"
            )

    def afford(self, array: np.ndarray, is_decomposed: bool = True) -> None:
        """An operator is checked by a product, and a diagonal one needs no more to be decomposed."""
        self.scope.allowance.hold(array.size)
        if array.ndim == 2:
            self.scope.allowance.multiply(len(array), 8 if is_decomposed and not validity.is_diagonal(array) else 1)


def _digest(matrix: Matrix) -> bytes:
    parts = entries_of(matrix) if is_sparse(matrix) else [matrix]
    return hashlib.sha256(b"".join(it.tobytes() for it in parts)).digest()


def _may_vary(given: object) -> bool:
    return VISIT in given if isinstance(given, str) else isinstance(given, list | tuple | Node)


@dataclass(frozen=True)
class Kind(Generic[D]):
    """A kind of device. A device has exactly one of the `main_keys`, which says what it does."""

    declared: type[D]
    description: str
    main_keys: tuple[str, ...]
    build: Callable[[DeviceReader[D]], Apparatus]
    has_results: bool = False

"""Instruments: the outcomes of a measurement, their probabilities, and what each leaves of the state.

Instruments act on a *block*: the state as a matrix whose rows run over the measured particles.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from simulator.quantum.validity import ROUNDING, adjoint

Outcome = tuple[float, ...]


class Instrument(ABC):
    """A measurement. Its `outcomes` are in the order of ρ, each with a value for each part of the observable."""

    outcomes: Sequence[Outcome]
    dimension: int

    @abstractmethod
    def probabilities(self, block: np.ndarray) -> np.ndarray:
        """p(a) = ‖Kₐψ‖²."""

    @abstractmethod
    def apply(self, outcome: int, block: np.ndarray) -> np.ndarray:
        """Kₐψ, not normalised."""

    @abstractmethod
    def factor(self, outcome: int) -> np.ndarray:
        """A matrix F with F†F = Kₐ†Kₐ, with as many rows as Kₐ has rank."""

    def operator(self, outcome: int) -> np.ndarray:
        return self.apply(outcome, np.eye(self.dimension, dtype=complex))


class Projective(Instrument):
    """A spectral representation. It keeps eigenvectors, since the projectors of a large observable would not fit."""

    def __init__(self, spaces: Sequence[tuple[Outcome, np.ndarray]]) -> None:
        self.outcomes = [outcome for outcome, _ in spaces]
        self._bras = np.ascontiguousarray(adjoint(np.hstack([kets for _, kets in spaces])))
        self._kets = [kets for _, kets in spaces]
        self._starts = np.cumsum([0] + [kets.shape[1] for kets in self._kets[:-1]])
        self.dimension = len(self._bras)

    def probabilities(self, block: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.abs(self._bras.dot(block).ravel()) ** 2, self._starts * block.shape[1])

    def apply(self, outcome: int, block: np.ndarray) -> np.ndarray:
        return self._kets[outcome] @ (self.factor(outcome) @ block)

    def factor(self, outcome: int) -> np.ndarray:
        start = self._starts[outcome]
        return self._bras[start : start + self._kets[outcome].shape[1]]


class Kraus(Instrument):
    """A general measurement, with one operator for each outcome."""

    def __init__(self, outcomes: Sequence[Outcome], operators: np.ndarray) -> None:
        self.outcomes = outcomes
        self._operators = operators
        self.dimension = operators.shape[-1]

    def probabilities(self, block: np.ndarray) -> np.ndarray:
        return (np.abs(self._operators @ block) ** 2).sum(axis=(1, 2))

    def apply(self, outcome: int, block: np.ndarray) -> np.ndarray:
        return self._operators[outcome] @ block

    def factor(self, outcome: int) -> np.ndarray:
        return self._factors[outcome]

    @cached_property
    def _factors(self) -> list[np.ndarray]:
        _, strengths, bras = np.linalg.svd(self._operators)
        return [(s[:, None] * rows)[s > ROUNDING * s[0]] for s, rows in zip(strengths, bras, strict=True)]


def unsharp(sharp: Instrument, sharpness: float) -> Kraus:
    """K± = √((1+s)/2)·P± + √((1−s)/2)·P∓."""
    right, wrong = np.sqrt((1 + sharpness) / 2), np.sqrt((1 - sharpness) / 2)
    minus, plus = sharp.operator(0), sharp.operator(1)
    return Kraus(sharp.outcomes, np.array([right * minus + wrong * plus, right * plus + wrong * minus]))

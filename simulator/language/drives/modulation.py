"""A Hamiltonian whose controls only scale its terms. All trials can then share its matrices and functions of time."""

from typing import NamedTuple

import numpy as np

from simulator.errors import ScenarioError
from simulator.language.drives import scalars
from simulator.language.drives.features import edges_of
from simulator.language.drives.scalars import ONE
from simulator.language.drives.signals import CONTROL, TIME, WHERE, Signal
from simulator.quantum.dynamics.varying import Varying
from simulator.quantum.matrices import Matrix

MOST_TERMS = 32
# A function of the controls, and one of time.
Product = tuple[Signal, Signal]


class Modulated(NamedTuple):
    """The terms of `operator`, each times its factor."""

    operator: Varying
    factors: list[Signal]

    def factors_at(self, controls: np.ndarray) -> np.ndarray:
        """As [case, term], from `controls[control, case]`."""
        return np.array([it(controls) for it in self.factors], complex).T

    @property
    def is_constant(self) -> bool:
        return all(f is ONE for f, _ in self.operator.terms)

    def at(self, controls: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Dense, as [case, time, row, column]."""
        values = np.array([f(times) for f, _ in self.operator.terms]).T
        matrices = np.array(self.operator.matrices[1:])
        return self.operator.fixed + np.tensordot(self.factors_at(controls)[:, None] * values, matrices, 1)


def modulated(terms: list[tuple[Signal, Matrix]], seconds: float) -> Modulated | None:
    """None if a control and the time meet inside one function."""
    fixed, found, factors, edges = terms[0][1] * 0, [], [], [np.zeros(0)]
    try:
        for signal, matrix in terms:
            for factor, function in _products(signal):
                if factor is ONE and function is ONE:
                    fixed = fixed + matrix
                else:
                    found.append((function, matrix))
                    factors.append(factor)
                    edges.append(edges_of(function, seconds))
    except ScenarioError:
        return None
    is_usable = 0 < len(found) <= MOST_TERMS and seconds > 0
    return Modulated(Varying(fixed, tuple(found), np.unique(np.concatenate(edges))), factors) if is_usable else None


def _has(signal: Signal, operation: str) -> bool:
    return any(part.operation == operation for part in signal.parts())


def _products(signal: Signal) -> list[Product]:
    """Whose sum is the signal."""
    if not _has(signal, CONTROL):
        return [(ONE, signal)]
    if not _has(signal, TIME):
        return [(signal, ONE)]
    if signal.operation == "+":
        return [it for operand in signal.operands for it in _products(operand)]
    if signal.operation == "conjugate":
        return [(Signal.of("conjugate", a), Signal.of("conjugate", f)) for a, f in _products(signal.operands[0])]
    if signal.operation == "*":
        left, right = map(_products, signal.operands)
        if len(left) * len(right) <= MOST_TERMS:
            return [(scalars.product(a, b), scalars.product(f, g)) for a, f in left for b, g in right]
    if signal.operation == WHERE and not _has(condition := signal.operands[0], CONTROL):
        zero, yes, no = Signal.constant(0), *map(_products, signal.operands[1:])
        return [
            *((a, Signal.of(WHERE, condition, f, zero)) for a, f in yes),
            *((a, Signal.of(WHERE, condition, zero, f)) for a, f in no),
        ]
    raise ScenarioError("this is no sum of products.")

"""An operator that may change in time, as a sum of fixed operators times functions."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from simulator.quantum.matrices import Matrix, as_dense, kron, nonzeros
from simulator.quantum.validity import adjoint, largest

# Takes an array of times, in seconds from the step's start.
Coefficient = Callable[[np.ndarray], np.ndarray]
Term = tuple[Coefficient, Matrix]


@dataclass(frozen=True, eq=False)
class Varying:
    """A(t) = `fixed` + Σ f(t)·A over `terms`. Between two of its `edges`, no f has a step or a narrow feature."""

    fixed: Matrix
    terms: tuple[Term, ...] = ()
    edges: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def size(self) -> int:
        return self.fixed.shape[0]

    @property
    def matrices(self) -> list[Matrix]:
        return [self.fixed, *(matrix for _, matrix in self.terms)]

    def at(self, time: float) -> Matrix:
        return sum((complex(f(np.array([time]))[0]) * matrix for f, matrix in self.terms), self.fixed)

    def at_each(self, times: np.ndarray) -> np.ndarray:
        """Dense, as [time, row, column]. A constant has one entry for all times."""
        parts = (f(times)[:, None, None] * as_dense(matrix) for f, matrix in self.terms)
        return sum(parts, as_dense(self.fixed)[None])

    def mapped(self, linear: Callable[[Matrix], Matrix]) -> "Varying":
        return Varying(linear(self.fixed), tuple((f, linear(matrix)) for f, matrix in self.terms), self.edges)

    def conjugate(self) -> "Varying":
        terms = tuple((_conjugated(f), matrix.conj()) for f, matrix in self.terms)
        return Varying(self.fixed.conj(), terms, self.edges)

    def adjoint(self) -> "Varying":
        return self.conjugate().mapped(lambda matrix: adjoint(matrix).conj())

    def in_shares_of(self, seconds: float) -> "Varying":
        """As a generator for a time that runs from 0 to 1."""
        terms = tuple((_retimed(f, 0.0, seconds), matrix * seconds) for f, matrix in self.terms)
        return Varying(self.fixed * seconds, terms, self.edges / (seconds or 1))

    def delayed(self, seconds: float) -> "Varying":
        """A(t − seconds)."""
        return Varying(
            self.fixed, tuple((_retimed(f, -seconds, 1.0), matrix) for f, matrix in self.terms), self.edges + seconds
        )

    def backwards(self, seconds: float) -> "Varying":
        """A(seconds − t)."""
        terms = tuple((_retimed(f, seconds, -1.0), matrix) for f, matrix in self.terms)
        return Varying(self.fixed, terms, seconds - self.edges[::-1])

    def __mul__(self, factor: complex) -> "Varying":
        return self.mapped(lambda matrix: matrix * factor)

    def __add__(self, other: "Varying") -> "Varying":
        return Varying(self.fixed + other.fixed, _merged([*self.terms, *other.terms]), self._edges_with(other))

    def __matmul__(self, other: "Varying") -> "Varying":
        return self._product(other, lambda a, b: a @ b)

    def kron(self, other: "Varying") -> "Varying":
        return self._product(other, kron)

    def _product(self, other: "Varying", times: Callable[[Matrix, Matrix], Matrix]) -> "Varying":
        terms = [(f, times(a, other.fixed)) for f, a in self.terms]
        terms += [(g, times(self.fixed, b)) for g, b in other.terms]
        terms += [(_multiplied(f, g), times(a, b)) for f, a in self.terms for g, b in other.terms]
        return Varying(times(self.fixed, other.fixed), _merged(terms), self._edges_with(other))

    def _edges_with(self, other: "Varying") -> np.ndarray:
        return np.union1d(self.edges, other.edges) if len(other.edges) else self.edges


def total(parts: Iterable[Varying]) -> Varying:
    return reduce(Varying.__add__, parts)


def _retimed(f: Coefficient, start: float, speed: float) -> Coefficient:
    return lambda times: f(start + speed * times)


def _conjugated(f: Coefficient) -> Coefficient:
    return lambda times: np.conj(f(times))


def _multiplied(f: Coefficient, g: Coefficient) -> Coefficient:
    return lambda times: f(times) * g(times)


def _summed(parts: list[tuple[complex, Coefficient]]) -> Coefficient:
    if len(parts) == 1:
        return parts[0][1]
    return lambda times: np.sum([factor * f(times) for factor, f in parts], axis=0)


def _merged(terms: Iterable[Term]) -> tuple[Term, ...]:
    """Without zeros, and with multiples of one operator as one term."""
    groups: list[tuple[Matrix, list[tuple[complex, Coefficient]]]] = []
    for f, matrix in (term for term in terms if nonzeros(term[1])):
        for known, parts in groups:
            if (factor := _ratio(matrix, known)) is not None:
                parts.append((factor, f))
                break
        else:
            groups.append((matrix, [(1, f)]))
    return tuple((_summed(parts), matrix) for matrix, parts in groups)


def _ratio(matrix: Matrix, known: Matrix) -> complex | None:
    if nonzeros(matrix) != nonzeros(known):
        return None
    place = divmod(int(abs(known).argmax()), known.shape[1])
    factor = complex(matrix[place] / known[place])
    return factor if largest(matrix - factor * known) <= 4e-16 * largest(matrix) else None

"""The Lindblad equation, dρ/dt = Gρ + ρG† + Σ LρL† with G = −iH − ½·Σ L†L. It acts on ρ as a vector of its rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simulator.errors import ScenarioError
from simulator.quantum.dynamics.varying import Varying, total
from simulator.quantum.matrices import Matrix, as_sparse, identity_like, row_sum
from simulator.quantum.validity import adjoint, largest, without_offset

# A rate that changes in time is judged at so many times, evenly spread over the duration with both its ends.
TIMES_FOR_A_RATE = 257
LARGEST_STEADY = 256
# Where the slowest relaxation is below this share of the fastest rate, rounding decides the steady state.
SLOWEST_RELAXATION = 1e-11


@dataclass(frozen=True, eq=False)
class Lindblad:
    """A Hamiltonian and the `operators` L, over so many seconds."""

    hamiltonian: Varying
    operators: tuple[Varying, ...]
    seconds: float

    @property
    def size(self) -> int:
        return self.hamiltonian.size

    @cached_property
    def is_constant(self) -> bool:
        return not any(it.terms for it in (self.hamiltonian, *self.operators))

    @cached_property
    def decay(self) -> Varying:
        """Σ L†L."""
        return total([self.hamiltonian * 0, *(it.adjoint() @ it for it in self.operators)])

    @cached_property
    def generator(self) -> Varying:
        """G. An offset in H only turns the phase, and is left out."""
        own = self.hamiltonian
        return Varying(without_offset(own.fixed)[0], own.terms, own.edges) * -1j + self.decay * -0.5

    @cached_property
    def fastest_rate(self) -> float:
        """g, the greatest sum of |Gᵢⱼ| over a row."""
        return self.greatest(self.hamiltonian * -1j + self.decay * -0.5)

    def greatest(self, operator: Varying) -> float:
        """Its greatest sum of moduli over a row."""
        times = np.arange(TIMES_FOR_A_RATE if operator.terms else 1) * self.seconds / (TIMES_FOR_A_RATE - 1)
        if operator.terms and self.size <= 64:
            return float(np.nanmax(np.abs(operator.at_each(times)).sum(axis=2)))
        return float(np.nanmax([row_sum(operator.at(time)) for time in times]))

    def between_jumps(self, form: Callable[[Matrix], Matrix]) -> Varying:
        """ρ → Gρ + ρG†, made from matrices in this form."""
        return on_both_sides(self.generator.mapped(form))

    def jumps(self, form: Callable[[Matrix], Matrix]) -> list[Varying]:
        """ρ → LρL† for each operator."""
        return [it.kron(it.conjugate()) for it in (operator.mapped(form) for operator in self.operators)]

    def liouvillian(self, form: Callable[[Matrix], Matrix]) -> Varying:
        return total([self.between_jumps(form), *self.jumps(form)])


def on_both_sides(operator: Varying) -> Varying:
    """ρ → Aρ + ρA†."""
    one = Varying(identity_like(operator.fixed))
    return operator.kron(one) + one.kron(operator.conjugate())


def steady_state(hamiltonian: np.ndarray, operators: Sequence[np.ndarray]) -> np.ndarray:
    """The ρ with dρ/dt = 0. It is refused if there are several."""
    from scipy.sparse import vstack
    from scipy.sparse.linalg import splu

    size = len(hamiltonian)
    if size > LARGEST_STEADY:
        raise ScenarioError(f"a steady state may have up to {LARGEST_STEADY} levels, not {size:,}.")
    equations = Lindblad(Varying(hamiltonian), tuple(map(Varying, operators)), 1.0).liouvillian(as_sparse).fixed
    # The equations for the diagonal add up to 0, so the trace takes the place of the first.
    system = vstack([as_sparse(np.eye(size).reshape(1, -1)), equations[1:] / (largest(equations) or 1)], "csc")
    sides = np.column_stack([np.eye(1, size**2)[0], np.exp(1j * np.arange(size**2) ** 1.5)])
    try:
        state, probe = splu(system).solve(sides).T
    except RuntimeError:
        state = probe = np.full(size**2, np.inf)
    if not largest(probe) < 1 / SLOWEST_RELAXATION:
        raise ScenarioError(
            "this has several steady states, or relaxes too slowly beside its fastest rate to tell. Add an operator "
            "that connects them, or start from a state and let a monitor with `losses` evolve it."
        )
    values, kets = np.linalg.eigh((state.reshape(size, size) + adjoint(state.reshape(size, size))) / 2)
    return (kets * (values.clip(0) / values.clip(0).sum())) @ adjoint(kets)

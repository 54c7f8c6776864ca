"""Spectral representations, found numerically: of observables, of composite ones, and of density matrices."""

from collections.abc import Mapping
from itertools import combinations, pairwise

import numpy as np

from simulator.errors import ScenarioError, quote, warn
from simulator.quantum.instruments import Outcome, Projective
from simulator.quantum.validity import ROUNDING, TYPED, adjoint, hermitian, largest

DEGENERACY = 1e-9
DIGITS = 12


def eigenspaces(operator: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """A = Σ a·Pₐ: each value a, ascending, with an orthonormal basis of its eigenspace as columns."""
    values, kets = np.linalg.eigh(operator)
    scale = largest(values)
    if not np.isfinite(scale):
        raise ScenarioError("an eigenvalue overflows: the limit for numbers is about 1.8e308.")
    decimals = DIGITS - 1 - int(f"{scale:.{DIGITS - 1}e}".partition("e")[2])
    cuts = np.flatnonzero(np.diff(values / (scale or 1)) >= DEGENERACY) + 1
    return [
        (round(float((cluster / len(cluster)).sum()), decimals) + 0.0, space)
        for cluster, space in zip(np.split(values, cuts), np.split(kets, cuts, axis=1), strict=True)
    ]


def observable(operator: np.ndarray) -> np.ndarray:
    return hermitian(operator, "An observable must equal its adjoint. For a general measurement, use `kraus`.")


def warn_of_split_values(operator: np.ndarray) -> None:
    """Rounded entries split a degenerate eigenvalue, and the measurement then collapses the state further."""
    values = [value for value, _ in eigenspaces(operator)]
    for low, high in pairwise(values):
        if high - low < TYPED * max(-values[0], values[-1]):
            warn(f"{low:.9g} and {high:.9g} count as two outcomes. If they are one, write exact entries, like 1/3.")
            return


def spectral(parts: Mapping[str, np.ndarray]) -> Projective:
    """The measurement of commuting observables: projectors PₐQ_b…, in lexicographic order of (a, b, …)."""
    scaled = {name: part / (largest(part) or 1) for name, part in parts.items()}
    for (name, a), (other, b) in combinations(scaled.items(), 2):
        defect = largest(a @ b - b @ a)
        if defect > ROUNDING:
            raise ScenarioError(
                f"{quote(name)} and {quote(other)} do not commute: AB and BA differ by {defect:.3g} of their size. "
                "The parts of one measurement must commute. Otherwise, use two detectors in a row."
            )
    first, *others = parts.values()
    spaces: list[tuple[Outcome, np.ndarray]] = [((value,), kets) for value, kets in eigenspaces(first)]
    for part in others:
        spaces = _refine(spaces, eigenspaces(part))
    return Projective(spaces)


def _refine(
    spaces: list[tuple[Outcome, np.ndarray]], by: list[tuple[float, np.ndarray]]
) -> list[tuple[Outcome, np.ndarray]]:
    # Numbering the values 0, 1, 2, … separates them well, however close they are.
    numbered = sum(number * kets @ adjoint(kets) for number, (_, kets) in enumerate(by))
    refined = []
    for outcome, kets in spaces:
        numbers, turn = np.linalg.eigh(adjoint(kets) @ numbered @ kets)
        numbers = np.rint(numbers).astype(int)
        refined += [((*outcome, by[number][0]), kets @ turn[:, numbers == number]) for number in np.unique(numbers)]
    return refined


def mixture(density: np.ndarray) -> tuple[list[float], list[np.ndarray]]:
    """A density matrix as weights, ascending, and the eigenstates that have them."""
    density = hermitian(density, "A density matrix must equal its adjoint. For a pure state, give a flat list.")
    density = density / (largest(density) or 1)
    spaces = eigenspaces(density)
    least, greatest = spaces[0][0], spaces[-1][0]
    if greatest <= 0 or least < -TYPED * greatest:
        raise ScenarioError(
            f"not a density matrix: its eigenvalues, scaled, run from {least:.3g} to {greatest:.3g}. "
            "None may be negative, and one must be positive."
        )
    if least < -ROUNDING * greatest:
        warn(f"the density matrix has a negative eigenvalue, {least:.3g} of its size. It is taken as 0.")
    members = [(weight, ket) for weight, kets in spaces if weight > 0 for ket in _standard_basis(kets)]
    total = sum(weight for weight, _ in members)
    return [weight / total for weight, _ in members], [ket for _, ket in members]


def _standard_basis(kets: np.ndarray) -> list[np.ndarray]:
    """A basis that depends on the space alone. LAPACK's choice varies between machines, and records may not."""
    basis = np.zeros((kets.shape[1], len(kets)), dtype=complex)
    projector = kets @ adjoint(kets)
    remaining = projector.diagonal().real.copy()
    for found in range(len(basis)):
        pivot = (remaining >= (1 - 1e-6) * remaining.max()).argmax()
        ket = projector[:, pivot] - basis[:found, pivot].conj() @ basis[:found]
        basis[found] = ket / np.linalg.norm(ket)
        remaining -= np.abs(basis[found]) ** 2
    return list(basis)


def evolution(hamiltonian: np.ndarray, seconds: float) -> np.ndarray:
    """exp(−i·H·t)."""
    energies, kets = np.linalg.eigh(hermitian(hamiltonian, "A Hamiltonian must equal its adjoint."))
    if not np.isfinite(largest(energies) * seconds):
        raise ScenarioError("the Hamiltonian times the duration overflows: the limit for numbers is about 1.8e308.")
    return (kets * np.exp(-1j * energies * seconds)) @ adjoint(kets)

"""Spectral representations, found numerically: of observables, of composite ones, and of density matrices."""

from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from simulator.errors import ScenarioError, quote, warn
from simulator.quantum.instruments import Outcome, Projective
from simulator.quantum.selection import NEGLIGIBLE
from simulator.quantum.validity import (
    ROUNDING,
    TYPED,
    adjoint,
    hermitian,
    is_diagonal,
    largest,
    uncertainty,
    without_offset,
)

# Eigenvalues of an observable that are closer than this share of the largest are one outcome.
DEGENERACY = 1e-9
DIGITS = 12

Spaces = list[tuple[float, np.ndarray]]


class Observable(NamedTuple):
    """A Hermitian operator with its eigenspaces.

    `spaces` are those of `eigenspaces`. `blur` is how far single precision may have moved their values.
    """

    operator: np.ndarray
    spaces: Spaces
    precision: float
    blur: float


def eigen(operator: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The eigenvalues less an offset, ascending, their eigenvectors as columns, and that offset."""
    rest, offset = without_offset(operator)
    if len(rest) > 64 and is_diagonal(rest):
        order = np.argsort(rest.diagonal().real, kind="stable")
        values, kets = rest.diagonal().real[order], np.eye(len(rest), dtype=complex)[:, order]
    else:
        values, kets = np.linalg.eigh(rest)
    if not np.isfinite(largest(values) + abs(offset)):
        raise ScenarioError("an eigenvalue overflows: the limit for numbers is about 1.8e308.")
    return values, kets, offset


def eigenspaces(operator: np.ndarray, precision: float = 0.0) -> Spaces:
    """A = Σ a·Pₐ: each value a, ascending, with an orthonormal basis of its eigenspace as columns."""
    values, kets, offset = eigen(operator)
    values = values + offset
    scale, doubt = largest(values), uncertainty(operator, precision)
    decimals = DIGITS - 1 - int(f"{scale:.{DIGITS - 1}e}".partition("e")[2])
    cuts = np.flatnonzero(np.diff(values / (scale or 1)) >= max(DEGENERACY, doubt)) + 1
    clusters = np.split(values, cuts)
    means = [float((cluster / len(cluster)).sum()) for cluster in clusters]
    outcomes = [_shortest(mean, doubt * scale / 2, decimals) if precision else round(mean, decimals) for mean in means]
    _warn_of_rounding(clusters, outcomes, doubt * scale)
    return list(zip((outcome + 0.0 for outcome in outcomes), np.split(kets, cuts, axis=1), strict=True))


def _shortest(value: float, within: float, most: int) -> float:
    """The decimal with the fewest digits that single precision cannot tell from this value."""
    nearby = (round(value, decimals) for decimals in range(most - DIGITS, most))
    return next((short for short in nearby if abs(short - value) < within), round(value, most))


def _warn_of_rounding(clusters: Sequence[np.ndarray], outcomes: Sequence[float], doubt: float) -> None:
    advice = "take off a common offset, or number the levels 0, 1, 2 and scale them in a statistic"
    for cluster, outcome in zip(clusters, outcomes, strict=True):
        low, high = cluster[0], cluster[-1]
        if high - low > doubt * (len(cluster) - 1) > 0:
            warn(
                f"the eigenvalues {low:.16g} and {high:.16g} are merged into one outcome, {outcome:.12g}, since they "
                f"differ by less than 10⁻⁹ of the largest. To keep them apart, {advice}."
            )
            return
        if abs(outcome - low) > max(doubt * len(cluster), 0.01 * abs(low)):
            warn(f"the eigenvalue {low:.6g} is rounded to {outcome:g}, at 12 digits of the largest. Instead, {advice}.")
            return


def observable(operator: np.ndarray, precision: float = 0.0) -> Observable:
    advice = "An observable must equal its adjoint. For a general measurement, use `kraus`."
    operator = hermitian(operator, advice, precision)
    spaces = eigenspaces(operator, precision)
    scale = max(-spaces[0][0], spaces[-1][0])
    return Observable(operator, spaces, precision, uncertainty(operator, precision) * scale if precision else 0.0)


def warn_of_split_values(given: Observable, within: float) -> None:
    """Rounded entries split a degenerate eigenvalue, and the measurement then collapses the state further."""
    values = [value for value, _ in given.spaces]
    for low, high in pairwise(values):
        if high - low < within * (values[-1] - values[0]) or (
            high - low < within * max(-values[0], values[-1]) and not is_diagonal(given.operator)
        ):
            warn(f"{low:.12g} and {high:.12g} count as two outcomes. If they are one, write exact entries, like 1/3.")
            return


def spectral(parts: dict[str, Observable]) -> Projective:
    """The measurement of commuting observables: projectors PₐQ_b…, in lexicographic order of (a, b, …)."""
    for (name, a), (other, b) in combinations(parts.items(), 2):
        (x, x_doubt), (y, y_doubt) = _unit_sized(a), _unit_sized(b)
        defect = largest(x @ y - y @ x)
        if defect > max(ROUNDING, 2 * (x_doubt + y_doubt)):
            raise ScenarioError(
                f"{quote(name)} and {quote(other)} do not commute: AB and BA differ by {defect:.3g} of their size. "
                "The parts of one measurement must commute. Otherwise, use two detectors in a row."
            )
    first, *others = parts.values()
    spaces: list[tuple[Outcome, np.ndarray]] = [((value,), kets) for value, kets in first.spaces]
    for part in others:
        spaces = _refine(spaces, part.spaces)
    return Projective(spaces)


def _unit_sized(given: Observable) -> tuple[np.ndarray, float]:
    """Without its offset and scaled to 1, and how much rounding then amounts to."""
    rest, _ = without_offset(given.operator)
    size = largest(rest) or 1
    return rest / size, uncertainty(given.operator, given.precision) * largest(given.operator) / size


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


def mixture(density: np.ndarray, precision: float = 0.0) -> tuple[list[float], list[np.ndarray]]:
    """A density matrix as weights, ascending, and the eigenstates that have them."""
    advice = "A density matrix must equal its adjoint. For a pure state, give a flat list."
    density = hermitian(density, advice, precision)
    weights, kets = np.linalg.eigh(density / (largest(density) or 1))
    least, greatest, doubt = weights[0], weights[-1], uncertainty(density, precision)
    if greatest <= 0 or least < -max(TYPED, doubt) * greatest:
        raise ScenarioError(
            f"not a density matrix: its eigenvalues, scaled, run from {least:.3g} to {greatest:.3g}. "
            "None may be negative, and one must be positive."
        )
    if least < -max(ROUNDING, doubt) * greatest:
        warn(f"the density matrix has a negative eigenvalue, {least:.3g} of its size. It is taken as 0.")
    # A diagonal gives each weight to its own last digit. Otherwise all are as doubtful as the greatest.
    noise = doubt * (weights if is_diagonal(density) else greatest)
    present = weights > np.maximum(noise, NEGLIGIBLE * weights.sum())
    distinct = np.diff(weights, prepend=-np.inf) > ROUNDING * weights + noise
    weights, kets, cuts = weights[present], kets[:, present], np.flatnonzero(distinct[present][1:]) + 1
    spaces = zip(np.split(weights / weights.sum(), cuts), np.split(kets, cuts, axis=1), strict=True)
    members = [(float(equal.mean()), ket) for equal, space in spaces for ket in _standard_basis(space)]
    return [weight for weight, _ in members], [ket for _, ket in members]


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


def evolution(hamiltonian: np.ndarray, seconds: float, precision: float = 0.0) -> tuple[np.ndarray, float]:
    """exp(−i·H·t), and the rate at which it turns a state at most: the spread of the energies."""
    energies, kets, offset = eigen(hermitian(hamiltonian, "A Hamiltonian must equal its adjoint.", precision))
    if not np.isfinite((largest(energies) + abs(offset)) * seconds):
        raise ScenarioError("the Hamiltonian times the duration overflows: the limit for numbers is about 1.8e308.")
    phases = np.exp(-1j * energies * seconds) * np.exp(-1j * offset * seconds)
    return (kets * phases) @ adjoint(kets), float(energies[-1]) - float(energies[0])

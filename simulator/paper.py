"""The paper's pieces, each callable alone.

A state or an operator is an array, a sparse matrix, a QuTiP object, or an expression such as "ket('+')".
An observable is one operator, whose result is a number, or a list of commuting ones, whose result is a tuple.
"""

import numpy as np

from simulator.errors import ScenarioError, listing, quote
from simulator.language.constant.scope import Scope
from simulator.language.operations import EQUALITY, equal
from simulator.quantum import phase, selection, spectra
from simulator.quantum.instruments import Instrument
from simulator.quantum.model import running_correlation, singlet, spin_pair
from simulator.quantum.phase import tau
from simulator.quantum.validity import normalised

__all__ = [
    "collapse", "correlation", "mu", "probabilities", "rho", "running_correlation", "singlet", "spectrum", "spin_pair",
    "stamp", "tau", "theta", "xi",
]  # fmt: skip

Value = float | tuple[float, ...]


def theta(state: object) -> complex:
    """Θ(ψ), the hidden phase, with Θ(ωψ) = ωΘ(ψ)."""
    return phase.theta(_state(state))


def xi(state: object) -> float:
    """ξ = τ⁻¹(Θ(ψ)), in [0, 1)."""
    return phase.xi_of(_state(state))


def stamp(state: object, reading: float) -> np.ndarray:
    """ψ, normalised, with the phase that makes Θ(ψ) = τ(reading)."""
    return phase.stamp(_state(state), _in_unit_interval(reading))


def spectrum(observable: object) -> dict[Value, np.ndarray]:
    """A = Σ a·Pₐ: the projector of each result, in the order of ρ."""
    instrument, results = _measurement(observable)
    return {result: instrument.operator(outcome) for outcome, result in enumerate(results)}


def probabilities(observable: object, state: object) -> dict[Value, float]:
    """p(a, b) = ⟨ψ|PₐQ_bψ⟩ for each result, in the order of ρ."""
    instrument, results = _measurement(observable)
    return dict(zip(results, instrument.probabilities(_block(state, instrument.dimension)).tolist(), strict=True))


def rho(observable: object, state: object, xi: float) -> Value:
    """ρ_ψ(ξ): the result whose interval holds ξ."""
    chances = probabilities(observable, state)
    return list(chances)[selection.rho(list(chances.values()), _in_unit_interval(xi))]


def mu(observable: object, state: object) -> Value:
    """μ(A, ψ) = ρ_ψ(τ⁻¹(Θ(ψ))): the result that this very vector gives."""
    return rho(observable, state, xi(state))


def collapse(observable: object, state: object, result: Value) -> np.ndarray:
    """ψ(a, b) = PₐQ_bψ / ‖PₐQ_bψ‖, not yet stamped."""
    instrument, results = _measurement(observable)
    block = _block(state, instrument.dimension)
    chances = instrument.probabilities(block)
    possible = {results[outcome]: outcome for outcome, _, _ in selection.intervals(chances.tolist())}
    size = max(part.blur for part in _parts(observable).values()) / EQUALITY
    for candidate, outcome in possible.items():
        if np.shape(candidate) == np.shape(result) and np.all(equal(np.array(candidate), np.array(result), size)):
            return normalised(instrument.apply(outcome, block).ravel())
    raise ScenarioError(f"{quote(result)} cannot occur in this state. These can: {listing(possible)}.")


def correlation(a: object, b: object, state: object) -> float:
    """⟨AB⟩ / (√⟨A²⟩·√⟨B²⟩) for commuting A and B."""
    chances = probabilities([a, b], state)
    (x, y), p = np.array(list(chances)).T, np.array(list(chances.values()))
    scale = np.sqrt(p @ x**2) * np.sqrt(p @ y**2)
    if not scale:
        raise ScenarioError("the correlation is undefined, since one observable is always 0 in this state.")
    return float(p @ (x * y) / scale)


def _state(given: object) -> np.ndarray:
    return normalised(Scope().value(given).state())


def _block(state: object, dimension: int) -> np.ndarray:
    vector = _state(state)
    if len(vector) != dimension:
        raise ScenarioError(f"the observable has dimension {dimension}, but the state has {len(vector)} amplitudes.")
    return vector[:, None]


def _in_unit_interval(number: float) -> float:
    if not 0 <= number < 1:
        raise ScenarioError(f"expected a number in [0, 1), found {quote(number)}.")
    return number


def _measurement(observable: object) -> tuple[Instrument, list[Value]]:
    instrument = spectra.spectral(parts := _parts(observable))
    return instrument, [outcome[0] if "" in parts else outcome for outcome in instrument.outcomes]


def _parts(observable: object) -> dict[str, spectra.Observable]:
    scope = Scope()
    value = scope.value(observable)
    given = {f"part {n + 1}": it for n, it in enumerate(value.array)} if value.rank == 3 else {"": value.content}
    return {name: spectra.observable(scope.value(it).operator(), value.precision) for name, it in given.items()}

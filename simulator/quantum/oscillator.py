"""An oscillator cut off at some dimension: its operators and states."""

import math
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from simulator.errors import warn
from simulator.quantum.matrices import entries_of

# A state that has lost more than this share to the cut gets a warning.
NOTICEABLE_LOSS = 0.1
# So does one that has this share at the top, from where it would go higher.
NOTICEABLE_EDGE = 1e-3
MOST_QUANTA = 4


def destroy(dimension: int) -> np.ndarray:
    """a, with a|n⟩ = √n·|n − 1⟩."""
    return np.diag(np.sqrt(np.arange(1, dimension)) + 0j, 1)


def displace(dimension: int, alpha: complex) -> np.ndarray:
    """exp(α·a† − α*·a)."""
    lowering = destroy(dimension)
    if (
        alpha
        and (lost := 1 - np.exp(2 * _coherent_logarithms(dimension, alpha) - abs(alpha) * abs(alpha)).sum())
        > NOTICEABLE_LOSS
    ):
        warn(f"{dimension} levels leave out {lost:.0%} even of the vacuum, displaced so far. Take more levels.")
    energies, kets = np.linalg.eigh(1j * (alpha * lowering.T - np.conj(alpha) * lowering))
    return (kets * np.exp(-1j * energies)) @ kets.conj().T


def coherent(dimension: int, alpha: complex) -> np.ndarray:
    """αⁿ/√n!, normalised. In logarithms, since both overflow long before their ratio does."""
    if not alpha:
        return np.eye(1, dimension, dtype=complex)[0]
    logarithms = _coherent_logarithms(dimension, alpha)
    _warn_of_cut(1 - np.exp(2 * logarithms - abs(alpha) * abs(alpha)).sum(), dimension)
    state = np.exp(logarithms - logarithms.max()) * (alpha / abs(alpha) + 0j) ** np.arange(dimension)
    return state / np.linalg.norm(state)


def _coherent_logarithms(dimension: int, alpha: complex) -> np.ndarray:
    return np.concatenate([[0.0], np.cumsum(math.log(abs(alpha)) - np.log(np.arange(1, dimension)) / 2)])


def thermal(dimension: int, mean: float) -> np.ndarray:
    """Weights (n̄/(1 + n̄))ⁿ, normalised."""
    ratio = mean / (1 + mean)
    _warn_of_cut(ratio**dimension, dimension)
    weights = ratio ** np.arange(dimension)
    return np.diag(weights / weights.sum() + 0j)


def _warn_of_cut(lost: float, dimension: int) -> None:
    if lost > NOTICEABLE_LOSS:
        warn(f"{dimension} levels leave out {lost:.0%} of this state, and the rest is normalised. Take more levels.")


def edge_of_cut(operators: Iterable[np.ndarray], shape: Sequence[int]) -> np.ndarray:
    """1 for each basis state from which these would raise an oscillator past its top level, if it went on.

    An oscillator is a particle, or a factor of one, that they raise by amplitudes like those of a†, a†², a†³ or a†⁴.
    """
    edge = np.zeros(math.prod(shape))
    for operator in operators if max(shape) > 2 else ():
        rows, columns, values = entries_of(operator)
        for _, levels, inner in _factors(shape) if (rows != columns).any() else ():
            before, after = columns // inner % levels, rows // inner % levels
            for quanta in range(1, min(MOST_QUANTA, levels - 2) + 1):
                own = after - before == quanta
                if _grows_as_oscillator(np.bincount(before[own], np.abs(values[own]) ** 2, levels - quanta), quanta):
                    highest = columns[own & (after == levels - 1)]
                    edge[np.add.outer(highest, np.arange(1, quanta + 1) * inner)] = 1
    return edge


def _grows_as_oscillator(weights: np.ndarray, quanta: int) -> bool:
    """Whether the weights with which each level gains so many quanta grow as those of a†'s power do."""
    levels = np.arange(len(weights))
    expected = weights[0] * np.prod([(levels + n) / n for n in range(1, quanta + 1)], axis=0)
    return bool(weights[0]) and np.allclose(weights, expected, rtol=2e-5, atol=0)


def _factors(shape: Sequence[int]) -> Iterator[tuple[int, int, int]]:
    """Each way in which three or more levels can be a factor of one particle, with the sizes before and after."""
    for axis, size in enumerate(shape):
        divisors = (np.flatnonzero(size % np.arange(1, size + 1) == 0) + 1).tolist()
        for before, levels in product(divisors, repeat=2):
            if levels > 2 and size % (before * levels) == 0:
                outer = math.prod(shape[:axis]) * before
                yield outer, levels, math.prod(shape) // (outer * levels)


def top_levels(unitary: np.ndarray, shape: Sequence[int], sizes: Container[int]) -> np.ndarray:
    """1 for each basis state at the top of a factor of one of these sizes, whose level the unitary raises."""
    edge, factors = np.zeros(len(unitary)), [it for it in _factors(shape) if it[1] in sizes]
    changed = []
    for outer, levels, inner in factors:
        blocks = np.abs(unitary.reshape(outer, levels, inner, outer, levels, inner)).max(axis=(0, 2, 3, 5))
        if blocks[1:, 0].any():
            changed.append((outer, levels, inner))
    whole = [it for it in changed if any(it[:2] == (math.prod(shape[:axis]), size) for axis, size in enumerate(shape))]
    # Of factors that overlap, the true one is raised least from its lowest level to its highest.
    for factor in whole or sorted(changed, key=lambda it: _leak(unitary, it))[:1]:
        # A beam splitter cannot raise one mode while the other is empty.
        is_raised = np.abs(unitary.reshape(*factor, *factor)[:, -1, :, :, -2]).max(axis=(0, 1)) > 1e-12
        edge.reshape(factor)[:, -1][is_raised] = 1
    return edge


def _leak(unitary: np.ndarray, factor: tuple[int, int, int]) -> float:
    return float(np.linalg.norm(unitary.reshape(*factor, *factor)[:, -1, :, :, 0]))


@dataclass(frozen=True, eq=False)
class Cut:
    """Where a gate meets the top of an oscillator: its `edge`, and for a Hamiltonian its turns and eigenvectors."""

    edge: np.ndarray
    turns: np.ndarray | None = None
    kets: np.ndarray | None = None

    def was_reached(self, block: np.ndarray) -> bool:
        """Whether the state that the gate has left, as [levels, rest], is at the edge or was on its way."""
        states = block[None]
        if self.turns is not None and self.kets is not None:
            back = np.exp(1j * np.outer(np.linspace(0, 1, 17) ** 1.5, self.turns))
            states = self.kets @ (back[:, :, None] * (self.kets.conj().T @ block))
        return bool(((np.abs(states) ** 2).sum(axis=2) @ self.edge).max() > NOTICEABLE_EDGE)

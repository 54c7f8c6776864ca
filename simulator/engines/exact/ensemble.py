"""The state of all histories at once: a density matrix for each content of the classical memory.

A density matrix is held as rows vᵢ with ρ = Σ vᵢvᵢ†. A pure state then costs no more than its vector, and
branches with equal memory merge by one singular value decomposition.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simulator.engines.exact.budget import Budget
from simulator.quantum.selection import NEGLIGIBLE
from simulator.quantum.systems import Particles

# A branch below this share of its state is within the error of solving the master equation.
UNSOLVED = 1e-22
SAME_STATE = 2.0**-40
# The key in memory of the rows that count negatively. Only the moments of large counts make any.
NEGATIVE = "negative"


@dataclass
class Ensemble:
    """Unnormalised pure states, each with a classical memory. Below its `floor`, a row's weight is rounding error."""

    particles: Particles
    vectors: np.ndarray
    memory: dict[Hashable, np.ndarray]
    floor: np.ndarray

    @classmethod
    def nothing(cls) -> "Ensemble":
        return cls((), np.ones(1, complex), {}, np.full(1, NEGLIGIBLE))

    @classmethod
    def union(cls, parts: Sequence["Ensemble"]) -> "Ensemble":
        if len(parts) == 1:
            return parts[0]
        particles = parts[0].particles
        vectors = np.concatenate([part._arranged(particles) for part in parts])
        for part in parts if any(NEGATIVE in part.memory for part in parts) else ():
            part.memory.setdefault(NEGATIVE, np.zeros(len(part), bool))
        memory = {key: np.concatenate([part.memory[key] for part in parts]) for key in parts[0].memory}
        return cls(particles, vectors, memory, np.concatenate([part.floor for part in parts]))

    def __len__(self) -> int:
        return len(self.vectors)

    @property
    def dimension(self) -> int:
        return math.prod(self.vectors.shape[1:])

    def weights(self) -> np.ndarray:
        flat = np.ascontiguousarray(self.vectors).reshape(len(self), self.dimension).view(float)
        return np.einsum("ij,ij->i", flat, flat)

    def probabilities(self) -> np.ndarray:
        """The weights with their signs."""
        return np.where(self.memory[NEGATIVE], -1, 1) * self.weights() if NEGATIVE in self.memory else self.weights()

    def take(self, rows: np.ndarray) -> "Ensemble":
        memory = {key: values[rows] for key, values in self.memory.items()}
        return Ensemble(self.particles, self.vectors[rows], memory, self.floor[rows])

    def remember(self, key: Hashable, values: np.ndarray | float) -> None:
        self.memory[key] = values if isinstance(values, np.ndarray) and values.ndim else np.full(len(self), values)

    def forget(self, keys: Iterable[Hashable]) -> None:
        for key in keys:
            del self.memory[key]

    def _arranged(self, particles: Particles) -> np.ndarray:
        return self.vectors.transpose(0, *(1 + self.particles.index(name) for name in particles))

    def _branched(self, particles: Particles, vectors: np.ndarray) -> "Ensemble":
        """From `vectors[row, branch]`, with each branch keeping its row's memory."""
        rows, branches, *shape = vectors.shape
        memory = {key: values.repeat(branches) for key, values in self.memory.items()}
        return Ensemble(particles, vectors.reshape(rows * branches, *shape), memory, self.floor.repeat(branches))

    def pruned(self) -> "Ensemble":
        possible = self.weights() > self.floor
        return self if possible.all() else self.take(possible)

    def joined_by(self, particles: Particles, members: np.ndarray) -> "Ensemble":
        """With new particles, in the mixture Σ mᵢmᵢ†."""
        vectors = np.moveaxis(np.multiply.outer(self.vectors, members), self.vectors.ndim, 1)
        return self._branched(self.particles + particles, vectors)

    def acted_on(self, targets: Particles, act: Callable[[np.ndarray], np.ndarray]) -> "Ensemble":
        """`act` maps blocks [row, targets, rest] to [row, branch, targets, rest]."""
        particles, branches = self._with_first(targets), act(self.blocks(targets))
        return self._branched(particles, branches.reshape(*branches.shape[:2], *self._arranged(particles).shape[1:]))

    def with_blocks(self, targets: Particles, blocks: np.ndarray) -> "Ensemble":
        return self.acted_on(targets, lambda _: blocks[:, None])

    def _with_first(self, targets: Particles) -> Particles:
        return targets + tuple(name for name in self.particles if name not in targets)

    def blocks(self, targets: Particles) -> np.ndarray:
        """As [row, targets, rest]."""
        vectors = self._arranged(self._with_first(targets))
        size = math.prod(vectors.shape[1 : 1 + len(targets)])
        return vectors.reshape(len(self), size, self.dimension // size)

    def traced_out(self, particle: str) -> "Ensemble":
        others = tuple(name for name in self.particles if name != particle)
        return self._branched(others, self._arranged((particle, *others))).pruned()

    def split_by(self, chances: np.ndarray) -> "Ensemble":
        """Each row becomes one branch for each of its `chances[row]`."""
        amplitudes = np.sqrt(chances).reshape(*chances.shape, *[1] * len(self.particles))
        return self._branched(self.particles, self.vectors[:, None] * amplitudes)

    def merged(self, budget: Budget) -> "Ensemble":
        """Rows with equal memory become as few as the rank of their density matrix."""
        order, starts = self._groups()
        sizes = np.diff(starts, append=len(self))
        flat = self.vectors.reshape(len(self), self.dimension)
        parts = []
        for size in set(sizes.tolist()):
            rows = order[starts[sizes == size, None] + np.arange(size)]
            if size == 1:
                parts.append(self.take(rows[:, 0]))
                parts[-1].floor = NEGLIGIBLE * parts[-1].weights()
                continue
            budget.spend(rows.size, self.dimension, min(size, self.dimension) / 4 + 2)
            _, strengths, directions = np.linalg.svd(flat[rows], full_matrices=False)
            vectors = (strengths[..., None] * directions).reshape(*strengths.shape, *self.vectors.shape[1:])
            leaders = replace(self.take(rows[:, 0]), floor=NEGLIGIBLE * strengths[:, 0] ** 2)
            parts.append(leaders._branched(self.particles, vectors).pruned())
        return Ensemble.union(parts)

    def densities(self, targets: Particles, budget: Budget, adds_signs: bool = False) -> tuple["Ensemble", np.ndarray]:
        """A row for each content of the memory, and its density matrix as [row, targets, rest, targets, rest].

        With `adds_signs`, rows that count negatively are taken off the others, and are not kept apart.
        """
        own = replace(self, memory={key: it for key, it in self.memory.items() if not (adds_signs and key == NEGATIVE)})
        (order, starts), blocks = own._groups(), self.blocks(targets)
        budget.spend(len(starts), self.dimension**2, 1 + len(self) / len(starts) / 8)
        flat = blocks.reshape(len(self), -1)[order]
        bras = flat.conj() * (1 - 2.0 * self.memory[NEGATIVE][order, None] if len(own.memory) < len(self.memory) else 1)
        if self.dimension < 8:
            found = np.add.reduceat(flat[:, :, None] * bras[:, None], starts)
        else:
            found = np.array(
                [a.T @ b for a, b in zip(np.split(flat, starts[1:]), np.split(bras, starts[1:]), strict=True)]
            )
        return own.take(order[starts]), found.reshape(len(starts), *blocks.shape[1:] * 2)

    def group_of_rows(self) -> np.ndarray:
        """For each row, the place of its density matrix."""
        order, starts = self._groups()
        return (starts.searchsorted(np.arange(len(self)), "right") - 1)[np.argsort(order)]

    def from_densities(
        self, targets: Particles, densities: np.ndarray, budget: Budget, rounding: float, is_signed: bool
    ) -> tuple["Ensemble", np.ndarray]:
        """From some branches of each row's density matrix, as [branch, row, …]. Also gives each new row's branch.

        Eigenvalues below the share `rounding` of a branch's largest are dropped, as are negative ones unless signed.
        """
        particles, size = self._with_first(targets), self.dimension
        matrices = densities.reshape(len(densities), len(self), size, size)
        weights = np.einsum("bnii->bn", matrices).real
        branch, row = np.nonzero((weights > UNSOLVED * weights.sum(axis=0)) | is_signed)
        budget.spend(len(row), size**2, 4 + size / 4)
        values, kets = np.linalg.eigh(matrices[branch, row])
        sizes = np.abs(values) if is_signed else values
        largest = sizes.max(axis=1)
        which, column = np.nonzero(sizes > rounding * largest[:, None])
        vectors = kets[which, :, column] * np.sqrt(sizes[which, column])[:, None]
        memory = {key: own[row[which]] for key, own in self.memory.items()}
        if is_signed:
            memory[NEGATIVE] = memory.get(NEGATIVE, False) ^ (values[which, column] < 0)
        shape = self._arranged(particles).shape[1:]
        return Ensemble(particles, vectors.reshape(-1, *shape), memory, NEGLIGIBLE * largest[which]), branch[which]

    def without_repeats(self, budget: Budget) -> "Ensemble":
        """Rows with equal memory and the same pure state become one. The others stay the histories that they are."""
        budget.spend(len(self), self.dimension, 6)
        weights = self.weights()
        units = self.vectors.reshape(len(self), self.dimension) / np.sqrt(weights)[:, None]
        # Any fixed direction that no state is likely to be orthogonal to will do to take the phase out.
        overlaps = units @ np.exp(1j * np.arange(1, self.dimension + 1) ** 1.5)
        rounded = (
            np.rint(np.ascontiguousarray(units * np.exp(-1j * np.angle(overlaps))[:, None]).view(float) / SAME_STATE)
            + 0.0
        )
        rays = np.unique(np.ascontiguousarray(rounded).view(f"V{rounded[0].nbytes}"), return_inverse=True)[1].ravel()
        order, starts = replace(self, memory=self.memory | {"ray": rays})._groups()
        leaders = self.take(order[starts])
        scales = np.sqrt(np.add.reduceat(weights[order], starts) / weights[order[starts]])
        return replace(leaders, vectors=(leaders.vectors.T * scales).T)

    def _groups(self) -> tuple[np.ndarray, np.ndarray]:
        if not self.memory:
            return np.arange(len(self)), np.zeros(1, int)
        # Sums taken in another order differ in their last bits, which must not keep branches apart.
        values = np.array(list(self.memory.values()), float) + 0.0
        with np.errstate(invalid="ignore"):
            # Values near a large offset differ only in their last bits too, but not in their distance from the least.
            keys = np.vstack([values, values - np.fmin.reduce(values, axis=1, keepdims=True) + 0.0])
            keys[len(values) :] += np.fmax.reduce(np.where(np.isinf(keys), 0, keys)[len(values) :], 1, keepdims=True)
        keys = (np.where(np.isnan(keys), np.nan, keys).view(np.int64) + 2**9) >> 10
        order = np.lexsort(keys)
        changes = (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0)
        return order, np.flatnonzero(np.concatenate([[True], changes]))

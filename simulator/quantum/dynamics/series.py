"""The solution of dψ/dt = G(t)·ψ by Taylor series, for dense and for sparse G.

In each time step G is a polynomial, so each term of the series follows from the earlier ones by products alone. The
terms also give the state at any time inside the step.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simulator.errors import ScenarioError
from simulator.quantum.dynamics.polynomials import fitted, shifted
from simulator.quantum.dynamics.varying import Varying
from simulator.quantum.matrices import Matrix, is_sparse, nonzeros, norm_bound, on_blocks

# A time step turns a state by at most TURN radians, and G's change within it by at most CHANGE.
TURN, CHANGE = 6.0, 1.0
# The series ends when its next term is below this share of the state.
REMAINDER, USUAL_TERMS, MOST_TERMS = 1e-15, 36, 120
MOST_TURN, MOST_NOISE = 1e6, 1e-10
NO_CONVERGENCE = "the series for this evolution does not converge. Cut the step into shorter visits."
# The matrices of whole time steps are kept up to this many entries, and are worked out so many entries at a time.
_KEPT_ENTRIES, _BATCH_ENTRIES, _LARGEST_KEPT = 2**22, 2**15, 36


class Fall(NamedTuple):
    """The `time` at which a norm fell to its level, if it did, and the state `block` a little earlier, at `start`."""

    time: float | None
    start: float
    block: np.ndarray


class Series:
    """The evolution under a generator G(t) for so many seconds."""

    def __init__(self, generator: Varying, seconds: float) -> None:
        self.generator, self.seconds, self.matrices = generator, seconds, generator.matrices
        self.norms = np.array([norm_bound(matrix) for matrix in self.matrices])
        functions = [f for f, _ in generator.terms if seconds]
        self.pieces = fitted(functions, self.norms[1:].tolist(), generator.edges, seconds)
        self.powers, self.widths = self.pieces.powers, np.diff(self.pieces.edges)
        norms = self.norms[1 : 1 + len(functions)]
        turns = (self.norms[0] + np.abs(self.pieces.series).sum(axis=2) @ norms) * self.widths
        changes = np.abs(self.powers[:, :, 1:]).sum(axis=2) @ norms * self.widths
        self.turn = float(turns.sum())
        # For each piece. The change within a step falls as the square of its width.
        self.step_counts = np.ceil(np.maximum(turns / TURN, np.sqrt(changes / CHANGE) * 2 - 1)).clip(1, 1e18)

    @property
    def steps(self) -> float:
        return float(self.step_counts.sum())

    @property
    def work_of_a_step(self) -> float:
        """In complex multiplications, for one vector."""
        mixing = self.generator.size * self.powers[0].size
        return USUAL_TERMS * (sum(map(nonzeros, self.matrices)) + 4 * self.generator.size + mixing)

    def check(self) -> None:
        """Refuses what would take too long, or could not be had to 10⁻¹⁰."""
        if not self.turn <= MOST_TURN:
            when = self.seconds * MOST_TURN / self.turn
            raise ScenarioError(
                f"this turns the state by up to {self.turn:.3g} rad, and passes the limit of {MOST_TURN:.0e} rad after "
                f"about {when:.3g} s. That limit is for operators that are large or change in time. Write the "
                "Hamiltonian in a rotating frame, or put long waits into a step of their own."
            )
        if self.pieces.noise > MOST_NOISE:
            raise ScenarioError(
                f"rounding in the functions of time moves the amplitudes by {self.pieces.noise:.1g}, over the limit of "
                f"{MOST_NOISE:g}. Write the drive in a rotating frame, or use `t` in place of `now`."
            )

    @cached_property
    def _piece_of_step(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.widths)), self.step_counts.astype(int))

    @cached_property
    def grid(self) -> np.ndarray:
        """The start of each time step, and the end of the last."""
        piece, counts = self._piece_of_step, self.step_counts
        within = np.arange(len(piece)) - (np.cumsum(counts) - counts)[piece]
        return np.append(self.pieces.edges[piece] + within * (self.widths / counts)[piece], self.seconds)

    def terms(
        self,
        steps: np.ndarray,
        starts: np.ndarray,
        stops: np.ndarray,
        blocks: np.ndarray,
        factors: np.ndarray | None = None,
    ) -> np.ndarray:
        """cₙ with ψ(start + s·(stop − start)) = Σ cₙ·sⁿ, as [n, case, row, column].

        Each case lies in one time step, and may scale the generator's terms by `factors[case, term]`, of at most 1.
        """
        piece, h = self._piece_of_step[steps], (stops - starts)[:, None, None]
        local = self.powers[piece]
        if local.shape[2] > 1:
            own = (starts - self.pieces.edges[piece]) / self.widths[piece], (stops - starts) / self.widths[piece]
            local = shifted(local, *own)
        local = local if factors is None else local * factors[:, :, None]
        reach = (np.abs(local) * h).max(axis=0).T @ self.norms[1 : 1 + local.shape[1]]
        reach[0] += self.norms[0] * h.max()
        terms = np.empty((USUAL_TERMS, *blocks.shape), complex)
        terms[0], sizes = blocks, np.empty(MOST_TERMS)
        for n in range(MOST_TERMS):
            sizes[n], lags = np.abs(terms[n]).max(), min(n + 1, len(reach))
            recent = np.maximum.accumulate(sizes[n::-1][:lags])
            if reach[:lags] @ recent + reach[lags:].sum() * sizes[0] <= REMAINDER * (n + 1) * sizes[0]:
                return terms[: n + 1]
            following = on_blocks(self.matrices[0], terms[n])
            for matrix, own_powers in zip(self.matrices[1:], local.swapaxes(0, 1), strict=False):
                following += on_blocks(matrix, np.einsum("cj,jcrs->crs", own_powers[:, :lags], terms[n::-1][:lags]))
            terms = np.concatenate([terms, np.empty_like(terms[:12])]) if n + 1 == len(terms) else terms
            np.multiply(following, h / (n + 1), out=terms[n + 1])
        raise ScenarioError(NO_CONVERGENCE)

    def _terms_of_one(self, step: int, start: float, stop: float, block: np.ndarray) -> np.ndarray:
        if not self.generator.terms:
            return _constant_terms(self.matrices[0], self.norms[0], stop - start, block)
        return self.terms(np.array([step]), np.array([start]), np.array([stop]), block[None])[:, 0]

    def matrix_terms(self, first: int, stop: int) -> np.ndarray:
        """The terms of the matrices of some whole time steps."""
        steps, size = np.arange(first, min(stop, len(self.grid) - 1)), self.generator.size
        ones = np.broadcast_to(np.eye(size), (len(steps), size, size))
        return self.terms(steps, self.grid[steps], self.grid[steps + 1], ones)

    def _whole_steps(self) -> Iterator[np.ndarray]:
        batch = max(1, _BATCH_ENTRIES // self.generator.size**2)
        return (self.matrix_terms(first, first + batch).sum(axis=0) for first in range(0, int(self.steps), batch))

    @cached_property
    def _kept(self) -> np.ndarray | None:
        size = self.generator.size
        is_small = size <= _LARGEST_KEPT and not is_sparse(self.matrices[0]) and self.steps * size**2 <= _KEPT_ENTRIES
        return np.concatenate(list(self._whole_steps())) if is_small else None

    def _walk(self, block: np.ndarray, start: float, stop: float) -> Iterator[tuple[int, float, float, np.ndarray]]:
        """Each time step, cut to the given times, with the state at its end."""
        grid, step = self.grid, int(self.grid.searchsorted(start, "right")) - 1
        while start < min(stop, self.seconds):
            end = min(float(grid[step + 1]), stop)
            if start == grid[step] and end == grid[step + 1] and self._kept is not None:
                block = self._kept[step] @ block
            elif end > start:
                block = self._terms_of_one(step, start, end, block).sum(axis=0)
            yield step, start, end, block
            step, start = step + 1, end

    def evolved(self, block: np.ndarray, start: float = 0.0, stop: float = np.inf) -> np.ndarray:
        for *_, later in self._walk(block, start, stop):
            block = later
        return block

    def matrix(self) -> np.ndarray:
        """The time-ordered exponential over the whole duration."""
        whole = np.eye(self.generator.size, dtype=complex)
        for steps in self._whole_steps():
            while len(steps) > 1:
                steps = np.concatenate([steps[1::2] @ steps[:-1:2], steps[len(steps) // 2 * 2 :]])
            whole = steps[0] @ whole
        return whole

    def sampled(self, block: np.ndarray, times: np.ndarray, start: float = 0.0) -> Iterator[np.ndarray]:
        """The state at each of some ascending times, from `start` on. Those in one time step share its terms."""
        steps = (self.grid.searchsorted(times) - 1).clip(0, len(self.grid) - 2)
        for step in np.unique(steps).tolist():
            begin, own = max(start, float(self.grid[step])), times[steps == step]
            block, start, end = self.evolved(block, start, begin), max(begin, own[-1]), own[-1]
            terms = self._terms_of_one(step, begin, start, block)
            shares = (own - begin) / (end - begin) if end > begin else 0 * own
            for share in shares.tolist():
                block = (
                    (share ** np.arange(len(terms)) @ terms.reshape(len(terms), -1).view(float))
                    .view(complex)
                    .reshape(block.shape)
                )
                yield block

    def sampled_by_case(self, blocks: np.ndarray, factors: np.ndarray, times: np.ndarray) -> np.ndarray:
        """As [time, case, row, column], where each case has its own factors."""
        found, ends = np.empty((len(times), *blocks.shape), complex), np.union1d(self.grid, times)
        steps, batch = self.grid.searchsorted(ends[:-1], "right") - 1, max(1, _BATCH_ENTRIES // blocks[0].size)
        for own in (slice(first, first + batch) for first in range(0, len(blocks), batch)):
            states = blocks[own]
            for step, start, stop in zip(steps[:, None], ends[:-1, None], ends[1:, None], strict=True):
                states = self.terms(step, start, stop, states, factors[own]).sum(axis=0)
                found[times == stop, own] = states
        return found

    def matrices_between(self, times: np.ndarray) -> np.ndarray:
        """The evolution from each of some ascending times to the next. The first is 0."""
        ends, size = np.union1d(self.grid[self.grid < times[-1]], times), self.generator.size
        steps, batch = (
            (self.grid.searchsorted(ends[:-1], "right") - 1).clip(0, len(self.grid) - 2),
            _BATCH_ENTRIES // size**2 + 1,
        )
        found = np.tile(np.eye(size, dtype=complex), (len(times) - 1, 1, 1))
        places = times.searchsorted(ends[:-1], "right") - 1
        ranks = np.arange(len(places)) - places.searchsorted(places)
        for rank in range(ranks.max() + 1):
            every = np.flatnonzero(ranks == rank)
            for own in np.split(every, range(batch, len(every), batch)):
                found[places[own]] = self.terms(steps[own], ends[own], ends[own + 1], found[places[own]]).sum(axis=0)
        return found

    def fall(self, block: np.ndarray, begin: float, level: float) -> Fall:
        """When ‖ψ‖² falls to a level, for a generator that never raises it."""
        from scipy.optimize import brentq

        for step, start, end, later in self._walk(block, begin, self.seconds):
            if norm(later) <= level:
                terms = self._terms_of_one(step, start, end, block)

                def excess(share: float, terms: np.ndarray = terms) -> float:
                    return norm(share ** np.arange(len(terms)) @ terms.reshape(len(terms), -1)) - level

                share = 0.0 if excess(0) <= 0 else 1.0 if excess(1) > 0 else brentq(excess, 0, 1, xtol=1e-16)
                return Fall(start + share * (end - start), start, block)
            block = later
        return Fall(None, self.seconds, block)


def _constant_terms(matrix: Matrix, bound: float, h: float, block: np.ndarray) -> np.ndarray:
    """`Series.terms` for a constant generator, without the overhead that cases and functions need."""
    terms = np.empty((USUAL_TERMS + 16, *block.shape), complex)
    terms[0], enough = block, REMAINDER**2 * norm(block)
    flat = terms[:, :, 0] if block.shape[1] == 1 else terms
    for n in range(1, len(terms)):
        if (bound * h / n) ** 2 * norm(flat[n - 1]) <= enough:
            return terms[:n]
        np.multiply(matrix @ flat[n - 1], h / n, out=flat[n])
    raise ScenarioError(NO_CONVERGENCE)


def scaled_by_case(operator: Varying, factors: np.ndarray) -> tuple[Varying, np.ndarray]:
    """With each term as large as in any case, and what then remains of `factors[case, term]`."""
    # Powers of two, so that a case's digits hardly depend on the others.
    sizes = 2.0 ** np.ceil(np.log2(np.abs(factors).max(axis=0).clip(1e-100)))
    terms = tuple((f, matrix * size) for (f, matrix), size in zip(operator.terms, sizes, strict=True))
    return Varying(operator.fixed, terms, operator.edges), factors / sizes


def norm(block: np.ndarray) -> float:
    """‖ψ‖²."""
    return float(np.vdot(block, block).real)

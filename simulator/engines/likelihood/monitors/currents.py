"""The layer of a monitor's mean currents, by the continuous theory.

With y a current in units of its noise and K = √(η·duration)·(Lρ + ρL†), let E(λ) be the evolution under 𝓛 + λK. The map
of y is ∫ exp(λ²/2 − λy)·E(λ) dk/2π along λ = c + ik. That holds for any c. For each state, the c is taken at which the
integrand is smallest, so that nothing cancels even far in the tails.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product

import numpy as np

from simulator.engines.kernels.filter_kernels import Weighted
from simulator.engines.likelihood.layers import Changed, Origins, Recipe
from simulator.engines.likelihood.monitors.exponentials import doublings
from simulator.engines.likelihood.monitors.jumps import check_levels, trace_marks
from simulator.engines.likelihood.states import MOST_NUMBERS, States, TooLarge
from simulator.errors import ScenarioError, at, warn
from simulator.experiment.kinds.monitors.current_meter import CurrentMeter
from simulator.experiment.steps import Step
from simulator.quantum.dynamics.lindblad import on_both_sides
from simulator.quantum.dynamics.series import Series
from simulator.quantum.dynamics.varying import total
from simulator.quantum.matrices import as_dense

# The values of c lie this far apart. A Gaussian is nothing beyond REACH.
SPACING, REACH = 3, 8.0
MOST_ENTRIES, MOST_KEPT_ENTRIES = 2**23, 2**24
# Below this share of the integrand, the integral is rounding error.
CANCELLED = 1e-11


@cache
def _nodes(frequency: float) -> tuple[np.ndarray, np.ndarray]:
    """For ∫ exp(−k²/2)·f(k) dk/2π, where f has no higher frequency: Gauss–Hermite nodes, or an even grid if that has
    fewer.
    """
    step = 2 * math.pi / (frequency + REACH)
    half = math.ceil(REACH / step)
    for count in range(2, 2 * half, 2):
        if 2 * count * math.log(frequency) + math.lgamma(count + 1) - math.lgamma(2 * count + 1) < math.log(1e-13):
            nodes, weights = np.polynomial.hermite_e.hermegauss(count)
            return nodes, weights / (2 * math.pi)
    nodes = (np.arange(-half, half) + 0.5) * step
    return nodes, np.exp(-(nodes**2) / 2) * step / (2 * math.pi)


class Tilted:
    """E(λ) of a monitor, with a λ for each of some of its currents."""

    def __init__(self, fields: Sequence[int], is_adjoint: bool, monitor: CurrentMeter) -> None:
        check_levels(monitor)
        self.monitor, self.fields, self.is_adjoint = monitor, fields, is_adjoint
        self.signals = [monitor.signals[field] for field in fields]
        rule, self._known = monitor.rule, dict[tuple, tuple[np.ndarray, float]]()
        self._liouvillian = rule.liouvillian(as_dense)
        self._kicks = [
            on_both_sides(rule.operators[it]) * math.sqrt(monitor.efficiencies[it] / rule.seconds) for it in fields
        ]

    def at(self, key: tuple, tilts: np.ndarray) -> tuple[np.ndarray, float]:
        """For `tilts[case, field]`, with the logarithm of a common factor. `key` names them."""
        if key not in self._known:
            if len(tilts) * self._liouvillian.size**2 > MOST_ENTRIES:
                raise ScenarioError(
                    f"the likelihood of these currents needs {len(tilts):,} solutions for {self.monitor.rule.size} "
                    "levels, which is too much. Take fewer levels or shorter visits.",
                    self.monitor.key,
                )
            if sum(it.size for it, _ in self._known.values()) > MOST_KEPT_ENTRIES:
                self._known.clear()
            maps, log = self._solved(tilts)
            self._known[key] = maps.swapaxes(1, 2) if self.is_adjoint else maps, log
        return self._known[key]

    def _solved(self, tilts: np.ndarray) -> tuple[np.ndarray, float]:
        """For the adjoint, the complex conjugate of the solution at the conjugate tilt."""
        seconds, tilts = self.monitor.rule.seconds, tilts.conj() if self.is_adjoint else tilts
        if self.monitor.rule.is_constant:
            kicks = np.array([it.fixed for it in self._kicks]).reshape(-1, *self._liouvillian.fixed.shape)
            maps, logs = doublings((self._liouvillian.fixed + np.tensordot(tilts, kicks, 1)) * seconds, 1)
            maps, log = maps[0], float(logs[0])
        else:
            if np.abs(tilts.real).max(axis=0, initial=0) @ self.signals > 600:
                raise ScenarioError(
                    "a current lies too far from any that this monitor can give. Check its unit.", self.monitor.key
                )
            each = (
                total([self._liouvillian, *(it * λ for it, λ in zip(self._kicks, own, strict=True))]) for own in tilts
            )
            maps, log = np.array([Series(it, seconds).matrix() for it in each]), 0.0
        return maps.conj() if self.is_adjoint else maps, log

    def best_shifts(self, y: np.ndarray, densities: np.ndarray) -> np.ndarray:
        """For each current, the c with the least bound exp(c²/2 − c·y)·tr E(c)ρ, as a multiple of SPACING."""
        found, trace = np.zeros(y.shape, int), np.eye(self.monitor.rule.size).ravel()
        for field, signal in enumerate(self.signals):
            least, reach = np.full(len(y), np.inf), math.ceil(signal / SPACING)
            nearest = np.rint(y[:, field] / SPACING).astype(int)
            for shift in np.unique(np.add.outer(np.unique(nearest), np.arange(-reach, reach + 1))).tolist():
                c, own = SPACING * shift, np.flatnonzero(np.abs(nearest - shift) <= reach)
                maps, log = self.at((field, shift), c * np.eye(len(self.fields), dtype=complex)[field : field + 1])
                bound = (
                    c * c / 2 - c * y[own, field] + log + np.log((densities[own] @ (trace @ maps[0])).real.clip(1e-300))
                )
                better = own[bound < least[own]]
                found[better, field], least[own] = shift, np.minimum(bound, least[own])
        return found

    @cached_property
    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """k as [node, field], and the weights."""
        each = [_nodes(math.ceil(2 * (SPACING / 2 + 2 * signal)) / 2) for signal in self.signals]
        nodes = np.array(list(product(*(own for own, _ in each)))).reshape(-1, len(each)) if each else np.zeros((1, 0))
        return nodes, np.array([math.prod(it) for it in product(*(own for _, own in each))])

    def around(self, shifts: np.ndarray) -> tuple[np.ndarray, float]:
        """At all nodes. The second half of them are the mirror images of the first, and E(λ*)ρ = (E(λ)ρ†)†."""
        nodes, size = self.nodes[0], self.monitor.rule.size
        maps, log = self.at(("around", *shifts.tolist()), SPACING * shifts + 1j * nodes[: (len(nodes) + 1) // 2])
        mirrored = maps[::-1].conj().reshape(-1, *[size] * 4).transpose(0, 2, 1, 4, 3).reshape(maps.shape)
        return np.concatenate([maps, mirrored])[: len(nodes)], log


def _summed(factors: np.ndarray, maps: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Σ factors[n, k]·maps[k] on each block n."""
    found, slab = np.empty_like(blocks), max(1, 2**20 // maps[0].size)
    for own in (slice(first, first + slab) for first in range(0, len(blocks), slab)):
        found[own] = (factors[own] @ maps.reshape(len(maps), -1)).reshape(-1, *maps.shape[1:]) @ blocks[own]
    return found


@dataclass(frozen=True, eq=False)
class CurrentLayer:
    """Each branch that `acts` gets the map of its `currents[branch, field]`, or of all below the first."""

    step: Step
    recipe: Recipe[Tilted]
    origins: Origins
    acts: np.ndarray
    currents: np.ndarray
    is_below: bool = False

    def of_some(self, rows: np.ndarray, step: Step) -> "CurrentLayer":
        return CurrentLayer(
            step, self.recipe.afresh(), self.origins.of_some(rows), self.acts[rows], self.currents[rows], self.is_below
        )

    def apply(self, states: States, changed: Changed) -> States:
        tilted, old, targets = (
            self.recipe.at(self.step, changed),
            states.settled().mixed(),
            self.step.apparatus.particles,
        )
        _, members = old.members(self.origins.sources)
        if len(members) * old.held.numbers.shape[1] > MOST_NUMBERS:
            raise TooLarge
        weights, marks = np.maximum(old.held.weights[members], 1e-300), trace_marks(old, self.step)
        blocks = old.blocks(targets)[members] / weights[:, None, None]
        logs = old.held.logs[members] + np.log(weights) + (0 if self.origins.logs is None else self.origins.logs)
        rows = np.flatnonzero(self.acts & np.isfinite(logs))
        y = self.currents[rows] * math.sqrt(tilted.monitor.rule.seconds)
        if np.abs(y).max(initial=0) > 1e7:
            raise ScenarioError("a current is over 10⁷ times its noise. Give currents in √(1/s).", tilted.monitor.key)
        blocks[rows], change = (self._below if self.is_below else self._at)(tilted, y, blocks[rows], marks)
        logs[rows] += change
        return old.with_blocks(targets, Weighted(blocks, np.isfinite(logs) * 1.0, logs), self.origins.count, None)

    def _at(
        self, tilted: Tilted, y: np.ndarray, blocks: np.ndarray, marks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        (nodes, weights), logs = tilted.nodes, np.zeros(len(y))
        shifts = tilted.best_shifts(y, blocks @ marks[0])
        distinct, which = (
            np.unique(shifts, axis=0, return_inverse=True) if y.shape[1] else (shifts[:1], np.zeros(len(y), int))
        )
        for number, own_shifts in enumerate(distinct):
            own, c, (maps, log) = (
                np.flatnonzero(which.ravel() == number),
                SPACING * own_shifts,
                tilted.around(own_shifts),
            )
            found = _summed(weights * np.exp(1j * (c - y[own]) @ nodes.T), maps, blocks[own])
            largest = (
                maps[len(maps) // 2 - (np.abs(nodes[len(maps) // 2 :]).sum(axis=1).argmin() + 1) * bool(y.shape[1])]
                @ blocks[own]
            )
            traces, scales = (np.abs((it * marks).sum(axis=(1, 2))) for it in (found, largest))
            if (is_lost := traces < CANCELLED * scales).any():
                with at(*tilted.monitor.key):
                    warn(
                        "a current lies in a gap between those that can come. Its density is taken as "
                        f"{CANCELLED:g} of theirs."
                    )
                kept = (maps[len(maps) // 2 - 1] + maps[len(maps) // 2]) @ blocks[own[is_lost]]
                found[is_lost], traces[is_lost] = kept * (CANCELLED / 2), CANCELLED * scales[is_lost]
            with np.errstate(divide="ignore"):
                blocks[own], logs[own] = (
                    found / traces.clip(1e-300)[:, None, None],
                    np.log(traces) + log + c @ c / 2 - y[own] @ c,
                )
        return blocks, logs + y.shape[1] * math.log(tilted.monitor.rule.seconds) / 2

    def _below(
        self, tilted: Tilted, y: np.ndarray, blocks: np.ndarray, marks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The integral of the maps up to y, after Gil-Pelaez."""
        reach = tilted.signals[0] + REACH
        step = math.pi / reach
        nodes = (np.arange(-(half := math.ceil(REACH / step)), half) + 0.5) * step
        maps, log = tilted.at(("below",), 1j * np.append(nodes, 0)[:, None])
        factors = 1j * np.exp(-(nodes**2) / 2 - 1j * y.clip(-reach, reach) * nodes) * step / (2 * math.pi * nodes)
        found = _summed(np.column_stack([factors, np.full(len(y), 0.5)]), maps * math.exp(log), blocks)
        traces = (found.real * marks).sum(axis=(1, 2))
        is_there = traces > 1e-14
        traces = np.where(is_there, traces, 1.0)
        return found * (is_there / traces)[:, None, None], np.where(is_there, np.log(traces), -np.inf)

    def back(self, effects: States, count: int) -> States:
        own = self.recipe.at(self.step, {})
        recipe = Recipe(lambda _: Tilted(own.fields, True, own.monitor))
        layer = replace(self, recipe=recipe, origins=self.origins._replace(sources=None))
        return layer.apply(effects, {}).gathered(self.origins.sources, count)

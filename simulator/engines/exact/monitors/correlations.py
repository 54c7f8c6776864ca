"""Exact correlations in time between clicks or currents, by the quantum regression theorem.

They are had for the mean state of a few levels, where no step depends on a result and no particle is stopped.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from simulator.clocks.ticks import PER_SECOND
from simulator.engines.exact.budget import OutOfReach
from simulator.errors import quote
from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step
from simulator.quantum.dynamics.lindblad import Lindblad
from simulator.quantum.dynamics.series import Series
from simulator.quantum.dynamics.varying import Varying, total
from simulator.quantum.matrices import as_dense
from simulator.quantum.systems import Particles

MOST_LEVELS, MOST_CELLS, MOST_WORK = 32, 2**17, 3e10
# From the operators of a monitor's step, on all particles, to a map on density matrices.
Probe = Callable[[Any, Sequence[Varying]], Varying]


class JointState:
    """The particles on which some steps depend, as one system."""

    def __init__(self, plan: Plan, goals: Sequence[Step]) -> None:
        last = {step.apparatus.name: step for step in goals}.values()
        wanted = {it for step in last for it in (step, *nx.ancestors(plan.graph, step))}
        self.steps = [step for step in plan.steps if step in wanted and step.apparatus.particles]
        self._sources: list[Any] = [step.apparatus for step in self.steps if step.apparatus.creates]
        self.particles = tuple(name for source in self._sources for name in source.particles)
        self._shape = [plan.dimensions[name] for name in self.particles]
        self.size = math.prod(self._shape)

    def born(self) -> np.ndarray:
        each = ((np.array(it.states).T * it.weights) @ np.array(it.states).conj() for it in self._sources)
        return reduce(np.kron, each)

    def _places(self, targets: Particles) -> np.ndarray:
        axes = list(map(self.particles.index, targets))
        places = np.moveaxis(np.arange(self.size).reshape(self._shape), axes, range(len(axes)))
        return places.reshape(math.prod(self._shape[axis] for axis in axes), -1)

    def embedded(self, matrix: Any, targets: Particles) -> np.ndarray:
        order = np.argsort((places := self._places(targets)).ravel())
        return np.kron(as_dense(matrix), np.eye(places.shape[1]))[np.ix_(order, order)]

    def reduced(self, density: np.ndarray, targets: Particles) -> np.ndarray:
        places = self._places(targets)
        return density[places[:, None], places[None]].sum(axis=2)

    def kraus(self, step: Step) -> list[np.ndarray] | None:
        """Of the mean effect of a gate, channel or detector, if that is the same in every trial."""
        own: Any = step.apparatus
        if step.is_conditional or own.is_continuous or own.device.adapts or getattr(own, "stops", False):
            return None
        if own.is_fixed_unitary or own.readings:
            operators = list(own.mean_kraus) if own.readings else [own.unitary]
        elif own.measures:
            share = len(own.instruments) ** -0.5
            operators = [share * it.operator(n) for it in own.instruments for n in range(len(it.outcomes))]
        else:
            return None
        return [self.embedded(it, own.particles) for it in operators]

    def rule(self, step: Step) -> Lindblad:
        """A monitor's equation, with times from the trial's beginning."""
        rule, targets, start = step.apparatus.rule, step.apparatus.particles, step.start / PER_SECOND
        hamiltonian, *operators = (
            it.mapped(lambda matrix: self.embedded(matrix, targets)).delayed(start)
            for it in (rule.hamiltonian, *rule.operators)
        )
        return Lindblad(hamiltonian, tuple(operators), rule.seconds)


class Pairs(NamedTuple):
    """Means over trials. `firsts` and `seconds` are of each probe in each cell.

    `apart[k]` is the sum of the products of the first and the second k cells later, and `every` that for any k.
    Within one cell, only those in this order count.
    """

    firsts: np.ndarray
    seconds: np.ndarray
    apart: np.ndarray
    every: complex


class Correlator:
    """Pairs of two probes, each given by monitor. With `are_neighbours`, no first may lie between the two."""

    def __init__(
        self, plan: Plan, first: Mapping[str, Probe], second: Mapping[str, Probe], are_neighbours: bool = False
    ) -> None:
        self._joint = joint = JointState(plan, [step for name in (*first, *second) for step in plan.visits[name]])
        self._probes, self._are_neighbours = (first, second), are_neighbours
        if joint.size > MOST_LEVELS:
            raise OutOfReach(
                f"exact curves are for up to {MOST_LEVELS} levels, and these particles have {joint.size:,}"
            )
        self.monitors = [it for it in joint.steps if it.apparatus.name in (*plan.monitors, *plan.current_monitors)]
        self._maps: list[tuple[int, np.ndarray]] = []
        maps: dict[object, np.ndarray] = {}
        for step in (it for it in joint.steps if not it.apparatus.creates):
            if step.apparatus.name in (*plan.monitors, *plan.current_monitors):
                is_plain = not (
                    step.is_conditional or step.apparatus.device.adapts or getattr(step.apparatus, "stop_after", None)
                )
            elif is_plain := not step.is_conditional and (step.apparatus in maps or bool(kraus := joint.kraus(step))):
                if step.apparatus not in maps:
                    maps[step.apparatus] = np.kron(np.eye(3), sum(np.kron(it, it.conj()) for it in kraus or ()))
                self._maps.append((step.end, maps[step.apparatus]))
            if not is_plain:
                raise OutOfReach(
                    f"exact curves need steps that are the same in every trial, and {quote(step.label)} is not"
                )

    def _generator(self, active: Sequence[Step]) -> Varying:
        """On three density matrices: before the first probe, between the two, and after the second."""
        parts = [Varying(np.zeros((3 * self._joint.size**2,) * 2, complex))]
        first_to = np.array([[0, 0, 0], [1, -self._are_neighbours, 0], [0, 0, 0]])
        for step in active:
            rule, name = self._joint.rule(step), step.apparatus.name
            own = [(np.eye(3), rule.liouvillian(as_dense))]
            for blocks, probes in zip((first_to, np.diag([0, 1], -1)), self._probes, strict=True):
                own += [(blocks, probes[name](step.apparatus, rule.operators))] if name in probes else []
            parts += [it.mapped(lambda matrix, blocks=blocks: np.kron(blocks, matrix)) for blocks, it in own]  # type: ignore[misc]
        return total(parts)

    def _factors(self, edges: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        """In order of time, the matrix of each stretch within a cell and of each instant, with its first tick."""
        from scipy.linalg import expm

        changes = sorted(
            {
                0,
                edges[-1],
                *(it for step in self.monitors for it in (step.start, step.end)),
                *(it for it, _ in self._maps),
            }
        )
        maps, coming, active = self._maps[::-1], sorted(self.monitors, key=lambda it: -it.start), list[Step]()
        constants: dict[tuple, Callable[[float], np.ndarray]] = {}
        for start, stop in pairwise(it for it in changes if it <= edges[-1]):
            while maps and maps[-1][0] <= start:
                yield start, maps.pop()[1]
            while coming and coming[-1].start <= start:
                active.append(coming.pop())
            if not (active := [step for step in active if step.end > start]):
                continue
            ticks = np.array([start, *edges[edges.searchsorted(start, "right") : edges.searchsorted(stop)], stop])
            if (key := tuple(step.apparatus for step in active)) not in constants:
                if (generator := self._generator(active)).terms:
                    series = Series(generator.delayed(-start / PER_SECOND), (stop - start) / PER_SECOND)
                    yield from zip(ticks, series.matrices_between((ticks - start) / PER_SECOND), strict=False)
                    continue
                constants[key] = cache(lambda length, fixed=generator.fixed: expm(fixed * (length / PER_SECOND)))
            yield from zip(ticks, map(constants[key], np.diff(ticks).round(6).tolist()), strict=False)

    def pairs(self, edges: np.ndarray, depth: int, stretch: int | None = None) -> Pairs:
        """For cells between `edges`, in ticks, up to `depth` − 1 apart.

        No pair reaches from one `stretch` of cells to the next.
        """
        size, cells = self._joint.size**2, len(edges) - 1
        is_driven = any(not it.apparatus.rule.is_constant for it in self.monitors)
        if cells > MOST_CELLS or size**2 * (cells * (depth + 3000 * size * is_driven) + 500 * size) > MOST_WORK:
            raise OutOfReach("an exact curve would take too long")
        density, trace = self._joint.born().ravel() + 0j, np.eye(self._joint.size).ravel()
        found, apart, every = np.zeros((2, cells), complex), np.zeros(depth, complex), 0j
        earlier, all_earlier = np.zeros((size, depth - 1), complex), np.zeros(size, complex)
        factors, one = self._factors(edges), np.eye(3 * size)
        coming = next(factors, None)
        for cell in range(-1, cells):
            matrix = one
            while coming and coming[0] < edges[cell + 1]:
                matrix, coming = coming[1] if matrix is one else coming[1] @ matrix, next(factors, None)
            after = (matrix[:, :size] @ density).reshape(3, size)
            if cell >= 0:
                between, second = matrix[size : 2 * size, size : 2 * size], trace @ matrix[2 * size :, size : 2 * size]
                earlier *= bool(stretch is None or cell % stretch)
                found[:, cell] = trace @ after[1], second @ density
                apart[0], every = apart[0] + trace @ after[2], every + trace @ after[2] + second @ all_earlier
                apart[1:] += second @ earlier
                earlier[:, 1:], earlier[:, :1] = between @ earlier[:, :-1], after[1][:, None]
                all_earlier = between @ all_earlier + after[1]
            density = after[0]
        return Pairs(found[0], found[1], apart, every)

"""A pool of wide states: one in a row, without its pinned particles."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from simulator.engines.compiled.layout import programs
from simulator.engines.compiled.layout.buffers import floats
from simulator.engines.compiled.layout.packing_cache import Dimensions, PackingCache, dimension_of
from simulator.engines.compiled.layout.pins import Layout, at_levels, pinned_levels
from simulator.engines.compiled.layout.programs import Program
from simulator.engines.compiled.states.rays import INDEX, NO_INDICES, OutcomeTable, Rays
from simulator.engines.kernels import row_kernels
from simulator.engines.kernels.lanes import WIDTH
from simulator.engines.kernels.row_kernels import Code, Work
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.watch import Watcher
from simulator.quantum.selection import interval_ends
from simulator.quantum.systems import Particles

_NOTHING = Code(np.zeros((0, row_kernels.FIELDS), np.int64), np.zeros(0, np.int64), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Rows:
    """Wide states, each its row of `numbers` times its factor. `levels[state, particle]` is for pinned particles."""

    layout: Layout
    dimensions: Dimensions
    numbers: np.ndarray
    factors: np.ndarray
    levels: np.ndarray

    @classmethod
    def of(cls, particles: Particles, states: np.ndarray, dimensions: Dimensions) -> "Rows":
        count, shape = len(states), [dimensions[name] for name in particles]
        pins, levels = pinned_levels(states != 0, shape), np.zeros((count, len(shape)), INDEX)
        for axis, own in pins.items():
            levels[:, axis] = own
        if pins:
            states = states.reshape(count, *shape)[at_levels(count, len(shape), pins)]
        layout = Layout(particles, frozenset(particles[axis] for axis in pins))
        numbers = np.ascontiguousarray(states, complex).reshape(count, -1).view(float)
        return cls(layout, dimensions, numbers, np.ones(count, complex), levels)

    @property
    def width(self) -> int:
        return self.numbers.shape[1] // 2

    @property
    def pinned(self) -> frozenset[str]:
        return self.layout.pinned

    def pinned_after(self, meter: Meter | None, packings: PackingCache) -> frozenset[str]:
        return packings.pack(programs.advancing, self.layout, meter, ()).after.pinned if meter else self.pinned

    def states(self, count: int) -> np.ndarray:
        if not self.pinned:
            return self.numbers.view(complex) * self.factors[:, None]
        states = np.empty((len(self.numbers), dimension_of(self.layout.particles, self.dimensions)), complex)
        self._copy_into(states, frozenset())
        states *= self.factors[:, None]
        return states

    def _copy_into(self, amplitudes: np.ndarray, pinned: frozenset[str]) -> None:
        """The rows as they are if only these particles stay pinned."""
        free, count = Layout(self.layout.particles, pinned).free, len(self.numbers)
        places = zip(free, self.layout.places(free), strict=True)
        pins = {axis: self.levels[:, place] for axis, (name, place) in enumerate(places) if name in self.pinned}
        if not pins:
            amplitudes[:] = self.numbers.view(complex)
            return
        amplitudes[:] = 0
        whole = amplitudes.reshape(count, *(self.dimensions[name] for name in free))
        own_shape = (self.dimensions[name] for name in self.layout.free)
        whole[at_levels(count, len(free), pins)] = self.numbers.view(complex).reshape(count, *own_shape)

    def _numbers_of(self, states: np.ndarray) -> np.ndarray:
        if len(states) == len(self.numbers) and (states == np.arange(len(states))).all():
            return self.numbers
        return self.numbers.take(states, axis=0, out=floats(len(states), 2 * self.width), mode="clip")

    def advanced(self, rays: Rays, meter: Meter | None, packings: PackingCache) -> OutcomeTable:
        program = packings.pack(programs.advancing, self.layout, rays.meter, rays.gates)
        levels = self.levels.take(rays.parents, axis=0)
        variants = self._variants(program, levels, rays.chosen)
        if rays.particles != self.layout.particles:
            levels = levels[:, self.layout.places(rays.particles)]
        width = dimension_of(program.after.free, self.dimensions)
        numbers = floats(len(rays), 2 * width) if len(program.code.operations) else self._numbers_of(rays.parents)
        pool = Rows(program.after, self.dimensions, numbers, self.factors.take(rays.parents), levels)

        offsets = np.empty(len(rays) if meter else 0)
        weights = np.zeros((len(rays), meter.outcome_count if meter else 0))
        source = self.numbers.reshape(-1), rays.parents, self.numbers.shape[1]
        work = Work(*source, variants, program.first_size if rays.meter else 0, *pool._own)
        weighing = packings.pack(programs.weighing_outcomes, program.after, meter) if meter else None
        pool._fill(work, program, weighing, offsets, weights)
        ends = _ends(weights.T, meter) if meter else weights.T
        return OutcomeTable(Rays.of(rays.particles, pool, len(rays), rays.listed), offsets, ends)

    def expectations(self, particles: Particles, watcher: Watcher, packings: PackingCache) -> np.ndarray:
        assert watcher.spectrum
        values, count = watcher.spectrum[0], len(self.numbers)
        weights, idle = np.zeros((count, len(values))), packings.pack(programs.advancing, self.layout, None, ())
        work = Work(np.zeros(0), np.zeros(count, INDEX), 0, np.zeros((0, 0), INDEX), 0, *self._own)
        self._fill(work, idle, packings.pack(programs.watching, self.layout, watcher), np.zeros(0), weights)
        return (weights * values).sum(axis=1)

    @property
    def _own(self) -> tuple[int, np.ndarray, np.ndarray]:
        return 2 * self.width, self.numbers.reshape(-1), self.factors

    def _fill(self, work: Work, program: Program, weighing: Program | None, *found: np.ndarray) -> None:
        """`found` are the arrays for each state's phase, and for the weights of its outcomes."""
        variants = self._variants(weighing, self.levels, None)[1] if weighing else NO_INDICES
        notes = np.empty(2 * max(work.collapsed_size, work.size) // row_kernels.STRETCH)
        rooms = floats(program.scratch_size), np.empty(program.widest_piece * WIDTH), notes
        row_kernels.advance(work, program.code, weighing.code if weighing else _NOTHING, (variants, *found), rooms)

    def _variants(self, program: Program, levels: np.ndarray, chosen: np.ndarray | None) -> np.ndarray:
        """A row of zeros, then each state's variant of each operation that has several. It updates `levels`."""
        variants = np.zeros((1 + len(program.variants), len(levels)), INDEX)
        if chosen is not None:
            variants[1] = chosen
        for variant, (read, written, new_levels) in zip(variants[1:], program.variants, strict=True):
            for name, place in zip(read, self.layout.places(read), strict=True):
                variant *= INDEX(self.dimensions[name])
                variant += levels[:, place]
            for place, column in zip(self.layout.places(written), new_levels.T, strict=True):
                levels[:, place] = column.take(variant)
        return variants

    def times(self, lefts: np.ndarray, other: "Rows", rights: np.ndarray) -> "Rows":
        """Tensor products of pairs of states."""
        layout = Layout(tuple(sorted(self.layout.particles + other.layout.particles)), self.pinned | other.pinned)
        levels = np.empty((len(lefts), len(layout.particles)), INDEX)
        for pool, states in ((self, lefts), (other, rights)):
            levels[:, layout.places(pool.layout.particles)] = pool.levels[states]
        (narrow, narrows), (wide, wides) = sorted([(self, lefts), (other, rights)], key=lambda pair: pair[0].width)
        # Scaled, or else the product of several faint rows could underflow.
        scaled, factors = narrow.numbers[narrows].view(complex) * narrow.factors[narrows, None], wide.factors[wides]
        if narrow.width == 1:
            return Rows(layout, self.dimensions, wide._numbers_of(wides), factors * scaled[:, 0], levels)

        runs = groupby(layout.free, wide.layout.particles.__contains__)
        are_wide, sizes = zip(*((is_wide, dimension_of(run, self.dimensions)) for is_wide, run in runs), strict=True)
        # `own` must stay alive while `left` is used: `floats` reuses the memory of an array that nothing refers to.
        own = wide._numbers_of(wides)
        left = own.view(complex).reshape(len(wides), *np.where(are_wide, sizes, 1))
        right = scaled.reshape(len(wides), *np.where(are_wide, 1, sizes))
        numbers = floats(len(lefts), 2 * self.width * other.width)
        products = numbers.view(complex).reshape(len(lefts), *sizes)
        if sizes[-1] > 4:
            np.multiply(left, right, out=products)
        else:
            # NumPy is slow along a short last axis.
            for last in range(sizes[-1]):
                np.multiply(
                    left[..., last % left.shape[-1]], right[..., last % right.shape[-1]], out=products[..., last]
                )
        return Rows(layout, self.dimensions, numbers, factors, levels)

    def joined(self, other: "Rows") -> "Rows":
        layout, count = Layout(self.layout.particles, self.pinned & other.pinned), len(self.numbers)
        numbers = floats(count + len(other.numbers), 2 * dimension_of(layout.free, self.dimensions))
        self._copy_into(numbers[:count].view(complex), layout.pinned)
        other._copy_into(numbers[count:].view(complex), layout.pinned)
        factors, levels = np.concatenate([self.factors, other.factors]), np.concatenate([self.levels, other.levels])
        return Rows(layout, self.dimensions, numbers, factors, levels)


def _ends(probabilities: np.ndarray, meter: Meter) -> np.ndarray:
    settings = np.split(probabilities, np.array(meter.first_codes[1:-1], int) - 1)
    return np.concatenate([interval_ends(own) for own in settings])

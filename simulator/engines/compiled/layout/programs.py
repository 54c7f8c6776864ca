"""Collapses, gates and probabilities as operations for the kernel of wide states.

An operation has a variant for each choice of operator and for each way that its pinned targets can lie. Its matrix
acts on the targets that are free, and leaves pinned those that every variant leaves in a basis state.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from simulator.engines.compiled.layout import packing
from simulator.engines.compiled.layout.fusion import Fused, fused
from simulator.engines.compiled.layout.packing_cache import Dimensions, dimension_of
from simulator.engines.compiled.layout.pins import Layout, at_levels, pinned_levels
from simulator.engines.kernels.row_kernels import FIELDS, OWN_ROW, PARENT, SIDE_BY_SIDE, Code
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.unitaries import FixedGate
from simulator.experiment.kinds.watch import Watcher
from simulator.quantum.systems import Particles

# Inner loops are at least this long where the state allows.
SHORTEST_INNER = 128


class Variants(NamedTuple):
    """The forms of one operation. The levels of `read` pick one, which leaves `written` at its `levels`."""

    read: Particles
    written: Particles
    levels: np.ndarray


class Pieces(NamedTuple):
    """A matrix without its zeros. `shapes` has the height and width of each piece, and `entries` are flat indices."""

    shapes: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    entries: np.ndarray


class Inner(NamedTuple):
    """The inner loop of an operation: how many of its offsets are used, and whether they come in neighbouring pairs."""

    used: int
    is_paired: bool


class Operation(NamedTuple):
    """One matrix on a wide state. `places` are the kernel's six lists, and `matrices[variant]` has the entries."""

    after: Layout
    is_in_place: bool
    variants: Variants
    places: tuple[np.ndarray, ...]
    inner: Inner
    matrices: np.ndarray


class Program(NamedTuple):
    """Operations in order, with the `variants` of those that have several. Sizes count floats."""

    code: Code
    after: Layout
    variants: tuple[Variants, ...]
    first_size: int
    scratch_size: int
    widest_piece: int


def advancing(layout: Layout, meter: Meter | None, gates: Sequence[FixedGate], dimensions: Dimensions) -> Program:
    operations = []
    if meter:
        staying = () if meter.absorb else meter.particles
        operations.append(_operation(layout, meter.particles, staying, packing.operators(meter), False, dimensions))

    def now() -> Layout:
        return operations[-1].after if operations else layout

    for targets, matrix in _narrowest_first(fused(gates, dimensions), now):
        operations.append(_operation(now(), targets, targets, matrix[None], bool(operations), dimensions))
    return _assembled(operations, now(), meter is not None, dimensions)


def weighing_outcomes(layout: Layout, meter: Meter, dimensions: Dimensions) -> Program:
    factors = packing.factors(meter)
    outcomes = np.repeat(np.arange(len(factors)), list(map(len, factors)))
    return _weighing(layout, meter.particles, np.concatenate(factors), outcomes, dimensions)


def watching(layout: Layout, watcher: Watcher, dimensions: Dimensions) -> Program:
    assert watcher.spectrum
    values, kets = watcher.spectrum
    return _weighing(layout, watcher.particles, kets.conj().T, np.arange(len(values)), dimensions)


def _narrowest_first(gates: list[Fused], layout: Callable[[], Layout]) -> Iterator[Fused]:
    """Gates that could unpin a particle wait for as long as they can, so that the others work on fewer amplitudes."""
    while gates:
        blocked, waiting = set(layout().pinned), []
        for gate in gates:
            if blocked.isdisjoint(gate.targets):
                yield gate
            else:
                blocked.update(gate.targets)
                waiting.append(gate)
        yield from waiting[:1]
        gates = waiting[1:]


def _operation(
    layout: Layout,
    targets: Particles,
    staying: Particles,
    matrices: np.ndarray,
    may_overwrite: bool,
    dimensions: Dimensions,
) -> Operation:
    read, matrices = _by_variant(layout, targets, matrices, dimensions)
    shape, count = [dimensions[name] for name in staying], len(matrices)
    # A unitary on free particles pins none.
    levels = pinned_levels((matrices != 0).max(axis=2), shape) if read or not may_overwrite else {}
    if levels:
        matrices = matrices.reshape(count, *shape, -1)[at_levels(count, len(shape), levels)]
        matrices = matrices.reshape(count, -1, matrices.shape[-1])
    written = tuple(staying[axis] for axis in levels)
    particles = tuple(name for name in layout.particles if name in staying or name not in targets)
    after = Layout(particles, layout.pinned.difference(targets).union(written))

    is_in_place = may_overwrite and after == layout
    old, new = _strides(layout, dimensions), _strides(after, dimensions)
    columns = _offsets(targets, old, dimensions)[None].repeat(count, axis=0)
    if count > 1 and not is_in_place:
        matrices, columns = _without_empty_columns(matrices, columns)
    pieces = _pieces(matrices, is_in_place)
    rest, inner = _rest(layout.free, targets, old, new, dimensions)
    places = pieces.shapes, _offsets(staying, new, dimensions)[pieces.rows], columns[:, pieces.columns], *rest
    variants = Variants(read, written, np.array(list(levels.values()), np.uint32).reshape(-1, count).T)
    return Operation(after, is_in_place, variants, places, inner, matrices.reshape(count, -1)[:, pieces.entries])


def _weighing(
    layout: Layout, targets: Particles, matrix: np.ndarray, owners: np.ndarray, dimensions: Dimensions
) -> Program:
    """Each row of the matrix adds to the weight of its owner."""
    read, matrices = _by_variant(layout, targets, matrix[None], dimensions)
    occupied, strides = matrices.any(axis=0), _strides(layout, dimensions)
    shapes = np.column_stack([np.ones(len(owners), int), occupied.sum(axis=1)])
    columns = _offsets(targets, strides, dimensions)[np.nonzero(occupied)[1]]
    rest, inner = _rest(layout.free, targets, strides, strides, dimensions)
    places = shapes, owners, columns[None].repeat(len(matrices), axis=0), *rest
    variants = Variants(read, (), np.zeros((len(matrices), 0), np.uint32))
    operation = Operation(layout, False, variants, places, inner, matrices[:, occupied])
    return _assembled([operation], layout, True, dimensions)


def _by_variant(
    layout: Layout, targets: Particles, matrices: np.ndarray, dimensions: Dimensions
) -> tuple[Particles, np.ndarray]:
    """The pinned targets, and [operator and their levels, row, column over the other targets]."""
    read = tuple(name for name in targets if name in layout.pinned)
    if not read:
        return read, matrices
    count, height, width = matrices.shape
    split = matrices.reshape(count, height, *(dimensions[name] for name in targets))
    order = sorted(range(len(targets)), key=lambda axis: targets[axis] not in read)
    axes = [2 + axis for axis in order]
    moved = split.transpose(0, *axes[: len(read)], 1, *axes[len(read) :])
    return read, moved.reshape(-1, height, width // dimension_of(read, dimensions))


def _without_empty_columns(matrices: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each variant reads only what it needs, as a projector does half of the amplitudes."""
    is_used = matrices.any(axis=1)
    order = np.argsort(~is_used, axis=1, kind="stable")[:, : max(1, is_used.sum(axis=1).max())]
    variants = np.arange(len(order))[:, None]
    return matrices[variants, :, order].swapaxes(1, 2), columns[variants, order]


def _pieces(matrices: np.ndarray, is_in_place: bool) -> Pieces:
    occupied = (matrices != 0).max(axis=0)
    # In place, what a matrix leaves as it is needs no piece.
    are_ones = (matrices.diagonal(0, 1, 2) == 1).all(axis=0).tobytes() if is_in_place else None
    return (_connected_kept if occupied.size <= 4096 else _connected)(occupied.tobytes(), len(occupied), are_ones)


def _connected(pattern: bytes, height: int, are_ones: bytes | None) -> Pieces:
    occupied = np.frombuffer(pattern, bool).reshape(height, -1)
    if are_ones is not None:
        # So that each piece writes only what it has read.
        occupied = occupied | np.eye(height, dtype=bool)
    found, is_done = [], np.zeros(height, bool)
    for first in range(height):
        if is_done[first]:
            continue
        rows, reached = np.zeros(0, int), np.array([first])
        while len(reached) > len(rows):
            rows, columns = reached, np.flatnonzero(occupied[reached].any(axis=0))
            reached = np.flatnonzero(occupied[:, columns].any(axis=1))
        is_done[rows] = True
        if not (are_ones and len(rows) == 1 and are_ones[first]):
            found.append(([len(rows), len(columns)], rows, columns, np.add.outer(rows * occupied.shape[1], columns)))
    return Pieces(*(_joined([np.asarray(piece[field]) for piece in found], np.int64) for field in range(4)))


_connected_kept = lru_cache(maxsize=1024)(_connected)


def _strides(layout: Layout, dimensions: Dimensions) -> dict[str, int]:
    strides, stride = {}, 2
    for name in reversed(layout.free):
        strides[name], stride = stride, stride * dimensions[name]
    return strides


def _offsets(names: Particles, strides: dict[str, int], dimensions: Dimensions) -> np.ndarray:
    """Of the amplitudes that count through the levels of those particles that are free."""
    offsets = [0]
    for name in names:
        if name in strides:
            offsets = [offset + level * strides[name] for offset in offsets for level in range(dimensions[name])]
    return np.array(offsets)


def _rest(
    free: Particles, targets: Particles, old: dict[str, int], new: dict[str, int], dimensions: Dimensions
) -> tuple[tuple[np.ndarray, ...], Inner]:
    """The outer and inner offsets that count through the other particles."""
    others = [name for name in free if name not in targets]
    longest = max(SHORTEST_INNER, math.isqrt(dimension_of(others, dimensions)))
    # Neighbours that stay neighbours count as one particle: [size, old stride, new stride].
    inner, outer, count = list[list[int]](), list[list[int]](), 1
    for name in reversed(others):
        runs, size = inner if count < longest else outer, dimensions[name]
        count *= size
        if runs and (runs[-1][0] * runs[-1][1], runs[-1][0] * runs[-1][2]) == (old[name], new[name]):
            runs[-1][0] *= size
        else:
            runs.append([size, old[name], new[name]])
    within = _counted_through(inner)
    count = len(within)
    is_paired = bool(inner) and inner[0][1:] == [2, 2] and not (inner[0][0] % 2 or count % SIDE_BY_SIDE)
    if spare := -count % SIDE_BY_SIDE:
        within = np.concatenate([within, within[-1:].repeat(spare, axis=0)])
    return (_counted_through(outer), within[:, 0], within[:, 1]), Inner(count, is_paired)


def _counted_through(runs: list[list[int]]) -> np.ndarray:
    """Pairs of an old and a new offset. The first run counts fastest."""
    pairs = np.zeros((2, 1), np.int64)
    for size, *strides in runs:
        pairs = (np.multiply.outer(strides, np.arange(size))[:, :, None] + pairs[:, None]).reshape(2, -1)
    return pairs.T


def _joined(arrays: Sequence[np.ndarray], kind: type) -> np.ndarray:
    return np.concatenate([np.zeros(0, kind), *arrays], axis=None)


def _assembled(operations: list[Operation], after: Layout, first_has_variants: bool, dimensions: Dimensions) -> Program:
    """The last operation that moves the amplitudes writes the state's row, and earlier ones two scratch areas."""
    sizes = [2 * dimension_of(it.after.free, dimensions) for it in operations]
    moves = [number for number, it in enumerate(operations) if not it.is_in_place][:-1]
    areas = [max((sizes[number] for number in moves[turn::2]), default=0) for turn in (0, 1)]
    homes = {number: areas[0] * (turn % 2) for turn, number in enumerate(moves)}

    records, variants = np.zeros((len(operations), FIELDS), np.int64), list[Variants]()
    place, entry, home = 0, 0, PARENT
    for number, it in enumerate(operations):
        has_variants = bool(it.variants.read or it.variants.written) or (first_has_variants and not number)
        variants += [it.variants] * has_variants
        starts = list(accumulate((part.size for part in it.places), initial=place))
        reads, home = home, home if it.is_in_place else homes.get(number, OWN_ROW)
        counts = *it.inner, it.places[2].shape[1], entry, 2 * it.matrices.shape[1]
        records[number] = *starts, *counts, len(variants) * has_variants, reads, home
        place, entry = starts[-1], entry + 2 * it.matrices.size
    places = _joined([*(part for it in operations for part in it.places), np.zeros(SIDE_BY_SIDE, int)], np.int64)
    matrices = _joined([it.matrices for it in operations], complex).view(float)
    widest = max((it.places[2].shape[1] for it in operations), default=0)
    return Program(Code(records, places, matrices), after, tuple(variants), sum(sizes[:1]), sum(areas), widest)

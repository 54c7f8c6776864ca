"""Monitors that count jumps, on a block of trials: by the ladder of dense matrices, or by the series."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simulator import limits
from simulator.engines.compiled.actions.continuous import Followed, Visit, samples_for
from simulator.engines.compiled.layout import sparse
from simulator.engines.compiled.layout.buffers import floats
from simulator.engines.compiled.layout.packing_cache import PackingCache
from simulator.engines.kernels import continuous_kernels as kernels
from simulator.engines.kernels import series_kernels
from simulator.engines.kernels.amplitudes import AMPLITUDE
from simulator.engines.kernels.continuous_kernels import Counters, PackedMonitor, Trajectories
from simulator.engines.kernels.lanes import WIDTH
from simulator.engines.kernels.series_kernels import Polynomials, Stepped, Trials, Workspace
from simulator.errors import ScenarioError, at
from simulator.experiment.kinds.monitors.jump_meter import JumpMeter
from simulator.quantum.dynamics.jumps import levels_of
from simulator.quantum.dynamics.polynomials import fitted
from simulator.quantum.dynamics.series import MOST_TERMS, NO_CONVERGENCE, Series, scaled_by_case
from simulator.quantum.dynamics.varying import Varying
from simulator.quantum.matrices import as_dense
from simulator.quantum.validity import without_offset

CLICKS_IN_A_CALL = 2**18


class Cases(NamedTuple):
    """Trials whose Hamiltonians differ: the series that covers all, and each one's factors and half cells."""

    series: Series
    factors: np.ndarray
    halves: np.ndarray


def cases_of(monitor: JumpMeter, hamiltonian: Varying, factors: np.ndarray, rates: np.ndarray) -> Cases:
    """`factors[trial, term]` scale the terms of the Hamiltonian, which then give each trial's fastest rate."""
    rule, (scaled, shares) = monitor.rule, scaled_by_case(hamiltonian, factors)
    # The terms of the Hamiltonian must stay apart and in their order, so the sum is made by hand.
    turning, decay = Varying(without_offset(scaled.fixed)[0], scaled.terms) * -1j, rule.decay * -0.5
    generator = Varying(turning.fixed + decay.fixed, turning.terms + decay.terms, np.union1d(scaled.edges, decay.edges))
    with at(*monitor.key):
        (series := Series(generator, rule.seconds)).check()
    factors = np.hstack([shares, np.ones((len(shares), len(decay.terms)))])
    return Cases(series, factors, 2 ** (levels_of(rates, rule.seconds) + 1))


def followed(monitor: JumpMeter, visit: Visit, packings: PackingCache, cases: Cases | None = None) -> Followed:
    rule, count = monitor.rule, len(visit.ticks)
    halves = cases.halves if cases else np.full(count, rule.halves)
    counters = Counters(monitor.counted_as, monitor.efficiencies, monitor.stop_after or -1, limits.JUMPS)
    found = Trajectories(
        np.empty((0, 0, 0), complex), np.empty(count), np.zeros((len(monitor.counted), count)),
        np.full(count, -1), halves.copy(), np.empty((3, CLICKS_IN_A_CALL * visit.keeps_clicks), np.int64),
    )  # fmt: skip
    by_ladder, by_series = rule.work
    is_stepped = cases or len(visit.shares) or by_series < by_ladder or (visit.is_alone and by_series < 50 * by_ladder)
    follow = _by_series if is_stepped and rule.seconds else _by_ladder
    done, clicks = follow(monitor, visit, packings, cases, counters, found)
    results = monitor.results(found.counts, found.firsts, found.lasts, halves)
    clicks = [np.array([place, jump, monitor.ticks(at, halves[place])]) for place, jump, at in clicks]
    return done._replace(results=results, clicks=clicks)


def _until_done(
    monitor: JumpMeter, found: Trajectories, call: Callable[[Trajectories, np.ndarray], None]
) -> list[np.ndarray]:
    progress, clicks = np.zeros(7, np.int64), []
    while progress[kernels.DONE] < len(found.stamps):
        progress[kernels.CLICKS] = 0
        call(found, progress)
        if progress[kernels.HAS_TOO_MANY]:
            raise monitor.too_many_jumps()
        if progress[series_kernels.DIVERGES]:
            raise ScenarioError(NO_CONVERGENCE, monitor.key)
        clicks.append(found.clicks[:, : progress[kernels.CLICKS]].copy())
        if progress[kernels.NEEDS_ROOM]:
            found, progress[kernels.NEEDS_ROOM] = found._replace(clicks=np.empty((3, limits.JUMPS), np.int64)), 0
    if progress[kernels.IS_AT_EDGE]:
        monitor.warn_of_cut()
    return clicks


def _by_ladder(
    monitor: JumpMeter, visit: Visit, packings: PackingCache, _: Cases | None, counters: Counters, found: Trajectories
) -> tuple[Followed, list[np.ndarray]]:
    packed, blocks = packings.pack(_packed_ladder, monitor), visit.blocks()
    found = found._replace(after=np.empty((len(visit.ticks), *blocks.shape[1:]), complex))
    entered = kernels.Entering(blocks, visit.ray, visit.xi, visit.ticks)
    clicks = _until_done(monitor, found, lambda *own: kernels.follow(entered, packed, counters, visit.dials, *own))
    # A monitor with samples comes here only if it takes no time.
    samples = np.repeat(visit.states[visit.ray][None], len(visit.shares), axis=0) if len(visit.shares) else None
    return Followed(visit.as_states(found.after), found.stamps, [], [], None, samples), clicks


def _packed_ladder(monitor: JumpMeter, _: object) -> PackedMonitor:
    operators = np.array([as_dense(it.fixed) for it in monitor.rule.operators])
    return PackedMonitor(_by_column(monitor.rule.ladder), _by_column(operators), np.flatnonzero(monitor.edge))


def _by_column(matrices: np.ndarray) -> np.ndarray:
    count, size, _ = matrices.shape
    packed = floats(count, size, 2, -(-size // WIDTH) * WIDTH)
    packed[:] = 0
    packed[:, :, 0, :size], packed[:, :, 1, :size] = matrices.real.swapaxes(1, 2), matrices.imag.swapaxes(1, 2)
    return packed


def _by_series(
    monitor: JumpMeter,
    visit: Visit,
    packings: PackingCache,
    cases: Cases | None,
    counters: Counters,
    found: Trajectories,
) -> tuple[Followed, list[np.ndarray]]:
    blocks, count = visit.blocks(), len(visit.ticks)
    # The rest of a wide system only looks on, so as many columns as there are rows can stand for it.
    rest = None
    if blocks.shape[2] > blocks.shape[1]:
        rest, blocks = (it.swapaxes(1, 2) for it in np.linalg.qr(blocks.swapaxes(1, 2)))
    places = np.arange(blocks[0].size).reshape(blocks.shape[1:])
    if cases:
        stepped = _packed_series(monitor, places.shape, cases.series, None)
    else:
        stepped = packings.pack(_packed_series, monitor, places.shape, monitor.rule.series)
    stepped = stepped._replace(sample_times=visit.shares * monitor.rule.seconds)
    states, factors = np.ascontiguousarray(blocks).reshape(len(blocks), -1), np.zeros((0, 0), complex)
    trials = Trials(
        states,
        visit.ray,
        visit.xi,
        visit.ticks,
        found.lasts.copy(),
        np.ascontiguousarray(cases.factors) if cases else factors,
    )
    found, samples = found._replace(after=np.empty((count, 1, places.size), complex)), samples_for(visit, places)
    space, follow = _workspace(stepped), series_kernels.follow_by_series
    clicks = _until_done(
        monitor,
        found,
        lambda own, progress: follow(stepped, trials, counters, visit.dials, own, samples, space, progress),
    )

    def whole(own: np.ndarray) -> np.ndarray:
        own = own.reshape(count, *places.shape)
        return visit.as_states(own if rest is None else own @ rest[visit.ray])

    sampled = np.array(list(map(whole, samples.states))) if len(samples.states) else None
    return Followed(whole(found.after), found.stamps, [], [], samples.values, sampled), clicks


def _packed_series(monitor: JumpMeter, shape: tuple[int, ...], series: Series, _: object) -> Stepped:
    rule, places = monitor.rule, np.arange(shape[0] * shape[1]).reshape(shape)
    functions = [f for operator in rule.operators for f, _ in operator.terms]
    edges = np.unique(np.concatenate([it.edges for it in rule.operators]))
    # These only share out a jump among the operators, so their error is judged against their own size.
    weights = [1e3 / (rule.seconds * (np.abs(f(series.pieces.nodes)).max() or 1.0)) for f in functions]
    pieces = fitted(functions, weights, edges, rule.seconds)
    return Stepped(
        rule.seconds, sparse.packed(series.matrices, places), series.norms,
        Polynomials(series.pieces.edges, np.ascontiguousarray(series.powers)), series.widths / series.step_counts,
        sparse.packed([matrix for it in rule.operators for matrix in it.matrices], places),
        np.cumsum([0, *(len(it.matrices) for it in rule.operators)]),
        Polynomials(pieces.edges, np.ascontiguousarray(pieces.powers)), places[monitor.edge > 0].ravel(), np.zeros(0),
    )  # fmt: skip


def _workspace(monitor: Stepped) -> Workspace:
    # An odd number of amplitudes keeps the terms of a large state from falling on the same lines of the cache.
    span, operators = (monitor.generator.size + 1 | 1) * AMPLITUDE, len(monitor.first_matrix) - 1
    room = np.zeros(series_kernels.TILES * span + WIDTH)
    coefficients = max(monitor.functions.powers[0].size, monitor.jump_functions.powers.shape[1], 1)
    reals = np.zeros((series_kernels.REALS, WIDTH))
    return Workspace(
        span, room[-room.ctypes.data // 8 % WIDTH :], reals, np.zeros((series_kernels.WHOLES, WIDTH), np.int64),
        np.zeros(coefficients * AMPLITUDE), np.zeros(monitor.functions.powers.shape[2] * WIDTH),
        np.zeros((MOST_TERMS + 1) * WIDTH), np.zeros((operators, WIDTH)), np.zeros(operators),
    )  # fmt: skip

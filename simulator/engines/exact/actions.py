"""What each kind of device does to an ensemble in which it acts."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from simulator.engines.exact.budget import Budget, OutOfReach
from simulator.engines.exact.ensemble import Ensemble
from simulator.engines.exact.pointers import on_a_grid
from simulator.errors import quote
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.pointer import Pointer
from simulator.experiment.kinds.source import Emitter
from simulator.experiment.kinds.unitaries import NO_CONTROLS, FixedGate, RandomGate, Unitary
from simulator.experiment.kinds.watch import Watcher
from simulator.experiment.plan import Plan
from simulator.language.registers import NO_RESULT
from simulator.quantum.instruments import Instrument
from simulator.quantum.reduced import density

if TYPE_CHECKING:
    from simulator.engines.exact.monitors.counting import Counting

# The setting of a device whose condition is false.
IDLE = -1
CODE, RECORD = "code", "record"
SMALL_INSTRUMENT = 2**16


def stopped_key(particle: str) -> tuple[str, str]:
    return "stopped", particle


class Actions:
    """The effects of devices on an ensemble."""

    def __init__(self, plan: Plan, budget: Budget) -> None:
        self.plan = plan
        self.budget = budget
        self._grids: dict[tuple[Pointer, frozenset[float]], Meter] = {}
        self._operators: dict[Instrument, np.ndarray] = {}

    @cached_property
    def counting(self) -> "Counting":
        from simulator.engines.exact.monitors.counting import Counting

        return Counting(self.budget)

    def on_a_grid(self, pointer: Pointer, cuts: frozenset[float]) -> Meter:
        if (pointer, cuts) not in self._grids:
            self._grids[pointer, cuts] = on_a_grid(pointer, cuts, self.budget)
        return self._grids[pointer, cuts]

    def emit(self, source: Emitter, ensemble: Ensemble) -> Ensemble:
        members = np.sqrt(source.weights)[:, None] * np.array(source.states)
        self.budget.spend(len(ensemble) * len(members), ensemble.dimension * members.shape[1])
        shape = [self.plan.dimensions[particle] for particle in source.particles]
        return ensemble.joined_by(source.particles, members.reshape(-1, *shape))

    def turn(self, gate: FixedGate, ensemble: Ensemble) -> Ensemble:
        self.budget.spend(len(ensemble), ensemble.dimension, 1 + len(gate.unitary) / 64)
        return ensemble.acted_on(gate.particles, lambda blocks: times(gate.unitary[None], blocks))

    def feed_back(self, gate: Unitary, ensemble: Ensemble, controls: np.ndarray) -> Ensemble:
        size, cost = gate.work
        self.budget.spend(len(ensemble), max(ensemble.dimension, size), cost)
        distinct, which = (
            np.unique(controls, axis=1, return_inverse=True)
            if len(controls)
            else (NO_CONTROLS, np.zeros(len(ensemble), int))
        )
        return ensemble.with_blocks(
            gate.particles, gate.applied(distinct, which.ravel(), ensemble.blocks(gate.particles))
        )

    def scramble(self, gate: RandomGate, ensemble: Ensemble) -> Ensemble:
        self.budget.spend(len(ensemble) * gate.dimension**2, ensemble.dimension, 1 + gate.dimension / 64)
        return ensemble.acted_on(gate.particles, lambda blocks: times(gate.mean_kraus, blocks)).pruned()

    def watch(self, watcher: Watcher, ensemble: Ensemble) -> np.ndarray:
        if not set(watcher.particles) <= set(ensemble.particles):
            return np.full(len(ensemble), np.nan)
        blocks = ensemble.blocks(watcher.particles)
        self.budget.spend(len(ensemble), ensemble.dimension, 2 + min(blocks.shape[1:]) / 2)
        values = watcher.of_share(blocks / np.sqrt(ensemble.weights())[:, None, None], True)
        for key in map(stopped_key, watcher.particles):
            values = np.where(ensemble.memory.get(key, False), np.nan, values)
        return values

    def observe(self, watcher: Watcher, ensemble: Ensemble) -> np.ndarray:
        """For each branch, the watch's value in the sum of all branches that have its record, and the particles."""
        values = np.full(len(ensemble), np.nan)
        if not set(watcher.particles) <= set(ensemble.particles):
            return values
        blocks, records = ensemble.blocks(watcher.particles), ensemble.memory.get(RECORD, np.zeros(len(ensemble), int))
        self.budget.spend(len(ensemble), max(ensemble.dimension, blocks.shape[1] ** 2), 2 + blocks.shape[1] / 2)
        stopped = [
            ensemble.memory.get(key, np.zeros(len(ensemble), bool)) for key in map(stopped_key, watcher.particles)
        ]
        is_there, sums = ~np.any(stopped, axis=0), np.zeros((records.max() + 1, *blocks.shape[1:2] * 2), complex)
        np.add.at(sums, records[is_there], density(blocks[is_there]))
        weights, values = np.einsum("nii->n", sums).real, np.full(len(sums), np.nan)
        if (known := weights > 0).any():
            values[known] = watcher.of_densities(sums[known] / weights[known, None, None])[0]
        return values[records]

    def measure(self, meter: Meter, ensemble: Ensemble, setting: int, present: bool, is_read: bool) -> Ensemble:
        """Remembers each branch's code."""
        if present:
            instrument = meter.instruments[setting]
            count = len(instrument.outcomes)
            self.budget.spend(len(ensemble) * count, ensemble.dimension, 1 + instrument.dimension / 64)
            codes = (np.arange(len(ensemble) * count) % count) + meter.first_codes[setting]
            ensemble = ensemble.acted_on(meter.particles, lambda blocks: self._branches(instrument, blocks))
        else:
            codes = np.full(len(ensemble), NO_RESULT)
        ensemble.remember(CODE, codes)
        for key in map(stopped_key, meter.particles if meter.stops else ()):
            ensemble.remember(key, ~meter.passes[codes] | ensemble.memory.get(key, False))
        if is_read and setting != IDLE and (meter.misreadings or meter.electronics.changes_records):
            self.check_independent(meter)
            recorded, chances = meter.recording(setting, codes)
            self.budget.spend(recorded.size, ensemble.dimension)
            ensemble = ensemble.split_by(chances)
            ensemble.remember(CODE, recorded.ravel())
        return ensemble

    def _branches(self, instrument: Instrument, blocks: np.ndarray) -> np.ndarray:
        outcomes = range(len(instrument.outcomes))
        if len(outcomes) * instrument.dimension**2 > SMALL_INSTRUMENT:
            return np.stack([instrument.apply(outcome, blocks) for outcome in outcomes], axis=1)
        if instrument not in self._operators:
            self._operators[instrument] = np.array([instrument.operator(outcome) for outcome in outcomes])
        return times(self._operators[instrument], blocks)

    def check_independent(self, meter: Meter) -> None:
        if meter.name in self.plan.dependence.dead:
            raise OutOfReach(f"the dead time of {quote(meter.name)} links each trial to earlier ones")
        if meter.name in self.plan.dependence.sharing_within_trial:
            raise OutOfReach(f"the windows of {quote(meter.name)} overlap, so that its visits share dark clicks")


def times(operators: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Each operator on each block, as one matrix product: [row, operator, targets, rest]."""
    rows, size, rest = blocks.shape
    product = operators.reshape(-1, size) @ blocks.transpose(1, 0, 2).reshape(size, rows * rest)
    return product.reshape(len(operators), size, rows, rest).transpose(2, 0, 1, 3)

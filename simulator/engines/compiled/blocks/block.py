"""One block of trials, and what each kind of device does to it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from simulator.engines.compiled.actions import continuous
from simulator.engines.compiled.actions.choosing import Choice, without_offsets
from simulator.engines.compiled.actions.electronics import IDLE, ClickCounter
from simulator.engines.compiled.actions.watching import watched_values
from simulator.engines.compiled.blocks.plan_cache import PlanCache
from simulator.engines.compiled.blocks.results import BlockResults
from simulator.engines.compiled.states.bundles import Bundle, Mask, Systems, both
from simulator.engines.compiled.states.rays import INDEX, NO_INDICES
from simulator.engines.compiled.states.readings import Readings
from simulator.engines.likelihood.observer import BlockObserver, Record
from simulator.engines.likelihood.sample import StepClicks
from simulator.engines.protocol import XiObserver
from simulator.experiment.apparatus import Apparatus
from simulator.experiment.kinds.channel import UnreadMeter
from simulator.experiment.kinds.gate import FeedbackGate, FixedGate
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.monitor import JumpMeter
from simulator.experiment.kinds.pointer import Pointer
from simulator.experiment.kinds.source import Emitter
from simulator.experiment.kinds.watch import Watcher
from simulator.experiment.plan import Plan
from simulator.experiment.steps import Step
from simulator.quantum.selection import interval_ends
from simulator.results.clicks import Clicks


@dataclass
class Block:
    """Trials that go through the steps together. `origins` holds the tick at which each begins."""

    plan: Plan
    cache: PlanCache
    seed: int
    origins: np.ndarray
    results: BlockResults
    settings: dict[str, np.ndarray]
    observer: XiObserver | None
    stopped: dict[str, np.ndarray] = field(default_factory=dict)
    finished: set[str] = field(default_factory=set)
    # For an observer: each step's clicks in all parts of the block, as [origin of the trial, tick in the step, jump].
    clicks: dict[Step, list[np.ndarray]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.tables = self.cache.tables
        self._readings = Readings(self.plan.clock, self.seed, self.origins)
        self._read = self._readings.at
        self.systems = Systems(self.tables, self._readings)

    def opened(self) -> tuple["Block", int]:
        """Takes over the opening, and also gives the index of the step after it."""
        self.finished.update(self.cache.left_early)
        for bundle in self.cache.opened:
            self.systems.put(bundle._replace(ray=self.systems.zeros))
        return self, len(self.cache.opening)

    def do(self, step: Step, going: Mask) -> None:
        self._ACTIONS[type(step.apparatus)](self, step, self._enabled(step, going))
        for watch in step.watches:
            self._watch(watch)
        if leaving := self.cache.leaving.get(step):
            self.finished.update(leaving)
            self.systems.discard(leaving, self.finished)
            for particle in leaving:
                self.stopped.pop(particle, None)

    def of_some(self, trials: np.ndarray) -> "Block":
        stopped = {name: flags[trials] for name, flags in self.stopped.items()}
        results, finished = self.results.of_some(trials), set(self.finished)
        block = replace(self, origins=self.origins[trials], results=results, stopped=stopped, finished=finished)
        block.systems.copy_from(self.systems, trials)
        return block

    def _enabled(self, step: Step, going: Mask) -> Mask:
        if step.when is None:
            return going
        holds = self.results.holds(step.when)
        if step.chance:
            reading, probability = (
                self._read(step, "chance", step.end - step.start),
                self.results.value(step.chance.probability),
            )
            holds = (holds & (reading < probability)) | (
                self.results.holds(step.chance.otherwise) & (reading >= probability)
            )
        return both(going, holds)

    def _present(self, step: Step, mask: Mask) -> Mask:
        for particle in step.apparatus.particles:
            if particle in self.stopped:
                mask = both(mask, ~self.stopped[particle])
        return None if mask is None or mask.all() else mask

    def _emit(self, step: Step[Emitter], _: Mask) -> None:
        source, member = step.apparatus, self.systems.zeros
        if len(source.states) > 1:
            member = (
                interval_ends(np.array(source.weights)).searchsorted(self._read(step, "mixture"), "right").astype(INDEX)
            )
        self.systems.put(Bundle(self.tables.born(source), member, (step,), None))

    def _turn(self, step: Step[FixedGate], enabled: Mask) -> None:
        self.systems.turn(step.apparatus, self._present(step, enabled))

    def _feed_back(self, step: Step[FeedbackGate], enabled: Mask) -> None:
        controls, cases = self.results.cases(step.controls)
        if (missing := np.isnan(controls).any(axis=0)).any():
            enabled = both(enabled, ~missing.take(cases))
        for bundle in self.systems.take(step.apparatus.particles, self._present(step, enabled)):
            parents, chosen, ray = self.systems.held_pairs(bundle, cases, len(missing))
            # Only the cases that occur are worked out, since the others may be impossible, and no unitaries.
            used, places = np.unique(chosen, return_inverse=True)
            unitaries = step.apparatus.unitaries(controls[:, used])[places]
            members = bundle.rays.particles, step.apparatus.particles
            turned = np.einsum(
                "nij,njr->nir", unitaries, self.tables.as_blocks(self.tables.states(bundle.rays)[parents], *members)
            )
            rays, moved = self.tables.of_states(members[0], self.tables.as_states(turned, *members), bundle.rays.listed)
            self.systems.put(Bundle(rays, ray if moved is None else moved.take(ray), bundle.stamps, bundle.mask))

    def _entering(self, step: Step, enabled: Mask) -> Iterator[tuple[Bundle, continuous.Entering]]:
        for bundle in self.systems.take(step.apparatus.particles, self._present(step, enabled)):
            entered = continuous.entering(self.systems, bundle, step.apparatus.particles)
            if self.plan.selection == "clock":
                entered = entered._replace(xi=self._read(step, step.apparatus.deciding_dial)[entered.trials])
            if self.observer:
                self.observer(step, self.origins[entered.trials] // self.plan.period, entered.xi)
            yield bundle, entered

    def _point(self, step: Step[Pointer], enabled: Mask) -> None:
        pointer, (settings, enabled) = step.apparatus, self._setting(step, enabled)
        for bundle, entered in self._entering(step, enabled):
            trials = entered.trials
            own = settings[trials] if len(settings) else np.zeros(len(trials))
            readings, after = continuous.pointed(pointer, entered, own)
            continuous.leaving(self.systems, bundle, pointer.particles, trials, after, self._read(step)[trials])
            if pointer.electronics.efficiency < 1:
                readings[self._read(step, "efficiency")[trials] >= pointer.electronics.efficiency] = np.nan
            self.results.write_fields(step, trials, [readings, own][: len(pointer.fields)])

    def _monitor(self, step: Step[JumpMeter], enabled: Mask) -> None:
        monitor, kept = step.apparatus, self.results.records.clicks
        packed = self.tables.packings.pack(continuous.packed_monitor, monitor)
        is_observed = bool(self.plan.observer_watches)
        dials = continuous.dials_of(step, self.seed, self.plan.selection == "phase")
        for bundle, entered in self._entering(step, enabled):
            origins = self.origins[entered.trials]
            found = continuous.followed(
                step, packed, entered, origins + step.end, dials, kept is not None or is_observed
            )
            continuous.leaving(self.systems, bundle, monitor.particles, entered.trials, found.after, found.stamps)
            self.results.write_fields(step, entered.trials, found.results)
            trials, starts = origins // self.plan.period, origins + step.start
            for place, jump, halves in found.clicks:
                if is_observed:
                    self.clicks.setdefault(step, []).append(np.array([origins[place], monitor.ticks(halves), jump]))
                if kept is not None:
                    ticks = starts[place] + monitor.ticks(halves)
                    kept.append(Clicks(trials[place], np.full(len(jump), step.index), jump, ticks))

    def _watch(self, step: Step[Watcher]) -> None:
        watcher = step.apparatus
        places = range(step.visit * watcher.width, (step.visit + 1) * watcher.width)
        rows = [self.results.blank_row(watcher.name, place) for place in places]
        if watcher.is_observer:
            for row, values in zip(rows, self._filter.values(step), strict=True):
                row[:] = values
        else:
            watched_values(self.systems, watcher, self._present(step, None), rows)
        for place, row in zip(places, rows, strict=True):
            self.results.write(watcher.name, place, row)

    @cached_property
    def _filter(self) -> BlockObserver:
        """A part of a block makes its own, which catches up from the start."""
        record = Record(self.results.stored, partial(_clicks_in, self.clicks, self.origins))
        return BlockObserver(self.plan, record, len(self.origins))

    def _setting(self, step: Step[Meter], enabled: Mask) -> tuple[np.ndarray, Mask]:
        meter = step.apparatus
        if step.choose is None:
            if len(meter.instruments) == 1:
                return NO_INDICES, enabled
            return (len(meter.instruments) * self._read(step, "setting", step.end - step.start)).astype(INDEX), enabled
        chosen = self.results.value(step.choose)
        enabled = both(enabled, ~np.isnan(chosen))
        chosen = np.where(enabled, chosen, 0)  # type: ignore[arg-type]
        nearest = np.clip(np.rint(chosen), 0, len(meter.instruments) - 1)
        meter.setting(chosen[np.abs(chosen - nearest).argmax()])
        return nearest.astype(INDEX), enabled

    def _detect(self, step: Step[Meter], enabled: Mask) -> None:
        meter, count = step.apparatus, self.results.count
        setting, enabled = self._setting(step, enabled)
        codes = self.results.blank_row(meter.name, step.visit) if meter.recorded else np.zeros(count, meter.code_type)
        xi = np.full(count, np.nan) if self.observer else None
        for bundle in self.systems.take(meter.particles, self._present(step, enabled)):
            own = codes if bundle.mask is None else np.empty_like(codes)
            self._measure(step, bundle, setting, own, xi)
            if bundle.mask is not None:
                codes += own * bundle.mask
        if self.observer and xi is not None:
            self.observer(step, self.origins // self.plan.period, xi)
        if meter.stops:
            stopping = codes > 0 if meter.absorb else ~meter.passes.take(codes)
            for particle in meter.particles:
                self.stopped[particle] = stopping | self.stopped.get(particle, False)
        if meter.misreadings:
            reading, recorded = self._read(step, "readout"), np.zeros(count, np.intp)
            for ends in meter.misreadings.ends.T[:-1]:
                recorded += reading >= ends.take(codes)
            codes[:] = meter.misreadings.codes[codes, recorded]
        if meter.electronics.changes_records:
            self._count_clicks(step, codes, setting if len(setting) else self.systems.zeros, enabled)
        if meter.recorded:
            self.results.write(meter.name, step.visit, codes)

    def _measure(
        self, step: Step[Meter], bundle: Bundle, setting: np.ndarray, codes: np.ndarray, xi: np.ndarray | None
    ) -> None:
        meter = step.apparatus
        if not self.tables.has_table(bundle.rays, meter):
            bundle = self.systems.narrowed(bundle)
        table = self.tables.outcome_table(bundle.rays, meter)
        stamps = bundle.stamps
        if self.plan.selection == "clock":
            stamps, table = (step,), without_offsets(table)
        choice = Choice(meter, table, bundle.ray, setting, codes)
        unread = self._readings.unread(stamps) if xi is None and table.in_words is not None else None
        ray = choice.from_words(unread) if unread else None
        if ray is None:
            ray = choice.exactly(phases := self._readings.phases(stamps))
            if xi is not None:
                own = (phases + table.offsets[bundle.ray]) % 1
                np.copyto(xi, own, where=True if bundle.mask is None else bundle.mask)
        rays = table.following
        if rays is None:
            parents, chosen, ray = self.systems.pairs(bundle, ray, len(table.ends))
            rays = table.rays.collapsed(meter, parents, chosen)
        self.systems.put(Bundle(rays, ray, (step,), bundle.mask))

    def _count_clicks(self, step: Step[Meter], codes: np.ndarray, setting: np.ndarray, enabled: Mask) -> None:
        meter = step.apparatus
        if meter.electronics.efficiency < 1:
            lost = (self._read(step, "efficiency") >= meter.electronics.efficiency) & (codes > 0)
            silent = (setting + meter.silent_codes[0]).astype(codes.dtype)
            codes += (silent - codes) * lost
        if meter.name in self.settings or meter.electronics.dark_rate:
            active = setting.astype(np.int32) if enabled is None else np.where(enabled, setting.astype(np.int32), IDLE)
            if meter.name in self.settings:
                self.results.write_into(self.settings[meter.name][step.visit], active)
            else:
                counter = ClickCounter(self.plan, meter, self.seed, 0)
                codes[:] = counter.counted(self.origins + step.end, codes, active)

    _ACTIONS: ClassVar[dict[type[Apparatus], Callable[["Block", Step, Mask], None]]] = {
        Emitter: _emit,
        FixedGate: _turn,
        FeedbackGate: _feed_back,
        UnreadMeter: _detect,
        Meter: _detect,
        Pointer: _point,
        JumpMeter: _monitor,
    }


def _clicks_in(clicks: dict[Step, list[np.ndarray]], origins: np.ndarray, step: Step) -> StepClicks:
    found = np.hstack([np.zeros((3, 0), np.int64), *clicks.get(step, ())])
    found = found[:, np.isin(found[0], origins)]
    trial, ticks, jumps = found.take(np.argsort(found[0], kind="stable"), axis=1)
    return StepClicks(origins.searchsorted(trial), ticks, jumps)

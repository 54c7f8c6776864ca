"""One block of trials, and what each kind of device does to it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from simulator.engines.compiled.actions import continuous, reacting
from simulator.engines.compiled.actions.choosing import Choice, without_offsets
from simulator.engines.compiled.actions.electronics import IDLE, ClickCounter
from simulator.engines.compiled.actions.monitoring import AnyMonitor, monitored
from simulator.engines.compiled.actions.watching import observed_operators, watched_values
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
from simulator.experiment.kinds.draw import Randomiser
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.monitors.current_meter import CurrentMeter
from simulator.experiment.kinds.monitors.jump_meter import JumpMeter
from simulator.experiment.kinds.pointer import Pointer
from simulator.experiment.kinds.source import Emitter
from simulator.experiment.kinds.unitaries import NO_CONTROLS, EvolvingGate, FeedbackGate, FixedGate, RandomGate, Unitary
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
        if step.watches and (step.is_conditional or self.stopped):
            # Where the step does not act, its samples show the state that it found.
            for watch in _own_samples(step):
                self._watch(watch)
        self._ACTIONS[type(step.apparatus)](self, step, self._enabled(step, going))
        for watch in step.watches:
            if not watch.share or watch.apparatus.is_observer:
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

    def _draw(self, step: Step[Randomiser], _: Mask) -> None:
        self.results.write(step.apparatus.name, step.visit, step.apparatus.values(self._read(step, "draw")))

    def _turn(self, step: Step[FixedGate], enabled: Mask) -> None:
        if step.watches and _own_samples(step):
            self._turn_by_case(step, enabled)
        else:
            self.systems.turn(step.apparatus, self._present(step, enabled))

    def _cases(self, step: Step, enabled: Mask) -> tuple[np.ndarray, np.ndarray, Mask]:
        """The distinct values of its controls, the case of each trial, and the trials in which none is missing."""
        if count := step.apparatus.readings:
            return np.array([self._read(step, "haar", 0, n) for n in range(count)]), self.systems.each, enabled
        if not step.controls:
            return NO_CONTROLS, self.systems.zeros, enabled
        controls, cases = self.results.cases(step.controls)
        missing = np.isnan(controls).any(axis=0)
        return controls, cases, both(enabled, ~missing.take(cases)) if missing.any() else enabled

    def _turn_by_case(self, step: Step[Unitary], enabled: Mask) -> None:
        gate, samples, (controls, cases, enabled) = step.apparatus, _own_samples(step), self._cases(step, enabled)
        for bundle in self.systems.take(gate.particles, self._present(step, enabled)):
            parents, chosen, ray = self.systems.held_pairs(bundle, cases, controls.shape[1])
            # Only the cases that occur are worked out, since the others may be impossible, and no unitaries.
            used, places = np.unique(chosen, return_inverse=True)
            members = bundle.rays.particles, gate.particles
            given = controls[:, used], places, self.tables.as_blocks(self.tables.states(bundle.rays)[parents], *members)
            shares = np.array([watch.share for watch in samples])
            for watch, blocks in zip(samples, gate.sampled(*given, shares) if samples else (), strict=False):
                rays = self.tables.of_states(members[0], self.tables.as_states(blocks, *members))[0]
                self._sample(watch, bundle._replace(rays=rays, ray=ray))
            turned = self.tables.as_states(gate.applied(*given), *members)
            rays, moved = self.tables.of_states(members[0], turned, bundle.rays.listed and not gate.readings)
            self.systems.put(Bundle(rays, ray if moved is None else moved.take(ray), bundle.stamps, bundle.mask))

    def _sample(self, watch: Step[Watcher], bundle: Bundle) -> None:
        """A watch inside a step, in the trials of a bundle that the step has taken out."""
        self.systems.put(bundle)
        self._watch(watch, bundle.mask)
        self.systems.take(bundle.rays.particles, bundle.mask)

    def _entering(self, step: Step, enabled: Mask) -> Iterator[tuple[Bundle, continuous.Entering]]:
        for bundle in self.systems.take(step.apparatus.particles, self._present(step, enabled)):
            entered = continuous.entering(self.systems, bundle, step.apparatus.particles)
            if self.plan.selection == "clock":
                entered = entered._replace(xi=self._read(step, step.apparatus.deciding_dial)[entered.trials])
            if self.observer:
                self.observer(step, self.origins[entered.trials] // self.plan.period, entered.xi)
            yield bundle, entered

    def _leave(self, bundle: Bundle, trials: np.ndarray, states: np.ndarray, stamps: np.ndarray) -> None:
        self.systems.put(continuous.bundle_of(self.systems, bundle, bundle.rays.particles, trials, states, stamps))

    def _point(self, step: Step[Pointer], enabled: Mask) -> None:
        pointer, (controls, cases, enabled) = step.apparatus, self._cases(step, enabled)
        settings, enabled = self._setting(step, enabled)
        for bundle, entered in self._entering(step, enabled):
            trials = entered.trials
            own = settings[trials] if len(settings) else np.zeros(len(trials))
            if pointer.reaction:
                readings, after = np.empty(len(trials)), np.empty((len(trials), entered.places.size), complex)
                for variant, some in pointer.by_case(controls, cases[trials]):
                    part = entered._replace(ray=entered.ray[some], xi=entered.xi[some])
                    readings[some], after[some] = continuous.pointed(variant, part, own[some])
            else:
                readings, after = continuous.pointed(pointer, entered, own)
            self._leave(bundle, trials, after, self._read(step)[trials])
            if pointer.electronics.efficiency < 1:
                readings[self._read(step, "efficiency")[trials] >= pointer.electronics.efficiency] = np.nan
            self.results.write_fields(step, trials, [readings, own][: len(pointer.fields)])

    def _monitor(self, step: Step[AnyMonitor], enabled: Mask) -> None:
        kept, is_observed = self.results.records.clicks, bool(self.plan.observer_watches)
        dials, (controls, cases, enabled) = (
            continuous.dials_of(step, self.seed, self.plan.selection == "phase"),
            self._cases(step, enabled),
        )
        samples, observed = _own_samples(step), observed_operators(step, self.plan.dimensions)
        shares, numbers = np.unique([watch.share for watch in samples], return_inverse=True)
        for bundle, entered in self._entering(step, enabled):
            trials, origins = entered.trials, self.origins[entered.trials]
            read = partial(_readings_of, self._readings._replace(origins=origins), step)
            visit = continuous.Visit(
                *entered[1:], origins + step.end, dials, read, kept is not None or is_observed, shares,
                list(observed.values()),
            )  # fmt: skip
            found = monitored(step.apparatus, visit, self.tables.packings, controls, cases[trials])
            for watch, number in zip(samples, numbers.tolist(), strict=True):
                if found.sampled_states is not None:
                    states = found.sampled_states[number]
                    self._sample(
                        watch, continuous.bundle_of(self.systems, bundle, bundle.rays.particles, trials, states, None)
                    )
                elif found.sampled_values is not None:
                    self.results.write_fields(
                        watch, trials, [found.sampled_values[list(observed).index(watch.apparatus), number]]
                    )
            self._leave(bundle, trials, found.after, found.stamps)
            self.results.write_fields(step, trials, found.results)
            for place, jump, ticks in found.clicks:
                if is_observed:
                    self.clicks.setdefault(step, []).append(np.array([origins[place], ticks, jump]))
                if kept is not None:
                    own = origins[place]
                    kept.append(
                        Clicks(own // self.plan.period, np.full(len(jump), step.index), jump, own + step.start + ticks)
                    )

    def _watch(self, step: Step[Watcher], mask: Mask = None) -> None:
        watcher = step.apparatus
        places = range(step.visit * watcher.width, (step.visit + 1) * watcher.width)
        rows = [self.results.blank_row(watcher.name, place, is_kept=mask is not None) for place in places]
        if watcher.is_observer:
            for row, values in zip(rows, self._filter.values(step), strict=True):
                row[:] = values
        else:
            watched_values(self.systems, watcher, self._present(step, mask), rows)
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
        controls, cases, enabled = self._cases(step, enabled)
        setting, enabled = self._setting(step, enabled)
        codes = self.results.blank_row(meter.name, step.visit) if meter.recorded else np.zeros(count, meter.code_type)
        xi = np.full(count, np.nan) if self.observer and not meter.reaction else None
        for bundle, entered in self._entering(step, enabled) if meter.reaction else ():
            self._measure_by_case(step, bundle, entered, setting, controls, cases, codes)
        for bundle in () if meter.reaction else self.systems.take(meter.particles, self._present(step, enabled)):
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

    def _measure_by_case(
        self, step: Step[Meter], bundle: Bundle, entered: continuous.Entering, setting: np.ndarray,
        controls: np.ndarray, cases: np.ndarray, codes: np.ndarray,
    ) -> None:  # fmt: skip
        meter, trials, blocks = step.apparatus, entered.trials, entered.blocks()[entered.ray]
        settings = setting[trials] if len(setting) else np.zeros(len(trials), int)
        for number in np.unique(settings).tolist():
            own = np.flatnonzero(settings == number)
            outcomes, blocks[own] = reacting.measured(
                meter, number, controls, cases[trials[own]], blocks[own], entered.xi[own]
            )
            codes[trials[own]] = meter.first_codes[number] + outcomes * meter.recorded
        staying = tuple(name for name in bundle.rays.particles if not (meter.absorb and name in meter.particles))
        if staying:
            states = reacting.without_targets(blocks) if meter.absorb else entered.as_states(blocks)
            self.systems.put(
                continuous.bundle_of(self.systems, bundle, staying, trials, states, self._read(step)[trials])
            )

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
        FeedbackGate: _turn_by_case,
        EvolvingGate: _turn_by_case,
        RandomGate: _turn_by_case,
        Randomiser: _draw,
        CurrentMeter: _monitor,
        UnreadMeter: _detect,
        Meter: _detect,
        Pointer: _point,
        JumpMeter: _monitor,
    }


def _own_samples(step: Step) -> list[Step]:
    return [watch for watch in step.samples if not watch.apparatus.is_observer]


def _readings_of(readings: Readings, step: Step, label: str, number: int) -> np.ndarray:
    return readings.at(step, label, 0, number)


def _clicks_in(clicks: dict[Step, list[np.ndarray]], origins: np.ndarray, step: Step) -> StepClicks:
    found = np.hstack([np.zeros((3, 0), np.int64), *clicks.get(step, ())])
    found = found[:, np.isin(found[0], origins)]
    trial, ticks, jumps = found.take(np.argsort(found[0], kind="stable"), axis=1)
    return StepClicks(origins.searchsorted(trial), ticks, jumps)

"""One block of trials, taken through the steps together."""

from collections.abc import Callable, Mapping

import numpy as np

from simulator.engines.compiled import trial_kernels
from simulator.engines.compiled.bundles import Bundle, Mask, Stamps, Systems, both
from simulator.engines.compiled.electronics import IDLE, Counter, read_clock
from simulator.engines.compiled.rays import INDEX, NO_INDICES, Atlas
from simulator.experiment.apparatus import Emitter, Evolver, Meter
from simulator.experiment.plan import Plan
from simulator.experiment.schedule import Step, check_setting
from simulator.language.formulas import Formula, evaluate
from simulator.results.records import Records

# Sees a measuring step, the block's first trial, and ξ in each trial, NaN where the step did not act.
XiObserver = Callable[[Step, int, np.ndarray], None]


class Block:
    """Writes into `records`, and into `settings` what the pass for dead time needs."""

    def __init__(
        self,
        plan: Plan,
        atlas: Atlas,
        seed: int,
        records: Records,
        settings: Mapping[str, np.ndarray],
        observer: XiObserver | None,
    ) -> None:
        self.plan = plan
        self.atlas = atlas
        self.seed = seed
        self.records = records
        self.settings = settings
        self.observer = observer
        self.origins = np.arange(records.first, records.first + records.count) * plan.period
        self.stopped: dict[str, np.ndarray] = {}

    def run(self, leaving: Mapping[Step, list[str]]) -> None:
        """`leaving` has the particles whose path ends at each step."""
        systems = Systems(self.atlas, self.records.count, self._phases)
        finished: set[str] = set()
        for step in self.plan.steps:
            apparatus = step.apparatus
            if isinstance(apparatus, Emitter):
                self._emit(step, systems)
            elif isinstance(apparatus, Evolver):
                for rays, *rest in systems.take(apparatus.particles, self._present(step, self._enabled(step))):
                    systems.put(Bundle(self.atlas.after_gate(rays, apparatus), *rest))
            else:
                self._detect(step, systems)
            if step in leaving:
                finished.update(leaving[step])
                systems.discard(leaving[step], finished)
                for particle in leaving[step]:
                    self.stopped.pop(particle, None)

    def _read(self, step: Step, draw: str = "", earlier: int = 0) -> np.ndarray:
        return read_clock(self.plan.clock, self.seed, self.origins, step.end - earlier, step.dial(draw))

    def _phases(self, stamps: Stamps) -> np.ndarray:
        first, *others = (self._read(stamp) if isinstance(stamp, Step) else stamp for stamp in stamps)
        return sum(others, first)

    def _value(self, formula: Formula) -> np.ndarray:
        value = evaluate(formula, lambda read: self.records.values(self.plan.registers, read))
        return np.broadcast_to(value, self.records.count)

    def _enabled(self, step: Step) -> Mask:
        return None if step.when is None else np.abs(self._value(step.when)) > 0

    def _present(self, step: Step, mask: Mask) -> Mask:
        for particle in step.apparatus.particles:
            if particle in self.stopped:
                mask = both(mask, ~self.stopped[particle])
        return None if mask is None or mask.all() else mask

    def _emit(self, step: Step[Emitter], systems: Systems) -> None:
        source, member = step.apparatus, systems.zeros
        if len(source.states) > 1:
            member = np.searchsorted(np.cumsum(source.weights)[:-1], self._read(step, "mixture"), "right").astype(INDEX)
        systems.put(Bundle(self.atlas.born(source), member, (step,), None))

    def _setting(self, step: Step[Meter], enabled: Mask) -> tuple[np.ndarray, Mask]:
        meter = step.apparatus
        if step.choose is None:
            if len(meter.instruments) == 1:
                return NO_INDICES, enabled
            return (len(meter.instruments) * self._read(step, "setting", step.end - step.start)).astype(INDEX), enabled
        chosen = self._value(step.choose)
        enabled = both(enabled, ~np.isnan(chosen))
        chosen = np.where(enabled, chosen, 0)  # type: ignore[arg-type]
        nearest = np.clip(np.rint(chosen), 0, len(meter.instruments) - 1)
        check_setting(meter, chosen[np.abs(chosen - nearest).argmax()])
        return nearest.astype(INDEX), enabled

    def _detect(self, step: Step[Meter], systems: Systems) -> None:
        meter = step.apparatus
        setting, enabled = self._setting(step, self._enabled(step))
        codes = self.records.codes[meter.name][step.visit] if meter.recorded else None
        xi = np.full(self.records.count, np.nan) if self.observer else None
        for bundle in systems.take(meter.particles, self._present(step, enabled)):
            outcomes = self._measure(step, systems, bundle, setting, xi)
            if codes is not None and bundle.mask is None:
                np.add(outcomes, 1, out=codes, dtype=codes.dtype, casting="unsafe")
            elif codes is not None:
                codes += (outcomes.astype(codes.dtype) + 1) * bundle.mask
        if self.observer and xi is not None:
            self.observer(step, self.records.first, xi)
        if codes is not None and meter.stops:
            stopping = codes > 0 if meter.absorb else ~meter.passes.take(codes)
            for particle in meter.particles:
                self.stopped[particle] = stopping | self.stopped.get(particle, False)
        if codes is not None and meter.sheet.changes_records:
            self._count_clicks(step, codes, setting if len(setting) else systems.zeros, enabled)

    def _measure(
        self, step: Step[Meter], systems: Systems, bundle: Bundle, setting: np.ndarray, xi: np.ndarray | None
    ) -> np.ndarray:
        meter = step.apparatus
        if not self.atlas.has_table(bundle.rays, meter):
            bundle = systems.narrowed(bundle)
        survey = self.atlas.survey(bundle.rays, meter)
        if self.plan.selection == "phase":
            phases, offsets = self._phases(bundle.stamps), survey.offsets
        else:
            phases, offsets = self._read(step), np.zeros_like(survey.offsets)
        outcomes, ray = np.empty_like(bundle.ray), np.empty_like(bundle.ray)
        trial_kernels.select(
            phases, bundle.ray, setting, offsets, survey.ends, survey.first_outcomes, survey.successors, outcomes, ray
        )
        if xi is not None:
            np.copyto(xi, (phases + offsets[bundle.ray]) % 1, where=True if bundle.mask is None else bundle.mask)
        rays = survey.following
        if rays is None:
            parents, chosen, ray = systems.pairs(bundle, outcomes, len(survey.ends))
            rays = survey.rays.collapsed(meter, parents, chosen)
        systems.put(Bundle(rays, ray, (step,), bundle.mask))
        return outcomes

    def _count_clicks(self, step: Step[Meter], codes: np.ndarray, setting: np.ndarray, enabled: Mask) -> None:
        meter = step.apparatus
        if meter.sheet.efficiency < 1:
            lost = (self._read(step, "efficiency") >= meter.sheet.efficiency) & (codes > 0)
            silent = (setting + meter.silent_codes[0]).astype(codes.dtype)
            codes += (silent - codes) * lost
        if meter.name in self.settings or meter.sheet.dark_rate:
            active = setting.astype(np.int32) if enabled is None else np.where(enabled, setting.astype(np.int32), IDLE)
            if meter.name in self.settings:
                self.settings[meter.name][step.visit] = active
            else:
                counter = Counter(self.plan, meter, self.seed, self.records.first)
                codes[:] = counter.counted(self.origins + step.end, codes, active)

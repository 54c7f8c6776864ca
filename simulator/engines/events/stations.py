"""The devices at work. Each station is a SimPy process for each of its steps, and acts at the step's completion."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from functools import cached_property, lru_cache, partial
from statistics import NormalDist
from types import MappingProxyType
from typing import Any, Generic, cast

import numpy as np
import simpy

from simulator import limits
from simulator.engines.clicks import ClickCounter
from simulator.engines.events.readings import Readings
from simulator.engines.events.trial import Event, Trial
from simulator.errors import at
from simulator.experiment.adaptation import adapted
from simulator.experiment.devices import Visit
from simulator.experiment.kinds.draw import Randomiser
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.source import Emitter
from simulator.experiment.kinds.unitaries import Unitary
from simulator.experiment.kinds.watch import Watch, Watcher, watched
from simulator.experiment.plan import Plan
from simulator.experiment.statefulness import MutationCheck
from simulator.experiment.steps import A, Step
from simulator.quantum.matrices import LARGEST_DENSE
from simulator.quantum.phase import stamp, xi_of
from simulator.quantum.reduced import reduced_state, share_of
from simulator.quantum.selection import rho
from simulator.quantum.systems import System

Process = Generator[simpy.Event, Any, Any]
_FIRST_CASE = np.zeros(1, int)


class Completion(simpy.Event):
    """A timeout with a priority. SimPy breaks other ties by insertion, which would not give the order of steps."""

    def __init__(self, env: simpy.Environment, delay: int, priority: int) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        # Arrivals have normal priority, so all that can start at a tick has started before anything completes.
        env.schedule(self, simpy.events.EventPriority(simpy.events.NORMAL + 1 + priority), delay)


class Station(ABC, Generic[A]):
    """A device in the laboratory."""

    def __init__(self, env: simpy.Environment, plan: Plan, apparatus: A, readings: Readings) -> None:
        self.env = env
        self.plan = plan
        self.apparatus = apparatus
        self.readings = readings
        self.mutation_check = MutationCheck(apparatus.device) if apparatus.device.adapts else None

    def process(self, trial: Trial, step: Step) -> Process:
        """Starts when all that the step needs has arrived, and returns its event."""
        end = trial.number * self.plan.period + step.end
        yield Completion(self.env, end - int(self.env.now), trial.number * len(self.plan.steps) + step.index)
        event = Event(end, self.apparatus.name, "skipped", trial.number, step)
        if self.is_enabled(trial, step, event):
            self.complete(trial, step, event)
        if step.watches:
            _watch_all(trial, step, event)
        return event

    def is_enabled(self, trial: Trial, step: Step, event: Event) -> bool:
        for guard in step.guards:
            if guard.loop in trial.ended or not trial.value(guard.going):
                trial.ended.add(guard.loop)
                event.ended = guard
                return False
        condition = step.when
        if step.chance:
            event.chance = reading, probability = (
                self.read_clock(step, "chance", at_start=True),
                trial.value(step.chance.probability),
            )
            if math.isnan(probability):
                return False
            condition = step.when if reading < probability else step.chance.otherwise
        if condition is not None and not trial.holds(condition):
            return False
        event.controls = tuple(map(trial.value, step.controls))
        return not any(map(math.isnan, event.controls))

    @abstractmethod
    def complete(self, trial: Trial, step: Step, event: Event) -> None: ...

    def read_clock(self, step: Step, draw: str = "", at_start: bool = False) -> float:
        return self.readings.at(int(self.env.now) - (step.end - step.start if at_start else 0), step.dial(draw))

    def lacks_particle(self, trial: Trial) -> bool:
        return not trial.stopped.isdisjoint(self.apparatus.particles)

    def ask(self, trial: Trial, step: Step) -> object:
        """What a user's own device decides for this visit, or None."""
        if not self.mutation_check:
            return None
        results, memory = MappingProxyType(trial.named), trial.memories.setdefault(self.apparatus.name, {})
        state = partial(self._state, trial)
        visit = Visit(
            trial.number,
            step.visit,
            int(self.env.now),
            results,
            lambda draw: self.read_clock(step, draw),
            state,
            memory,
        )
        answer = self.apparatus.device.adapt(visit)
        self.mutation_check.after_visit()
        return answer

    def _state(self, trial: Trial, particles: Sequence[str] | None = None) -> np.ndarray | None:
        asked = Watch("", after=self.apparatus.name, particles=particles)
        with at(*self.apparatus.key, "state()"):
            _, names = watched(asked, {self.apparatus.name: self.apparatus.particles}, self.plan.dimensions)
            limits.check_operator_dimension(math.prod(self.plan.dimensions[name] for name in names))
        return reduced_state(systems, names, self.plan.dimensions) if (systems := trial.holders(names)) else None


def _watch_all(trial: Trial, step: Step, event: Event) -> None:
    """The samples inside a step come first, each with its system in place of the one that the step has left."""
    event.watched = {}
    for number, watch in enumerate(step.watches):
        if event.samples and event.after:
            trial.place(event.samples[number] if watch.share else event.after)
        if watch.share:
            event.sampled.append((watch, _watch(trial, watch)))
        else:
            event.watched |= _watch(trial, watch)
    if event.samples and event.after:
        trial.place(event.after)


def _watch(trial: Trial, step: Step[Watcher]) -> dict[str, float]:
    """Records it. Beside the observer's value, it also gives that of the trial's own state, for `explain`."""
    watcher, own = step.apparatus, [math.nan] * step.apparatus.width
    if systems := trial.holders(watcher.particles):
        shares = [share_of(watcher.particles, system.particles) for system in systems]
        blocks = (system.block(share)[None] for system, share in zip(systems, shares, strict=True))
        own = watcher.combined([watcher.of_share(it, len(systems) == 1) for it in blocks], shares)[:, 0].tolist()
    if not watcher.is_observer:
        trial.record(watcher.name, step.visit, *own)
        return {watcher.name: own[0]}
    from simulator.engines.events.observer import observed

    trial.record(watcher.name, step.visit, *(values := observed(trial, step)))
    return {watcher.name: values[0], f"{watcher.name} in the trial's own state": own[0]}


class SourceStation(Station[Emitter]):
    """The station of a source."""

    def complete(self, trial: Trial, step: Step, event: Event) -> None:
        source = adapted(self.plan, step, self.ask(trial, step))
        member = rho(source.weights, self.read_clock(step, "mixture")) if len(source.states) > 1 else 0
        system = System.of(source.particles, self.plan.dimensions, source.states[member])
        event.kind, event.after, event.stamp = "birth", system, self.read_clock(step)
        system.state = stamp(system.state, event.stamp)
        trial.place(system)


class DrawStation(Station[Randomiser]):
    """The station of classical noise."""

    def complete(self, trial: Trial, step: Step, event: Event) -> None:
        event.kind, event.reading = "draw", self.read_clock(step, "draw")
        event.result = (float(self.apparatus.values(np.array([event.reading]))[0]),)
        trial.record(self.apparatus.name, step.visit, *event.result)


class GateStation(Station[Unitary]):
    """The station of a gate."""

    def complete(self, trial: Trial, step: Step, event: Event) -> None:
        if self.lacks_particle(trial):
            event.kind = "blocked"
            return
        gate, (event.before, system) = (
            adapted(self.plan, step, self.ask(trial, step)),
            trial.gather(step.apparatus.particles),
        )
        readings = self.readings.of_many(int(self.env.now), step.dial("haar"), gate.readings) if gate.readings else ()
        controls, block = (*event.controls, *readings), system.block(gate.particles)
        given = np.array(controls).reshape(-1, 1), _FIRST_CASE, block[None]
        if step.watches and (shares := [watch.share for watch in step.samples]):
            event.samples = [system.with_block(gate.particles, it[0]) for it in gate.sampled(*given, np.array(shares))]
        block = _unitary(gate, controls).dot(block) if len(block) <= LARGEST_DENSE else gate.applied(*given)[0]
        event.kind, event.after = "gate", system.with_block(gate.particles, block)
        trial.place(event.after)


@lru_cache(maxsize=256)
def _unitary(gate: Unitary, controls: tuple[float, ...]) -> np.ndarray:
    return gate.unitaries(np.array(controls).reshape(-1, 1))[0]


class ChannelStation(Station[Meter]):
    """The station of a channel, which measures and records nothing."""

    def complete(self, trial: Trial, step: Step, event: Event) -> None:
        if self.lacks_particle(trial):
            event.kind = "blocked"
            return
        event.kind = "channel"
        self.measure(trial, step, event, adapted(self.plan, step, self.ask(trial, step), event.controls), 0)

    def measure(self, trial: Trial, step: Step, event: Event, meter: Meter, setting: int) -> int:
        """μ, the collapse, any absorption and the stamp, with no time between them."""
        instrument = meter.instruments[setting]
        event.before, system = trial.gather(meter.particles)
        block = system.block(meter.particles)
        event.outcomes = instrument.outcomes
        event.stamp = reading = self.read_clock(step)

        event.probabilities = instrument.probabilities(block).tolist()
        event.xi = xi_of(system.state) if self.plan.selection == "phase" else reading
        block = self.collapse(event, meter, setting, block)

        if meter.absorb:
            system = system.without(meter.particles, block)
            trial.remove(meter.particles)
        else:
            system = system.with_block(meter.particles, block)
        system.state = stamp(system.state, reading)
        event.after = system
        trial.place(system)
        return event.outcome or 0

    def collapse(self, event: Event, meter: Meter, setting: int, block: np.ndarray) -> np.ndarray:
        assert event.probabilities is not None and event.xi is not None
        event.outcome = outcome = rho(event.probabilities, event.xi)
        return meter.instruments[setting].apply(outcome, block) / math.sqrt(event.probabilities[outcome])


class DetectorStation(ChannelStation):
    """The station of a detector."""

    @cached_property
    def counter(self) -> ClickCounter:
        return ClickCounter(self.plan, self.apparatus, self.readings.seed, self.readings.first_trial)

    def complete(self, trial: Trial, step: Step, event: Event) -> None:
        meter = step.apparatus
        answer = self.ask(trial, step)
        if meter.has_settings:
            chosen = self.setting(trial, step) if answer is None else cast(float, answer)
            if isinstance(chosen, float) and math.isnan(chosen):
                return
            event.setting = meter.setting(chosen)
        setting = event.setting or 0
        if self.lacks_particle(trial):
            event.kind = "blocked"
        else:
            acting = adapted(self.plan, step, None if meter.has_settings else answer, event.controls)
            outcome = self.measure(trial, step, event, acting, setting)
            if answer is not None and not meter.has_settings:
                outcome = meter.instruments[0].outcomes.index(acting.instruments[0].outcomes[outcome])
            event.kind, event.code, event.click = "measurement", meter.first_codes[setting] + outcome, "real"
            if not meter.passes[event.code]:
                trial.stopped.update(meter.particles)
            if meter.misreadings:
                recorded = rho(meter.misreadings.chances[event.code].tolist(), self.read_clock(step, "readout"))
                event.code = int(meter.misreadings.codes[event.code, recorded])
        event.tag = event.time if event.click else None
        if meter.electronics.changes_records:
            self.count_clicks(step, event, setting)
        if meter.electronics.jitter and event.tag is not None:
            deviation = NormalDist().inv_cdf(max(self.read_clock(step, "jitter"), 2.0**-54))
            event.tag += round(meter.electronics.jitter * deviation)
        self.record(trial, step, event)

    def record(self, trial: Trial, step: Step, event: Event) -> None:
        event.result = self.apparatus.results[event.code]
        trial.record(self.apparatus.name, step.visit, event.code)

    def setting(self, trial: Trial, step: Step) -> float:
        if step.choose is not None:
            return trial.value(step.choose)
        return int(len(self.apparatus.instruments) * self.read_clock(step, "setting", at_start=True))

    def count_clicks(self, step: Step, event: Event, setting: int) -> None:
        """The result is the earliest recorded click in the window: a dark one, or else the particle's own."""
        meter = self.apparatus
        dark = self.counter.earliest_dark(event.time)
        if event.click and self.read_clock(step, "efficiency") >= meter.electronics.efficiency:
            event.click = "lost"
        elif event.click and not self.counter.click(event.time):
            event.click = "dead"
        if dark:
            values = meter.value_codes[setting]
            event.click, event.tag, event.code = "dark", dark.tick, values[int(len(values) * dark.reading)]
        elif event.click in ("lost", "dead"):
            event.code, event.tag = meter.silent_codes[setting], None

    def dark_clicks(self, until: int, observe: Callable[[Event], None]) -> Process:
        """Only a log needs this process. Results find their dark clicks by looking back over the window."""
        meter = self.apparatus
        values = meter.value_codes[0]
        for dark in self.counter.darks.between(self.counter.seen + 1, until):
            yield self.env.timeout(dark.tick - int(self.env.now))
            for tick, reading in self.counter.advance(dark.tick):
                code = values[int(len(values) * reading)]
                observe(Event(tick, meter.name, "dark", code=code, result=meter.results[code], click="dark", tag=tick))

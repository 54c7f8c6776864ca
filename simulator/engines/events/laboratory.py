"""The laboratory: one SimPy environment, its stations, and the trials that pass through them."""

from collections import deque
from collections.abc import Callable

import numpy as np
import simpy

from simulator.engines.clicks import opening, overhang
from simulator.engines.events.continuous import CurrentStation, MonitorStation, PointerStation
from simulator.engines.events.readings import Readings
from simulator.engines.events.stations import (
    ChannelStation,
    DetectorStation,
    DrawStation,
    GateStation,
    Process,
    SourceStation,
    Station,
)
from simulator.engines.events.trial import Event, Trial
from simulator.experiment.apparatus import Apparatus
from simulator.experiment.kinds.channel import UnreadMeter
from simulator.experiment.kinds.draw import Randomiser
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.monitors.current_meter import CurrentMeter
from simulator.experiment.kinds.monitors.jump_meter import JumpMeter
from simulator.experiment.kinds.pointer import Pointer
from simulator.experiment.kinds.source import Emitter
from simulator.experiment.kinds.unitaries import EvolvingGate, FeedbackGate, FixedGate, RandomGate
from simulator.experiment.plan import Plan
from simulator.experiment.steps import Guard, Step
from simulator.results.clicks import Clicks
from simulator.results.records import Records

Observer = Callable[[Event], None]
# From some index on, the edges that leave a stretch of steps, with their flights.
_Exits = tuple[int, list[tuple[Step, Step, int]]]
_STATIONS: dict[type[Apparatus], type[Station]] = {
    Emitter: SourceStation,
    FixedGate: GateStation,
    FeedbackGate: GateStation,
    EvolvingGate: GateStation,
    RandomGate: GateStation,
    Randomiser: DrawStation,
    CurrentMeter: CurrentStation,
    UnreadMeter: ChannelStation,
    Meter: DetectorStation,
    Pointer: PointerStation,
    JumpMeter: MonitorStation,
}


class Laboratory:
    """A SimPy environment with a station for each device, for a range of trials."""

    def __init__(self, plan: Plan, seed: int, since: int, wanted: range, observer: Observer | None) -> None:
        self.plan = plan
        self.wanted = wanted
        self.observer = observer
        self._exits: dict[int, _Exits] = {}
        self.finished: deque[Trial] = deque()
        # Dead time lets neighbouring trials hide clicks, so those run too.
        trials = range(since, wanted.stop + overhang(plan, wanted.stop))
        detectors = [meter for meter in plan.detectors.values() if plan.visits[meter.name]]
        begin = min([trials.start * plan.period, *(opening(plan, meter, trials.start) for meter in detectors)])

        self.env = simpy.Environment(begin)
        self.readings = Readings(plan, seed, trials)
        self.stations = {
            name: _STATIONS[type(apparatus)](self.env, plan, apparatus, self.readings)
            for name, apparatus in plan.apparatus.items()
            if plan.visits[name] and name not in plan.watches
        }
        self.env.process(self._begin(trials))
        for station in self.stations.values():
            if observer and isinstance(station, DetectorStation):
                self.env.process(station.dark_clicks(wanted[-1] * plan.period + plan.span, self._observe))

    def collect(self, records: Records) -> Records:
        """Runs until the trials of these records are complete, and fills them in."""
        for position in range(records.count):
            while not self.finished:
                self.env.step()
            trial = self.finished.popleft()
            for (name, row), code in trial.codes.items():
                records.codes[name][row, position] = code
            rows = [
                (trial.number, step.index, it.counted_as, it.tick) for step, own in trial.clicks.items() for it in own
            ]
            if rows and records.clicks is not None:
                records.clicks.append(Clicks(*np.array(rows).T))
        return records

    def _begin(self, trials: range) -> Process:
        births = [step for step in self.plan.steps if step.apparatus.creates or step.apparatus.is_draw]
        for number in trials:
            yield self.env.timeout(number * self.plan.period - int(self.env.now))
            trial = Trial(self.plan, number)
            for step in births:
                self.env.process(self._work(trial, step))

    def _work(self, trial: Trial, step: Step) -> Process:
        event = yield from self.stations[step.apparatus.name].process(trial, step)
        if step.index < trial.idle_until:
            return
        if self.observer:
            self._observe(event)
        elif event.ended and self._passed_over(trial, step, event.ended):
            return
        for following, edge in self.plan.graph.succ[step].items():
            self.env.timeout(edge["flight"], (trial, following)).callbacks.append(self._arrive)
        if step is self.plan.steps[-1] and trial.number in self.wanted:
            self.finished.append(trial)

    def _passed_over(self, trial: Trial, step: Step, ended: Guard) -> bool:
        """Sends the particles straight to the last step of a loop that has ended, if that saves any steps."""
        last = self.plan.idle_stretches[step][step.guards.index(ended)] - 1
        if last <= step.index + 1:
            return False
        if last not in self._exits or self._exits[last][0] > step.index:
            edges = self.plan.graph.out_edges(self.plan.steps[step.index : last], data="flight")
            self._exits[last] = step.index, [edge for edge in edges if edge[1].index >= last]
        for earlier, following, flight in self._exits[last][1]:
            if earlier.index >= step.index:
                self.env.timeout(earlier.end + flight - step.end, (trial, following)).callbacks.append(self._arrive)
        trial.idle_until = last
        return True

    def _arrive(self, flight: simpy.Event) -> None:
        """A particle or a result reaches a step, which starts with the last of them."""
        assert flight.value is not None
        trial, step = flight.value
        arrived = trial.arrivals.pop(step, 0) + 1
        if arrived == len(self.plan.graph.pred[step]):
            self.env.process(self._work(trial, step))
        else:
            trial.arrivals[step] = arrived

    def _observe(self, event: Event) -> None:
        if event.trial is None:
            is_wanted = event.time >= opening(self.plan, self.plan.detectors[event.device], self.wanted.start)
        else:
            is_wanted = event.trial in self.wanted
        if is_wanted and self.observer:
            self.observer(event)

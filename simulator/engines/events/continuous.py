"""The stations of continuous measurement: pointers and monitors."""

import math

import numpy as np

from simulator import limits
from simulator.engines.events.stations import DetectorStation, Station
from simulator.engines.events.trial import Event, Jump, Trial
from simulator.experiment.adaptation import adapted
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.monitor import JumpMeter
from simulator.experiment.kinds.pointer import Pointer
from simulator.experiment.steps import Step
from simulator.quantum.jumps import norm
from simulator.quantum.oscillator import NOTICEABLE_EDGE
from simulator.quantum.phase import stamp, xi_of
from simulator.quantum.pointer import pointer_amplitudes, pointer_reading
from simulator.quantum.selection import rho
from simulator.quantum.systems import System


class PointerStation(DetectorStation):
    """The station of a pointer."""

    def collapse(self, event: Event, meter: Meter, setting: int, block: np.ndarray) -> np.ndarray:
        assert isinstance(meter, Pointer) and event.probabilities is not None and event.xi is not None
        values, instrument = meter.eigenvalues[setting], meter.instruments[setting]
        event.outcome, event.pointer = 0, pointer_reading(values.tolist(), event.probabilities, meter.sigma, event.xi)
        amplitudes = pointer_amplitudes(values, meter.sigma, event.pointer)
        block = np.sum([amplitude * instrument.apply(n, block) for n, amplitude in enumerate(amplitudes)], axis=0)
        return block / math.sqrt(norm(block))

    def record(self, trial: Trial, step: Step, event: Event) -> None:
        _, *setting = self.apparatus.table[:, event.code].tolist()
        event.result = (event.pointer if event.click == "real" and event.pointer is not None else math.nan,)
        trial.record(self.apparatus.name, step.visit, *event.result, *setting)


class MonitorStation(Station[JumpMeter]):
    """The station of a monitor."""

    has_warned = False

    def complete(self, trial: Trial, step: Step, event: Event) -> None:
        if self.lacks_particle(trial):
            event.kind = "blocked"
            return
        monitor = adapted(self.plan, step, self.ask(trial, step))
        event.before, system = trial.gather(monitor.particles)
        event.kind, event.unravelling, event.after = (
            "monitor",
            monitor.unravelling,
            self._watch(step, event, monitor, system),
        )
        trial.place(event.after)
        clicks = [jump for jump in event.jumps if jump.is_click]
        trial.clicks[step] = clicks
        counts = np.bincount([jump.operator for jump in clicks], minlength=len(monitor.counted))[:, None]
        results = [float(it[0]) for it in monitor.results(counts, np.array([clicks[0].at if clicks else -1]))]
        event.result = (results[0],)
        trial.record(monitor.name, step.visit, *results)

    def _watch(self, step: Step, event: Event, monitor: JumpMeter, system: System) -> System:
        """Jump after jump, until the duration ends before the next."""
        rule, particles = monitor.unravelling, monitor.particles
        jumps: list[Jump] = []
        elapsed = 0

        def read(label: str) -> float:
            return self.readings.alone(int(self.env.now), step.dial(label, len(jumps)))

        while True:
            xi, start = xi_of(system.state) if self.plan.selection == "phase" else read("wait"), system.block(particles)
            event.xi = event.xi if jumps else xi
            waited, block, is_jump = rule.wait(start, xi, rule.halves - elapsed)
            if is_jump and not (rates := rule.rates(block)).any():
                # Only rounding has made the norm of a dark state fall.
                block, is_jump = rule.evolved(start, rule.halves - elapsed), False
            self._check_edge(monitor, block)
            if not is_jump:
                break
            if len(jumps) == limits.JUMPS:
                raise monitor.too_many_jumps()
            elapsed, shares, reading, stamped = (
                elapsed + waited,
                (rates / rates.sum()).tolist(),
                read("jump"),
                read("stamp"),
            )
            operator = rho(shares, reading)
            system = system.with_block(particles, rule.operators[operator] @ block / math.sqrt(rates[operator]))
            system.state = stamp(system.state, stamped)
            is_click = operator < len(monitor.counted) and (
                monitor.efficiency == 1 or read("efficiency") < monitor.efficiency
            )
            tick = event.time - monitor.duration + int(monitor.ticks(np.array(elapsed)))
            jumps.append(Jump(tick, elapsed, waited, xi, start, shares, reading, operator, stamped, is_click))
        event.jumps, event.last_wait = jumps, (xi, norm(block))
        event.stamp = self.readings.alone(int(self.env.now), step.dial())
        system = system.with_block(particles, block / math.sqrt(norm(block)))
        system.state = stamp(system.state, event.stamp)
        return system

    def _check_edge(self, monitor: JumpMeter, block: np.ndarray) -> None:
        if not self.has_warned and monitor.edge @ (np.abs(block) ** 2).sum(axis=1) > NOTICEABLE_EDGE * norm(block):
            self.has_warned = True
            monitor.warn_of_cut()

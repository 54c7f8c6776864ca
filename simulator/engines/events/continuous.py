"""The stations of continuous measurement: pointers and monitors."""

import math
from abc import abstractmethod
from collections import Counter
from typing import TypeVar

import numpy as np

from simulator import limits
from simulator.engines.events.stations import DetectorStation, Station
from simulator.engines.events.trial import Event, Jump, Slice, Trial
from simulator.experiment.adaptation import adapted
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.monitors.current_meter import CurrentMeter
from simulator.experiment.kinds.monitors.jump_meter import JumpMeter
from simulator.experiment.kinds.pointer import Pointer
from simulator.experiment.steps import Step
from simulator.quantum.dynamics.currents import current_reading, density_terms, sample_slices
from simulator.quantum.dynamics.series import norm
from simulator.quantum.oscillator import NOTICEABLE_EDGE
from simulator.quantum.phase import stamp, tau, theta, xi_of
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


M = TypeVar("M", JumpMeter, CurrentMeter)


class _Watching(Station[M]):
    """What the stations of both kinds of monitor share."""

    has_warned = False

    def complete(self, trial: Trial, step: Step, event: Event) -> None:
        if self.lacks_particle(trial):
            event.kind = "blocked"
            return
        event.monitor = monitor = adapted(self.plan, step, self.ask(trial, step), event.controls)
        event.kind, (event.before, system) = "monitor", trial.gather(monitor.particles)
        block, results = self.follow(step, event, monitor, system)
        event.stamp, event.after = self.read_alone(step), system.with_block(monitor.particles, _normalised(block))
        event.after.state = stamp(event.after.state, event.stamp)
        trial.place(event.after)
        trial.clicks[step] = [jump for jump in event.jumps if jump.is_click]
        event.result = tuple(float(it[0]) for it in results)
        trial.record(monitor.name, step.visit, *event.result)

    @abstractmethod
    def follow(self, step: Step, event: Event, monitor: M, system: System) -> tuple[np.ndarray, list[np.ndarray]]:
        """The block at the end, and the results."""

    def read_alone(self, step: Step, label: str = "", number: int = 0) -> float:
        return self.readings.alone(int(self.env.now), step.dial(label, number))

    def check_edge(self, monitor: JumpMeter | CurrentMeter, block: np.ndarray) -> None:
        if not self.has_warned and monitor.edge @ (np.abs(block) ** 2).sum(axis=1) > NOTICEABLE_EDGE * norm(block):
            self.has_warned = True
            monitor.warn_of_cut()


def _normalised(block: np.ndarray) -> np.ndarray:
    return block / math.sqrt(norm(block))


class MonitorStation(_Watching[JumpMeter]):
    """The station of a monitor that counts jumps."""

    def follow(
        self, step: Step, event: Event, monitor: JumpMeter, system: System
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Jump after jump, until the duration ends before the next, or the last click has come."""
        rule, particles, elapsed, end = monitor.rule, monitor.particles, 0, monitor.rule.halves
        due, samples = np.array([watch.share for watch in step.samples]) * end, list[np.ndarray]()
        jumps, clicks, block = list[Jump](), list[Jump](), system.block(particles)
        while len(clicks) != monitor.stop_after:
            xi = xi_of(system.state) if self.plan.selection == "phase" else self.read_alone(step, "wait", len(jumps))
            event.xi = event.xi if jumps else xi
            waited, block, is_jump = rule.wait(start := block, xi, elapsed)
            if is_jump and not any(rates := list(map(norm, jumped := rule.jumped(block, elapsed + waited)))):
                # Only rounding has made the norm of a dark state fall.
                waited, block, is_jump = end - elapsed, rule.evolved(start, elapsed, end), False
            self.check_edge(monitor, block)
            if len(own := due[len(samples) : due.searchsorted(elapsed + waited)]):
                samples += rule.sampled(start, elapsed, own)
            if not is_jump:
                event.last_wait = xi, norm(block)
                break
            if len(jumps) == limits.JUMPS:
                raise monitor.too_many_jumps()
            elapsed, shares = elapsed + waited, (np.array(rates) / np.sum(rates)).tolist()
            reading, stamped = (self.read_alone(step, label, len(jumps)) for label in ("jump", "stamp"))
            operator = rho(shares, reading)
            system = system.with_block(particles, jumped[operator] / math.sqrt(rates[operator]))
            system.state, chance = stamp(system.state, stamped), monitor.efficiencies[operator]
            is_click = bool(chance == 1 or (chance > 0 and self.read_alone(step, "efficiency", len(jumps)) < chance))
            tick, name = (
                event.time - monitor.duration + int(monitor.ticks(np.array(elapsed), end)),
                int(monitor.counted_as[operator]),
            )
            jumps.append(Jump(tick, elapsed, waited, xi, start, shares, reading, operator, stamped, is_click, name))
            clicks, block = clicks + jumps[-1:] if is_click and monitor.stop_after else clicks, system.block(particles)
        samples += [block] * (len(due) - len(samples))
        event.jumps, event.samples = jumps, [system.with_block(particles, _normalised(it)) for it in samples]
        clicks = [jump for jump in jumps if jump.is_click]
        counts = np.bincount([jump.counted_as for jump in clicks], minlength=len(monitor.counted))[:, None]
        times = clicks[0].at if clicks else -1, end if event.last_wait else elapsed, end
        return block, monitor.results(counts, *np.array(times)[:, None])


class CurrentStation(_Watching[CurrentMeter]):
    """The station of a monitor that records currents."""

    def follow(
        self, step: Step, event: Event, monitor: CurrentMeter, system: System
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Each slice is half of its turn under H, a measurement of each channel, and the other half."""
        rule, particles, tick = monitor.rule, monitor.particles, int(self.env.now)
        count, slices, samples = rule.slices * len(rule.operators), list[Slice](), list[System]()
        stamps = self.readings.of_many(tick, step.dial("stamp"), count)
        waits = self.readings.of_many(tick, step.dial("wait"), count) if self.plan.selection == "clock" else None
        due = Counter(sample_slices(np.array([watch.share for watch in step.samples]), rule.slices).tolist())
        block, sums = system.block(particles), np.zeros((len(rule.operators), 1))
        for number in range(rule.slices):
            block = rule.turns[2 * number % len(rule.turns)].dot(block)
            for channel in rule.order(number):
                xi = waits[len(slices)] if waits else xi_of(system.with_block(particles, block).state)
                parts = (rule.parts[number % len(rule.parts), channel] @ block).reshape(3, -1)
                x = current_reading(density_terms(parts.conj().dot(parts.T).real), xi)
                block = _normalised(np.dot((1, x, (x * x - 1) / math.sqrt(2)), parts)).reshape(block.shape)
                block = block * (tau(stamps[len(slices)]) / theta(system.with_block(particles, block).state))
                slices.append(Slice(channel, xi, x, stamps[len(slices)]))
                sums[channel] += x
            block = rule.turns[(2 * number + 1) % len(rule.turns)].dot(block)
            samples += [system.with_block(particles, block)] * due[number + 1] if number + 1 in due else []
            if number % 4 == 1:
                self.check_edge(monitor, block)
        event.xi, event.slices, event.samples = slices[0].xi, slices, samples
        noise = np.array(self.readings.of_many(tick, step.dial("noise"), len(monitor.fields)))[:, None]
        return block, monitor.results(sums, noise, np.array(rule.slices))

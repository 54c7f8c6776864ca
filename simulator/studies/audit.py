"""Tests the claim that the mechanism cannot be detected, for one scenario at its own ticks."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import combinations
from typing import TypeVar

import networkx as nx
import numpy as np

from simulator.clocks.clock import Philox
from simulator.engines.exact.budget import OutOfReach
from simulator.errors import ScenarioError, listing, located, unwarned
from simulator.experiment.description import PlainData
from simulator.experiment.kinds.electronics import LINKING_KEYS
from simulator.experiment.readings import coarse_sine, reused_reading
from simulator.experiment.steps import Step
from simulator.language.formulas import Read
from simulator.language.registers import Register
from simulator.results.records import Records
from simulator.runs.choice import choose_engine
from simulator.runs.model import Model
from simulator.runs.requests import Request, whole_argument
from simulator.runs.sampling import sample
from simulator.studies import audit_tests as tests

T = TypeVar("T")

FALSE_ALARM_RATE = 0.001
# The tests share half of that, and the other half is a margin for the χ² approximation in its far tail.
SHARED_RATE = FALSE_ALARM_RATE / 2
DEFAULT_TRIALS, FEWEST_TRIALS = 100_000, 400
MOST_VALUES = 2**27
TRIAL_LAGS, CHAIN_LAGS = (1, 2, 3, 4, 5, 8, 16), (1, 2, 3, 5, 8)
MOST_STEPS, MOST_LAGGED_STEPS, MOST_STATIONS, HISTORY_CELLS = 256, 16, 4, 1024

_DISTINCT_TICKS = (
    "Change the seed, a flight time, a duration or the period so that the readings differ, or use `clock: philox`."
)
_OTHER_TICKS = "Change the `period` and the flight times, or use `clock: philox`."
_CHANCE = "Try another seed: chance fails one audit in 1,000. If that fails too, check your own devices, or report it."


@dataclass(frozen=True)
class Finding:
    """One test of an audit. `p` is that of this test alone, before the correction for their number."""

    name: str
    family: str
    p: float
    passed: bool
    advice: str | None = None


@dataclass(frozen=True)
class Audit:
    """The verdict of an audit, with its tests.

    A test fails if its p-value is below `threshold`. `notes` say what could not be tested.
    """

    trials: int
    seed: int
    threshold: float
    tests: list[Finding]
    notes: list[str]
    name: str = field(default="Scenario", compare=False)

    @property
    def passed(self) -> bool:
        return all(test.passed for test in self.tests)

    def to_dict(self) -> PlainData:
        found = {key: value for key, value in asdict(self).items() if key != "name"}
        return {"passed": self.passed, "false_alarm_rate": FALSE_ALARM_RATE, **found}


def audit_model(model: Model, request: Request) -> Audit:
    results = sum(step.apparatus.measures for step in model.plan.steps)
    if not results:
        raise ScenarioError("the scenario has no detector, channel or monitor, so there is nothing to audit.")
    width = results + 8 * min(results, MOST_STEPS)
    most = max(FEWEST_TRIALS, 8 * MOST_VALUES // width)
    default = max(FEWEST_TRIALS, min(DEFAULT_TRIALS, most // 4))
    seed, _, trials = replace(
        request, trials=whole_argument("trials", request.trials, default, FEWEST_TRIALS)
    ).trials_of(model.plan)
    if trials > most:
        raise ScenarioError(f"an audit holds its trials in memory, and the limit for this scenario is {most:,}.")
    with located(model.plan.description.locator):
        auditor = _Auditor(model, trials, seed, request.engine)
        found = [(family, name, p) for family, name, p in auditor.tests() if p is not None]
    threshold = SHARED_RATE / len(found)
    usual = _CHANCE if isinstance(model.plan.clock, Philox) else _OTHER_TICKS
    findings = [
        Finding(
            name,
            family,
            p,
            p >= threshold,
            None if p >= threshold else _DISTINCT_TICKS if family == "readings" else usual,
        )
        for family, name, p in found
    ]
    return Audit(trials, seed, threshold, findings, auditor.notes, model.plan.name)


def _spaced(items: Sequence[T], most: int) -> list[T]:
    """Runs of four neighbours spread evenly over a long list, so that pairs of neighbours remain."""
    if len(items) <= most:
        return list(items)
    run = min(4, most // 4)
    return [
        item
        for start in np.linspace(0, len(items) - run, most // run).astype(int)
        for item in items[start : start + run]
    ]


def _changed(model: Model, changes: dict[str, PlainData]) -> Model:
    with unwarned():
        return model.described_as(model.plan.description.with_keys(changes))


def _counted_reads(registers: Mapping[str, Register], step: Step) -> list[Read]:
    """Of a monitor, only the number of its clicks."""
    return registers[step.apparatus.name].reads(step.visit)[: 1 if step.apparatus.is_continuous else None]


Test = tuple[str, str, float | None]


class _Auditor:
    """The sample of an audit, and the tests on it."""

    def __init__(self, model: Model, trials: int, seed: int, engine: object) -> None:
        self.notes: list[str] = []
        plan = model.plan
        if plan.dependence.block > 1:
            flawed = [name for name, meter in plan.detectors.items() if meter.electronics.has_memory]
            model = _changed(model, {name: dict.fromkeys(LINKING_KEYS) for name in flawed})
            self.notes.append(
                f"Dead time and dark clicks link trials by design, so they are off here: {listing(flawed)}."
            )
        self.model, self.plan, self.trials, self.seed = model, model.plan, trials, seed
        measuring = [step for step in self.plan.steps if step.apparatus.measures]
        self.steps = _spaced(list(dict.fromkeys(measuring)), MOST_STEPS)
        if len(self.steps) < len(measuring):
            self.notes.append(
                f"ξ is tested at {len(self.steps)} of the {len(measuring):,} measuring steps, spread over the chain."
            )
        self.recorded = [step for step in self.steps if step.apparatus.name in self.plan.registers]
        self.engine = choose_engine(self.plan, seed, 2 * trials, engine)
        self.records, self.xi = sample(self.plan, seed, 0, trials, self.engine, self.steps)

    def tests(self) -> Iterator[Test]:
        reuse = coarse_sine(self.plan, self.seed, 2 * self.trials) or reused_reading(self.plan, self.trials)
        yield "readings", f"readings used twice{f': {reuse}' if reuse else ''}", 0.0 if reuse else 1.0
        for step, xi in self.xi.items():
            yield "uniformity", f"uniformity of ξ at {step.label}", tests.uniformity(xi)
        pairs = [pair for lag in CHAIN_LAGS for pair in zip(self.steps, self.steps[lag:], strict=False)]
        for one, other in combinations(self.steps, 2) if len(self.steps) <= 12 else pairs:
            p = tests.following(self.xi[one], self.xi[other])
            yield "independence along the chain", f"independence of ξ at {one.label} and {other.label}", p
        for step in _spaced(self.steps, MOST_LAGGED_STEPS):
            for lag in TRIAL_LAGS:
                name = f"independence of ξ at {step.label} between trials n and n + {lag}"
                yield "independence between trials", name, tests.lagged(self.xi[step], lag)
            name = f"independence of ξ at {step.label} between trials n, n + 1 and n + 2"
            yield "independence between trials", name, tests.lagged(self.xi[step], 1, together=3)
        earlier: dict[Step, np.ndarray] = {}
        for step, label, readings in self._other_readings():
            if step in earlier:
                p = tests.independence(earlier[step], readings)
                yield "other dials", f"independence of the dial {step.label}.{label} from the one before", p
            earlier = {step: readings}
            yield "other dials", f"uniformity of the dial {step.label}.{label}", tests.uniformity(readings)
            if step in self.xi:
                p = tests.following(readings, self.xi[step])
                yield "other dials", f"independence of ξ at {step.label} from its dial {label}", p
        for label, counts, chances in self._histories():
            yield "histories", f"frequencies of the histories of {label}", tests.frequencies(counts, chances)
        for name, groups, codes in self._signals():
            yield "no signalling", f"no signalling {name}", tests.homogeneity(groups, codes)

    def _other_readings(self) -> Iterator[tuple[Step, str, np.ndarray]]:
        """Those that decide something other than an outcome."""
        draws = [(step, draw) for step in self.plan.steps for draw in step.draws()]
        for step, (label, _, at_start, jump) in _spaced(draws, 64):
            ticks = np.arange(self.trials) * self.plan.period + (step.start if at_start else step.end)
            yield (
                step,
                f"{label} + {jump}" if jump else label,
                self.plan.clock.readings(self.seed, ticks, step.dial(label, jump)),
            )

    def _codes(self, step: Step, records: Records | None = None) -> np.ndarray:
        """Of a real result, only whether it is missing, or above its median."""
        register = self.plan.registers[step.apparatus.name]
        row = register.row(register.reads(step.visit)[0])
        own, usual = (records or self.records).codes[register.name][row], self.records.codes[register.name][row]
        return own if own.dtype != float else np.isnan(own) + 2 * (own > np.median(np.nan_to_num(usual)))

    def _histories(self) -> Iterator[tuple[str, Counter, dict]]:
        """Runs of consecutive results, as long as their combinations can be counted."""
        runs: list[list[Step]] = []
        cells = HISTORY_CELLS
        for step in self.recorded:
            if step.apparatus.is_continuous and step.apparatus.name in self.plan.meters:
                continue
            size = HISTORY_CELLS if step.apparatus.is_continuous else max(2, step.apparatus.branches)
            if cells * size > HISTORY_CELLS:
                runs.append([])
                cells = 1
            runs[-1].append(step)
            cells *= size
        runs = _spaced(runs, 8)
        registers = self.plan.registers
        groups = [[read for step in run for read in _counted_reads(registers, step)] for run in runs]
        for run, reads, chances in zip(runs, groups, self.model.predictions.histories(groups), strict=True):
            label = listing(step.label for step in run) if len(run) < 4 else f"{run[0].label} to {run[-1].label}"
            if isinstance(chances, OutOfReach):
                self.notes.append(f"The histories of {label} have no exact probabilities to compare with: {chances}.")
                continue
            values = np.nan_to_num([self.records.values(registers, read) for read in reads], nan=np.inf)
            yield label, Counter(zip(*values.tolist(), strict=True)), chances

    def _signals(self) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """A station's setting, and its being switched off, against the results that it has no path to."""
        stations = [step for step in self.recorded if step.visit == 0]
        tested = 0
        for station in stations if len(stations) <= 32 else stations[:: len(stations) // 16]:
            meter = station.apparatus
            reached = nx.descendants(self.plan.graph, station) | {station}
            remote = _spaced([step for step in self.recorded if step not in reached and step.index > station.index], 8)
            if not remote or tested == MOST_STATIONS:
                continue
            tested += 1
            if (
                meter.setting_count > 1
                and station.choose is None
                and not (station.is_conditional or meter.device.adapts)
            ):
                # The settings come from the clock again, since only those of steps that acted are recorded.
                ticks = np.arange(self.trials) * self.plan.period + station.start
                readings = self.plan.clock.readings(self.seed, ticks, station.dial("setting"))
                settings = (meter.setting_count * readings).astype(int)
                for step in remote:
                    yield f"from the setting of {station.label} to {step.label}", settings, self._codes(step)
            if self.plan.adapts:
                continue
            # Other trials, so that the two samples are independent. The step keeps its place and what it waits for.
            when = getattr(meter.device, "when", None)
            never = "0" if when is None else f"0 and ({float(when) if isinstance(when, bool) else when})"
            off = _changed(self.model, {meter.name: {"when": never}})
            off.plan.check_trials(self.trials, self.trials)
            without, _ = sample(off.plan, self.seed, self.trials, self.trials, self.engine, [])
            for step in remote:
                codes = np.concatenate([self._codes(step), self._codes(step, without)])
                yield f"from switching {meter.name} off to {step.label}", np.repeat([0, 1], self.trials), codes
        if not tested:
            self.notes.append("Every result lies on a path from those before it, so there is no signalling to test.")

"""Replays one trial on the events engine, and says why each outcome came."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import zip_longest
from typing import Any

import numpy as np

from simulator.engines.events.engine import Events
from simulator.engines.events.trial import Event, Jump
from simulator.errors import located, shorten
from simulator.experiment.description import Named
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.kinds.monitors.jump_meter import JumpMeter
from simulator.experiment.kinds.pointer import Pointer
from simulator.experiment.plan import Plan
from simulator.experiment.readings import warn_of_reuse
from simulator.experiment.steps import Loop
from simulator.quantum.dynamics.series import norm
from simulator.quantum.phase import xi_of
from simulator.quantum.selection import intervals
from simulator.quantum.systems import System
from simulator.runs.jobs import Job
from simulator.runs.model import Model
from simulator.runs.requests import Request, whole_argument
from simulator.runs.workers.spreading import warn_of_look_back

MOST_AMPLITUDES = 8
MOST_CAUSES = 6
MOST_JUMPS, NORM_POINTS = 2000, 16
Data = dict[str, Any]


@dataclass(frozen=True)
class Explanation:
    """One trial, step by step.

    `record` maps each column to its value or None. `steps` are as `simulate explain --json` prints them. The
    scenario's `name`, the tick at which the trial begins and the `change` in `versus` serve its heading.
    """

    trial: int
    seed: int
    record: dict[str, float | None]
    steps: list[Data]
    versus: "Explanation | None" = None
    name: str = field(default="Scenario", compare=False)
    origin: int = field(default=0, compare=False)
    change: str = field(default="", compare=False)

    def paired_steps(self) -> list[tuple[Data | None, Data | None]]:
        return list(zip_longest(self.steps, self.versus.steps if self.versus else ()))

    def first_difference(self, *keys: str) -> int | None:
        """The position of the first step that differs from that of `versus` in one of these keys."""
        for position, (one, other) in enumerate(self.paired_steps() if self.versus else ()):
            if one is None or other is None or not all(_same(key, one.get(key), other.get(key)) for key in keys):
                return position
        return None

    @property
    def parts_at(self) -> int | None:
        """The first step at which anything differs: a time, a phase, a state or the intervals."""
        return self.first_difference("step", "time", "kind", "xi", "intervals", "state_after", "phase_after", "result")

    @property
    def results_part_at(self) -> int | None:
        """The first step with another outcome or result."""
        return self.first_difference("step", "kind", "outcome", "result")

    @property
    def watches_part_at(self) -> int | None:
        """The first step after which a watch has another value."""
        reach = cache(self._reach)
        for position, (one, other) in enumerate(self.paired_steps() if self.versus else ()):
            own, theirs = ((step or {}).get("watches", {}) for step in (one, other))
            if any(not _near(own.get(name), theirs.get(name), reach(name)) for name in own | theirs):
                return position
        return None

    def _reach(self, watch: str) -> float:
        return max((abs(step.get("watches", {}).get(watch) or 0) for step in self.steps), default=0.0)

    def to_dict(self) -> Data:
        data = {"trial": self.trial, "seed": self.seed, "record": self.record, "steps": self.steps}
        if self.versus:
            data |= {
                "versus": self.versus.to_dict(),
                "parts_at": self.parts_at,
                "results_part_at": self.results_part_at,
                "watches_part_at": self.watches_part_at,
            }
        return data


def change_text(versus: Named | None) -> str:
    return ", ".join(f"{name} = {shorten(str(value))}" for name, value in (versus or {}).items())


def explain_trial(model: Model, asked: object, given_seed: object, versus: Named | None = None) -> Explanation:
    plan = model.plan
    seed, trial, _ = Request(1, given_seed, whole_argument("trial", asked, 0, 0)).trials_of(plan)
    other = explain_trial(model.with_parameters(versus), trial, seed) if versus else None
    warn_of_reuse(plan, seed, trial, 1)
    tracer = _Tracer(plan)
    job = Job(plan, seed, Events(tracer.see), 1, keeps_records=True)
    warn_of_look_back(job, trial)
    with located(plan.description.locator):
        (piece,) = job.pieces(trial, 1)
    assert piece.records
    record = {column: _known(piece.records.values(plan.outputs, read)[0]) for column, read in plan.columns.items()}
    return Explanation(trial, seed, record, tracer.steps, other, plan.name, trial * plan.period, change_text(versus))


class _Tracer:
    """Describes each event as it comes, and follows what makes up the phase of each system."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.steps: list[Data] = []
        self.last_rounds: dict[Loop, int] = {}
        self.causes: dict[tuple[str, ...], list[Data]] = {}

    def see(self, event: Event) -> None:
        if event.step is None:
            return
        step, apparatus = event.step, event.step.apparatus
        data = {"step": step.label, "device": event.device, "visit": step.visit, "kind": event.kind, "time": event.time}
        data |= self._reasons(event)
        causes = [cause for system in event.before for cause in self.causes.pop(system.particles)]
        if event.before:
            before = event.before[0] if len(event.before) == 1 else System.merged(event.before, self.plan.dimensions)
            if len(event.before) > 1:
                causes.append(_turn("merge", step.label, sum(xi_of(it.state) for it in event.before), before))
            data["state"] = _described(before)
            if event.kind == "gate" and event.after:
                causes.append(_turn("gate", step.label, xi_of(before.state), event.after))
                data["turn"] = causes[-1]["turns"]
        if event.device in self.plan.meters:
            data |= _measurement(event, apparatus)
        if event.device in self.plan.monitors:
            data |= _monitoring(event)
        if event.device in self.plan.current_monitors:
            data |= _currents(event)
        if event.reading is not None:
            data |= {"reading": event.reading, "distribution": apparatus.distribution, "result": event.result[0]}
        if event.xi is not None:
            own = [{"cause": "clock", "step": step.label, "turns": event.xi}]
            data["phase"] = _shortened(causes) if self.plan.selection == "phase" else own
        if event.after and event.after.particles:
            if event.stamp is not None:
                causes = [{"cause": "stamp", "step": step.label, "turns": event.stamp}]
            self.causes[event.after.particles] = _shortened(causes)
            data |= {"state_after": _described(event.after), "phase_after": xi_of(event.after.state)}
        self.steps.append(data | {"stamp": event.stamp})

    def _reasons(self, event: Event) -> Data:
        data: Data = {}
        if event.ended:
            _, loop, number = event.ended
            data["ended"] = {"until": loop.until, "round": self.last_rounds.setdefault(loop, number)}
        if event.chance:
            data["chance"] = {"reading": event.chance[0], "probability": _known(event.chance[1])}
        if event.watched:
            data["watches"] = {name: _known(value) for name, value in event.watched.items()}
        if event.sampled:
            data["samples"] = [
                {
                    "watch": watch.label,
                    "time": event.time - event.step.end + watch.end,
                    "value": _known(own[watch.apparatus.name]),
                }
                for watch, own in event.sampled
                if event.step
            ]
        if event.controls:
            data["controls"] = list(map(_known, event.controls))
        return data


def _turn(cause: str, label: str, start: float, system: System) -> Data:
    return {"cause": cause, "step": label, "turns": round((xi_of(system.state) - start + 0.5) % 1 - 0.5, 10) + 0.0}


def _shortened(causes: list[Data]) -> list[Data]:
    """Turns of nothing are left out, and many are added up, so that a long chain of gates stays short."""
    stamps = [cause for cause in causes if cause["cause"] == "stamp"]
    turns = [cause for cause in causes if cause["cause"] != "stamp" and cause["turns"]]
    if len(turns) > MOST_CAUSES:
        total = sum(cause["turns"] for cause in turns[:-2])
        turns = [{"cause": "gate", "step": "earlier gates", "turns": (total + 0.5) % 1 - 0.5}, *turns[-2:]]
    return stamps + turns


def _measurement(event: Event, meter: Meter) -> Data:
    data: Data = {"setting": event.setting} if event.setting is not None else {}
    if isinstance(meter, Pointer) and event.probabilities is not None:
        humps = [
            {"value": value, "probability": p} for (value,), p in zip(event.outcomes, event.probabilities, strict=True)
        ]
        data |= {"xi": event.xi, "sigma": meter.sigma, "eigenvalues": humps, "outcome": event.pointer, "fate": "passed"}
    elif event.probabilities is not None and event.outcome is not None:
        values = [outcome[0] if meter.parts == ("",) else list(outcome) for outcome in event.outcomes]
        partition = [
            {"value": values[n], "start": start, "end": end} for n, start, end in intervals(event.probabilities)
        ]
        passes = meter.keep is None or event.outcomes[event.outcome] in meter.keep
        fate = "absorbed" if meter.absorb else "passed" if passes else "blocked"
        data |= {"xi": event.xi, "intervals": partition, "outcome": values[event.outcome], "fate": fate}
    if meter.recorded:
        result = [_known(value) for value in event.result] or [None]
        data |= {"result": result[0] if meter.parts == ("",) or result[0] is None else result, "click": event.click}
    return data


def _currents(event: Event) -> Data:
    if not (monitor := event.monitor):
        return {"result": None}
    slices = [{"channel": monitor.labels[it.channel], "xi": it.xi, "x": it.x, "stamp": it.stamp} for it in event.slices]
    currents = dict(zip(monitor.fields, event.result, strict=True))
    found = {"xi": event.xi, "slices": slices, "slice_count": monitor.rule.slices, "currents": currents}
    return found | {"noise": monitor.rule.seconds**-0.5, "outcome": list(event.result), "result": list(event.result)}


def _monitoring(event: Event) -> Data:
    if not (monitor := event.monitor):
        return {"result": None}
    rule = monitor.rule
    jumps = [
        {
            "time": jump.tick,
            "wait": jump.waited * rule.seconds / rule.halves,
            "xi": jump.xi,
            "norm": _falling_norm(monitor, jump),
            "intervals": [
                {"value": monitor.labels[n], "start": start, "end": end} for n, start, end in intervals(jump.shares)
            ],
            "reading": jump.reading,
            "jump": monitor.labels[jump.operator],
            "click": jump.is_click,
            "stamp": jump.stamp,
        }
        for jump in event.jumps[:MOST_JUMPS]
    ]
    ending = {"xi": event.last_wait[0], "norm": event.last_wait[1]} if event.last_wait else None
    found = {"xi": event.xi, "jumps": jumps, "omitted": len(event.jumps) - len(jumps), "last_wait": ending}
    return found | {
        "outcome": [[jump.tick, jump.operator] for jump in event.jumps[:MOST_JUMPS]],
        "result": event.result[0],
    }


def _falling_norm(monitor: JumpMeter, jump: Jump) -> list[float]:
    start = jump.at - jump.waited
    stops = np.array([start + jump.waited * n // NORM_POINTS for n in range(NORM_POINTS + 1)])
    return list(map(norm, monitor.rule.sampled(jump.before, start, stops)))


def _described(system: System) -> Data:
    """The state with Θ = 1, by its largest amplitudes. The phase that it really has is given beside it."""
    state = system.state / np.exp(2j * np.pi * xi_of(system.state))
    weights = np.abs(state).round(9)
    present = np.flatnonzero(weights)
    shown = np.sort(present[np.argsort(-weights[present], kind="stable")[:MOST_AMPLITUDES]])
    separator = "," if max(system.shape) > 10 else ""
    labels = [separator.join(map(str, digits)) for digits in np.transpose(np.unravel_index(shown, system.shape))]
    amplitudes = {
        label: [round(z.real, 9) + 0.0, round(z.imag, 9) + 0.0]
        for label, z in zip(labels, state[shown].tolist(), strict=True)
    }
    return {"particles": list(system.particles), "amplitudes": amplitudes, "omitted": len(present) - len(shown)}


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _leaves(data: object) -> Iterator[object]:
    if isinstance(data, dict):
        yield from data
    if isinstance(data, Iterable) and not isinstance(data, str):
        for item in data.values() if isinstance(data, dict) else data:
            yield from _leaves(item)
    else:
        yield data


def _near(one: float | None, other: float | None, reach: float) -> bool:
    return one == other or (one is not None and other is not None and abs(one - other) <= 1e-9 * (reach or 1))


def _same(key: str, one: object, other: object) -> bool:
    return bool(one == other) if key in ("outcome", "result") else _alike(one, other)


def _alike(one: object, other: object) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return abs(one - other) <= 1e-8 * max(abs(one), abs(other))
    if isinstance(one, list) and isinstance(other, list) and all(isinstance(item, float) for item in one):
        return len(one) == len(other) and all(map(_alike, one, other))
    pairs = zip_longest(_leaves(one), _leaves(other))
    return all(abs(a - b) < 1e-8 if isinstance(a, float) and isinstance(b, float) else a == b for a, b in pairs)

"""A plan at other values of some parameters. Only the devices that use them are worked out again."""

import re
from collections.abc import Collection, Iterator, Mapping
from functools import partial

import numpy as np

from simulator.errors import ScenarioError, at, held_warnings, located, quote
from simulator.experiment.apparatus import Apparatus
from simulator.experiment.assembly import by_visit
from simulator.experiment.plan import Plan, meters_among
from simulator.experiment.planning import make_plan
from simulator.experiment.reader import DeviceReader
from simulator.language.constant.scope import Scope
from simulator.quantum.validity import is_repair

# The text of each varied parameter.
Settings = Mapping[str, str]
MOST_KEPT = 12


def names_in(given: object) -> Iterator[str]:
    """Every word in some expressions, which may stand in lists and mappings."""
    if isinstance(given, str):
        yield from re.findall(r"[^\W\d][\w\u0300-\u036f]*", given)
    elif isinstance(given, Mapping | list | tuple):
        for item in [*given, *given.values()] if isinstance(given, Mapping) else given:
            yield from names_in(item)


class Variation:
    """The variation of `names` in a plan. `also_read` are further expressions that become formulas."""

    def __init__(self, plan: Plan, names: Collection[str], also_read: object = None) -> None:
        self.plan, given = plan, plan.description
        self._behind = {name: {name} for name in names}
        for name, written in given.parameters.items():
            self._behind.setdefault(name, self.used_in(written))
        declared = {it.name: it.declared() for it in given.devices if it.lies_on_path and plan.visits[it.name]}
        self._used = {name: sorted(used) for name, keys in declared.items() if (used := self.used_in(keys))}
        conditions = [[keys.get(key) for key in ("when", "choose")] for keys in declared.values()]
        fed_back = [keys for name, keys in declared.items() if plan.visits[name][0].controls]
        formulas = [
            given.formulas,
            given.bits,
            given.outputs,
            given.alarms,
            _loop_keys(given.paths, "until"),
            also_read,
            given.draws,
        ]
        # Formulas hold their parameters as numbers, and so do the gates of a circuit.
        # What the observer believes, and so what devices do about it, depends on every parameter.
        is_everywhere = bool(names and (given.translate or plan.fed_back_watches))
        is_everywhere |= any(it.uses_now for it in plan.apparatus.values()) and bool(self.used_in(self._times))
        self.needs_planning = is_everywhere or bool(self.used_in([conditions, fed_back, formulas]))
        self._kept: dict[str, dict[tuple[str, ...], list[Apparatus]]] = {name: {} for name in self._used}
        self._is_repaired: dict[str, bool] = {}

    def used_in(self, given: object) -> set[str]:
        """The varied parameters on which some expressions depend."""
        return set().union(*(self._behind.get(word, ()) for word in names_in(given)))

    @property
    def _times(self) -> list[object]:
        given = self.plan.description
        return [[[it.declared().get(key) for key in ("duration", "at")] for it in given.devices], _flights(given.paths)]

    def check_continuous(self, keeps_times: bool) -> None:
        """Refuses a parameter that changes which results there are, or with `keeps_times` when steps happen."""
        given = self.plan.description
        sizes = [_loop_keys(given.paths, "repeat"), [it.declared().get("dimension") for it in given.devices]]
        if names := self.used_in(sizes):
            raise ScenarioError(f"{quote(min(names))} is a number of visits or of levels, so it cannot vary smoothly.")
        if keeps_times and (names := self.used_in([self._times, given.period])):
            raise ScenarioError(
                f"{quote(min(names))} says when steps happen, and so to which visit a click belongs. It cannot be free."
            )

    def apparatus(self, settings: Settings) -> dict[str, list[Apparatus]]:
        """That of each visit, for the devices that use a varied parameter."""
        found, scope = {}, None
        with located(self.plan.description.locator):
            for name, used in self._used.items() if settings else ():
                kept, key = self._kept[name], tuple(settings[it] for it in used)
                if key not in kept:
                    scope = scope or self._scope(settings)
                    kept[key] = self._built(name, scope)
                    _check_values(self.plan.apparatus[name], kept[key][0])
                found[name] = kept[key] = kept.pop(key)
                if len(kept) > MOST_KEPT:
                    del kept[next(iter(kept))]
        return found

    def _scope(self, settings: Settings) -> Scope:
        with held_warnings():
            return Scope({**self.plan.description.parameters, **settings})

    def _built(self, name: str, scope: Scope) -> list[Apparatus]:
        plan, old = self.plan, self.plan.apparatus[name]
        count = len(plan.visits[name])
        with at(*old.key), held_warnings() as said:
            each = by_visit(
                partial(DeviceReader, old.device, old.particles, plan.dimensions, scope, count, None),
                count,
                plan.visits[name],
            )
        repair = next(filter(is_repair, said), None)
        if scope is self.plan.scope:
            self._is_repaired[name] = repair is not None
        elif repair and name not in self._is_repaired:
            self._built(name, self.plan.scope)
        # A small repair is for typed digits. Here it would let a probability go a little below 0.
        if repair and not self._is_repaired[name]:
            raise ScenarioError(repair, (), "")
        return each

    def planned(self, settings: Settings) -> Plan:
        with held_warnings():
            plan = make_plan(self.plan.description.with_parameters(settings))
        for name, apparatus in self.plan.apparatus.items() if not plan.bits else ():
            _check_values(apparatus, plan.apparatus[name])
        return plan


def _check_values(old: Apparatus, new: Apparatus) -> None:
    meters = meters_among({"old": old, "new": new})
    if meters and meters["old"].recorded and not old.is_continuous:
        tables = meters["old"].table, meters["new"].table
        if tables[0].shape != tables[1].shape or not np.allclose(*tables, rtol=1e-9, atol=0, equal_nan=True):
            raise ScenarioError("the detector's values are no longer those of the data.", old.key)


def _loops(path: object) -> Iterator[Mapping]:
    for item in path.values() if isinstance(path, Mapping) else path if isinstance(path, list | tuple) else ():
        yield from [item] if isinstance(item, Mapping) else ()
        yield from _loops(item)


def _loop_keys(paths: Mapping[str, object], key: str) -> list[object]:
    return [loop.get(key) for loop in _loops(paths)]


def _flights(paths: Mapping[str, object]) -> list[object]:
    lists = [*paths.values(), *_loop_keys(paths, "path")]
    return [item for path in lists if isinstance(path, list | tuple) for item in path if isinstance(item, str)]

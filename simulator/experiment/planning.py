"""From a description to its plan. Everything is checked here, before any trial runs."""

import re
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from simulator.clocks.clock import NAMED_CLOCKS, CheckedClock, Clock
from simulator.errors import ScenarioError, at, located, quote, suggest, unwarned
from simulator.experiment.apparatus import key_of
from simulator.experiment.assembly import assemble, with_start_times
from simulator.experiment.description import Description, Named
from simulator.experiment.devices import Device
from simulator.experiment.kinds.catalogue import kind_of
from simulator.experiment.kinds.draw import Drawn
from simulator.experiment.kinds.watch import warn_of_unfinished_steps
from simulator.experiment.observer import check_has_likelihood, link_distant_detectors
from simulator.experiment.plan import Plan, meters_among
from simulator.experiment.tabulation import with_tables
from simulator.experiment.timing.dependence import dependence_of
from simulator.experiment.timing.paths import Route, read_paths
from simulator.experiment.timing.precedence import ending_early
from simulator.experiment.timing.schedule import schedule, step_graph, time_watches
from simulator.experiment.timing.sizes import largest_system
from simulator.language.arithmetic import tree_of
from simulator.language.binding import Binder
from simulator.language.constant.scope import Scope
from simulator.language.distributions import bind_distributions, bit_strings
from simulator.language.formulas import Formula, Read, reads
from simulator.language.registers import CodedRegister, RealRegister, Register
from simulator.language.statistics import bind_statistics

SELECTIONS = ("phase", "clock")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_BIT_TABLE = np.array([[np.nan, 0.0, 1.0]])


def make_plan(description: Description) -> Plan:
    with description.hints(), located(description.locator):
        plan = _plan(with_tables(description))
        with at("paths"):
            plan.check_trials(0, 1)
        if plan.observer_watches:
            check_has_likelihood(plan)
    return plan


def make_plan_again(description: Description) -> Plan:
    with unwarned():
        return make_plan(description)


def _records_binder(plan: Plan) -> Binder:
    kinds = {name: it.device.kind for name, it in plan.apparatus.items()}
    with unwarned():
        return _binder(plan.scope.afresh(), plan.outputs, kinds, *_shown(plan.description, plan.routes))


def condition_on_records(plan: Plan, given: object) -> Formula:
    condition = _records_binder(plan).condition(tree_of(given))
    if watches := [read.device for read in reads(condition) if read.device in plan.watches]:
        raise ScenarioError(f"{quote(watches[0])} is a watch, which no laboratory can have selected by.")
    return condition


def with_questions(plan: Plan, statistics: Named, distributions: Named) -> Plan:
    """The same experiment with other statistics and distributions, which are in no file."""
    shown = _records_binder(plan)
    description = replace(plan.description, statistics=statistics, distributions=distributions)
    bound = bind_statistics(statistics, shown), bind_distributions(distributions, shown)
    return replace(plan, description=description, statistics=bound[0], distributions=bound[1])


def _plan(description: Description) -> Plan:
    scope = Scope(description.parameters)
    with at("trials"):
        trials = scope.whole(description.trials, 1)
    with at("seed"):
        seed = scope.whole(description.seed, 0, 2**64)
    with at("period"):
        if (period := scope.ticks(description.period)) < 1:
            raise ScenarioError(f"trials start at least 1 ps apart, not {quote(description.period)}.")
    with at("clock"):
        clock = _clock(description.clock)
    with at("selection"):
        selection = _one_of(description.selection, SELECTIONS)

    declared = _by_name([*description.devices, *(Drawn(name, given=it) for name, it in description.draws.items())])
    routes = read_paths(description.paths, declared, scope)
    made = assemble(declared, routes, scope, description.formulas)
    dimensions, apparatus, visits = made.dimensions, made.apparatus, made.visits
    for each in apparatus.values():
        if each.needs_dials and not clock.dials:
            problem = (
                f"a {each.device.kind} takes readings of its own at one tick, and this clock has one dial, "
                "as `sine` has."
            )
            raise ScenarioError(f"{problem} Use `clock: philox`.", each.key)
    registers = {name: own for name, it in apparatus.items() if (own := it.register(len(visits[name])))}

    kinds = {name: device.kind for name, device in declared.items()}
    watches = {name: registers[name] for name in made.watches}
    readable = {name: it for name, it in registers.items() if name not in watches or apparatus[name].is_observer}
    results = _binder(scope, readable, kinds, description.formulas, ending_early(routes))
    graph = step_graph(visits, routes, results, made.watches)
    steps = schedule(graph)
    with_start_times(made, scope)
    time_watches(steps)
    warn_of_unfinished_steps(steps)
    link_distant_detectors(
        graph, steps, {name: it for name, it in registers.items() if name not in (*watches, *description.draws)}
    )
    largest, dependence = (
        largest_system(steps, dimensions),
        dependence_of(meters_among(apparatus).values(), visits, period),
    )

    bits, declared_bits = _bind_bits(description.bits, results, watches)
    flags, alarms = _bind_bits(_alarms(description), results, watches, "alarms")
    numbers, declared_numbers = _bind_outputs(description.outputs, results, {*watches, *declared_bits, *alarms})
    outputs = declared_bits | declared_numbers | alarms | watches if description.hides_results else registers
    with unwarned():
        is_same = not (description.hides_results or watches)
        shown = results if is_same else _binder(scope, outputs, kinds, *_shown(description, routes))
    statistics, distributions = (
        bind_statistics(description.statistics, shown),
        bind_distributions(description.distributions, shown),
    )
    strings = bit_strings(declared_bits, shown) if bits else None
    return Plan(
        description, scope, trials, seed, period, clock, selection, routes, dimensions, apparatus, visits, made.watches,
        graph, steps, largest, dependence, registers, bits | numbers | flags, outputs, statistics, distributions,
        strings, results.undefined.in_devices, make_plan_again,
    )  # fmt: skip


def _binder(
    scope: Scope, registers: Mapping[str, Register], kinds: Mapping[str, str], formulas: Named, doubtful: set[str]
) -> Binder:
    binder = Binder(scope, registers, kinds, doubtful)
    for name, given in formulas.items():
        with at("formulas", name):
            binder.define(name, tree_of(given))
    return binder


def _shown(description: Description, routes: Mapping[str, Route]) -> tuple[Named, set[str]]:
    """The formulas, and the devices that end early, which statistics can read. Bits hide the devices' results."""
    return ({}, set()) if description.hides_results else (description.formulas, ending_early(routes))


def _alarms(description: Description) -> Named:
    """Their conditions."""
    for name, alarm in description.alarms.items():
        with at("alarms", name):
            if not isinstance(alarm, Mapping) or set(alarm) != {"when", "says"} or isinstance(alarm["when"], list):
                raise ScenarioError("an alarm has the keys `when`, a condition, and `says`, a sentence.")
            if name in description.bits or not description.hides_results:
                raise ScenarioError("an alarm stands beside `bits`, with a name that none of them has.")
    return {name: alarm["when"] for name, alarm in description.alarms.items()}


def _bind_bits(
    given: Named, results: Binder, watches: Container[str], section: str = "bits"
) -> tuple[dict[Read, Formula], dict[str, Register]]:
    bits, registers = {}, dict[str, Register]()
    for name, entry in given.items():
        conditions = entry if isinstance(entry, list | tuple) else [entry]
        with at(section, name):
            _check_name(name, True, given)
            if name in watches:
                raise ScenarioError("this name is taken by a watch. Each column needs its own.")
            for position, tree in enumerate(map(tree_of, conditions)):
                bits[Read(name, position, 0)] = results.in_device(results.condition(tree), tree)
        registers[name] = CodedRegister(name, len(conditions), ("",), conditions is entry, _BIT_TABLE)
    return bits, registers


def _bind_outputs(
    given: Named, results: Binder, taken: Container[str]
) -> tuple[dict[Read, Formula], dict[str, Register]]:
    formulas, registers = {}, dict[str, Register]()
    for name, entry in given.items():
        with at("outputs", name):
            _check_name(name, True, taken)
            if name in taken:
                raise ScenarioError("this name is taken by a watch, a bit or an alarm. Each column needs its own.")
            tree = tree_of(entry)
            formula = formulas[Read(name, 0, 0)] = results.in_device(results.formula(tree), tree)
        registers[name] = RealRegister(name, 1, ("",), False, (results.algebra.extent(formula),))
    return formulas, registers


def _one_of(given: object, choices: Sequence[str]) -> str:
    given = given.strip() if isinstance(given, str) else given
    if not isinstance(given, str) or given not in choices:
        raise ScenarioError(f"{quote(given)} is not known here. {suggest(str(given), choices)}")
    return given


def _clock(given: str | Clock) -> Clock:
    if isinstance(given, Clock):
        return given if type(given) in NAMED_CLOCKS.values() else CheckedClock(given)
    return NAMED_CLOCKS[_one_of(given, list(NAMED_CLOCKS))]()


def _by_name(devices: Iterable[Device]) -> dict[str, Device]:
    named: dict[str, Device] = {}
    for device in devices:
        if device.name in named:
            with at(*key_of(device)):
                raise ScenarioError(f"this name is taken by a {named[device.name].kind}. Each device needs its own.")
        named[device.name] = device
    for name, device in named.items():
        with at(*key_of(device)):
            _check_name(name, device.kind == "draw" or kind_of(device).has_results, named)
    return named


def _check_name(name: object, is_column: bool, others: Container[str]) -> None:
    if not isinstance(name, str) or not name or _CONTROL.search(name):
        raise ScenarioError("a name is text without control characters.")
    if is_column and name == "trial":
        raise ScenarioError("`trial` is the first column of the records. Choose another name.")
    for mark in re.finditer(r"[.\[]", name[:1000]):
        if (other := name[: mark.start()]) in others:
            raise ScenarioError(f"this name could be taken for a column or a dial of {quote(other)}. Choose another.")

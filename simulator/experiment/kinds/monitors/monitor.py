"""Monitors, which watch their particles throughout their duration, for quantum jumps or for currents."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from simulator import limits
from simulator.clocks.ticks import PER_SECOND
from simulator.errors import ScenarioError, at, doubt, quote, suggest, warn
from simulator.experiment.devices import ARRAY, OPERATORS, SCALAR, SCALARS, Stage, key
from simulator.experiment.kinds.hamiltonians import is_idle, lacks_unit, read_hamiltonian
from simulator.experiment.kinds.monitors.current_meter import CurrentMeter
from simulator.experiment.kinds.monitors.jump_meter import ELAPSED, ROOTS, TIME, UNCOUNTED, JumpMeter
from simulator.experiment.kinds.reactions import reacting
from simulator.experiment.reader import DeviceReader, Kind
from simulator.language.drives.operators import times_in
from simulator.language.trees.nodes import Node
from simulator.quantum import validity
from simulator.quantum.dynamics.currents import Diffusion
from simulator.quantum.dynamics.jumps import Unravelling
from simulator.quantum.dynamics.lindblad import Lindblad
from simulator.quantum.dynamics.series import Series
from simulator.quantum.dynamics.varying import Varying
from simulator.quantum.matrices import LARGEST_DENSE, identity
from simulator.quantum.oscillator import edge_of_cut

# Past this, rounding in the evolution is no longer small beside the chance of a jump in one cell.
MOST_LEVELS = 16 + 34
# The master equation of a larger monitor takes too long to solve just for a check.
LARGEST_SOLVED = 24
OPERATOR_KEYS = ("hamiltonian", "jumps", "homodyne", "heterodyne", "losses")


@dataclass(eq=False, kw_only=True)
class Monitor(Stage):
    """Evolves its particles, and counts their jumps or records their currents. The phase decides each."""

    hamiltonian: object = key(ARRAY, "In rad/s. Default 0.")
    jumps: Mapping[str, object] | Sequence[object] | None = key(
        OPERATORS, "Operators in √(1/s) that are counted, by name."
    )
    homodyne: Mapping[str, object] | Sequence[object] | None = key(
        OPERATORS, "Operators L in √(1/s), by name. Each gives a current ⟨L + L†⟩ with noise."
    )
    heterodyne: Mapping[str, object] | Sequence[object] | None = key(
        OPERATORS, "Such operators, of which each gives two currents, NAME_i and NAME_q."
    )
    losses: Sequence[object] | None = key(ARRAY, "A list of such operators that are not recorded.")
    efficiency: object = key(SCALARS, "The share that is detected, for all names or for each. Default 1.")
    dark_rate: object = key(SCALARS, "The rate of dark clicks, for each name of `jumps` or for some.")
    stop_after: object = key(SCALAR, "The number of clicks after which nothing more happens.")
    slices: object = key(SCALAR, "Into how many slices currents cut the duration. By default the rates decide.")

    kind = "monitor"


def _build(reader: DeviceReader[Monitor]) -> JumpMeter | CurrentMeter:
    monitor, duration = reader.device, reader.duration(may_be_sparse=True)
    if monitor.duration is None:
        raise ScenarioError("a monitor needs a `duration`, for which it watches.")
    keys = [it for it in ("jumps", "homodyne", "heterodyne") if getattr(monitor, it)]
    if keys[:1] == ["jumps"] and keys[1:]:
        with at(keys[1]):
            raise ScenarioError("a monitor has currents or `jumps`, not both. Put what is not recorded into `losses`.")
    has_currents = bool(keys) and keys != ["jumps"]
    for other in ("dark_rate", "stop_after") if keys != ["jumps"] else ("slices",):
        _refuse(monitor, other)
    if not keys:
        _refuse(monitor, "slices")
    named = {}
    for own in keys or ["jumps"]:
        with at(own):
            given = _named(monitor, own)
            named[own] = {name: _operator(reader, it, name, duration) for name, it in sorted(given.items())}
            _check_rates(reader, list(named[own].values()), list(given.values()), duration)
    with at("losses"):
        listed = _listed(reader, monitor.losses)
        losses = [_operator(reader, it, place, duration) for place, it in enumerate(listed)]
        _check_rates(reader, [] if keys else losses, listed, duration)
    if not (keys or losses):
        raise ScenarioError("a monitor needs `jumps`, currents or `losses`. For a Hamiltonian alone, use a gate.")
    with at("hamiltonian"):
        is_zero = monitor.hamiltonian is None or (
            isinstance(monitor.hamiltonian, int | float) and not monitor.hamiltonian
        )
        hamiltonian = _identity(reader) * 0 if is_zero else read_hamiltonian(reader, monitor.hamiltonian, duration)
    if has_currents:
        return _current_meter(reader, duration, hamiltonian, named, losses)
    return _jump_meter(reader, duration, hamiltonian, named["jumps"], losses)


def _refuse(monitor: Monitor, name: str) -> None:
    if getattr(monitor, name) is not None:
        with at(name):
            needed = "`homodyne` or `heterodyne`" if name == "slices" else "`jumps`"
            raise ScenarioError(f"`{name}` is for a monitor with {needed}, and this one has none.")


def _identity(reader: DeviceReader) -> Varying:
    return Varying(identity(reader.dimension, reader.dimension > LARGEST_DENSE))


def _edge(reader: DeviceReader, rule: Lindblad) -> np.ndarray:
    return edge_of_cut([matrix for it in (rule.hamiltonian, *rule.operators) for matrix in it.matrices], reader.shape)


def _jump_meter(
    reader: DeviceReader[Monitor],
    duration: int,
    hamiltonian: Varying,
    jumps: Mapping[str, Varying],
    losses: list[Varying],
) -> JumpMeter:
    names = list(jumps)
    rates = _by_name(reader, "dark_rate", names, reader.scope.rate, 0.0)
    dark = [place for place, name in enumerate(names) if rates[name]]
    operators = *jumps.values(), *losses, *(_identity(reader) * math.sqrt(rates[names[it]]) for it in dark)
    rule = Unravelling(hamiltonian, operators, duration / PER_SECOND)
    stop_after = reader.optional("stop_after", partial(reader.scope.whole, least=1), None)
    usual = _usual_jumps(rule, stop_after if not losses else None)
    if rule.has_ladder:
        reader.scope.allowance.multiply(reader.dimension, 8 * rule.levels)
        reader.scope.allowance.hold(reader.dimension**2 * rule.levels)
    else:
        rule.series.check()
    seen = _by_name(reader, "efficiency", names, reader.fraction, 1.0)
    return JumpMeter(
        reader.device, reader.particles, duration, rule, tuple(names),
        np.array([*range(len(names)), *[UNCOUNTED] * len(losses), *dark], np.int64),
        np.array([*seen.values(), *[0.0] * len(losses), *[1.0] * len(dark)]), stop_after, _edge(reader, rule), usual,
    )  # fmt: skip


def _current_meter(
    reader: DeviceReader[Monitor], duration: int, hamiltonian: Varying, named: Mapping[str, Mapping[str, Varying]],
    losses: list[Varying],
) -> CurrentMeter:  # fmt: skip
    monitor, pairs = reader.device, named.get("heterodyne", {})
    if reader.dimension > LARGEST_DENSE:
        raise ScenarioError(f"a monitor with currents may have up to {LARGEST_DENSE} levels, not {reader.dimension:,}.")
    if not duration:
        raise ScenarioError("a current is a mean over the `duration`, which must be above 0.")
    channels = {name: (name, it) for name, it in named.get("homodyne", {}).items()}
    for name, operator in pairs.items():
        if name in channels or f"{name}_i" in channels or f"{name}_q" in channels:
            with at("heterodyne", name):
                raise ScenarioError(f"this gives the currents {name}_i and {name}_q. `homodyne` needs other names.")
        channels |= {f"{name}_i": (name, operator * 0.5**0.5), f"{name}_q": (name, operator * (-1j * 0.5**0.5))}
    fields = tuple(sorted(channels))
    seen = _by_name(reader, "efficiency", [*named.get("homodyne", ()), *pairs], reader.fraction, 1.0)
    slices = reader.optional("slices", partial(_slices, reader), None)
    if slices is None and times_in([monitor.homodyne, monitor.heterodyne, monitor.losses], reader.scope):
        raise ScenarioError(
            "a channel changes in time, so give `slices`: an even number, enough to follow that change."
        )
    rule = Diffusion(hamiltonian, (*(channels[it][1] for it in fields), *losses), duration / PER_SECOND, slices)
    if rule.slices > limits.SLICES:
        raise ScenarioError(
            f"the rates times the duration need {rule.slices:.3g} slices, over the limit of {limits.SLICES:,}. Cut the "
            f"step into shorter visits, or write the Hamiltonian in a rotating frame. {ROOTS}"
        )
    if not rule.is_constant:
        reader.scope.allowance.hold(reader.dimension**2 * rule.slices * (2 + 3 * len(rule.operators)))
        Series(rule.generator, rule.seconds).check()
    efficiencies = np.array([seen[channels[it][0]] for it in fields])
    return CurrentMeter(monitor, reader.particles, duration, rule, fields, efficiencies, _edge(reader, rule))


def _slices(reader: DeviceReader, given: object) -> int:
    if (count := reader.scope.whole(given, 2)) % 2 or count > limits.SLICES:
        raise ScenarioError(
            f"expected an even number up to {limits.SLICES:,}, found {count:,}. Slices come in pairs, the second with "
            "the channels in reverse order, which cancels the first order of their error."
        )
    return count


def _by_name(
    reader: DeviceReader, name: str, names: Sequence[str], read: Callable[[object], float], default: float
) -> dict[str, float]:
    """A key that has one number for all names, or a mapping for some."""
    if not isinstance(given := getattr(reader.device, name), Mapping):
        return dict.fromkeys(names, reader.optional(name, read, default))
    found = dict.fromkeys(names, default)
    for own, value in given.items():
        with at(name, str(own)):
            if own not in names:
                raise ScenarioError(f"this monitor records nothing named {quote(own)}. {suggest(str(own), names)}")
            found[own] = read(value)
    return found


def _named(monitor: Monitor, own: str) -> dict[str, object]:
    given, word = getattr(monitor, own), "jump" if own == "jumps" else "current"
    if isinstance(given, list | tuple):
        return {f"{word}{place:0{len(str(len(given) - 1))}}": each for place, each in enumerate(given)}
    if not isinstance(given, Mapping | None):
        example = "photon" if own == "jumps" else "out"
        raise ScenarioError(
            f"expected name: operator, as in {{{example}: sqrt(gamma) * destroy(2)}}, found {quote(given)}."
        )
    taken = (TIME, *[ELAPSED] * (monitor.stop_after is not None)) if own == "jumps" else ()
    for name in given or ():
        if not (isinstance(name, str) and name.isidentifier()) or name in taken:
            others = f", other than `{'` and `'.join(taken)}`" if taken else ""
            raise ScenarioError(f"a {word}'s name is letters, digits and _{others}, not {quote(name)}.")
    return dict(given or {})


def _listed(reader: DeviceReader, given: object) -> Sequence[object]:
    if given is None or isinstance(given, list | tuple):
        return given or ()
    is_written = isinstance(given, str | Node) and times_in(given, reader.scope)
    if is_written or (value := reader.value(given)).rank != 3:
        found = "one expression" if is_written else value.describe()
        raise ScenarioError(f"expected a list of operators, as in [sqrt(kappa) * Z], found {found}.")
    return list(value.array)


def _operator(reader: DeviceReader, given: object, label: str | int, duration: int) -> Varying:
    with at(label):
        operator, power = reader.varying(given, duration), reader.power_of_time
        size = max(map(validity.largest, operator.matrices))
        is_rooted = power == -0.5 or "sqrt" in str(given if isinstance(given, str | Node) else "")
        if power == -1:
            raise ScenarioError(f"this has the unit of a rate. {ROOTS}")
        if not size < 1e100:
            raise ScenarioError(f"its rate overflows. {ROOTS}")
        if not is_rooted and size**2 > 1e10 and size**2 * duration / PER_SECOND > 1e4:
            warn(f"this means a rate of {size**2:.3g} a second. If {size:.3g} is the rate, take its root. {ROOTS}")
    return operator


def _check_rates(reader: DeviceReader, operators: Sequence[Varying], given: Sequence[object], duration: int) -> None:
    if not operators or any(it.terms for it in operators):
        return
    rate = float(np.sum([(abs(it.fixed) ** 2).sum(axis=0) for it in operators], axis=0).max())
    if rate and (seconds := duration / PER_SECOND * reader.visits):
        problem = (
            f"with no unit, this is a rate of at most {rate:.3g} a second, so that a trial all but never has a jump. "
            f"Give the unit. {ROOTS}"
        )
        doubt("rate", problem if lacks_unit(reader, given) and is_idle(rate, seconds, True) else None)


def _usual_jumps(rule: Unravelling, stop_after: int | None) -> float:
    """About how many a step has. It is refused if every state would give too many."""
    least, most = rule.jump_range
    least = min(least, stop_after or least)
    if least <= limits.JUMPS and rule.levels > MOST_LEVELS:
        raise ScenarioError(
            f"the fastest rate times the duration is over the limit of 2^{MOST_LEVELS - 16}. Shorten the duration, or "
            f"write the Hamiltonian in a rotating frame. {ROOTS}"
        )
    if least <= limits.JUMPS and most > 1e4 and rule.size <= LARGEST_SOLVED and rule.is_constant and not stop_after:
        least, most = rule.expected_jumps()
    if least > limits.JUMPS:
        raise ScenarioError(
            f"the rates times the duration mean at least {least:.3g} jumps and clicks in a step, over the limit of "
            f"{limits.JUMPS:,}. Shorten the duration. {ROOTS}"
        )
    return min(float(most) / 2, stop_after or limits.JUMPS, limits.JUMPS)


MONITOR: Kind[Monitor] = Kind(
    Monitor,
    "Devices that count quantum jumps or record currents.",
    ("hamiltonian",),
    partial(reacting, keys=OPERATOR_KEYS, build=_build),
    has_results=True,
)

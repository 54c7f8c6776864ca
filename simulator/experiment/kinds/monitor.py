"""Monitors, which watch for quantum jumps throughout their duration."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simulator import limits
from simulator.clocks.ticks import PER_SECOND
from simulator.errors import ScenarioError, at, doubt, quote, warn
from simulator.experiment.apparatus import Apparatus, Draw
from simulator.experiment.devices import ARRAY, OPERATORS, SCALAR, Stage, key
from simulator.experiment.kinds.gate import check_turn, is_idle, lacks_unit
from simulator.experiment.reader import DeviceReader, Kind
from simulator.language.extents import Extent
from simulator.language.registers import RealRegister, Register
from simulator.quantum import spectra, validity
from simulator.quantum.jumps import Unravelling
from simulator.quantum.oscillator import edge_of_cut

TIME = "time"
# Past this, rounding in the evolution is no longer small beside the chance of a jump in one cell.
MOST_LEVELS = 16 + 34
# The master equation of a larger monitor takes too long to solve just for a check.
LARGEST_SOLVED = 24
_ROOTS = "An operator is the root of a rate, as in sqrt(1 MHz) * destroy(2)."


@dataclass(eq=False, kw_only=True)
class Monitor(Stage):
    """Evolves its particles and counts their jumps. The phase decides when each comes."""

    hamiltonian: object = key(ARRAY, "In rad/s. Default 0.")
    jumps: Mapping[str, object] | Sequence[object] | None = key(
        OPERATORS, "Operators in √(1/s) that are counted, by name."
    )
    losses: Sequence[object] | None = key(ARRAY, "A list of such operators whose jumps are not recorded.")
    efficiency: object = key(SCALAR, "The chance that a jump of `jumps` is a click. Default 1.")

    kind = "monitor"


@dataclass(eq=False)
class JumpMeter(Apparatus):
    """The apparatus of a monitor. Its first operators are those `counted`. `edge` marks oscillators' top levels."""

    unravelling: Unravelling
    counted: tuple[str, ...]
    efficiency: float
    edge: np.ndarray
    usual_jumps: float

    measures = stamps = needs_dials = is_continuous = True
    deciding_dial, dials_in_a_visit = "wait", 2**32

    @cached_property
    def labels(self) -> list[str]:
        """Of each operator."""
        return [*self.counted, *(f"losses[{n}]" for n in range(len(self.unravelling.operators) - len(self.counted)))]

    @cached_property
    def fields(self) -> tuple[str, ...]:
        return "", *(self.counted if len(self.counted) > 1 else ()), TIME

    def may_lack(self, field: int) -> bool:
        return self.fields[field] == TIME

    def register(self, visits: int) -> Register:
        counts = (Extent.counting(limits.JUMPS if self.counted else 0),) * (len(self.fields) - 1)
        aliases = {self.counted[0]: ""} if len(self.counted) == 1 else {}
        extents = *counts, Extent(0.0, self.duration / PER_SECOND)
        return RealRegister(self.name, visits, self.fields, visits > 1, extents, aliases=aliases)

    def results(self, counts: np.ndarray, first: np.ndarray) -> list[np.ndarray]:
        """Each field, from `counts[jump, trial]` and the half cell of the first click, which is −1 if there is none."""
        time = np.where(first < 0, np.nan, first * (self.unravelling.seconds / self.unravelling.halves))
        return [counts.sum(axis=0), *(counts if len(self.counted) > 1 else ()), time]

    def ticks(self, halves: np.ndarray) -> np.ndarray:
        """From the step's start, to the nearest. Whole and fractional ticks go apart, or rounding would lose some."""
        whole, rest = divmod(self.duration, self.unravelling.halves)
        return halves * whole + np.floor(halves * (rest / self.unravelling.halves) + 0.5).astype(np.int64)

    def draws(self) -> Iterator[Draw]:
        for label, decides in (
            ("stamp", "a wait"),
            ("wait", "a wait"),
            ("jump", "an operator"),
            ("efficiency", "a click"),
        ):
            yield from (Draw(label, f"{decides} of {{}}", jump=jump) for jump in range(2))

    def too_many_jumps(self) -> ScenarioError:
        problem = f"one step has more jumps than the limit of {limits.JUMPS:,}. Shorten its duration. {_ROOTS}"
        return ScenarioError(problem, self.key)


def _build(reader: DeviceReader[Monitor]) -> JumpMeter:
    monitor, duration = reader.device, reader.duration()
    if monitor.duration is None:
        raise ScenarioError("a monitor needs a `duration`, for which it watches.")
    with at("jumps"):
        jumps = {name: _operator(reader, it, name, duration) for name, it in sorted(_named(monitor.jumps).items())}
    with at("losses"):
        losses = [_operator(reader, it, place, duration) for place, it in enumerate(_listed(reader, monitor.losses))]
    if not (jumps or losses):
        raise ScenarioError("a monitor needs `jumps` or `losses`. For a Hamiltonian alone, use a gate.")
    hamiltonian = np.zeros((reader.dimension,) * 2, complex)
    with at("hamiltonian"):
        if monitor.hamiltonian is not None and not (
            isinstance(monitor.hamiltonian, int | float) and not monitor.hamiltonian
        ):
            operator = reader.operator(monitor.hamiltonian)
            hamiltonian = validity.hermitian(operator, "A Hamiltonian must equal its adjoint.", reader.precision)
            check_turn(
                float(np.ptp(spectra.eigen(hamiltonian)[0])),
                reader.scope.seconds(monitor.duration),
                duration,
                reader.visits,
                lacks_unit(reader, [monitor.hamiltonian]),
            )
    unravelling = Unravelling(hamiltonian, np.array([*jumps.values(), *losses]), duration / PER_SECOND)
    with at("jumps" if jumps else "losses"):
        given = list(_named(monitor.jumps).values()) or _listed(reader, monitor.losses)
        _check_rates(list(jumps.values()) or losses, duration / PER_SECOND * reader.visits, lacks_unit(reader, given))
    usual = _usual_jumps(unravelling)
    reader.scope.allowance.multiply(reader.dimension, 8 * unravelling.levels)
    reader.scope.allowance.hold(reader.dimension**2 * unravelling.levels)
    edge = edge_of_cut([hamiltonian, *unravelling.operators], reader.shape)
    efficiency = reader.optional("efficiency", reader.fraction, 1.0)
    return JumpMeter(monitor, reader.particles, duration, unravelling, tuple(jumps), efficiency, edge, usual)


def _named(given: object) -> dict[str, object]:
    if isinstance(given, list | tuple):
        return {f"jump{place:0{len(str(len(given) - 1))}}": each for place, each in enumerate(given)}
    if not isinstance(given, Mapping | None):
        raise ScenarioError(
            f"expected name: operator, as in {{photon: sqrt(gamma) * destroy(2)}}, found {quote(given)}."
        )
    for name in given or ():
        if not (isinstance(name, str) and name.isidentifier() and name != TIME):
            raise ScenarioError(f"a jump's name is letters, digits and _, other than `time`, not {quote(name)}.")
    return dict(given or {})


def _listed(reader: DeviceReader, given: object) -> Sequence[object]:
    if given is None or isinstance(given, list | tuple):
        return given or ()
    if (value := reader.value(given)).rank != 3:
        raise ScenarioError(f"expected a list of operators, as in [sqrt(kappa) * Z], found {value.describe()}.")
    return list(value.array)


def _operator(reader: DeviceReader, given: object, label: str | int, duration: int) -> np.ndarray:
    with at(label):
        operator, power = reader.operator(given), reader.value(given).time
        size, is_rooted = (
            validity.largest(operator),
            power == -0.5 or "sqrt" in str(given if isinstance(given, str) else ""),
        )
        if power == -1:
            raise ScenarioError(f"this has the unit of a rate. {_ROOTS}")
        if not size < 1e100:
            raise ScenarioError(f"its rate overflows. {_ROOTS}")
        if not is_rooted and size**2 > 1e10 and size**2 * duration / PER_SECOND > 1e4:
            warn(f"this means a rate of {size**2:.3g} a second. If {size:.3g} is the rate, take its root. {_ROOTS}")
    return operator


def _check_rates(operators: Sequence[np.ndarray], seconds: float, has_no_unit: bool) -> None:
    if (rate := float((np.abs(operators) ** 2).sum(axis=(0, 1)).max())) and seconds:
        problem = (
            f"with no unit, this is a rate of at most {rate:.3g} a second, so that a trial all but never has a jump. "
            f"Give the unit. {_ROOTS}"
        )
        doubt("rate", problem if has_no_unit and is_idle(rate, seconds, True) else None)


def _usual_jumps(unravelling: Unravelling) -> float:
    """About how many a step has. It is refused if every state would give too many."""
    least, most = np.linalg.eigvalsh(unravelling.decay)[[0, -1]] * unravelling.seconds
    if least <= limits.JUMPS and unravelling.levels > MOST_LEVELS:
        raise ScenarioError(
            f"the fastest rate times the duration is over the limit of 2^{MOST_LEVELS - 16}. Shorten the duration, or "
            f"write the Hamiltonian in a rotating frame. {_ROOTS}"
        )
    if least <= limits.JUMPS and most > 1e4 and len(unravelling.decay) <= LARGEST_SOLVED:
        least, most = unravelling.expected_jumps()
    if least > limits.JUMPS:
        raise ScenarioError(
            f"the rates times the duration mean at least {least:.3g} jumps and clicks in a step, over the limit of "
            f"{limits.JUMPS:,}. Shorten the duration. {_ROOTS}"
        )
    return min(float(most) / 2, limits.JUMPS)


MONITOR: Kind[Monitor] = Kind(Monitor, "Devices that count quantum jumps.", ("hamiltonian",), _build, has_results=True)

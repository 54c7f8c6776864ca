"""Watches, which read a trial's state and change nothing."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simulator import limits
from simulator.errors import ScenarioError, at, listing, quote, suggest, warn
from simulator.experiment.apparatus import Apparatus
from simulator.experiment.devices import ARRAY, NAME, SCALAR, Device, key
from simulator.experiment.reader import DeviceReader, Kind
from simulator.experiment.steps import Step
from simulator.language.constant.scope import Scope
from simulator.language.extents import ANYTHING, Extent
from simulator.language.registers import RealRegister, Register
from simulator.quantum import reduced, spectra, validity
from simulator.quantum.matrices import Matrix, as_dense, eigenvalue_range, is_sparse
from simulator.quantum.systems import Particles

# How far rounding moves a value along a long chain, as a share of its range.
ROUNDING = 1e-12
TRIAL, OBSERVER = "trial", "observer"


@dataclass(eq=False, kw_only=True)
class Watch(Device):
    """Reads the state just after each step of another device. It takes no time, reads no clock and is on no path."""

    after: object = key(NAME, "The device after each of whose steps the state is read.")
    during: object = key(
        NAME, "In place of `after`: a monitor, or a gate with a Hamiltonian, inside whose steps it is read."
    )
    samples: object = key(SCALAR, "With `during`: at how many evenly spaced times in each step.")
    expectation: object = key(ARRAY, "A Hermitian operator, whose expectation value is the result.")
    entropy: object = key(SCALAR, "The order of the Rényi entropy, in bits, that is the result. 1 is von Neumann's.")
    state: str | None = key(
        NAME, "`trial`: the trial's own vector. `observer`: the state given the record. Default trial."
    )

    kind, lies_on_path = "watch", False


class StateWatch(Watch):
    """A watch of the whole reduced density matrix, with a real and an imaginary part for each entry."""


@dataclass(eq=False)
class Watcher(Apparatus):
    """The apparatus of a watch. It has an `operator`, or an entropy's `order`, or else gives the whole matrix."""

    shape: tuple[int, ...]
    operator: Matrix | None = None
    spectrum: tuple[np.ndarray, np.ndarray] | None = None
    order: float | None = None
    extent: Extent = ANYTHING

    @property
    def is_observer(self) -> bool:
        return getattr(self.device, "state", None) == OBSERVER

    @property
    def width(self) -> int:
        """How many numbers a visit gives."""
        return 2 * math.prod(self.shape) ** 2 if self.operator is None and self.order is None else 1

    def register(self, visits: int) -> Register:
        # An operator that changes with the visit may reach further than at the first.
        extent = ANYTHING if "visit" in str(getattr(self.device, "expectation", "")) else self.extent
        blur = ROUNDING * self.extent.reach if self.width == 1 else 0.0
        return RealRegister(self.name, visits, ("",) * self.width, visits > 1, (extent,), blur=blur)

    def of_share(self, blocks: np.ndarray, is_whole: bool) -> np.ndarray:
        """What each state of one system gives, as blocks whose rows run over the watched particles in it."""
        if self.order is not None:
            return reduced.entropy(blocks, self.order)
        return (
            reduced.expectation(blocks, self.operator)
            if is_whole and self.operator is not None
            else reduced.density(blocks)
        )

    def of_densities(self, densities: np.ndarray) -> np.ndarray:
        """The results as [number, case], from the density matrix of its particles in each case."""
        if self.order is None:
            return self.combined([densities], [self.particles])
        weights, kets = np.linalg.eigh(densities)
        return reduced.entropy(kets * np.sqrt(np.where(weights > ROUNDING / 100, weights, 0))[:, None], self.order)[
            None
        ]

    def combined(self, found: Sequence[np.ndarray], shares: Sequence[Particles]) -> np.ndarray:
        """The results as [number, case], from what `of_share` gave for each system in each case."""
        if found[0].ndim == 1:
            return sum(found[1:], found[0])[None]
        dimensions = dict(zip(self.particles, self.shape, strict=True))
        joint = np.ascontiguousarray(reduced.joint_density(found, shares, self.particles, dimensions))
        if self.operator is None:
            return joint.reshape(len(joint), -1).view(float).T
        return np.einsum("nij,ji->n", joint, as_dense(self.operator)).real[None]


def watched(watch: Watch, seats: Mapping[str, Particles], dimensions: Mapping[str, int]) -> tuple[str, Particles]:
    """The device that it follows, and its particles."""
    if watch.after is not None and watch.during is not None:
        raise ScenarioError("a watch has `after` or `during`, not both. Its last sample is at the step's end anyway.")
    with at("after" if watch.during is None else "during"):
        if (after := str(host := watch.after if watch.during is None else watch.during)) not in seats:
            found = (
                "a watch needs `after` or `during`" if host is None else f"there is no device {quote(after)} on a path"
            )
            raise ScenarioError(f"{found}. {suggest(after, seats)}")
    given = seats[after] if watch.particles is None else watch.particles
    particles = (given,) if isinstance(given, str) else tuple(given)
    with at("particles"):
        for name in particles:
            if name not in dimensions:
                raise ScenarioError(f"there is no particle {quote(name)}. {suggest(str(name), dimensions)}")
        if not particles or len(set(particles)) < len(particles):
            raise ScenarioError(f"expected one or more different particles, found {listing(particles) or 'none'}.")
    return after, particles


def samples_of(watch: Watch, host: Apparatus, scope: Scope) -> int:
    """How many it takes inside each step of the device that it follows, or 0."""
    if watch.during is None:
        if watch.samples is not None:
            with at("samples"):
                raise ScenarioError("`samples` are taken inside a step, so write `during` in place of `after`.")
        return 0
    with at("during"):
        if host.device.kind != "monitor" and getattr(host.device, "hamiltonian", None) is None:
            raise ScenarioError(
                f"{quote(host.name)} acts in one piece. A watch can look inside a monitor, or a gate with a "
                "`hamiltonian`. Here, use `after`."
            )
        if watch.state == OBSERVER and host.records_currents:
            raise ScenarioError(
                "an observer learns a current only at the end of its visit. Use `after`, with shorter visits."
            )
        if watch.samples is None:
            raise ScenarioError("say at how many times to look, as in `samples: 100`.")
    with at("samples"):
        return scope.whole(watch.samples, 1)


def _build(reader: DeviceReader[Watch]) -> Watcher:
    watch, shape = reader.device, tuple(reader.shape)
    if watch.state not in (None, TRIAL, OBSERVER):
        with at("state"):
            raise ScenarioError(
                f"{quote(watch.state)} is not known here. {suggest(str(watch.state), (TRIAL, OBSERVER))}"
            )
    if isinstance(watch, StateWatch):
        return Watcher(watch, reader.particles, 0, shape)
    with at(main := reader.main_key(WATCH.main_keys)):
        if main == "entropy":
            if (order := float(reader.scope.value(watch.entropy).real())) < 0:
                raise ScenarioError(
                    f"an order cannot be negative, but this is {order:g}. Write 1 for von Neumann's, or 2."
                )
            return Watcher(
                watch, reader.particles, 0, shape, order=order, extent=Extent(0.0, math.log2(reader.dimension))
            )
        limits.check_sparse_dimension(reader.dimension)
        advice = "Its expectation value would be complex. Watch (A + dagger(A))/2 and (A - dagger(A))/2j instead."
        if is_sparse(reader.value(watch.expectation).content):
            operator = validity.hermitian(reader.matrix(watch.expectation), advice, reader.precision)
            return Watcher(watch, reader.particles, 0, shape, operator, extent=Extent(*eigenvalue_range(operator)))
        operator = validity.hermitian(reader.operator(watch.expectation), advice, reader.precision)
        values, kets, offset = spectra.eigen(operator)
    extent = Extent(float(values[0] + offset), float(values[-1] + offset))
    return Watcher(watch, reader.particles, 0, shape, operator, (values + offset, kets), extent=extent)


WATCH: Kind[Watch] = Kind(
    Watch, "What reads the state along each trial.", ("expectation", "entropy"), _build, has_results=True
)


def warn_of_unfinished_steps(steps: Sequence[Step]) -> None:
    """A step changes the state when it ends, so a watch in the middle of one shows the state from before."""
    coming: dict[str, Step] = {}
    early: dict[str, tuple[Step, Step, str]] = {}
    for step in reversed(steps):
        for watch in step.watches:
            for particle in watch.apparatus.particles:
                if (other := coming.get(particle)) and other.start < watch.end and not other.apparatus.only_waits:
                    early[watch.apparatus.name] = watch, other, particle
        coming.update(dict.fromkeys(step.apparatus.particles, step))
    for watch, other, particle in early.values():
        with at(*watch.apparatus.key):
            warn(
                f"at the time of {quote(watch.label)}, the particle {quote(particle)} is in the middle of "
                f"{quote(other.label)}, so the watch shows its state from before that step. To look inside that step, "
                f"write `during: {other.apparatus.name}` and `samples`, or else cut it into shorter visits."
            )
    _warn_of_finished_steps(steps)


def _warn_of_finished_steps(steps: Sequence[Step]) -> None:
    """A sample shows the other particles as they are when its step completes."""
    latest: dict[str, Step] = {}
    told = set()
    for step in steps:
        for watch in (it for it in step.watches if it.share and it.apparatus.name not in told):
            for particle in set(watch.apparatus.particles) - set(step.apparatus.particles):
                if (other := latest.get(particle)) and other.end > watch.end and not other.apparatus.only_waits:
                    told.add(watch.apparatus.name)
                    with at(*watch.apparatus.key):
                        warn(
                            f"{quote(other.label)} completes after {quote(watch.label)} is sampled, but the sample "
                            f"shows {quote(particle)} as it leaves that step. Let one device act on both particles."
                        )
        latest.update(dict.fromkeys(step.apparatus.particles, step))

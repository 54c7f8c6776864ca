"""Sources."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simulator import limits
from simulator.errors import ScenarioError, at, listing
from simulator.experiment.apparatus import Apparatus, Draw
from simulator.experiment.devices import ARRAY, SCALAR, Device, key
from simulator.experiment.reader import DeviceReader, Kind
from simulator.language.constant.arrays import factor_dimensions
from simulator.language.constant.scope import Scope
from simulator.quantum import spectra, validity
from simulator.quantum.systems import Particles


@dataclass(eq=False, kw_only=True)
class Source(Device):
    """Makes a system, and stamps it."""

    state: object = key(ARRAY, "A state, normalised on loading, or a density matrix.", required=True)
    dimension: object = key(
        ARRAY, "One number, or one for each particle. Default 2, or that of a lone particle's state."
    )
    at: object = key(SCALAR, "The time of birth within the trial. Default 0.")

    kind, starts_path = "source", True


@dataclass(eq=False)
class Emitter(Apparatus):
    """The apparatus of a source: a mixture of states. A pure state is a mixture with one member."""

    at: int
    weights: list[float]
    states: list[np.ndarray]

    creates = stamps = True

    @property
    def birth(self) -> int:
        return self.at

    @property
    def branches(self) -> float:
        return len(self.states)

    @cached_property
    def leaves_basis_state(self) -> bool:
        return all(np.count_nonzero(state) == 1 for state in self.states)

    def draws(self) -> Iterator[Draw]:
        if len(self.states) > 1:
            yield Draw("mixture", "the member of {}")


def source_dimensions(source: Source, particles: Particles, scope: Scope) -> list[int]:
    given = source.dimension if source.dimension is not None else factor_dimensions(source.state, len(particles))
    if given is None and len(particles) == 1 and source.state is not None:
        with at("state"):
            value = scope.value(source.state)
        given = max(2, value.shape[0]) if value.rank in (1, 2) else None
    given = 2 if given is None else given
    with at("dimension"):
        sizes = list(given) if isinstance(given, list | tuple | np.ndarray) else [given] * len(particles)
        if len(sizes) != len(particles):
            raise ScenarioError(f"found {len(sizes)} dimensions for the particles {listing(particles)}. Give one each.")
        dimensions = [scope.whole(size, 2) for size in sizes]
        limits.check_amplitudes(math.prod(dimensions))
    return dimensions


def _build(reader: DeviceReader[Source]) -> Emitter:
    source = reader.device
    with at(reader.main_key(SOURCE.main_keys)):
        value = reader.scope.value(source.state)
        array = value.operator() if value.rank == 2 else value.state()
        reader.check_size(source.state, len(array), "Check the source's `particles` and `dimension`.")
        reader.afford(array)
        is_mixed = value.rank == 2
        weights, states = spectra.mixture(array, value.precision) if is_mixed else ([1.0], [validity.normalised(array)])
    return Emitter(source, reader.particles, 0, reader.optional("at", reader.scope.ticks, 0), weights, states)


SOURCE: Kind[Source] = Kind(Source, "Devices that make particles.", ("state",), _build)

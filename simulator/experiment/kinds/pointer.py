"""Detectors with a `pointer`."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from simulator.errors import ScenarioError, at, quote
from simulator.experiment.kinds.meter import Meter
from simulator.experiment.reader import DeviceReader
from simulator.language.extents import Extent
from simulator.language.registers import RealRegister, Register
from simulator.quantum.instruments import Projective
from simulator.quantum.pointer import CELLS_IN_SIGMA, REACH

_NOT_WITH_A_POINTER = {
    "sharpness": "Its width says how sharp it is.",
    "keep": "Its results are real numbers, so select with `when` or in a statistic.",
    "absorb": "It leaves the particles partly unmeasured.",
    "readout_error": "Widen it instead.",
    "dark_rate": "A dark click would have no value.",
}


@dataclass(eq=False)
class Pointer(Meter):
    """The apparatus of a pointer. Its instruments are the sharp ones, whose eigenvalues it spreads by `sigma`."""

    sigma: float = 1.0

    is_continuous = True

    @cached_property
    def eigenvalues(self) -> list[np.ndarray]:
        """For each setting."""
        return [np.array(instrument.outcomes)[:, 0] for instrument in self.instruments]

    def register(self, visits: int) -> Register:
        every, reach = np.concatenate(self.eigenvalues), REACH * self.sigma
        extents = Extent(every.min() - reach, every.max() + reach), Extent.counting(len(self.instruments) - 1)
        return RealRegister(self.name, visits, self.fields, visits > 1, extents)


def with_pointer(meter: Meter, reader: DeviceReader, given: object) -> Pointer:
    with at("pointer"):
        for key, reason in _NOT_WITH_A_POINTER.items():
            if (found := getattr(reader.device, key)) is not None and found is not False:
                raise ScenarioError(f"a pointer cannot have `{key}`. {reason}")
        if meter.parts != ("",) or not all(isinstance(it, Projective) for it in meter.instruments):
            raise ScenarioError("a pointer needs an `observable`, or `settings` that are plain observables.")
        if not (sigma := float(reader.scope.value(given).real())) > 0:
            raise ScenarioError(f"expected a width σ above 0, found {quote(given)}. For a sharp result, leave it out.")
        pointer = Pointer(**{field.name: getattr(meter, field.name) for field in fields(meter)}, sigma=sigma)
        if (largest := max(np.abs(values).max() for values in pointer.eigenvalues)) * CELLS_IN_SIGMA > 2**50 * sigma:
            raise ScenarioError(
                f"a width of {sigma:g} is too small for double precision beside a value of {largest:g}. "
                "Take an offset out of the observable, or leave out `pointer`."
            )
    return pointer

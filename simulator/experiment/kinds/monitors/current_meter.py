"""The apparatus of a monitor that records currents."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simulator.experiment.apparatus import Apparatus, Draw
from simulator.language.constant.values import Value
from simulator.language.extents import ANYTHING, Extent
from simulator.language.registers import RealRegister, Register
from simulator.quantum.dynamics.currents import Diffusion, mean_current, sample_slices
from simulator.quantum.pointer import normal_quantiles


@dataclass(eq=False)
class CurrentMeter(Apparatus):
    """Its first channels are recorded as `fields`, with `efficiencies`. `edge` marks oscillators' top levels."""

    rule: Diffusion
    fields: tuple[str, ...]
    efficiencies: np.ndarray
    edge: np.ndarray

    measures = stamps = needs_dials = is_continuous = records_currents = True
    deciding_dial, dials_in_a_visit = "wait", 2**32

    @cached_property
    def labels(self) -> list[str]:
        """Of each channel."""
        return [*self.fields, *(f"losses[{n}]" for n in range(len(self.rule.operators) - len(self.fields)))]

    @cached_property
    def signals(self) -> list[float]:
        """For each current, a bound on its mean in units of its noise."""
        roots = (self.rule.greatest(it + it.adjoint()) for it in self.rule.operators)
        return [root * (eta * self.rule.seconds) ** 0.5 for root, eta in zip(roots, self.efficiencies, strict=False)]

    def register(self, visits: int) -> Register:
        is_fixed = not (self.reaction or self.uses_now or "visit" in str(self.device.declared()))
        reaches = [(it + 40) / self.rule.seconds**0.5 for it in self.signals]
        extents = tuple(Extent(-it, it) if is_fixed else ANYTHING for it in reaches)
        return RealRegister(self.name, visits, self.fields, visits > 1, extents)

    def example_results(self, field: str) -> Sequence[Value]:
        return [Value(it.number * self.rule.seconds**-0.5, -0.5) for it in self.USUAL_RESULTS]

    def results(self, sums: np.ndarray, readings: np.ndarray, slices: np.ndarray) -> list[np.ndarray]:
        """Each current, from its sum of x and its reading of noise, both as [channel, trial]."""
        return [
            mean_current(own, normal_quantiles(noise) if eta < 1 else 0 * own, eta, slices, self.rule.seconds)
            for own, noise, eta in zip(sums, readings, self.efficiencies.tolist(), strict=False)
        ]

    def sample_shares(self, shares: np.ndarray) -> np.ndarray:
        return sample_slices(shares, self.rule.slices) / self.rule.slices

    def draws(self) -> Iterator[Draw]:
        for label in ("stamp", "wait"):
            yield from (Draw(label, "a slice of {}", jump=number) for number in range(2))
        for channel in np.flatnonzero(self.efficiencies < 1).tolist():
            yield Draw("noise", f"the added noise of {{}}.{self.fields[channel]}", jump=channel)

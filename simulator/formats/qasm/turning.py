"""A gate whose angles depend on measurements, as an operator that reads results."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from simulator.formats.qasm.classical.terms import Live, Term

# Each entry of a built-in gate is a sum of exp(i·k·angle/2) with k from −2 to 2, so five samples give all of it.
HARMONICS = (0, 1, 2, -2, -1)


class Turning(NamedTuple):
    angles: Sequence[Term]
    matrix: Callable[..., np.ndarray]

    def then(self, change: Callable[[np.ndarray], np.ndarray]) -> "Turning":
        """`change` adds controls or takes the inverse."""
        return Turning(self.angles, lambda *angles: change(self.matrix(*angles)))

    def expression(self, text: Callable[[Term], str]) -> str:
        count, lives = len(HARMONICS), [it for it in self.angles if isinstance(it, Live)]
        grids = [np.arange(count) * 4 * np.pi / count if isinstance(it, Live) else [it] for it in self.angles]
        samples = np.array([self.matrix(*angles) for angles in product(*grids)])
        grid = samples.reshape(*[count] * len(lives), *samples.shape[1:])
        weights = np.fft.fftn(grid, axes=range(len(lives)), norm="forward").reshape(samples.shape)
        parts = []
        for harmonics, weight in zip(product(HARMONICS, repeat=len(lives)), weights.round(15), strict=True):
            if np.abs(weight).max() > 1e-13:
                turn = " + ".join(f"{k / 2} * {text(it)}" for k, it in zip(harmonics, lives, strict=True))
                rows = (", ".join(f"{z.real}{z.imag:+}j" if abs(z) > 1e-14 else "0" for z in row) for row in weight)
                parts.append(f"exp(1j * ({turn})) * [{', '.join(f'[{row}]' for row in rows)}]")
        return " + ".join(parts)

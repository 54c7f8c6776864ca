"""A gate whose angles depend on measurements, as an operator that reads results."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from simulator.formats.qasm.classical.terms import Live, Term
from simulator.language.feedback import FourierOperator

# Each entry of a built-in gate is a sum of exp(i·k·angle/2) with k from −2 to 2, so five samples give all of it.
HARMONICS = (0, 1, 2, -2, -1)


class Turning(NamedTuple):
    """A built-in gate with angles of which some depend on measurements."""

    angles: Sequence[Term]
    matrix: Callable[..., np.ndarray]

    def then(self, change: Callable[[np.ndarray], np.ndarray]) -> "Turning":
        """`change` adds controls or takes the inverse."""
        return Turning(self.angles, lambda *angles: change(self.matrix(*angles)))

    def operator(self, text: Callable[[Term], str]) -> FourierOperator:
        count, lives = len(HARMONICS), [it for it in self.angles if isinstance(it, Live)]
        grids = [np.arange(count) * 4 * np.pi / count if isinstance(it, Live) else [it] for it in self.angles]
        samples = np.array([self.matrix(*angles) for angles in product(*grids)])
        grid = samples.reshape(*[count] * len(lives), *samples.shape[1:])
        weights = np.fft.fftn(grid, axes=range(len(lives)), norm="forward").reshape(samples.shape)
        weights = np.where(np.abs(weights) > 1e-14, weights.round(15), 0)
        harmonics = np.array(list(product(HARMONICS, repeat=len(lives)))) / 2
        is_used = np.abs(weights).max(axis=(1, 2)) > 1e-13
        return FourierOperator.of(list(map(text, lives)), harmonics[is_used], weights[is_used])

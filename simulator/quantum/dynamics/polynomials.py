"""Functions of time as polynomials on pieces of a step's duration."""

from collections.abc import Sequence
from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from simulator.errors import ScenarioError
from simulator.quantum.dynamics.varying import Coefficient
from simulator.quantum.validity import DOUBLE

# Each piece is sampled at these shares of its width. None is an end, where a function may step.
NODES = (chebyshev.chebpts1(16) + 1) / 2
DEGREE = 12
# The error in a function, times its weight and the width of a piece, that counts as none.
TOLERANCE = 1e-14
MOST_PIECES = 2**18
TOO_MANY_PIECES = (
    f"this changes too often for the limit of {MOST_PIECES:,} pieces, of which a cycle takes about four. Write the "
    "drive in a rotating frame, or cut the step into shorter visits."
)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, len(NODES) - 1)).T


class Pieces(NamedTuple):
    """On each piece between two `edges`, each function is a Chebyshev series, `series[piece, function, order]`.

    `noise` is the weighted error that rounding in the functions themselves leaves in their integrals.
    """

    edges: np.ndarray
    series: np.ndarray
    noise: float

    @property
    def powers(self) -> np.ndarray:
        """The same as coefficients of sʲ, where s runs from 0 to 1 across the piece."""
        orders = self.series.shape[2]
        return self.series @ _to_powers()[:orders, :orders]

    @property
    def nodes(self) -> np.ndarray:
        return nodes_between(self.edges[:-1], self.edges[1:]).ravel()


@cache
def _to_powers() -> np.ndarray:
    rows = (chebyshev.Chebyshev.basis(n, (0, 1)).convert(kind=np.polynomial.Polynomial).coef for n in range(DEGREE + 1))
    return np.array([np.pad(row, (0, DEGREE + 1 - len(row))) for row in rows])


def nodes_between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return low[:, None] + np.outer(high - low, NODES)


def fitted(functions: Sequence[Coefficient], weights: Sequence[float], edges: np.ndarray, seconds: float) -> Pieces:
    """Halves the pieces between some inner `edges` until a polynomial fits each function on each."""
    if not functions:
        return Pieces(np.array([0.0, seconds]), np.zeros((1, 0, 1), complex), 0.0)
    ends = np.union1d(edges[(edges > 0) & (edges < seconds)], [0.0, seconds])
    low, high, starts, found, noise = ends[:-1], ends[1:], list[np.ndarray](), [], 0.0
    while len(low):
        if len(low) + sum(map(len, starts)) > MOST_PIECES:
            raise ScenarioError(TOO_MANY_PIECES)
        times, widths = nodes_between(low, high), (high - low)[:, None]
        values = np.stack([f(times.ravel()).reshape(times.shape) for f in functions], axis=1) + 0j
        series, spread = values @ _TO_CHEBYSHEV, np.abs(values - values[:, :, :1]).max(axis=2)
        error, allowed = np.abs(series[:, :, DEGREE + 1 :]).max(axis=2), TOLERANCE / (widths * weights)
        # A time is rounded too, which moves a steep function by more than its own last digit.
        rounding = 2 * DOUBLE * (np.abs(values).max(axis=2) + spread * high[:, None] / widths)
        # An error that does not fall with the order, and is far below the function's change, is rounding as well.
        is_flat = (np.abs(series[:, :, DEGREE - 3 : DEGREE + 1]).max(axis=2) < 4 * error) & (error < 1e-9 * spread)
        is_fit = ((error <= np.maximum(allowed, rounding)) | is_flat).all(axis=1) | (widths[:, 0] < DOUBLE * seconds)
        series[np.abs(series) <= np.maximum(allowed / 8, np.minimum(error, rounding))[:, :, None]] = 0
        starts.append(low[is_fit])
        found.append(series[is_fit, :, : DEGREE + 1])
        noise += float(((error * widths * weights)[is_fit] ** 2).sum())
        middle = ((low + high) / 2)[~is_fit]
        low, high = np.concatenate([low[~is_fit], middle]), np.concatenate([middle, high[~is_fit]])
    order = np.argsort(low := np.concatenate(starts))
    low, series = low[order], np.concatenate(found)[order]
    # Neighbours with the same constants are one piece.
    is_new = np.append(True, (series[1:] != series[:-1]).any(axis=(1, 2)) | series[1:, :, 1:].any(axis=(1, 2)))
    orders = 1 + np.flatnonzero(series.any(axis=(0, 1))).max(initial=0)
    return Pieces(np.append(low[is_new], seconds), series[is_new, :, :orders], noise**0.5 / 4)


def shifted(powers: np.ndarray, start: np.ndarray, width: np.ndarray) -> np.ndarray:
    """From p(s) to p(start + width·s), for `powers[case, function, order]`."""
    orders = np.arange(powers.shape[2])
    lowered = (orders[:, None] - orders).clip(0)
    return powers @ (_binomials(len(orders)) * start[:, None, None] ** lowered * width[:, None, None] ** orders)


@cache
def _binomials(count: int) -> np.ndarray:
    return np.array([[comb(n, k) for k in range(count)] for n in range(count)], float)

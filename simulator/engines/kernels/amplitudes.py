"""One amplitude of eight states, and the phase of a tile of such amplitudes. Offsets count floats."""

import math

import numpy as np

from simulator.engines.kernels.jit import helper
from simulator.engines.kernels.lanes import WIDTH, Vector, any_lane, load, magnitude, splat, store, where
from simulator.quantum.phase import TIE

Array = np.ndarray
AMPLITUDE = 2 * WIDTH
TAN_PI_8 = math.tan(math.pi / 8)
# atan(t)/(2πt) as a polynomial in t², good to the last bit for |t| ≤ tan(π/8).
_ARCTANGENT = tuple(
    np.polynomial.Chebyshev.interpolate(
        lambda s: np.arctan(np.sqrt(s)) / np.sqrt(s) / (2 * np.pi), 10, (0, TAN_PI_8**2)
    )
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
)


# The real and the imaginary parts of one amplitude of eight states.
Amplitude = tuple[Vector, Vector]


@helper
def get(pool: Array, offset: int) -> Amplitude:
    return load(pool, offset), load(pool, offset + WIDTH)


@helper
def put(pool: Array, offset: int, z: Amplitude) -> None:
    store(pool, offset, z[0])
    store(pool, offset + WIDTH, z[1])


@helper
def times(a: Amplitude, b: Amplitude) -> Amplitude:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@helper
def plus_times(total: Amplitude, a: Amplitude, b: Amplitude) -> Amplitude:
    return total[0] + a[0] * b[0] - a[1] * b[1], total[1] + a[0] * b[1] + a[1] * b[0]


@helper
def weight_of(z: Amplitude) -> Vector:
    return z[0] * z[0] + z[1] * z[1]


@helper
def theta_in_tiles(pool: Array, start: int, size: int, norm: Vector) -> Amplitude:
    """The component z of Θ = z/|z|, for a tile of states whose squared norm is `norm`."""
    half = norm * (0.5 + TIE)
    if size == 2 * AMPLITUDE:
        # The second component counts only if the first holds no more than half, and wins only if clearly greater.
        first, second = get(pool, start), get(pool, start + AMPLITUDE)
        wins = (weight_of(first) <= half) & (weight_of(first) < weight_of(second) * (1 - TIE))
        return where(wins, second[0], first[0]), where(wins, second[1], first[1])
    total, greatest = splat(0.0), splat(0.0)
    end = start
    while end < start + size and any_lane(total <= half):
        weight = weight_of(get(pool, end))
        greatest = where((total <= half) & (greatest < weight), weight, greatest)
        total = total + weight
        end += AMPLITUDE
    enough = greatest * (1 - TIE)
    real, imaginary = splat(0.0), splat(0.0)
    for offset in range(end - AMPLITUDE, start - 1, -AMPLITUDE):
        z = get(pool, offset)
        fits = enough <= weight_of(z)
        real, imaginary = where(fits, z[0], real), where(fits, z[1], imaginary)
    return real, imaginary


@helper
def turns_of(z: Amplitude) -> Vector:
    """arg(z)/2π, in (0, 3/2]."""
    x, y = magnitude(z[0]), magnitude(z[1])
    steep = x < y
    low, high = where(steep, x, y), where(steep, y, x)
    wide = high * TAN_PI_8 < low
    t = where(wide, low - high, low) / where(wide, low + high, high)
    # Even and odd powers apart, which halves the chain of operations that wait for each other.
    square = t * t
    even, odd = splat(_ARCTANGENT[0]), splat(0.0)
    for place in range(1, len(_ARCTANGENT), 2):
        odd, even = odd * (square * square) + _ARCTANGENT[place], even * (square * square) + _ARCTANGENT[place + 1]
    angle = (even + odd * square) * t + where(wide, 0.125, 0.0)
    angle = where(steep, 0.25 - angle, angle)
    angle = where(z[0] < 0.0, 0.5 - angle, angle)
    return where(z[1] < 0.0, 1.0 - angle, 1.0 + angle)

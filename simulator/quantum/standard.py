"""The states, operators and channels that have names."""

import math

import numpy as np

from simulator.errors import ScenarioError

IDENTITY = np.eye(2, dtype=complex)
X = np.array([[0, 1], [1, 0]], dtype=complex)
Y = np.array([[0, -1j], [1j, 0]])
Z = np.diag([1, -1 + 0j])
HADAMARD = (X + Z) / math.sqrt(2)
S = np.diag([1, 1j])
T = np.diag([1, np.exp(0.25j * math.pi)])
CX = np.eye(4, dtype=complex)[[0, 1, 3, 2]]
CZ = np.diag([1, 1, 1, -1 + 0j])
SWAP = np.eye(4, dtype=complex)[[0, 2, 1, 3]]
SINGLET = np.array([0, 1, -1, 0], dtype=complex) / math.sqrt(2)
KETS = {"0": IDENTITY[0], "1": IDENTITY[1], "+": HADAMARD[0], "-": HADAMARD[1]}

# Depolarising dimension d takes d² operators of d² entries each.
LARGEST_NOISY_DIMENSION = 64


def rotation(pauli: np.ndarray, angle: float) -> np.ndarray:
    """exp(−iθσ/2)."""
    return math.cos(angle / 2) * IDENTITY - 1j * math.sin(angle / 2) * pauli


def spin(axis: str, dimension: int) -> np.ndarray:
    """A component of spin j = (dimension − 1)/2, in the basis from m = j down."""
    j = (dimension - 1) / 2
    m = j - np.arange(dimension)
    if axis == "z":
        return np.diag(m + 0j)
    raising = np.diag(np.sqrt(j * (j + 1) - m[1:] * (m[1:] + 1)) + 0j, 1)
    return (raising + raising.T) / 2 if axis == "x" else (raising - raising.T) / 2j


def most_depolarizing(dimension: int) -> float:
    """d²/(d² − 1), at which one of the errors happens every time."""
    return dimension**2 / (dimension**2 - 1)


def noise(name: str, arguments: tuple[float, ...], dimension: int, seconds: float) -> np.ndarray:
    """The Kraus operators of a preset channel that lasts so long. Their order decides records, so it is fixed."""
    p = arguments[0] if arguments else 1.0
    if dimension > LARGEST_NOISY_DIMENSION:
        raise ScenarioError(f"{name} acts on dimension {LARGEST_NOISY_DIMENSION} at most, not on {dimension}.")
    basis = np.eye(dimension, dtype=complex)
    if name == "reset":
        return np.array([np.outer(basis[0], level) for level in basis])
    if name == "depolarize":
        errors = [X, Y, Z] if dimension == 2 else _shifts_and_clocks(dimension)[1:]
        if p > (most := most_depolarizing(dimension)) * (1 + 1e-15):
            raise ScenarioError(
                f"in dimension {dimension}, depolarize(p) is a channel up to p = {most:.6g}, not {p:.6g}."
            )
        share = p / dimension**2
        return np.array([math.sqrt(max(0.0, 1 - p + share)) * basis] + [math.sqrt(share) * error for error in errors])
    if dimension != 2:
        raise ScenarioError(f"{name} acts on one qubit, not on dimension {dimension}. List Kraus operators instead.")
    if name in ("dephase", "bitflip"):
        return np.array([math.sqrt(1 - p) * IDENTITY, math.sqrt(p) * (Z if name == "dephase" else X)])
    return _relaxation(*arguments, seconds) if name == "relax" else _damping(1 - p, p)


def _damping(stays: float, decays: float) -> np.ndarray:
    return np.array([[[1, 0], [0, math.sqrt(stays)]], [[0, math.sqrt(decays)], [0, 0]]], dtype=complex)


def _relaxation(*times: float) -> np.ndarray:
    """√(1 − p)·A₀, √p·Z·A₀ and A₁: damping over T1, and the dephasing that is left to reach T2."""
    t1, t2, t = times
    still, decayed = _damping(math.exp(-t / t1), -math.expm1(-t / t1))
    p = max(0.0, -math.expm1(t / (2 * t1) - t / t2) / 2)
    return np.array([math.sqrt(1 - p) * still, math.sqrt(p) * Z @ still, decayed])


def _shifts_and_clocks(dimension: int) -> list[np.ndarray]:
    levels = np.arange(dimension)
    clocks = [np.diag(np.exp(2j * math.pi * levels * power / dimension)) for power in levels]
    return [np.roll(clock, shift, axis=0) for shift in levels for clock in clocks]


def haar_unitaries(readings: np.ndarray) -> np.ndarray:
    """Gram–Schmidt over the columns of Gaussian matrices, whose entries come from `readings[case, row, column, 2]`."""
    q, r = np.linalg.qr(np.sqrt(-np.log1p(-readings[..., 0])) * np.exp(2j * np.pi * readings[..., 1]))
    diagonal = np.einsum("nii->ni", r)
    return q * (diagonal / np.abs(diagonal))[:, None]

"""The gates of qelib1.inc and stdgates.inc, with the phases of the OpenQASM 3 specification, and the modifiers.

A gate's first qubit is its most significant factor.
"""

import cmath
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from simulator import limits
from simulator.quantum.standard import HADAMARD, IDENTITY, SWAP, S, T, X, Y, Z, rotation
from simulator.quantum.validity import adjoint


class Builtin(NamedTuple):
    """A built-in gate: how many angles and qubits it takes, and its matrix for given angles."""

    angles: int
    qubits: int
    matrix: Callable[..., np.ndarray]


def _blocks(*blocks: np.ndarray) -> np.ndarray:
    """One operator for each value of the leading qubits."""
    size = len(blocks[0])
    limits.check_operator_dimension(size * len(blocks))
    whole = np.zeros((size * len(blocks),) * 2, complex)
    for position, block in enumerate(blocks):
        span = slice(position * size, (position + 1) * size)
        whole[span, span] = block
    return whole


def controlled(matrix: np.ndarray, controls: int = 1, on: int = 1) -> np.ndarray:
    for _ in range(controls):
        idle = np.eye(len(matrix))
        matrix = _blocks(idle, matrix) if on else _blocks(matrix, idle)
    return matrix


def power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    """The principal power: eigenphases are taken in (−π, π]."""
    from scipy.linalg import schur

    triangle, basis = schur(matrix, output="complex")
    phases = np.angle(triangle.diagonal())
    return (basis * np.exp(1j * exponent * np.where(phases < 1e-12 - np.pi, np.pi, phases))) @ adjoint(basis)


def _phase(angle: float) -> np.ndarray:
    return np.diag([1, cmath.exp(1j * angle)])


def _u(theta: float, phi: float, lam: float) -> np.ndarray:
    return _phase(phi) @ rotation(Y, theta) @ _phase(lam)


def _u3(theta: float, phi: float, lam: float) -> np.ndarray:
    return cmath.exp(-0.5j * (phi + lam)) * _u(theta, phi, lam)


def pair_rotation(pauli: np.ndarray, angle: float) -> np.ndarray:
    return np.cos(angle / 2) * np.eye(4) - 1j * np.sin(angle / 2) * np.kron(pauli, pauli)


_SX = HADAMARD @ S @ HADAMARD
_FIXED = {
    "id": IDENTITY, "x": X, "y": Y, "z": Z, "h": HADAMARD, "s": S, "sdg": adjoint(S), "t": T, "tdg": adjoint(T),
    "sx": _SX, "sxdg": adjoint(_SX), "swap": SWAP, "CX": controlled(X),
    "ccx": controlled(X, 2), "c3x": controlled(X, 3), "c4x": controlled(X, 4), "c3sqrtx": controlled(_SX, 3),
    "rccx": _blocks(IDENTITY, IDENTITY, Z, Y), "rc3x": _blocks(*[IDENTITY] * 6, 1j * Z, 1j * Y),
}  # fmt: skip
BUILTINS = {
    **{name: Builtin(0, len(matrix).bit_length() - 1, matrix.copy) for name, matrix in _FIXED.items()},
    **{name: Builtin(1, 1, partial(rotation, pauli)) for name, pauli in (("rx", X), ("ry", Y), ("rz", Z))},
    **{name: Builtin(1, 2, partial(pair_rotation, pauli)) for name, pauli in (("rxx", X), ("rzz", Z))},
    **dict.fromkeys(("p", "phase", "u1"), Builtin(1, 1, _phase)),
    "gphase": Builtin(1, 0, lambda angle: _phase(angle)[1:, 1:]),
    "U": Builtin(3, 1, lambda theta, phi, lam: cmath.exp(0.5j * theta) * _u(theta, phi, lam)),
    "u": Builtin(3, 1, _u),
    "u0": Builtin(1, 1, lambda _: IDENTITY),
    "u2": Builtin(2, 1, partial(_u3, np.pi / 2)),
    "u3": Builtin(3, 1, _u3),
    "cu3": Builtin(3, 2, lambda *angles: controlled(_u(*angles))),
    "cu": Builtin(4, 2, lambda theta, phi, lam, gamma: controlled(cmath.exp(1j * gamma) * _u(theta, phi, lam))),
}


def _with_control(gate: Builtin) -> Builtin:
    return Builtin(gate.angles, gate.qubits + 1, lambda *angles: controlled(gate.matrix(*angles)))


BUILTINS |= {
    f"c{name}": _with_control(BUILTINS[name])
    for name in ("x", "y", "z", "h", "sx", "swap", "rx", "ry", "rz", "p", "phase", "u1")
}

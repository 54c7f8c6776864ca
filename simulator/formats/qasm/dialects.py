"""The gates of Amazon Braket, and of Quantinuum's hqslib1.inc."""

import cmath
from functools import partial

import numpy as np

from simulator.formats.qasm.gates import BUILTINS, Builtin, controlled, pair_rotation
from simulator.quantum.standard import IDENTITY, SWAP, S, X, Y, Z, rotation
from simulator.quantum.validity import adjoint


def _axis(phi: float) -> np.ndarray:
    return np.cos(phi) * X + np.sin(phi) * Y


def _about_axis(theta: float, phi: float) -> np.ndarray:
    return rotation(_axis(phi), theta)


def _phase_on(state: int, angle: float) -> np.ndarray:
    return np.diag([cmath.exp(1j * angle) if it == state else 1 + 0j for it in range(4)])


def _phased_swap(angle: float) -> np.ndarray:
    return SWAP @ _phase_on(1, angle) @ _phase_on(2, angle)


def _molmer_sorensen(first: float, second: float, theta: float) -> np.ndarray:
    return np.cos(theta / 2) * np.eye(4) - 1j * np.sin(theta / 2) * np.kron(_axis(first), _axis(second))


def _xxyyzz(alpha: float, beta: float, gamma: float) -> np.ndarray:
    return pair_rotation(X, alpha) @ pair_rotation(Y, beta) @ pair_rotation(Z, gamma)


_BRAKET_NAMES = {
    "i": "id", "cnot": "cx", "ccnot": "ccx", "si": "sdg", "ti": "tdg", "v": "sx", "vi": "sxdg", "cv": "csx",
    "phaseshift": "p", "cphaseshift": "cp", "xx": "rxx", "zz": "rzz",
}  # fmt: skip
BRAKET = {
    **{name: BUILTINS[usual] for name, usual in _BRAKET_NAMES.items()},
    **{f"cphaseshift{state:02b}": Builtin(1, 2, partial(_phase_on, state)) for state in range(3)},
    "yy": Builtin(1, 2, partial(pair_rotation, Y)),
    "xy": Builtin(1, 2, lambda angle: _xxyyzz(-angle / 2, -angle / 2, 0)),
    "pswap": Builtin(1, 2, _phased_swap),
    "iswap": Builtin(0, 2, partial(_phased_swap, np.pi / 2)),
    "ecr": Builtin(0, 2, lambda: (np.kron(X, IDENTITY) - np.kron(Y, X)) / np.sqrt(2)),
    "prx": Builtin(2, 1, _about_axis),
    "gpi": Builtin(1, 1, _axis),
    "gpi2": Builtin(1, 1, partial(_about_axis, np.pi / 2)),
    "ms": Builtin(3, 2, _molmer_sorensen),
}
QUANTINUUM = {
    "Rz": BUILTINS["rz"],
    "RZZ": BUILTINS["rzz"],
    "U1q": Builtin(2, 1, _about_axis),
    "ZZ": Builtin(0, 2, partial(pair_rotation, Z, np.pi / 2)),
    "Rxxyyzz": Builtin(3, 2, _xxyyzz),
    "cs": Builtin(0, 2, partial(controlled, S)),
    "csdg": Builtin(0, 2, partial(controlled, adjoint(S))),
    "sleep": BUILTINS["u0"],
    **{
        f"{hint}{count}": Builtin(0, count, lambda: np.ones((1, 1)))
        for hint in ("order", "group")
        for count in range(2, 21)
    },
}

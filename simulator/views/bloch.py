"""The Bloch sphere, projected onto the page."""

import math

import numpy as np

from simulator.experiment.plan import Plan
from simulator.quantum.standard import X, Y, Z

_AZIMUTH, _ELEVATION = math.radians(-62), math.radians(18)
_RIGHT = np.array([-math.sin(_AZIMUTH), math.cos(_AZIMUTH), 0])
_UP = np.array([*(-math.sin(_ELEVATION) * it for it in (math.cos(_AZIMUTH), math.sin(_AZIMUTH))), math.cos(_ELEVATION)])
_PAGE = np.array([_RIGHT, _UP])
_TURN = np.linspace(0, 2 * math.pi, 121)
_COS, _SIN, _ZERO = np.cos(_TURN), np.sin(_TURN), 0 * _TURN

# Each is [horizontal or vertical, point].
OUTLINE = np.array([_COS, _SIN])
WIRES = [_PAGE @ [_COS, _SIN, _ZERO], _PAGE @ [_COS, _ZERO, _SIN], *(np.outer(axis, [-1, 1]) for axis in _PAGE.T)]
LABELS = {"x": 1.14 * _PAGE[:, 0], "y": 1.2 * _PAGE[:, 1], "|0⟩": 1.18 * _PAGE[:, 2], "|1⟩": -1.18 * _PAGE[:, 2]}


def projected(states: np.ndarray) -> np.ndarray:
    """The path of a qubit's density matrices."""
    return _PAGE @ np.einsum("vij,kji->kv", states, [X, Y, Z]).real


def watched_qubits(plan: Plan) -> list[tuple[str, str]]:
    """For each watch on a single qubit with several visits: the device that it follows, and the qubit."""
    watchers = (plan.apparatus[name] for name in plan.watches if len(plan.visits[name]) > 1)
    qubits = (it for it in watchers if [plan.dimensions[name] for name in it.particles] == [2])
    return list(dict.fromkeys((plan.watches[it.name], it.particles[0]) for it in qubits))

"""Braket's pragmas for noise and for unitaries. Any other gets a warning."""

import inspect
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from simulator.errors import ScenarioError, quote, suggest, warn
from simulator.formats.qasm.expressions import Evaluator
from simulator.formats.qasm.text.comments import without_comments
from simulator.formats.qasm.text.parsing import Reader
from simulator.language.constant.scope import Scope
from simulator.quantum.standard import IDENTITY, X, Y, Z

_PAULIS = IDENTITY, X, Y, Z
_OPERATION = re.compile(r"braket\s+(?:noise\s+(\w+)|(unitary))\s*\((.*)\)\s*([^()]+?)[\s;]*")


class Operation(NamedTuple):
    """A device that a pragma asks for."""

    section: str
    label: str
    qubits: Sequence[str]
    keys: dict[str, Any]


def _mixture(operators: Sequence[np.ndarray], chances: Sequence[float]) -> list[np.ndarray]:
    """The first operator has the chance that the others leave."""
    if sum(chances) > 1 + 1e-12:
        raise ScenarioError(f"the probabilities of this noise add up to {sum(chances):g}, which is over 1.")
    return [np.sqrt(chance) * it for chance, it in zip([max(0, 1 - sum(chances)), *chances], operators, strict=True)]


def _pairs(singles: Sequence[np.ndarray], chance: float) -> list[np.ndarray]:
    pairs = [np.kron(a, b) for a in singles for b in singles]
    return _mixture(pairs, [chance / (len(pairs) - 1)] * (len(pairs) - 1))


def _damping(gamma: float, level: int = 0) -> list[np.ndarray]:
    """From level 1 to `level`."""
    return [np.diag([1, np.sqrt(1 - gamma)]), np.sqrt(gamma) * np.outer(np.eye(2)[level], [0, 1])]


_NOISES: dict[str, Callable[..., list[np.ndarray]]] = {
    "bit_flip": lambda p: _mixture([IDENTITY, X], [p]),
    "phase_flip": lambda p: _mixture([IDENTITY, Z], [p]),
    "pauli_channel": lambda x, y, z: _mixture(_PAULIS, [x, y, z]),
    "depolarizing": lambda p: _mixture(_PAULIS, [p / 3] * 3),
    "two_qubit_depolarizing": lambda p: _pairs(_PAULIS, p),
    "two_qubit_dephasing": lambda p: _pairs([IDENTITY, Z], p),
    "amplitude_damping": lambda gamma: _damping(gamma),
    "phase_damping": lambda gamma: _damping(gamma, 1),
    "generalized_amplitude_damping": lambda gamma, p: [
        *(np.sqrt(p) * it for it in _damping(gamma)),
        *(np.sqrt(1 - p) * X @ it @ X for it in _damping(gamma)),
    ],
}


def operations(command: str, reader: Reader, evaluator: Evaluator) -> list[Operation]:
    command = without_comments(command).strip()
    if not (match := _OPERATION.fullmatch(command)):
        if re.match(r"braket\s+(noise|unitary)", command):
            raise ScenarioError("cannot read this pragma. Write it as in `braket noise bit_flip(0.1) q[0]`.")
        if command.split() != ["braket", "verbatim"]:
            warn(f"the pragma {quote(command)} is not known here, and is left out.")
        return []
    name, arguments = match[1] or match[2], match[3]
    has_matrices = name in ("unitary", "kraus")
    call = reader.one_statement(f"noise({'' if has_matrices else arguments}) {match[4]};")
    qubits = [qubit for operand in call.qubits for qubit in evaluator.qubits(operand)]
    if has_matrices:
        matrices = Scope().value(f"[{re.sub(r'im', 'j', arguments)}]").array
        if name == "unitary":
            return [Operation("gates", name, qubits, {"unitary": matrices[0]})]
        return [Operation("channels", name, qubits, {"kraus": list(matrices)})]
    if name not in _NOISES:
        raise ScenarioError(f"this pragma's noise {quote(name)} is not known. {suggest(name, [*_NOISES, 'kraus'])}")
    chances, wanted = list(map(evaluator.fixed, call.arguments)), len(inspect.signature(_NOISES[name]).parameters)
    if len(chances) != wanted or not all(0 <= chance <= 1 for chance in chances):
        raise ScenarioError(f"the noise {quote(name)} takes {wanted} probabilities, each from 0 to 1.")
    kraus = [it for it in _NOISES[name](*chances) if it.any()]
    targets = [[qubit] for qubit in qubits] if len(kraus[0]) == 2 else [qubits]
    return [Operation("channels", name, each, {"kraus": kraus}) for each in targets]

"""Words that people bring from other tools, each with ours. They are pointed to in messages, and never accepted."""

from collections.abc import Iterable

from simulator.errors import suggest

_IN_EXPRESSIONS = {
    "tensor": "`kron(A, B)`",
    "cnot": "`CX`",
    "hadamard": "`H`",
    "qeye": "`eye(n)`",
    "identity": "`eye(n)`",
    "num": "`number(n)`",
    "fock": "`basis(n, k)`",
    "dag": "`dagger(A)`",
    "adjoint": "`dagger(A)`",
    "ket2dm": "`proj(state)`",
    "sigmam": "`destroy(2)`, which takes |1⟩ to |0⟩",
    "sigmap": "`create(2)`, which takes |0⟩ to |1⟩",
    "ln": "`log(x)`",
    "e": "`exp(x)` for e^x, or `expm(A)` for an operator",
    **{f"{name}{axis}": f"`{axis.upper()}`" for name in ("sigma", "pauli", "σ") for axis in "xyz"},
}
_KEYS = {
    **dict.fromkeys(("measurements", "measurement", "measure"), "detectors"),
    **dict.fromkeys(("shots", "ntraj"), "trials"),
    **dict.fromkeys(("qubits", "targets"), "particles"),
    **dict.fromkeys(("psi0", "initialstate"), "state"),
    "params": "parameters",
    "noise": "channels",
    "cops": "jumps",
    "scops": "homodyne",
    "eops": "watches",
}


def _plain(word: str) -> str:
    return word.lower().replace("_", "")


def suggest_name(name: str, known: Iterable[str]) -> str:
    """Advice on an unknown name or function in an expression. A known name in another letter case comes first."""
    names = list(known)
    ours = None if name.lower() in map(str.lower, names) else _IN_EXPRESSIONS.get(_plain(name))
    return f"Write {ours}." if ours else suggest(name, names)


def suggest_key(key: str, known: Iterable[str]) -> str:
    """Advice on an unknown key of a scenario."""
    names, ours = list(known), _KEYS.get(_plain(key))
    return f"Write `{ours}`." if ours in names else suggest(key, names)

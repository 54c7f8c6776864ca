"""The scenario that a circuit becomes: a particle for each qubit, and a device for each operation."""

from collections.abc import Sequence
from typing import Any

from simulator import limits
from simulator.clocks.ticks import to_ticks
from simulator.errors import Key, ScenarioError
from simulator.formats.qasm.expressions import Bit, joined
from simulator.language.allowance import Allowance
from simulator.language.syntax import KEYWORDS

MOST_BIT_STATISTICS = 64


class Circuit:
    """`place` and `conditions` are those of the statement that is being translated."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.place = file
        self.conditions: list[str] = []
        self.registers: dict[str, Bit | list[Bit]] = {}
        self.sections: dict[str, dict[str, Any]] = {
            key: {} for key in ("sources", "gates", "channels", "detectors", "paths")
        }
        self.parameters: dict[str, Any] = {}
        self.size = 0
        self._allowance = Allowance()
        self._places: dict[str, str] = {}
        self._times: dict[str, int] = {}

    def _path(self, qubit: str) -> list[str]:
        if qubit not in self.sections["paths"]:
            source = "init_" + qubit.replace("[", "(").replace("]", ")")
            self.sections["sources"][source] = {"state": "ket('0')"}
            self.sections["paths"][qubit] = [source]
            self._times[qubit] = 0
        return self.sections["paths"][qubit]

    def add(self, section: str, label: str, qubits: Sequence[str], **keys: Any) -> str:
        """Numbered names keep operations at one tick in the order of the program."""
        self.size += 1
        limits.check_steps(self.size)
        self._allowance.hold(4 ** len(qubits))
        name = f"op{self.size:04}_{label}"
        when = {"when": joined("and", self.conditions)} if self.conditions else {}
        self.sections[section][name] = {"particles": list(qubits), **keys, **when}
        self._places[name] = self.place
        for qubit in qubits:
            self._path(qubit).append(name)
        self._times.update(dict.fromkeys(qubits, max(self._times[qubit] for qubit in qubits)))
        return name

    def measure(self, qubit: str, bit: Bit | None) -> None:
        name = self.add("detectors", "measure", [qubit], observable="proj(ket('1'))")
        if bit and self.conditions:
            bit.writers = (name, *bit.writers)
        elif bit:
            bit.initial, bit.writers = name, ()

    def assign(self, bit: Bit, text: str) -> None:
        if self.conditions:
            condition = joined("and", self.conditions)
            text = joined("or", [f"{condition} and {text}", f"not {condition} and {bit.text}"])
        bit.initial, bit.writers = text, ()

    def wait(self, qubits: Sequence[str], seconds: float) -> None:
        """Lets the qubits wait for the latest of them, and then for so long."""
        if seconds < 0:
            raise ScenarioError("a delay cannot be negative.")
        paths = [self._path(qubit) for qubit in qubits]
        end = max((self._times[qubit] for qubit in qubits), default=0) + to_ticks(float(seconds))
        if end >= limits.TICKS:
            raise ScenarioError("this delay ends past the last tick: the limit is 2^63 ticks.")
        for qubit, path in zip(qubits, paths, strict=True):
            path += [f"{end - self._times[qubit]} ps"] if end > self._times[qubit] else []
            self._times[qubit] = end

    def qubits(self) -> list[str]:
        return list(self._times)

    def document(self) -> dict[str, Any]:
        if not self._times:
            self._path("idle")
        bits = {
            name: [bit.text for bit in it] if isinstance(it, list) else it.text for name, it in self.registers.items()
        }
        columns = [
            f"{name}[{n}]" if isinstance(it, list) else name
            for name, it in bits.items()
            for n in range(len(it) if isinstance(it, list) else 1)
        ]
        statistics = {
            column: f"mean({column})"
            for column in columns[:MOST_BIT_STATISTICS]
            if column.split("[")[0] not in KEYWORDS
        }
        return {**self.sections, "parameters": self.parameters, "bits": bits, "statistics": statistics}

    def locate(self, key: Key) -> str:
        return self._places.get(str(key[1]), self.file) if len(key) > 1 else self.file

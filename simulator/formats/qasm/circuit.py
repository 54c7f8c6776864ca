"""The scenario that a circuit becomes: a particle for each qubit, and a device for each operation."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from simulator import limits
from simulator.clocks.ticks import PER_SECOND, to_ticks
from simulator.errors import Key, ScenarioError
from simulator.experiment.description import PlainData
from simulator.formats.qasm.classical.terms import Live, Node, Term
from simulator.language.constant.allowance import Allowance
from simulator.language.trees.parser import KEYWORDS

MOST_BIT_STATISTICS = 64
LONGEST_UNNAMED = 60


class Circuit:
    """The scenario's data as it grows. `place` is the file and line of the statement being translated."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.place = file
        self.sections: dict[str, PlainData] = {
            key: {}
            for key in ("sources", "gates", "channels", "detectors", "paths", "parameters", "formulas", "alarms")
        }
        self.size = 0
        self._allowance = Allowance()
        self._places: dict[str, str] = {}
        self._times: dict[str, int] = {}
        self._texts: dict[Node, str] = {}
        # For each open box, how long each of its qubits' paths was, and its time, when the box first used it.
        self._boxes: list[dict[str, tuple[int, int]]] = []

    def text(self, term: Term) -> str:
        """Long parts become `formulas`, since a variable in a loop would otherwise double its text in every round."""
        waiting = [term.node] if isinstance(term, Live) else []
        while waiting:
            node = waiting[-1]
            if lacking := [it for it in node.operands if isinstance(it, Node) and it not in self._texts]:
                waiting += lacking
            elif waiting.pop() not in self._texts:
                text = self._texts[node] = node.template.format(*map(self._written, node.operands))
                if len(text) > LONGEST_UNNAMED:
                    name = self._texts[node] = f"op_value{len(self.sections['formulas'])}"
                    self.sections["formulas"][name], self._places[name] = text, self.place
        return self._written(term.node if isinstance(term, Live) else term)

    def _written(self, operand: Node | float) -> str:
        return self._texts[operand] if isinstance(operand, Node) else f"({operand})" if operand < 0 else str(operand)

    def _path(self, qubit: str) -> list[str]:
        if qubit not in self.sections["paths"]:
            source = "init_" + qubit.replace("[", "(").replace("]", ")")
            self.sections["sources"][source] = {"state": "ket('0')"}
            self.sections["paths"][qubit] = [source]
            self._times[qubit] = 0
        for box in self._boxes:
            box.setdefault(qubit, (len(self.sections["paths"][qubit]), self._times[qubit]))
        return self.sections["paths"][qubit]

    def add(self, section: str, label: str, qubits: Sequence[str], condition: Term, **keys: Any) -> str:
        """Numbered names keep operations at one tick in the order of the program."""
        self.size += 1
        limits.check_steps(self.size)
        self._allowance.hold(4 ** len(qubits))
        name = f"op{self.size:04}_{label}"
        when = {} if condition == 1 else {"when": self.text(condition)}
        self.sections[section][name] = {"particles": list(qubits), **keys, **when}
        self._places[name] = self.place
        for qubit in qubits:
            self._path(qubit).append(name)
        if len(qubits) > 1:
            self._times.update(dict.fromkeys(qubits, max(self._times[qubit] for qubit in qubits)))
        return name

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

    @contextmanager
    def box(self, seconds: float) -> Iterator[None]:
        """The qubits that are used inside start it together, and leave it so long after."""
        place, times = self.place, dict(self._times)
        self._boxes.append({})
        yield
        entered, self.place = self._boxes.pop(), place
        start = max((times.get(qubit, 0) for qubit in entered), default=0)
        for qubit, (length, time) in entered.items():
            if start > time:
                self.sections["paths"][qubit].insert(length, f"{start - time} ps")
        self._times.update(self._times_after({qubit: length for qubit, (length, _) in entered.items()}, times))
        spare = start + to_ticks(float(seconds)) - max((self._times[qubit] for qubit in entered), default=0)
        if spare < 0:
            raise ScenarioError("the delays inside this box take longer than its duration.")
        self.wait(list(entered), spare / PER_SECOND)

    def _times_after(self, lengths: Mapping[str, int], before: Mapping[str, int]) -> dict[str, int]:
        """Follows these qubits' paths from those places on, where devices wait for all their qubits."""
        times = {qubit: before.get(qubit, 0) for qubit in lengths}
        flights: defaultdict[str, dict[str, int]] = defaultdict(dict)
        rest = dict.fromkeys(lengths, 0)
        for qubit, length in lengths.items():
            for entry in self.sections["paths"][qubit][length:]:
                if entry.endswith(" ps"):
                    rest[qubit] += int(entry.removesuffix(" ps"))
                else:
                    flights[entry][qubit], rest[qubit] = rest[qubit], 0
        for name in sorted(flights, key=lambda name: int(name[2:].partition("_")[0])):
            times |= dict.fromkeys(flights[name], max(times[qubit] + it for qubit, it in flights[name].items()))
        return {qubit: time + rest[qubit] for qubit, time in times.items()}

    def qubits(self) -> list[str]:
        return list(self._times)

    def alarm(self, name: str, condition: Term, sentence: str, place: str) -> None:
        self.sections["alarms"][name], self._places[name] = {"when": self.text(condition), "says": sentence}, place

    def document(self, registers: Mapping[str, list[Term] | Term], outputs: Mapping[str, Term]) -> PlainData:
        if not self._times:
            self._path("idle")
        bits = {
            name: list(map(self.text, it)) if isinstance(it, list) else self.text(it) for name, it in registers.items()
        }
        columns = [
            f"{name}[{n}]" if isinstance(it, list) else name
            for name, it in bits.items()
            for n in range(len(it) if isinstance(it, list) else 1)
        ]
        statistics = {
            column: f"mean({column})"
            for column in (*columns[:MOST_BIT_STATISTICS], *outputs, *self.sections["alarms"])
            if column.split("[")[0] not in KEYWORDS
        }
        numbers = {name: self.text(term) for name, term in outputs.items()}
        if self.sections["alarms"] and not (bits or numbers):
            # An alarm is recorded like a bit, so here it is the only one.
            bits = {"ran": "1"}
        return {**self.sections, "bits": bits, "outputs": numbers, "statistics": statistics}

    def locate(self, key: Key) -> str:
        return self._places.get(str(key[1]), self.file) if len(key) > 1 else self.file

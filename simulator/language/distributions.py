"""Distributions: how often each value, or each combination of values, comes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from simulator.errors import ScenarioError, at
from simulator.language.arithmetic import tree_of
from simulator.language.binding import Binder
from simulator.language.formulas import Formula, Read
from simulator.language.registers import Register
from simulator.language.undefined import Suspect

WORD = 32


@dataclass(frozen=True, eq=False)
class Distribution:
    """The formulas whose joint values are counted.

    `labels` are the expressions as they were written. A column that is `computed` may differ by rounding.
    """

    labels: tuple[str, ...]
    formulas: tuple[Formula, ...]
    computed: tuple[bool, ...]
    suspects: tuple[Suspect, ...] = field(default=(), kw_only=True)


def bind_distributions(given: Mapping[str, object], results: Binder) -> dict[str, Distribution]:
    distributions = {}
    for name, entry in given.items():
        with at("distributions", name):
            texts = entry if isinstance(entry, list | tuple) else [entry]
            if not texts:
                raise ScenarioError("expected an expression over results, or a list of them, found an empty list.")
            trees = [tree_of(text) for text in texts]
            formulas = tuple(results.algebra.settled(results.formula(tree)) for tree in trees)
            for formula in formulas:
                results.comparisons.check_digits(formula)
            computed = tuple(not isinstance(formula, Read) for formula in formulas)
            labels = tuple(map(str, texts))
            distributions[name] = Distribution(labels, formulas, computed, suspects=results.suspects(*trees))
    return distributions


@dataclass(frozen=True, eq=False)
class BitStrings(Distribution):
    """The distribution of all bits, as whole numbers of `WORD` bits each. `widths` are those of the registers."""

    widths: tuple[int, ...]

    def texts(self, words: np.ndarray) -> list[str]:
        """As Qiskit writes them: bit 0 on the right, and the register that was declared last on the left."""
        bits = np.unpackbits(np.ascontiguousarray(words.T, "<u4").view(np.uint8), axis=1, bitorder="little")
        characters = np.insert(
            bits[:, : sum(self.widths)] + ord("0"), np.cumsum(self.widths[:-1], dtype=int), ord(" "), axis=1
        )
        return [row.tobytes().decode() for row in characters[:, ::-1]]


def bit_strings(bits: Mapping[str, Register], results: Binder) -> BitStrings:
    reads = [Read(name, position, 0) for name, register in bits.items() for position in range(register.visits)]
    words = tuple(
        results.apply("+", *(results.apply("*", 2.0**place, read) for place, read in enumerate(reads[at : at + WORD])))
        for at in range(0, len(reads), WORD)
    )
    widths = tuple(register.visits for register in bits.values() if register.visits)
    return BitStrings(("bits",) * len(words), words, (False,) * len(words), widths)

"""The apparatus of a monitor that counts quantum jumps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simulator import limits
from simulator.clocks.ticks import PER_SECOND
from simulator.errors import ScenarioError
from simulator.experiment.apparatus import Apparatus, Draw
from simulator.language.constant.values import Value
from simulator.language.extents import Extent
from simulator.language.registers import RealRegister, Register
from simulator.quantum.dynamics.jumps import Unravelling

TIME, ELAPSED = "time", "elapsed"
ROOTS = "An operator is the root of a rate, as in sqrt(1 MHz) * destroy(2)."
UNCOUNTED = -1


@dataclass(eq=False)
class JumpMeter(Apparatus):
    """Its operators are the jumps that are `counted`, the losses, and then those of dark clicks.

    Each operator has in `counted_as` the place of the name under which it clicks, and in `efficiencies` the chance that
    it does. `edge` marks oscillators' top levels.
    """

    rule: Unravelling
    counted: tuple[str, ...]
    counted_as: np.ndarray
    efficiencies: np.ndarray
    stop_after: int | None
    edge: np.ndarray
    usual_jumps: float

    measures = stamps = needs_dials = is_continuous = True
    deciding_dial, dials_in_a_visit = "wait", 2**32

    @cached_property
    def labels(self) -> list[str]:
        """Of each operator."""
        others = self.counted_as[len(self.counted) :].tolist()
        return [
            *self.counted,
            *(f"losses[{n}]" if name == UNCOUNTED else f"dark {self.counted[name]}" for n, name in enumerate(others)),
        ]

    @cached_property
    def fields(self) -> tuple[str, ...]:
        return "", *(self.counted if len(self.counted) > 1 else ()), TIME, *[ELAPSED] * bool(self.stop_after)

    @property
    def count_fields(self) -> int:
        """How many of the fields are numbers of clicks. Those come first."""
        return self.fields.index(TIME)

    def may_lack(self, field: int) -> bool:
        return self.fields[field] == TIME

    def register(self, visits: int) -> Register:
        counts = (Extent.counting(self.stop_after or limits.JUMPS if self.counted else 0),) * self.count_fields
        aliases = {self.counted[0]: ""} if len(self.counted) == 1 else {}
        extents = *counts, Extent(0.0, self.duration / PER_SECOND)
        return RealRegister(self.name, visits, self.fields, visits > 1, extents, aliases=aliases)

    def example_results(self, field: str) -> Sequence[Value]:
        if field in self.fields[self.count_fields :]:
            return [Value(self.rule.seconds * share, 1) for share in (0.5, 1.0, 0.0)]
        return [Value(count) for count in (1, 0, 2)]

    def results(self, counts: np.ndarray, first: np.ndarray, last: np.ndarray, halves: np.ndarray) -> list[np.ndarray]:
        """Each field, from `counts[jump, trial]`, the half cells of the first click or −1, of the end, and in all."""
        time = np.where(first < 0, np.nan, first * (self.rule.seconds / halves))
        elapsed = [last * (self.rule.seconds / halves)] if self.stop_after else []
        return [counts.sum(axis=0), *(counts if len(self.counted) > 1 else ()), time, *elapsed]

    def ticks(self, at: np.ndarray, halves: np.ndarray | int) -> np.ndarray:
        """From the step's start, to the nearest. Whole and fractional ticks go apart, or rounding would lose some."""
        whole, rest = divmod(self.duration, halves)
        return at * whole + np.floor(at * (rest / halves) + 0.5).astype(np.int64)

    def draws(self) -> Iterator[Draw]:
        for label, decides in (
            ("stamp", "a wait"),
            ("wait", "a wait"),
            ("jump", "an operator"),
            ("efficiency", "a click"),
        ):
            yield from (Draw(label, f"{decides} of {{}}", jump=jump) for jump in range(2))

    def too_many_jumps(self) -> ScenarioError:
        problem = f"one step has more jumps than the limit of {limits.JUMPS:,}. Shorten its duration. {ROOTS}"
        return ScenarioError(problem, self.key)

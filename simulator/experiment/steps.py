"""A step: one visit of one device, with the conditions under which it acts."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from simulator.clocks.dials import dial
from simulator.experiment.apparatus import Apparatus, Draw
from simulator.language.formulas import Formula

A = TypeVar("A", bound=Apparatus, covariant=True)


@dataclass(frozen=True, eq=False)
class Loop:
    """One entry into a `repeat` with `until`, which is given as it was written."""

    until: str


class Guard(NamedTuple):
    """A loop's condition on a step. `going` is 1 unless the loop has ended by `round`, counted over the whole trial."""

    going: Formula
    loop: Loop
    round: int


class Chance(NamedTuple):
    """A `chance(p)` in `when`. With that probability the condition is the step's `when`, and else `otherwise`."""

    probability: Formula
    otherwise: Formula


@dataclass(eq=False, slots=True)
class Step(Generic[A]):
    """One visit of one device.

    Its times count from the start of the trial, and `index` is its place in the order. `controls` are the numbers that
    its operator reads, and `awaits` names the devices whose results it needs.
    """

    apparatus: A
    visit: int
    label: str
    guards: tuple[Guard, ...] = ()
    when: Formula | None = None
    chance: Chance | None = None
    choose: Formula | None = None
    controls: tuple[Formula, ...] = ()
    awaits: tuple[str, ...] = ()
    # The visits of the watches that follow it. They have its times and its index, and are no steps of the order.
    watches: tuple["Step", ...] = ()
    # The watches of the observer's state that it reads, each with the latest such visit.
    watches_read: tuple[tuple[str, int], ...] = ()
    # For a watch inside a step: after which share of its duration.
    share: float = 0.0
    start: int = 0
    end: int = 0
    index: int = 0

    def dial(self, draw: str = "", jump: int = 0) -> int:
        name, each = self.apparatus.name, 1 if draw in ("", "chance") else self.apparatus.dials_in_a_visit
        return dial(f"{name}.{draw}" if draw else name, self.visit * each + jump)

    def draws(self) -> Iterator[Draw]:
        """Its readings, other than the stamp."""
        if self.chance:
            yield Draw("chance", "whether {} acts", at_start=True)
        yield from self.apparatus.draws()

    @property
    def samples(self) -> list["Step"]:
        """Its watches that look inside it, in order of time."""
        return [watch for watch in self.watches if watch.share]

    @property
    def formulas(self) -> list[Formula]:
        """All that an engine works out to know what the step does."""
        own = self.when, *(self.chance or ()), self.choose, *self.controls
        return [*(guard.going for guard in self.guards), *(formula for formula in own if formula is not None)]

    @property
    def is_conditional(self) -> bool:
        is_chosen_by_results = self.choose is not None and not (isinstance(self.choose, float) and self.choose >= 0)
        return bool(self.guards or self.controls) or self.when is not None or is_chosen_by_results

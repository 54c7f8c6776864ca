"""How much work exact values may take. It is counted and not timed, so they exist on every machine or on none."""

from dataclasses import dataclass

# In amplitudes touched, of which each takes some tens of nanoseconds.
WORK = 2e8
# What Python spends on planning a step, on carrying it out, and on building a device for some results, in the same
# unit.
PLANNING, STEP, REBUILDING = 150, 1700, 20_000
# Each row's memory costs about as much to carry as this many amplitudes.
ROW_OVERHEAD = 8
SMALL = 2**12
MOST_AMPLITUDES = 2**23
TOO_LONG = "they would take too long"
_ADVICE = "Raise the budget with --exact-budget, or with scenario.exact_budget"


class OutOfReach(Exception):
    """Exact values cannot be had. The argument says why."""


@dataclass
class Budget:
    """The work that is left, and how many `amplitudes` may be held at once."""

    work: float
    amplitudes: float
    # What only steps may use, and not large ensembles.
    reserve: float = 0.0

    def spend(self, rows: int, dimension: int, cost: float = 1) -> None:
        size = rows * (dimension + ROW_OVERHEAD)
        if size > self.amplitudes or size * cost > self.work - self.reserve * (size > SMALL):
            branches = f"{rows:,} branch{'es' * (rows != 1)} of dimension {dimension:,}"
            raise OutOfReach(f"{TOO_LONG}, with {branches} to carry. {_ADVICE}")
        self.work -= size * cost

    def check_steps(self, count: int, each: float) -> None:
        if count * each > self.work:
            raise OutOfReach(f"{TOO_LONG}, with so many steps. {_ADVICE}")

    def spend_on_steps(self, count: int, each: float) -> None:
        self.check_steps(count, each)
        self.work -= count * each

"""What a monitor does to an ensemble. It tells apart only as many counts as the formulas that read it need."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simulator.engines.exact.budget import Budget, OutOfReach
from simulator.engines.exact.continuity import ContinuousUse, CountsWanted
from simulator.engines.exact.ensemble import Ensemble
from simulator.engines.exact.monitors.counters import (
    Branching,
    Counters,
    branches_for_means,
    branches_for_moments,
    listing_counters,
    moment_counters,
)
from simulator.engines.exact.monitors.currents import listened
from simulator.engines.exact.monitors.master_equation import MasterEquation, traces
from simulator.experiment.kinds.monitors.jump_meter import JumpMeter
from simulator.experiment.steps import Step
from simulator.language.formulas import Read

# A counter is long enough once no more than this share of the weight has reached its end.
OVERFLOW = 1e-13
# Up to so many counts are listed even where moments would do, since a true distribution gives a sharper verdict.
SHORT_LIST = 64
HIGHEST_MOMENT, MOST_MOMENT_FIELDS = 4, 6
# Positive and negative weights may cancel to one part in this many.
MOST_CANCELLING = 1e4


class Counting:
    """Takes ensembles through monitors."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self.equation = MasterEquation(budget)
        self._lists: dict[tuple, tuple[Counters, Branching]] = {}

    def monitored(
        self, step: Step, monitor: Any, ensemble: Ensemble, reads: Sequence[Read], use: ContinuousUse
    ) -> tuple[Ensemble, np.ndarray]:
        """The branches after it, and the value of each of its fields in each. Only what is wanted of them is right."""
        if monitor.records_currents:
            degrees, cuts = ({it.field: own[it] for it in reads} for own in (use.powers, use.cuts))
            return listened(self.equation, self._budget, monitor, ensemble, degrees, cuts)  # type: ignore[arg-type]
        fields, wanted = {it.field for it in reads}, use.counts[step]
        leaders, densities = ensemble.densities(monitor.particles, self._budget)
        blocks, branching, is_signed = self._blocks(
            monitor, densities, sorted(it for it in fields if it < monitor.count_fields), wanted
        )
        branches = (branching.mixing @ blocks.reshape(len(blocks), -1)).reshape(-1, *blocks.shape[1:])
        rounding = min(1e-12, 1e-15 * (1 + monitor.rule.series.turn))
        after, which = leaders.from_densities(monitor.particles, branches, self._budget, rounding, is_signed)
        if is_signed and after.weights().sum() > MOST_CANCELLING:
            raise OutOfReach("the moments of so many large counts would be lost in rounding")
        return after, branching.values[:, which]

    def _blocks(
        self, monitor: JumpMeter, densities: np.ndarray, fields: Sequence[int], wanted: CountsWanted
    ) -> tuple[np.ndarray, Branching, bool]:
        """Also says whether branches can have negative weights."""
        if len(wanted.times) > 1:
            raise OutOfReach(
                "of the time of a monitor's first click and the time for which it ran, only one can be known"
            )
        timed = min(wanted.times, default=None)
        is_stepped = timed is not None or bool(wanted.thresholds)
        enough = {field: math.inf if wanted.degree else wanted.thresholds.get(field, 0) for field in fields}
        if monitor.stop_after:
            enough = {field: min(cap, monitor.stop_after) for field, cap in enough.items()} | {0: monitor.stop_after}
            caps = {field: int(min(cap, 16)) for field, cap in enough.items() if cap}
            return *self._listed(monitor, densities, caps, enough, timed), False
        if not fields and timed is None:
            return *self._listed(monitor, densities, {}, enough, timed), False
        if is_stepped and math.prod(cap + 1 for cap in enough.values()) <= SHORT_LIST:
            caps = {field: int(cap) for field, cap in enough.items() if cap}
            return *self._listed(monitor, densities, caps, enough, timed), False
        counters = moment_counters(monitor, dict.fromkeys(fields, 0.0), 1.0, 1)
        blocks = self.equation.sure_blocks(monitor, counters, densities, ("means", *fields))
        if wanted.degree <= 1 and not is_stepped:
            return blocks, branches_for_means(monitor, fields), False
        weights = traces(blocks)
        most = dict(zip(fields, (weights[1:] / weights[0]).max(axis=1).clip(0), strict=True))
        caps = {it: int(min(enough[it], 4 * math.ceil((n + 7 * n**0.5 + 3) / 4))) for it, n in most.items()}
        can_use_moments = not is_stepped and wanted.degree <= HIGHEST_MOMENT and len(fields) <= MOST_MOMENT_FIELDS
        if can_use_moments and math.prod(caps.values()) > SHORT_LIST ** min(len(caps), 1.5):
            means = dict(zip(fields, weights[1:].sum(axis=1) / weights[0].sum(), strict=True))
            return *self._moments(monitor, densities, means, int(wanted.degree)), True
        caps = {field: cap for field, cap in caps.items() if cap}
        return *self._listed(monitor, densities, caps, enough, timed), False

    def _moments(
        self, monitor: JumpMeter, densities: np.ndarray, means: Mapping[int, float], degree: int
    ) -> tuple[np.ndarray, Branching]:
        # With powers of two, the sums over many visits coincide, and their branches merge.
        unit = _power_of_two(math.sqrt(1 + max(means.values())))
        centres = {field: unit * round(mean / unit) for field, mean in means.items()}
        counters = moment_counters(monitor, centres, unit, degree)
        blocks = self.equation.blocks(monitor, counters, densities, ("moments", degree, unit, *centres.items()))
        weights = traces(blocks).sum(axis=1)
        squares = weights[1 + len(means) : (len(means) + 1) * (len(means) + 2) // 2] / weights[0]
        spacing = unit * _power_of_two(math.sqrt(max(1.0, *squares)))
        return blocks, branches_for_moments(monitor, centres, unit, degree, spacing)

    def _listed(
        self,
        monitor: JumpMeter,
        densities: np.ndarray,
        caps: dict[int, int],
        enough: Mapping[int, float],
        timed: int | None,
    ) -> tuple[np.ndarray, Branching]:
        """Raises each cap until it is `enough`, or is all but never reached."""
        while True:
            self._budget.spend(math.prod(cap + 1 for cap in caps.values()), densities.size, 0)
            if (key := (monitor, timed, *caps.items())) not in self._lists:
                self._lists[key] = listing_counters(monitor, caps, timed)
            counters, branching = self._lists[key]
            blocks = self.equation.sure_blocks(monitor, counters, densities, key)
            weights = traces(blocks[: len(blocks) // (1 + (timed is not None))])
            at_cap = {it: weights[branching.values[it, : len(weights)] == cap].sum(0) for it, cap in caps.items()}
            full = [it for it in caps if caps[it] < enough[it] and (at_cap[it] > OVERFLOW * weights.sum(0)).any()]
            if not full:
                return blocks, branching
            caps = caps | {it: int(min(enough[it], 4 * math.ceil(caps[it] * 1.6 / 4))) for it in full}


def _power_of_two(least: float) -> float:
    return 2.0 ** math.ceil(math.log2(least))

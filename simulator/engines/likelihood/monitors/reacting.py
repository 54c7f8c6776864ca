"""The layer of a monitor whose operators read results: a layer for each value of its controls."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from simulator.engines.kernels.filter_kernels import Weighted
from simulator.engines.likelihood.layers import Changed
from simulator.engines.likelihood.states import States


class ByCase(NamedTuple):
    """Layers, each with the new branches that it makes."""

    parts: Sequence[tuple[np.ndarray, Any]]

    @classmethod
    def of(cls, layer: Any, controls: np.ndarray, cases: np.ndarray) -> "ByCase":
        """A branch in which the monitor does not act has the case −1."""
        step, acting = layer.step, np.flatnonzero(cases >= 0)
        groups = [(variant, acting[own]) for variant, own in step.apparatus.by_case(controls, cases[acting])]
        groups += [(step.apparatus, np.flatnonzero(cases < 0))] * (len(acting) < len(cases) or not groups)
        return cls([(rows, layer.of_some(rows, replace(step, apparatus=variant))) for variant, rows in groups])

    def until(self, tick: int) -> "ByCase":
        return ByCase([(rows, layer.until(tick)) for rows, layer in self.parts])

    def apply(self, states: States, changed: Changed, *details: np.ndarray) -> States:
        states = states.settled().mixed()
        joined = _joined([layer.apply(states, {}, *details) for _, layer in self.parts])
        return joined.regrouped(np.argsort(np.concatenate([rows for rows, _ in self.parts])), None)

    def back(self, effects: States, count: int) -> States:
        each = [layer.back(effects.regrouped(rows, None), count) for rows, layer in self.parts]
        return _joined(each).gathered(np.tile(np.arange(count), len(each)), count)


def _joined(parts: Sequence[States]) -> States:
    held = Weighted(*map(np.concatenate, zip(*(it.held for it in parts), strict=True)))
    return parts[0]._replace(held=held, branches=len(held.logs))

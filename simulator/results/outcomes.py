"""Counts and probabilities of codes, as those of each column's values."""

from collections.abc import Mapping

import numpy as np

from simulator.experiment.description import PlainData
from simulator.experiment.plan import Plan

# For each column, a row for each value: `value`, `count` and `exact`.
OutcomeRows = dict[str, list[PlainData]]


def outcome_rows(
    plan: Plan, counts: Mapping[str, np.ndarray] | None, exact: Mapping[tuple[str, int], object]
) -> OutcomeRows:
    """`exact` has an array for each visit whose probabilities are known. Without `counts`, each count is None."""
    places = {
        name: [values.searchsorted(row) for values, row in zip(register.values, register.table, strict=True)]
        for name, register in plan.coded_outputs.items()
    }
    rows = {}
    for column, (name, visit, field) in plan.columns.items():
        if name not in places:
            continue
        values = plan.coded_outputs[name].values[field].tolist()
        # A missing value sorts last, so it falls in a last bin, which the rows leave out.
        place, bins = places[name][field], len(values) + 1
        seen = [None] * bins if counts is None else [int(n) for n in np.bincount(place, counts[name][visit], bins)]
        known = exact[name, visit]
        chances = (
            list(map(tidy_chance, np.bincount(place, known, bins).tolist()))
            if isinstance(known, np.ndarray)
            else [None] * bins
        )
        rows[column] = [{"value": v, "count": n, "exact": p} for v, n, p in zip(values, seen, chances, strict=False)]
    return rows


def tidy_chance(p: float) -> float:
    """Without the last digits, which are rounding error. A small probability keeps its own."""
    return round(p, 15) if p > 1e-3 else float(f"{p:.13g}")

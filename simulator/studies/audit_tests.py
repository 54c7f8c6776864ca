"""The statistical tests of an audit. Each gives a p-value, or None where the sample is too small to say."""

from collections.abc import Mapping

import numpy as np
from scipy import stats

# With fewer expected in a cell, the far tail of χ² is no longer a safe guide.
LEAST_EXPECTED = 40


def _fit(cells: np.ndarray, size: int) -> float:
    return float(stats.chisquare(np.bincount(cells, minlength=size)).pvalue)


def uniformity(xi: np.ndarray) -> float | None:
    """Kolmogorov–Smirnov for a smooth bias and χ² for a fine one, with the smaller p-value doubled."""
    xi = xi[~np.isnan(xi)]
    bins = min(1024, len(xi) // LEAST_EXPECTED)
    if bins < 2:
        return None
    distance = stats.ks_1samp(xi, stats.uniform.cdf, method="asymp").pvalue
    return min(1.0, 2 * min(float(distance), _fit((xi * bins).astype(int), bins)))


def independence(one: np.ndarray, other: np.ndarray) -> float | None:
    """χ² of pairs in the unit square, on a coarse grid and a fine one, with the smaller p-value doubled."""
    present = ~np.isnan(one + other)
    one, other = one[present], other[present]
    finest = min(64, int(np.sqrt(len(one) / LEAST_EXPECTED)))
    if finest < 2:
        return None
    grids = min(4, finest), finest
    return min(1.0, 2 * min(_fit((one * n).astype(int) * n + (other * n).astype(int), n * n) for n in grids))


def lagged(xi: np.ndarray, lag: int) -> float | None:
    """Independence of trials `lag` apart. No trial is in two pairs, which would make the pairs dependent."""
    pairs = xi[: len(xi) - len(xi) % (2 * lag)].reshape(-1, 2, lag)
    return independence(pairs[:, 0].ravel(), pairs[:, 1].ravel())


def frequencies(counts: Mapping[tuple[float, ...], int], chances: Mapping[tuple[float, ...], float]) -> float:
    """χ² of the common histories and a binomial test of the rare ones, with the smaller p-value doubled."""
    trials = sum(counts.values())
    if not set(counts) <= set(chances):
        return 0.0
    seen, expected = np.array([[counts.get(history, 0), trials * p] for history, p in chances.items()]).T
    common = expected >= LEAST_EXPECTED
    p_values = [1.0]
    if common.any() and not common.all():
        share = expected[~common].sum() / expected.sum()
        p_values.append(stats.binomtest(int(seen[~common].sum()), trials, share).pvalue)
    if common.sum() > 1 and seen[common].any():
        p_values.append(stats.chisquare(seen[common], expected[common] / expected[common].sum() * seen[common].sum()).pvalue)
    return min(1.0, 2 * float(min(p_values)))


def homogeneity(groups: np.ndarray, codes: np.ndarray) -> float | None:
    """Whether the codes have the same distribution in each group. Rare codes and small groups are left out."""
    table = stats.contingency.crosstab(groups, codes).count if len(codes) else np.zeros((0, 0))
    table = table[table.sum(axis=1) >= 2 * LEAST_EXPECTED]
    if len(table) < 2:
        return None
    table = table[:, table.sum(axis=0) * table.sum(axis=1).min() >= LEAST_EXPECTED * table.sum()]
    if table.shape[1] < 2 or not table.sum(axis=1).all():
        return None
    return float(stats.chi2_contingency(table, correction=False).pvalue)

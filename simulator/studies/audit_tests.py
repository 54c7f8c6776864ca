"""The statistical tests of an audit. Each gives a p-value, or None where the sample is too small to say."""

import math
from collections.abc import Mapping

import numpy as np

# With fewer expected in a cell, the far tail of χ² is no longer a safe guide.
LEAST_EXPECTED = 40


def _fit(cells: np.ndarray, size: int) -> float:
    from scipy import stats

    return float(stats.chisquare(np.bincount(cells, minlength=size)).pvalue)


def uniformity(xi: np.ndarray) -> float | None:
    """Kolmogorov–Smirnov for a smooth bias and χ² for a fine one, with the smaller p-value doubled."""
    from scipy import stats

    xi = xi[~np.isnan(xi)]
    bins = min(1024, len(xi) // LEAST_EXPECTED)
    if bins < 2:
        return None
    distance = stats.ks_1samp(xi, stats.uniform.cdf, method="asymp").pvalue
    return min(1.0, 2 * min(float(distance), _fit((xi * bins).astype(int), bins)))


def independence(*samples: np.ndarray) -> float | None:
    """χ² of pairs in the unit square, or triples in the cube, on a coarse and a fine grid. The smaller p is doubled."""
    points = np.array(samples)[:, ~np.isnan(sum(samples))]
    finest = int(min(4096, points.shape[1] / LEAST_EXPECTED) ** (1 / len(samples)))
    if finest < 2:
        return None
    grids = ((n,) * len(samples) for n in (min(4, finest), finest))
    cells = ((np.ravel_multi_index(tuple((points * grid[0]).astype(int)), grid), math.prod(grid)) for grid in grids)
    return min(1.0, 2 * min(_fit(*each) for each in cells))


def following(earlier: np.ndarray, later: np.ndarray) -> float | None:
    """Whether the later ξ is uniform for each range of the earlier, on two grids, with the smaller p doubled.

    The earlier need not be uniform in the trials that have both, since its outcome may decide if the later step acts.
    """
    from scipy import stats

    present = ~np.isnan(earlier + later)
    finest = int(math.sqrt(min(4096, present.sum() / LEAST_EXPECTED / 2)))
    p_values = []
    for n in (min(4, finest), finest) if finest > 1 else ():
        cells = (earlier[present] * n).astype(int) * n + (later[present] * n).astype(int)
        table = np.bincount(cells, minlength=n * n).reshape(n, n)
        table = table[table.sum(axis=1) >= n * LEAST_EXPECTED]
        p_values.append(stats.chi2.sf(stats.chisquare(table, axis=1).statistic.sum(), len(table) * (n - 1)))
    return min(1.0, 2 * float(min(p_values))) if p_values else None


def lagged(xi: np.ndarray, lag: int, together: int = 2) -> float | None:
    """Independence of trials `lag` apart. No trial is used twice, which would make the points dependent."""
    groups = xi[: len(xi) - len(xi) % (together * lag)].reshape(-1, together, lag)
    return independence(*groups.swapaxes(0, 1).reshape(together, -1))


def frequencies(counts: Mapping[tuple[float, ...], int], chances: Mapping[tuple[float, ...], float]) -> float:
    """χ² of the common histories and a binomial test of the rare ones, with the smaller p-value doubled."""
    from scipy import stats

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
        p_values.append(
            stats.chisquare(seen[common], expected[common] / expected[common].sum() * seen[common].sum()).pvalue
        )
    return min(1.0, 2 * float(min(p_values)))


def homogeneity(groups: np.ndarray, codes: np.ndarray) -> float | None:
    """Whether the codes have the same distribution in each group. Rare codes and small groups are left out."""
    from scipy import stats

    table = stats.contingency.crosstab(groups, codes).count if len(codes) else np.zeros((0, 0))
    table = table[table.sum(axis=1) >= 2 * LEAST_EXPECTED]
    if len(table) < 2:
        return None
    table = table[:, table.sum(axis=0) * table.sum(axis=1).min() >= LEAST_EXPECTED * table.sum()]
    if table.shape[1] < 2 or not table.sum(axis=1).all():
        return None
    return float(stats.chi2_contingency(table, correction=False).pvalue)

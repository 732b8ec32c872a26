"""A cheap sign that the basis is too poor.

The mean of a path's later residuals, given X now, is the error of the fitted Y there. So if functions of X outside the
basis predict those residuals, the basis has missed that much, and likewise for Z. They only probe, so a small figure
proves nothing.
"""

import math

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem

_FEWEST_PATHS = 200


def missed_share(problem: Problem, x: Array, y: Array, residuals: Array, z: Array | None = None) -> float | None:
    """The share of the variance of the true Y that the fit `y` is seen to miss. It is 0 if noise could explain it.

    With the fit `z`, the residuals are those of Z, and the share is of its mean square.
    """
    if len(x) < _FEWEST_PATHS or not np.isfinite(residuals).all():
        return None
    with np.errstate(all="ignore"):
        probes = _probes(problem, x, y)
        residuals = (residuals - residuals.mean(axis=0)).reshape(len(x), -1)
        overlaps = probes.T @ residuals
        noise = probes.T**2 @ residuals**2  # the variance of each overlap, if the basis misses nothing
        count = overlaps.size
        if not np.nansum(overlaps**2 / noise) > count + 6 * math.sqrt(2 * count):
            return 0.0
        missed = max(float((overlaps**2 - noise).sum()) / len(x), 0.0)
        share = missed / (missed + (y.var(axis=0).sum() if z is None else (z**2).sum() / len(x)))
        # A Y that is constant up to rounding has no variance to miss.
        return float(share) if missed > 1e-20 * (y**2).mean() else 0.0


def _probes(problem: Problem, x: Array, y: Array) -> Array:
    """Orthonormal columns: cubics in the ranks of g, of the fit, and of the sum, length and extremes of x."""
    standard = np.nan_to_num((x - x.mean(axis=0)) / x.std(axis=0), posinf=0, neginf=0)
    summaries = [standard.sum(axis=1), (standard**2).sum(axis=1), standard.min(axis=1), standard.max(axis=1)]
    summaries += [*np.nan_to_num(problem.g(x)).T[:4], *y.T[:4]]
    # Ranks have no outliers, and ties share theirs.
    ranks = np.stack([np.searchsorted(np.sort(summary), summary) for summary in summaries], axis=1) * (2 / len(x)) - 1
    columns = np.hstack([ranks, ranks * ranks, ranks * ranks * ranks])
    columns -= columns.mean(axis=0)
    sizes, directions = np.linalg.eigh(columns.T @ columns)
    kept = sizes > 1e-8 * len(x)
    return columns @ (directions[:, kept] / np.sqrt(sizes[kept]))

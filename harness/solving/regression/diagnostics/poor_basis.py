"""A cheap sign that the basis is too poor.

The mean of a path's later residuals, given X now, is the error of the fitted Y there. So if functions of X outside the
basis predict those residuals, the basis has missed that much, and likewise for Z. They only probe, so a small figure
proves nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver

_FEWEST_PATHS = 200


class Miss(NamedTuple):
    """What a basis is seen to miss."""

    share: float  # of the variance of Y, or of the mean square of Z if that is more
    effect: float  # how far that could move Y0, roughly


def probed_steps(times: Array) -> dict[int, float]:
    """The steps to probe, each with the share of T for which a miss that shows there may last.

    Fine detail in g is smoothed away soon after the horizon, but acts through f until then. So the probes are at a
    half of the steps to go, an eighth, and so on. The first two stand for all of T, and the rest for ever less.
    """
    steps, to_go = len(times) - 1, times[-1] - times
    indices = {steps - math.ceil(steps / 2**power) for power in range(1, steps.bit_length() + 2, 2)} - {0}
    return {index: min(float(to_go[index] / to_go[7 * steps // 8]), 1.0) for index in indices}


def probe_basis(f: Driver, t: float, lasts: float, y: Array, z: Array, of_y: Array, of_z: Array | None) -> Miss | None:
    """What the basis misses, from the fits `y` and `z` at the states of `f` and their residuals `of_y` and `of_z`.

    A projection keeps means, so what it misses reaches Y0 only through f, and not through a constant slope in y.
    """
    if len(y) < _FEWEST_PATHS or not np.isfinite(of_y).all():
        return None
    with np.errstate(all="ignore"):
        probes = _probes(f.problem, f.x, y)
        share, missed_y = _predicted(probes, of_y, y.var(axis=0).sum(), y)
        z_share = 0.0
        missed_z: Array | float = 0.0
        if of_z is not None:
            z_share, missed_z = _predicted(probes, of_z, (z**2).sum() / len(z), y)
        if not (share or z_share):
            return Miss(0.0, 0.0)
        # Z is the slope of Y, so by Poincaré's inequality it misses this much too, though its own noise may hide that.
        # What the noise smooths away in a shorter time is steeper.
        duration = lasts * f.problem.horizon
        missed_z = missed_z + missed_y[..., None] / math.sqrt(min(t, duration) * f.problem.k)
        mended = f.problem.on_domain(y + missed_y)
        change = np.nan_to_num(f(t, mended, z + missed_z) - f(t, y, z))
        change -= (mended - y) @ np.linalg.lstsq(mended - y, change)[0]
        return Miss(lasts * max(share, z_share), duration * math.sqrt((change**2).sum() / len(y)))


def _predicted(probes: Array, residuals: Array, variation: float, y: Array) -> tuple[float, Array]:
    """The part of the residuals that the probes predict beyond their noise, and its share beside the `variation`."""
    centred = (residuals - residuals.mean(axis=0)).reshape(len(y), -1)
    overlaps = probes.T @ centred
    noise = probes.T**2 @ centred**2  # the variance of each overlap, if the basis misses nothing
    count, total = overlaps.size, float((overlaps**2).sum())
    missed = (total - float(noise.sum())) / len(y)
    # A Y that is constant up to rounding has no variance to miss.
    if not (np.nansum(overlaps**2 / noise) > count + 6 * math.sqrt(2 * count) and missed > 1e-20 * (y**2).mean()):
        return 0.0, np.zeros_like(residuals)
    predicted = probes @ overlaps * math.sqrt(missed * len(y) / total)
    return float(missed / (missed + variation)), predicted.reshape(residuals.shape)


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
    independent = sizes > 1e-8 * len(x)
    return columns @ (directions[:, independent] / np.sqrt(sizes[independent]))

"""Read the behaviour in the limit off a finite sequence: is it bounded, and does it vanish like a power?

A sequence is log2 of a constant, against the octave k of h = 2^−k or of a size 2^k. Doubles end at k = 240, where a
logarithm still looks like a small power. So the slope tests here decide only what is plain, and `limit_of` decides
the rest where ball arithmetic can go on.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harness.arrays import Array
from harness.results import Verdict

# In octaves. A change of under 1% is none, where values are computed. One of 7% can be the scatter of a search.
UNCHANGED, SCATTER = 0.01, 0.1
# A change by a factor of 4,000 in a few octaves is more than scatter, a step in a radius or a logarithm explains.
LEAP = 12
# A slope that keeps this share of the one before is steady. A logarithm's keeps only half.
STEADY = 0.85
# A smaller slope could be that of a logarithm with a large offset, which looks steady for a long time.
LEAST_SLOPE = 0.01
# A constant below this counts as zero.
NEGLIGIBLE = 1e-6
FEWEST = 4  # values that can show a trend


class Line(NamedTuple):
    slope: float
    error: float  # the standard error of the slope


class Trend(NamedTuple):
    verdict: Verdict
    slope: float


def fit(k: Array, values: Array) -> Line:
    centred = k - k.mean()
    slope = centred @ values / (centred @ centred)
    residuals = values - values.mean() - slope * centred
    return Line(float(slope), float(np.sqrt(residuals @ residuals / max(len(k) - 2, 1) / (centred @ centred))))


def _from(k: Array, share: float) -> int:
    """Where that share of the range ends, leaving three values or more."""
    return int(np.searchsorted(k, share * k[-1]).clip(0, len(k) - 3))


def _rises_steadily(k: Array, values: Array) -> bool:
    """Over the last three quarters of the range, or over its last half if the start has not worn off by then."""
    for share in (0.5, 0.7):
        middle = max(_from(k, share), 1)
        earlier = np.s_[min(_from(k, share**2), middle - 1) : middle + 1]
        before, after = fit(k[earlier], values[earlier]), fit(k[middle:], values[middle:])
        if after.slope - 2 * after.error > LEAST_SLOPE and after.slope + after.error >= STEADY * before.slope:
            return True
    return False


def boundedness(k: Array, values: Array, tolerance: float = UNCHANGED) -> Trend:
    """It passes if the end of the sequence sets no new record, and fails if it rises steadily."""
    if len(k) < FEWEST:
        return Trend(Verdict.INCONCLUSIVE, np.nan)
    start, end, peak = _from(k, 1 / 4), max(_from(k, 2 / 3), 1), int(np.argmax(values))
    slope = fit(k[end:], values[end:]).slope
    # A collapse after a steady rise means that the worst point has left the range searched.
    if values[peak] > max(values[0], values[-1]) + LEAP:
        rise = boundedness(k[: peak + 1], values[: peak + 1])
        if rise.verdict == Verdict.FAIL:
            return rise if peak >= _from(k, 1 / 2) else Trend(Verdict.INCONCLUSIVE, rise.slope)
    if values[end + 1 :].max() <= values[min(start, end) : end + 1].max() + tolerance:
        return Trend(Verdict.PASS, slope)
    return Trend(Verdict.FAIL if _rises_steadily(k, values) else Verdict.INCONCLUSIVE, slope)


def decay(k: Array, values: Array) -> Verdict:
    """It passes if the sequence falls steadily or steeply, and fails if it is level. −∞ stands for an exact zero."""
    if np.isneginf(values[-2:]).all():
        return Verdict.PASS
    k, values = k[np.isfinite(values)], values[np.isfinite(values)]
    if len(k) < FEWEST:
        return Verdict.INCONCLUSIVE
    late = values[_from(k, 2 / 3) :]
    if late[-1] < late[0] - LEAP or _rises_steadily(k, -values):
        return Verdict.PASS
    return Verdict.FAIL if late[1:].max() >= np.median(values[_from(k, 1 / 4) :]) - UNCHANGED else Verdict.INCONCLUSIVE


def limit_of(values: Sequence[float], record: float) -> Verdict:
    """Whether a sequence is bounded, from its exact values at k that double or square. `record` is the most so far.

    The gains of a bounded sequence die away. Even log log(1/h) gains as much each time that k is squared.
    """
    gains = np.diff(values)
    steady = (gains[:-1] > UNCHANGED**2) & (gains[1:] >= STEADY * gains[:-1])
    if values[-1] > max(record, *values[:-1]) + SCATTER:
        return Verdict.FAIL if steady[-2:].all() or gains[-1] > LEAP else Verdict.INCONCLUSIVE
    return Verdict.INCONCLUSIVE if steady.all() else Verdict.PASS

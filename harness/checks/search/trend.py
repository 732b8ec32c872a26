"""Read the behaviour in the limit off a finite sequence: is it bounded, and does it vanish like a power?

A sequence is log2 of a constant, against the octave k of h = 2^−k or of a size 2^k, so a power is a straight line.
Doubles end at k = 240, where a logarithm still looks like a small power. So the slope tests here decide only what is
plain, and `limit_of` decides the rest where ball arithmetic can go on.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harness.arrays import Array
from harness.results import Verdict

# Two tolerances on log2 of a constant. Between values that are computed, a change of under 1% counts as none.
TIGHT_TOLERANCE = 0.01
# Between values that a random search found, a change of up to 7% can be its scatter.
SCATTER_TOLERANCE = 0.1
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
    """Whether a sequence is bounded, and its slope at the end."""

    verdict: Verdict
    slope: float


def fit(k: Array, values: Array) -> Line:
    """The least-squares slope against k, with its standard error √(Σ residual² / (n − 2) / Σ (k − k̄)²)."""
    centred = k - k.mean()
    spread = centred @ centred
    slope = centred @ values / spread
    residuals = values - values.mean() - slope * centred
    variance = residuals @ residuals / max(len(k) - 2, 1)
    return Line(float(slope), float(np.sqrt(variance / spread)))


def _index_at(k: Array, share: float) -> int:
    """The first index at which k reaches that share of its last value, but early enough to leave three values."""
    return int(np.searchsorted(k, share * k[-1]).clip(0, len(k) - 3))


def _rises_steadily(k: Array, values: Array) -> bool:
    """Whether the values end on a clearly positive slope, which is not much less than the slope before it.

    With K the last k, it compares the slopes on [s² K, s K] and [s K, K]. It tries s = 0.5, and then s = 0.7 in
    case the start has not worn off by K/4.
    """
    for share in (0.5, 0.7):
        middle = max(_index_at(k, share), 1)
        start = min(_index_at(k, share**2), middle - 1)
        before = fit(k[start : middle + 1], values[start : middle + 1])
        after = fit(k[middle:], values[middle:])
        is_rising = after.slope - 2 * after.error > LEAST_SLOPE
        keeps_its_pace = after.slope + after.error >= STEADY * before.slope
        if is_rising and keeps_its_pace:
            return True
    return False


def boundedness(k: Array, values: Array, tolerance: float = TIGHT_TOLERANCE) -> Trend:
    """Whether a sequence is bounded. It passes if its last third sets no new record, and fails if it rises steadily."""
    if len(k) < FEWEST:
        return Trend(Verdict.INCONCLUSIVE, np.nan)

    # A collapse after a steady rise means that the worst point has left the range searched.
    peak = int(np.argmax(values))
    if values[peak] > max(values[0], values[-1]) + LEAP:
        up_to_peak = boundedness(k[: peak + 1], values[: peak + 1])
        if up_to_peak.verdict == Verdict.FAIL:
            if peak >= _index_at(k, 1 / 2):
                return up_to_peak
            return Trend(Verdict.INCONCLUSIVE, up_to_peak.slope)

    # The first quarter sets no record: a start that wears off could hide a later rise.
    last_third = max(_index_at(k, 2 / 3), 1)
    after_start = min(_index_at(k, 1 / 4), last_third)
    record = values[after_start : last_third + 1].max()
    slope = fit(k[last_third:], values[last_third:]).slope
    if values[last_third + 1 :].max() <= record + tolerance:
        return Trend(Verdict.PASS, slope)
    if _rises_steadily(k, values):
        return Trend(Verdict.FAIL, slope)
    return Trend(Verdict.INCONCLUSIVE, slope)


def decay(k: Array, values: Array) -> Verdict:
    """Whether a constant vanishes like a power, from its logarithms. −∞ stands for an exact zero.

    It passes if they fall steadily or steeply, and fails if their last third comes back up to their median.
    """
    if np.isneginf(values[-2:]).all():
        return Verdict.PASS
    is_finite = np.isfinite(values)
    k = k[is_finite]
    values = values[is_finite]
    if len(k) < FEWEST:
        return Verdict.INCONCLUSIVE

    last_third = values[_index_at(k, 2 / 3) :]
    falls_steeply = last_third[-1] < last_third[0] - LEAP
    if falls_steeply or _rises_steadily(k, -values):
        return Verdict.PASS
    median_after_start = np.median(values[_index_at(k, 1 / 4) :])
    if last_third[1:].max() >= median_after_start - TIGHT_TOLERANCE:
        return Verdict.FAIL
    return Verdict.INCONCLUSIVE


def limit_of(values: Sequence[float], record: float) -> Verdict:
    """Whether a sequence is bounded, from its exact values at k that double or square. `record` is the most so far.

    The gains of a bounded sequence die away. Even log log(1/h) gains as much each time that k is squared.
    """
    gains = np.diff(values)
    gain_is_repeated = (gains[:-1] > TIGHT_TOLERANCE**2) & (gains[1:] >= STEADY * gains[:-1])
    ends_on_a_record = values[-1] > max(record, *values[:-1]) + SCATTER_TOLERANCE
    if ends_on_a_record:
        if gain_is_repeated[-2:].all() or gains[-1] > LEAP:
            return Verdict.FAIL
        return Verdict.INCONCLUSIVE
    if gain_is_repeated.all():  # still below the record, but on its way there
        return Verdict.INCONCLUSIVE
    return Verdict.PASS

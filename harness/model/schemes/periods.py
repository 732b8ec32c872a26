"""Share N steps among the periods between exercise dates.

An order is read from runs on N, 2N, 4N, ... steps, so each of those grids should halve the steps of the one before.
But steps should also be about even, and exactly so wherever the even grid holds the dates.
"""

import heapq

import numpy as np

from harness.arrays import Array

_MOST_STRETCH = 4 / 3  # how much longer than even a step may be in a grid that finer ones are made from
_ROUNDING = 1e-9


def steps_by_period(lengths: Array, steps: int) -> list[int]:
    """The number of steps in each period. The `lengths` add up to 1, and are no more in number than the `steps`."""
    if fits_evenly(lengths, steps):
        return [round(length * steps) for length in lengths.tolist()]
    if steps % 2 == 0 and is_nearly_even(lengths, steps // 2):
        return [2 * count for count in steps_by_period(lengths, steps // 2)]
    return _with_shortest_longest_step(lengths, steps)


def fits_evenly(lengths: Array, steps: int) -> bool:
    """Whether each period is a whole number of even steps."""
    counts = np.round(lengths * steps)
    return bool(counts.min() >= 1 and np.abs(lengths - counts / steps).max() <= _ROUNDING)


def is_nearly_even(lengths: Array, steps: int) -> bool:
    """Whether so many steps can be shared out with none much longer than even. Finer grids then halve them."""
    if steps < len(lengths):
        return False
    longest = (lengths / _with_shortest_longest_step(lengths, steps)).max()
    return bool(longest * steps <= _MOST_STRETCH)


def _with_shortest_longest_step(lengths: Array, steps: int) -> list[int]:
    """Each period gets one step, and each further step goes to the period whose steps are longest then."""
    counts = [1] * len(lengths)
    longest_first = [(-length, period) for period, length in enumerate(lengths.tolist())]
    heapq.heapify(longest_first)
    for _ in range(steps - len(lengths)):
        _, period = heapq.heappop(longest_first)
        counts[period] += 1
        heapq.heappush(longest_first, (-lengths[period] / counts[period], period))
    return counts

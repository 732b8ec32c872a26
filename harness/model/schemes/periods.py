"""Share N steps among the periods between exercise dates.

An order is read from runs on N, 2N, 4N, ... steps, so each of those grids should halve the steps of the one before.
But steps should also be about even, and exactly so wherever the even grid holds the dates.
"""

import heapq
import itertools
from collections.abc import Sequence

import numpy as np

from harness.arrays import Array

_MOST_STRETCH = 4 / 3  # how much longer than even a step may be in a grid that finer ones are made from
_ROUNDING = 1e-9
_MOST_EVEN_STEPS = 64  # the finest even grid that a study starts from for the sake of being even
_FEWEST_LEVELS = 4  # to show an order


def steps_by_period(lengths: Array, steps: int) -> list[int]:
    """The number of steps in each period. The `lengths` add up to 1, and are no more in number than the `steps`."""
    if _fits_evenly(lengths, steps):
        return [round(length * steps) for length in lengths.tolist()]
    if steps % 2 == 0 and _is_nearly_even(lengths, steps // 2):
        return [2 * count for count in steps_by_period(lengths, steps // 2)]
    return _with_shortest_longest_step(lengths, steps)


def doubling_levels(lengths: Array, usual: Sequence[int]) -> list[int]:
    """Step counts in about the `usual` range, each of whose grids halves the steps of the one before.

    They start from the coarsest even grid that holds the dates, or if there is none from a nearly even one.
    """
    periods = len(lengths)
    even = (count for count in range(periods, max(_MOST_EVEN_STEPS, 2 * periods) + 1) if _fits_evenly(lengths, count))
    nearly_even = (count for count in itertools.count(periods) if _is_nearly_even(lengths, count))
    coarsest = next(itertools.chain(even, nearly_even))
    while coarsest < usual[0]:
        coarsest *= 2
    doubled = [coarsest * 2**doublings for doublings in range(len(usual))]
    in_range = sum(count < 1.5 * usual[-1] for count in doubled)
    return doubled[: max(in_range, _FEWEST_LEVELS)]


def _fits_evenly(lengths: Array, steps: int) -> bool:
    """Whether each period is a whole number of even steps."""
    counts = np.round(lengths * steps)
    return bool(counts.min() >= 1 and np.abs(lengths - counts / steps).max() <= _ROUNDING)


def _is_nearly_even(lengths: Array, steps: int) -> bool:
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

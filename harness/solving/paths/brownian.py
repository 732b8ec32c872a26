"""One Brownian path per row, readable at any step of any level, in memory that grows like log N.

W_T is drawn first. Every other time is drawn from the Brownian bridge between two times that are known, so the times
form a tree. Each node has a random stream of its own, named by its time, and can be drawn again when it is needed.
So the path can be walked backwards without being stored, and N and 2N steps see the same path.
"""

import hashlib
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from harness.arrays import Array
from harness.model.schemes.time_grid import TimeGrid
from harness.solving.compiler.runner import Call, run
from harness.solving.paths.normals import bridge

# How often the steps of a level can be halved. It is far beyond any number of steps that is accepted.
_HALVINGS = 40


class PathGroup(NamedTuple):
    """A group of paths. Equal names give equal paths, and a smaller group is the start of a larger one."""

    name: str
    paths: int


class _Interval(NamedTuple):
    """Two times, in ticks, and W at each."""

    start: int
    left: Array
    stop: int
    right: Array


def odd_part(steps: int) -> int:
    """`steps` without its factors of two."""
    largest_power_of_two = steps & -steps
    return steps // largest_power_of_two


class BrownianPath:
    """W on [0, horizon], with the rows of one group after another. All of `levels`, doubled at will, share it."""

    def __init__(
        self, groups: Sequence[PathGroup], dimension: int, horizon: float | TimeGrid, levels: Iterable[int]
    ) -> None:
        if isinstance(horizon, TimeGrid):
            self.grid = horizon
        else:
            self.grid = TimeGrid(horizon)
        self.shape = (sum(group.paths for group in groups), dimension)
        self._groups = groups
        self._odd_parts = sorted({odd_part(steps) for steps in levels})
        # Times are whole numbers of ticks, so that they compare exactly. The horizon is at this many.
        self._ticks = math.lcm(*self._odd_parts) << _HALVINGS

        origin = np.zeros(self.shape)
        end = self._draw(self._ticks, origin, origin, 0.0, math.sqrt(self.grid.horizon), np.empty(self.shape))
        # The branch of the tree that leads to the time that was read last. Each interval lies inside the one before.
        self._intervals = [_Interval(0, origin, self._ticks, end)]
        # For each depth of the tree: W at the node that was drawn last, and that node's time.
        self._node_values: list[Array] = []
        self._node_times: list[int | None] = []

    def at(self, index: int, steps: int) -> Array:
        """W at the time t_index of the grid of that many `steps`. The array is valid until the next call."""
        assert odd_part(steps) in self._odd_parts
        target = index * (self._ticks // steps)
        # Go up the tree to an interval that holds the target, and then down until the target is one of its ends.
        while not self._intervals[-1].start <= target <= self._intervals[-1].stop:
            self._intervals.pop()
        while True:
            interval = self._intervals[-1]
            if target == interval.start:
                return interval.left
            if target == interval.stop:
                return interval.right
            middle, value = self._node_inside(interval, depth=len(self._intervals) - 1)
            if target <= middle:
                self._intervals.append(_Interval(interval.start, interval.left, middle, value))
            else:
                self._intervals.append(_Interval(middle, value, interval.stop, interval.right))

    def _node_inside(self, interval: _Interval, depth: int) -> tuple[int, Array]:
        """The time at which an interval is split, and W there. Each depth remembers its node for the other half."""
        middle = self._coarsest_time_between(interval.start, interval.stop)
        if depth == len(self._node_values):
            self._node_values.append(np.empty(self.shape))
            self._node_times.append(None)
        if self._node_times[depth] != middle:
            share, spread = self._bridge_law(interval.start, middle, interval.stop)
            self._draw(middle, interval.left, interval.right, share, spread, self._node_values[depth])
            self._node_times[depth] = middle
        return middle, self._node_values[depth]

    def _bridge_law(self, start: int, middle: int, stop: int) -> tuple[float, float]:
        """The share λ = (s − a) / (b − a) and the spread √(λ (b − s)), for the times a < s < b at these ticks.

        Given W_a and W_b, W_s is normal with mean W_a + λ (W_b − W_a) and that standard deviation.
        """
        if self.grid.is_uniform:
            share = (middle - start) / (stop - start)
            remaining = self.grid.horizon * (stop - middle) / self._ticks
        else:
            a, s, b = (float(self.grid.at(tick / self._ticks)) for tick in (start, middle, stop))
            share = 0.0
            if b > a:  # near the horizon, graded times can round to the same number
                share = (s - a) / (b - a)
            remaining = b - s
        return share, math.sqrt(remaining * share)

    def _coarsest_time_between(self, start: int, stop: int) -> int:
        """Of the times of the coarsest grids that have one strictly inside, that nearest to the middle.

        Coarse times come first, so that adding a finer level never changes the path.
        """
        for halvings in range(_HALVINGS + 1):
            inside = []
            for odd in self._odd_parts:
                spacing = self._ticks // (odd << halvings)
                nearest_to_middle = (start + stop + spacing) // (2 * spacing) * spacing
                if start < nearest_to_middle < stop:
                    inside.append(nearest_to_middle)
            if inside:
                return min(inside, key=lambda time: abs(2 * time - start - stop))
        raise AssertionError("steps are limited, so every interval that is split holds a time")

    def _draw(self, time: int, left: Array, right: Array, share: float, spread: float, out: Array) -> Array:
        """Set out = left + share · (right − left) + spread · G, with normal deviates G from the streams of `time`."""
        # In lowest terms, so that a stream does not depend on how many ticks there are.
        common = math.gcd(time, self._ticks)
        fraction = f"{time // common}/{self._ticks // common}"
        first = 0
        for group in self._groups:
            rows = slice(first, first + group.paths)
            arrays = [array[rows].reshape(-1) for array in (out, left, right)]
            key = _stream_key(f"{group.name} {fraction}")
            run([Call(bridge, arrays, (share, spread, *key))], len(arrays[0]))
            first += group.paths
        return out


def _stream_key(name: str) -> tuple[int, int]:
    """A 64-bit hash of the name, in two halves, since a kernel's numbers are doubles and hold only 53 bits."""
    digest = hashlib.blake2b(name.encode(), digest_size=8).digest()
    return divmod(int.from_bytes(digest), 2**32)

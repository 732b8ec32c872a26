"""One Brownian path per row, readable at any step of any level, in memory that grows like log N.

The path is a tree of Brownian bridges whose every node has a random stream of its own. So it can be walked
backwards, and N and 2N steps see the same path.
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

_HALVINGS = 40


class Sample(NamedTuple):
    """A group of paths. Equal names give equal paths, and a smaller group is the start of a larger one."""

    name: str
    paths: int


def odd_part(steps: int) -> int:
    """`steps` without its factors of two."""
    return steps // (steps & -steps)


class BrownianPath:
    """W on [0, horizon] for the samples, one after the other. All of `levels`, doubled at will, share it."""

    def __init__(
        self, samples: Sequence[Sample], dimension: int, horizon: float | TimeGrid, levels: Iterable[int]
    ) -> None:
        self.grid = horizon if isinstance(horizon, TimeGrid) else TimeGrid(horizon)
        self._samples, self._horizon = samples, self.grid.horizon
        self._families = sorted({odd_part(steps) for steps in levels})
        # Times are whole numbers of ticks, so that they compare exactly.
        self._ticks = math.lcm(*self._families) << _HALVINGS
        self.shape = (sum(sample.paths for sample in samples), dimension)
        origin = np.zeros(self.shape)
        end = self._draw(self._ticks, origin, origin, 0.0, math.sqrt(self._horizon), np.empty(self.shape))
        self._intervals = [(0, origin, self._ticks, end)]
        self._buffers: list[Array] = []
        self._held: list[int | None] = []

    def at(self, index: int, steps: int) -> Array:
        """W at the grid's time t_index. The array is valid until the next call."""
        assert odd_part(steps) in self._families
        target = index * (self._ticks // steps)
        while not self._intervals[-1][0] <= target <= self._intervals[-1][2]:
            self._intervals.pop()
        while True:
            start, left, stop, right = self._intervals[-1]
            if target in (start, stop):
                return left if target == start else right
            middle, value = self._split(len(self._intervals) - 1, start, left, stop, right)
            self._intervals.append((start, left, middle, value) if target <= middle else (middle, value, stop, right))

    def _split(self, depth: int, start: int, left: Array, stop: int, right: Array) -> tuple[int, Array]:
        """The node inside an interval. Each depth keeps its last one, for the interval's other half."""
        middle = self._coarsest_time_between(start, stop)
        if depth == len(self._buffers):
            self._buffers.append(np.empty(self.shape))
            self._held.append(None)
        if self._held[depth] != middle:
            if self.grid.is_uniform:
                share, rest = (middle - start) / (stop - start), self._horizon * (stop - middle) / self._ticks
            else:
                first, between, last = (float(self.grid.at(tick / self._ticks)) for tick in (start, middle, stop))
                share, rest = (between - first) / (last - first) if last > first else 0.0, last - between
            spread = math.sqrt(rest * share)
            self._draw(middle, left, right, share, spread, self._buffers[depth])
            self._held[depth] = middle
        return middle, self._buffers[depth]

    def _coarsest_time_between(self, start: int, stop: int) -> int:
        """Coarse times come first, so that adding a finer level never changes the path."""
        for halvings in range(_HALVINGS + 1):
            inside = []
            for family in self._families:
                spacing = self._ticks // (family << halvings)
                nearest = (start + stop + spacing) // (2 * spacing) * spacing
                if start < nearest < stop:
                    inside.append(nearest)
            if inside:
                return min(inside, key=lambda time: abs(2 * time - start - stop))
        raise AssertionError("steps are limited, so every interval that is split holds a time")

    def _draw(self, time: int, left: Array, right: Array, share: float, spread: float, out: Array) -> Array:
        common = math.gcd(time, self._ticks)
        first = 0
        for sample in self._samples:
            node = f"{sample.name} {time // common}/{self._ticks // common}"
            key = divmod(int.from_bytes(hashlib.blake2b(node.encode(), digest_size=8).digest()), 2**32)
            arrays = [array[first : first + sample.paths].reshape(-1) for array in (out, left, right)]
            run([Call(bridge, arrays, (share, spread, *key))], len(arrays[0]))
            first += sample.paths
        return out

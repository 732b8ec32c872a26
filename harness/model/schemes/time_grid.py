"""Where the steps fall in time: evenly, crowded towards the horizon, or at listed times."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import InputError

_MOST_GRADING = 8
_SHORTEST_STEP = 1e-12  # of the horizon; a shorter one has few digits left


@dataclass(frozen=True)
class TimeGrid:
    """t_i as a function of i/N. So it serves every N, and the times of N steps are among those of 2N."""

    horizon: float
    grading: float = 1.0
    listed: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.listed and not math.isclose(self.listed[-1], self.horizon, rel_tol=1e-9):
            raise InputError(f"times must end at the horizon, {self.horizon:.12g}, not at {self.listed[-1]:.12g}.")

    @property
    def is_uniform(self) -> bool:
        return self.grading == 1 and self.listed is None

    def at(self, share: Any) -> Any:
        """The time after this share s of the steps: T (1 − (1 − s)^grading), or linear between listed times."""
        if self.is_uniform:
            return self.horizon * share
        if self.listed:
            listed_shares = np.linspace(0, 1, len(self.listed))
            ending_at_horizon = [*self.listed[:-1], self.horizon]  # the last listed time may be rounded
            return np.interp(share, listed_shares, ending_at_horizon)
        return self.horizon * (1 - (1 - share) ** self.grading)

    def times(self, steps: int) -> Array:
        """t_0, ..., t_N."""
        return _times(self, steps)

    def step(self, index: int, steps: int) -> tuple[float, float]:
        """t_i and h_i = t_{i+1} − t_i."""
        if self.is_uniform:
            h = self.horizon / steps
            return index * h, h
        start, end = self.times(steps)[index : index + 2].tolist()
        return start, end - start

    def require_listed_times(self, counts: Iterable[int]) -> None:
        """Refuse any count of steps that would miss a listed time: one that is no multiple of the listed steps."""
        if not self.listed:
            return
        listed_steps = len(self.listed) - 1
        for steps in counts:
            if steps % listed_steps != 0:
                raise InputError(
                    f"the times make {listed_steps} steps, so steps must be a multiple of that, not {steps}."
                )

    def largest_step(self, steps: int) -> float:
        """The largest h_i."""
        if self.is_uniform:
            return self.horizon / steps
        return float(np.diff(self.times(steps)).max())


@lru_cache(maxsize=32)
def _times(grid: TimeGrid, steps: int) -> Array:
    """t_0, ..., t_N. The array is read-only, since the cache gives it to every caller."""
    times: Array = grid.at(np.arange(steps + 1) / steps)
    if np.diff(times).min() < _SHORTEST_STEP * grid.horizon:
        raise InputError(
            f"with {steps} steps, this time grid has a step under {_SHORTEST_STEP:g} T, which rounding would spoil. "
            "Use a milder grid or fewer steps."
        )
    times.flags.writeable = False
    return times


def read_grading(grading: object) -> float:
    """The option `grading` as a number, or an error."""
    if isinstance(grading, bool) or not (isinstance(grading, int | float) and 1 <= grading <= _MOST_GRADING):
        raise InputError(f"grading must be a number from 1 (even steps) to {_MOST_GRADING}, not {grading!r}.")
    return float(grading)


def read_times(times: Any) -> tuple[float, ...]:
    """The option `times`, from numbers or from text that separates them by commas or spaces."""
    entries = times
    if isinstance(times, str):
        entries = times.strip("[]() ").replace(",", " ").split()
    try:
        listed = tuple(map(float, entries))
    except (TypeError, ValueError):
        raise InputError(f"times must be a list of numbers, such as 0,0.5,0.8,1, not {times!r}.") from None
    if len(listed) < 2 or listed[0] != 0:
        raise InputError("times must start at 0 and end at the horizon.")
    for earlier, later in pairwise(listed):
        if not earlier < later < math.inf:
            raise InputError(f"times must be finite and increase, but {later:g} follows {earlier:g}.")
    return listed

"""Where the steps fall in time: evenly, crowded towards the horizon, or at listed times."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.model.schemes.periods import doubling_levels, steps_by_period

_MOST_GRADING = 8
_SAME_TIME = 1e-9  # of the horizon: times that are closer differ only in how they were rounded
_SHORTEST_STEP = 1e-12  # of the horizon; a shorter one has few digits left


@dataclass(frozen=True)
class TimeGrid:
    """t_i as a function of i/N. So it serves every N, and the times of N steps are among those of 2N.

    `dates` are times strictly between 0 and the horizon that every grid must hold. They join listed times. Any other
    grid is bent to meet them, in a way that depends on N: `fixed` gives the function of i/N for one N.
    """

    horizon: float
    grading: float = 1.0
    listed: tuple[float, ...] | None = None
    dates: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if not self.listed:
            return
        if not math.isclose(self.listed[-1], self.horizon, rel_tol=_SAME_TIME):
            raise InputError(f"times must end at the horizon, {self.horizon:.12g}, not at {self.listed[-1]:.12g}.")
        if self.dates:
            first, *inner, last = self.listed
            apart = [t for t in inner if np.abs(np.subtract(self.dates, t)).min() > _SAME_TIME * self.horizon]
            object.__setattr__(self, "listed", (first, *sorted([*apart, *self.dates]), last))

    @property
    def is_uniform(self) -> bool:
        """Whether its steps are even for every N."""
        return self.grading == 1 and self.listed is None and not self.dates

    @property
    def fewest_steps(self) -> int:
        """The least N that holds all listed times and dates."""
        if self.listed:
            return len(self.listed) - 1
        return len(self.dates) + 1

    def fixed(self, steps: int) -> "TimeGrid":
        """The grid with the same times for this N, whose multiples of N divide those steps."""
        if self.listed or not self.dates:
            return self
        return TimeGrid(self.horizon, listed=tuple(self.times(steps).tolist()), dates=self.dates)

    def at(self, share: Any) -> Any:
        """The time after this share s of the steps: T (1 − (1 − s)^grading), or linear between listed times."""
        if self.listed:
            listed_shares = np.linspace(0, 1, len(self.listed))
            ending_at_horizon = [*self.listed[:-1], self.horizon]  # the last listed time may be rounded
            return np.interp(share, listed_shares, ending_at_horizon)
        if self.grading == 1:
            return self.horizon * share
        return self.horizon * (1 - (1 - share) ** self.grading)

    @property
    def shares_of_dates(self) -> Array:
        """The shares s at which an even or graded grid reaches 0, each date, and the horizon."""
        ends = np.array([0, *self.dates, self.horizon]) / self.horizon
        return 1 - (1 - ends) ** (1 / self.grading)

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
        """Refuse any count of steps that would miss a date or a listed time."""
        fewest = self.fewest_steps
        what = "the times"
        if self.dates:
            what = "the times and the exercise dates"
        for steps in counts:
            if self.listed and steps % fewest != 0:
                raise InputError(f"{what} make {fewest} steps, so steps must be a multiple of that, not {steps}.")
            if steps < fewest:
                raise InputError(
                    f"the exercise dates make {fewest} periods, so steps must be at least that, not {steps}."
                )

    def allowed_steps(self, steps: int) -> int:
        """The least N, from `steps` on, that misses no exercise date."""
        if not self.dates:
            return steps
        if self.listed:
            return self.fewest_steps * math.ceil(steps / self.fewest_steps)
        return max(steps, self.fewest_steps)

    def levels_like(self, usual: Sequence[int]) -> list[int]:
        """The `usual` step counts of a study. With exercise dates, about those, on grids that halve each other."""
        if not self.dates:
            return list(usual)
        return doubling_levels(np.diff(self.shares_of_dates), usual)

    def largest_step(self, steps: int) -> float:
        """The largest h_i."""
        if self.is_uniform:
            return self.horizon / steps
        return float(np.diff(self.times(steps)).max())


@lru_cache(maxsize=32)
def _times(grid: TimeGrid, steps: int) -> Array:
    """t_0, ..., t_N. The array is read-only, since the cache gives it to every caller."""
    times: Array
    if grid.dates:
        times = _times_through_dates(grid, steps)
    else:
        times = grid.at(np.arange(steps + 1) / steps)
    if np.diff(times).min() < _SHORTEST_STEP * grid.horizon:
        raise InputError(
            f"with {steps} steps, this time grid has a step under {_SHORTEST_STEP:g} T, which rounding would spoil. "
            "Use a milder grid or fewer steps."
        )
    times.flags.writeable = False
    return times


def _times_through_dates(grid: TimeGrid, steps: int) -> Array:
    """Each period between two dates gets a whole number of the steps, which are even or graded within it."""
    grid.require_listed_times([steps])
    if grid.listed:
        indices = np.searchsorted(grid.listed, [0, *grid.dates, grid.horizon]) * (steps // grid.fewest_steps)
        shares = np.arange(steps + 1) / steps
    else:
        indices = np.cumsum([0, *steps_by_period(np.diff(grid.shares_of_dates), steps)])
        shares = np.interp(np.arange(steps + 1), indices, grid.shares_of_dates)
    times: Array = grid.at(shares)
    times[indices[1:-1]] = grid.dates  # to the last digit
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

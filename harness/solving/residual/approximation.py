"""An approximate solution as functions of t and x, and how one is recorded from a run."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.model.problems.coefficients import FunctionOfTime
from harness.model.problems.problem import Problem
from harness.model.schemes.time_grid import TimeGrid
from harness.solving.backward import EngineRun, Function, Slice

# Errors change fastest next to the horizon, where g may be rough and f large, so times crowd there.
_GRADING = 1.5
# An error of interpolation in t enters the estimate only through its square, so few times are enough.
_MOST_RECORDED_TIMES = 48


@dataclass(frozen=True)
class Approximation:
    """Functions of a time and of states (points, d). With an obstacle, `y` may be taken before reflection.

    `y` gives (points, n), and is not called at the horizon. `z` gives (points, n, k), and may be None if neither f nor
    b reads z.
    """

    y: FunctionOfTime
    z: FunctionOfTime | None


def graded_times(horizon: float, steps: int, dates: tuple[float, ...] = ()) -> Array:
    """Times from 0 to the horizon, with steps that shorten towards it. They hold the exercise `dates`."""
    if dates:
        return TimeGrid(horizon, _GRADING, dates=dates).times(steps)
    return horizon * (1 - np.linspace(1, 0, steps + 1) ** _GRADING)


class Recorder:
    """Show it every slice of a run. It keeps cheap copies of Y and Z at some of the times, as functions of x.

    With `every_step` it keeps them at all the times, so that the functions have the run's own values there. Z is kept
    only if the equation reads it, unless `with_z`.
    """

    def __init__(self, run: EngineRun, every_step: bool = False, with_z: bool = False) -> None:
        self._run = run
        self._grid_times = run.grid.times(run.steps)
        # Copies are made at the first grid time from each of these on, and on both sides of the end of each period.
        wanted = graded_times(run.problem.horizon, _MOST_RECORDED_TIMES)
        following = np.searchsorted(self._grid_times, wanted).clip(1, run.steps)
        period_ends = np.searchsorted(self._grid_times, run.problem.period_ends[1:]).clip(1, run.steps)
        # Time 0 has one point, which makes no function. The horizon has g itself.
        self._indices = {1, *np.concatenate([following, period_ends, period_ends - 1]).tolist()} - {0, run.steps}
        if every_step:
            self._indices = set(range(run.steps))
        self._needs_z = with_z or run.problem.parts.reads_z
        self._failed = False
        self._times: list[float] = []
        self._ys: list[Function] = []
        self._zs: list[Function] = []

    def see(self, current: Slice) -> None:
        if current.index not in self._indices or self._failed:
            return
        try:
            self._record(current)
        except InputError:  # the engine has no interpolant, or its fit does not take these values
            self._failed = True

    def _record(self, current: Slice) -> None:
        """Add this slice's copies at the front of the lists, since a run goes backwards in time."""
        assert current.z is not None
        self._times.insert(0, float(self._grid_times[current.index]))
        if current.index == 0:
            self._record_start(current.continuation[0], current.z()[0])
            return
        self._ys.insert(0, self._bounded_copy(current, current.continuation))
        if self._needs_z:
            self._zs.insert(0, self._bounded_copy(current, current.z()))

    def _record_start(self, y0: Array, z0: Array) -> None:
        """Add functions for time 0, which has only the point x0: those of the next time, shifted to `y0` and `z0`."""
        problem = self._run.problem
        later_y = self._ys_from_the_left()[0]
        self._ys.insert(0, _shifted_through(later_y, problem.start, y0))
        if self._needs_z:
            later_z = [*self._zs, lambda x: np.zeros((len(x), *z0.shape))][0]
            self._zs.insert(0, _shifted_through(later_z, problem.start, z0))

    def approximation(self, z0: Array) -> Approximation | None:
        """Straight lines in t between the copies. A run of one step has none, and its Z0 then serves everywhere."""
        if self._failed:
            return None
        problem = self._run.problem
        y = _Interpolated([*self._times, problem.horizon], [*self._ys, problem.g], self._ys_from_the_left())
        if not self._needs_z:
            return Approximation(y, None)
        if not self._zs:
            return Approximation(y, lambda t, x: np.broadcast_to(z0, (len(x), *z0.shape)))
        return Approximation(y, _Interpolated(self._times, self._zs, self._zs_from_the_left()))

    def _ys_from_the_left(self) -> list[Function]:
        """Y just before each time of a copy, and then g. Just before an exercise date it is max(Y, L)."""
        problem = self._run.problem
        limits = list(self._ys)
        for number, t in enumerate(self._times[len(self._times) - len(limits) :]):
            if t in self._run.grid.dates:
                limits[number] = partial(_reflected, problem, t, limits[number])
        return [*limits, problem.g]

    def _zs_from_the_left(self) -> list[Function]:
        """Z just before each time of a copy. Up to an exercise date, as up to the horizon, the last copy serves."""
        limits = list(self._zs)
        for number, t in enumerate(self._times[1:], start=1):
            if t in self._run.grid.dates:
                limits[number] = self._zs[number - 1]
        return limits

    def _bounded_copy(self, current: Slice, values: Array) -> Function:
        """The `values` as a function of x, clipped to their range: a fit can be wild where the run had no points."""
        function = self._run.rough_interpolant(current, values)
        low = values.min()
        high = values.max()
        return lambda x: function(x).clip(low, high)


def _shifted_through(function: Function, state: Array, value: Array) -> Function:
    """The function plus the constant that gives it this `value` at the `state`."""
    shift = value - function(state[None])[0]
    return lambda x: function(x) + shift


def _reflected(problem: Problem, t: float, continuation: Function, x: Array) -> Array:
    return problem.reflect(t, x, continuation(x))


@dataclass(frozen=True)
class _Interpolated:
    """Linear in t from each of the `functions` to the next of the `left_limits`, which differ only at a jump.

    It is constant before the first of the `times` and after the last.
    """

    times: Sequence[float]
    functions: Sequence[Function]
    left_limits: Sequence[Function]

    def __call__(self, t: float, x: Array) -> Array:
        if t < self.times[0]:
            return self.left_limits[0](x)
        position = float(np.interp(t, self.times, range(len(self.times))))
        index = int(position)
        share_of_later = position - index
        earlier = self.functions[index](x)
        if share_of_later == 0:
            return earlier
        return earlier + share_of_later * (self.left_limits[index + 1](x) - earlier)

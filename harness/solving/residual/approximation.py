"""An approximate solution as functions of t and x, and how one is recorded from a run."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.model.problems.coefficients import FunctionOfTime
from harness.model.problems.problem import Problem
from harness.solving.backward import EngineRun, Function, Slice

# Errors change fastest next to the horizon, where g may be rough and f large, so times crowd there.
_GRADING = 1.5
# An error of interpolation in t enters the estimate only through its square, so few times are enough.
_MOST_RECORDED_TIMES = 48
_JUST_BEFORE = 1e-7  # an exercise date, as a share of the horizon


@dataclass(frozen=True)
class Approximation:
    """Functions of a time and of states (points, d). With an obstacle, `y` may be taken before reflection.

    `y` gives (points, n), and is not called at the horizon. `z` gives (points, n, k), and may be None if neither f nor
    b reads z.
    """

    y: FunctionOfTime
    z: FunctionOfTime | None


def graded_times(horizon: float, steps: int) -> Array:
    """Times from 0 to the horizon, with steps that shorten towards it."""
    return horizon * (1 - np.linspace(1, 0, steps + 1) ** _GRADING)


def times_through_dates(problem: Problem, steps: int) -> Array:
    """The graded times, stretched so that they hold every exercise date. Each period needs a step of its own."""
    graded = graded_times(problem.horizon, steps)
    if problem.exercise is None:
        return graded
    dates = np.array(problem.period_ends)
    positions = np.interp(dates, graded, np.arange(steps + 1))
    # Each date takes the nearest time that leaves one for each of the dates before and after it.
    earlier_dates = np.arange(len(dates))
    spare_steps = np.maximum.accumulate(positions.round().astype(int) - earlier_dates)
    indices = earlier_dates + np.minimum(spare_steps, steps - earlier_dates[-1])
    times = np.interp(np.interp(np.arange(steps + 1), indices, positions), np.arange(steps + 1), graded)
    times[indices] = dates
    return times


class Recorder:
    """Show it every slice of a run. It keeps cheap copies of Y and Z at some of the times, as functions of x.

    With `every_step` it keeps them at all the times, so that the functions have the run's own values there. Z is kept
    only if the equation reads it, unless `with_z`.
    """

    def __init__(self, run: EngineRun, every_step: bool = False, with_z: bool = False) -> None:
        self._run = run
        self._grid_times = run.grid.times(run.steps)
        wanted = graded_times(run.problem.horizon, _MOST_RECORDED_TIMES)
        following = np.searchsorted(self._grid_times, wanted).clip(1, run.steps)
        # Time 0 has one point, which makes no function. The horizon has g itself.
        self._indices = {1, *following.tolist(), run.steps - 1} - {0, run.steps}
        if run.problem.exercise is not None:
            self._indices |= {i for i in range(1, run.steps) if run.problem.obstacle_binds_at(self._grid_times[i])}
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
        assert current.z is not None
        self._times.insert(0, float(self._grid_times[current.index]))
        if current.index == 0:
            self._record_start(current.continuation[0], current.z()[0])
            return
        self._ys.insert(0, self._bounded_copy(current, current.continuation))
        if self._needs_z:
            self._zs.insert(0, self._bounded_copy(current, current.z()))

    def _record_start(self, y0: Array, z0: Array) -> None:
        """Time 0 borrows its shape from the next time."""
        problem = self._run.problem
        later_y = [*self._ys, problem.g][0]
        self._ys.insert(0, _shifted_through(later_y, problem.start, y0))
        if self._needs_z:
            later_z = [*self._zs, lambda x: np.zeros((len(x), *z0.shape))][0]
            self._zs.insert(0, _shifted_through(later_z, problem.start, z0))

    def approximation(self, z0: Array) -> Approximation | None:
        """Straight lines in t between the copies. A run of one step has none, and its Z0 then serves everywhere."""
        if self._failed:
            return None
        y = self._joined_ys()
        if not self._needs_z:
            return Approximation(y, None)
        if not self._zs:
            return Approximation(y, lambda t, x: np.broadcast_to(z0, (len(x), *z0.shape)))
        return Approximation(y, _Interpolated(self._times, self._zs))

    def _joined_ys(self) -> "_Interpolated":
        """Y jumps at an exercise date: up to the date, the line leads to its value after reflection."""
        problem = self._run.problem
        times = []
        functions = []
        for t, function in zip(self._times, self._ys, strict=True):
            if t > 0 and problem.exercise is not None and problem.obstacle_binds_at(t):
                times.append(t - _JUST_BEFORE * problem.horizon)
                functions.append(_reflected(problem, t, function))
            times.append(t)
            functions.append(function)
        return _Interpolated([*times, problem.horizon], [*functions, problem.g])

    def _bounded_copy(self, current: Slice, values: Array) -> Function:
        """Held within the range of the values, since a fit can be wild where the run had no points."""
        function = self._run.rough_interpolant(current, values)
        low = values.min()
        high = values.max()
        return lambda x: function(x).clip(low, high)


def _reflected(problem: Problem, t: float, function: Function) -> Function:
    return lambda x: problem.reflect(t, x, function(x))


def _shifted_through(function: Function, state: Array, value: Array) -> Function:
    """The function plus the constant that gives it this `value` at the `state`."""
    shift = value - function(state[None])[0]
    return lambda x: function(x) + shift


@dataclass(frozen=True)
class _Interpolated:
    """Linear in t between the functions at the `times`, and constant before the first and after the last."""

    times: Sequence[float]
    functions: Sequence[Function]

    def __call__(self, t: float, x: Array) -> Array:
        position = float(np.interp(t, self.times, range(len(self.times))))
        index = int(position)
        share_of_later = position - index
        earlier = self.functions[index](x)
        if share_of_later == 0:
            return earlier
        return earlier + share_of_later * (self.functions[index + 1](x) - earlier)

"""Stop a run whose Y, or whose X, has left every size that the true one could have."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import ClassVar, Literal

import numpy as np

from harness.arrays import Array
from harness.model.problems.forward_step import ForwardStep
from harness.model.problems.problem import Problem
from harness.model.schemes.time_grid import TimeGrid

# How far beyond the a priori size of the solution a value must be to count as an explosion. A fit may
# stray far on a few outlying paths and recover; Y0 itself has no such excuse.
_MARGIN, _MARGIN_AT_START = 1e6, 30
_SOURCE_TIMES, _SOURCE_POINTS = 32, 2000  # at which f(t, x, 0, 0) is sampled, at most
_MOST_EXPONENT, _MOST_SIZE = 100, 1e140  # so that the square of a limit is still a double
# The typical states are found with this many steps, so a run with shorter ones is as stable as they are.
_STEPS_OF_TYPICAL_STATES = 256
_MARGIN_OF_X = 10


class Explosion(Exception):
    """The run was stopped. Callers turn this into a result."""

    status: ClassVar[Literal["exploded", "unsettled"]] = "exploded"

    def __init__(self, step: int, time: float, cause: str) -> None:
        super().__init__(f"exploded at step {step} (t = {time:.4g}): {cause}")
        self.step = step
        self.cause = cause


class ExplosionWatch:
    """Holds Y to a limit. That starts as a multiple of the terminal values, and is raised if f can explain more."""

    def __init__(self, problem: Problem, times: Array, terminal_y: Array) -> None:
        self._problem = problem
        steps = len(times) - 1
        self._times: list[float] = times[:: steps // _SOURCE_TIMES + 1].tolist()
        self._data_size = float(max(terminal_y.max(), -terminal_y.min()))
        self._limit = _MARGIN * self._data_size

    def allow_for(self, barrier: Array) -> None:
        """An obstacle may lift Y above every terminal value."""
        self._data_size = max(self._data_size, float(barrier.max()))

    def check_step(self, index: int, t: float, x: Array, y: Array, squares: float | None) -> None:
        """Raise `Explosion` if Y_i is too large. `squares` is the sum of its squares, if the engine has that."""
        if not squares:
            flat = y.reshape(-1)
            squares = np.dot(flat, flat)
        # One cheap test on the usual day: the sum of squares bounds the maximum, and a NaN fails the comparison.
        if squares < self._limit * self._limit:
            return
        self._limit = max(self._limit, _MARGIN * self._a_priori_size(x))
        self._require_within(self._limit, index, t, y)

    def check_start(self, x: Array, y: Array, z: Callable[[], Array]) -> None:
        """Raise `Explosion` if Y0 is too large by the narrower margin, or Z0 is not finite."""
        if np.abs(y[0]).max() > _MARGIN_AT_START * self._data_size:
            self._require_within(_MARGIN_AT_START * self._a_priori_size(x), 0, 0.0, y)
        if not np.isfinite(z()).all():
            raise Explosion(0, 0.0, "Z is not finite")

    def _require_within(self, limit: float, index: int, t: float, y: Array) -> None:
        if np.isnan(y).any():
            raise Explosion(index, t, "Y is not a number: the driver overflowed, or Y left its domain")
        size = float(np.abs(y).max())
        if size > limit:
            raise Explosion(index, t, f"|Y| reached {size:.3g} from terminal values of at most {self._data_size:.3g}")

    def _a_priori_size(self, x: Array) -> float:
        """e^(M T) (|ξ| + T |f(·, 0, 0)|), which the true Y respects by Gronwall's lemma. M bounds ∂f/∂y."""
        problem = self._problem
        some_points = x[:: len(x) // _SOURCE_POINTS + 1]
        x = np.concatenate([some_points, problem.typical_states[-1]])
        y = problem.on_domain(np.zeros((len(x), problem.n)))
        z = np.zeros((problem.n, problem.k))
        even_times = np.linspace(0, problem.horizon, 5).tolist()
        source = max(np.abs(np.nan_to_num(problem.f(t, x, y, z))).max() for t in {*even_times, *self._times})
        slope = max(problem.largest_slope, 0)
        for t in even_times:  # `largest_slope` is estimated at x0, and M may be larger elsewhere
            diagonal = np.einsum("pjj->pj", problem.parts.jacobian(t, x, y, z))
            slope = max(slope, np.nan_to_num(diagonal).max())
        growth = math.exp(min(slope * problem.horizon, _MOST_EXPONENT))
        data = self._data_size + problem.horizon * float(source)
        if not data:  # data that are all zero give y no unit but 1
            data = 1.0
        return min(growth * data, _MOST_SIZE)


@lru_cache(maxsize=64)
def unstable_forward_step(problem: Problem, forward: ForwardStep, grid: TimeGrid, steps: int) -> str | None:
    """How the step for X blows up on these steps, as under a stiff drift, and what to do. None if it does not."""
    if forward.is_exact_on(problem):
        return None
    if problem.has_fast_drift:
        return _lost_to_a_fast_drift(problem, forward, grid, steps)
    if grid.largest_step(steps) <= problem.horizon / _STEPS_OF_TYPICAL_STATES:
        return None
    x = _states_at_the_horizon(problem, forward, grid, steps)
    usual = np.abs(problem.typical_states).max()
    reached = np.median(np.abs(x).max(axis=-1))
    if not reached > _MARGIN_OF_X * usual > 0:
        return None
    return (
        f"{forward.title} for X is unstable: it reaches {np.abs(x).max():.3g} where X stays within {usual:.3g}. "
        "Use more steps"
    )


def _lost_to_a_fast_drift(problem: Problem, forward: ForwardStep, grid: TimeGrid, steps: int) -> str | None:
    """Under a drift that outgrows a line, a path that overshoots once overflows within a few more steps."""
    x = _states_at_the_horizon(problem, forward, grid, steps)
    usual = np.abs(problem.typical_states).max()
    if np.abs(x).max() <= _MARGIN_OF_X * max(usual, 1):  # the tamed step may swing by 1, however small X is
        return None
    return (
        f"{forward.title} for X is unstable, as the drift grows faster than linearly. "
        "Use --forward tamed or --forward splitting, or more steps"
    )


def _states_at_the_horizon(problem: Problem, forward: ForwardStep, grid: TimeGrid, steps: int) -> Array:
    """Where a small sample of paths ends."""
    x = problem.typical_states[0]
    noise = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        for index in range(steps):
            t, h = grid.step(index, steps)
            x = forward(problem, t, x, h, np.sqrt(h) * noise.standard_normal((len(x), problem.k)))
    return x

"""The backward loop that every engine and scheme goes through."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.model.problems.display import show
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Counts, Driver
from harness.model.schemes.later import Kept
from harness.model.schemes.scheme import Scheme
from harness.progress import track
from harness.solving.coupling_report import Coupling
from harness.solving.explosions import Explosion, ExplosionWatch, unstable_forward_step

Function = Callable[[Array], Array]


@dataclass
class Slice:
    """The scheme at one time, on the engine's points. It is valid until the next step.

    Attributes
    ----------
    index, x, y
        The i of t_i; the points, (points, d), of which the first is x0 at time 0; and Y_i there, (points, n).
    z
        A function without arguments that gives Z_i, (points, n, k). It is None at the horizon.

    Examples
    --------
    >>> harness.Slice(4, np.zeros((1, 1)), np.ones((1, 1)), None).continuation
    array([[1.]])
    """

    index: int
    x: Array
    y: Array
    z: Callable[[], Array] | None  # computed when first read; None at the horizon
    squares: float | None = None  # the sum of the squares of y, where the engine has it at no cost
    kept: Kept = field(default_factory=dict)  # what the step handed on
    pushed: Array | None = None  # ΔK, by which the obstacle raised y; None without one, and at the horizon

    @property
    def continuation(self) -> Array:
        """y before it was reflected. It has no kink at the edge of the exercise region, so it interpolates better."""
        if self.pushed is None:
            return self.y
        return self.y - self.pushed


@dataclass(frozen=True)
class ErrorBound:
    """Bounds on an engine's error in the two parts of ERR_N, and the size of the solution in the same norm."""

    y: float
    z: float
    size: float

    @property
    def total(self) -> float:
        return math.hypot(self.y, self.z)


class EngineRun(ABC):
    """One run of a scheme on an engine, which `Engine.start` returns. A subclass writes `terminal` and `step`.

    Errors can be measured once it also writes `interpolant`.

    Attributes
    ----------
    problem, scheme, steps, grid, forward
        What is run: the last two are the time grid and the step for X.
    t, h
        t_i and h_i of the step that is being taken. The harness sets them.
    counts
        The work so far. Hand it to each `Driver`.
    warning
        Why the result is not to be trusted, once the run has ended.

    Examples
    --------
    >>> run = harness.Grid().start(harness.load_problem("cubic"), harness.load_scheme("inner"), 4)
    >>> isinstance(run, harness.EngineRun), run.terminal().index
    (True, 4)
    """

    warning = ""
    carries_test_paths = False  # whether the last rows of each slice are the paths on which errors are measured
    covers_all_states = False  # whether its functions hold, at early times too, wherever X may go by the horizon
    steps_x_on_demand = False  # whether each step moves X afresh from its own points, and follows no earlier paths
    coupling: Coupling | None = None  # set by the harness, if `problem` is a coupled one frozen at its fixed point
    _runs_composite_schemes = False  # whether it takes stages and starting values itself

    def __init__(self, problem: Problem, scheme: Scheme, steps: int) -> None:
        if scheme.is_composite and not self._runs_composite_schemes:
            raise InputError(f"{scheme.name} has stages or a start, which an engine does not see: use `solve`.")
        if problem.is_coupled:
            raise InputError(f"an engine runs only decoupled problems, and {problem.name} is coupled. Use `solve`.")
        self.problem = problem
        self.scheme = scheme
        self.steps = steps
        self.counts = Counts()
        self.grid = scheme.time_grid(problem)
        self.forward = scheme.forward_step(problem)
        self.t, self.h = self.grid.step(steps - 1, steps)
        self.terminal_values: Function = partial(_terminal_values, problem, scheme, self.h)

    def times_from(self, index: int) -> Array:
        """t_index, ..., t_N, or only up to the next exercise date: a scheme must not reach across the jump of Y."""
        times = self.grid.times(self.steps)[index:]
        end = next(end for end in (*self.grid.dates, math.inf) if end >= times[0])
        return times[: np.searchsorted(times, end, side="right")]

    @abstractmethod
    def terminal(self) -> Slice:
        """The slice at the horizon."""

    @abstractmethod
    def step(self, later: Slice) -> Slice:
        """The slice one step before `later`."""

    def span(self, current: Slice) -> tuple[float, float]:
        """The least and greatest component of Y where X has weight."""
        return float(current.y.min()), float(current.y.max())

    def weighted_rows(self, current: Slice) -> tuple[Array, Array] | None:
        """Rows of the slice with their probabilities, if its points carry the law of X. Errors are then taken there."""
        return None

    @property
    def floor(self) -> "ErrorBound | None":
        """A bound on the engine's own error, once the run has ended, if it keeps account of that as it goes."""
        return None

    @property
    def cause_of_floor(self) -> str:
        """What makes that bound as large as it is."""
        return "The engine is too coarse"

    def watch_noise(self) -> Any:
        """An object that is shown each slice and estimates the sampling error from them, if the engine has one."""
        return None

    def statistics(self) -> dict[str, Any]:
        """Fields of the `Solution` that hold whether or not the run ended."""
        return {}

    def interpolant(self, current: Slice, values: Array) -> Function:
        """The function of x that has these values on the slice's points."""
        raise InputError(f"{type(self).__name__} has no `interpolant`, so Y and Z cannot be read between its points.")

    def rough_interpolant(self, current: Slice, values: Array) -> Function:
        """The same for the residual test, which minds its cost more than a small error in it."""
        return self.interpolant(current, values)

    def continuation(self, current: Slice) -> Function:
        """Y_i before any reflection, which is smoother than after it."""
        return self.interpolant(current, current.continuation)

    def y_function(self, current: Slice) -> Function:
        """Y_i as a function of x. The obstacle is applied after the interpolation, so that its kink stays sharp."""
        problem = self.problem
        t = self.grid.step(current.index, self.steps)[0]
        continuation = self.continuation(current)
        return lambda x: problem.reflect(t, x, continuation(x))

    def functions(self, current: Slice, reflected: bool = True) -> tuple[Function, Function | None]:
        """Y_i and Z_i at states (points, d). They outlast the run, and are NaN where it knows nothing."""
        if current.z is None:
            return self.terminal_values, None
        if reflected:
            y = self.y_function(current)
        else:
            y = self.continuation(current)
        return y, self.interpolant(current, current.z())

    def known_functions(self, current: Slice) -> tuple[Function, Function | None]:
        """Y_i before any reflection, and Z_i, for a user to read: NaN wherever they would be guesses."""
        return self.functions(current, reflected=False)

    def findings(self) -> dict[str, Any]:
        """Fields of the `Solution`, once the run has ended."""
        return {"reason": self.warning}


def _terminal_values(problem: Problem, scheme: Scheme, h: float, x: Array) -> Array:
    """ξ^N at the states `x`: g, as the scheme may have changed it."""
    with np.errstate(all="ignore"):
        return scheme.start(Driver(problem, x), problem.finite_terminal(x), h)


def only_at(start: Array, value: Array) -> Function:
    """The function that has this `value` at the state `start`, and is NaN elsewhere. At time 0 a run knows no more."""

    def evaluate(x: Array) -> Array:
        is_start = np.isclose(x, start, rtol=1e-12, atol=0).all(axis=-1)
        return np.multiply.outer(np.where(is_start, 1, np.nan), value)

    return evaluate


def march(run: EngineRun) -> Iterator[Slice]:
    """The slices from the horizon back to time 0, reflected at the obstacle if there is one. Raises `Explosion`."""
    problem, grid = run.problem, run.grid
    instability = unstable_forward_step(problem, run.forward, grid, run.steps)
    if instability:
        raise Explosion(run.steps, problem.horizon, instability)
    current = run.terminal()
    watch = ExplosionWatch(problem, grid.times(run.steps), current.y)
    yield current
    for index in track(range(run.steps - 1, -1, -1), f"N = {run.steps}"):
        run.t, run.h = grid.step(index, run.steps)
        with np.errstate(all="ignore"):
            current = run.step(current)
            watch.check_step(index, run.t, current.x, current.y, current.squares)
            if index == 0:
                assert current.z is not None
                watch.check_start(current.x, current.y, current.z)
            if problem.obstacle_binds_at(run.t):  # after the watch, since reflection would hide a plunge
                barrier = problem.barrier(run.t, current.x)
                current = _reflected(run, current, barrier)
                watch.allow_for(barrier)
        yield current
        if problem.exercise is not None and current.pushed is not None and run.scheme.takes_later:
            # Y jumps at a date. The step before starts afresh from its left limit, as it does from g at the horizon.
            current = replace(_with_slope_of_obstacle(run, current), kept={})


def _reflected(run: EngineRun, current: Slice, barrier: Array) -> Slice:
    """The slice with Y_i raised to the obstacle's values, `barrier`, wherever it lay below them."""
    problem = run.problem
    undefined = np.isnan(barrier[:, 0])
    if undefined.any():
        raise InputError(f"the obstacle is not a number at t = {run.t:.4g}, x = {show(current.x[undefined][0])}.")
    y = np.maximum(current.y, barrier)
    pushed = y - current.y
    reflected = replace(current, y=y, squares=None, pushed=pushed)
    if run.scheme.takes_later and problem.exercise is None:
        return _with_slope_of_obstacle(run, reflected)
    return reflected


def _with_slope_of_obstacle(run: EngineRun, current: Slice) -> Slice:
    """The reflected slice with Z as the slope of its Y, which the next step reads as it reads ∇g σ at the horizon."""
    problem = run.problem
    assert current.z is not None
    assert current.pushed is not None
    assert problem.parts.obstacle is not None
    with np.errstate(all="ignore"):
        slope_of_obstacle = problem.noise_gradient(problem.parts.obstacle, run.t, current.x)
    slope = np.where(current.pushed[..., None] > 0, slope_of_obstacle, current.z())
    return replace(current, z=lambda: slope)

"""The backward loop that every engine and scheme goes through, and its watch for explosions."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.model.problems.problem import Problem, show
from harness.model.schemes.driver import Counts, Driver
from harness.model.schemes.later import Kept
from harness.model.schemes.scheme import Scheme
from harness.progress import track
from harness.solving.diagnostics import unstable_forward_step

# How far beyond the a priori size of the solution a value must be to count as an explosion. A fit may
# stray far on a few outlying paths and recover; Y0 itself has no such excuse.
_MARGIN, _MARGIN_AT_START = 1e6, 30
_SOURCE_TIMES = 32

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
        return self.y if self.pushed is None else self.y - self.pushed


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

    def __init__(self, problem: Problem, scheme: Scheme, steps: int) -> None:
        self.problem, self.scheme, self.steps, self.counts = problem, scheme, steps, Counts()
        self.grid, self.forward = scheme.time_grid(problem), scheme.forward_step(problem)
        self.t, self.h = self.grid.step(steps - 1, steps)
        self.terminal_values: Function = partial(_terminal_values, problem, scheme, self.h)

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
        """The function of x that has these values on the slice's points. A lattice needs none."""
        raise InputError(f"{type(self).__name__} has no `interpolant`, so Y and Z cannot be read between its points.")

    def continuation(self, current: Slice) -> Function:
        """Y_i before any reflection, which is smoother than after it."""
        return self.interpolant(current, current.continuation)

    def y_function(self, current: Slice) -> Function:
        problem, y, t = self.problem, self.continuation(current), self.grid.step(current.index, self.steps)[0]
        return lambda x: problem.reflect(t, x, y(x))

    def functions(self, current: Slice, reflected: bool = True) -> tuple[Function, Function | None]:
        """Y_i and Z_i at states (points, d). They outlast the run, and are NaN where it knows nothing."""
        if current.z is None:
            return self.terminal_values, None
        y = self.y_function(current) if reflected else self.continuation(current)
        return y, self.interpolant(current, current.z())

    def known_functions(self, current: Slice) -> tuple[Function, Function | None]:
        """Y_i before any reflection, and Z_i, for a user to read: NaN wherever they would be guesses."""
        return self.functions(current, reflected=False)

    def findings(self) -> dict[str, Any]:
        """Fields of the `Solution`, once the run has ended."""
        return {"reason": self.warning}


def _terminal_values(problem: Problem, scheme: Scheme, h: float, x: Array) -> Array:
    with np.errstate(all="ignore"):
        return scheme.start(Driver(problem, x), problem.finite_terminal(x), h)


def only_at(start: Array, value: Array) -> Function:
    """At time 0 a run knows one point."""
    return lambda x: np.multiply.outer(np.where(np.isclose(x, start, 1e-12, 0).all(axis=-1), 1, np.nan), value)


class Explosion(Exception):
    """The run was stopped. Callers turn this into a result."""

    def __init__(self, step: int, time: float, cause: str) -> None:
        super().__init__(f"exploded at step {step} (t = {time:.4g}): {cause}")
        self.step = step


def march(run: EngineRun) -> Iterator[Slice]:
    """The slices from the horizon back to time 0, reflected at the obstacle if there is one. Raises `Explosion`."""
    problem, grid = run.problem, run.grid
    if cause := unstable_forward_step(problem, run.forward, grid, run.steps):
        raise Explosion(run.steps, problem.horizon, f"{cause}. Use more steps")
    current = run.terminal()
    scale = float(max(current.y.max(), -current.y.min()))
    limit = _MARGIN * scale
    times = grid.times(run.steps)[:: run.steps // _SOURCE_TIMES + 1].tolist()
    yield current
    for i in track(range(run.steps - 1, -1, -1), f"N = {run.steps}"):
        t, run.h = grid.step(i, run.steps)
        run.t = t
        with np.errstate(all="ignore"):
            current = run.step(current)
            flat = current.y.reshape(-1)
            # One cheap pass on the usual day: the sum of squares bounds the maximum and keeps a NaN.
            if not (current.squares or np.dot(flat, flat)) < limit * limit:
                limit = max(limit, _MARGIN * _a_priori_size(problem, current.x, scale, times))
                _require_bounded(current, t, limit, scale)
            if i == 0 and np.abs(current.y[0]).max() > _MARGIN_AT_START * scale:
                _require_bounded(current, t, _MARGIN_AT_START * _a_priori_size(problem, current.x, scale, times), scale)
            if i == 0 and current.z and not np.isfinite(current.z()).all():
                raise Explosion(i, t, "Z is not finite")
            if problem.is_reflected:  # after the watch, since reflection would hide a plunge
                barrier = problem.barrier(t, current.x)
                current, scale = _reflected(run, current, t, barrier), max(scale, float(barrier.max()))
        yield current


def _reflected(run: EngineRun, current: Slice, t: float, barrier: Array) -> Slice:
    problem, z = run.problem, current.z
    y = np.maximum(current.y, barrier)
    pushed = y - current.y
    if np.isnan(barrier).any():
        raise InputError(f"the obstacle is not a number at t = {t:.4g}, x = {show(current.x[np.isnan(y[:, 0])][0])}.")
    if run.scheme.takes_later and z and problem.parts.obstacle:
        # The next step reads this Z as the slope of this Y, as it reads ∇g σ at the horizon.
        slope = np.where(pushed[..., None] > 0, problem.noise_gradient(problem.parts.obstacle, t, current.x), z())
        return Slice(current.index, current.x, y, lambda: slope, kept=current.kept, pushed=pushed)
    return replace(current, y=y, squares=None, pushed=pushed)


def _require_bounded(current: Slice, t: float, limit: float, scale: float) -> None:
    if np.isnan(current.y).any():
        raise Explosion(current.index, t, "Y is not a number: the driver overflowed, or Y left its domain")
    size = float(np.abs(current.y).max())
    if size > limit:
        cause = f"|Y| reached {size:.3g} from terminal values of at most {scale:.3g}"
        raise Explosion(current.index, t, cause)


def _a_priori_size(problem: Problem, x: Array, scale: float, run_times: list[float]) -> float:
    """e^(M T) (|ξ| + T |f(·, 0, 0)|), which the true solution respects. Data that are all zero give y no unit but 1."""
    x = np.concatenate([x[:: len(x) // 2000 + 1], problem.typical_states[-1]])
    y = problem.on_domain(np.zeros((len(x), problem.n)))
    z = np.zeros((problem.n, problem.k))
    times = np.linspace(0, problem.horizon, 5).tolist()
    source = max(np.abs(np.nan_to_num(problem.f(t, x, y, z))).max() for t in {*times, *run_times})
    # M is estimated at x0, and may be larger elsewhere.
    slopes = [np.nan_to_num(np.einsum("pjj->pj", problem.parts.jacobian(t, x, y, z))).max() for t in times]
    rate = min(max(problem.largest_slope, *slopes, 0) * problem.horizon, 100)
    return min(math.exp(rate) * (scale + problem.horizon * float(source) or 1.0), 1e140)

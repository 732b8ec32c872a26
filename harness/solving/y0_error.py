"""The estimate of the distance from the true Y0, as parts by cause that add up to it."""

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.series import CLEARANCE, Series
from harness.solving.engine import Engine, PathEngine
from harness.solving.residual.verdict import ResidualTest
from harness.solving.single_run import run_once
from harness.solving.solution import Solution

# Richardson's method takes the observed order to lie between these, so that its estimate errs on the large side.
_LOWEST_ORDER, _HIGHEST_ORDER = 0.25, 0.85
_FEWEST_TELLING_STEPS = 4  # on fewer, the error is seldom near its first-order form


class NoY0(Exception):
    """A run that the estimate needs gave no Y0."""


def can_extrapolate(problem: Problem, engine: Engine) -> bool:
    """Whether finer runs show the whole error: the engine has no noise, and can measure its own part."""
    return not engine.is_sampled and engine.measures_own_error(problem)


def parts_by_extrapolation(problem: Problem, scheme: Scheme, engine: Engine, solution: Solution) -> dict[str, float]:
    """The error in Y0 by cause: the time step's, from runs on 2N and 4N steps, and the engine's own. Raises `NoY0`."""
    assert solution.y0 is not None
    twice = _y0(problem, scheme, 2 * solution.steps, engine)
    four_times = _y0(problem, scheme, 4 * solution.steps, engine)
    first_change = _distance(solution.y0, twice)
    second_change = _distance(twice, four_times)
    parts = {"time": first_change + _distance_to_limit(first_change, second_change)}
    parts |= solution.y0_error_parts or {}  # the bound of an engine that keeps one
    refined = engine.refined(problem)
    if refined is not None:  # at 4N, where the extrapolation magnifies the engine's error
        parts[engine.name] = CLEARANCE * _distance(four_times, _y0(problem, scheme, 4 * solution.steps, refined))
    return parts


def time_error(problem: Problem, scheme: Scheme, engine: Engine, first_run: Solution) -> Array | None:
    """The signed error that more steps would remove, as a run with fewer steps on the same sample shows it.

    At order 1, r times fewer steps add r − 1 times that error. It is None if no such run ends.
    """
    assert first_run.y0 is not None
    fewer = max(first_run.steps // 4, min(first_run.steps // 2, _FEWEST_TELLING_STEPS))
    try:
        coarse = _y0(problem, scheme, fewer, engine)
    except (NoY0, InputError):  # a longer step may explode, or be refused
        return None
    return (coarse - first_run.y0) / (first_run.steps / fewer - 1)


def parts_by_residual(engine: Engine, solution: Solution, test: ResidualTest, share_of_time: float) -> dict[str, float]:
    """The test's bound, divided among the time step, the sampling of the run and of the test, and the engine."""
    error = test.bound - test.margin
    from_time = share_of_time * error
    from_sample = 0.0
    if solution.y0_standard_error is not None:
        from_sample = min(CLEARANCE * float(np.linalg.norm(solution.y0_standard_error)), error - from_time)
    own_part = engine.name
    if isinstance(engine, PathEngine):
        own_part = "basis"
    return {"time": from_time, own_part: error - from_time - from_sample, "sampling": from_sample + test.margin}


def _y0(problem: Problem, scheme: Scheme, steps: int, engine: Engine) -> Array:
    y0 = run_once(problem, scheme, steps, engine).y0
    if y0 is None:
        raise NoY0
    return y0


def _distance(first: Array, second: Array) -> float:
    return float(np.linalg.norm(first - second))


def _distance_to_limit(change_before: float, change_after: float) -> float:
    """How far a run is from Richardson's limit, given how Y0 changes on the way to it and from it, as h is halved."""
    if change_after == 0:
        return 0.0
    (observed,) = Series.of([(1, change_before), (2, change_after)]).orders
    order = np.clip(observed, _LOWEST_ORDER, _HIGHEST_ORDER)
    return Series.of([(1, 0.0), (2, change_after)]).richardson_limit(order)

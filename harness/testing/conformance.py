"""The conformance check for engines."""

from collections import deque
from collections.abc import Callable

import numpy as np

from harness.arrays import Array
from harness.model.loading import ProblemLike, load_problem
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.solving.backward import Slice, march
from harness.solving.bias import find_bias
from harness.solving.cubature.schemes import IMPLICIT_EULER, TRAPEZOID
from harness.solving.engine import Engine
from harness.solving.engines import EngineLike, choose_engine
from harness.solving.threads import single_threaded_blas
from harness.studies.error.observation import Observation, OutOfSamplePaths

_STEPS = 4


def check_engine(engine: EngineLike, problem: ProblemLike | None = None) -> None:
    """Assert that an engine keeps the protocol, and that its E_i is not biased.

    Its slices must have the right shapes, two runs must agree, Y and Z must be readable where X goes, and it must
    run a scheme that reads Z_{i+1} unless it refuses to. Its errors on constants and on the mean and variance of X
    must vanish as h shrinks, or else lie within its own floor.

    Parameters
    ----------
    engine
        An `Engine`, or its name as `solve` takes it.
    problem
        One that the engine is meant for. By default, a system of two equations with d = 1 and constant coefficients.

    Examples
    --------
    >>> harness.testing.check_engine(harness.Grid())
    """
    loaded = load_problem(problem or _default_problem())
    chosen = choose_engine(loaded, engine)
    refusal = chosen.refusal(loaded, IMPLICIT_EULER)
    if refusal:
        raise AssertionError(
            f"The {chosen.name} engine refuses {loaded.name}: {refusal}. Give a problem that it takes."
        )
    with single_threaded_blas():
        for law in _LAWS:
            breach = law(chosen, loaded)
            if breach is not None:
                raise AssertionError(f"The {chosen.name} engine does not conform on {loaded.name}: {breach}.")


def _default_problem() -> Problem:
    """No coefficient is 0 or 1, so an engine cannot get away with ignoring one."""
    driver = ["-y1 + y2 / 2", "z1 / 2 - y2"]
    terminal = ["sin(x)", "cos(x)"]
    return Problem(driver, terminal, drift=0.3, diffusion=0.7, x0=0.4, horizon=0.8, name="the default problem")


def _slices_have_the_right_shapes(engine: Engine, problem: Problem) -> str | None:
    run = engine.start(problem, IMPLICIT_EULER, _STEPS)
    for index, current in zip(range(_STEPS, -1, -1), march(run), strict=True):
        points = len(current.x)
        if current.index != index:
            return f"the slice at time index {index} says that it is at {current.index}"
        if (current.x.shape, current.y.shape) != ((points, problem.d), (points, problem.n)):
            return f"x and y have shapes {current.x.shape} and {current.y.shape}, not (points, d) and (points, n)"
        if (current.z is None) != (index == _STEPS):
            return "z must be None at the horizon, and nowhere else"
        if current.z is not None and current.z().shape != (points, problem.n, problem.k):
            return f"Z has shape {current.z().shape}, not (points, n, k)"
    if not np.allclose(current.x[0], problem.start):
        return "its first point at time 0 is not x0"
    return None


def _runs_repeat(engine: Engine, problem: Problem) -> str | None:
    y0 = _y0(engine, problem, IMPLICIT_EULER)
    if not np.array_equal(y0, _y0(engine, problem, IMPLICIT_EULER)):
        return "two runs differ. Draw random numbers from an attribute `seed`, and keep nothing from run to run"
    return None


def _values_can_be_read_where_x_goes(engine: Engine, problem: Problem) -> str | None:
    paths = OutOfSamplePaths.choose(problem, IMPLICIT_EULER, engine, _STEPS)
    for seen in Observation(IMPLICIT_EULER, engine, paths):
        parts = [values for values in (seen.values.y, seen.values.z) if values is not None]
        if not all(np.isfinite(values).all() for values in parts):
            return f"at time index {seen.index}, Y or Z is not finite on some paths of X"
    return None


def _later_values_reach_the_scheme(engine: Engine, problem: Problem) -> str | None:
    if engine.refusal(problem, TRAPEZOID):
        return None
    if not np.isfinite(_y0(engine, problem, TRAPEZOID)).all():
        return "a scheme that takes `later` gives a Y0 that is not finite"
    return None


def _describes_itself(engine: Engine, problem: Problem) -> str | None:
    refined = engine.refined(problem)
    if refined is not None and (not isinstance(refined, Engine) or refined == engine):
        return "`refined` must return another engine, or None"
    levels = engine.default_levels(problem, IMPLICIT_EULER.time_grid(problem))
    if len(set(levels)) < 3:
        return "`default_levels` must list at least three step counts, or no order can be fitted"
    if not 0 < engine.work(problem, IMPLICIT_EULER, _STEPS) < engine.work(problem, IMPLICIT_EULER, 2 * _STEPS):
        return "`work` must be positive, and grow with the number of steps"
    return None


def _is_unbiased(engine: Engine, problem: Problem) -> str | None:
    bias = find_bias(engine, problem)
    if bias is None:
        return None
    return str(bias)


def _y0(engine: Engine, problem: Problem, scheme: Scheme) -> Array:
    last: deque[Slice] = deque(march(engine.start(problem, scheme, _STEPS)), maxlen=1)
    return last[0].y[0].copy()


# Each gives what is wrong, or None. Later ones rely on the earlier.
_LAWS: tuple[Callable[[Engine, Problem], str | None], ...] = (
    _slices_have_the_right_shapes,
    _runs_repeat,
    _values_can_be_read_where_x_goes,
    _later_values_reach_the_scheme,
    _describes_itself,
    _is_unbiased,
)

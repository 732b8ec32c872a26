"""The engine on which a study measures errors, where the user has not chosen one."""

import math
from collections import deque
from functools import cache, lru_cache

import numpy as np

from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.model.schemes.time_grid import TimeGrid
from harness.solving.backward import Explosion, march
from harness.solving.cubature.limits import cubature_refusal
from harness.solving.cubature.settings import Cubature
from harness.solving.engines import Engine, EngineLike, choose_engine, require_levels, single_threaded_blas
from harness.solving.grid.settings import Grid
from harness.solving.regression.settings import Regression
from harness.studies.error.accuracy import regression_floors, require_reference
from harness.studies.error.observation import Observation, OutOfSamplePaths

_TRIAL_STEPS = 8  # the middle of the default levels
# Of the size of the solution. Regression's sampling floor alone is √(functions / paths), which is 0.01 or more.
_BELOW_ANY_SAMPLE = 0.01


def study_engine(
    problem: Problem,
    scheme: Scheme,
    engine: EngineLike = None,
    seed: int | None = None,
    paths: int | None = None,
    basis: int | None = None,
) -> tuple[Engine, str]:
    """As `choose_engine`, but for d ≥ 3 cubature where it has the lower floor. The text says why it was passed over."""
    chosen = choose_engine(problem, engine, seed, [scheme], paths=paths, basis=basis)
    if (engine, paths, basis) != (None, None, None) or problem.d <= 2 or cubature_refusal(problem, scheme):
        return chosen, ""
    assert isinstance(chosen, Regression)
    with single_threaded_blas(), np.errstate(all="ignore"):
        return _with_lower_floor(problem, scheme, Cubature(seed=chosen.seed), chosen)


@lru_cache(maxsize=32)
def _with_lower_floor(
    problem: Problem, scheme: Scheme, cubature: Cubature, regression: Regression
) -> tuple[Engine, str]:
    steps = min(default_levels(problem, cubature, scheme.time_grid(problem)), key=lambda n: abs(n - _TRIAL_STEPS))
    try:
        run = cubature.start(problem, scheme, steps)
        deque(march(run), maxlen=0)
        floor, size = run.floor.total, run.floor.size
        other = cache(lambda: _regression_floor(problem, scheme, regression, steps))
        if floor <= _BELOW_ANY_SAMPLE * size or floor < other():
            reference = require_reference(problem, cubature)
            floor = max(floor, reference.precision * size)
        if not (floor <= _BELOW_ANY_SAMPLE * size or floor < other()):
            floors = f"its floor at N = {steps} is {floor:.2g}, against {other():.2g}"
            return regression, f"{run.cause_of_floor}: {floors} for regression, which was used."
    except (Explosion, InputError) as failure:  # a mistake of the user's comes up again on regression
        return regression, f"Regression was used, as the cubature engine's trial failed: {str(failure).rstrip('.')}."
    return cubature, ""


def _regression_floor(problem: Problem, scheme: Scheme, engine: Regression, steps: int) -> float:
    """Its own floors see only what a slightly larger basis would change, so they count in sum."""
    paths = OutOfSamplePaths.choose(problem, scheme, engine, steps)
    try:
        first = [seen.values for seen in Observation(scheme, engine, paths)]
        return sum(floor.total for floor in regression_floors(scheme, engine, paths, first).values())
    except Explosion:
        return math.inf


def default_levels(problem: Problem, engine: Engine, grid: TimeGrid) -> list[int]:
    """The step counts with which a rate study starts."""
    if grid.listed:
        return require_levels([(len(grid.listed) - 1) * parts for parts in (1, 2, 4, 8)])
    if not isinstance(engine, Grid):
        return [2, 4, 8, 16, 32]
    finest = 32 if problem.d > 1 else 512 if problem.has_constant_coefficients and grid.is_uniform else 128
    return [2**k for k in range(2, finest.bit_length())]

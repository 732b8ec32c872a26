"""The engine on which a study measures errors, where the user has not chosen one."""

import math
from collections import deque
from functools import cache, lru_cache

import numpy as np

from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.model.schemes.time_grid import TimeGrid
from harness.solving.backward import march
from harness.solving.engine import Engine
from harness.solving.engines import EngineLike, choose_engine, smooth_engine
from harness.solving.explosions import Explosion
from harness.solving.runs import start_run
from harness.solving.step_counts import require_levels
from harness.solving.threads import single_threaded_blas
from harness.studies.error.floors import sampled_floors
from harness.studies.error.observation import Observation, OutOfSamplePaths
from harness.studies.error.truth import require_reference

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
    user_chose = any(setting is not None for setting in (engine, paths, basis))
    if user_chose:
        return chosen, ""
    smooth = smooth_engine(problem, scheme, seed or 0)
    if smooth is None:
        return chosen, ""
    with single_threaded_blas(), np.errstate(all="ignore"):
        return _with_lower_floor(problem, scheme, smooth, chosen)


@lru_cache(maxsize=32)
def _with_lower_floor(problem: Problem, scheme: Scheme, smooth: Engine, sampled: Engine) -> tuple[Engine, str]:
    """Try the `smooth` engine on a few steps. The `sampled` one is run only if the choice is not yet clear."""
    levels = default_levels(problem, smooth, scheme.time_grid(problem))
    steps = min(levels, key=lambda count: abs(count - _TRIAL_STEPS))
    sampled_floor = cache(lambda: _sum_of_floors(problem, scheme, sampled, steps))

    def is_lower(floor: float, size: float) -> bool:
        return floor <= _BELOW_ANY_SAMPLE * size or floor < sampled_floor()

    try:
        run = start_run(smooth, problem, scheme, steps)
        deque(march(run), maxlen=0)
        bound = run.floor
        assert bound is not None
        floor = bound.total
        if is_lower(floor, bound.size):  # then the reference must be as good, which is dearer to find out
            reference = require_reference(problem, smooth)
            floor = max(floor, reference.precision * bound.size)
        if is_lower(floor, bound.size):
            return smooth, ""
    except (Explosion, InputError) as failure:  # a mistake of the user's comes up again on the other engine
        cause = str(failure).rstrip(".")
        return sampled, f"{sampled.name.capitalize()} was used, as the {smooth.name} engine's trial failed: {cause}."
    floors = f"its floor at N = {steps} is {floor:.2g}, against {sampled_floor():.2g}"
    return sampled, f"{run.cause_of_floor}: {floors} for {sampled.name}, which was used."


def _sum_of_floors(problem: Problem, scheme: Scheme, engine: Engine, steps: int) -> float:
    """A sampled engine's floors see only what a slightly larger basis would change, so they count in sum."""
    paths = OutOfSamplePaths.choose(problem, scheme, engine, steps)
    try:
        first = [seen.values for seen in Observation(scheme, engine, paths)]
        floors = sampled_floors(scheme, engine, paths, first)
    except Explosion:
        return math.inf
    return sum(floor.total for floor in floors.values())


def default_levels(problem: Problem, engine: Engine, grid: TimeGrid) -> list[int]:
    """The step counts with which a rate study starts. Listed times must stay, so their steps are divided."""
    if grid.listed:
        listed_steps = len(grid.listed) - 1
        return require_levels([listed_steps * parts for parts in (1, 2, 4, 8)])
    usual = require_levels(engine.default_levels(problem, grid))
    return grid.levels_like(usual)

"""The engine on which a study measures errors, where the user has not chosen one."""

import itertools
import math
from collections import deque
from functools import cache, lru_cache

import numpy as np

from harness.errors import InputError
from harness.model.problems.problem import Problem
from harness.model.schemes.periods import fits_evenly, is_nearly_even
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

# With exercise dates: the finest even grid that a study starts from, and the fewest levels that show an order.
_MOST_EVEN_STEPS = 64
_FEWEST_LEVELS = 4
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
    levels = require_levels(engine.default_levels(problem, grid))
    if grid.dates:
        return _levels_through_dates(levels, grid)
    return levels


def _levels_through_dates(usual: list[int], grid: TimeGrid) -> list[int]:
    """Step counts in about the `usual` range, each of whose grids halves the steps of the one before.

    They start from the coarsest even grid that holds the dates, or if there is none from a nearly even one.
    """
    lengths = np.diff(grid.shares_of_dates)
    counts = range(grid.fewest_steps, max(_MOST_EVEN_STEPS, 2 * grid.fewest_steps) + 1)
    even = [count for count in counts if fits_evenly(lengths, count)]
    nearly_even = (count for count in itertools.count(grid.fewest_steps) if is_nearly_even(lengths, count))
    coarsest = next(itertools.chain(even, nearly_even))
    while coarsest < usual[0]:
        coarsest *= 2
    doubled = [coarsest * 2**doublings for doublings in range(len(usual))]
    in_range = sum(count < 1.5 * usual[-1] for count in doubled)
    return require_levels(doubled[: max(in_range, _FEWEST_LEVELS)])

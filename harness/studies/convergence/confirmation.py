"""A computed reference can be wrong, so an independent method must confirm it before it fails anyone."""

import math
from functools import lru_cache

from harness.arrays import Array
from harness.model.problems.growth import grows_faster_than_z
from harness.model.problems.problem import Problem
from harness.model.schemes.ball import project
from harness.model.schemes.decorators import stepper
from harness.model.schemes.driver import Driver
from harness.model.schemes.scheme import Expectation
from harness.schema import Row
from harness.series import Series
from harness.solving.cubature.schemes import IMPLICIT_EULER
from harness.solving.engines import choose_engine, exact_engine
from harness.solving.implicit import solve_implicit
from harness.studies.error.accuracy import measure

# The independent runs start at the steps of the accused, and go at most this factor beyond their usual number.
_REACH = 4


def unconfirmed(problem: Problem | None, part: str, steps: int, error: float) -> str | None:
    """Why an `error` at so many `steps` may be the reference's own, or None if the reference is confirmed.

    It is confirmed if the implicit scheme on the grid, or its limit, comes at least twice as near to it.
    `part` names the error, as in `Series.in_levels`.
    """
    if problem is None or problem.parts.solution is not None or exact_engine(problem) is None:
        return None
    usual = _usual_steps(problem)
    most = _REACH * usual
    finest = min(max(usual, 2 ** math.ceil(math.log2(steps))), most)
    gap = math.inf
    while finest <= most:
        counts = IMPLICIT_EULER.time_grid(problem).levels_like([finest // 4, finest // 2, finest])
        levels = [_independent_level(problem, steps) for steps in counts]
        finest *= 2
        if any(level[f"error{part}"] is None for level in levels):
            continue
        gaps = Series.in_levels(levels, part)
        # One small gap may be a change of sign, so the one before it counts too, halved as at order 1.
        measured_gap = max(gaps[-1].error, gaps[-2].error / 2)
        limit = gaps.richardson_limit(1)
        uncertainty = abs(limit - gaps.finest(2, skip=1).richardson_limit(1))
        gap = min(measured_gap, abs(limit) + uncertainty)
        if gap < error / 2:
            return None
        if abs(limit) - uncertainty > error / 2:  # finer runs would come no nearer
            break

    objection = "The reference is not confirmed: the implicit scheme on a fine grid"
    if gap < math.inf:
        return f"{objection} comes no nearer to it than {gap:.2g}."
    return f"{objection} has no result."


def _usual_steps(problem: Problem) -> int:
    """The N of a fine run that is still cheap. Steps cost most in two dimensions, and least on a lattice."""
    if problem.d > 1:
        return 32
    if problem.has_constant_coefficients:
        return 1024
    return 128


@lru_cache(maxsize=32)
def _independent_level(problem: Problem, steps: int) -> Row:
    """The errors of the implicit scheme on the grid, against the reference."""
    scheme = IMPLICIT_EULER
    if grows_faster_than_z(problem.parts):
        scheme = _truncated_implicit
    return vars(measure(problem, scheme, choose_engine(problem, None), steps, floors=False, pointwise=True))


@stepper
def _truncated_implicit(f: Driver, t: float, y: Array, h: float, E: Expectation) -> tuple[Array, Array]:
    """The implicit step with |z| cut at h^−¼ in f. The plain step can explode where f is quadratic in z."""
    z = E.times_increment(y)
    return solve_implicit(f, t, E(y), project(z, h**-0.25), h), z

"""A computed reference can be wrong, so an independent method must confirm it before it fails anyone."""

import math
from functools import lru_cache

from harness.arrays import Array
from harness.model.problems.growth import grows_faster_than_z
from harness.model.problems.problem import Problem
from harness.model.schemes.ball import project
from harness.model.schemes.driver import Driver
from harness.model.schemes.scheme import Expectation, stepper
from harness.schema import Row
from harness.series import Series
from harness.solving.engines import choose_engine, exact_engine
from harness.solving.implicit import solve_implicit
from harness.studies.error.accuracy import IMPLICIT_EULER, measure

# The independent runs start at the steps of the accused, and go at most this factor beyond their usual number.
_REACH = 4


def unconfirmed(problem: Problem | None, part: str, steps: int, error: float) -> str | None:
    """Why an `error` at so many `steps` may be the reference's own, if it may. `part` is as in `Series.in_levels`.

    It is not if the implicit scheme on the grid, or its limit, comes at least twice as near to the reference.
    """
    if problem is None or problem.parts.solution is not None or exact_engine(problem) is None:
        return None
    usual = 32 if problem.d > 1 else 1024 if problem.has_constant_coefficients else 128
    finest, gap = min(max(usual, 2 ** math.ceil(math.log2(steps))), _REACH * usual), math.inf
    while finest <= _REACH * usual:
        levels = [_independent_level(problem, finest // share) for share in (4, 2, 1)]
        if all(level[f"error{part}"] is not None for level in levels):
            gaps = Series.in_levels(levels, part)
            limit, earlier = (gaps.finest(2, skip).richardson_limit(1) for skip in (0, 1))
            # One small gap may be a change of sign.
            gap = min(max(gaps[-1].error, gaps[-2].error / 2), abs(limit) + abs(limit - earlier))
            if gap < error / 2:
                return None
            if abs(limit) - abs(limit - earlier) > error / 2:
                break
        finest *= 2
    found = f"comes no nearer to it than {gap:.2g}" if gap < math.inf else "has no result"
    return f"The reference is not confirmed: the implicit scheme on a fine grid {found}."


@lru_cache(maxsize=32)
def _independent_level(problem: Problem, steps: int) -> Row:
    scheme = _truncated_implicit if grows_faster_than_z(problem.parts) else IMPLICIT_EULER
    return vars(measure(problem, scheme, choose_engine(problem, None), steps, floors=False, pointwise=True))


@stepper
def _truncated_implicit(f: Driver, t: float, y: Array, h: float, E: Expectation) -> tuple[Array, Array]:
    """The plain step can explode where f is quadratic in z."""
    z = E.times_increment(y)
    return solve_implicit(f, t, E(y), project(z, h**-0.25), h), z

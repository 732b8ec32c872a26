"""A computed reference can be wrong, so an independent method must confirm it before it fails anyone."""

import math
from functools import lru_cache

from harness.model.problems.problem import Problem
from harness.series import Series
from harness.solving.engines import choose_engine
from harness.solving.grid.settings import Grid
from harness.studies.error.accuracy import IMPLICIT_EULER, Level, measure
from harness.studies.error.observation import OutOfSamplePaths

# The independent runs start at the steps of the accused, and go at most this factor beyond their usual number.
_REACH = 4


def trusted(error: float) -> str | None:
    """For a reference that the user vouches for."""
    return None


def unconfirmed(problem: Problem, column: str, steps: int, error: float) -> str | None:
    """Why an `error` in that `column` of a level with so many `steps` may be the reference's own, if it may.

    It is not if the implicit scheme on the grid, or its limit, comes at least twice as near to the reference.
    """
    if problem.parts.solution is not None or not isinstance(choose_engine(problem, None), Grid):
        return None
    usual = 32 if problem.d > 1 else 1024 if problem.has_constant_coefficients else 128
    finest, gap = min(max(usual, 2 ** math.ceil(math.log2(steps))), _REACH * usual), math.inf
    while finest <= _REACH * usual:
        levels = [_implicit_level(problem, finest // share) for share in (4, 2, 1)]
        if all(getattr(level, column) is not None for level in levels):
            gaps = Series.of((level.steps, getattr(level, column)) for level in levels)
            limit, earlier = (gaps.finest(2, skip).richardson_limit(1) for skip in (0, 1))
            # One small gap may be a change of sign.
            gap = min(max(gaps[-1].error, gaps[-2].error / 2), abs(limit) + abs(limit - earlier))
            if gap < error / 2:
                return None
            if abs(limit) - abs(limit - earlier) > error / 2:
                return f"The reference is not confirmed: the implicit scheme on the grid stays {gap:.2g} from it too."
        finest *= 2
    found = f"is only known to come within {gap:.2g} of it" if gap < math.inf else "has no result"
    return f"The reference is not confirmed: the implicit scheme on the grid, up to N = {finest // 2}, {found}."


@lru_cache(maxsize=32)
def _implicit_level(problem: Problem, steps: int) -> Level:
    paths = OutOfSamplePaths.choose(problem, steps, [steps], Grid())
    return measure(IMPLICIT_EULER, Grid(), paths, floors=False, pointwise=True)

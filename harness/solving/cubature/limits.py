"""Which problems and schemes the cubature engine takes."""

import math

from harness.model.problems.problem import Problem
from harness.model.schemes.probes import stores_arrays
from harness.model.schemes.scheme import Scheme

# Beyond these, a rule of degree 5 and a useful basis cost more than regression on any number of paths that fits.
_MOST_DIMENSIONS = 12
_MOST_FEATURES = 3


def feature_count(problem: Problem) -> int:
    """How many features serve as the variables. It is 0 if there are none or too many, and then the state serves."""
    features = problem.parts.features
    if features is None:
        return 0
    count = math.prod(features.shape or ())
    if count > _MOST_FEATURES or count >= problem.k:
        return 0
    return count


def cubature_refusal(problem: Problem, scheme: Scheme) -> str | None:
    """Why the engine cannot run this, if it cannot."""
    if max(problem.d, problem.k) > _MOST_DIMENSIONS and not feature_count(problem):
        return f"beyond {_MOST_DIMENSIONS} dimensions the cubature engine needs at most {_MOST_FEATURES} `features`"
    if stores_arrays(problem, scheme):
        return f"{scheme.name} stores arrays between calls, and the engine's points change: keep them in `later.kept`"
    return None

"""Whether a tuned scheme keeps comparison and positivity, and the best setting that keeps comparison."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver
from harness.model.schemes.scheme import Scheme
from harness.studies.tuning.landscape import Landscape, Point, between, moved
from harness.studies.tuning.parameters import spelt

# The search for the edge of the guarantee takes this many steps, and stops this near it, in log N or along an axis.
_MOST_ITERATIONS = 4
_NEAR_THE_EDGE = 0.05


@dataclass(frozen=True)
class Ordering:
    """Whether comparison and positivity are guaranteed at this N, and the best setting that keeps comparison."""

    comparison: bool
    positivity: bool
    from_steps: int | None
    reason: str
    best: str | None = None
    error: float | None = None


def ordering_at(land: Landscape, best: Point, steps: int, spec: str) -> Ordering:
    """The `Ordering` of the setting `best`. `spec` is the scheme as the user named it."""
    condition = land.comparison(best)
    keeps_comparison = condition.from_steps is not None and condition.from_steps <= steps
    keeps_positivity = keeps_comparison and _zero_is_a_subsolution(land.problem, land.scheme(best), steps)
    ordering = Ordering(keeps_comparison, keeps_positivity, condition.from_steps, condition.reason)

    # Where the condition is not one on the parameters, as for a system, no setting is sought.
    if condition.from_steps is None and land.comparison(land.origin).from_steps is None:
        return ordering
    point = _nearest_with_comparison(land, best, steps)
    if point is None:
        return ordering
    return replace(ordering, best=spelt(spec, land.setting(point)), error=land.error(point, steps))


def _zero_is_a_subsolution(problem: Problem, scheme: Scheme, steps: int) -> bool:
    """Whether f^h(t, x, 0, 0) ≥ 0 at typical states. Then comparison with 0 keeps positive data positive."""
    low, high = problem.domain
    if not low <= 0 < high:
        return False
    x = problem.typical_states.reshape(-1, problem.d)
    f = Driver(problem, x)
    y = np.zeros((len(x), 1))
    z = np.zeros((len(x), 1, problem.k))
    h = problem.horizon / steps
    times = np.unique(np.linspace(0, steps - 1, 65).round()) * problem.horizon / steps
    return all((scheme.tamed(f, t, y, z, h) >= 0).all() for t in times.tolist())


def _nearest_with_comparison(land: Landscape, best: Point, steps: int) -> Point | None:
    """The setting nearest to `best`, on its line through the given one, with comparison guaranteed at this N."""

    def excess_at(point: Point) -> float:
        """log(the N from which comparison is guaranteed / this N), which is below 0 where it is guaranteed here."""
        from_steps = land.comparison(point).from_steps
        if not from_steps:
            return math.inf
        return math.log(from_steps / (steps + 0.5))

    def excess(share: float) -> float:
        return excess_at(between(land.origin, line_end, share))

    line_end = best
    if excess(1.0) < 0:
        return best
    outside = 1.0
    if best == land.origin:  # there is no line, so take the first axis
        line_end = moved(best, 0, 1.0)
        outside = 0.0

    # Try the given setting, and then those 2 and 6 units behind it.
    length = max(map(abs, line_end))
    inside = next((share for share in (0.0, -2 / length, -6 / length) if excess(share) < 0), None)
    if inside is None:
        return None
    point = between(land.origin, line_end, _approach_edge(excess, inside, outside, length))
    if math.isfinite(land.error(point, steps)) and land.keeps_hypotheses(point):
        return point
    return None


def _approach_edge(excess: Callable[[float], float], inside: float, outside: float, length: float) -> float:
    """Move `inside`, where `excess` is negative, towards its zero, by false position. Both are shares of `length`.

    The excess is close to linear, since radii are powers and axes are logarithmic.
    """
    excess_inside = excess(inside)
    excess_outside = excess(outside)
    for _ in range(_MOST_ITERATIONS):
        if excess_inside > -_NEAR_THE_EDGE or (outside - inside) * length < _NEAR_THE_EDGE:
            break
        if math.isfinite(excess_outside):
            advance = 0.99 * excess_inside / (excess_inside - excess_outside)  # just short of the zero
        else:
            advance = 0.5
        trial = inside + (outside - inside) * advance
        excess_at_trial = excess(trial)
        if excess_at_trial < 0:
            inside, excess_inside = trial, excess_at_trial
        else:
            outside, excess_outside = trial, excess_at_trial
    return inside

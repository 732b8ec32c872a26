"""TCvg:  ‖f − f^h‖ ≤ C h^μ × a polynomial in ‖y‖ and ‖z‖, for some μ > 0.

That is the paper's case 1. Its cases 2 and 3 are case 1 with every exponent, as 1{‖y‖ > r} ≤ (‖y‖/r)^l, so one
test decides the verdict. μ itself is read at fixed points, where the choice of polynomial cannot flatter it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from harness.arrays import Array
from harness.checks.conditions.check import Check
from harness.checks.conditions.growth_tgrowth import GROWTH, beside_a_pole
from harness.checks.conditions.proving import prove_vanishing
from harness.checks.search.best_constant import over_steps
from harness.checks.search.finite_constant import finite
from harness.checks.search.sampling import draw
from harness.checks.search.taming_rate import order_of
from harness.checks.search.trend import FEWEST, fit
from harness.checks.search.vanishing_constant import vanishing
from harness.checks.statements.inequality import (
    Inequality,
    Inputs,
    Setting,
    Sides,
    compared_with_f,
    driver_scale,
    each_time,
    polynomial,
)
from harness.checks.statements.outcome import CheckResult, Curve
from harness.checks.statements.points import Box, Points, directions, length, pick
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.checks.statements.times import grid_time
from harness.results import Verdict

# The exponent of a taming's radius is read from the last few steps down to this one.
_LAST_OCTAVE_FOR_RADIUS = 62
# It is printed with two decimals, so it must be known to this, and be at least this far from zero.
_EXPONENT_TOLERANCE = 0.005


def _taming_error(inputs: Inputs) -> Sides:
    """‖f − f^h‖, measured against the size that f may have."""
    plain, tamed, unresolved = compared_with_f(inputs)
    return Sides(left=length(plain - tamed), weight=driver_scale(inputs), rounding=unresolved)


def _weighted_error(inputs: Inputs) -> Sides:
    """‖f − f^h‖, measured against a polynomial of higher degree than f."""
    return _taming_error(inputs)._replace(weight=polynomial(inputs))


TAMING_ERROR = Inequality("R", "‖f − {F}‖ ≤ 0", "norm(f(t, y, z) - {F}(t, y, z))", _taming_error)
WEIGHTED_ERROR = replace(
    TAMING_ERROR, symbol="C h^μ", text="‖f − {F}‖ ≤ C h^μ (1 + ‖y‖ + ‖z‖)^(2m+4)", sides=_weighted_error
)


class _AimedSearch(NamedTuple):
    """The weighted error with one more time to search at, and points from which to start."""

    inequality: Inequality
    starts: Points


@cached
def _aimed_at_remaining_error(case: SchemeOnProblem) -> _AimedSearch:
    """Aim the search at the y and t where f − f^h is still largest at the shortest step.

    They come from dense scans, since an error that never vanishes may be too narrow for random points to hit.
    """
    shortest = case.step(case.octaves[-1])
    starts = _worst_values_of_y(case, shortest)
    worst_time = _worst_time(case, shortest)

    def settings(case: SchemeOnProblem, h: float | None) -> list[Setting]:
        assert h is not None
        usual = each_time(case, h)
        aimed = Setting(grid_time(case, h, int(worst_time / h)))
        return list(dict.fromkeys([*usual, aimed]))

    return _AimedSearch(replace(WEIGHTED_ERROR, settings=settings), starts)


def _worst_values_of_y(case: SchemeOnProblem, h: float) -> Points:
    """The two points with the largest weighted error, in a dense scan of y along the diagonal, at x0 and z = 0."""
    problem = case.problem
    sizes = np.concatenate([np.linspace(0, 32, 4096), np.geomspace(32, 2**20, 4096)])
    both_ways = directions((problem.n,))[:2]
    y = problem.on_domain(np.multiply.outer(sizes, both_ways).reshape(-1, problem.n))
    scan = {"x": np.broadcast_to(problem.start, (len(y), problem.d)), "y": y}
    errors = WEIGHTED_ERROR.sides(Inputs(case, h, each_time(case, h)[-1], scan)).constant
    worst_two = np.argsort(-errors)[:2]
    return pick(scan, worst_two) | {"z": np.zeros((2, problem.n, problem.k))}


def _worst_time(case: SchemeOnProblem, h: float) -> float:
    """The time, of a hundred evenly spaced ones, with the largest weighted error on a few small inputs."""
    points = draw(case, ["z"], Box(2, 0), 32, case.noise("dense"))

    def error_at(t: float) -> float:
        return WEIGHTED_ERROR.sides(Inputs(case, h, Setting(t), points)).constant.max()

    times = np.linspace(0, case.problem.horizon, 100, endpoint=False).tolist()
    return max(times, key=error_at)


@cached
def consistency(case: SchemeOnProblem) -> CheckResult:
    """Judge TCvg: f − f^h must have a polynomial bound at one step, and that bound must fall like a power of h."""
    if case.tamed.has_few_digits:
        return CheckResult(Verdict.INCONCLUSIVE, "f^h has less than double precision, which hides f − f^h.")
    error, starts = _aimed_at_remaining_error(case)
    at_one_step = finite(case, error, case.step(6))
    if at_one_step.failed:
        return at_one_step.but(reason=f"f − f^h has no polynomial bound. {at_one_step.reason}", limit=0.0)
    result = vanishing(case, error, case.octaves, "f − f^h", lambda h: [starts])
    mu = None
    if result.passed:
        mu = rate(case)
    errors = over_steps(case, error, 0.0).curve()
    result = result.but(limit=0.0, curves=_curves_to_show(errors, mu))
    if not result.passed:
        return result
    if mu is None:
        return result.but(verdict=Verdict.INCONCLUSIVE, reason="f − f^h tends to zero, but its rate does not settle.")
    if mu == math.inf:
        return result.but(reason=f"{_describe_exact_region(case)}. Any μ will do.")
    reason = f"Case 1: f − f^h falls like h^{mu:.2f}, so μ = {mu:.2f}."
    return result.but(reason=reason, constant=_least_factor(errors, mu), exponent=-mu)


@cached
def rate(case: SchemeOnProblem) -> float | None:
    """The μ with which f − f^h falls like h^μ. It is infinite if any μ will do, and None if it does not settle."""
    return order_of(case, TAMING_ERROR)


def _least_factor(errors: Curve, mu: float) -> float:
    """The least C with error ≤ C h^μ along the curve, as far as h^μ does not underflow."""
    factors = []
    for h, error in zip(errors.h, errors.values, strict=True):
        if h**mu > 0:
            factors.append(error / h**mu)
    return max(factors)


def _curves_to_show(errors: Curve, mu: float | None) -> tuple[Curve, ...]:
    """The curve of the weighted error beside h^μ, until it is too small to resolve. There is none if it is zero."""
    steps: list[float] = []
    values: list[float] = []
    for h, error in zip(errors.h, errors.values, strict=True):
        is_needed_for_a_trend = error > 0 and len(values) < FEWEST
        if error > Inputs.resolution or is_needed_for_a_trend:
            steps.append(h)
            values.append(error)
    if not values:
        return ()
    if mu is None:
        shown_rate = 0.0
    elif mu == math.inf:
        shown_rate = 1.0  # the theorem gains nothing past μ = 1
    else:
        shown_rate = mu
    return (Curve("‖f − f^h‖ / polynomial", tuple(steps), tuple(values), -shown_rate, is_bounded=mu is not None),)


def _nearness(size: Callable[[Inputs], Array]) -> Inequality:
    """An inequality whose best constant is 1/(1 + r), with r the least `size` at which f^h differs from f.

    So the usual search for a best constant finds a taming's radius.
    """

    def sides(inputs: Inputs) -> Sides:
        differs = TAMING_ERROR.sides(inputs).constant > 0
        return Sides(left=1.0 * differs, weight=1 + size(inputs), rounding=np.zeros(len(differs)))

    return replace(TAMING_ERROR, sides=sides)


_NEARNESS_IN_Y = _nearness(lambda inputs: length(inputs.y))
_NEARNESS_IN_F = _nearness(lambda inputs: length(inputs.untamed(inputs.y, inputs.z).value))
_NEARNESS_IN_Y_AND_Z = _nearness(lambda inputs: np.maximum(length(inputs.y), length(inputs.z)))


def _radius_exponent(case: SchemeOnProblem, nearness: Inequality) -> float | None:
    """The e < 0 with which the radius that `nearness` measures grows like h^e, or None if no such e is clear."""
    series = over_steps(case, nearness, 0.0)
    octaves = [octave for octave in case.octaves if octave <= _LAST_OCTAVE_FOR_RADIUS]
    for octave in octaves[-7:]:
        series.at(octave)
    has_radius = series.values > 0
    if has_radius.sum() < FEWEST:
        return None
    # With h = 2^−k and r ~ h^e, log2 of 1/(1 + r) is a line in k with the slope e.
    line = fit(series.octaves[has_radius][-FEWEST:], np.log2(series.values[has_radius][-FEWEST:]))
    is_negative = line.slope + 3 * line.error < -_EXPONENT_TOLERANCE
    if is_negative and line.error < _EXPONENT_TOLERANCE:
        return line.slope
    return None


def _describe_exact_region(case: SchemeOnProblem) -> str:
    """Say where f^h = f, and so which of the paper's cases holds, for an error that falls faster than every power."""
    errors = over_steps(case, _aimed_at_remaining_error(case).inequality, 0.0).values
    if not errors.max() > 0:
        return "f^h = f"
    findings = []
    in_y = _radius_exponent(case, _NEARNESS_IN_Y)
    if in_y is not None:
        findings.append(f"Case 3: f^h = f where ‖y‖ ≤ r ~ h^{in_y:.2f}")
    in_f = _radius_exponent(case, _NEARNESS_IN_F)
    if in_f is not None:
        findings.append(f"Case 2: f^h = f where ‖f‖ ≤ r ~ h^{in_f:.2f}")
    if findings:
        return ". ".join(findings)
    in_both = _radius_exponent(case, _NEARNESS_IN_Y_AND_Z)
    if in_both is not None:
        return f"Case 1: f^h = f where both ‖y‖ and ‖z‖ are at most r ~ h^{in_both:.2f}"
    return "Case 1: at each point tried, f − f^h falls faster than every power of h"


TCVG = Check(
    "TCvg",
    "f^h tends to f like a power of h, which sets μ",
    consistency,
    about="f^h",
    rests_on=(GROWTH,),
    needed_by="taming",
    proof=lambda case: prove_vanishing(case, TAMING_ERROR),
    at_one_step=partial(beside_a_pole, WEIGHTED_ERROR),
)

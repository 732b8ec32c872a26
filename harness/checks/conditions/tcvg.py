"""TCvg:  ‖f − f^h‖ ≤ C h^μ × a polynomial in ‖y‖ and ‖z‖, for some μ > 0.

That is the paper's case 1. Its cases 2 and 3 are case 1 with every exponent, as 1{‖y‖ > r} ≤ (‖y‖/r)^l, so one
test decides the verdict. μ itself is read at fixed points, where the choice of polynomial cannot flatter it.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from harness.arrays import Array
from harness.checks.conditions.check import Check
from harness.checks.conditions.growth_tgrowth import GROWTH, beside_a_pole
from harness.checks.conditions.proving import prove_vanishing
from harness.checks.search.best_constant import over_steps
from harness.checks.search.sampling import draw
from harness.checks.search.taming_rate import order_of
from harness.checks.search.trend import FEWEST, fit
from harness.checks.search.verdicts import finite, vanishing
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


def _taming_error(inputs: Inputs) -> Sides:
    plain, tamed, unresolved = compared_with_f(inputs)
    return Sides(length(plain - tamed), driver_scale(inputs), unresolved)


TAMING_ERROR = Inequality("R", "‖f − {F}‖ ≤ 0", "norm(f(t, y, z) - {F}(t, y, z))", _taming_error)

WEIGHTED_ERROR = dataclasses.replace(
    TAMING_ERROR,
    symbol="C h^μ",
    text="‖f − {F}‖ ≤ C h^μ (1 + ‖y‖ + ‖z‖)^(2m+4)",
    sides=lambda inputs: TAMING_ERROR.sides(inputs)._replace(weight=polynomial(inputs)),
)


@cached
def _lasting_error(tested: SchemeOnProblem) -> tuple[Inequality, Points]:
    """A dense scan in y and in t at the smallest step, for an error too narrow for random points to hit."""
    h, noise = tested.step(tested.octaves[-1]), tested.noise("dense")
    sizes = np.concatenate([np.linspace(0, 32, 4096), np.geomspace(32, 2**20, 4096)])
    rays = directions((tested.problem.n,))[:2]
    y = tested.problem.on_domain(np.multiply.outer(sizes, rays).reshape(-1, rays.shape[-1]))
    along = {"x": np.broadcast_to(tested.problem.start, (len(y), tested.problem.d)), "y": y}
    worst = np.argsort(-WEIGHTED_ERROR.sides(Inputs(tested, h, each_time(tested, h)[-1], along)).constant)[:2]
    starts = pick(along, worst) | {"z": np.zeros((2, tested.problem.n, tested.problem.k))}
    few = draw(tested, ["z"], Box(2, 0), 32, noise)
    times = [Setting(t) for t in np.linspace(0, tested.problem.horizon, 100, endpoint=False).tolist()]
    when = max(times, key=lambda time: WEIGHTED_ERROR.sides(Inputs(tested, h, time, few)).constant.max())

    def settings(tested: SchemeOnProblem, h: float | None) -> list[Setting]:
        assert h is not None
        return list(dict.fromkeys([*each_time(tested, h), Setting(grid_time(tested, h, int(when.t / h)))]))

    return dataclasses.replace(WEIGHTED_ERROR, settings=settings), starts


@cached
def consistency(tested: SchemeOnProblem) -> CheckResult:
    if tested.tamed.has_few_digits:
        return CheckResult(Verdict.INCONCLUSIVE, "f^h has less than double precision, which hides f − f^h.")
    error, starts = _lasting_error(tested)
    if (bounded := finite(tested, error, tested.step(6))).failed:
        return bounded.but(reason=f"f − f^h has no polynomial bound. {bounded.reason}", limit=0.0)
    result = vanishing(tested, error, tested.octaves, "f − f^h", lambda h: [starts]).but(limit=0.0)
    mu, weighted = rate(tested) if result.passed else None, over_steps(tested, error, 0.0).curve()
    result = result.but(curves=_shown(weighted, mu))
    if not result.passed:
        return result
    if mu is None:
        reason = "f − f^h tends to zero, but its rate does not settle."
        return result.but(verdict=Verdict.INCONCLUSIVE, reason=reason)
    if mu == math.inf:
        return result.but(reason=f"{_exact_case(tested)}. Any μ will do.")
    reason = f"Case 1: f − f^h falls like h^{mu:.2f}, so μ = {mu:.2f}."
    constant = max(value / h**mu for h, value in zip(weighted.h, weighted.values, strict=True) if h**mu > 0)
    return result.but(reason=reason, constant=constant, exponent=-mu)


@cached
def rate(tested: SchemeOnProblem) -> float | None:
    """μ."""
    return order_of(tested, TAMING_ERROR)


def _shown(weighted: Curve, mu: float | None) -> tuple[Curve, ...]:
    """What the check bounds, until it is too small to resolve, beside h^μ. The theorem gains nothing past μ = 1."""
    positive = [(h, value) for h, value in zip(weighted.h, weighted.values, strict=True) if value > 0]
    kept = [entry for k, entry in enumerate(positive) if entry[1] > Inputs.resolution or k < FEWEST]
    if not kept:
        return ()
    steps, values = zip(*kept, strict=True)
    return (Curve("‖f − f^h‖ / polynomial", steps, values, -(1.0 if mu == math.inf else mu or 0.0), mu is not None),)


def _nearness(size: Callable[[Inputs], Array]) -> Inequality:
    """Its best constant is 1/(1 + r), with r the least size at which f^h differs from f."""

    def sides(inputs: Inputs) -> Sides:
        differs = TAMING_ERROR.sides(inputs).constant > 0
        return Sides(1.0 * differs, 1 + size(inputs), np.zeros(len(differs)))

    return dataclasses.replace(TAMING_ERROR, sides=sides)


_IN_Y = _nearness(lambda inputs: length(inputs.y))
_IN_F = _nearness(lambda inputs: length(inputs.untamed(inputs.y, inputs.z).value))
_IN_Y_AND_Z = _nearness(lambda inputs: np.maximum(length(inputs.y), length(inputs.z)))


def _radius_exponent(tested: SchemeOnProblem, nearness: Inequality) -> float | None:
    """The e with which that radius grows like h^e, if it does."""
    series = over_steps(tested, nearness, 0.0)
    for octave in [k for k in tested.octaves if k <= 62][-7:]:
        series.at(octave)
    found = series.values > 0
    if found.sum() < 4:
        return None
    line = fit(series.octaves[found][-4:], np.log2(series.values[found][-4:]))
    return line.slope if line.slope + 3 * line.error < -0.005 and line.error < 0.005 else None


def _exact_case(tested: SchemeOnProblem) -> str:
    """Which of the paper's cases holds when the error falls faster than every power."""
    if not over_steps(tested, _lasting_error(tested)[0], 0.0).values.max() > 0:
        return "f^h = f"
    cases = [
        f"{text} ≤ r ~ h^{exponent:.2f}"
        for text, nearness in [("Case 3: f^h = f where ‖y‖", _IN_Y), ("Case 2: f^h = f where ‖f‖", _IN_F)]
        if (exponent := _radius_exponent(tested, nearness))
    ]
    if not cases and (exponent := _radius_exponent(tested, _IN_Y_AND_Z)):
        return f"Case 1: f^h = f where both ‖y‖ and ‖z‖ are at most r ~ h^{exponent:.2f}"
    return ". ".join(cases) or "Case 1: at each point tried, f − f^h falls faster than every power of h"


TCVG = Check(
    "TCvg",
    "f^h tends to f like a power of h, which sets μ",
    consistency,
    "f^h",
    (GROWTH,),
    needed_by="taming",
    proof=lambda tested: prove_vanishing(tested, TAMING_ERROR),
    at_one_step=partial(beside_a_pole, WEIGHTED_ERROR),
)

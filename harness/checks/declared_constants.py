"""Judge the constants and remainders that a scheme declares: each must be true, and must behave as h shrinks."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from harness.checks.conditions.growth_tgrowth import POLYNOMIAL_GROWTH
from harness.checks.conditions.regy_tregy import LOCALLY_LIPSCHITZ_IN_Y
from harness.checks.declared_bounds import (
    SAMPLE_OCTAVE,
    DeclaredBound,
    declared_at,
    declared_bounds,
    declaring_line,
    driver_constants,
)
from harness.checks.search.best_constant import best_constant, over_steps
from harness.checks.search.counterexamples import refutation
from harness.checks.search.growing_constant import at_unusual_steps
from harness.checks.search.trend import NEGLIGIBLE, boundedness
from harness.checks.search.vanishing_constant import vanishing
from harness.checks.search.wording import power
from harness.checks.statements.inequality import Inputs
from harness.checks.statements.outcome import CheckResult, Curve, counterexample, worst_of
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.results import Verdict

# A scheme derives each constant from that of the same inequality for f, apart from these, where f has a weaker one.
_INEQUALITY_FOR_F = {"K": POLYNOMIAL_GROWTH, "L_y": LOCALLY_LIPSCHITZ_IN_Y}


def with_declarations(case: SchemeOnProblem, inferred: CheckResult) -> CheckResult:
    """Add to a check that passed the verdict on what the scheme declares for it. The best constants found are kept."""
    bounds = declared_bounds(case, inferred.name)
    if not bounds or not inferred.passed:
        return inferred
    declared = worst_of(*[_judge(case, bound) for bound in bounds])
    result = inferred.but(mode="declared", curves=inferred.curves + declared.curves)
    if not declared.passed:
        # Any proof was of the inferred constant, so it goes.
        result = result.but(evidence="search", statement="", obligations=())
        return result.but(
            verdict=declared.verdict,
            reason=declared.reason,
            counterexample=declared.counterexample,
            blame="scheme" if declared.failed else None,
        )
    if bounds[0].constant and bounds[0].remainder:
        # With a remainder, no constant is the best one, so the declared one is shown.
        return result.but(reason=declared.reason, constant=declared.constant, exponent=declared.exponent)
    return result.but(reason=f"{inferred.reason} {declared.reason}")


def _judge(case: SchemeOnProblem, bound: DeclaredBound) -> CheckResult:
    """Whether a declared bound is true, its constants grow no faster than allowed, and its remainder vanishes."""
    parts = []
    if bound.constant:
        parts.append(_judge_growth(case, bound.constant, bound.limit, partial(bound.value, case)))
    parts.append(_judge_truth(case, bound))
    if bound.constant == "K":
        parts.append(_judge_growth(case, "K_z", 0.0, lambda h: declared_at(case, h).K_z))
    if bound.remainder:
        declared = declared_at(case, case.step(SAMPLE_OCTAVE))
        if getattr(declared, bound.remainder):
            subject = f"The declared {bound.remainder}"
            parts.append(vanishing(case, bound.remainder_alone(case), case.octaves[::2], subject))
    return worst_of(*parts)


def _judge_truth(case: SchemeOnProblem, bound: DeclaredBound) -> CheckResult:
    """Search for inputs that break a declared bound."""
    for inputs in _worst_inputs(case, bound):
        if not bound.is_violated(inputs):
            continue
        if _was_misled(inputs, bound):
            reason = f"The declared {bound.name} cannot be judged: the search underestimated the {bound.name} of f."
            return CheckResult(Verdict.INCONCLUSIVE, reason)
        meaning = f"The declared {bound.name} is too small at h = {inputs.step:.3g}."
        return refutation(bound.inequality, inputs, bound.value(case, inputs.step), meaning)
    return CheckResult(Verdict.PASS, f"The declared {bound.name} holds.")


def _worst_inputs(case: SchemeOnProblem, bound: DeclaredBound) -> Iterator[Inputs]:
    """The inputs that need the largest constant, at one step after another."""
    if case.thorough:
        octaves = case.octaves
        step_counts = list(range(3, 65))
    else:
        octaves = case.octaves[:16:2]
        step_counts = [3, 10, 37]
    series = over_steps(case, bound.inequality, bound.limit)
    unusual = at_unusual_steps(case, bound.inequality, bound.limit)
    for octave in octaves:
        yield series.at(octave).inputs
    for best in unusual:
        yield best.inputs
    # The octaves give only powers of two, so some other N are tried too.
    for steps in step_counts:
        h = case.problem.horizon / steps
        yield series.search(case.octave(h)).inputs


def _was_misled(inputs: Inputs, bound: DeclaredBound) -> bool:
    """Whether the constant of f that we gave the scheme is itself too small near this point. That is not its fault."""
    if bound.constant is None:
        return False
    case = inputs.case
    for_f = _INEQUALITY_FOR_F.get(bound.constant, bound.base)
    at_that_time = replace(for_f, settings=lambda case, h: [inputs.setting])
    needed_nearby = best_constant(case, at_that_time, None, case.box(8), starts=[inputs.points]).value
    needed_at_the_point = at_that_time.sides(replace(inputs, h=None)).constant[0]
    given = getattr(driver_constants(case), bound.constant)
    return bool(max(needed_nearby, needed_at_the_point) > given)


def _judge_growth(case: SchemeOnProblem, symbol: str, limit: float, value_at: Callable[[float], float]) -> CheckResult:
    """Whether a declared constant, `value_at(h)`, grows no faster than h^−limit."""
    octaves = np.array([k for k in case.octaves if np.isfinite(value_at(case.step(k)))], dtype=float)
    steps = tuple(map(case.step, octaves))
    values = tuple(map(value_at, steps))
    # As h ≈ 2^−octave, this is log2 of value × h^limit, which must stay bounded.
    excess = np.log2(np.maximum(values, NEGLIGIBLE)) - limit * octaves
    trend = boundedness(octaves, excess)
    curve = Curve(f"declared {symbol}", steps, values, limit, is_declared=True)
    if trend.verdict == Verdict.INCONCLUSIVE:
        return CheckResult(Verdict.INCONCLUSIVE, f"The trend of the declared {symbol} has not settled.")
    if trend.verdict == Verdict.FAIL:
        return _grows_too_fast(case, symbol, curve, trend.slope + limit)
    exponent = max(round(trend.slope + limit, 3), 0.0)
    result = CheckResult(Verdict.PASS, "", constant=values[-1] * steps[-1] ** exponent, exponent=exponent)
    if any(values):
        return result.but(curves=(curve,))
    return result


def _grows_too_fast(case: SchemeOnProblem, symbol: str, curve: Curve, exponent: float) -> CheckResult:
    """The failure of a declared constant that grows like h^−exponent, shown at the shortest step of its curve."""
    meaning = (
        f"The declared {symbol} grows like {power(exponent)} and may grow at most like "
        f"{power(curve.limit)}. Declare a sharper one, or leave it to be inferred."
    )
    h = curve.h[-1]
    value = curve.values[-1]
    # What the long steps would allow, but in any case visibly less than the value.
    allowed = min(np.nan_to_num(curve.allowance[-1]), value / 1.1)
    text = f"{symbol} ≤ C {power(curve.limit)}, with C = {allowed * h**curve.limit:.6g},"
    code = f"{declaring_line(case)}declared.{symbol}"
    example = counterexample(case, text, code, {"h": h}, (value, allowed), meaning)
    return CheckResult(Verdict.FAIL, meaning, exponent=exponent, counterexample=example, curves=(curve,))

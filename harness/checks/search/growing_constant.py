"""Whether f^h has a constant at every step, and one that grows no faster than h^−limit as h shrinks."""

import dataclasses
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from harness.checks.search.asymptotics import asymptote
from harness.checks.search.best_constant import Best, ConstantSeries, over_steps
from harness.checks.search.finite_constant import finite
from harness.checks.search.other_steps import unusual_kinds, unusual_steps
from harness.checks.search.singularities import singularity
from harness.checks.search.trend import LEAP, NEGLIGIBLE, SCATTER_TOLERANCE, TIGHT_TOLERANCE, Trend
from harness.checks.search.wording import power, range_searched, tidy
from harness.checks.statements.arithmetic import COUNTABLE_OCTAVE
from harness.checks.statements.inequality import Inequality, Inputs
from harness.checks.statements.outcome import CheckResult, worst_of
from harness.checks.statements.points import length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import PluginError
from harness.results import Verdict

# The first step at which to ask whether there is a constant at all: h ≈ 1/64.
_TYPICAL_OCTAVE = 6


def above(found: float) -> float:
    """A constant that is safely above the best one found, which a search approaches only from below."""
    return 1.25 * max(found, 0.0) + 0.01


@cached
def tamed_constant(case: SchemeOnProblem, inequality: Inequality, limit: float, moving: str = "") -> CheckResult:
    """Whether f^h has a constant at each h, and one that grows no faster than h^−limit.

    `moving` names the input in which to look for a singularity, as for `finite`.
    """
    at_typical_step = finite(case, inequality, case.step(_TYPICAL_OCTAVE), moving)
    if at_typical_step.counterexample:
        return at_typical_step.but(exponent=math.inf, limit=limit)

    series = over_steps(case, inequality, limit)
    growth = _growth_verdict(series, case.octaves)

    # A search of one box always ends with some number, even at a step that has no finite constant.
    suspects = _suspects(series, moving, longest_too=not at_typical_step.passed)
    at_single_steps = [at_typical_step, *_finite_at_each(case, inequality, suspects, moving)]
    failures = [result for result in at_single_steps if result.failed]
    if failures:
        return failures[-1].but(exponent=math.inf, limit=limit)

    other_findings = list(at_single_steps)
    if growth.passed:
        other_findings += _growth_for_unusual_kinds(series)
    doubts = [result for result in other_findings if not result.passed]
    return worst_of(growth, *doubts)


def _finite_at_each(
    case: SchemeOnProblem, inequality: Inequality, suspects: list[Inputs], moving: str
) -> list[CheckResult]:
    """The verdicts of `finite` at the steps and times of the suspects, up to the first with a counterexample."""
    results = []
    for suspect in suspects:
        try:
            result = finite(case, inequality, suspect.h, moving, suspect.setting)
        except PluginError:
            continue
        results.append(result)
        if result.counterexample:
            break
    return results


def _growth_for_unusual_kinds(series: ConstantSeries) -> list[CheckResult]:
    """The verdict on the growth along each kind of N, such as odd N, at which f^h behaves differently."""
    case = series.case
    results = []
    for kind in unusual_kinds(case):
        own_series = ConstantSeries(case, series.inequality, series.place, series.limit)
        result = _growth_verdict(own_series, kind.octaves(case))
        results.append(result.but(reason=f"For {kind.name}: {result.reason}", curves=()))
    return results


def _growth_verdict(series: ConstantSeries, octaves: Sequence[float]) -> CheckResult:
    """Whether the best constant grows no faster than h^−limit along the steps h = 2^−octave.

    The trend is first read off searches in doubles. If f^h was traced to a formula, ball (interval) arithmetic
    follows the constant on to far smaller h, and may overrule the doubles.
    """
    case = series.case
    if case.tamed.expression:
        in_doubles = series.climb(octaves, SCATTER_TOLERANCE)
    else:
        # With no formula, nothing will catch a slow rise further on, so a smaller rise must count here.
        in_doubles = series.climb(octaves, TIGHT_TOLERANCE)

    # The asymptote takes N as a huge power of two, so it cannot continue a series of other N, such as odd ones.
    is_along_powers_of_two = octaves == case.octaves
    far = None
    if is_along_powers_of_two:
        far = asymptote(series)
    in_balls = None
    if far is not None:
        in_balls = far.boundedness(in_doubles)
    trend = in_doubles
    if in_balls is not None:
        trend = in_balls

    exponent = _exponent(series, trend)
    reason = _growth_reason(series, trend.verdict, exponent)
    fields = _reported_fields(series, exponent, has_asymptote=far is not None)
    if trend.verdict != Verdict.FAIL:
        return CheckResult(trend.verdict, reason, **fields)
    if far is None or in_balls is None:
        return series.refuted(reason, **fields)

    # Ball arithmetic decided, so it fails whether or not doubles have a counterexample.
    first_octave = 0.0
    if in_doubles.verdict == Verdict.PASS:
        reason += far.onset()
        first_octave = series.octaves[-1] / 2  # an earlier rise was only the constant settling
    result = series.refuted(reason, first_octave, **fields)
    if result.failed:
        return result
    return result.but(verdict=Verdict.FAIL, reason=reason)


def _exponent(series: ConstantSeries, trend: Trend) -> float:
    """The p for which the constant grows like h^−p. It is 0 for a constant that ends negligible and does not fail."""
    last_constant = tidy(float(series.values[-1]))
    if last_constant > series.floor or trend.verdict == Verdict.FAIL:
        # The trend is that of the constant divided by h^−limit.
        return round(trend.slope + series.limit, 8)
    return 0.0


def _reported_fields(series: ConstantSeries, exponent: float, has_asymptote: bool) -> dict[str, Any]:
    """The fields of a `CheckResult` that describe the series as `constant` × h^−`exponent`."""
    last_octave = series.octaves[-1]
    last_constant = tidy(float(series.values[-1]))
    h, box = series.place(last_octave)
    searched = range_searched(series.case, box, h)
    if has_asymptote:
        searched += ", and rays down to h = 2^(−2^48)"
    return {
        "constant": last_constant * series.case.step(last_octave) ** round(exponent, 3),
        "exponent": round(exponent, 4) + 0.0,
        "limit": series.limit,
        "searched": searched,
        "curves": (series.curve(),),
    }


def _growth_reason(series: ConstantSeries, verdict: Verdict, exponent: float) -> str:
    """The sentence that gives the growth that was found beside the growth that is allowed."""
    symbol = series.inequality.symbol
    limit = series.limit
    h, _ = series.place(series.octaves[-1])
    if limit:
        allowance = f"may grow at most like {power(limit)}"
    else:
        allowance = "must stay bounded"

    if verdict == Verdict.INCONCLUSIVE:
        return f"{symbol} {allowance}, and its trend has not settled by h = {h:.0e}."
    if verdict == Verdict.PASS:
        if round(exponent, 2) > 0:
            return f"{symbol} grows like {power(exponent)} and {allowance}."
        return f"{symbol} stays bounded."

    if math.isnan(exponent):
        growth = f"leaps to {tidy(float(series.values[-1])):.3g} at h = {h:.3g}"
    elif exponent == limit:
        growth = f"grows like {power(exponent, limit)} times a factor that has no bound, such as a logarithm,"
    else:
        growth = f"grows like {power(exponent, limit)}"
    return f"{symbol} {growth} and {allowance}."


@cached
def at_unusual_steps(case: SchemeOnProblem, inequality: Inequality, limit: float) -> list[Best]:
    """The best constant at each of the `unusual_steps` at which the scheme is defined."""
    series = over_steps(case, inequality, limit)
    found = []
    for h in unusual_steps(case):
        with suppress(PluginError):  # a radius made with log(1/h) need not be defined at h = 1
            found.append(series.search(case.octave(h)))
    return found


def _suspects(series: ConstantSeries, moving: str, longest_too: bool) -> list[Inputs]:
    """The worst points at a few steps where the constant found may only reflect the limits of the search.

    Such a constant is still rising at the edge of the box, or towers over those at other steps.
    """
    case = series.case
    unusual = at_unusual_steps(case, series.inequality, series.limit)
    countable = [best for octave, best in series.found.items() if octave <= COUNTABLE_OCTAVE]
    longest_first = sorted([*unusual, *countable], key=lambda best: -best.inputs.step)

    at_the_edge = [best for best in longest_first if _rises_at_the_edge(series.inequality, best)]
    towering = [best for best in longest_first if _towers(series, best)]
    # A divisor such as 1 − h ∂f/∂y vanishes on long steps first.
    longest = longest_first[0].inputs
    if moving == "y" and singularity(case, series.inequality, moving, longest.h, longest.setting):
        towering = longest_first

    chosen = [*at_the_edge[:2], *towering[:1], *at_the_edge[-1:]]
    if longest_too:
        # A term such as h² y^1.05 is too small to see at any but the longest step.
        chosen += longest_first[:2]
    without_repeats = dict.fromkeys(best.inputs for best in chosen)
    return list(without_repeats)


def _towers(series: ConstantSeries, best: Best) -> bool:
    """Whether a constant, divided by its allowance h^−limit, is a leap above both 1 and the least of the series."""
    octave = series.case.octave(best.inputs.step)
    return bool(series.excess_of(octave, best.value) > max(series.excess.min(), 0) + LEAP)


def _rises_at_the_edge(inequality: Inequality, best: Best) -> bool:
    """Whether the worst point is far out in the box, and needs more than the same point moved a leap inwards."""
    inputs = best.inputs
    case = inputs.case
    far_out = 2 ** (case.reach / 2)
    large = [name for name in "yz" if name in inputs.points and length(inputs.points[name])[0] > far_out]
    if not large or best.value <= NEGLIGIBLE:
        return False

    nearer = dict(inputs.points)
    for name in nearer:
        if name.removeprefix("d") in large:  # a gap dy shrinks with its y
            nearer[name] = nearer[name] / 2**LEAP
    nearer["y"] = case.problem.on_domain(nearer["y"])
    needed_nearer = inequality.sides(dataclasses.replace(inputs, points=nearer)).constant[0]
    return bool(needed_nearer < best.value / 2**TIGHT_TOLERANCE)

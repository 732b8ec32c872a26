"""Make the checks agree with one another, since a search can miss what another search has found.

Two things are shared. Where one check meets a pole of f^h, the others are tried at that step and time. And if a
conclusion of a theorem fails where its hypotheses pass, the hypotheses are tried again at its counterexample.
"""

import math
from typing import NamedTuple

from harness.checks.conditions.check import Check, with_sound_steps
from harness.checks.conditions.growth_tgrowth import overshooting_step, step_without_a_constant
from harness.checks.conditions.tcvg import TCVG
from harness.checks.registry import CHECKS
from harness.checks.search.singularities import middle_time
from harness.checks.statements.inequality import Setting
from harness.checks.statements.outcome import CheckResult, inapplicable
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import PluginError
from harness.results import Verdict

# A counterexample to Moments has no time of its own: it runs up to 32 steps back from the horizon. These are tried.
_STEPS_BACK = (4, 6, 9, 14, 22, 32)


class _Place(NamedTuple):
    """A step and a time at which a check is tried."""

    h: float
    t: float


@cached
def inferred(case: SchemeOnProblem, check: Check) -> CheckResult:
    """The result of one check in the light of all the others, whatever constants the scheme declares."""
    least_steps = _steps_from_which_hypotheses_hold(case, check)
    if least_steps is not None:
        result = inferred(case.but(least_steps=least_steps), check)
        return result.but(reason=f"For N ≥ {least_steps}: {result.reason}")
    result = _with_shared_counterexamples(case, check)
    if not result.passed:
        return result
    if result.evidence == "search":
        check_on_f = _broken_in_the_limit(case, check)
        if check_on_f is not None:
            reason = f"f itself breaks {check_on_f.name}. f^h tends to f, so no constant serves every h."
            return inapplicable(reason, "problem").but(name=check.name, note=check.note)
    result = _doubted_if_unfounded(case, check, result)
    if not result.passed:
        return result
    return _retried_where_conclusions_fail(case, check, result)


def _steps_from_which_hypotheses_hold(case: SchemeOnProblem, check: Check) -> int | None:
    """If some hypotheses of this check fail, but each on long steps alone, the N from which they all hold."""
    thresholds = []
    for hypothesis in check.follows_from:
        result = _with_shared_counterexamples(case, hypothesis)
        if result.failed:
            thresholds.append(result.from_steps or 0)
    if thresholds and all(thresholds):
        return max(thresholds)
    return None


@cached
def _with_shared_counterexamples(case: SchemeOnProblem, check: Check) -> CheckResult:
    """The check's own result, after it is tried wherever another found that f^h has no constant, as at a pole."""
    result = check.infer(case)
    at_one_step = check.at_one_step
    if at_one_step is None or result.verdict == Verdict.NOT_APPLICABLE or result.evidence == "proof":
        return result
    if not result.failed and not check.broken_by_f(case):
        result = _tried_at(case, check, result, _places_without_a_constant(case))
    if result.exponent != math.inf:
        return result

    # There is a step at which no constant works. That may be so on long steps alone.
    def is_faulty(h: float) -> bool:
        return at_one_step(case, h, Setting(middle_time(case, h))).failed

    return with_sound_steps(case, result, is_faulty, check.judge)


def _places_without_a_constant(case: SchemeOnProblem) -> list[_Place]:
    """The places at which some check on f^h found that no constant works, which an infinite exponent marks."""
    places = []
    for check in CHECKS:
        if check.at_one_step is None:
            continue
        result = check.judge(case)
        if result.exponent == math.inf:
            places += _places_of_counterexample(case, result)
    return places


def _places_of_counterexample(case: SchemeOnProblem, result: CheckResult) -> list[_Place]:
    """The h and t of a result's counterexample, or several t near the horizon if it spans many steps."""
    if result.counterexample is None:
        return []
    inputs = result.counterexample.inputs
    h = inputs.get("h", math.nan)
    if "t" in inputs and inputs["t"] >= 0:
        return [_Place(h, inputs["t"])]
    return [_Place(h, case.problem.horizon - back * h) for back in _STEPS_BACK]


def _tried_at(case: SchemeOnProblem, check: Check, result: CheckResult, places: list[_Place]) -> CheckResult:
    """The failure of the check at the first of these places where it fails, or else `result` unchanged."""
    if check.at_one_step is None:
        return result
    for h, t in dict.fromkeys(places):
        try:
            there = check.at_one_step(case, h, Setting(t))
        except PluginError:
            continue
        if there.failed:
            return there.but(
                name=check.name,
                note=check.note,
                mode=result.mode,
                limit=result.limit,
                blame="scheme",
                exponent=math.inf,
            )
    return result


def _broken_in_the_limit(case: SchemeOnProblem, check: Check) -> Check | None:
    """The check on f whose failure rules out this check on f^h, if there is one.

    If f^h tends to f, a bound on f^h that is uniform in h holds for f too. So if f has no such bound, neither has f^h.
    """
    check_on_f = check.in_the_limit
    if check_on_f is not None and check_on_f.judge(case).failed and TCVG.judge(case).passed:
        return check_on_f
    return None


def _doubted_if_unfounded(case: SchemeOnProblem, conclusion: Check, passed: CheckResult) -> CheckResult:
    """Turn a conclusion's pass into `inconclusive` if a hypothesis fails so badly that the step should blow up."""
    if case.scheme.terminal:  # a scheme that moves its terminal value may stay clear of the trouble
        return passed
    if not any(hypothesis.infer(case).failed for hypothesis in conclusion.follows_from):
        return passed

    def doubted(cause: str) -> CheckResult:
        reason = f"No fault was found, but {cause}, so the search may have missed one."
        return passed.but(verdict=Verdict.INCONCLUSIVE, reason=reason)

    h = step_without_a_constant(case)
    if h is not None:
        return doubted(f"f^h has no K at h = {h:.3g}")
    h = overshooting_step(case)
    if h is not None:
        return doubted(f"h f^h exceeds three times y somewhere at h = {h:.3g}")
    return passed


def _retried_where_conclusions_fail(case: SchemeOnProblem, hypothesis: Check, passed: CheckResult) -> CheckResult:
    """Try a hypothesis that passed at the counterexample of each conclusion that contradicts it.

    If it passes there too, but is a failed conclusion's only hypothesis, the pass cannot be right, and is withdrawn.
    """
    conclusions = contradicted(case, hypothesis)
    places = []
    for conclusion in conclusions:
        places += _places_of_counterexample(case, conclusion.infer(case))
    result = _tried_at(case, hypothesis, passed, places)
    if not result.passed:
        return result
    for conclusion in conclusions:
        if conclusion.follows_from == (hypothesis,):
            reason = f"No fault was found in it, yet {conclusion.name}, which follows from it, fails."
            return result.but(verdict=Verdict.INCONCLUSIVE, reason=reason, from_steps=None)
    return result


def contradicted(case: SchemeOnProblem, hypothesis: Check) -> tuple[Check, ...]:
    """The conclusions of this hypothesis that fail, although all of their hypotheses pass."""
    if not case.is_taming:  # the theorems are about tamings
        return ()
    conclusions = []
    for check in CHECKS:
        if hypothesis not in check.follows_from:
            continue
        if not all(each.infer(case).passed for each in check.follows_from):
            continue
        result = check.infer(case)
        # A failure on long steps alone has a known cause of its own.
        if result.failed and not result.from_steps:
            conclusions.append(check)
    return tuple(conclusions)

"""Checks share what they find. If a conclusion fails where its hypotheses pass, the search missed something."""

import math
from contextlib import suppress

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


@cached
def inferred(tested: SchemeOnProblem, check: Check) -> CheckResult:
    """One check. A hypothesis is tried again at the counterexample to any conclusion that contradicts it."""
    premises = (_with_shared_counterexamples(tested, premise) for premise in check.follows_from)
    if (faults := [premise.from_steps or 0 for premise in premises if premise.failed]) and all(faults):
        result = inferred(tested.but(least_steps=max(faults)), check)
        return result.but(reason=f"For N ≥ {max(faults)}: {result.reason}")
    result = _with_shared_counterexamples(tested, check)
    if result.passed and result.evidence == "search" and (broken := _broken_in_the_limit(tested, check)):
        reason = f"f itself breaks {broken.name}. f^h tends to f, so no constant serves every h."
        return inapplicable(reason, "problem").but(name=check.name, note=check.note)
    if result.passed and (gap := _without_foundation(tested, check)):
        reason = f"No fault was found, but {gap}, so the search may have missed one."
        return result.but(verdict=Verdict.INCONCLUSIVE, reason=reason)
    if not result.passed or not (against := contradicted(tested, check)):
        return result
    places = [place for other in against for place in _places(tested, other.infer(tested))]
    result = _tried_at(tested, check, result, places)
    if result.passed and (sole := [conclusion for conclusion in against if conclusion.follows_from == (check,)]):
        reason = f"No fault was found in it, yet {sole[0].name}, which follows from it, fails."
        return result.but(verdict=Verdict.INCONCLUSIVE, reason=reason, from_steps=None)
    return result


@cached
def _with_shared_counterexamples(tested: SchemeOnProblem, check: Check) -> CheckResult:
    """Where one check finds that f^h has no constant, as at a pole, the others are tried at that step and time."""
    result, at_one_step = check.infer(tested), check.at_one_step
    if at_one_step is None or result.verdict == Verdict.NOT_APPLICABLE or result.evidence == "proof":
        return result
    if not (result.failed or check.broken_by_f(tested)):
        others = (other.judge(tested) for other in CHECKS if other.at_one_step)
        places = [place for other in others if other.exponent == math.inf for place in _places(tested, other)]
        result = _tried_at(tested, check, result, places)

    def is_faulty(h: float) -> bool:
        return at_one_step(tested, h, Setting(middle_time(tested, h))).failed

    return with_sound_steps(tested, result, is_faulty, check.judge) if result.exponent == math.inf else result


def _places(tested: SchemeOnProblem, result: CheckResult) -> list[tuple[float, float]]:
    """The h and t of a counterexample. One without a time took several steps back from the horizon."""
    if result.counterexample is None:
        return []
    h, t = (result.counterexample.inputs.get(name, math.nan) for name in "ht")
    return [(h, t)] if t >= 0 else [(h, tested.problem.horizon - back * h) for back in (4, 6, 9, 14, 22, 32)]


def _tried_at(
    tested: SchemeOnProblem, check: Check, result: CheckResult, places: list[tuple[float, float]]
) -> CheckResult:
    for h, t in dict.fromkeys(places):
        with suppress(PluginError):
            if check.at_one_step and (found := check.at_one_step(tested, h, Setting(t))).failed:
                shown = {"name": check.name, "note": check.note, "mode": result.mode, "limit": result.limit}
                return found.but(blame="scheme", exponent=math.inf, **shown)
    return result


def _without_foundation(tested: SchemeOnProblem, check: Check) -> str | None:
    """Why a search alone must not pass this conclusion. A scheme that moves its terminal value may stay clear."""
    if tested.scheme.terminal or not any(premise.infer(tested).failed for premise in check.follows_from):
        return None
    if h := step_without_a_constant(tested):
        return f"f^h has no K at h = {h:.3g}"
    if h := overshooting_step(tested):
        return f"h f^h exceeds three times y somewhere at h = {h:.3g}"
    return None


def _broken_in_the_limit(tested: SchemeOnProblem, check: Check) -> Check | None:
    """A bound that is uniform in h passes to f, wherever f^h tends to f."""
    untamed = check.in_the_limit
    return untamed if untamed and untamed.judge(tested).failed and TCVG.judge(tested).passed else None


def contradicted(tested: SchemeOnProblem, hypothesis: Check) -> tuple[Check, ...]:
    """The conclusions of this hypothesis that fail, although all of theirs pass."""
    return tuple(
        check
        for check in CHECKS
        if tested.is_taming
        and hypothesis in check.follows_from
        and all(premise.infer(tested).passed for premise in check.follows_from)
        and check.infer(tested).failed
        and not check.infer(tested).from_steps  # such a failure has a known cause of its own
    )

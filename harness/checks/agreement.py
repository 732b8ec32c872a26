"""Checks share what they find. If a conclusion fails where its hypotheses pass, the search missed something."""

import dataclasses
import math
from contextlib import suppress

import numpy as np

from harness.checks.conditions.check import Check, from_steps, with_sound_steps
from harness.checks.conditions.growth_tgrowth import overshooting_step, step_without_a_constant
from harness.checks.conditions.tcvg import TCVG
from harness.checks.registry import CHECKS
from harness.checks.search.singularities import middle_time
from harness.checks.statements.inequality import Setting
from harness.checks.statements.outcome import CheckResult, Counterexample, inapplicable
from harness.checks.statements.scheme_on_problem import Clue, SchemeOnProblem, cached
from harness.errors import PluginError
from harness.results import Verdict


@cached
def inferred(tested: SchemeOnProblem, check: Check) -> CheckResult:
    """One check. A hypothesis is searched again from the counterexample to any conclusion that contradicts it."""
    premises = (_with_shared_counterexamples(tested, premise) for premise in check.follows_from)
    if (faults := [premise.from_steps or 0 for premise in premises if premise.failed]) and all(faults):
        result = inferred(from_steps(tested, max(faults)), check)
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
    result = check.infer(_with_clues(tested, against))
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
    for h, setting in () if result.failed or check.broken_by_f(tested) else _places_without_a_constant(tested):
        with suppress(PluginError):
            if (found := at_one_step(tested, h, setting)).failed:
                shown = {"name": check.name, "note": check.note, "mode": result.mode, "limit": result.limit}
                result = found.but(blame="scheme", exponent=math.inf, **shown)
                break
    if not (result.counterexample and result.exponent == math.inf):
        return result

    def is_faulty(h: float) -> bool:
        return at_one_step(tested, h, Setting(middle_time(tested, h))).failed

    return with_sound_steps(tested, result, is_faulty, check.judge)


@cached
def _places_without_a_constant(tested: SchemeOnProblem) -> list[tuple[float, Setting]]:
    results = (check.judge(tested) for check in CHECKS if check.at_one_step)
    found = (result.counterexample for result in results if result.exponent == math.inf)
    places = ((each.inputs["h"], each.inputs["t"]) for each in found if each)
    return [(h, Setting(t)) for h, t in dict.fromkeys(places)]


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


@cached
def _with_clues(tested: SchemeOnProblem, conclusions: tuple[Check, ...]) -> SchemeOnProblem:
    found = (check.infer(tested).counterexample for check in conclusions)
    return dataclasses.replace(
        tested, clues=tuple(clue for example in found if example for clue in _clues(tested, example))
    )


def _clues(tested: SchemeOnProblem, example: Counterexample) -> list[Clue]:
    """Every value at which the failing step called f^h, each paired with its counterpart or its neighbour."""
    problem, inputs = tested.problem, example.inputs
    y = np.reshape(inputs.get("Y", inputs.get("xi")), (-1, problem.n))
    other = np.reshape(inputs["Y2"], y.shape) if "Y2" in inputs else np.roll(y, 1, axis=0)
    z = np.einsum("q,qn,qk->nk", inputs["p"], np.resize(y, (len(inputs["p"]), problem.n)), inputs["H"])
    both = np.concatenate([np.broadcast_to(at, (len(y), *z.shape)) for at in (z, 0 * z)])
    points = {
        "x": np.tile(np.reshape(inputs.get("x", problem.start), (-1, problem.d))[0], (len(both), 1)),
        "y": np.tile(y, (2, 1)),
        "dy": np.tile(other - y, (2, 1)),
        "z": both,
        "dz": both[::-1] - both,
    }
    h = inputs["h"]
    # A counterexample without a time took several steps back from the horizon.
    times = [inputs["t"]] if "t" in inputs else [problem.horizon - back * h for back in (4, 6, 9, 14, 22, 32)]
    return [Clue(h, t, points) for t in times]

"""Checks must agree with the theorems. If a conclusion fails where its hypotheses pass, the search missed something."""

import dataclasses

import numpy as np

from harness.checks.conditions.check import Check
from harness.checks.conditions.growth_tgrowth import overshooting_step, step_without_a_constant
from harness.checks.conditions.tcvg import TCVG
from harness.checks.registry import CHECKS
from harness.checks.statements.outcome import CheckResult, Counterexample, inapplicable
from harness.checks.statements.scheme_on_problem import Clue, SchemeOnProblem, cached
from harness.results import Verdict


@cached
def inferred(tested: SchemeOnProblem, check: Check) -> CheckResult:
    """One check. A hypothesis is searched again from the counterexample to any conclusion that contradicts it."""
    result = check.infer(tested)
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

"""One check, and whose fault its failure is: no scheme can repair an assumption that f itself breaks."""

import bisect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from harness.checks.conditions.proving import Proof, Refuted, prove
from harness.checks.proof.script import Unprovable
from harness.checks.search.finite_constant import finite
from harness.checks.statements.inequality import Inequality, Setting
from harness.checks.statements.outcome import CheckResult, inapplicable
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import InputError
from harness.results import Verdict

Judge = Callable[[SchemeOnProblem], CheckResult]
AtOneStep = Callable[[SchemeOnProblem, float, Setting], CheckResult]
# Looks for a cause for doubt that a search cannot see, and gives it as an inconclusive result.
FindDoubt = Callable[[SchemeOnProblem], CheckResult | None]

# A fault that persists to this N is one that a run would meet, so it is not excused as one of long steps.
_PRACTICAL_STEPS = 10_000


@dataclass(frozen=True, eq=False)
class Check:
    """One assumption or estimate of the paper, and how it is related to the others.

    Attributes
    ----------
    judge
        Decides it by search.
    about
        What it examines. The data are the weights H and the terminal value. A check about a "step" is one of
        the paper's estimates. One about a "stepper" needs no theorem, and takes any stages and history.
    rests_on
        The assumptions on f without which no scheme is held to it.
    follows_from
        The checks from which a theorem derives it, for a taming.
    proof
        Proves it. This is tried unless the search finds a fault.
    note
        Whether it is only shown, with no verdict on convergence resting on it.
    needed_by
        The kind of scheme whose convergence guarantee rests on it.
    in_the_limit
        The check on f that it becomes as h → 0.
    at_one_step
        Tries it at one step and time, such as those of another check's counterexample.
    """

    name: str
    description: str
    judge: Judge
    about: Literal["f", "f^h", "data", "step", "stepper"]
    rests_on: tuple["Check", ...] = ()
    follows_from: tuple["Check", ...] = ()
    proof: Callable[[SchemeOnProblem], Proof] | None = None
    note: bool = False
    needed_by: Literal["all", "taming", "stepper"] | None = None
    in_the_limit: "Check | None" = None
    at_one_step: AtOneStep | None = None

    def infer(self, case: SchemeOnProblem) -> CheckResult:
        """Search, then try a proof, then say who is to blame for a failure. Declared constants play no part."""
        with np.errstate(all="ignore"):
            result = self._search(case)
            # An inconclusive verdict that is blamed on the problem is about more than the inequality.
            if self.proof and result.verdict in (Verdict.PASS, Verdict.INCONCLUSIVE) and not result.blame:
                result = self._with_proof(case, result)
        if result.failed and not result.blame:
            if self.about == "f":
                result = result.but(blame="problem")
            else:
                result = result.but(blame="scheme")
        return result.but(name=self.name, note=self.note)

    def settled(self, case: SchemeOnProblem) -> CheckResult:
        """The search's result, with a proof tried only if that is inconclusive. It is for checks that build on this."""
        searched = self.judge(case)
        if self.proof and searched.verdict == Verdict.INCONCLUSIVE and not searched.blame:
            return self._with_proof(case, searched)
        return searched

    def proved(self, case: SchemeOnProblem) -> Proof:
        """This check's proof, without its obligations, for a proof that builds on it. Raises `Unprovable`."""
        if not self.judge(case).failed:
            attempt = attempt_proof(case, self)
            if isinstance(attempt, Proof):
                return replace(attempt, obligations=())
        raise Unprovable(f"it rests on {self.name}, which is not proved")

    def broken_by_f(self, case: SchemeOnProblem) -> list[str]:
        """The names of the assumptions that this check rests on and that f breaks."""
        return [assumption.name for assumption in self.rests_on if assumption.judge(case).failed]

    def _search(self, case: SchemeOnProblem) -> CheckResult:
        """Run `judge`, where the check applies to this scheme and problem."""
        if self.about == "f^h":
            return self._search_taming(case)
        if self.about == "step":
            return self._search_step(case)
        if self.about == "stepper":
            return self._search_stepper(case)
        return self.judge(case)

    def _search_taming(self, case: SchemeOnProblem) -> CheckResult:
        """Judge f^h, and excuse a fault that it inherits from f."""
        if not case.is_taming:
            return inapplicable("The scheme is not a taming, so it has no f^h.")
        result = self.judge(case).but(mode="inferred")
        if result.passed:
            return result
        broken = self.broken_by_f(case)
        if not broken:
            return result
        # Where only large z troubles f, a failure at small z is still the taming's own.
        at_small_z = case.but(small_z=True)
        if not self.broken_by_f(at_small_z) and self.judge(at_small_z).failed:
            return self.judge(at_small_z).but(mode="inferred")
        names = ", ".join(broken)
        return inapplicable(f"f itself breaks {names}, so f^h is not held to this. {result.reason}", "problem")

    def _search_step(self, case: SchemeOnProblem) -> CheckResult:
        """Judge a full step, if it reads Y_{i+1} alone and f meets the assumptions."""
        if case.scheme.takes_later:
            return inapplicable(
                "This check is about a step that reads Y_{i+1} alone. The scheme takes `later`, so its step may also "
                "read Z_{i+1}, X_{i+1} and values kept from other steps."
            )
        broken = self.broken_by_f(case)
        if broken:
            return inapplicable(f"f itself breaks {', '.join(broken)}, so no scheme can be held to this.", "problem")
        try:
            return self.judge(case)
        except InputError as error:
            # A step that solves an equation may rightly give up on the extreme inputs searched here.
            return CheckResult(Verdict.INCONCLUSIVE, f"The step stopped on an extreme input: {error}")

    def _search_stepper(self, case: SchemeOnProblem) -> CheckResult:
        """Judge a stepper as a black box."""
        if case.is_taming:
            return inapplicable("The scheme is a taming, which the checks on f^h cover.")
        try:
            return self.judge(case)
        except InputError as error:
            return CheckResult(Verdict.INCONCLUSIVE, f"The step stopped on a trial input: {error}")

    def _with_proof(self, case: SchemeOnProblem, searched: CheckResult) -> CheckResult:
        """Add to a search's result what the prover finds: a proof, a refutation, or why it stopped."""
        attempt = attempt_proof(case, self)
        if isinstance(attempt, Refuted) and not self.broken_by_f(case):
            return attempt.result.but(mode=searched.mode, limit=searched.limit, searched=searched.searched)
        if not isinstance(attempt, Proof):
            return searched.but(unproved=str(attempt))
        proved = searched.but(evidence="proof", statement=attempt.statement, obligations=attempt.obligations)
        if searched.passed:
            return proved
        return proved.but(
            verdict=Verdict.PASS,
            reason="The search could not tell, but it is proved.",
            constant=float(attempt.bound.factor),
            exponent=float(attempt.bound.exponent),
        )


@cached
def attempt_proof(case: SchemeOnProblem, check: Check) -> Proof | Refuted | Unprovable:
    """The check's proof, or the exception that stopped it, which is returned so that it is cached too."""
    assert check.proof is not None
    try:
        return check.proof(case)
    except (Refuted, Unprovable) as stopped:
        return stopped.with_traceback(None)


def on_f(name: str, description: str, inequality: Inequality, moving: str, find_doubt: FindDoubt) -> Check:
    """The check that f meets an inequality with some constant. `moving` is the input in which it may have a pole.

    `find_doubt` looks for a reason not to trust a pass of the search.
    """

    @cached
    def judge(case: SchemeOnProblem) -> CheckResult:
        return unless_doubted(finite(case, inequality, None, moving), find_doubt(case))

    if "dy" in inequality.varies:  # the inequality compares f at y and at y + dy
        differs_in_a_pair = "y"
    else:
        differs_in_a_pair = ""
    proof = partial(prove, inequality=inequality, limit=None, moving=differs_in_a_pair)
    return Check(name, description, judge, about="f", proof=proof, needed_by="all")


def doubt_about_problem(reason: str) -> CheckResult:
    """An inconclusive result that is blamed on the problem."""
    return CheckResult(Verdict.INCONCLUSIVE, reason, blame="problem")


def unless_doubted(result: CheckResult, doubt: CheckResult | None) -> CheckResult:
    """Turn a pass into `inconclusive` if there is a doubt. It is no failure: the solution may stay clear of trouble."""
    if doubt is None or not result.passed:
        return result
    return result.but(verdict=doubt.verdict, reason=doubt.reason, blame=doubt.blame)


def has_constant(inequality: Inequality, moving: str) -> AtOneStep:
    """An `at_one_step` that asks whether f^h meets the inequality with any constant at all at that step and time."""

    def at_one_step(case: SchemeOnProblem, h: float, setting: Setting) -> CheckResult:
        return finite(case, inequality, h, moving, setting)

    return at_one_step


def with_sound_steps(
    case: SchemeOnProblem, result: CheckResult, is_faulty: Callable[[float], bool], judge: Judge
) -> CheckResult:
    """Add to a failure the N from which the check holds, if only long steps are at fault.

    `is_faulty(h)` cheaply looks for the same fault at one step. `judge` then runs the whole check from the N found.
    """
    example = result.counterexample
    if not example or case.least_steps > 1:
        return result

    def is_sound(steps: int) -> bool:
        return not is_faulty(case.problem.horizon / steps)

    faulty_steps = case.steps(example.inputs["h"])
    if faulty_steps >= _PRACTICAL_STEPS or not is_sound(_PRACTICAL_STEPS):
        return result
    steps = _first_sound_after(faulty_steps, is_sound)
    if not judge(case.but(least_steps=steps)).passed:
        return result
    reason = f"{result.reason} Only long steps are at fault: it holds for N ≥ {steps}."
    return result.but(reason=reason, from_steps=steps, counterexample=replace(example, meaning=reason))


def _first_sound_after(faulty: int, is_sound: Callable[[int], bool]) -> int:
    """The first sound N after a faulty one: double N until it is sound, and then bisect."""
    candidate = faulty + 1
    while not is_sound(candidate):
        faulty = candidate
        candidate = min(2 * candidate, _PRACTICAL_STEPS)
    between = range(faulty + 1, candidate)
    faulty_between = bisect.bisect(between, False, key=is_sound)
    return faulty + faulty_between + 1

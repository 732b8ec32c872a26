"""One check, and whose fault its failure is: no scheme can repair an assumption that f itself breaks."""

import bisect
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from harness.checks.conditions.proving import Proof, Refuted, prove
from harness.checks.proof.script import Unprovable
from harness.checks.search.verdicts import finite
from harness.checks.statements.inequality import Inequality, Setting
from harness.checks.statements.outcome import Blame, CheckResult, inapplicable
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import InputError
from harness.results import Verdict

Judge = Callable[[SchemeOnProblem], CheckResult]
AtOneStep = Callable[[SchemeOnProblem, float, Setting], CheckResult]
# A fault that lasts to this N is one that a run would meet.
_LONG_STEPS = 10_000


@dataclass(frozen=True, eq=False)
class Check:
    """`judge` decides the check, given that f meets the assumptions that it `rests_on`."""

    name: str
    description: str
    judge: Judge
    about: Literal["f", "f^h", "data", "step"]
    rests_on: tuple["Check", ...] = ()
    follows_from: tuple["Check", ...] = ()  # the checks from which a theorem derives this one, for a taming
    proof: Callable[[SchemeOnProblem], Proof] | None = None  # tried unless the search finds a fault
    note: bool = False  # shown, but no verdict on convergence rests on it
    needed_by: Literal["all", "taming", "stepper"] | None = None  # whose convergence guarantee rests on it
    in_the_limit: "Check | None" = None  # the check on f that this one becomes as h → 0
    at_one_step: AtOneStep | None = None  # tries it at the step and time of another check's counterexample

    def infer(self, tested: SchemeOnProblem) -> CheckResult:
        """The check, whatever the scheme declares."""
        decide = {"f^h": self._on_taming, "step": self._on_step}.get(self.about, self.judge)
        with np.errstate(all="ignore"):
            result = decide(tested)
            # An inconclusive verdict that is blamed on the problem is about more than the inequality.
            if self.proof and result.verdict in (Verdict.PASS, Verdict.INCONCLUSIVE) and not result.blame:
                result = self._with_proof(tested, result)
        at_fault: Blame = "problem" if self.about == "f" else "scheme"
        return result.but(name=self.name, note=self.note, blame=result.blame or (at_fault if result.failed else None))

    def settled(self, tested: SchemeOnProblem) -> CheckResult:
        """For a check that builds on this one: what the search found, or what is proved where it could not tell."""
        searched = self.judge(tested)
        is_open = self.proof and searched.verdict == Verdict.INCONCLUSIVE and not searched.blame
        return self._with_proof(tested, searched) if is_open else searched

    def proved(self, tested: SchemeOnProblem) -> Proof:
        """Its proof, for a check that builds on this one."""
        found = _attempt(tested, self) if not self.judge(tested).failed else None
        if not isinstance(found, Proof):
            raise Unprovable(f"it rests on {self.name}, which is not proved")
        return dataclasses.replace(found, obligations=())

    def _with_proof(self, tested: SchemeOnProblem, searched: CheckResult) -> CheckResult:
        match _attempt(tested, self):
            case Proof(statement, obligations, bound):
                proved = searched.but(evidence="proof", statement=statement, obligations=obligations)
                if searched.passed:
                    return proved
                proved = proved.but(constant=float(bound.factor), exponent=float(bound.exponent))
                return proved.but(verdict=Verdict.PASS, reason="The search could not tell, but it is proved.")
            case Refuted(result=found) if not self.broken_by_f(tested):
                return found.but(mode=searched.mode, limit=searched.limit, searched=searched.searched)
            case stopped:
                return searched.but(unproved=str(stopped))

    def broken_by_f(self, tested: SchemeOnProblem) -> str:
        return ", ".join(premise.name for premise in self.rests_on if premise.judge(tested).failed)

    def _on_taming(self, tested: SchemeOnProblem) -> CheckResult:
        if not tested.is_taming:
            return inapplicable("The scheme is not a taming, so it has no f^h.")
        result = self.judge(tested).but(mode="inferred")
        if result.passed or not (names := self.broken_by_f(tested)):
            return result
        # Where only large z troubles f, a failure at small z is still the taming's own.
        calmer = tested.but(small_z=True)
        if not self.broken_by_f(calmer) and self.judge(calmer).failed:
            return self.judge(calmer).but(mode="inferred")
        return inapplicable(f"f itself breaks {names}, so f^h is not held to this. {result.reason}", "problem")

    def _on_step(self, tested: SchemeOnProblem) -> CheckResult:
        if tested.scheme.takes_later:
            return inapplicable(
                "This check is about a step that reads Y_{i+1} alone. The scheme takes `later`, so its step may also "
                "read Z_{i+1}, X_{i+1} and values kept from other steps."
            )
        if names := self.broken_by_f(tested):
            return inapplicable(f"f itself breaks {names}, so no scheme can be held to this.", "problem")
        try:
            return self.judge(tested)
        except InputError as error:
            # A step that solves an equation may rightly give up on the extreme inputs searched here.
            return CheckResult(Verdict.INCONCLUSIVE, f"The step stopped on an extreme input: {error}")


def on_f(
    name: str, description: str, inequality: Inequality, moving: str, warning: Callable[[SchemeOnProblem], str | None]
) -> Check:
    """An assumption that f has one constant. `moving` is the input in which it might have a pole or a jump."""

    @cached
    def judge(tested: SchemeOnProblem) -> CheckResult:
        return unless_warned(finite(tested, inequality, None, moving), warning(tested))

    proof = partial(prove, inequality=inequality, limit=None, moving="y" if "dy" in inequality.varies else "")
    return Check(name, description, judge, "f", proof=proof, needed_by="all")


def unless_warned(result: CheckResult, warning: str | None) -> CheckResult:
    """A warning turns a pass into `inconclusive`: the solution may yet stay clear of the trouble."""
    warned = result.but(verdict=Verdict.INCONCLUSIVE, reason=warning, blame="problem")
    return warned if warning and result.passed else result


def has_constant(inequality: Inequality, moving: str) -> AtOneStep:
    return lambda tested, h, setting: finite(tested, inequality, h, moving, setting)


def with_sound_steps(
    tested: SchemeOnProblem, result: CheckResult, is_faulty: Callable[[float], bool], judge: Judge
) -> CheckResult:
    """If a fault at one step is on long steps alone, add the N from which the whole check passes."""
    found, horizon = result.counterexample, tested.problem.horizon
    if not found or tested.least_steps > 1:
        return result
    low = tested.steps(found.inputs["h"])
    if low >= _LONG_STEPS or is_faulty(horizon / _LONG_STEPS):
        return result
    high = low + 1
    while is_faulty(horizon / high):
        low, high = high, min(2 * high, _LONG_STEPS)
    steps = low + 1 + bisect.bisect(range(low + 1, high), False, key=lambda count: not is_faulty(horizon / count))
    if not judge(tested.but(least_steps=steps)).passed:
        return result
    reason = f"{result.reason} Only long steps are at fault: it holds for N ≥ {steps}."
    return result.but(reason=reason, from_steps=steps, counterexample=dataclasses.replace(found, meaning=reason))


@cached
def _attempt(tested: SchemeOnProblem, check: Check) -> Proof | Refuted | Unprovable:
    assert check.proof is not None
    try:
        return check.proof(tested)
    except (Refuted, Unprovable) as stopped:
        return stopped.with_traceback(None)

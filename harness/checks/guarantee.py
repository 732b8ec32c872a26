"""Whether the hypotheses of the convergence theorem hold, and the μ that they give."""

import math
from dataclasses import dataclass
from typing import Literal

from harness.checks.agreement import contradicted, inferred
from harness.checks.conditions.tcvg import TCVG, consistency, rate
from harness.checks.registry import CHECKS
from harness.checks.statements.outcome import Blame, CheckResult
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.model.loading import ProblemLike, SchemeLike
from harness.results import Verdict

# What the failure of a hypothesis on the problem says about it.
_FAULTS = {
    "Growth": "f grows faster than ‖y‖^m + ‖z‖",
    "Mon": "f is not monotone in y",
    "Reg": "f is not Lipschitz in z",
    "RegY": "f is too steep in y",
    "MonGr": "⟨y, f⟩ grows faster than ‖y‖² + ‖z‖²",
    "AXi": "g is not Lipschitz",
}


@dataclass(frozen=True)
class Guarantee:
    """Whether the convergence theorem applies, and so ERR_N² ≤ C h + C h^μ.

    Attributes
    ----------
    verdict, reason : Verdict, str
        Whether its hypotheses hold, and why.
    mu : float or None
        Infinite if any μ will do. None if there is none, or it is unknown.
    failed : tuple of str
        The hypotheses that fail.
    blame : {"problem", "scheme", None}
        It is "scheme" if any failure is the scheme's own.
    evidence : {"proof", "search"}
        It is "proof" if every hypothesis on f and f^h is proved.
    outside_theorem : str or None
        Why the theorem does not cover the problem, whatever the scheme.
    from_steps : int or None
        If only long steps are at fault, the N from which the hypotheses hold.

    Examples
    --------
    >>> harness.check("borrowing-call", "implicit").guarantee.mu
    inf
    """

    verdict: Verdict
    mu: float | None
    reason: str
    failed: tuple[str, ...] = ()
    blame: Blame | None = None
    evidence: Literal["proof", "search"] = "search"
    outside_theorem: str | None = None
    from_steps: int | None = None


def guarantee(problem: ProblemLike, scheme: SchemeLike, *, seed: int = 0) -> Guarantee:
    """Run only the checks that the convergence theorem rests on."""
    return guarantee_for(SchemeOnProblem.load(problem, scheme, seed))


def guarantee_for(tested: SchemeOnProblem) -> Guarantee:
    hypotheses = [check for check in CHECKS if check.needed_by in ("all", tested.scheme.kind)]
    results = [inferred(tested, check) for check in hypotheses]
    by_name = {result.name: result for result in results}
    if tested.is_taming:
        mu = rate(tested) if consistency(tested).passed and by_name["TCvg"].passed else None
        if mu is None and by_name["TCvg"].passed:
            mu = -float(TCVG.proved(tested).bound.exponent)
    else:
        mu = None if by_name["MartingaleRepresentation"].failed else math.inf
    if (outside := _outside_theorem(tested, results)) or any(result.failed for result in results):
        return _failure(results, mu, outside)
    if unsettled := next((result for result in results if not result.passed), None):
        reason = f"{unsettled.name} is not settled: {unsettled.reason}"
        if tested.scheme.takes_later and unsettled.verdict == Verdict.NOT_APPLICABLE:
            reason = "The checks on a step do not cover one that takes `later`. A claimed order judges it."
        return Guarantee(Verdict.INCONCLUSIVE, mu, reason, blame=unsettled.blame)
    if not tested.is_taming:
        return Guarantee(Verdict.PASS, mu, "The step is consistent and stable, and its moments are bounded.")
    if against := [other.name for check in hypotheses for other in contradicted(tested, check)]:
        reason = f"No fault was found in the hypotheses, yet {against[0]}, which follows from them, fails."
        return Guarantee(Verdict.INCONCLUSIVE, mu, reason)
    with_mu = "any μ" if mu == math.inf else f"μ = {mu:.2f}"
    reason = f"The hypotheses of the convergence theorem hold, with {with_mu}."
    if all(by_name[check.name].evidence == "proof" for check in hypotheses if check.proof):
        reason += " Those on f and f^h are all proved."
        if (proved := -float(TCVG.proved(tested).bound.exponent)) < min(mu or 0.0, 1) - 0.005:
            reason += f" The μ that is proved is {proved:.2f}."
        return Guarantee(Verdict.PASS, mu, reason, evidence="proof")
    return Guarantee(Verdict.PASS, mu, reason)


def _outside_theorem(tested: SchemeOnProblem, results: list[CheckResult]) -> str | None:
    faults = ["it has an obstacle, and the theorem has no reflection"] if tested.problem.is_reflected else []
    for result in results:
        if result.failed and result.blame == "problem":
            fault = "f is not ½-Hölder in t" if "L_t" in result.reason else _FAULTS[result.name]
            faults.append(f"{fault} ({result.name} fails)")
    return f"The theorem does not cover this problem: {'; '.join(faults)}." if faults else None


def _failure(results: list[CheckResult], mu: float | None, outside: str | None) -> Guarantee:
    names = tuple(result.name for result in results if result.failed)
    own = [result for result in results if result.failed and result.blame == "scheme"]
    if not own:
        reason = f"{outside} That is no failure of the scheme."
        return Guarantee(Verdict.FAIL, mu, reason, names, "problem", outside_theorem=outside)
    # A lasting fault matters more than one on long steps.
    first = max(own, key=lambda result: result.from_steps or math.inf)
    is_sound_later = not outside and all(result.passed or result.from_steps for result in results)
    reason = f"The scheme is outside the theorem. {first.name} fails: {first.reason}"
    steps = first.from_steps if is_sound_later else None
    reason += f" So do all the hypotheses: the scheme is sound from N = {steps}." if steps else ""
    return Guarantee(Verdict.FAIL, mu, reason, names, "scheme", outside_theorem=outside, from_steps=steps)

"""Whether the hypotheses of the convergence theorem hold, and the μ that they give."""

import math
from dataclasses import dataclass
from typing import Literal

from harness.checks.agreement import contradicted, inferred
from harness.checks.conditions.check import Check
from harness.checks.conditions.reg_treg import REG, fails_in_t
from harness.checks.conditions.tcvg import TCVG, consistency, rate
from harness.checks.registry import CHECKS
from harness.checks.statements.outcome import Blame, CheckResult
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.model.loading import ProblemLike, SchemeLike
from harness.results import Verdict

# μ is printed with two decimals, so a smaller difference between two values of it is not worth a remark.
_VISIBLE_IN_MU = 0.005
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


def guarantee_for(case: SchemeOnProblem) -> Guarantee:
    """Run the hypotheses that this kind of scheme needs, and sum them up. A failure outranks an open question."""
    hypotheses = [check for check in CHECKS if check.needed_by in ("all", case.scheme.kind)]
    results = [inferred(case, check) for check in hypotheses]
    mu = _mu(case, {result.name: result for result in results})
    outside = _outside_theorem(case, results)
    if outside is not None or any(result.failed for result in results):
        return _failure(results, mu, outside)
    for result in results:
        if not result.passed:
            return _unsettled(case, result, mu)
    if not case.is_taming:
        return Guarantee(Verdict.PASS, mu, "The step is consistent and stable, and its moments are bounded.")
    for hypothesis in hypotheses:
        conclusions = contradicted(case, hypothesis)
        if conclusions:
            reason = f"No fault was found in the hypotheses, yet {conclusions[0].name}, which follows from them, fails."
            return Guarantee(Verdict.INCONCLUSIVE, mu, reason)
    return _success(case, hypotheses, mu)


def _mu(case: SchemeOnProblem, results: dict[str, CheckResult]) -> float | None:
    """The μ with which f − f^h falls like h^μ: the measured one, or else the proved one. None if it does not fall."""
    if not case.is_taming:
        # A consistent stepper has no taming error, so any μ will do.
        if results["MartingaleRepresentation"].failed:
            return None
        return math.inf
    if not results["TCvg"].passed:
        return None
    if consistency(case).passed and rate(case) is not None:
        return rate(case)
    return _proved_mu(case)


def _proved_mu(case: SchemeOnProblem) -> float:
    """The μ in the proof of TCvg, whose bound is C h^−exponent."""
    return -float(TCVG.proved(case).bound.exponent)


def _outside_theorem(case: SchemeOnProblem, results: list[CheckResult]) -> str | None:
    """The sentence that lists the problem's own faults, or None if the theorem covers the problem."""
    faults = []
    if case.problem.is_reflected:
        faults.append("it has an obstacle, and the theorem has no reflection")
    if case.problem.is_coupled:
        faults.append("b or σ depends on the solution, and the theorem has no coupling")
    for result in results:
        if result.failed and result.blame == "problem":
            fault = _FAULTS[result.name]
            if result.name == REG.name and fails_in_t(case):
                fault = "f is not ½-Hölder in t"
            faults.append(f"{fault} ({result.name} fails)")
    if not faults:
        return None
    return f"The theorem does not cover this problem: {'; '.join(faults)}."


def _failure(results: list[CheckResult], mu: float | None, outside: str | None) -> Guarantee:
    """The guarantee when the theorem does not apply. It blames the scheme if any failure is the scheme's own."""
    failures = [result for result in results if result.failed]
    names = tuple(result.name for result in failures)
    schemes_own = [result for result in failures if result.blame == "scheme"]
    if not schemes_own:
        reason = f"{outside} That is no failure of the scheme."
        return Guarantee(Verdict.FAIL, mu, reason, names, "problem", outside_theorem=outside)
    # The worst fault is the one that persists to the largest N. One with no `from_steps` never goes away.
    worst = max(schemes_own, key=lambda result: result.from_steps or math.inf)
    reason = f"The scheme is outside the theorem. {worst.name} fails: {worst.reason}"
    from_steps = None
    if outside is None and all(result.passed or result.from_steps for result in results):
        from_steps = worst.from_steps
        reason += f" So do all the hypotheses: the scheme is sound from N = {from_steps}."
    return Guarantee(Verdict.FAIL, mu, reason, names, "scheme", outside_theorem=outside, from_steps=from_steps)


def _unsettled(case: SchemeOnProblem, result: CheckResult, mu: float | None) -> Guarantee:
    """The guarantee when no hypothesis fails, but this one does not pass either."""
    if case.scheme.takes_later and result.verdict == Verdict.NOT_APPLICABLE:
        reason = "The theorem does not apply to a step that reads more than Y_{i+1}. A claimed order judges it."
    else:
        reason = f"{result.name} is not settled: {result.reason}"
    return Guarantee(Verdict.INCONCLUSIVE, mu, reason, blame=result.blame)


def _success(case: SchemeOnProblem, hypotheses: list[Check], mu: float | None) -> Guarantee:
    """The guarantee for a taming whose hypotheses all pass. It says whether they are proved, and with which μ."""
    assert mu is not None  # as TCvg passed
    if mu == math.inf:
        with_mu = "any μ"
    else:
        with_mu = f"μ = {mu:.2f}"
    reason = f"The hypotheses of the convergence theorem hold, with {with_mu}."
    provable = [check for check in hypotheses if check.proof]
    if not all(inferred(case, check).evidence == "proof" for check in provable):
        return Guarantee(Verdict.PASS, mu, reason)
    reason += " Those on f and f^h are all proved."
    proved_mu = _proved_mu(case)
    useful_mu = min(mu, 1)  # the bound C h + C h^μ gains nothing past μ = 1
    if proved_mu < useful_mu - _VISIBLE_IN_MU:
        reason += f" The μ that is proved is {proved_mu:.2f}."
    return Guarantee(Verdict.PASS, mu, reason, evidence="proof")

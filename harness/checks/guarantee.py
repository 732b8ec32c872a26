"""Whether the hypotheses of the convergence theorem hold, and the μ that they give."""

import math
from dataclasses import dataclass
from typing import Literal

from harness.checks.agreement import contradicted, inferred
from harness.checks.conditions.tcvg import TCVG, consistency, rate
from harness.checks.registry import CHECKS
from harness.checks.statements.outcome import Blame
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.model.loading import ProblemLike, SchemeLike
from harness.results import Verdict


@dataclass(frozen=True)
class Guarantee:
    """On `pass`, ERR_N² ≤ C h + C h^μ. `mu` is infinite if any μ will do, and None if there is none or it
    is unknown. `failed` names the hypotheses that fail; `blame` is "scheme" if any of them is its fault."""

    verdict: Verdict
    mu: float | None
    reason: str
    failed: tuple[str, ...] = ()
    blame: Blame | None = None
    evidence: Literal["proof", "search"] = "search"  # for the checks on f and f^h


def guarantee(problem: ProblemLike, scheme: SchemeLike, *, seed: int = 0) -> Guarantee:
    """Run only the checks that the convergence theorem rests on."""
    return guarantee_for(SchemeOnProblem.load(problem, scheme, seed))


def guarantee_for(tested: SchemeOnProblem) -> Guarantee:
    hypotheses = [check for check in CHECKS if check.needed_by in ("all", tested.scheme.kind)]
    results = [inferred(tested, check) for check in hypotheses]
    by_name = {result.name: result for result in results}
    if tested.is_taming:
        mu = rate(tested)[0] if consistency(tested).passed else None
        if mu is None and by_name["TCvg"].passed:
            mu = -float(TCVG.proved(tested).bound.exponent)
    else:
        mu = None if by_name["MartingaleRepresentation"].failed else math.inf
    if failed := [result for result in results if result.failed]:
        first = next((result for result in failed if result.blame == "scheme"), failed[0])
        names = tuple(result.name for result in failed)
        reason = f"The {first.blame} is outside the theorem. {first.name} fails: {first.reason}"
        return Guarantee(Verdict.FAIL, mu, reason, names, first.blame)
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
        reason += " Those on f and f^h rest on proofs alone."
        if (proved := -float(TCVG.proved(tested).bound.exponent)) < min(mu or 0.0, 1) - 0.005:
            reason += f" The μ that is proved is {proved:.2f}."
        return Guarantee(Verdict.PASS, mu, reason, evidence="proof")
    return Guarantee(Verdict.PASS, mu, reason)

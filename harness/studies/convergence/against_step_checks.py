"""The measured order beside what the step itself allows: its roots, and the order of its local truncation error."""

from dataclasses import replace

from harness.checks.conditions.consistency_order import CONSISTENCY, LOCAL_ORDER, local_order_against
from harness.checks.conditions.zero_linear_stability import ZERO_STABILITY
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.results import Verdict
from harness.studies.convergence.claim import Claim, read_orders
from harness.studies.convergence.judgement import Judgement


def with_step_checks(
    problem: Problem, scheme: Scheme, judgement: Judgement, claim: Claim | None
) -> tuple[Judgement, Claim | None]:
    """Both verdicts of a rate study, in the light of the checks on a stepper. These need no engine or reference."""
    if scheme.kind != "stepper":
        return judgement, claim
    case = SchemeOnProblem(problem, scheme)
    roots = ZERO_STABILITY.infer(case)
    if roots.failed:
        judgement = Judgement(Verdict.FAIL, roots.reason)
        if claim is not None:
            claim = claim.overruled(Verdict.FAIL, roots.reason)
    elif claim is not None:
        claim = _beside_local_order(case, claim)
    return judgement, claim


def _beside_local_order(case: SchemeOnProblem, claim: Claim) -> Claim:
    """The claim, with what the local order adds to it.

    An order on the decorator is claimed for the scheme, so errors on one problem cannot pass it against the local
    order. An order that is given to the study is claimed for this problem alone.
    """
    measured = LOCAL_ORDER.infer(case)
    if measured.verdict == Verdict.NOT_APPLICABLE:
        local = CONSISTENCY.infer(case)
    else:
        orders = {"y": claim.claimed_y, "z": claim.claimed_z}
        local = local_order_against(case, {part: order for part, order in orders.items() if order is not None})

    if claim.verdict == Verdict.PASS and not local.passed:
        reason = f"{claim.reason} But that may be so on this problem alone. {local.reason}"
        if read_orders(case.scheme.order) == (claim.claimed_y, claim.claimed_z):
            return claim.overruled(Verdict.INCONCLUSIVE, reason)
        return replace(claim, reason=reason)
    if claim.verdict == Verdict.FAIL and measured.verdict != Verdict.NOT_APPLICABLE:
        reason = f"{claim.reason} {local.reason}"
        if local.passed:
            reason += " So the formula allows the claim, for smooth data, an exact start and a Brownian X."
        return replace(claim, reason=reason)
    # The study itself reports a step that is not consistent on this problem.
    if not local.passed and not CONSISTENCY.infer(case).failed:
        return replace(claim, reason=f"{claim.reason} {local.reason}")
    return claim

"""TDomination:  ‖f^h‖ ≤ ‖f‖, the last clause of the paper's TGrowth. No proof needs it, so it is a note."""

from harness.checks.conditions.check import Check
from harness.checks.conditions.proving import prove_as_stated
from harness.checks.search.best_constant import violation
from harness.checks.search.counterexamples import refutation
from harness.checks.search.one_series import range_searched
from harness.checks.search.other_steps import unusual_steps
from harness.checks.statements.inequality import SIZE_CODE, Inequality, Inputs, Sides, compared_with_f, driver_scale
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.points import length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.results import Verdict


def _domination(inputs: Inputs) -> Sides:
    plain, tamed, unresolved = compared_with_f(inputs)
    return Sides(length(tamed), driver_scale(inputs), unresolved, length(plain))


DOMINATION = Inequality("", "‖{F}‖ ≤ ‖f‖", SIZE_CODE, _domination)


@cached
def domination(tested: SchemeOnProblem) -> CheckResult:
    box = tested.box()
    octaves = tested.octaves[:14]
    searched = range_searched(tested, box, tested.step(octaves[-1]))
    if inputs := violation(tested, DOMINATION, [*map(tested.step, octaves), *unusual_steps(tested)], box):
        meaning = "The taming enlarges the driver here. The proofs need only a polynomial bound on f^h."
        return refutation(DOMINATION, inputs, 0.0, meaning, searched=searched)
    return CheckResult(Verdict.PASS, "‖f^h‖ ≤ ‖f‖ everywhere searched.", searched=searched)


TDOMINATION = Check(
    "TDomination", "‖f^h‖ ≤ ‖f‖", domination, "f^h", note=True, proof=lambda tested: prove_as_stated(tested, DOMINATION)
)

"""The rows on the problem's own driver."""

from harness.checks import assumptions
from harness.checks.doubts import grows_with_x, leaves_domain, with_doubt
from harness.checks.ladder import finite
from harness.checks.outcome import CheckResult, worst_of
from harness.checks.subject import Subject, remembered
from harness.model.declared import DriverConstants
from harness.results import Verdict


@remembered
def growth(subject: Subject) -> CheckResult:
    return finite(subject, assumptions.POLYNOMIAL_GROWTH, None, "y")


@remembered
def monotonicity(subject: Subject) -> CheckResult:
    found = finite(subject, assumptions.MONOTONICITY, None, "y")
    return with_doubt(found, leaves_domain(subject) or grows_with_x(subject, "y"))


@remembered
def regularity_in_z(subject: Subject) -> CheckResult:
    if "z" not in subject.problem.parts.driver.reads:
        return CheckResult(Verdict.PASS, "f does not depend on z.", constant=0.0)
    return with_doubt(finite(subject, assumptions.LIPSCHITZ_IN_Z, None, "z"), grows_with_x(subject, "z"))


@remembered
def regularity_in_t(subject: Subject) -> CheckResult:
    if "t" not in subject.problem.parts.driver.reads:
        return CheckResult(Verdict.PASS, "f does not depend on t.", constant=0.0)
    return finite(subject, assumptions.HOLDER_IN_T, None, "t")


@remembered
def regularity(subject: Subject) -> CheckResult:
    return worst_of(regularity_in_z(subject), regularity_in_t(subject))


@remembered
def regularity_in_y(subject: Subject) -> CheckResult:
    return finite(subject, assumptions.LOCALLY_LIPSCHITZ_IN_Y, None, "y")


@remembered
def monotone_growth(subject: Subject) -> CheckResult:
    return finite(subject, assumptions.MONOTONE_GROWTH, None)


def above(found: float) -> float:
    """A valid constant from the best that was found, since a search approaches the best from below."""
    return 1.25 * max(found, 0.0) + 0.01


@remembered
def driver_constants(subject: Subject) -> DriverConstants | None:
    """None unless f meets all its assumptions."""
    rows = (growth, monotone_growth, monotonicity, regularity_in_y, regularity_in_t, regularity_in_z)
    results = [row(subject) for row in rows]
    if not all(result.passed for result in results):
        return None
    return DriverConstants(subject.problem, subject.degree, *(above(result.constant) for result in results))

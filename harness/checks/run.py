"""Run the checks on one scheme and one problem."""

from collections.abc import Mapping
from pathlib import Path

from harness import files
from harness.checks.agreement import inferred
from harness.checks.conditions.check import Check
from harness.checks.declared_constants import with_declarations
from harness.checks.guarantee import guarantee_for
from harness.checks.registry import CHECKS
from harness.checks.report import CheckReport
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.scheme_on_problem import SchemeOnProblem, cached
from harness.errors import InputError, unknown
from harness.model.loading import ProblemLike, SchemeLike
from harness.model.problems.definition import with_definitions
from harness.progress import track
from harness.results import Verdict


def check(
    problem: ProblemLike,
    scheme: SchemeLike,
    *,
    seed: int = 0,
    thorough: bool = False,
    proofs: files.PathLike | None = None,
) -> CheckReport:
    """Check every assumption and one-step estimate of the paper, for one scheme on one problem.

    Parameters
    ----------
    problem, scheme : object or str
        The objects, or whatever `load_problem` and `load_scheme` take.
    seed : int
        Varies the points that are searched.
    thorough : bool
        Search four times as many.
    proofs : path, optional
        A folder to which each proof obligation is written as an SMT-LIB file.

    Returns
    -------
    CheckReport

    Examples
    --------
    >>> harness.check("cubic", "inner:gamma=0.3")["TGrowth"].reason
    'K grows like h^-0.60 and may grow at most like h^-0.50.'
    """
    if proofs is not None:
        files.require_writable(Path(proofs) / "proof.smt2")
    case = SchemeOnProblem.load(problem, scheme, seed, thorough)
    results = [evaluate(case, each) for each in track(CHECKS, f"Checking {case.scheme.name}")]
    report = CheckReport(case.problem.name, case.scheme.name, results, guarantee_for(case))
    if proofs is not None:
        report.write_proofs(proofs)
    return with_definitions(report, case.problem)


@cached
def expected_failures(case: SchemeOnProblem) -> dict[str, str]:
    """The checks that the scheme or the problem declares to fail, each with its reason. A wrong name is refused."""
    declared = case.scheme.failures_expected_on(case.problem)
    require_known(declared)
    return declared


def require_known(declared: Mapping[str, str]) -> None:
    """Raise `InputError` unless each expected failure names a check, or Rate, and gives a reason."""
    known = [*(each.name for each in CHECKS), "Rate"]
    for name, reason in declared.items():
        if name not in known:
            raise unknown("check in expected_failures", str(name), known)
        if not (isinstance(reason, str) and reason.strip()):
            raise InputError(f"expected_failures must say in words why {name} fails, not {reason!r}.")


@cached
def evaluate(case: SchemeOnProblem, condition: Check) -> CheckResult:
    """The final result of one check: with the scheme's declared constants tested, and any expected failure marked."""
    expected = expected_failures(case).get(condition.name)
    result = with_declarations(case, inferred(case, condition))
    if expected is None or result.verdict == Verdict.NOT_APPLICABLE:
        return result
    if result.passed:
        result = result.but(reason=f"{result.reason} It was declared to fail, and does not.")
    return result.but(expected=expected)

"""One test for each check, with readable ids and strict expected failures. It needs no plug-in."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pytest

from harness.checks.conditions.check import Check
from harness.checks.registry import CHECKS
from harness.checks.run import evaluate, expected_failures
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.errors import listed
from harness.model.loading import DEFAULT_PROBLEMS, ProblemLike, SchemeLike
from harness.results import Verdict


@dataclass(frozen=True)
class Trial:
    """One check of one scheme on one problem. Calling it passes, fails or skips the test."""

    tested: SchemeOnProblem
    check: Check
    strict: bool = False

    @property
    def result(self) -> CheckResult:
        return evaluate(self.tested, self.check)

    def __call__(self) -> None:
        result = self.result
        if result.evidence == "proof":  # pytest shows it with -rP
            print(f"Proved: {result.statement}")
        if result.failed and result.note and result.expected is None:
            pytest.xfail(f"only a note: {result.reason}")
        undecided = result.verdict == Verdict.INCONCLUSIVE and not result.note
        if result.failed or (undecided and self.strict):
            pytest.fail(str(result), pytrace=False)
        if not result.passed:
            pytest.skip(f"{result.verdict}: {result.reason}")


def trials(pairings: Iterable[SchemeOnProblem], strict: bool = False) -> list[Any]:
    """A pytest parameter for each check of each scheme and problem."""
    parameters = []
    for tested in pairings:
        for check in CHECKS:
            reason = expected_failures(tested).get(check.name)
            # `raises` keeps a crash in the scheme from passing for the declared failure.
            marks = [pytest.mark.xfail(reason=reason, strict=True, raises=pytest.fail.Exception)] if reason else []
            parameters.append(pytest.param(Trial(tested, check, strict), id=f"{tested}-{check.name}", marks=marks))
    return parameters


def parametrize_with_checks(
    schemes: SchemeLike | Iterable[SchemeLike],
    problems: ProblemLike | Iterable[ProblemLike] = DEFAULT_PROBLEMS,
    *,
    seed: int = 0,
    thorough: bool = False,
    strict: bool = False,
) -> pytest.MarkDecorator:
    """Give a test an argument `check` to call, once for each check, scheme and problem.

    Parameters
    ----------
    schemes, problems
        One or several, each in any form that `load_scheme` or `load_problem` takes.
    seed, thorough
        As for `check`.
    strict
        Fail an inconclusive check, which is otherwise skipped.

    Returns
    -------
    pytest.MarkDecorator
        The decorator for the test.

    Examples
    --------
    >>> @harness.testing.parametrize_with_checks("inner", "cubic")
    ... def test_assumptions(check):
    ...     check()
    """
    problems = listed(problems, "problems is empty, so nothing would be checked.")
    schemes = listed(schemes, "schemes is empty, so nothing would be checked.")
    pairings = [SchemeOnProblem.load(problem, scheme, seed, thorough) for scheme in schemes for problem in problems]
    return pytest.mark.parametrize("check", trials(pairings, strict))

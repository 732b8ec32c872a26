"""One test for each check or claimed order, with readable ids and strict expected failures. It needs no plug-in."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import pytest

from harness.checks.conditions.check import Check
from harness.checks.registry import CHECKS
from harness.checks.run import evaluate, expected_failures
from harness.checks.statements.outcome import CheckResult
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.errors import InputError, listed
from harness.model.loading import DEFAULT_PROBLEMS, ProblemLike, SchemeLike, load_problem, load_scheme
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.results import Verdict
from harness.studies.convergence.claim import OrderLike, read_orders


@dataclass(frozen=True)
class Trial:
    """One check of one scheme on one problem. Calling it passes, fails or skips the test."""

    case: SchemeOnProblem
    check: Check
    strict: bool = False

    @property
    def result(self) -> CheckResult:
        return evaluate(self.case, self.check)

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


def trials(cases: Iterable[SchemeOnProblem], strict: bool = False) -> list[Any]:
    """A pytest parameter for each check of each case. One that is declared to fail must then fail."""
    parameters = []
    for case in cases:
        for check in CHECKS:
            marks = []
            declared_reason = expected_failures(case).get(check.name)
            if declared_reason:
                # `raises` keeps a crash in the scheme from passing for the declared failure.
                marks.append(pytest.mark.xfail(reason=declared_reason, strict=True, raises=pytest.fail.Exception))
            parameters.append(pytest.param(Trial(case, check, strict), id=f"{case}-{check.name}", marks=marks))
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
    cases = [SchemeOnProblem.load(problem, scheme, seed, thorough) for problem, scheme in _pairs(problems, schemes)]
    return pytest.mark.parametrize("check", trials(cases, strict))


@dataclass(frozen=True)
class ClaimTrial:
    """One scheme's claim on one problem. Calling it passes, fails or skips the test."""

    problem: Problem
    scheme: Scheme
    order: OrderLike = None
    steps: Sequence[int] | None = None
    strict: bool = False

    def __call__(self) -> None:
        from harness.reports.text.sentences import leading_orders
        from harness.studies.convergence.rates import rates

        lead = rates(self.problem, self.scheme, self.steps, order=self.order).headline
        message = f"{lead.verdict} ({leading_orders(lead)}): {lead.reason}"
        if lead.verdict == Verdict.FAIL and lead.expected:
            pytest.xfail(lead.expected)
        if lead.verdict == Verdict.FAIL or (self.strict and lead.verdict != Verdict.PASS):
            pytest.fail(message, pytrace=False)
        if lead.verdict != Verdict.PASS:
            pytest.skip(message)
        print(message)  # pytest shows it with -rP


def claim_trials(
    pairs: Iterable[tuple[Problem, Scheme]],
    order: OrderLike = None,
    steps: Sequence[int] | None = None,
    strict: bool = False,
) -> list[Any]:
    """A pytest parameter for the claimed order of each scheme on its problem."""
    parameters = []
    for problem, scheme in pairs:
        trial = ClaimTrial(problem, scheme, order, steps, strict)
        parameters.append(pytest.param(trial, id=f"{scheme.name}-{problem.name}-Order"))
    return parameters


def parametrize_with_claims(
    schemes: SchemeLike | Iterable[SchemeLike],
    problems: ProblemLike | Iterable[ProblemLike],
    *,
    order: OrderLike = None,
    steps: Iterable[int] | None = None,
    strict: bool = False,
) -> pytest.MarkDecorator:
    """Give a test an argument `claim` to call, once for each scheme and problem.

    Parameters
    ----------
    schemes, problems
        One or several, each in any form that `load_scheme` or `load_problem` takes.
    order, steps
        As for `rates`. Without `order`, each scheme's own claim is tested.
    strict
        Fail an inconclusive claim, which is otherwise skipped.

    Returns
    -------
    pytest.MarkDecorator
        The decorator for the test.

    Examples
    --------
    >>> @harness.testing.parametrize_with_claims("implicit", "cubic", order=1)
    ... def test_order(claim):
    ...     claim()
    """
    pairs = _pairs(problems, schemes)
    if read_orders(order) is None:
        for _, scheme in pairs:
            if not scheme.order:
                raise InputError(f"{scheme.name} claims no order. Give order= here, or on its decorator.")
    levels = None
    if steps is not None:
        levels = list(steps)  # every test reads them, and an iterator would serve only the first
    return pytest.mark.parametrize("claim", claim_trials(pairs, order, levels, strict))


def _pairs(problems: Any, schemes: Any) -> list[tuple[Problem, Scheme]]:
    """Each problem with each scheme, loaded, and in the order of the schemes."""
    loaded_problems = [load_problem(one) for one in listed(problems, "problems is empty, so nothing would be checked.")]
    loaded_schemes = [load_scheme(one) for one in listed(schemes, "schemes is empty, so nothing would be checked.")]
    return [(problem, scheme) for scheme, problem in product(loaded_schemes, loaded_problems)]

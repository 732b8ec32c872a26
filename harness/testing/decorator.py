"""One test for each check or claimed order, with readable ids and strict expected failures. It needs no plug-in."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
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
    pairings = [SchemeOnProblem.load(*pair, seed, thorough) for pair in _pairs(problems, schemes)]
    return pytest.mark.parametrize("check", trials(pairings, strict))


@dataclass(frozen=True)
class ClaimTrial:
    """One scheme's claim on one problem. Calling it passes, fails or skips the test."""

    problem: Problem
    scheme: Scheme
    order: OrderLike = None
    steps: Sequence[int] | None = None
    strict: bool = False

    def __call__(self) -> None:
        from harness.studies.convergence.rates import rates

        claim = rates(self.problem, self.scheme, self.steps, order=self.order).claim
        assert claim is not None
        if claim.verdict == Verdict.FAIL and claim.expected:
            pytest.xfail(claim.expected)
        if claim.verdict == Verdict.FAIL or (self.strict and claim.verdict != Verdict.PASS):
            pytest.fail(f"{claim.verdict}: {claim.reason}", pytrace=False)
        if claim.verdict != Verdict.PASS:
            pytest.skip(f"{claim.verdict}: {claim.reason}")


def claim_trials(pairs: Iterable[tuple[Problem, Scheme]], **settings: Any) -> list[Any]:
    """A pytest parameter for each problem and scheme."""
    return [
        pytest.param(ClaimTrial(problem, scheme, **settings), id=f"{scheme.name}-{problem.name}-Order")
        for problem, scheme in pairs
    ]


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
    for _, scheme in pairs:
        if not (read_orders(order) or scheme.order):
            raise InputError(f"{scheme.name} claims no order. Give order= here, or on its decorator.")
    levels = None if steps is None else list(steps)
    return pytest.mark.parametrize("claim", claim_trials(pairs, order=order, steps=levels, strict=strict))


def _pairs(problems: Any, schemes: Any) -> list[tuple[Problem, Scheme]]:
    loaded = [load_problem(one) for one in listed(problems, "problems is empty, so nothing would be checked.")]
    tested = [load_scheme(one) for one in listed(schemes, "schemes is empty, so nothing would be checked.")]
    return [(problem, scheme) for scheme in tested for problem in loaded]

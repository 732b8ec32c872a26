"""One test for each claimed order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pytest

from harness.errors import InputError, listed
from harness.model.loading import ProblemLike, SchemeLike, load_problem, load_scheme
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.results import Verdict
from harness.studies.convergence.claim import OrderLike, read_orders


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
    loaded = [load_problem(one) for one in listed(problems, "problems is empty, so nothing would be tested.")]
    tested = [load_scheme(one) for one in listed(schemes, "schemes is empty, so nothing would be tested.")]
    for scheme in tested:
        if not (read_orders(order) or scheme.order):
            raise InputError(f"{scheme.name} claims no order. Give order= here, or on its decorator.")
    pairs = [(problem, scheme) for scheme in tested for problem in loaded]
    levels = None if steps is None else list(steps)
    return pytest.mark.parametrize("claim", claim_trials(pairs, order=order, steps=levels, strict=strict))

"""No broken member slips through, and no correct one is refused. --thorough tries 20 seeds."""

import json

import pytest

from harness import check
from harness.checks.registry import CHECKS
from harness.checks.run import evaluate
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from tests.checks.zoo import BROKEN, CORRECT

BY_NAME = {each.name: each for each in CHECKS}


def test_every_check_is_failed_by_some_member():
    assert {member.check for member in BROKEN} == set(BY_NAME)


@pytest.mark.parametrize("member", BROKEN, ids=str)
def test_a_broken_member_fails_its_check_with_a_counterexample_that_replays(member, seed, replay):
    result = evaluate(SchemeOnProblem.load(member.problem, member.scheme, seed), BY_NAME[member.check])
    assert (result.verdict, result.blame) == ("fail", member.blame), result
    found = result.counterexample
    left, right = replay(found, member.problem, member.scheme)
    assert left > right == found.right
    # The snippet for AH samples afresh.
    assert left == pytest.approx(found.left, rel=0.25 if member.check == "AH" else 1e-3)
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize("member", CORRECT, ids=str)
def test_a_correct_taming_passes_and_its_mu_is_found(member, seed):
    report = check(member.problem, member.scheme, seed=seed)
    assert [str(report[name]) for name in report.failed + report.inconclusive] == []
    assert report.guarantee.verdict == "pass"
    assert report.guarantee.mu == pytest.approx(member.mu, abs=0.01)

"""No broken member slips through, and no correct one is refused. --thorough tries 20 seeds."""

import json
import re

import pytest

from harness import check
from harness.checks.registry import CHECKS
from harness.checks.run import evaluate
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from tests.checks.zoo import BEYOND_DOUBLES, BROKEN, CORRECT, SOUND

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


@pytest.mark.parametrize(("name", "scheme", "exponent", "onset"), BEYOND_DOUBLES, ids=lambda v: getattr(v, "name", v))
def test_a_fault_beyond_doubles_says_where_it_begins(name, scheme, exponent, onset, seed):
    result = evaluate(SchemeOnProblem.load("cubic", scheme, seed), BY_NAME[name])
    assert (result.verdict, result.blame, result.counterexample) == ("fail", "scheme", None)
    assert result.exponent == pytest.approx(exponent, nan_ok=True)
    assert int(re.search(r"near h = 2\^−(\d+)", result.reason)[1]) == pytest.approx(onset, rel=0.1)


@pytest.mark.parametrize(("name", "scheme", "problem"), SOUND, ids=lambda v: getattr(v, "name", v))
def test_a_sound_member_passes_its_check(name, scheme, problem, seed):
    result = evaluate(SchemeOnProblem.load(problem, scheme, seed), BY_NAME[name])
    assert result.passed, result.reason

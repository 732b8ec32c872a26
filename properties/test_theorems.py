"""The paper's results on inputs that Hypothesis draws: random finite laws, where expectations are exact.

Each test asks first for the hypotheses of its theorem. The inequalities are those that the checks search.
"""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.checks import estimates, order
from harness.checks.claims import CLAIMS, claims_made
from harness.checks.comparison_condition import comparison_condition
from harness.checks.laws import STEP_OCTAVES
from harness.checks.registry import CHECKS
from harness.checks.representation import DECOMPOSITION
from harness.checks.run import evaluate, expected_failures
from harness.checks.strategies import cases, step_counts

POWERS_OF_TWO = st.sampled_from([2**k for k in STEP_OCTAVES])


def require(subject, *names):
    for check in CHECKS:
        if check.name in names and not evaluate(subject, check).passed:
            pytest.skip(f"the theorem needs {check.name}")


def assert_holds(inequality, case):
    with np.errstate(all="ignore"):
        assert inequality.sides(case).constant[0] <= 0, f"{inequality.text} fails at {inequality.inputs(case)}"


@given(st.data())
def test_a_step_has_a_martingale_representation(subject, data):
    if not subject.is_taming:
        pytest.skip("the representation is written with f^h")
    assert_holds(DECOMPOSITION, data.draw(cases(subject, DECOMPOSITION, POWERS_OF_TWO)))


@given(st.data())
def test_a_step_barely_enlarges_the_mean_square(subject, data):
    require(subject, "TGrowth", "TMonGr", "TReg")
    assert_holds(estimates.PROVED_SIZE, data.draw(cases(subject, estimates.PROVED_SIZE, POWERS_OF_TWO)))


@given(st.data())
def test_a_step_barely_widens_a_gap_between_inputs(subject, data):
    require(subject, "Mon", "TReg", "TRegY", "TMon")
    inequality = estimates.PROVED_STABILITY
    assert_holds(inequality, data.draw(cases(subject, inequality, POWERS_OF_TWO)))


def guaranteed_steps(subject):
    return step_counts(comparison_condition(subject).from_steps, octaves=20)


@given(st.data())
def test_ordered_terminal_values_and_drivers_give_ordered_solutions(subject, data):
    require(subject, "ComparisonCondition")
    case = data.draw(cases(subject, order.COMPARISON, guaranteed_steps(subject)))
    assert_holds(order.COMPARISON, case)
    assert_holds(order.LINEARISATION, case)


@given(st.data())
def test_a_positive_terminal_value_gives_a_positive_solution(subject, data):
    require(subject, "ComparisonCondition")
    if reason := order.why_not_positive(subject):
        pytest.skip(reason)
    assert_holds(order.POSITIVITY, data.draw(cases(subject, order.POSITIVITY, guaranteed_steps(subject))))


@given(st.data())
def test_the_declared_constants_and_remainders_hold(subject, data):
    rows = [name for name in CLAIMS if name not in expected_failures(subject)]
    claims = [claim for name in rows for claim in claims_made(subject, name)]
    if not claims:
        pytest.skip("the scheme declares no constants")
    for claim in claims:
        case = data.draw(cases(subject, claim.inequality, step_counts()))
        with np.errstate(all="ignore"):
            assert not claim.is_violated(case), f"{claim.inequality.text} fails at {case}"

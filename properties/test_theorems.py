"""The paper's results on inputs that Hypothesis draws: random finite laws, where expectations are exact.

Each test asks first for the hypotheses of its theorem. The inequalities are those that the checks search.
"""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.checks.conditions.comparison_condition import comparison_condition
from harness.checks.conditions.comparison_positivity import (
    LINEARISATION,
    STAYS_ORDERED,
    STAYS_POSITIVE,
    why_not_positive,
)
from harness.checks.conditions.martingale_representation import DECOMPOSITION
from harness.checks.conditions.size_estimate import PROVED_SIZE
from harness.checks.conditions.stability import PROVED_GAP
from harness.checks.declared_constants import DECLARABLE, declared_bounds
from harness.checks.registry import CHECKS
from harness.checks.run import evaluate, expected_failures
from harness.checks.search.strategies import any_inputs, step_counts
from harness.checks.statements.finite_laws import STEP_OCTAVES

POWERS_OF_TWO = st.sampled_from([2**k for k in STEP_OCTAVES])


def require(tested, *names):
    for check in CHECKS:
        if check.name in names and not evaluate(tested, check).passed:
            pytest.skip(f"the theorem needs {check.name}")


def assert_holds(inequality, inputs):
    with np.errstate(all="ignore"):
        assert inequality.sides(inputs).constant[0] <= 0, f"{inequality.text} fails at {inequality.inputs(inputs)}"


@given(st.data())
def test_a_step_has_a_martingale_representation(tested, data):
    if not tested.is_taming:
        pytest.skip("the representation is written with f^h")
    assert_holds(DECOMPOSITION, data.draw(any_inputs(tested, DECOMPOSITION, POWERS_OF_TWO)))


@given(st.data())
def test_a_step_barely_enlarges_the_mean_square(tested, data):
    require(tested, "TGrowth", "TMonGr", "TReg")
    assert_holds(PROVED_SIZE, data.draw(any_inputs(tested, PROVED_SIZE, POWERS_OF_TWO)))


@given(st.data())
def test_a_step_barely_widens_a_gap_between_inputs(tested, data):
    require(tested, "Mon", "TReg", "TRegY", "TMon")
    inequality = PROVED_GAP
    assert_holds(inequality, data.draw(any_inputs(tested, inequality, POWERS_OF_TWO)))


def guaranteed_steps(tested):
    return step_counts(comparison_condition(tested).from_steps, octaves=20)


@given(st.data())
def test_ordered_terminal_values_and_drivers_give_ordered_solutions(tested, data):
    require(tested, "ComparisonCondition")
    inputs = data.draw(any_inputs(tested, STAYS_ORDERED, guaranteed_steps(tested)))
    assert_holds(STAYS_ORDERED, inputs)
    assert_holds(LINEARISATION, inputs)


@given(st.data())
def test_a_positive_terminal_value_gives_a_positive_solution(tested, data):
    require(tested, "ComparisonCondition")
    if reason := why_not_positive(tested):
        pytest.skip(reason)
    assert_holds(STAYS_POSITIVE, data.draw(any_inputs(tested, STAYS_POSITIVE, guaranteed_steps(tested))))


@given(st.data())
def test_the_declared_constants_and_remainders_hold(tested, data):
    names = [name for name in DECLARABLE if name not in expected_failures(tested)]
    claims = [claim for name in names for claim in declared_bounds(tested, name)]
    if not claims:
        pytest.skip("the scheme declares no constants")
    for claim in claims:
        inputs = data.draw(any_inputs(tested, claim.inequality, step_counts()))
        with np.errstate(all="ignore"):
            assert not claim.is_violated(inputs), f"{claim.inequality.text} fails at {inputs}"

"""The paper's results on inputs that Hypothesis draws: random finite laws, where expectations are exact.

Each is skipped unless its hypotheses hold. The inequalities are those that the checks search.
"""

from hypothesis import given
from hypothesis import strategies as st

from harness.testing import assert_holds


@given(st.data())
def test_a_step_has_a_martingale_representation(tested, data):
    """Y_i = Y_{i+1} + h f^h − ΔM_{i+1}, where ΔM_{i+1} has conditional mean zero."""
    assert_holds("MartingaleRepresentation", tested, data)


@given(st.data())
def test_a_step_barely_enlarges_the_mean_square(tested, data):
    """Under TGrowth, TMonGr and TReg, ‖Y_i‖² ≤ (1 + c h) E_i‖Y_{i+1}‖² + C h."""
    assert_holds("SizeEstimate", tested, data)


@given(st.data())
def test_a_step_barely_widens_a_gap_between_inputs(tested, data):
    """Under Mon, TReg, TRegY and TMon, ‖δY_i‖² ≤ (1 + c h) E_i‖δY_{i+1}‖² + the remainders."""
    assert_holds("Stability", tested, data)


@given(st.data())
def test_ordered_terminal_values_and_drivers_give_ordered_solutions(tested, data):
    """Under the comparison condition, Y_{i+1} ≤ Y'_{i+1} and f ≤ f' give Y_i ≤ Y'_i."""
    assert_holds("Comparison", tested, data)


@given(st.data())
def test_a_positive_terminal_value_gives_a_positive_solution(tested, data):
    """Under the comparison condition and f^h(t, 0, 0) ≥ 0, Y_{i+1} ≥ 0 gives Y_i ≥ 0."""
    assert_holds("Positivity", tested, data)


@given(st.data())
def test_the_declared_constants_and_remainders_hold(tested, data):
    assert_holds("Declared", tested, data)

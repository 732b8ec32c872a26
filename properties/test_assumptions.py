"""The paper's assumptions, one test each, on (N, i, x, y, z) that Hypothesis draws and shrinks.

A driver is held to the constants that the scheme declares, or else to those that the search inferred.
"""

from hypothesis import given
from hypothesis import strategies as st

from harness.testing import assert_holds


@given(st.data())
def test_growth(tested, data):
    """‖f‖ ≤ K (1 + ‖y‖^m + ‖z‖)"""
    assert_holds("Growth", tested, data)


@given(st.data())
def test_mon(tested, data):
    """⟨y2 − y, f(y2) − f(y)⟩ ≤ M_y ‖y2 − y‖²"""
    assert_holds("Mon", tested, data)


@given(st.data())
def test_reg(tested, data):
    """‖f(t2, z2) − f(t, z)‖ ≤ L_t |t2 − t|^½ + L_z ‖z2 − z‖"""
    assert_holds("Reg", tested, data)


@given(st.data())
def test_regy(tested, data):
    """‖f(y2) − f(y)‖ ≤ L_y (1 + ‖y‖^(m−1) + ‖y2‖^(m−1)) ‖y2 − y‖"""
    assert_holds("RegY", tested, data)


@given(st.data())
def test_mongr(tested, data):
    """⟨y, f⟩ ≤ M_bar (1 + ‖y‖² + ‖z‖²)"""
    assert_holds("MonGr", tested, data)


@given(st.data())
def test_tgrowth(tested, data):
    """‖f^h‖ ≤ C h^−½ (1 + ‖y‖) + K_z ‖z‖"""
    assert_holds("TGrowth", tested, data)


@given(st.data())
def test_tmongr(tested, data):
    """⟨y, f^h⟩ ≤ M_bar (1 + ‖y‖² + ‖z‖²), with one M_bar for all h"""
    assert_holds("TMonGr", tested, data)


@given(st.data())
def test_treg(tested, data):
    """‖f^h(t2, z2) − f^h(t, z)‖ ≤ L_t |t2 − t|^½ + L_z ‖z2 − z‖, with one L_t and L_z for all h"""
    assert_holds("TReg", tested, data)


@given(st.data())
def test_tregy(tested, data):
    """‖f^h(y2) − f^h(y)‖ ≤ C h^−½ ‖y2 − y‖ + a remainder that vanishes"""
    assert_holds("TRegY", tested, data)


@given(st.data())
def test_tmon(tested, data):
    """⟨y2 − y, f^h(y2) − f^h(y)⟩ ≤ M_y ‖y2 − y‖² + a remainder that vanishes"""
    assert_holds("TMon", tested, data)


@given(st.data())
def test_tcvg(tested, data):
    """‖f − f^h‖ ≤ C h^μ (1 + ‖y‖ + ‖z‖)^(2m+4)"""
    assert_holds("TCvg", tested, data)

"""The paper's assumptions, one test each, on (N, i, x, y, z) that Hypothesis draws and shrinks.

A driver is held to the constants that the scheme declares, or else to those that the search inferred.
"""

from hypothesis import given
from hypothesis import strategies as st

from harness.checks.conditions import growth_tgrowth, mon_tmon, mongr_tmongr, reg_treg, regy_tregy, tcvg
from harness.testing.bounds import on_f, on_tamed, up_to_a_remainder, vanishing_on_tamed


@given(st.data())
def test_growth(tested, data):
    """‖f‖ ≤ K (1 + ‖y‖^m + ‖z‖)"""
    bound = on_f(tested, growth_tgrowth.GROWTH, growth_tgrowth.POLYNOMIAL_GROWTH)
    bound.check(data.draw(bound.inputs()))


@given(st.data())
def test_mon(tested, data):
    """⟨y2 − y, f(y2) − f(y)⟩ ≤ M_y ‖y2 − y‖²"""
    bound = on_f(tested, mon_tmon.MON, mon_tmon.MONOTONICITY)
    bound.check(data.draw(bound.inputs()))


@given(st.data())
def test_reg(tested, data):
    """‖f(t2, z2) − f(t, z)‖ ≤ L_t |t2 − t|^½ + L_z ‖z2 − z‖"""
    bound = on_f(tested, reg_treg.REG, data.draw(st.sampled_from([reg_treg.LIPSCHITZ_IN_Z, reg_treg.HOLDER_IN_T])))
    bound.check(data.draw(bound.inputs()))


@given(st.data())
def test_regy(tested, data):
    """‖f(y2) − f(y)‖ ≤ L_y (1 + ‖y‖^(m−1) + ‖y2‖^(m−1)) ‖y2 − y‖"""
    bound = on_f(tested, regy_tregy.REGY, regy_tregy.LOCALLY_LIPSCHITZ_IN_Y)
    bound.check(data.draw(bound.inputs()))


@given(st.data())
def test_mongr(tested, data):
    """⟨y, f⟩ ≤ M_bar (1 + ‖y‖² + ‖z‖²)"""
    bound = on_f(tested, mongr_tmongr.MONGR, mongr_tmongr.MONOTONE_GROWTH)
    bound.check(data.draw(bound.inputs()))


@given(st.data())
def test_tgrowth(tested, data):
    """‖f^h‖ ≤ C h^−½ (1 + ‖y‖) + K_z ‖z‖"""
    parts = [(growth_tgrowth.LINEAR_GROWTH, 0.5), (growth_tgrowth.LEFT_FOR_Z, 0.0)]
    bound = on_tamed(tested, growth_tgrowth.TGROWTH, *data.draw(st.sampled_from(parts[: 1 + reg_treg.reads_z(tested)])))
    bound.check(data.draw(bound.inputs()))


@given(st.data())
def test_tmongr(tested, data):
    """⟨y, f^h⟩ ≤ M_bar (1 + ‖y‖² + ‖z‖²), with one M_bar for all h"""
    bound = on_tamed(tested, mongr_tmongr.TMONGR, mongr_tmongr.MONOTONE_GROWTH)
    bound.check(data.draw(bound.inputs()))


@given(st.data())
def test_treg(tested, data):
    """‖f^h(t2, z2) − f^h(t, z)‖ ≤ L_t |t2 − t|^½ + L_z ‖z2 − z‖, with one L_t and L_z for all h"""
    bound = on_tamed(tested, reg_treg.TREG, data.draw(st.sampled_from([reg_treg.LIPSCHITZ_IN_Z, reg_treg.HOLDER_IN_T])))
    bound.check(data.draw(bound.inputs()))


@given(st.data())
def test_tregy(tested, data):
    """‖f^h(y2) − f^h(y)‖ ≤ C h^−½ ‖y2 − y‖ + a remainder that vanishes"""
    bound = up_to_a_remainder(tested, regy_tregy.TREGY, regy_tregy.TREGY_STRICT, regy_tregy.LIPSCHITZ_IN_Y, 0.5)
    bound.check(data.draw(bound.inputs()))


@given(st.data())
def test_tmon(tested, data):
    """⟨y2 − y, f^h(y2) − f^h(y)⟩ ≤ M_y ‖y2 − y‖² + a remainder that vanishes"""
    bound = up_to_a_remainder(tested, mon_tmon.TMON, mon_tmon.TMON_STRICT, mon_tmon.MONOTONICITY, 0.0)
    bound.check(data.draw(bound.inputs()))


@given(st.data())
def test_tcvg(tested, data):
    """‖f − f^h‖ ≤ C h^μ (1 + ‖y‖ + ‖z‖)^(2m+4)"""
    bound = vanishing_on_tamed(tested, tcvg.TCVG, tcvg.WEIGHTED_ERROR)
    bound.check(data.draw(bound.inputs()))

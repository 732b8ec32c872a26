"""Verdicts on switching surfaces and beyond doubles, reasons that say only what was seen, and checks that agree."""

import math

import numpy as np
import pytest

from harness import Problem, check, taming
from harness.checks.guarantee import guarantee_for
from harness.checks.registry import CHECKS
from harness.checks.run import evaluate
from harness.checks.statements import times
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from tests.checks import zoo

BY_NAME = {each.name: each for each in CHECKS}


def result_of(name, problem, scheme, seed=0):
    return evaluate(SchemeOnProblem.load(problem, scheme, seed), BY_NAME[name])


@pytest.mark.parametrize("scheme", ["outer", "outer-smooth"])
def test_order_is_not_guaranteed_where_the_terms_of_f_cancel(scheme, seed):
    tested = SchemeOnProblem.load(zoo.RIDGE, f"{scheme}:increments=truncated", seed)
    condition, comparison = (evaluate(tested, BY_NAME[name]) for name in ("ComparisonCondition", "Comparison"))
    assert (condition.verdict, condition.from_steps, comparison.verdict) == ("not-applicable", None, "not-applicable")


def test_the_exponent_where_one_component_is_far_larger(seed):
    assert result_of("TMon-strict", zoo.PAIR, "outer", seed).exponent == pytest.approx(1 / 3, abs=0.02)


def test_an_exponential_error_has_no_polynomial_bound(seed):
    result = result_of("TCvg", Problem("-exp(y)", "x", degree=3), "inner", seed)
    assert (result.verdict, result.blame) == ("not-applicable", "problem")


@pytest.mark.parametrize("scheme", zoo.BARE_SOMEWHERE[:4], ids=lambda scheme: scheme.name)
def test_a_taming_that_is_bare_somewhere_has_no_guarantee(scheme, seed):
    tested = SchemeOnProblem.load("cubic", scheme, seed)
    assert (guarantee_for(tested).verdict, evaluate(tested, BY_NAME["SizeEstimate"]).verdict) == ("fail", "fail")


def test_a_missing_constant_is_not_given_an_exponent():
    result = result_of("TGrowth", "cubic", zoo.bare_where(lambda t, h: h < 1e-3, "bare-for-short-steps"))
    assert (result.reason[:10], result.exponent) == ("No K works", math.inf)


def test_a_smooth_driver_is_not_said_to_jump():
    result = result_of("TRegY-strict", "cubic", taming(lambda f, t, y, z, h: np.sin(h * f(t, y, z)) / h))
    assert result.failed
    assert "larger inputs" in result.reason


def test_an_increasing_step_is_not_said_to_decrease():
    report = check("cubic", taming(lambda f, t, y, z, h: (y / np.sqrt(1 + 2 * h * y * y) - y) / h))
    assert "increase" not in report["ComparisonCondition"].reason
    assert not report["Comparison"].failed


def test_a_radius_in_z_is_named_too():
    assert "both ‖y‖ and ‖z‖ are at most r ~ h^-0.25" in result_of("TCvg", "cubic-z", zoo.both_projected).reason


def test_a_power_that_outgrows_its_logarithm_late_is_not_passed():
    assert not result_of("TGrowth", "cubic", zoo.with_radius(lambda h: h**-0.253 / math.log(3 + 1 / h), "late")).passed


def test_it_says_where_the_digits_run_out():
    assert "digits of f^h run out" in result_of("TGrowth", "cubic", zoo.untraced(zoo.cancels_in_h)).searched


def test_the_search_goes_on_from_a_failed_conclusion(monkeypatch):
    """Moments takes the last 32 steps, so it meets a fault that is hidden from the search over t."""
    monkeypatch.setattr(times, "_telling_shares", lambda tested: [0.5])
    late = zoo.untraced(zoo.bare_where(lambda t, h: h < 1e-6 and 4.5 * h < 1 - t < 40 * h, "bare-near-the-end"))
    tested = SchemeOnProblem.load("cubic", late, 0)
    assert BY_NAME["TGrowth"].infer(tested).passed
    assert BY_NAME["Moments"].infer(tested).failed
    assert evaluate(tested, BY_NAME["TGrowth"]).failed
    assert guarantee_for(tested).verdict == "fail"


def test_one_bad_n_only_delays_the_comparison_condition():
    assert (
        result_of("ComparisonCondition", "cubic", zoo.bare_where(lambda t, h: round(1 / h) == 137, "137")).from_steps
        == 138
    )


@pytest.mark.parametrize("power", [0.1, 0.25, 0.5])
def test_a_constant_that_creeps_up_is_not_passed(power):
    scheme = zoo.with_radius(lambda h: h**-0.25 * np.log(np.e + np.log(np.e + 1 / h)) ** power, "log-log")
    assert result_of("TGrowth", "cubic", scheme).verdict in ("inconclusive", "fail")


def test_a_uniform_bound_that_f_breaks_is_not_passed_for_a_taming_that_tends_to_f():
    result = result_of("TReg", Problem("-y**3 + |t - 0.37|**0.48", "x"), "inner")
    assert (result.name, result.verdict, result.blame) == ("TReg", "not-applicable", "problem")


def test_mu_is_read_on_switching_surfaces_too():
    scheme = zoo.plus(lambda t, y, z, h: h**0.9 * np.maximum(0, 1 - np.abs(z[..., 0] - 3 - y) / h), "a-ridge")
    assert result_of("TCvg", Problem("-y**3 + sin(z)", "x"), scheme).exponent == pytest.approx(-0.9, abs=0.01)


def test_a_conclusion_is_not_passed_on_a_search_alone_where_no_k_exists():
    report = check("cubic", zoo.FAINTLY_SUPERLINEAR)
    assert "pass" not in {report[name].verdict for name in ("SizeEstimate", "Moments", "Comparison", "Positivity")}


@pytest.mark.parametrize(("driver", "name"), [("-(1 + x^2) y^3", "RegY"), ("-y^3 + exp(x^2)", "Growth")])
def test_a_driver_without_a_bound_in_x_gets_no_guarantee(driver, name):
    report = check(Problem(driver, "sin(x)"), "inner")
    assert (report[name].verdict, report[name].blame) == ("inconclusive", "problem")
    assert report.guarantee.verdict == "inconclusive"
    assert (report["ComparisonCondition"].from_steps is None) == (name == "RegY")


def test_a_cusp_of_f_beyond_the_early_radii_is_not_passed_for_f_h():
    report = check(Problem("-y^3 + sign(y - 7.3) |y - 7.3|^0.7/100", "x"), "inner")
    assert report["RegY"].counterexample.inputs["y"] == pytest.approx(7.3)
    assert "pass" not in {report[name].verdict for name in ("TRegY-strict", "TMon-strict")}


def test_a_pole_at_one_step_passes_no_check_that_it_breaks():
    report = check(zoo.POLE_AT_ONE_STEP, zoo.damped_by_a_signed_factor)
    assert "pass" not in {report[name].verdict for name in ("TRegY", "TMon", "TDomination")}


@pytest.mark.parametrize(("driver", "verdict"), [("-y^3 + sin(z)", "fail"), ("-y^3 + t", "fail"), ("-y^3", "pass")])
def test_a_pole_in_y_leaves_no_bound_on_the_slopes_in_z_and_t(driver, verdict):
    signed_divisor = taming(lambda f, t, y, z, h: f(t, y, z) / (1 + h**0.5 * y), name="signed-divisor")
    result = result_of("TReg", Problem(driver, "x"), signed_divisor)
    assert result.verdict == verdict
    if result.failed:
        inputs = result.counterexample.inputs
        assert inputs["y"] == pytest.approx(-(inputs["h"] ** -0.5), rel=1e-4)  # beside the pole


def test_a_value_that_is_lost_where_a_divisor_vanishes_is_named():
    @taming
    def removable(f, t, y, z, h):
        a = h**0.5 * (y - 0.7) ** 2
        return f(t, y, z) * np.tanh(a) / a

    result = result_of("TGrowth", "cubic", removable)
    assert (result.verdict, "NaN at y = 0.7" in result.reason) == ("inconclusive", True)


def test_a_value_that_stands_alone_on_a_switch_loses_the_guarantee_of_order():
    @taming
    def neither_side(f, t, y, z, h):
        r = h**-0.25
        return (np.abs(y) < r) * f(t, y, z) + (np.abs(y) > r) * f(t, r * np.sign(y), z)

    report = check("cubic", neither_side)
    assert "pass" not in {report[name].verdict for name in ("TRegY-strict", "TMon-strict", "Comparison")}
    assert report.guarantee.verdict == "pass"


def test_a_slow_power_behind_a_large_offset_is_not_failed():
    assert result_of("TCvg", "cubic", zoo.with_radius(lambda h: 1000 + h**-0.01, "offset")).verdict != "fail"


def test_mu_does_not_count_a_logarithm():
    @taming
    def a_little_weaker(f, t, y, z, h):
        return f(t, y, z) / (1 + np.sqrt(h / np.log(2 + 1 / h)) * y**2)

    assert result_of("TCvg", "cubic", a_little_weaker).exponent == pytest.approx(-0.5, abs=0.003)


def test_a_step_that_overshoots_in_a_narrow_band_does_not_pass_the_size_estimate():
    @taming
    def bare_in_a_band(f, t, y, z, h):
        return f(t, y, z) / (1 + np.where(np.abs(y * h**0.5 - 3) < 1e-7, 0, h**0.5 * y**2))

    report = check("cubic", bare_in_a_band)
    assert "pass" not in {report[name].verdict for name in ("TGrowth", "SizeEstimate", "Moments")}


def test_tmon_is_not_passed_while_mon_is_in_doubt():
    report = check(Problem("-y^3 + |y - 2.3|^0.9", "x"), "inner")
    assert "pass" not in {report[name].verdict for name in ("Mon", "TMon")}
    assert report["RegY"].counterexample.inputs["y"] == pytest.approx(2.3)


def test_a_pole_on_the_longest_step_says_from_which_n_the_scheme_is_sound(replay):
    report = check(zoo.BISTABLE, zoo.linearly_implicit)  # at N = 1, f^h = (1 − y²)/(3y)
    assert (report.guarantee.verdict, report.guarantee.from_steps, report.inconclusive) == ("fail", 2, [])
    assert {name: report[name].from_steps for name in report.failed} == dict.fromkeys(
        ("TGrowth", "TRegY", "TMon", "TCvg"), 2
    )
    left, right = replay(report["TCvg"].counterexample, zoo.BISTABLE, zoo.linearly_implicit)
    assert left > right


def test_a_fault_that_comes_back_on_short_steps_has_no_sound_n():
    assert result_of("TGrowth", "cubic", zoo.bare_where(lambda t, h: h > 0.1 or h < 1e-9, "bare")).from_steps is None


def test_order_is_not_guaranteed_if_no_lipschitz_constant_serves_all_x():
    result = result_of("ComparisonCondition", zoo.SQUARE_SOURCE, zoo.by_own_size)
    assert (result.verdict, "No L_y serves all x" in result.reason) == ("not-applicable", True)


@pytest.mark.parametrize("size", [1, 100])
def test_growth_in_z_may_go_into_k(size):
    result = result_of("TGrowth", Problem(f"{size} z^2/2", "sin(x)"), zoo.clipped_z)
    assert result.reason.startswith("With K_z = 0, K grows like h^-0.50")
    assert (result.verdict, result.constant) == ("pass", pytest.approx(size / 2, rel=0.01))


def test_the_curve_of_tcvg_is_what_it_bounds_beside_h_to_the_mu():
    (curve,) = result_of("TCvg", "cubic", zoo.damped(lambda h: h**-0.5, "damped")).curves
    # √h y⁵/(1 + y)^10 is largest at y = 1.
    assert np.divide(curve.values, np.sqrt(curve.h))[-3:] == pytest.approx(2.0**-10, rel=0.02)
    assert np.divide(curve.allowance, np.sqrt(curve.h)) == pytest.approx(2.0**-10, rel=0.1)


@pytest.mark.parametrize(
    ("problem", "scheme", "why"),
    [
        (Problem("z^2/2", "sin(x)"), "inner", "f is not Lipschitz in z"),
        (Problem("z^2/2", "sin(x)"), "truncated-z", "f is not Lipschitz in z"),
        pytest.param(Problem("y^2/2", "sin(x)"), "inner", "f is not monotone", marks=pytest.mark.thorough),
        ("american-put", "implicit", "an obstacle"),
    ],
)
def test_a_problem_outside_the_theorem_is_no_failure_of_the_scheme(problem, scheme, why):
    report = check(problem, scheme)
    assert why in report.outside_theorem
    assert (report.guarantee.verdict, report.guarantee.blame, report.scheme_failed) == ("fail", "problem", [])


def test_a_scheme_keeps_its_own_fault_on_a_problem_outside_the_theorem():
    found = guarantee_for(SchemeOnProblem.load(Problem("-y^3 + z^2", "x"), "inner:gamma=0.4", 0))
    assert (found.blame, "not Lipschitz in z" in found.outside_theorem) == ("scheme", True)

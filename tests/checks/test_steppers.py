"""The checks on a stepper, against textbook values, published schemes and planted slips."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure

from harness import InputError, Problem, StepProbe, check, load_scheme, rates, solve_implicit, stepper
from harness.checks.registry import ON_ANY_STEPPER
from harness.checks.run import evaluate
from harness.checks.statements.scheme_on_problem import SchemeOnProblem

SMOOTH = Problem("y - y^3 + sin(z)/2", "sin(x)", x0=0.5, name="smooth")
WITHOUT_Z = Problem("y - y^3", "sin(x)", x0=0.5, name="without-z")
SYSTEM = Problem("[y2 - y1^3 + z12, -y1 + sin(z21)]", "[sin(x1), cos(x1 + x2)]", dimension=2, name="system")
BY_NAME = {each.name: each for each in ON_ANY_STEPPER}


def result(name, scheme, problem=SMOOTH):
    return evaluate(SchemeOnProblem.load(problem, scheme, 0), BY_NAME[name])


def deciding(scheme, problem=SMOOTH):
    """The deciding checks that fail or are inconclusive."""
    case = SchemeOnProblem.load(problem, scheme, 0)
    results = [evaluate(case, each) for each in ON_ANY_STEPPER if not each.note]
    return {one.name: one.verdict for one in results if one.verdict in ("fail", "inconclusive")}


@stepper(order=2)
def heun(f, t, y, h, E, later, weight=0.5, time=1.0, in_z=1.0, z_sign=1.0, old_x=False, old_z=False):
    F = (f if old_x else later.f)(t + time * h, y, z_sign * later.z)
    z = E.times_increment(y + in_z * h * F)
    given_z = E(later.z) if old_z else z
    return E(y + weight * h * F) + (1 - weight) * h * f(t, E(y + h * F), z_sign * given_z), z


def multistep(of_y, of_f, order=None):
    """Y_i = E[Σ of_y[j] Y_{i+1+j} + h of_f[j] F_{i+1+j}], started by Euler's step. Z has each term times its own H."""

    def step(f, t, y, h, E, later):
        F = later.f(t + h, y, later.z)
        ys = [y, *(later.kept[f"y{j}"] for j in range(len(later.kept) // 2))]
        Fs = [F, *(later.kept[f"F{j}"] for j in range(len(later.kept) // 2))]
        carried = y + h * F
        if len(ys) == len(of_y):
            carried = sum(a * Y + h * b * G for a, b, Y, G in zip(of_y, of_f, ys, Fs, strict=True))
        keep = {}
        for j in range(min(len(ys), len(of_y) - 1)):
            keep |= {f"y{j}": E(ys[j]), f"F{j}": E(Fs[j])}
        return E(carried), E.times_increment(carried), keep

    return stepper(step, order=order)


AB3 = multistep([1, 0, 0], np.array([23, -16, 5]) / 12, order=3)
AB4 = multistep([1, 0, 0, 0], np.array([55, -59, 37, -9]) / 24, order=4)
AB5 = multistep([1, 0, 0, 0, 0], np.array([1901, -2774, 2616, -1274, 251]) / 720, order=5)
LEAPFROG = multistep([0, 1], [2, 0], order=2)
NOT_ZERO_STABLE = multistep([-4, 5], [4, 2], order=3)
DOUBLE_ROOT = multistep([2, -1], [1, -1])


@stepper
def wrong_equation(f, t, y, h, E, later):
    return E(y - 100 * h * later.f(t + h, y, later.z)), E.times_increment(y)


@stepper
def euler(f, t, y, h, E):
    z = E.times_increment(y)
    return E(y + h * f(t, y, z)), z


@pytest.mark.parametrize(
    ("scheme", "order"),
    [
        *[("implicit", 1), ("theta", 1), ("heun", 2), ("crank-nicolson", 2), ("adams-bashforth", 2)],
        *[("midpoint", 2), ("runge-kutta-3", 3), ("adams-bashforth-3", 3), (AB3, 3), (AB4, 4), (AB5, 5), (LEAPFROG, 2)],
    ],
)
def test_a_published_scheme_passes_with_its_order(scheme, order):
    assert deciding(scheme) == {}
    found = result("LocalOrder", scheme)
    assert (found.order_y, found.order_z) == pytest.approx((order, order), abs=0.15)


def backward_differences(k, order, slip_in_z=0.0):
    """The k-step scheme of Zhao, Fu and Zhou, whose weights are those of the backward differentiation formula."""
    weights = np.linalg.solve(np.vander(np.arange(k + 1.0), increasing=True).T, np.eye(k + 1)[1])

    def step(f, t, y, h, E, later):
        z = sum(j * weights[j] * E.times_increment(node.y) for j, node in enumerate(later.steps, start=1))
        z = z + slip_in_z * E.times_increment(y)
        known = -sum(weights[j] * E(node.y) for j, node in enumerate(later.steps, start=1)) / weights[0]
        return solve_implicit(f, t, known, z, -h / weights[0]), z

    return stepper(step, order=order, starting_values=k - 1, start="exact")


def test_backward_differences_have_their_order_and_are_zero_stable_up_to_six_steps():
    assert deciding(backward_differences(6, order=6)) == {}
    assert deciding(backward_differences(4, order=5)) == {"LocalOrder": "fail"}
    assert "root 0.077 ± 1.019i" in result("ZeroStability", backward_differences(7, order=7)).reason


@pytest.mark.parametrize(("slip", "verdict"), [(1e-6, "inconclusive"), (0.1, "fail")])
def test_a_slip_in_a_weight_of_z_is_put_down_to_z(slip, verdict):
    found = result("Consistency", backward_differences(4, order=4, slip_in_z=slip))
    assert found.verdict == verdict
    assert "error in Z" in found.reason
    assert "hides" not in found.reason
    assert "gives to f" not in found.reason


def test_a_slip_in_a_weight_of_y_is_not_put_down_to_the_z_that_it_spoils():
    assert "error in the driver" in result("Consistency", multistep([0.5, 0.51], [1.5, 0])).reason


def quadrature(reach, weights, order=None):
    """Y_i = E[Y_{i+reach} + h Σ weights[j] F_{i+j}], with Z from backward differences on all the nodes."""
    k = max(reach, len(weights) - 1, 4)
    of_z = np.linalg.solve(np.vander(np.arange(k + 1.0), increasing=True).T, np.eye(k + 1)[1])

    def step(f, t, y, h, E, later):
        z = sum(j * of_z[j] * E.times_increment(node.y) for j, node in enumerate(later.steps, start=1))
        integral = h * sum(weight * E(node.f) for weight, node in zip(weights[1:], later.steps, strict=False))
        return solve_implicit(f, t, E(later.steps[reach - 1].y) + integral, z, h * weights[0]), z

    return stepper(step, order=order, starting_values=k - 1, start="exact")


@pytest.mark.parametrize(
    ("reach", "weights", "order"),
    [
        (2, [0, 7 / 3, -2 / 3, 1 / 3], 3),  # Nyström
        (2, [1 / 3, 4 / 3, 1 / 3], 4),  # Milne and Simpson
        (3, [3 / 8, 9 / 8, 9 / 8, 3 / 8], 4),  # Zhao, Zhang and Ju
        (3, [0.675, 0.525, 1.425, 0.375], 2),
        (4, [0, 8 / 3, -4 / 3, 8 / 3], 4),  # Milne's predictor
        (4, [0, 0, 4], 2),
        (6, [0, 0, 0, 6], 2),
    ],
)
def test_the_local_order_is_right_however_far_the_rule_reaches_back(reach, weights, order):
    found = result("LocalOrder", quadrature(reach, weights, order))
    assert (found.verdict, found.order_y) == ("pass", pytest.approx(order, abs=0.25))
    assert not result("LocalOrder", quadrature(reach, weights, (order + 1, 1))).passed


def test_a_long_reach_does_not_hide_weights_that_have_the_wrong_sum():
    assert result("Consistency", quadrature(3, [0.405, 9 / 8, 9 / 8, 3 / 8])).failed


def test_the_reach_of_a_history_that_is_kept_by_hand_is_found():
    @stepper(order=2)
    def three_back(f, t, y, h, E, later):
        carried = y + 3 * h * later.f(t + h, y, later.z)
        keep = {"second": E(carried), "third": E(later.kept.get("second", carried))}
        return E(later.kept.get("third", carried)), E.times_increment(y), keep

    assert result("LocalOrder", three_back).order_y == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("is_implicit", [False, True])
def test_a_step_that_gives_nan_on_the_model_equation_does_not_pass_its_claim(is_implicit):
    def through_a_logarithm(f, t, y, h, E):
        z = E.times_increment(y)
        mean = np.exp(np.log(E(y) - 1)) + 1
        if is_implicit:
            return solve_implicit(f, t, mean, z, h), z
        return mean + h * f(t, mean, z), z

    above_one = Problem("3 - y", "3 + sin(x)")
    for order, verdict in [(3, "inconclusive"), (None, "not-applicable")]:
        case = SchemeOnProblem(above_one, stepper(through_a_logarithm, order=order))
        found = evaluate(case, BY_NAME["LocalOrder"])
        assert (found.verdict, "gives NaN" in found.reason) == (verdict, True)


def test_a_step_that_reflects_by_itself_is_consistent():
    @stepper
    def reflecting(f, t, y, h, E):
        new_y, z = euler(f, t, y, h, E)
        return f.problem.reflect(t, f.x, new_y), z

    assert deciding(reflecting, "american-put") == {}


@pytest.mark.parametrize("scheme", ["crank-nicolson", "runge-kutta-3", AB3])
def test_a_system_in_two_dimensions_changes_nothing(scheme):
    assert deciding(scheme, SYSTEM) == {}


def test_a_fault_in_the_axes_of_z_needs_the_problems_own_dimensions():
    @stepper
    def transposed(f, t, y, h, E, later):
        y, z = heun(f, t, y, h, E, later)
        return y, z.swapaxes(-1, -2)

    assert deciding(transposed, SYSTEM) == {"Consistency": "fail"}


@pytest.mark.parametrize("slip", [{"weight": 0.501}, {"time": 0.0}, {"in_z": 0.5}, {"old_x": True}, {"old_z": True}])
def test_a_slip_fails_the_order_though_the_driver_reads_neither_t_nor_x(slip, replay):
    scheme = heun.replace(**slip)
    assert deciding(scheme) == {"LocalOrder": "fail"}
    example = result("LocalOrder", scheme).counterexample
    left, right = replay(example, SMOOTH, scheme)
    assert left == pytest.approx(example.left)
    assert left > right


def test_a_slip_in_the_z_given_to_f_does_not_pass_where_f_has_no_z():
    assert deciding(heun, WITHOUT_Z) == {}
    assert deciding(heun.replace(old_z=True), WITHOUT_Z) == {"LocalOrder": "inconclusive"}
    assert deciding(heun.replace(z_sign=-1.0), WITHOUT_Z) == {"Consistency": "inconclusive"}
    assert deciding(heun.replace(in_z=0.5), WITHOUT_Z) == {"LocalOrder": "fail"}


def test_the_parts_of_a_driver_are_special_only_to_a_scheme_that_uses_them():
    @stepper(order=2)
    def by_parts(f, t, y, h, E):
        z = E.times_increment(y)
        return E(y + h * f.part("stiff")(t, y, z) + h * f.part("rest")(t, y, z)), z

    split = Problem({"stiff": "-y^3", "rest": "sin(z)"}, "sin(x)")
    assert "its part stiff" in result("LocalOrder", by_parts, split).reason
    assert "special" not in result("LocalOrder", heun.replace(weight=0.6), split).reason
    split_without_z = Problem({"stiff": "-y^3", "rest": "sin(y)"}, "sin(x)")
    assert "(it does not read z)" in result("LocalOrder", heun.replace(old_z=True), split_without_z).reason


def test_a_slip_in_the_history_is_seen():
    assert deciding(multistep([1, 0, 0], np.array([23, -16, 6]) / 12)) == {"Consistency": "fail"}
    assert deciding(multistep([1, 0, 0], np.array([23, 5, -16]) / 12, order=3)) == {"LocalOrder": "fail"}


def test_errors_in_z_that_pile_up_cost_an_order():
    @stepper(order=2)
    def summed_z(f, t, y, h, E, later):
        new_y, _ = heun(f, t, y, h, E, later)
        return new_y, E(later.z) + h * E.times_increment(later.f(t + h, y, later.z))

    found = result("LocalOrder", summed_z)
    assert (found.verdict, found.order_z) == ("fail", pytest.approx(1, abs=0.05))


def test_a_step_that_solves_another_equation_fails_the_report():
    report = check(SMOOTH, wrong_equation)
    assert report.failed == ["Consistency"]
    assert "not consistent" in report["Consistency"].reason


def test_a_step_with_the_driver_built_in_is_judged_on_its_own_problem():
    @stepper(order=1)
    def exact_flow(f, t, y, h, E):
        return E(y / np.sqrt(1 + 2 * h * y**2)), E.times_increment(y)

    assert deciding(exact_flow, "cubic") == {}
    assert deciding(exact_flow, SMOOTH) == {"Consistency": "fail"}


@pytest.mark.parametrize(("scheme", "words"), [(NOT_ZERO_STABLE, "the root −5."), (DOUBLE_ROOT, "repeated root 1.")])
def test_the_offending_root_is_named(scheme, words, replay):
    found = result("ZeroStability", scheme)
    assert found.failed
    assert words in found.reason
    assert re.search(r"fails at \w+ = ", str(found.counterexample))
    left, right = replay(found.counterexample, SMOOTH, scheme)
    assert left > right


def test_a_scheme_that_is_not_zero_stable_is_still_consistent_and_fails_its_rate():
    assert deciding(NOT_ZERO_STABLE) == {"ZeroStability": "fail"}
    study = rates(SMOOTH, NOT_ZERO_STABLE, [4, 8, 16])
    assert (study.verdict, study.claim.verdict) == ("fail", "fail")
    assert "root −5" in study.claim.reason


@pytest.mark.parametrize(
    ("scheme", "reach"),
    [(euler, 2), ("heun", 2), ("midpoint", 2), ("runge-kutta-3", 2.5127), ("adams-bashforth", 1), (AB3, 6 / 11)],
)
def test_the_stable_interval_is_the_textbooks(scheme, reach):
    found = result("LinearStability", scheme, Problem("-40 y", "sin(x)"))
    assert 40 * found.largest_h == pytest.approx(reach, rel=0.005)
    assert found.region[-1] == pytest.approx((-reach, 0), rel=0.005)


def test_implicit_eulers_region_is_that_of_the_closed_form():
    # |λ|² = (1 + β² ω²) e^{−ω²} / (1 − α)², whose maximum over ω is β² e^{1/β² − 1} / (1 − α)² for β > 1.
    alpha, beta = np.array(result("LinearStability", "implicit").region).T
    assert np.abs(beta * np.exp((beta**-2 - 1) / 2) / (1 - alpha) - 1).max() < 0.015
    assert beta[0] == pytest.approx(1, abs=0.02)
    assert result("LinearStability", "implicit", Problem("5 z", "sin(x)")).largest_h == pytest.approx(1 / 25, rel=0.02)


def test_leapfrog_is_zero_stable_but_amplifies_at_every_step_size(replay):
    found = result("LinearStability", LEAPFROG)
    assert (found.verdict, found.note, found.largest_h) == ("fail", True, 0)
    left, right = replay(found.counterexample, SMOOTH, LEAPFROG)
    assert left > right == 1


def test_a_step_that_is_implicit_in_the_stiff_part_is_stable():
    split = Problem({"stiff": "-200 y", "rest": "sin(y) + cos(z)/2"}, "sin(x)")

    @stepper(order=1)
    def imex(f, t, y, h, E):
        z = E.times_increment(y)
        return solve_implicit(f.part("stiff"), t, E(y + h * f.part("rest")(t, y, z)), z, h), z

    assert deciding(imex, split) == {}
    assert result("LinearStability", imex, split).largest_h == 1
    assert result("LinearStability", euler, split).largest_h == pytest.approx(0.01, rel=0.02)


def test_a_part_keeps_its_degree_on_the_model_equation():
    split = Problem({"stiff": "-y^3", "rest": "sin(z)"}, "sin(x)")

    @stepper(order=2)
    def tames_one_part(f, t, y, h, E):
        z = E.times_increment(y)
        radius = h ** (-0.5 / (f.part("stiff").degree - 1))
        return E(y + h * f.part("stiff")(t, y.clip(-radius, radius), z) + h * f.part("rest")(t, y, z)), z

    assert deciding(tames_one_part, split) == {"LocalOrder": "fail"}
    assert result("Overshoot", tames_one_part, split).passed


@pytest.mark.parametrize("scheme", ["heun", "runge-kutta-3", "adams-bashforth-3"])
def test_an_untamed_explicit_step_overshoots_but_only_as_a_note(scheme, replay):
    found = result("Overshoot", scheme)
    assert (found.verdict, found.note) == ("fail", True)
    left, right = replay(found.counterexample, SMOOTH, scheme)
    assert left >= 2 * right


@pytest.mark.parametrize("scheme", ["implicit", "crank-nicolson", "examples/tamed_heun.py"])
def test_an_implicit_or_tamed_step_does_not_overshoot(scheme):
    assert result("Overshoot", scheme).passed


def test_one_step_from_a_constant_is_the_formula():
    assert StepProbe("cubic", euler).step_from(0.5, [[0.0]], [[20.0]], 0.01) == pytest.approx(20 - 0.01 * 20**3)
    with pytest.raises(InputError, match="need shapes"):
        StepProbe("cubic", euler).step_from(0.5, [0.0], [20.0], 0.01)


def test_errors_on_one_problem_cannot_pass_a_schemes_claim_against_its_local_order():
    slipped = heun.replace(time=0.0)
    own = rates(SMOOTH, slipped, [8, 16, 32, 64]).claim
    assert own.verdict == "inconclusive"
    assert "on this problem alone" in own.reason
    assert rates(SMOOTH, slipped, [8, 16, 32, 64], order=(2, None)).claim.verdict == "pass"


def test_a_claim_that_the_errors_leave_open_is_shown_with_a_local_order_that_falls_short():
    claim = rates(SMOOTH, heun.replace(weight=0.501), [8, 16]).claim
    assert claim.verdict == "inconclusive"
    assert re.search(r"local truncation error allows order (0\.9|1\.0)", claim.reason)


def test_a_correct_explicit_scheme_fails_nothing_and_plots_its_region():
    report = check(SMOOTH, heun)
    assert report.failed + report.inconclusive == []
    axes = report.plot(Figure().add_subplot())
    assert axes.get_xlabel() == "a h"
    assert axes.lines[0].get_xdata().min() == pytest.approx(-2, abs=0.01)


def test_a_taming_is_left_to_the_theorem():
    case = SchemeOnProblem.load("cubic", load_scheme("inner"), 0)
    assert {evaluate(case, each).verdict for each in ON_ANY_STEPPER} == {"not-applicable"}

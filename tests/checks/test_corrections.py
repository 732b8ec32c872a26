"""The computable entries of docs/reference/corrections.md."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from harness import Driver, Problem, load_problem, load_scheme, taming
from harness.checks.conditions.ah import increments
from harness.checks.conditions.comparison_positivity import comparison
from harness.checks.conditions.mongr_tmongr import MONGR, TMONGR
from harness.checks.conditions.regy_tregy import LIPSCHITZ_IN_Y
from harness.checks.search.best_constant import constant_at
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.model.schemes.finite_expectation import FiniteExpectation
from tests.checks.zoo import flipped, projected


def gaussian_mean(function):
    return 2 * integrate.quad(lambda g: function(g) * stats.norm.pdf(g), 0, 12, points=[1])[0]


def test_tmongr_does_not_follow_from_the_same_condition_on_f():
    tested = SchemeOnProblem.load("cubic", flipped, 0)
    assert MONGR.judge(tested).passed
    assert TMONGR.judge(tested).failed


@pytest.mark.parametrize("h", [0.1, 1e-4, 1e-8])
def test_inner_taming_can_enlarge_the_driver_at_every_step(h):
    problem = Problem("-y**3 + z", "x")
    f, y = Driver(problem, problem.start), np.array([2.0 * math.ceil(h**-0.25)])
    z = y[None] ** 3
    assert f(0, y, z) == 0
    assert load_scheme("inner").tamed(f, 0, y, z, h) > 1


def test_the_bound_by_r_belongs_to_case_d_not_c():
    y, r, m = np.geomspace(1e-3, 1e3, 10_001), 0.01, 3
    case_c, case_d = (np.max(y ** (m - 1) / (1 + y**power / r)) for power in (m, m - 1))
    assert case_d <= r < case_c <= 1 + r


def test_the_appendix_lipschitz_constant_of_inner_taming_is_loose():
    h = 0.1
    sharp = constant_at(SchemeOnProblem.load("quadratic", "inner", 0), LIPSCHITZ_IN_Y, 0.5, h)
    assert h * sharp == pytest.approx(0.632, abs=0.005)
    assert h * 2 * (1 + 2 * h**-0.5) == pytest.approx(1.46, abs=0.005)


@pytest.mark.parametrize(("d", "holds_as_printed"), [(4, True), (5, False)])
def test_the_factor_d_breaks_the_size_estimate(d, holds_as_printed):
    problem, h = Problem("0", "x1", dimension=d), 1e-6
    dw = math.sqrt(d * h) * np.concatenate([np.eye(d), -np.eye(d)])
    E = FiniteExpectation(np.full(2 * d, 1 / (2 * d)), dw / h, 1)
    values = 1e6 * dw[:, None, :1]
    _, z = load_scheme("inner").step(Driver(problem, problem.start[None]), 0, values, h, E)
    allowed = 1.001 * E(values**2).item()
    assert (d * h * np.sum(z**2) / 4 <= allowed) == holds_as_printed
    assert h * np.sum(z**2) / 4 <= allowed


def test_the_truncation_radius_shrinks_and_needs_a_floor():
    truncated = load_scheme("inner:increments=truncated")
    radii = [h * truncated.weights(np.array([1e9]), h).item() for h in (1e-2, 1e-4, 1e-8)]
    assert radii == sorted(radii, reverse=True)
    assert 0.5 < gaussian_mean(lambda g: truncated.weights(np.array([g]), 1.0).item() ** 2) < 0.52
    unfloored = taming(projected, increments=lambda dw, h: np.clip(dw, *np.outer([-2, 2], (-h * np.log(h)) ** 0.5)) / h)
    assert "Part 2: at h = 1," in increments(SchemeOnProblem.load("cubic", unfloored, 0)).reason


def test_two_point_increments_break_part_three():
    (curve,) = increments(SchemeOnProblem.load("cubic", "inner:increments=two-point", 0)).curves
    assert np.multiply(curve.values, curve.h) == pytest.approx(2 - 2 * math.sqrt(2 / math.pi), rel=0.01)


def test_comparison_does_not_need_y_and_z_to_separate():
    problem = Problem("-y**3 + sin(y)*sin(z)", "x")
    assert comparison(SchemeOnProblem.load(problem, "inner:increments=truncated", 0)).passed


def test_the_trapezoid_rule_breaks_the_one_step_size_estimate_however_small_h():
    problem, rare, h = load_problem("cubic"), 1e-3, 1e-9
    E = FiniteExpectation(np.array([1 - rare, rare]), np.zeros((2, 1)), 1)
    values = np.array([0, 1e9]).reshape(2, 1, 1)
    y, _ = load_scheme("theta").step(Driver(problem, problem.start[None]), 0, values, h, E)
    assert y.item() ** 2 / E(values**2).item() == pytest.approx(rare ** (-1 / 3), rel=1e-3)

"""Drifts that outgrow a line: the tamed and the splitting step, and all that follows X for its own ends."""

import numpy as np
import pytest

import harness
from harness.model.problems.forward import splitting, tamed
from harness.solving.reference.true_values import find_true_values

TRUE_Y0 = 0.52835612  # of double-well, computed apart from the harness


@pytest.fixture(scope="module")
def well():
    return harness.load_problem("double-well")


@pytest.fixture(scope="module")
def far(well):
    return well.replace(x0=30)


@pytest.mark.parametrize(
    ("drift", "is_fast"),
    [
        ("x - x^3", True),
        ("-x * sqrt(abs(x))", True),
        ("-sinh(x)", True),
        (["-x1 * x2^2", "-x2"], True),
        (lambda x: -(x**3), True),
        ("-100 x", False),
        ("-x * log(1 + abs(x))", False),
        ("-log(1 + exp(x))", False),
        ("x^3 / (1 + x^2)", False),
    ],
)
def test_the_default_step_is_tamed_where_the_drift_outgrows_a_line(drift, is_fast):
    problem = harness.Problem("-y", "sum(x)", drift=drift)
    assert (harness.load_scheme("inner").forward_step(problem) == "tamed") == is_fast


def test_the_tamed_step_is_the_published_one():
    problem = harness.Problem("-y", "sum(x)", drift="-x^3", x0=[1, 2])
    moved = tamed(problem, 0.0, problem.start, 0.5, np.array([0.1, 0.2]))
    assert moved == pytest.approx([1.1, 2.2] + 0.5 * np.array([-1, -8]) / (1 + 0.5 * 65**0.5))


def test_the_splitting_step_follows_the_ode_from_any_start():
    problem = harness.Problem("-y", "x", drift="-x^3")
    x = np.array([[0.0], [0.5], [-5], [30], [1e4]])
    assert splitting(problem, 0.0, x, 0.25, np.zeros(1)) == pytest.approx(x / np.sqrt(1 + x**2 / 2), rel=1e-3)


def test_an_outward_drift_is_refused_as_taming_would_hide_the_blow_up():
    with pytest.raises(harness.InputError, match="X blows up"):
        harness.Problem("-y", "tanh(x)", drift="x^3", x0=2)


def test_the_reference_has_the_true_value(well):
    assert find_true_values(well).y0.value == pytest.approx(TRUE_Y0, abs=1e-7)


def test_the_tamed_step_converges_at_order_one_and_says_that_it_was_used(well):
    coarse, fine = (harness.solve(well, "implicit", steps) for steps in (64, 128))
    assert (coarse.y0 - TRUE_Y0) / (fine.y0 - TRUE_Y0) == pytest.approx(2, abs=0.2)
    assert (fine.forward, fine.warnings) == ("tamed", ())
    assert "faster than linearly" in fine.forward_reason
    assert "--forward tamed" in str(fine)


def test_a_scheme_that_takes_later_keeps_order_two(well):
    coarse, fine = (harness.solve(well, "crank-nicolson", steps) for steps in (16, 32))
    assert fine.forward == "splitting"
    assert (coarse.y0 - TRUE_Y0) / (fine.y0 - TRUE_Y0) == pytest.approx(4, abs=0.5)


def test_eulers_step_explodes_on_few_steps_and_is_found_out_on_more(well):
    few = harness.solve(well, "implicit", 8, forward="euler")
    assert few.status == "exploded"
    assert "--forward tamed" in few.reason
    more = harness.solve(well, "implicit", 32, forward="euler")
    assert more.y0 < 0.9 * TRUE_Y0
    assert more.residual.y0_corrected == pytest.approx(TRUE_Y0, rel=0.02)
    assert [warning.kind for warning in more.warnings] == ["forward-step"]
    assert more.forward_reason == ""


@pytest.mark.parametrize("engine", ["grid", harness.Regression(5000)])
def test_from_far_out_the_lag_of_the_tamed_step_is_named(far, engine):
    lagging = harness.solve(far, "implicit", 64, engine=engine)
    assert "--forward splitting" in lagging.reason
    followed = harness.solve(far, "implicit", 64, engine=engine, forward="splitting")
    assert followed.y0 == pytest.approx(0.53153, rel=0.02)


@pytest.mark.thorough
def test_studies_and_checks_cope_from_far_out(far):
    study = harness.rates(far, "implicit", [8, 16, 32], forward="splitting")
    assert study.order == pytest.approx(1, abs=0.3)
    assert harness.solve(far, "heun", 16, engine="cubature").y0 == pytest.approx(0.53153, rel=0.01)
    assert not harness.check(far, "inner").failed


def test_a_drift_that_points_outwards_only_where_x_never_goes_is_taken():
    logistic = harness.Problem("-y^3", "tanh(x)", drift="x (1 - x)", diffusion="0.5 x", x0=0.5)
    assert harness.solve(logistic, "heun", 4).y0 == pytest.approx(find_true_values(logistic).y0.value, abs=1e-3)

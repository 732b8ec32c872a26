"""Problems on which a run or a check could look fine and be wrong."""

import numpy as np
import pytest

from harness import Grid, InputError, Problem, load_scheme, rates, solve
from harness.checks.guarantee import guarantee
from harness.solving.reference.solution import find_reference
from harness.solving.residual.verdict import screen_y0
from harness.solving.single_run import run_recorded


@pytest.mark.parametrize(
    ("driver", "terminal"),
    [
        ("-y^3", lambda x: 1 / (1 + np.linalg.norm(x) ** 2)),
        ("-y^3", lambda x: x[0] + x[1]),
        (lambda y: -y * np.linalg.norm(y) ** 2, "cos(x1)"),
    ],
)
def test_a_coefficient_written_for_one_point_is_refused(driver, terminal):
    with pytest.raises(InputError, match=r"test_diagnostics\.py:\d+: .* depends on the other points"):
        Problem(driver, terminal, dimension=2)


def test_a_radius_far_below_y_is_named():
    problem = Problem("-1e-8 y^3", "1e4 (1 + sin(x)/2)")
    found = solve(problem, "inner", 50, estimate_error=True)
    assert "Enlarge its radius" in found.reason
    assert abs(found.y0 - find_reference(problem).best.y(0.0, np.zeros((1, 1)))) < found.y0_error
    assert "Enlarge its radius" in rates(problem, "inner", [4, 8, 16]).reason
    assert solve(problem, "inner:r0=1e4", 50).reason == ""


@pytest.mark.parametrize(
    ("driver", "verdict"),
    [*((driver, "inconclusive") for driver in ("x y", "x z", "-x y")), ("sin(x) y + x^2 + z cos(x)", "pass")],
)
def test_constants_must_be_uniform_in_x(driver, verdict):
    """Even −x y: the explicit step gives E ∏ (1 − h X_i), whose last term h^N E ∏ X_i grows like exp(c N²)."""
    assert guarantee(Problem(driver, "1", diffusion="0.2 x", x0=1), "inner").verdict == verdict


def test_a_domain_that_y_leaves():
    problem = Problem("-y^2 - 1", "x^2", domain=[0, np.inf], horizon=3)
    assert "out of the domain" in guarantee(problem, "inner").reason
    assert "outside the domain" in solve(problem, "implicit", 50).reason
    assert "leaves the problem's domain" in find_reference(problem)


def test_a_strong_z_term_widens_the_grid_and_the_reference():
    problem = Problem("10 z", "x")
    assert solve(problem, "implicit", 1000).y0 == pytest.approx([10], abs=1e-4)
    assert find_reference(problem).best.y(0.0, np.zeros((1, 1))).item() == pytest.approx(10, abs=1e-4)


def test_an_unstable_forward_step_is_an_explosion():
    problem = Problem("-y", "x^2", drift="-20 x", x0=1, horizon=10)
    assert "Euler's scheme for X is unstable" in solve(problem, "implicit", 50).reason
    assert solve(problem, "implicit", 200).status == "ok"


def test_a_y0_beyond_the_bounds_of_g_gets_a_warning():
    found = solve("entropic-rough", "implicit", 4)
    assert (found.status, found.y0[0] > 3, "Y0 may be far off" in found.reason) == ("ok", True, True)


@pytest.mark.parametrize(
    ("keys", "true", "off"),
    [
        ({"driver": "-5 y", "terminal": "2 + sin(x)"}, 2 * np.exp(-5), 1.5),
        ({"driver": "1 + cos(x)^2", "terminal": "sin(x)"}, 1.716, -0.5),
        ({"driver": "-y^3", "terminal": "x", "x0": 1}, 0.456, 0.9),
        ({"driver": "10 z", "terminal": "max(x, 0)"}, 10, -0.2),
        ({"driver": "0", "terminal": "0", "obstacle": "4 t (1 - t)"}, 1, 1.5),
    ],
)
def test_the_residual_follows_f_and_the_obstacle(keys, true, off):
    problem = Problem(**keys)
    _, approximation = run_recorded(problem, load_scheme("implicit"), 128, Grid())
    assert screen_y0(problem, approximation, np.array([true]), 128).passes
    assert not screen_y0(problem, approximation, np.array([off]), 128).passes


def test_eulers_step_is_named_where_it_is_the_main_error():
    """E X² = e, where four of Euler's steps give 1.25⁴ = 2.44."""
    problem = Problem("0", "x^2", diffusion="x", x0=1)
    found = solve(problem, "inner", 4)
    assert "from Euler's step for X. Use --forward exact" in found.reason
    assert abs(found.residual.y0_corrected[0] - np.e) < found.residual.doubt
    assert "Euler" not in solve(problem, "inner", 4, forward="exact").reason
    assert "Euler" not in solve(problem.replace(driver="-5 y"), "implicit", 4).reason
    assert "Euler's step" in solve(Problem("0", "x^2", drift="-15 x", x0=1), "implicit", 10).reason  # 0.133 for 0.033
    assert solve("borrowing-spread", "implicit", 4).reason == ""  # there it offsets the error of the backward step


@pytest.mark.parametrize(
    ("keys", "forward", "words"),
    [
        ({"drift": "-15 x"}, "euler", "from Euler's step for X"),
        ({"drift": "-15 x"}, "second-order", "too long for X"),
        ({"drift": "-10 x"}, "euler", "from Euler's step for X"),
        ({"drift": "-15 x", "dimension": 2, "diffusion": [["1", "0"], ["0", "cos(x1)"]]}, "euler", "too long for X"),
    ],
)
def test_a_stiff_drift_is_named_where_no_step_for_x_does_well(keys, forward, words):
    """Under the drift −a x, E X² is 1/(2a). Ten steps of either kind miss that by a third or more."""
    problem = Problem("0", "x1^2", **keys)
    assert words in solve(problem, "implicit", 10, forward=forward, paths=2000).reason
    assert "for X" not in solve(problem, "implicit", 1000, forward=forward, paths=2000).reason


@pytest.mark.thorough
def test_eulers_step_is_named_in_a_hundred_dimensions():
    terminal = "max(min(x) - 30, 0) - max(min(x) - 60, 0) - 15"
    problem = Problem("0.03 (max(y, 0) - y)", terminal, diffusion="0.2 x", x0=100, horizon=2, dimension=100)
    found = solve(problem, "implicit", 16)
    assert "Use --forward exact" in found.reason
    assert abs(found.residual.y0_corrected[0] - 2.626) < found.residual.doubt


def test_a_radius_far_below_z_is_named():
    put = Problem("0.05 z^2 - 0.2 z", "max(100 - x, 0)", drift="0.05 x", diffusion="0.25 x", x0=100)
    narrow, wide = (solve(put, f"truncated-z:rz={rz}", 8, estimate_error=True) for rz in (1, 20))
    assert "The taming removes too much of f" in narrow.reason
    assert narrow.y0_error is None or abs(narrow.y0.item() - 20.93232) < narrow.y0_error
    assert abs(wide.y0.item() - 20.93232) < wide.y0_error  # by Cole and Hopf's transform
    assert "removes too much of f" in rates(put, "truncated-z:rz=1", [2, 4, 8], split=False).reason


@pytest.mark.parametrize(
    ("keys", "steps", "is_missed"),
    [
        ({"obstacle": "where(abs(t - 0.29) < 0.005, 2 + cos(x), -2)"}, 16, True),
        ({"obstacle": "where(abs(t - 0.29) < 0.005, 2 + cos(x), -2)"}, 100, False),
        ({"driver": "-y + 100 exp(-(1000 (t - 0.3))^2)"}, 16, True),
        ({"driver": "-y + sin(7 t) + where(t > 0.3, 1, 0)"}, 1, False),
    ],
)
def test_a_pulse_between_two_times_of_the_grid_is_named(keys, steps, is_missed):
    reason = solve(Problem(**{"driver": "-y", "terminal": "cos(x)"} | keys), "implicit", steps).reason
    assert ("has a pulse near t = 0." in reason) == is_missed


def test_an_estimate_counts_the_bias_that_a_larger_basis_showed():
    problem = Problem("0.5 sum(z^2)", "cos(x1) + 0.5 sin(x2 x3) + tanh(x4 + x5)", x0=[0.2] * 5)
    solution = solve(problem, "implicit", 16, estimate_error=True)
    assert 0.03 < abs(solution.y0.item() - 1.127843) < solution.y0_error  # log E exp(g)

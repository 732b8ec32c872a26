"""What `solve` says about how far to trust it."""

import numpy as np
import pytest

from harness import Problem, Regression, Solution, load_problem, load_scheme, solve, stepper
from harness.solving.single_run import run_recorded

KINKED_IN_Z = Problem("abs(z)", "sin(x)")
BURGERS = {"driver": "(y - (2+d)/(2*d))*sum(z)", "diffusion": "d", "dimension": 50, "horizon": 0.2}


def kinds(solution):
    return [warning.kind for warning in solution.warnings]


@pytest.mark.parametrize("seeds", [25, pytest.param(200, marks=pytest.mark.thorough)])
@pytest.mark.parametrize(
    ("problem", "scheme"),
    [
        ("cubic", "implicit"),
        ("cubic-z", "outer"),
        (Problem("2 y + z", "sin(x)"), "explicit"),
        *(
            pytest.param(*pair, marks=pytest.mark.thorough)
            for pair in [("ginzburg-landau", "implicit"), ("borrowing-call", "inner"), (KINKED_IN_Z, "theta")]
        ),
    ],
)
def test_two_standard_errors_cover_the_grids_value(problem, scheme, seeds):
    """The grid has the same time error, and the basis is rich enough here. A run that gives no error is a miss."""
    exact = solve(problem, scheme, 8).y0
    problem, scheme = load_problem(problem), load_scheme(scheme)
    runs = [run_recorded(problem, scheme, 8, Regression(4000, seed=seed))[0] for seed in range(seeds)]
    scores = np.array([(run.y0 - exact) / run.y0_standard_error for run in runs if run.y0_standard_error is not None])
    assert (np.abs(scores) < 2).sum() / seeds >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / seeds)
    assert np.sqrt((scores**2).mean()) > 0.85 - 2 / np.sqrt(2 * seeds)  # nor is it merely large


def test_a_basis_too_large_for_its_paths():
    found = solve(KINKED_IN_Z, "implicit", 16, paths=200, basis=55, replications=8, estimate_error=True)
    assert kinds(found) == ["large-residual", "no-estimate"]
    assert found.y0_error is None
    enough = solve(KINKED_IN_Z, "implicit", 16, paths=9000)
    assert (enough.y0[0], enough.residual.linearisation_holds) == (pytest.approx(0.574, abs=0.015), True)


def test_noise_in_z_that_biases_y():
    exact = solve(KINKED_IN_Z, "inner", 128).y0[0]
    noisy, centred = (solve(KINKED_IN_Z, "inner", 128, engine=Regression(4000, centre_z=c)) for c in (False, True))
    assert noisy.y0[0] > exact + 0.1
    assert "enters through Z" in noisy.reason
    assert (centred.y0[0], centred.reason) == (pytest.approx(exact, abs=0.03), "")


@pytest.mark.parametrize(("steps", "paths"), [(20, 4000), pytest.param(60, None, marks=pytest.mark.thorough)])
def test_an_error_in_z_that_grows_with_the_steps(steps, paths):
    problem = Problem(**BURGERS, solution="1 - 1/(1+exp(t+sum(x)/d))")
    default, found = (solve(problem, "explicit", steps, paths=paths, basis=basis) for basis in (None, 51))
    assert default.y0_distance < 0.02 or default.reason
    assert found.warnings
    assert found.y0_stated == pytest.approx([0.5])
    assert found.z0_stated == pytest.approx(np.full((1, 50), 0.25))
    assert found.y0_distance == pytest.approx(abs(found.y0[0] - 0.5))


@pytest.mark.parametrize("steps", [8, 32])
def test_a_z_that_rightly_grows_gets_no_warning(steps):
    assert "z0" not in kinds(solve(Problem("2 y + z/10", "x"), "explicit", steps, paths=4000))


def test_the_error_against_a_stated_solution(capsys):
    print(solve(Problem("-y", "1", solution="exp(t - 1)"), "explicit", 2))
    assert f"error against the stated Y0 = {np.exp(-1) - 0.25:.3g}" in capsys.readouterr().out
    wrong = solve(Problem("-y", "1", solution="t"), "explicit", 2)
    assert (wrong.y0_distance, "does not solve its PDE" in wrong.reason) == (None, True)


@pytest.mark.parametrize(
    ("y0", "error", "shown"),
    [(0.6300412, 0.0016, "0.6300"), (-1e-5, 0.02, "0.000"), (123456.7, 2500, "1.235e5"), (0.25, 0, "0.25")],
)
def test_only_digits_that_mean_something_are_printed(y0, error, shown, capsys):
    z0 = np.linspace(1, 2, 100)[None]
    print(Solution("p", "s", "regression", 4, "ok", np.array([y0]), z0, y0_standard_error=np.array([error])))
    printed = capsys.readouterr().out
    assert f"Y0 = {shown}\n" in printed
    assert "Z0 = 100 entries from 1 to 2, with mean 1.5" in printed
    assert "leaves out the time step and the basis" in printed


def test_the_standard_error_of_a_rare_payoff():
    """One path in 4,300 pays, and Var (W − 3.5)⁺ = 2.794e-5."""
    errors = [
        solve(Problem("0", "max(x - 3.5, 0)"), "explicit", 1, paths=400_000, seed=seed).y0_standard_error[0]
        for seed in range(5)
    ]
    assert errors == pytest.approx([(2.794e-5 / 400_000) ** 0.5] * 5, rel=0.35)


@pytest.mark.parametrize("unit", [1e-200, 1e100])
def test_the_standard_error_in_any_units(unit):
    found = solve(Problem("0", f"{unit} x"), "explicit", 4, paths=5000)
    assert found.y0_standard_error / unit == pytest.approx([5000**-0.5], rel=0.1)


def test_the_standard_error_on_uneven_steps():
    """Y0 = Π (1 − 1.5 h_i) times the mean of g."""
    found = solve(Problem("-1.5y", "x"), "explicit", times=[0, 0.6, 0.8, 1], paths=5000)
    assert found.y0_standard_error == pytest.approx([0.1 * 0.7 * 0.7 * 5000**-0.5], rel=0.1)


@pytest.mark.parametrize(("driver", "true"), [("0.5 norm(z)^2", 0.236), ("0.5 sum(z)/sqrt(d)", np.sin(1) / np.e**2)])
def test_a_basis_that_fits_y_but_not_z_gets_a_warning_and_no_false_estimate(driver, true):
    """g is in the basis, and Y is a multiple of it. Z goes like the cosine, so Y0 is far off."""
    problem = Problem(driver, "sin(2 sum(x)/sqrt(d))", dimension=10)
    found = solve(problem, "implicit", 8, paths=30_000, estimate_error=True)
    assert found.basis_miss > 0.5
    assert found.y0_error is None or abs(found.y0[0] - true) < found.y0_error
    assert "basis misses" in found.reason


def test_a_poor_basis_does_not_matter_to_a_linear_driver():
    found = solve(Problem("-y", "x^2"), "implicit", 128, basis=2, estimate_error=True)
    assert found.basis_miss > 0.5
    assert not found.residual.shows_an_error
    assert set(kinds(found)) <= {"untested"}  # such a basis is no control variate, so the test may be too noisy to pass
    assert abs(found.y0[0] - np.exp(-1)) < found.y0_error


def test_noise_that_is_amplified_gets_a_warning_in_replications_too():
    """Cole and Hopf's formula gives 1.611, and the replications agree on 2.27."""
    found = solve(Problem("0.5 norm(z)^2", "abs(x1 - x2)", dimension=5), "implicit", 16, replications=2)
    assert kinds(found) == ["large-residual"]


def cosine(d):
    """From Huré, Pham and Warin. The slope of f in z depends on y, and is steep."""
    source = "(cos(sum(x)) + 0.2 sin(sum(x))) exp((T-t)/2) - (sin(sum(x)) cos(sum(x)) exp(T-t))^2/2"
    data = {"drift": "0.2/d", "diffusion": "1/sqrt(d)", "x0": 1, "dimension": d}
    return Problem(f"{source} + (y sum(z))^2/(2 d)", solution="exp((T-t)/2) cos(sum(x))", **data)


@pytest.mark.parametrize(("steps", "paths"), [(30, 9000), pytest.param(120, None, marks=pytest.mark.thorough)])
def test_a_bias_is_warned_of_however_little_the_basis_misses(steps, paths):
    found = solve(cosine(5), "inner", steps, paths=paths)
    assert found.y0_distance > 0.04
    assert "Y0" in found.reason


def test_a_miss_in_y_counts_where_f_reads_only_z():
    """The grid gives 0.27."""
    found = solve(Problem("abs(z)", "cos(4*x)"), "implicit", 32, paths=8000)
    assert found.y0[0] < 0.2
    assert "basis misses" in found.reason


@pytest.mark.parametrize(
    ("driver", "terminal", "on_the_grid"), [("abs(z)", "cos(8 x)", 0.122), ("abs(z)", "sin(6 x) + x/5", 0.343)]
)
def test_a_miss_that_is_soon_smoothed_away_counts(driver, terminal, on_the_grid):
    found = solve(Problem(driver, terminal), "implicit", 64, paths=9000)
    assert found.y0[0] < on_the_grid - 0.1
    assert "basis misses" in found.reason


def test_a_poor_basis_that_hardly_moves_y0_gets_no_warning():
    problem = Problem("-y^2/1000", "x^2", domain=[0, np.inf])
    found = solve(problem, "implicit", 8, basis=2)
    assert (found.basis_miss > 0.5, found.reason) == (True, "")


@pytest.mark.parametrize(("d", "paths"), [(1, 2000), pytest.param(10, 100_000, marks=pytest.mark.thorough)])
def test_a_standard_error_agrees_with_replications_or_is_not_given(d, paths):
    problem = cosine(d)
    spread = solve(problem, "inner", 12 if d == 1 else 30, paths=paths, replications=40).y0_standard_error * 40**0.5
    errors = [solve(problem, "inner", 12 if d == 1 else 30, paths=paths, seed=s).y0_standard_error for s in range(4)]
    given = [error[0] for error in errors if error is not None]
    assert given == pytest.approx([spread[0]] * max(len(given), 1), rel=0.35)


def test_no_standard_error_rests_on_a_few_paths():
    """With a slope of 5 in z, a path's weight has a variance of e^25."""
    assert solve(Problem("5 z", "sin(x)"), "explicit", 50, paths=3000).y0_standard_error is None


def test_a_step_that_is_unstable_in_z_gets_a_warning_on_the_grid():
    @stepper
    def overshooting(f, t, y, h, E, later):
        return E(y), 2.2 * E.times_increment(y) - 1.2 * E(later.z) + h

    assert "unstable in Z" in solve(Problem("0", "sin(x)^2 + x"), overshooting, 128).reason


def test_a_published_value_is_set_beside_the_result():
    found = solve("hjb", "implicit", 2, paths=2000)
    assert found.y0_stated == pytest.approx([4.5901])
    assert found.y0_distance == pytest.approx(abs(found.y0[0] - 4.5901))


def test_the_bias_of_regression_at_an_obstacle():
    exact = solve("american-put", "implicit", 16).y0[0]
    poor = solve("american-put", "implicit", 16, paths=9000, basis=5, estimate_error=True)
    assert "biased upwards" in poor.reason
    assert poor.y0[0] - poor.reflection_bias - 3 * poor.y0_standard_error[0] < exact < 0.95 * poor.y0[0]
    assert poor.y0[0] - 0.060904 < poor.y0_error
    assert solve("american-put", "implicit", 16, paths=9000).reason == ""


@pytest.mark.thorough
def test_the_american_put_in_five_dimensions():
    found = solve("american-put-5d", "implicit", 32, paths=400_000, estimate_error=True)
    assert abs(found.y0[0] - 0.107377) < min(0.005 * 0.107377, found.y0_error)

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from harness import Grid, Problem, load_problem, load_scheme, solve
from harness.solving.backward import march

# Y0 and Z0 at N = 10 with exact conditional expectations, computed apart from this package.
PROBLEMS = ("cubic:x0=1", "quadratic", "cubic-z")
TABLE = {
    "implicit": [(0.4871717, 0.3504762), (0.5656060, 0), (0.6820263, 0.1386682)],
    "inner": [(0.4306736, 0.3157057), (0.5066268, 0), (0.6325068, 0.1207673)],
    "inner:theta_prime=0": [(0.4306736, 0.2986090), (0.5066268, 0), (0.6116056, 0.1109954)],
    "outer": [(0.4343086, 0.3209068), (0.5769429, 0), (0.6331745, 0.1214800)],
    "multiplicative-d": [(0.4812464, 0.3676435), (0.6042134, 0), (0.6908895, 0.1676287)],
}


def start_values(*arguments, **settings):
    solution = solve(*arguments, **settings)
    return solution.y0[0], solution.z0[0, 0]


@pytest.mark.parametrize("scheme", TABLE)
def test_the_table_at_ten_steps(scheme):
    for problem, expected in zip(PROBLEMS, TABLE[scheme], strict=True):
        assert start_values(problem, scheme, 10) == pytest.approx(expected, abs=1e-5)


def by_hand(drift, sigma, horizon, x0, steps):
    """The multiplicative-d step by Gauss's rule and splines, for the driver of the next test."""
    h = horizon / steps
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    weights /= weights.sum()
    x, later = np.linspace(-25, 25, 5001), np.tanh
    for i in reversed(range(steps)):
        y = later(np.clip(x + h * drift(x) + sigma(x) * np.sqrt(h) * nodes[:, None], -25, 25))
        z = (weights * nodes) @ y / np.sqrt(h)
        tamed = (-(y**3) + np.sin(i * h * y + z) * np.cos(x)) / (1 + y**2 * np.sqrt(h))
        later = CubicSpline(x, weights @ (y + h * tamed))
    return float(later(x0)), float(CubicSpline(x, z)(x0))


@pytest.mark.parametrize(
    ("drift", "sigma"), [("0.7", "0.8"), ("-x", "0.8"), ("cos(x)", "1 + sin(x)/2"), ("1 - x", "sin(x)")]
)
def test_drift_horizon_and_a_driver_that_does_not_separate(drift, sigma):
    problem = Problem("-y^3 + sin(t y + z) cos(x)", "tanh(x)", drift=drift, diffusion=sigma, x0=0.3, horizon=1.7)
    b, s = (eval(f"lambda x: {text}", vars(np).copy()) for text in (drift, sigma))
    assert start_values(problem, "multiplicative-d", 10) == pytest.approx(by_hand(b, s, 1.7, 0.3, 10), abs=1e-6)


@pytest.mark.parametrize(("drift", "accuracy"), [(["0", "0"], 1e-5), (["-x1", "-x2"], 2e-4)])
def test_two_dimensions_reduce_to_one(drift, accuracy):
    plane = Problem("-y^3 + sin(0.6 z1 + 0.8 z2)", "sin(0.6 x1 + 0.8 x2)", drift=drift, x0=[0.6, 0.8])
    line = Problem("-y^3 + sin(z)", "sin(x)", drift=drift[0].replace("1", ""), x0=1)
    flat, straight = solve(plane, "implicit", 6), solve(line, "implicit", 6)
    assert flat.y0 == pytest.approx(straight.y0, abs=accuracy)
    assert flat.z0 == pytest.approx(straight.z0 * [0.6, 0.8], abs=accuracy)


def test_order_is_preserved():
    low, high = (load_problem("cubic").replace(terminal=g) for g in ("sign(x)", "sign(x + 0.3) + max(x, 0)"))
    runs = (march(Grid().start(problem, load_scheme("inner"), 16)) for problem in (low, high))
    for below, above in zip(*runs, strict=True):
        assert (below.y <= above.y + 1e-14).all()


@pytest.mark.parametrize("settings", [{}, {"paths": 100_000}])
@pytest.mark.parametrize("steps", [4, 10])
def test_an_explosion_is_a_result(settings, steps):
    solution = solve("cubic:x0=1", "explicit", steps, **settings)
    assert (solution.status, solution.y0) == ("exploded", None)
    assert f"at step {solution.exploded_at} " in solution.reason


@pytest.mark.parametrize("driver", ["20y", "x y"])
def test_true_growth_is_no_explosion(driver):
    solution = solve(Problem(driver, "1", horizon=1 if driver == "20y" else 3), "explicit", 200)
    assert solution.status == "ok"
    assert solution.y0[0] > 60


def test_the_truncated_terminal_value_prevents_it():
    assert solve("cubic:x0=1", "truncated-terminal", 64).y0[0] == pytest.approx(0.45627508, abs=0.01)


def test_theta_spans_explicit_and_implicit():
    problem = Problem("-y^3 + sin(z)", "cos(x)")
    for theta, same in [(0, "explicit"), (1, "implicit")]:
        assert start_values(problem, f"theta:theta={theta}", 8) == pytest.approx(start_values(problem, same, 8))


@pytest.mark.parametrize(("increments", "z0"), [("gaussian", 1), ("truncated", 0.99759), ("two-point", 0.79788)])
def test_increments(increments, z0):
    """With f = 0 and g = x, Z0 = E[ΔW H]: that is P(|G| < 2 √log 10) when truncated, and E|G| for two points."""
    found = solve(Problem("0", "x"), f"inner:increments={increments}", 10)
    assert found.z0[0, 0] == pytest.approx(z0, abs=5e-4)

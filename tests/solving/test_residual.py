"""The residual test against known answers, which it does not see."""

import json

import numpy as np
import pytest

from harness import PointEngine, Problem, bench, rates, solve
from harness.solving import assessment
from harness.solving.residual.approximation import Approximation
from harness.solving.residual.newton import newton_step

S = "sum(x)/sqrt(d)"
MOVED_LAW = Problem("3 sum(z)", "1 + max(sum(x)/2 - 6, 0)", dimension=4)
SHIFTED_SINE = Problem("z", "sin(x)")
LARGE_ENTROPIC = Problem("0.005 z^2", "100 abs(x)")
ENTROPIC_PUT = Problem("0.025 z^2", "max(100 - x, 0)", diffusion="0.2 x", x0=100)
SHORT_STEP = {"paths": 50_000, "seed": 3, "times": "0,0.125,0.25,0.375,0.5,0.501,0.625,0.75,0.875,1"}

# The problem, the scheme, N, further settings, and the true Y0.
RUNS = [
    ("cubic-z", "implicit", 10, {}, 0.63107188),
    ("cubic-z", "inner", 64, {}, 0.63107188),
    ("cubic-z", "inner", 16, {"paths": 100_000}, 0.63107188),
    ("quadratic", "outer", 64, {}, 0.51472346),
    ("quadratic", "implicit", 16, {"paths": 50_000}, 0.51472346),
    ("borrowing-call", "implicit", 16, {}, 7.155896),
    ("borrowing-spread", "implicit", 16, {"paths": 20_000, "basis": 3}, 2.95845),
    (Problem("-y^3", f"max({S}, 0)", dimension=5), "implicit", 16, {}, 0.26616),
    (Problem("y - y^3", f"where({S} > 0.5, 1, 0)", dimension=5), "implicit", 16, {}, 0.52829),
    (Problem("-y^3", f"({S})^2", dimension=5), "implicit", 16, {}, 0.45670),
    (Problem("y - y^3", "norm(x) - 2", dimension=10), "implicit", 16, {}, 0.97149),
    ("hjb:lam=10", "implicit", 16, {}, 4.49293),
    ("allen-cahn:d=100,T=0.3", "implicit", 4, {}, 0.052781),
    (SHIFTED_SINE, "adams-bashforth", None, SHORT_STEP, 0.51038),
    (LARGE_ENTROPIC, "truncated-z:rz=1", 64, {}, 102.039),
    (ENTROPIC_PUT, "truncated-z:rz=1", 64, {}, 11.2646),
    (MOVED_LAW, "implicit", 8, {"engine": "cubature"}, 1.39894),
    ("american-put", "implicit", 16, {}, 0.060904),
    ("american-put", "implicit", 16, {"paths": 9000, "basis": 5}, 0.060904),
    ("american-put-5d", "implicit", 64, {"basis": 10}, 0.107377),
    (Problem("0", "x^2", diffusion="x", x0=1), "inner", 4, {"paths": 50_000}, np.e),
]


def kinds(solution):
    return [warning.kind for warning in solution.warnings]


@pytest.mark.thorough
def test_estimates_cover_the_errors_and_warnings_follow_them():
    ratios = []
    for problem, scheme, steps, settings, true in RUNS:
        found = solve(problem, scheme, steps, estimate_error=True, **settings)
        error = abs(found.y0[0] - true)
        ratios.append(found.y0_error / error)
        if not 0.01 < error / true < 0.02:
            assert bool(found.warnings) == (error > 0.02 * true), (problem, scheme, steps)
    assert np.mean(np.array(ratios) >= 1) >= 0.95
    assert np.median(ratios) < 3


@pytest.mark.parametrize(
    ("problem", "scheme", "steps", "settings", "true", "kind"),
    [
        (SHIFTED_SINE, "adams-bashforth", None, SHORT_STEP, 0.51038, None),
        (LARGE_ENTROPIC, "truncated-z:rz=1", 64, {}, 102.039, "taming"),
        (ENTROPIC_PUT, "truncated-z:rz=1", 64, {}, 11.2646, "taming"),
        (MOVED_LAW, "implicit", 8, {"engine": "cubature"}, 1.39894, "terminal-value"),
        ("quadratic", "implicit", 10, {}, 0.51472346, "all-steps"),
        (Problem("0", "x^2", diffusion="x", x0=1), "inner", 4, {}, np.e, "forward-step"),
    ],
)
def test_an_error_is_found_covered_and_explained(problem, scheme, steps, settings, true, kind):
    found = solve(problem, scheme, steps, estimate_error=True, **settings)
    error = abs(found.y0[0] - true)
    assert error < found.y0_error < 3 * error
    assert found.y0_error == pytest.approx(sum(found.y0_error_parts.values()))
    assert abs(found.residual.y0_corrected[0] - true) < error / 3
    assert len(found.warnings) == 1
    assert kind in (None, found.warnings[0].kind)


def test_an_error_that_arises_at_some_times_is_placed():
    """One of the eight steps starts in the bump, so the run counts it for 1/8 where it lasts 0.07."""
    problem = Problem("10 exp(-((t - 0.5)/0.04)^2)", "1")
    found = solve(problem, "implicit", 8)
    assert kinds(found) == ["some-times"]
    assert found.residual.y0_corrected == pytest.approx([1 + 0.4 * np.pi**0.5], abs=0.05)


def test_no_rate_passes_against_a_reference_that_misses_the_moved_law():
    study = rates(MOVED_LAW, "implicit", [2, 4, 8], order=1)
    assert (study.verdict, study.claim.verdict) == ("inconclusive", "inconclusive")
    assert "residual shows" in study.reason


@pytest.mark.parametrize("move_law", [True, False])
def test_newtons_step_solves_a_linear_system_from_any_guess(move_law):
    """With Y = y1 + i y2, the driver is (i/2 + i ∂_x/2 + ∂_x/4) Y, so Y = exp(i x + λ (T − t)) with λ = −1 + 3i/4."""
    problem = Problem(["-y2/2 - z2/2 + z1/4", "y1/2 + z1/2 + z2/4"], ["cos(x)", "sin(x)"])
    guess = Approximation(lambda t, x: problem.g(x) / 2, lambda t, x: np.zeros((len(x), 2, 1)))
    step = newton_step(problem, guess, 32, 16_384, move_law=move_law)
    true = np.exp(-1) * np.array([np.cos(0.75), np.sin(0.75)])
    assert np.linalg.norm(step.y0 - true) < 3 * step.standard_error < 0.03
    assert step.second_order < 1e-12


def test_the_terms_of_second_order_are_those_of_a_constant_error():
    """Y' = Y² from Y(1) = 1 gives 1/(2 − t). From a guess that is ε too high, Newton's step errs by O(ε²)."""
    problem = Problem("-y^2", "1", domain=[0, np.inf])
    guess = Approximation(lambda t, x: np.full((len(x), 1), 1 / (2 - t) + 0.1), None)
    step = newton_step(problem, guess, 128, 32)
    assert step.second_order == pytest.approx(0.01 * 7 / 12, rel=0.2)  # ε² ∫ Γ dt, with Γ = (1 − t/2)²
    assert step.y0 == pytest.approx([0.5], abs=step.second_order / 5)


def test_a_python_driver_gets_the_same_test_as_its_formula():
    by_formula = solve(Problem("sin(z) - y^3", "x", x0=1), "implicit", 10).residual
    by_function = solve(Problem(lambda y, z: np.sin(z[..., 0]) - y**3, "x", x0=1), "implicit", 10).residual
    assert by_function.y0_corrected == pytest.approx(by_formula.y0_corrected, abs=1e-5)


def test_warnings_and_the_residual_are_in_the_json():
    shown = json.loads(json.dumps(solve("quadratic", "implicit", 4).to_dict()))
    assert shown["warnings"] == [{"kind": "all-steps", "message": shown["reason"]}]
    assert shown["residual"]["error"][0] == pytest.approx(shown["y0"][0] - shown["residual"]["y0_corrected"][0])
    assert solve("fisher-kpp", "implicit", 64).to_dict()["warnings"] == []


def test_bench_times_no_residual_test(monkeypatch):
    tested = []
    monkeypatch.setattr(assessment, "screen_y0", lambda *given: tested.append(given))
    costs = bench("cubic", "inner", [4], paths=2000, rounds=1).costs
    assert (len(costs), tested) == (2, [])


def test_an_error_that_more_steps_would_not_mend_is_the_engines():
    class LinearBetweenFewPoints(PointEngine):
        def points(self, problem, times, index):
            return np.linspace(-8, 8, 33)

        def fit(self, x, values):
            return lambda states: np.interp(states[:, 0], x[:, 0], values[:, 0])

    found = solve(Problem("-y", "x^2"), "implicit", 32, engine=LinearBetweenFewPoints(), estimate_error=True)
    assert (kinds(found), "Use more steps" in found.reason) == (["fit"], False)
    assert found.y0_error_parts["time"] < found.y0_error / 10
    assert kinds(solve("american-put", "implicit", 16, paths=50_000, basis=5)) == ["fit"]

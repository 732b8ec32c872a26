"""The default basis, the error bars and the published problems in many dimensions."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from harness import InputError, Problem, Regression, load_problem, load_scheme, solve
from harness.solving import y0_error
from harness.solving.regression.projections.of_state import of_state
from harness.solving.single_run import run_recorded

RADIAL = Problem("-y*abs(y)", "|x|^2/4", dimension=10)


@pytest.mark.parametrize("problem", ["cubic-z", Problem("-y^3 + z1", "cos(sum(x)/3)", dimension=10)], ids=["1", "10"])
def test_the_interval_covers_the_many_path_limit(problem):
    limit = solve(problem, "inner", 4, paths=400_000, seed=1000).y0
    problem, scheme = load_problem(problem), load_scheme("inner")
    runs = [run_recorded(problem, scheme, 4, Regression(4000, seed=seed))[0] for seed in range(100)]
    assert 90 <= sum(abs(run.y0 - limit) < 1.96 * run.y0_standard_error for run in runs) <= 99


def test_the_default_basis_sees_what_linear_functions_miss(capsys):
    radial = solve(RADIAL.replace(features="|x|^2"), "implicit", 8, paths=8000)
    default, linear = (solve(RADIAL, "implicit", 8, paths=8000, basis=basis) for basis in (None, 11))
    assert abs(default.y0 - radial.y0) < abs(linear.y0 - radial.y0) / 10
    assert max(default.basis_miss, radial.basis_miss) < 0.01
    assert linear.basis_miss > 0.9
    print(default)
    assert "basis misses" not in capsys.readouterr().out
    print(linear)
    assert "basis misses" in capsys.readouterr().out


@pytest.mark.parametrize(("terminal", "mean"), [("1", 1), ("sum(x)", 0), ("where(x1 > 0, 1, 0)", 0.5)])
def test_a_terminal_value_that_adds_few_functions(terminal, mean):
    found = solve(Problem("0", terminal, dimension=8), "explicit", 3, paths=2000)
    assert abs(found.y0[0] - mean) <= 4 * found.y0_standard_error[0] + 1e-12
    assert found.rank < 21


def test_the_sizes_of_the_terminal_family():
    assert (Regression().family_on(RADIAL), Regression(basis=66).family_on(RADIAL)) == ("terminal", "hermite")
    richer = Regression().richer(RADIAL)
    assert (Regression().functions(RADIAL), richer.family, richer.basis) == (23, "terminal", 41)
    with pytest.raises(InputError, match="degree above"):
        Regression(basis=2000, family="terminal").functions(RADIAL)


@pytest.mark.parametrize("features", ["|x|^2", "t*max(x)"])
def test_kernels_give_numpys_features(features):
    problem = RADIAL.replace(features=features, diffusion="1 + x^2/(1 + x^2)")
    x = np.random.default_rng(0).normal(size=(10_000, 10))
    for t in (0.25, 0.5):
        assert np.allclose(of_state(problem, "features", t, x, np.empty), problem.parts.features(t=t, x=x))
    if "t" not in features:
        expected = problem.noise_gradient(problem.parts.features, 0.5, x)
        assert np.allclose(of_state(problem, "directions", 0.5, x, np.empty), expected)


@pytest.mark.parametrize("steps", [1, 5, 16])
def test_an_error_estimate_takes_few_steps(steps, monkeypatch):
    taken, run = [], y0_error.run_once
    monkeypatch.setattr(y0_error, "run_once", lambda *given: taken.append(given[2]) or run(*given))
    found = solve(RADIAL, "implicit", steps, paths=2000, estimate_error=True)
    assert set(found.y0_error_parts) == {"time", "basis", "sampling"}
    assert sum(taken) <= steps / 2


def hjb_by_quadrature():
    """Cole and Hopf's transformation: Y0 = −log E[exp(−g)]."""
    return -np.log(stats.chi2(100).expect(lambda s: 2 / (1 + 2 * s)))


def two_rates_to_first_order():
    """The price at the borrowing rate, plus R − r on the cash that its hedge lends."""
    times, weights = np.polynomial.legendre.leggauss(8)
    noise, lent = np.random.default_rng(0).normal(size=(20_000, 100)), 0.0

    def above(level, x, to_go):
        return 1 - special.ndtr((np.log(level / 100) - 0.02 - x) / (0.2 * np.sqrt(to_go))).prod(axis=-1)

    for root, weight in zip((times + 1) / 2, weights / 2, strict=True):
        to_go = root**2 / 2
        x = 0.2 * np.sqrt(0.5 - to_go) * noise
        lent += weight * root * np.maximum(300 * above(150, x, to_go) - 120 * above(120, x, to_go), 0).mean()
    low, high = (integrate.quad(above, *ends, args=(np.zeros(100), 0.5))[0] for ends in [(120, 150), (150, 400)])
    return np.exp(-0.03) * (low - high + 0.02 * lent)


@pytest.mark.thorough
def test_the_independent_values():
    assert hjb_by_quadrature() == pytest.approx(4.5901, abs=1e-4)
    assert two_rates_to_first_order() == pytest.approx(21.176, abs=0.003)


@pytest.mark.thorough
@pytest.mark.parametrize(("name", "value"), [("hjb", 4.5901), ("default-risk", 57.3), ("two-rates", 21.176)])
def test_the_published_problems(name, value):
    found = solve(load_problem(name), "implicit", 16, paths=100_000, estimate_error=True)
    assert abs(found.y0[0] - value) < min(0.005 * value, found.y0_error)

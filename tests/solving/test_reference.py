import numpy as np
import pytest

from harness import InputError, Problem, load_problem, solve
from harness.solving.reference import solution
from harness.solving.reference.averages import true_values
from harness.solving.reference.pde import PdeSolution
from harness.solving.reference.solution import find_reference

# Y0 by closed forms and by finite differences computed apart from this package.
ANSWERS = {
    "cubic:x0=1": [0.45627508],
    "quadratic": [0.51472346],
    "cubic-z": [0.63107188],
    "fitzhugh-nagumo": [0.5],
    "fisher-kpp": [(1 + np.exp(-5 / 6)) ** -2],
    "ginzburg-landau": np.sqrt(0.5 / (1 - 7 / 8 / np.e)) * np.array([np.cos(0.5), np.sin(0.5)]),
    "trigonometric": [0.0],
    "borrowing-call": [7.155896],
    "borrowing-spread": [2.95845],
    "allen-cahn": [0.5664716],
}
SLOPES = {"cubic": 0.5490727, "borrowing-call": 12.227026, "borrowing-spread": 0.5533}
IN_MANY_DIMENSIONS = {"allen-cahn:d=10,T=1": [0.295696], "allen-cahn:d=100": [0.052781]}


@pytest.mark.parametrize("name", ANSWERS)
def test_the_reference_meets_the_known_answer(name):
    problem = load_problem(name)
    assert find_reference(problem).best.y(0.0, problem.start[None])[0] == pytest.approx(ANSWERS[name], rel=2e-6)


@pytest.mark.parametrize("name", SLOPES)
def test_the_reference_meets_the_known_z(name):
    problem = load_problem(name)
    assert find_reference(problem).best.z(0.0, problem.start[None]).item() == pytest.approx(SLOPES[name], rel=1e-4)
    assert solve(problem, "implicit", 256).z0.item() == pytest.approx(SLOPES[name], rel=0.01)


@pytest.mark.parametrize(
    ("name", "answer"),
    [
        pytest.param(name, answer, id=name, marks=[pytest.mark.thorough] if "d=100" in name else [])
        for name, answer in (ANSWERS | IN_MANY_DIMENSIONS).items()
    ],
)
def test_a_scheme_meets_it_within_the_reported_error_and_only_with_its_driver(name, answer):
    problem = load_problem(name)
    steps, settings = (128, {}) if problem.d == 1 else (16, {"paths": 4000, "basis": 4})
    steps = steps if problem.has_constant_coefficients else 32
    found = solve(problem, "inner", steps, estimate_error=True, **settings)
    assert np.linalg.norm(found.y0 - answer) <= found.y0_error
    assert (
        np.linalg.norm(solve(problem.replace(driver="0"), "inner", steps, **settings).y0 - answer) > 3 * found.y0_error
    )


def test_a_hundred_dimensions_to_half_a_percent():
    assert solve("allen-cahn:d=100", "inner", 32, paths=20_000).y0[0] == pytest.approx(0.052781, rel=0.005)


PLANE = {"solution": "cos(x1) + t x2/3", "diffusion": [[1, 0], [0.6, 0.8]], "drift": ["0", "-x2"], "horizon": 0.4}


@pytest.mark.parametrize(
    ("keys", "quality"),
    [
        ({"solution": "sin(x + t) exp(-t)", "drift": "-x", "diffusion": "1 + sin(x)/2"}, 1),
        ({"solution": "tanh(x) + t", "drift": "1 - x", "diffusion": "x/2", "x0": 1}, 1),
        (PLANE, 0.55),
        pytest.param(PLANE, 1, marks=pytest.mark.thorough),
    ],
)
def test_the_pde_solve_finds_a_manufactured_solution_and_bounds_its_own_error(keys, quality, monkeypatch):
    monkeypatch.setattr(solution, "PdeSolution", lambda problem, share, x: PdeSolution(problem, share * quality, x))
    exact = Problem("-y^3 + sin(sum(z))", manufacture=True, **keys)
    hidden = exact.replace(
        driver=lambda t, x, y, z: exact.f(t, x, y, z), terminal=keys["solution"], solution=None, manufacture=False
    )
    reference, x = find_reference(hidden), exact.typical_states[5]
    truth = find_reference(exact).best.y(0.3, x)
    best, rough = reference.best.y(0.3, x), reference.rough.y(0.3, x)
    assert np.abs(best - truth).max() < np.abs(best - rough).max() + reference.precision * np.abs(best).max() < 1e-4


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"driver": "y - 1.001 y^2"}, "does not solve its PDE"), ({"terminal": "exp(-x^2)"}, "terminal value")],
)
def test_a_wrong_solution_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        find_reference(load_problem("fisher-kpp").replace(**changes))


def test_a_solution_that_blows_up_leaves_no_reference():
    assert "blows up" in find_reference(Problem("y^2", "3 + cos(x)"))


@pytest.mark.parametrize("d", [1, 2, 3])
def test_z_is_averaged_over_the_step(d):
    """With f = 0, Z is a martingale, so its mean over a step is its value at the start."""
    problem = Problem("0", solution="exp((t - T)/2) sin(x1)", dimension=d)
    x = np.full((1000, d), 0.4)
    for index in (0, 6, 7):
        found = true_values(problem, find_reference(problem).best, index, 8, x).z
        assert found[:, 0, 0].mean() == pytest.approx(np.exp((index / 8 - 1) / 2) * np.cos(0.4), rel=1e-3)


PAYMENT = np.exp(-0.6) + 2500 * (np.exp(-0.06) - np.exp(-0.0604))
PULSES = {
    "switch": ({"driver": "-0.1 y + where(abs(t - 0.602) < 0.002, 250, 0)"}, PAYMENT),
    "function": ({"driver": lambda t, y: -0.1 * y + 250 * (0.6 < t < 0.604)}, PAYMENT),
    "smooth": ({"driver": "exp(-((t - 0.602)/1e-6)^2)/(1e-6 sqrt(pi))"}, np.exp(-0.5) + 1),
    "rate": ({"driver": "-y where((t - 0.602)^2 < 1e-12, 5e5, 0)"}, np.exp(-1.5)),
    "drift": ({"driver": "0", "drift": "max(1 - 1000 |t - 0.3|, 0) * 1000"}, np.exp(-0.5) * np.cos(1)),
}


@pytest.mark.parametrize(("keys", "answer"), PULSES.values(), ids=PULSES)
def test_the_pde_solve_does_not_step_over_a_pulse(keys, answer):
    found = PdeSolution(Problem(terminal="cos(x)", **keys), 0.5)
    assert found.y(0.0, np.zeros((1, 1))).item() == pytest.approx(answer, abs=1e-6)


def test_the_reference_is_right_within_a_pulse_and_beside_it():
    found = PdeSolution(Problem("where(abs(t - 0.602) < 0.002, 250, 0)", "0"), 0.5)
    values = [found.y(t, np.zeros((1, 1))).item() for t in (0.5995, 0.601, 0.6045)]
    assert values == pytest.approx([1, 0.75, 0], abs=1e-6)

"""The cubature engine: its rules, its floor against the grid, and the studies that take it."""

import math

import numpy as np
import pytest

from harness import Grid, InputError, Problem, load_problem, load_scheme, rates, solve
from harness.solving.backward import march
from harness.solving.cubature.rules import sparse_rules, with_radius
from harness.solving.cubature.settings import Cubature
from harness.solving.engines import Family, choose_engine
from harness.solving.grid.mesh_run import MeshRun
from harness.studies.error.choice import study_engine
from harness.studies.error.truth import require_reference

thorough = pytest.mark.thorough
FRONT = Problem("y - y^3", dimension=4, solution="1/(1 + exp(sum(x)/2 - 1.5 (T - t)))")
MIXED = {"dimension": 5, "solution": "sin(t + x1 + x2/2) cos(x3/2 - x4/3) + tanh(x5)/2", "manufacture": True}
GEOMETRIC = {"dimension": 4, "drift": "0.05 x", "diffusion": "0.2 x", "x0": 1}


@pytest.mark.parametrize(("dimension", "most_nodes", "degree"), [(7, 1, 5), (5, 300, 7), (3, 300, 11)])
def test_a_rule_is_exact_to_its_degree_and_the_finer_one_beyond(dimension, most_nodes, degree):
    direction = np.random.default_rng(0).standard_normal(dimension)
    direction /= np.linalg.norm(direction)

    def miss(rule, power):
        return abs(rule.probabilities @ (rule.nodes @ direction) ** power / math.prod(range(1, power, 2)) - 1)

    rule, finer = sparse_rules(np.ones(dimension), most_nodes)
    assert max(miss(rule, degree - 1), miss(finer, degree + 1)) < 1e-10 < miss(rule, degree + 1)


@pytest.mark.parametrize("rest", [1, 99, 999])
def test_the_radius_has_the_moments_of_chi(rest):
    rule = with_radius(sparse_rules(np.ones(1), 3)[0], rest, 3)
    moments = [rule.probabilities @ rule.nodes[:, 1] ** power for power in (1, 2, 4)]
    assert moments == pytest.approx([0, rest, rest * (rest + 2)], abs=1e-9)


def assert_within_floor_of_grid(problem, scheme, steps, grid_error):
    """In both parts of ERR_N. Returns the run."""
    run, grid = Cubature(150).start(problem, scheme, steps), MeshRun(problem, scheme, steps, Grid())
    in_y = in_z = 0.0
    for own, other in zip(march(run), march(grid), strict=True):
        if own.z:
            x = run._sample[:1000]
            y, z = (
                ((a(x) - b(x)) ** 2).sum() / len(x)
                for a, b in zip(run.functions(own), grid.functions(other), strict=True)
            )
            in_y, in_z = np.maximum(in_y, y), in_z + run.h * z
    assert math.sqrt(in_y) <= run.floor.y + grid_error
    assert math.sqrt(in_z) <= run.floor.z + grid_error
    return run


@pytest.mark.parametrize("seed", [*range(5), *(pytest.param(seed, marks=thorough) for seed in range(5, 60))])
def test_it_agrees_with_the_grid_to_its_floor_on_random_smooth_problems(seed):
    random, d = np.random.default_rng(seed), 1 + (seed % 5 == 0)
    a, b, c, e, s = random.uniform(0.2, 0.9, 5).round(2)
    coefficients = [
        {"drift": c - 0.5, "diffusion": s},
        {"drift": f"-{c} x", "diffusion": f"{s} + 0.1 sin(x)"},
        {"drift": "0.05 x", "diffusion": f"{s / 3} x"},
    ][random.integers(3)]
    terminal = f"{a} sin({2 * b} x1 + {c}) + {e / 2} tanh({b} x1 - {a} x{d})"
    problem = Problem(
        f"{c} y - {a} y^3 + {e} sin(sum(z)) + {b / 2} cos(t + x1)", terminal, dimension=d, x0=1, **coefficients
    )
    names = ["inner:r0=3", "heun", "implicit", "adams-bashforth:grading=1.5", "multiplicative-d", "crank-nicolson"]
    run = assert_within_floor_of_grid(problem, load_scheme(names[seed % 6]), 6, 1e-6 if d == 1 else 1e-4)
    assert run.floor.total < 0.01


@pytest.mark.parametrize(
    ("problem", "scheme", "cause"),
    [
        (Problem("-y", "sign(x)"), "implicit", "g is too rough"),
        ("cubic-z", "outer", "its taming is too rough"),
        ("american-put", "implicit", "obstacle is too rough"),
        ("ginzburg-landau", "inner:increments=two-point", ""),
        pytest.param(Problem("0", "exp(2 x)"), "inner", "", marks=thorough),
        pytest.param(Problem("-y", "1/(1 + x^2)", diffusion="0.8 x", x0=1), "implicit", "", marks=thorough),
    ],
)
def test_the_floor_covers_what_is_rough_or_far_out(problem, scheme, cause):
    run = assert_within_floor_of_grid(load_problem(problem), load_scheme(scheme), 8, 1e-6)
    assert cause in run.warning


def test_features_that_do_not_suffice_raise_the_floor():
    problem = Problem("-y", "sin(x1) + |x|^2/20", dimension=20, features="|x|^2")
    assert "too rough for the cubature engine, or varies" in solve(problem, "implicit", 4, engine="cubature").reason


@pytest.mark.parametrize(("scheme", "order", "verdict"), [("inner", 1, "pass"), ("heun", 2, "pass")] + [
    pytest.param(*case, marks=thorough) for case in [("adams-bashforth", 2, "pass"), ("implicit", 2, "fail")]
])  # fmt: skip
def test_orders_are_decided_in_four_dimensions(scheme, order, verdict):
    study = rates(FRONT, scheme, order=order)
    assert (study.engine, study.claim.verdict) == ("cubature", verdict)
    assert scheme != "inner" or study.verdict == "pass"


@thorough
@pytest.mark.parametrize(
    ("problem", "order"),
    [
        (lambda: Problem("y - y^3", **MIXED), None),
        (lambda: Problem("y - y^3", "1/(1 + |x|^2/4)", **GEOMETRIC), 1),
        (lambda: "allen-cahn:d=100", 1),
    ],
)
def test_harder_rates_are_decided(problem, order):
    study = rates(problem(), "inner", order=order)
    assert (study.engine, study.verdict, study.inconclusive, study.failed) == ("cubature", "pass", False, False)
    assert study.order == pytest.approx(0.95, abs=0.1)


@thorough
def test_the_cosine_of_hure_pham_and_warin():
    driver = (
        "(cos(sum(x)) + 0.2 sin(sum(x))) exp((T-t)/2) - (sin(sum(x)) cos(sum(x)) exp(T-t))^2/2 + (y sum(z))^2/(2 d)"
    )
    problem = Problem(driver, "cos(sum(x))", dimension=5, drift="0.2/d", diffusion="1/sqrt(d)", x0=1)
    solution = solve(problem, "inner", 120, engine="cubature")
    assert (solution.y0.item(), solution.reason) == (pytest.approx(0.4697, abs=1e-4), "")


def test_its_reference_is_as_precise_as_it_says_between_its_times():
    reference = require_reference(FRONT.replace(solution=None, terminal="1/(1 + exp(sum(x)/2))"), Cubature())
    for t in (0.0, 0.003, 0.37, 0.999):
        x, u = math.sqrt(t) * np.random.default_rng(0).standard_normal((500, 4)), FRONT.parts.solution
        misses = [reference.best.y(t, x) - u(t=t, x=x), reference.best.z(t, x) - FRONT.noise_gradient(u, t, x)]
        assert max(np.linalg.norm(miss) for miss in misses) / math.sqrt(len(x)) < reference.precision < 1e-4


def test_the_estimate_of_the_error_covers_it():
    solution = solve(FRONT, "inner", 8, engine="cubature", estimate_error=True)
    assert solution.y0_distance < solution.y0_error < 3 * solution.y0_distance
    assert set(solution.y0_error_parts) == {"time", "cubature"}


def test_a_setting_of_regression_selects_it():
    inner, wide = load_scheme("inner"), Problem("-y", "sum(x)", dimension=13)
    for settings in ({"paths": 1000}, {"basis": 5}, {"engine": Family("local")}):
        assert study_engine(FRONT, inner, **settings)[0].name == "regression"
    assert choose_engine(FRONT, None).name == study_engine(wide, inner)[0].name == "regression"
    assert choose_engine(wide, Family("local")).paths == 20_000
    with pytest.raises(InputError, match="beyond 12 dimensions the cubature engine needs"):
        solve(wide, inner, 2, engine="cubature")


@thorough
def test_a_study_says_why_it_took_regression():
    engine, note = study_engine(load_problem("american-put-5d"), load_scheme("implicit"))
    assert (engine.name, "obstacle is too rough" in note) == ("regression", True)


@pytest.mark.parametrize("kind", ["mesh", "cubature"])
def test_functions_outlast_the_run(kind):
    problem, scheme = load_problem("fisher-kpp"), load_scheme("heun")
    start = {"cubature": Cubature().start, "mesh": lambda *run: MeshRun(*run, Grid())}[kind]
    run, x, u = start(problem, scheme, 16), np.array([[0.0], [0.9]]), problem.parts.solution
    functions = {current.index: run.functions(current) for current in march(run)}
    for index in (8, 0):
        (y, z), known = functions[index], slice(None if index or kind == "mesh" else 1)
        assert y(x)[known] == pytest.approx(u(t=index / 16, x=x)[known], abs=1e-3)
        assert z(x)[known] == pytest.approx(problem.noise_gradient(u, index / 16, x)[known], abs=1e-3)
    assert np.isnan(functions[0][0](x)[1]).all() == (kind != "mesh")


def test_a_stiff_drift_does_not_stop_the_choice_of_a_basis():
    problem = Problem("0", "sum(x^2)", dimension=3, drift="-30 x", x0=1)
    assert solve(problem, "implicit", 2, engine=Cubature(10, 1)).status == "exploded"
    # The stationary variance of Euler's scheme is 1/(2 a − a² h).
    assert solve(problem, "implicit", 60, engine=Cubature(10, 1)).y0 == pytest.approx([3 / 45])

"""Coupled problems. The true values are closed forms, or come from a separate solver of the PDE."""

import json
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import harness
from harness import Grid, InputError, PointEngine, Problem, Regression, load_problem, load_scheme, rates, solve
from harness.solving import coupling, finer_steps
from harness.solving.reference.true_values import find_true_values
from harness.solving.residual.approximation import Approximation
from harness.solving.residual.newton import newton_step
from harness.solving.single_run import run_once

TRUE_VALUES = {
    "burgers": (0.62245933, 0.23500371),
    "control": (0.59768750, 0.76159416),
    "feedback": (0.36572, 1.11674),
}
# With b = y and g = x, u = x / (1 − (T − t)).
LINEAR = Problem("0", "x", drift="y", x0=1, horizon=0.5)
# u = x tan(T − t − π/4), which is infinite at t = 0 on this horizon. Yet the equations of N steps have a solution.
TANGENT = Problem("x", "-x", drift="y", x0=1, horizon=3 * np.pi / 4)


class EvenPoints(PointEngine):
    def points(self, problem, times, index):
        return problem.start + np.linspace(-8, 8, 161)[:, None]


@cache
def bare_run(problem, scheme, steps, engine=None):
    return run_once(load_problem(problem), load_scheme(scheme), steps, engine or Grid())


@pytest.mark.parametrize("name", TRUE_VALUES)
def test_the_pde_reference_has_the_true_values(name):
    problem = load_problem(name)
    if problem.solution is not None:
        problem = problem.replace(terminal=problem.solution, solution=None)
    found = find_true_values(problem)
    assert (found.y0.value[0], found.z0.value[0]) == pytest.approx(TRUE_VALUES[name], abs=1e-5)


def test_the_fixed_point_has_the_schemes_own_y_and_z_in_the_step_for_x():
    """Y_i = a_i x with a_i = a_{i+1} (1 + h a_i), which the true slope solves exactly. And Z_i = a_{i+1}."""
    found = bare_run(LINEAR, "explicit", 8)
    assert found.y0[0] == pytest.approx(2, abs=3 * found.coupling.remaining)
    assert found.z0[0, 0] == pytest.approx(1 / (0.5 + 1 / 16), abs=3 * found.coupling.remaining)
    assert found.coupling.remaining < 1e-4


def test_the_iterations_are_reported_and_counted_as_work():
    found = bare_run("burgers", "explicit", 8)
    decoupled = bare_run(load_problem("burgers").replace(drift="1/(1 + exp(t/2 - x))"), "explicit", 8)
    assert decoupled.coupling is None
    assert found.driver_evaluations == found.coupling.iterations * decoupled.driver_evaluations
    assert found.coupling.contraction < 0.1
    assert json.loads(json.dumps(found.to_dict()))["coupling"]["iterations"] == found.coupling.iterations
    assert pickle.loads(pickle.dumps(found)).coupling == found.coupling
    assert "iterations of the coupling" in str(found)


@pytest.mark.parametrize("engine", [EvenPoints(), harness.Cubature(), Regression(9000)], ids=lambda each: each.name)
def test_every_engine_finds_the_grids_fixed_point(engine):
    found = bare_run("control", "implicit", 4, engine)
    tolerance = 0.02 if engine.is_sampled else 1e-4  # three standard errors
    assert found.y0 == pytest.approx(bare_run("control", "implicit", 4).y0, abs=tolerance)


def test_python_functions_couple_by_the_names_of_their_arguments():
    problem = load_problem("feedback").replace(drift=lambda y: y, diffusion=lambda t, x, y: 1 + 0.3 * y)
    assert bare_run(problem, "explicit", 4).y0 == pytest.approx(bare_run("feedback", "explicit", 4).y0, abs=1e-12)
    with pytest.warns(UserWarning, match=r"read as \(t, x\)"):
        assert not Problem("0", "x", drift=lambda t, y: -y).is_coupled


def test_a_manufactured_system_converges_to_its_solution():
    problem = Problem(
        ["y2 - z1", "-y1"],
        drift="y1 - z2/2",
        diffusion="1 + y2/4",
        solution=["sin(x + t)", "cos(x)"],
        manufacture=True,
        x0=0.3,
        horizon=0.5,
    )
    true_y0 = find_true_values(problem).y0.value
    coarse, fine = (np.linalg.norm(bare_run(problem, "explicit", steps).y0 - true_y0) for steps in (4, 8))
    assert coarse / fine == pytest.approx(2, rel=0.15)


def test_a_solution_of_the_decoupled_equation_alone_is_refused():
    with pytest.raises(InputError, match="does not solve its PDE"):
        find_true_values(LINEAR.replace(solution="x + (T - t)"))


@pytest.mark.parametrize("engine", [None, Regression(2000)], ids=["grid", "regression"])
def test_a_problem_with_no_solution_gets_no_y0(engine):
    found = solve(LINEAR.replace(horizon=1.5), "explicit", 4, engine=engine)
    assert (found.status, found.y0, found.coupling.remaining) == ("unsettled", None, None)
    assert "no solution on this horizon" in found.reason
    assert ("the grid engine" in found.reason) == (engine is not None)


@pytest.fixture
def finer_runs(monkeypatch):
    """The N of each finer run. For speed, their Y0 is the closed form that the equations of N steps have on TANGENT."""
    counts = []

    def in_closed_form(problem, scheme, steps, engine):
        counts.append(steps)
        y0 = np.tan(steps * np.arctan(problem.horizon / steps) - np.pi / 4)
        return replace(bare_run(LINEAR, "explicit", 8), y0=np.array([y0]))

    monkeypatch.setattr(finer_steps, "run_once", in_closed_form)
    return counts


def test_a_y0_that_grows_without_limit_is_withheld(finer_runs):
    found = solve(TANGENT, "explicit", 4)
    assert (found.status, found.y0, found.z0, found.residual, found.warnings) == ("unsettled", None, None, None, ())
    assert "Y0 moved further each time" in found.reason
    assert finer_runs == [8, 16, 32]


def test_a_correction_that_finer_runs_refute_is_withheld(finer_runs):
    """The true Y0 is 17.8, where four steps give 3.8."""
    found = solve(TANGENT.replace(horizon=2.3), "explicit", 4)
    assert found.y0[0] == pytest.approx(np.tan(4 * np.arctan(2.3 / 4) - np.pi / 4), rel=1e-3)
    assert not found.residual.linearisation_holds
    assert found.warnings[0].kind == "large-residual"


@pytest.mark.parametrize(("horizon", "expected"), [(1.5, [8]), (0.1, [])], ids=["fails its test", "passes"])
def test_a_convergent_run_takes_at_most_one_finer_run(finer_runs, horizon, expected):
    found = solve(TANGENT.replace(horizon=horizon), "explicit", 4)
    assert (found.status, found.residual.linearisation_holds, finer_runs) == ("ok", True, expected)


@pytest.mark.thorough
def test_a_run_that_settles_only_on_coarse_steps_gets_no_y0():
    found = solve(TANGENT.replace(horizon=2.5), "explicit", 4)
    assert (found.status, found.y0) == ("unsettled", None)
    assert "on 8 steps it did not settle" in found.reason


def test_an_engine_is_never_given_a_coupled_problem():
    with pytest.raises(InputError, match="is coupled"):
        Grid().start(LINEAR, load_scheme("implicit"), 4)


def test_an_early_stop_is_a_floor_and_no_order(monkeypatch):
    """The scheme is exact in Y here, so that its whole error there is the iteration's."""
    monkeypatch.setattr(coupling, "_TOLERANCE", 10.0)
    (level,) = rates(LINEAR.replace(solution="x / (1 - T + t)"), "explicit", [4], forward="euler").levels
    assert level.floor_name == "coupling"
    assert level.floor > level.error_y0 > 1e-4


@pytest.mark.parametrize(
    "keys",
    [{"drift": "2 y"}, {"drift": "-2 z"}, {"diffusion": "1 + y/2"}, {"diffusion": "1 + y/2", "driver": "2 z"}],
    ids=str,
)
def test_newtons_step_removes_an_error_to_second_order(keys):
    """Without the slopes of b and σ, a share of the error would remain."""
    problem = Problem(**{"driver": "0"} | keys, solution="sin(x + t)", manufacture=True, x0=0.7)

    def corrected(size):
        def y(t, x):
            return np.sin(x + t) + size * (1 - t) * np.exp(x / 2)

        def z(t, x):
            slope = np.cos(x + t) + size * (1 - t) * np.exp(x / 2) / 2
            return slope[..., None] * problem.sigma(t, x, y(t, x))

        return newton_step(problem, Approximation(y, z), 64, 2048).y0[0]

    size = 1e-3
    error_of_y0 = size * np.exp(0.35)
    assert abs(corrected(size) - corrected(0)) < 0.03 * error_of_y0


@pytest.mark.thorough
@pytest.mark.parametrize("name", TRUE_VALUES)
@pytest.mark.parametrize("scheme", ["implicit", "inner"])
def test_y0_and_z0_converge_at_order_one(name, scheme):
    errors = []
    for steps in (16, 32):
        found = bare_run(name, scheme, steps)
        errors.append(np.hypot(found.y0[0] - TRUE_VALUES[name][0], found.z0[0, 0] - TRUE_VALUES[name][1]))
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.15)


@pytest.mark.thorough
def test_order_two_survives_the_coupling():
    coarse, fine = (bare_run("burgers", "heun", steps).y0[0] - TRUE_VALUES["burgers"][0] for steps in (4, 8))
    assert coarse / fine == pytest.approx(4, rel=0.15)


@pytest.mark.thorough
def test_rates_measures_order_one_and_says_that_the_theorem_does_not_apply():
    study = rates("burgers", "implicit", [2, 4, 8])
    assert (study.verdict, study.order) == ("pass", pytest.approx(1, abs=0.1))
    assert "the theorem has no coupling" in study.outside_theorem


@pytest.mark.thorough
def test_sines_is_within_one_per_cent():
    found = solve("sines", "implicit", 32, paths=9000)
    assert found.y0[0] == pytest.approx(4, rel=0.01)
    assert not found.warnings

"""Graded and listed time grids."""

import numpy as np
import pytest

from harness import InputError, Problem, load_scheme, rates, solve, taming
from harness.model.schemes.time_grid import TimeGrid
from harness.solving.paths.brownian import BrownianPath, PathGroup

TIMES = [0, 0.1, 0.7, 0.75, 1]


@pytest.mark.parametrize("settings", [{}, {"paths": 500}, {"paths": 10_000}], ids=["grid", "plain", "compiled"])
def test_a_taming_gets_the_local_time_and_step(settings):
    found = solve(Problem("0", "1"), taming(lambda f, t, y, z, h: 0 * y + t + 10 * h), times=TIMES, **settings)
    steps = np.diff(TIMES)
    assert (found.steps, found.y0[0]) == (4, pytest.approx(1 + steps @ (TIMES[:-1] + 10 * steps)))


@pytest.mark.parametrize("scheme", ["inner", "adams-bashforth"])
def test_even_times_in_a_list_give_the_even_grid(scheme):
    problem = Problem("-y^3 + sin(z) + t", "abs(sin(x))", drift=0.3)
    even, listed = solve(problem, scheme, 6), solve(problem, scheme, 6, times=[0, 0.5, 1])
    assert (listed.y0[0], listed.z0[0, 0]) == pytest.approx((even.y0[0], even.z0[0, 0]), abs=1e-6)


@pytest.mark.parametrize("times", [[0, 0.999, 1], [0, 0.001, 1]])
def test_steps_of_very_different_lengths(times):
    assert solve(Problem("0", "abs(x)"), "explicit", times=times).y0 == pytest.approx(np.sqrt(2 / np.pi), abs=1e-6)


def test_increments_are_independent_with_the_local_variance_and_shared_between_levels():
    grid = TimeGrid(2.0, grading=2)
    path = BrownianPath([PathGroup("test", 40_000)], 1, grid, [6, 12])
    w = np.array([path.at(i, 6)[:, 0].copy() for i in range(7)])
    assert grid.times(6) == pytest.approx(2 * (1 - (1 - np.arange(7) / 6) ** 2))
    assert np.cov(np.diff(w, axis=0) / np.sqrt(np.diff(grid.times(6)))[:, None]) == pytest.approx(np.eye(6), abs=0.03)
    assert (path.at(10, 12)[:, 0] == w[5]).all()


def test_the_name_records_the_grid():
    assert load_scheme("inner:grading=2").name == solve("cubic", "inner", 2, grading=2.0).scheme == "inner:grading=2"
    names = {load_scheme(f"inner:times=[0,{middle},1]").name for middle in (0.5, 0.50, 0.6)}
    assert len(names) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "number of steps, or a list of times"),
        ({"times": [0, 0.5, 0.9]}, "end at the horizon"),
        ({"times": [0.1, 1]}, "start at 0"),
        ({"times": [0, 0.5, 0.5, 1]}, "0.5 follows 0.5"),
        ({"times": [0, np.nan, 1]}, "finite"),
        ({"times": "0,half,1"}, "list of numbers"),
        ({"times": TIMES, "steps": 6}, "multiple"),
        ({"times": TIMES, "grading": 2}, "not both"),
        ({"steps": 4, "grading": 0}, "grading must be"),
        ({"steps": 1000, "grading": 8}, "rounding"),
        ({"steps": 4, "forward": "milstein"}, "forward step"),
    ],
)
def test_a_bad_grid_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        solve("cubic", "inner", **options)


def test_rates_are_against_the_largest_step_and_weigh_z_by_the_local_one():
    # Y = (1 + t) W has the mean Z = 1 + t + h/2 over a step, where the explicit scheme gives 1 + t + h.
    problem = Problem("-x", solution="(1 + t) x")
    study = rates(problem, "explicit", times=TIMES, steps=[4, 8])
    assert [level.h for level in study.levels] == pytest.approx([0.6, 0.3])
    cubes = (np.diff(TIMES) ** 3).sum()
    assert [level.error_z for level in study.levels] == pytest.approx(np.sqrt([cubes / 4, cubes / 16]), rel=1e-4)
    assert [row["t"] for row in study.extrema][::5] == pytest.approx([1, 0.7, 0])


@pytest.mark.parametrize(("last_step", "warned"), [(1e-4, False), (1e-8, True)])
def test_a_last_step_too_short_for_the_mesh_gets_a_warning(last_step, warned):
    found = solve(Problem("0", "sign(x - 0.1)"), "explicit", times=[0, *(1 - np.geomspace(0.5, last_step, 12)), 1])
    assert ("too coarse" in found.reason) == warned == (abs(found.y0[0] + 0.07965567) > 1e-5)

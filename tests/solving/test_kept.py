"""`solve(..., keep=True)` on every engine."""

import warnings
from pathlib import Path

import numpy as np
import pytest

from harness import InputError, Problem, solve

# With f = 0 the scheme has no time error: u = x² + 1 − t. Z_i is the mean of ∇u over the step, which is 2 x.
SQUARE = Problem("0", "x^2", x0=0.5)


@pytest.mark.parametrize(("engine", "tolerance"), [("grid", 1e-5), ("cubature", 1e-5), ("regression", 0.1)])
def test_y_and_z_are_functions_at_each_time(engine, tolerance):
    solution = solve(SQUARE, "explicit", 4, engine=engine, keep=True)
    x = np.linspace(0, 1, 6).reshape(2, 3, 1)
    for t in solution.times[1:]:
        assert solution.y(t, x) == pytest.approx(x**2 + 1 - t, abs=tolerance)
        assert solution.z(t, x) == pytest.approx(2 * x[..., None], abs=tolerance)
    assert solution.y(0, [0.5]) == pytest.approx(solution.y0, abs=1e-6)
    elsewhere = solution.y(0, [2.0])
    assert elsewhere == pytest.approx([5], abs=tolerance) if engine == "grid" else np.isnan(elsewhere).all()
    assert "kept" not in solution.to_dict()


def test_the_grid_knows_the_solution_away_from_x0():
    assert solve("cubic", "inner", 10, keep=True).y(0, 1.0) == pytest.approx([0.4306736], abs=1e-6)


def test_paths_follow_the_law_of_x_and_the_solution():
    problem = Problem("0", "x1 * x2", drift=["1", "0"], x0=[0, 2])
    solution = solve(problem, "explicit", 3, grading=2, keep=True)
    paths = solution.sample(4000, seed=1)
    x, y, z = paths
    assert (x.shape, y.shape, z.shape) == ((4, 4000, 2), (4, 4000, 1), (4, 4000, 1, 2))
    assert x[..., 0].mean(axis=1) == pytest.approx(paths.t, abs=0.05)
    assert x[..., 1].var(axis=1) == pytest.approx(paths.t, abs=0.07)
    assert y[..., 0] == pytest.approx((x[..., 0] + 1 - paths.t[:, None]) * x[..., 1], abs=1e-3)
    assert not paths.k.any()
    assert np.array_equal(solution.sample(4000, seed=1).x, x)
    assert solution.plot().get_xlabel() == "time t"


def test_the_reflecting_process_grows_only_on_the_obstacle_and_pays_the_premium():
    solution = solve("american-put", "explicit", 20, keep=True)
    paths = solution.sample(20_000)
    pushes, gap = np.diff(paths.k, axis=0), (paths.y - np.maximum(1 - paths.x, 0))[:-1]
    assert min(pushes.min(), gap.min()) >= 0
    assert np.abs(pushes * gap).max() < 1e-15
    discount = (1 - 0.05 / 20) ** np.arange(20)
    european = solve(Problem("-0.05 y", "max(1 - x, 0)", drift="0.05 x", diffusion="0.2 x", x0=1), "explicit", 20)
    assert (discount @ pushes[..., 0]).mean() == pytest.approx((solution.y0 - european.y0)[0], rel=0.05)
    assert "exercise region" in solution.plot().get_legend_handles_labels()[1]


def test_mistakes_are_named():
    solution = solve(SQUARE, "explicit", 4, keep=True)
    with pytest.raises(InputError, match=r"nearest is 0\.25"):
        solution.y(0.3, [0.0])
    with pytest.raises(InputError, match="shape"):
        solution.y(0.25, np.zeros((3, 2)))
    with pytest.raises(InputError, match="keep=True"):
        solve(SQUARE, "explicit", 4).plot()


def test_the_grid_knows_nothing_beyond_its_mesh_and_takes_one_time():
    solution = solve(SQUARE, "explicit", 4, keep=True)
    assert np.isnan(solution.y(0, [1.0, 20.0])).ravel().tolist() == [False, True]
    assert np.isnan(solution.z(0.5, [1.0, -20.0])).ravel().tolist() == [False, True]
    with pytest.raises(InputError, match="one time"):
        solution.y(solution.times, [1.0])


@pytest.mark.parametrize(
    ("d", "features", "settings"),
    [
        (4, None, {"engine": "cubature"}),
        (4, None, {"paths": 5000}),
        (4, "sum(x)", {"engine": "cubature"}),
        (50, "sum(x)", {"paths": 5000}),
        (50, None, {"paths": 5000}),
        (1, None, {"engine": f"{Path(__file__).parents[2] / 'examples' / 'binomial_tree.py'}:tree"}),
    ],
)
def test_reading_beyond_the_support_warns_and_nothing_else_does(d, features, settings):
    problem = Problem("-y/2", "sin(sum(x)/sqrt(d))", dimension=d, features=features)
    solution = solve(problem, "implicit", 4, keep=True, **settings)
    seven_deviations_out = np.full(d, 5 / d**0.5)
    for read in (solution.y, solution.z):
        with pytest.warns(UserWarning, match="1 of the 2 states.*extrapolated"):
            read(0.5, [np.zeros(d), seven_deviations_out])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert solution.y(0.5, np.full(d, 0.7 / d**0.5)) == pytest.approx([np.exp(-0.5) * np.sin(0.7)], abs=0.1)
        assert solution.y(0, np.zeros(d)) == pytest.approx(solution.y0)
        assert solution.y(1, seven_deviations_out) == pytest.approx([np.sin(5)])
        assert np.isfinite(solution.sample(2000).y).all()
        solution.plot()


@pytest.mark.parametrize(
    ("keys", "inside", "outside"),
    [
        ({"terminal": "x", "diffusion": "0.3 x", "x0": 1}, [1.5], [-0.1]),
        ({"terminal": "x1 + x2", "diffusion": [["1"], ["1"]]}, [0.5, 0.5], [0.5, -0.5]),  # X stays on a line
        ({"terminal": "|x|^2", "features": "|x|^2", "dimension": 50}, [0.7] * 50, [0.0] * 50),  # and here on a shell
    ],
)
def test_the_support_has_the_shape_of_the_law_of_x(keys, inside, outside):
    solution = solve(Problem("0", **keys), "explicit", 4, paths=5000, keep=True)
    with pytest.warns(UserWarning, match="1 of the 2 states"):
        solution.y(0.5, [inside, outside])

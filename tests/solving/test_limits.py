"""Where a run is stopped, warned of or sent to the other engine."""

import numpy as np
import pytest

from harness import Problem, solve


def test_a_coarse_mesh_gets_a_warning():
    found = solve(Problem("0", "cos(x1)", drift=["100 t", "0"]), "explicit", 8)
    assert found.status == "ok"
    assert "mesh is too coarse" in found.reason


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_an_explosion_does_not_depend_on_the_units_of_y(unit):
    assert solve(Problem("-40 y", f"{unit} cos(x)"), "explicit", 4).status == "exploded"
    assert solve(Problem(f"{unit} sin(4 pi t)^2 - y", "0"), "explicit", 16).status == "ok"


def test_regression_is_the_default_where_the_grid_would_refuse():
    problem = Problem("-y", "x", diffusion=[[1, 0.5, 0.2]])
    assert [solve(problem, scheme, 1).engine for scheme in ("inner", "inner:increments=truncated")] == [
        "grid",
        "regression",
    ]


def test_an_infinite_slope_at_the_edge_of_the_domain_has_its_true_sign():
    falling = Problem("-sqrt(y)", "1", domain=[0, np.inf])
    assert solve(falling, "implicit", 1).y0 == pytest.approx((3 - np.sqrt(5)) / 2)
    assert Problem("sqrt(-y)", "-1", domain=[-np.inf, 0]).largest_slope <= 0
    assert Problem("sqrt(y)", "1", domain=[0, np.inf]).largest_slope == np.inf
